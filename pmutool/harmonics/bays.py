"""Bays: the groups that share their windows, and the circuits among them that have a power."""

from collections import defaultdict
from dataclasses import dataclass, field

from pmutool.channels.circuits import Circuit
from pmutool.channels.groups import Group
from pmutool.channels.survey import Survey
from pmutool.wording import some_of


@dataclass(eq=False)
class Bay:
    """The first group gives the frequency: a measured voltage, where the record has one."""

    groups: list[Group]
    metered: list[Group] = field(default_factory=list)
    """The currents whose power is measured with the first group."""


def find_bays(survey: Survey) -> tuple[list[Bay], list[str]]:
    """Return a bay for each measured voltage, with its currents, and notes on their power.

    Any other group joins the first bay, because a current or a residual is a poor guide to the
    frequency.
    """
    ranked = sorted(
        survey.groups,
        key=lambda g: (bool(g.derived), g.quantity != "voltage", g.wiring == "single"),
    )
    circuits = _circuits(survey)
    voltages_of = {each.currents.name: each.voltages for each in circuits}
    leaders = [g for g in ranked if g.quantity == "voltage" and not g.derived] or ranked[:1]
    leaders += filter(None, voltages_of.values())
    bays = {group.name: Bay([group]) for group in leaders}
    for group in ranked:
        if group.name not in bays:
            bays[(voltages_of.get(group.name) or leaders[0]).name].groups.append(group)

    remarks: defaultdict[str, list[str]] = defaultdict(list)
    for circuit in circuits:
        currents, voltages = circuit.currents, circuit.voltages
        if voltages is None:
            remarks["No power is given for {}: no voltages are known to go with it."].append(
                currents.name
            )
        elif reason := _why_no_power(circuit, voltages):
            remarks[f"No power is given for {{}}: {reason}."].append(currents.name)
        else:
            bays[voltages.name].metered.append(currents)
            for remark in _assumptions(currents, voltages, survey):
                remarks[remark].append(currents.name)
    return list(bays.values()), [text.format(some_of(names)) for text, names in remarks.items()]


def _circuits(survey: Survey) -> list[Circuit]:
    """Return the three-phase circuits, or in a record of single channels the single-phase ones."""
    if any(group.wiring != "single" for group in survey.groups):
        return [circuit for circuit in survey.circuits if circuit.currents.wiring != "single"]
    voltages = [g for g in survey.groups if g.quantity == "voltage" and not g.derived]
    circuits = []
    for currents in (circuit.currents for circuit in survey.circuits):
        tied = [group for group in voltages if group.circuit == currents.circuit] or voltages
        circuits.append(Circuit(currents, tied[0] if len(tied) == 1 else None))
    return circuits


def _why_no_power(circuit: Circuit, voltages: Group) -> str | None:
    currents = circuit.currents
    if currents.wiring == "lines" or voltages.lacks_a_phase or currents.lacks_a_phase:
        return "the current or the voltage of a phase is not recorded"
    if currents.aligned:
        return "the relay has shifted it in time"
    if (voltages.unit, currents.unit) != ("V", "A"):
        return "its channels are not in volts and amperes"
    return None


def is_miswired(currents: Group, voltages: Group) -> bool:
    """Tell whether the labels may pair a current with another phase's voltage."""
    return not (currents.regular and voltages.regular and currents.rotation == voltages.rotation)


def _assumptions(currents: Group, voltages: Group, survey: Survey) -> list[str]:
    channels = [survey.record.channels[group.members[0].index] for group in (currents, voltages)]
    assumed = {
        "The power of {} takes the current without a CT as minus the sum of the other two.": any(
            not member.recorded for member in currents.conductors
        ),
        "The power of {} is flagged: its currents and voltages are not three phases in the same"
        " order.": is_miswired(currents, voltages),
        "The power of {} may mix primary and secondary values: the file gives the ratio of only"
        " its CT or its VT.": (channels[0].ratio == 1) != (channels[1].ratio == 1),
    }
    return [remark for remark, applies in assumed.items() if applies]

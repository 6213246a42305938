"""Mark the groups that are waveforms, but no measured supply voltage or circuit current."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from pmutool.channels.comparison import compare
from pmutool.channels.groups import SINGLE, Group
from pmutool.channels.inputs import Inputs
from pmutool.channels.names import names_a_neutral
from pmutool.channels.patterns import Pattern
from pmutool.channels.relations import Relation, find_combinations, find_relations
from pmutool.channels.site import GroupSettings
from pmutool.channels.start import GroupStart
from pmutool.record import Record

_DIFFERENTIAL = "a differential current"
_INCREMENTAL = "an incremental quantity"
# Names that no measured input has. Each begins a word.
_NAMES = {
    "a control signal": r"tacs\b|models\b|pll(?![a-z])",
    "a memory voltage": r"[uv][0-9abc]{0,2}[-_ ]?mem|memory|memori[sz]ed|.*记忆",
    "a restraint current": r"i[-_ ]?(bias|rest|stab)|restraint|bias[-_ ]curr|.*制动电流|i?торм",
    "a sequence component": r"(pos|neg)[a-z]*[-_. ]?seq|.*[正负]序",
    _DIFFERENTIAL: r"i[abc]?[-_ ]?diff?|.*差流",
    _INCREMENTAL: r"[δ∆][-_ ]?[uvi]|.*突变量",
}
# These may also name a winding, a feeder or a CT core. They count where no load flows in them.
_NAMES_WITHOUT_LOAD = {
    _DIFFERENTIAL: r"diff|i[-_ ]?(d|op)[-_ ]?(l?[123]|[abc])?(?![a-z0-9])|i?диф|.*差动",
    _INCREMENTAL: r"(d|delta|incr?)[-_ ]?[uvi][-_ ]?(l?[123]|[abc]{0,2})(?![a-z0-9])|increment",
}
_ACROSS_FAULT = re.compile(r"(?<![a-z])([uv][-_ ]?(fault|flt|falta|arc)|(fault|arc)[-_ ]volt)")
# Beside other voltages or currents, these are axes of Clarke's or Park's transform, or sequences.
_COMPONENT = re.compile(
    r"(?<![a-z0-9])[uvi]s?[-_ (]?(alpha|alfa|beta|[αβ]|[dq][-_ ]?axis|pos|neg)\W*$|^[uv]_?[dq]$"
)
# A differential element's lowest slope is about this, so through load leaves less in it.
_NO_LOAD_PU = 0.2
# IEC 61000-4-30's usual threshold for an interruption.
_PICKUP_PU = 0.05
# A supply's noise is far below this share of it. Pickup is a few steps of the converter.
_NOISY_PU = 0.03


def mark_derived(
    record: Record,
    groups: Sequence[Group],
    starts: Sequence[GroupStart],
    inputs: Inputs,
    nominal_hz: float,
    site: Mapping[str, GroupSettings],
) -> list[Group]:
    """Return the live groups with their marks. The site file has the last word."""
    relations: dict[str, Relation] = {}
    for found in _by_samples(record, groups, inputs, nominal_hz):
        relations.setdefault(found.group.name, found)
    loads = [
        max(map(abs, start.phasors)) * group.members[0].to_primary
        for group, start in zip(groups, starts, strict=True)
    ]
    marked = []
    for group, start, load in zip(groups, starts, loads, strict=True):
        peers = [k for k, g in enumerate(groups) if g.quantity == group.quantity and g is not group]
        unloaded = start.is_steady and any(load < _NO_LOAD_PU * loads[k] for k in peers)
        reason = _by_name(group, unloaded, has_peers=bool(peers))
        relation = relations.get(group.name)
        summed = bool(relation and relation.summed and not reason)
        aligned = bool(relation and relation.aligned and not reason)
        if relation and reason != _DIFFERENTIAL:
            reason = relation.reason
        if not reason and _is_pickup(group, [groups[k] for k in peers], inputs):
            reason = "too weak for a supply"
        given = site.get(group.name)
        if given and given.derived is not None:
            reason = (reason or "marked in the site file") if given.derived else None
        marked.append(
            replace(group, derived=reason, summed=summed, aligned=aligned) if reason else group
        )
    return marked


@lru_cache(maxsize=1024)
def _usual_name(names: tuple[str, ...], quantity: str, unloaded: bool) -> str | None:
    for reason, pattern in (*_NAMES.items(), *(_NAMES_WITHOUT_LOAD.items() if unloaded else ())):
        fits = quantity in reason or not reason.endswith(("current", "voltage"))
        if fits and all(re.search(f"(?<![a-zа-я])(?:{pattern})", name) for name in names):
            return reason
    return None


def _by_name(group: Group, unloaded: bool, has_peers: bool) -> str | None:
    names = tuple(member.name.lower() for member in group.conductors)
    if reason := _usual_name(names, group.quantity, unloaded):
        return reason
    # Three phases of such a name, or a record's only voltage, are those of a bus.
    if group.wiring != "single" or not has_peers:
        return None
    if group.quantity == "voltage" and _ACROSS_FAULT.search(names[0]):
        return "the voltage across a fault"
    return "a component of three phases" if _COMPONENT.search(names[0]) else None


def _is_pickup(group: Group, voltages: Sequence[Group], inputs: Inputs) -> bool:
    """Tell whether a voltage is far weaker than another, and no supply of a lower level."""
    if group.quantity != "voltage" or group.nominal_voltage_v:
        return False
    own = group.conductors[0]
    strong = [
        each.conductors[0]
        for each in voltages
        if each.unit == group.unit
        and group.level * own.to_primary < _PICKUP_PU * each.level * each.members[0].to_primary
    ]
    if not strong or names_a_neutral(own.name, inputs.by_place[own.index].channel.phase):
        return False
    ratio, *ratios = (inputs.by_place[m.index].channel.ratio for m in (own, *strong))
    if ratio != 1 and ratio in ratios:
        return True
    if min(member.noise for member in group.conductors) > _NOISY_PU * group.level:
        return True
    if group.wiring != "single":
        return not Pattern(group, inputs).is_balanced()
    # An input with the same converter step is meant for the same voltage.
    return any(own.resolution == other.resolution > 0 for other in strong)


def _by_samples(
    record: Record, groups: Sequence[Group], inputs: Inputs, nominal_hz: float
) -> Iterator[Relation]:
    kinds = defaultdict(list)
    for group in groups:
        kinds[group.quantity, tuple(m.component for m in group.conductors)].append(group)
    for (quantity, components), alike in kinds.items():
        # A single channel may be made from the phases of a set.
        phases: list[Group] = []
        sets: dict[str, list[int]] = defaultdict(list)
        for group in groups if components == (SINGLE,) else ():
            for member in group.conductors:
                if group.quantity == quantity and group.wiring != "single" and member.live:
                    sets[group.name].append(len(alike + phases))
                    single = replace(member, component=SINGLE)
                    phases.append(replace(group, name=member.name, members=(single,)))
        rows = alike + phases
        if len(rows) > 1 and (compared := compare(record, rows, inputs, nominal_hz)):
            yield from find_relations(compared, sources_only=len(phases))
            # A current that is the sum of three phases is their neutral, and a circuit's own.
            if sets and quantity == "voltage":
                yield from find_combinations(compared, sets)

"""From channels to groups: by the site file, then by labels, then by the waveforms."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from pmutool.channels.groups import NEUTRAL, PHASES, SINGLE, Group
from pmutool.channels.inputs import Inputs
from pmutool.channels.names import NamedSet
from pmutool.channels.patterns import Pattern
from pmutool.channels.site import GroupSettings
from pmutool.channels.units import BASE_UNITS
from pmutool.record import Channel
from pmutool.wording import some_of

# Even a bolted fault leaves more than this share of the healthy phase on a VT that is wired.
_UNWIRED_PU = 0.02
_NO_SETTINGS = GroupSettings()

_NOTES = {
    "unnamed": "Taken as phases a, b and c from their waveforms: {}.",
    "split": "Numbered like phases, but not 120° apart, so taken as single channels: {}.",
    "reversed": "These line voltages were negated to give ab, bc or ca: {}.",
    "false neutral": "Named as a neutral, but at full voltage, so taken as a single channel: {}.",
    "acb": "Phases rotate a-c-b, which is taken as the positive sequence: {}.",
    "miswired": "Phases are never 120° apart, so sequences and sag types are unreliable: {}.",
    "dead member": "No waveform, though other phases of the group have one: {}.",
    "two CTs": "Only two phases are recorded, so the third is 0 and sequences are unreliable: {}.",
    "no quantity": "Taken as voltages, though neither unit nor name says so: {}.",
    "no unit": "No unit is given, so V or A is assumed by name: {}.",
}


class _Grouping:
    """The groups found so far, the inputs still free, and the names for each note."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.free = inputs, dict(inputs.by_place)
        self.groups: list[Group] = []
        self.remarks: defaultdict[str, list[str]] = defaultdict(list)

    def draft(self, title: str, places: Mapping[str, int]) -> Group:
        chosen = [self.inputs.by_place[place] for place in places.values()]
        quantity = chosen[0].measurand.quantity or "voltage"
        circuits = {_circuit(each.channel, alone=SINGLE in places) for each in chosen}
        title = title.removesuffix(f"({chosen[0].channel.unit})").strip()
        return Group(
            name=title or ("V" if quantity == "voltage" else "I"),
            quantity=quantity,
            unit=chosen[0].measurand.unit or BASE_UNITS[quantity],
            members=tuple(
                each.member
                if each.member.component == component
                else replace(each.member, component=component)
                for component, each in zip(places, chosen, strict=True)
            ),
            circuit=circuits.pop() if len(circuits) == 1 else "",
        )

    def accept(self, group: Group) -> None:
        self.groups.append(self.with_third_phase(group) if group.lacks_a_phase else group)
        for member in group.members:
            self.free.pop(member.index, None)

    def take_named(self, found: NamedSet) -> None:
        group = self.draft(found.title, found.places)
        if group.lacks_a_phase:
            if group.live and Pattern(group, self.inputs).could_be_two_cts():
                self.accept(group)
            return
        if turned := [m for m in group.members if m.component in found.reversed_lines]:
            members = [replace(m, scale=-m.scale) if m in turned else m for m in group.members]
            group = replace(group, members=tuple(members))
        if not found.certain and not Pattern(group, self.inputs).could_be_phases():
            self.remarks["split"] += [member.name for member in group.conductors if member.live]
            return
        wired = [m for m in group.conductors if m.live and m.level > _UNWIRED_PU * group.level]
        if group.quantity == "voltage" and group.wiring == "phases" and len(wired) == 1:
            # It is a sync-check or line VT on one input of three.
            for member in set(group.conductors) - set(wired):
                unwired = self.free[member.index]
                unwired = unwired._replace(member=replace(unwired.member, live=False))
                self.inputs.by_place[member.index] = unwired
            return
        self.remarks["reversed"] += [member.name for member in turned]
        if group.neutral and group.neutral.live and Pattern(group, self.inputs).has_false_neutral():
            self.remarks["false neutral"].append(group.neutral.name)
            group = replace(group, members=group.conductors)
        self.accept(group)

    def with_third_phase(self, group: Group) -> Group:
        members = {member.component: member for member in group.members}
        (phase,) = set(PHASES) - members.keys()
        members[phase] = self.inputs.add_absent(group.members[0], f"{group.name} {phase}", phase)
        order = [component for component in (*PHASES, NEUTRAL) if component in members]
        return replace(group, members=tuple(members[component] for component in order))

    def take_unnamed(self) -> None:
        """Join each three neighbours of one kind that lie 120° apart."""
        if len(self.free) < 3:
            return
        kinds = defaultdict(list)
        uses = Counter(each.channel.circuit for each in self.inputs.by_place.values())
        for place, each in self.free.items():
            # Some recorders put each input's own number or name in the circuit field.
            circuit = each.channel.circuit if uses[each.channel.circuit] > 1 else ""
            if self.inputs.by_place[place].member.live:
                kinds[each.measurand.quantity, each.measurand.unit, circuit].append(place)
        for places in kinds.values():
            for trio in zip(places, places[1:], places[2:], strict=False):
                if not all(place in self.free for place in trio):
                    continue
                title = "/".join(self.inputs.by_place[place].channel.name for place in trio)
                group = self.draft(title, dict(zip(PHASES, trio, strict=True)))
                if Pattern(group, self.inputs).shows_phases():
                    self.remarks["unnamed"].append(title)
                    self.accept(group)

    def completed(self, groups: list[Group], site: Mapping[str, GroupSettings]) -> list[Group]:
        """Give each group its rotation. One that shows none follows the record's voltages."""
        polyphase = [group for group in groups if group.live and group.wiring != "single"]
        patterns = {group.name: Pattern(group, self.inputs) for group in polyphase}
        shown = {g.name: patterns[g.name].rotation() for g in polyphase if g.quantity == "voltage"}
        of_voltages = set(shown.values()) - {None}
        usual = of_voltages.pop() if len(of_voltages) == 1 else None
        shown |= {n: p.rotation(usual) for n, p in patterns.items() if n not in shown}
        result = []
        for group in groups:
            given = site.get(group.name, _NO_SETTINGS)
            regular = not (group.name in shown and patterns[group.name].is_miswired())
            rotation = given.rotation or shown.get(group.name) or usual or "abc"
            if not regular:
                self.remarks["miswired"].append(group.name)
            elif rotation == "acb" and group.name in shown and not given.rotation:
                self.remarks["acb"].append(group.name)
            if group.live:
                self.remarks["dead member"] += [
                    m.name for m in group.conductors if m.recorded and not m.live
                ]
                self.remarks["two CTs"] += [group.name for m in group.members if not m.recorded]
                measurand = self.inputs.by_place[group.members[0].index].measurand
                if not (measurand.quantity or given.quantity):
                    self.remarks["no quantity"].append(group.name)
                elif not measurand.unit:
                    self.remarks["no unit"].append(group.name)
            found = rotation, regular, given.nominal_voltage_v
            if found != (group.rotation, group.regular, group.nominal_voltage_v):
                group = replace(
                    group, rotation=rotation, regular=regular, nominal_voltage_v=found[2]
                )
            result.append(group)
        return result


def _first_place(group: Group) -> int:
    return next(member.index for member in group.members if member.recorded)


def _circuit(channel: Channel, *, alone: bool) -> str:
    """Return the circuit, if it would make a better name for a group than the channels' own."""
    if channel.name.startswith(f"{channel.circuit}/"):
        return channel.circuit
    circuit = channel.circuit.strip(" _-")
    return "" if alone or circuit.isdigit() or len(circuit) < 2 else circuit


def _named_by_circuit(groups: list[Group], taken: set[str]) -> list[Group]:
    """Name a group after its circuit where that is clear, and make all names differ.

    Where a circuit has currents and voltages, the currents keep its name, as buses refer to them.
    """
    rivals = Counter((g.circuit, g.quantity, g.wiring == "single") for g in groups)
    named = []
    for group in groups:
        name, single = group.name, group.wiring == "single"
        outranked = single and rivals[group.circuit, group.quantity, False]
        if group.circuit and rivals[group.circuit, group.quantity, single] == 1 and not outranked:
            has_currents = any(rivals[group.circuit, "current", kind] for kind in (False, True))
            shares = group.quantity == "voltage" and has_currents
            name = f"{group.circuit} V" if shares else group.circuit
        unique, copy = name, 1
        while unique in taken:
            copy += 1
            unique = f"{name} ({copy})"
        taken.add(unique)
        named.append(group if unique == group.name else replace(group, name=unique))
    return named


def find_groups(
    inputs: Inputs,
    declared: Mapping[str, Mapping[str, int]],
    named: Iterable[NamedSet],
    settings: Mapping[str, GroupSettings],
) -> tuple[list[Group], list[str]]:
    """Return every group, live or not, in the record's order, and notes on what was assumed.

    `declared` has the site file's groups, as the place of each component's channel.
    """
    grouping = _Grouping(inputs)
    for name, places in declared.items():
        grouping.accept(grouping.draft(name, places))
    for found in named:
        grouping.take_named(found)
    grouping.take_unnamed()
    for place, each in list(grouping.free.items()):
        grouping.accept(grouping.draft(each.channel.name, {SINGLE: place}))
    # The neutral of a group that is dead may be the only input that is wired.
    for group in list(grouping.groups):
        if group.neutral and group.neutral.live and not group.live:
            grouping.accept(grouping.draft(group.neutral.name, {SINGLE: group.neutral.index}))
    groups = grouping.groups[: len(declared)]
    groups += _named_by_circuit(grouping.groups[len(declared) :], set(declared))
    for k, group in enumerate(groups):
        if quantity := settings.get(group.name, _NO_SETTINGS).quantity:
            unit = BASE_UNITS[quantity] if group.unit in BASE_UNITS.values() else group.unit
            groups[k] = replace(group, quantity=quantity, unit=unit)
    groups = grouping.completed(sorted(groups, key=_first_place), settings)
    said = grouping.remarks
    return groups, [text.format(some_of(said[kind])) for kind, text in _NOTES.items() if said[kind]]

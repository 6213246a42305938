"""From channels to groups: by the site file, then by labels, then by the waveforms."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from pmutool.channels.groups import PHASES, SINGLE, Group, Quantity
from pmutool.channels.inputs import Input
from pmutool.channels.names import NamedSet
from pmutool.channels.patterns import Pattern
from pmutool.channels.site import GroupSettings
from pmutool.channels.units import base_unit
from pmutool.record import Channel
from pmutool.wording import some_of

# Unnamed channels are taken for three phases only if they are as balanced as a healthy grid.
_UNNAMED_UNBALANCE = 0.1

_NO_SETTINGS = GroupSettings()

_NOTES = {
    "unnamed": "Taken as phases a, b and c from their waveforms: {}.",
    "split": "Numbered like phases, but not 120° apart, so treated one by one: {}.",
    "reversed": "Stored the other way round, and negated to give ab, bc or ca: {}.",
    "false neutral": "Named as a neutral, but at full voltage, so treated alone: {}.",
    "acb": "Phases rotate a-c-b, which is taken as the positive sequence: {}.",
    "miswired": "Phases are never 120° apart, so sequences and sag types mean little: {}.",
    "dead member": "No waveform, though other phases of the group have one: {}.",
    "no quantity": "Taken as voltages, though neither unit nor name says so: {}.",
    "no unit": "No unit is given, so V or A is assumed by name: {}.",
}


@dataclass
class _Grouping:
    """The groups found so far, the inputs still free, and what there is to tell."""

    free: dict[int, Input]
    inputs: dict[int, Input] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    remarks: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def draft(
        self, title: str, places: Mapping[str, int], quantity: Quantity | None = None
    ) -> Group:
        chosen = [self.inputs[place] for place in places.values()]
        quantity = quantity or chosen[0].measure.quantity or "voltage"
        circuits = {_circuit(each.channel, alone=SINGLE in places) for each in chosen}
        title = title.removesuffix(f"({chosen[0].channel.unit})").strip()
        return Group(
            name=title or ("V" if quantity == "voltage" else "I"),
            quantity=quantity,
            unit=chosen[0].measure.unit or base_unit(quantity),
            members=tuple(
                replace(each.member, component=component)
                for component, each in zip(places, chosen, strict=True)
            ),
            circuit=circuits.pop() if len(circuits) == 1 else "",
        )

    def pattern(self, group: Group) -> Pattern:
        return Pattern(group, [self.inputs[member.index] for member in group.members])

    def accept(self, group: Group) -> None:
        self.groups.append(group)
        for member in group.members:
            self.free.pop(member.index, None)

    def take_named(self, found: NamedSet) -> None:
        group = self.draft(found.title, found.places)
        members = tuple(
            replace(each, scale=-each.scale) if each.component in found.reversed_lines else each
            for each in group.members
        )
        group = replace(group, members=members)
        if not found.certain and not self.pattern(group).could_be_phases():
            self.remarks["split"] += [member.name for member in group.conductors if member.live]
            return
        self.remarks["reversed"] += [m.name for m in members if m.component in found.reversed_lines]
        if group.neutral and group.neutral.live and self.pattern(group).has_false_neutral():
            self.remarks["false neutral"].append(members[-1].name)
            group = replace(group, members=group.conductors)
        self.accept(group)

    def take_unnamed(self) -> None:
        """Join each three neighbours of one kind that lie 120° apart."""
        kinds = defaultdict(list)
        for place, each in self.free.items():
            if each.member.live:
                kinds[each.measure.quantity, each.measure.unit, each.channel.circuit].append(place)
        for places in kinds.values():
            for trio in zip(places, places[1:], places[2:], strict=False):
                if not all(place in self.free for place in trio):
                    continue
                title = "/".join(self.inputs[place].channel.name for place in trio)
                group = self.draft(title, dict(zip(PHASES, trio, strict=True)))
                if self.pattern(group).is_balanced(_UNNAMED_UNBALANCE):
                    self.remarks["unnamed"].append(title)
                    self.accept(group)

    def oriented(self, groups: list[Group], fixed: Mapping[str, GroupSettings]) -> list[Group]:
        """Give each group its rotation. One that shows none follows the record's voltages."""
        patterns = {g.name: self.pattern(g) for g in groups if g.live and g.wiring != "single"}
        shown = {name: pattern.rotation() for name, pattern in patterns.items()}
        of_voltages = {shown.get(g.name) for g in groups if g.quantity == "voltage"} - {None}
        usual = of_voltages.pop() if len(of_voltages) == 1 else None
        result = []
        for group in groups:
            settings = fixed.get(group.name, _NO_SETTINGS)
            miswired = group.name in shown and patterns[group.name].is_miswired()
            rotation = settings.rotation or shown.get(group.name) or usual or "abc"
            if miswired:
                self.remarks["miswired"].append(group.name)
            elif rotation == "acb" and group.name in shown and not settings.rotation:
                self.remarks["acb"].append(group.name)
            result.append(
                replace(
                    group,
                    rotation=rotation,
                    regular=not miswired,
                    nominal_voltage_v=settings.nominal_voltage_v,
                )
            )
        return result

    def remark_on_members(self, group: Group, quantity_is_given: bool) -> None:
        self.remarks["dead member"] += [each.name for each in group.conductors if not each.live]
        measure = self.inputs[group.members[0].index].measure
        if measure.quantity is None and not quantity_is_given:
            self.remarks["no quantity"].append(group.name)
        elif not measure.unit:
            self.remarks["no unit"].append(group.name)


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
        named.append(replace(group, name=unique))
    return named


def _of_quantity(group: Group, quantity: Quantity | None) -> Group:
    if quantity is None or quantity == group.quantity:
        return group
    is_base = group.unit == base_unit(group.quantity)
    return replace(group, quantity=quantity, unit=base_unit(quantity) if is_base else group.unit)


def find_groups(
    inputs: Iterable[Input],
    declared: Mapping[str, Mapping[str, int]],
    named: Iterable[NamedSet],
    settings: Mapping[str, GroupSettings],
) -> tuple[list[Group], list[str]]:
    """Return every group, live or not, in the record's order, and notes on what was assumed.

    `declared` has the site file's groups, as the place of each component's channel.
    """
    by_place = {each.member.index: each for each in inputs}
    grouping = _Grouping(free=dict(by_place), inputs=by_place)
    for name, places in declared.items():
        grouping.accept(grouping.draft(name, places, settings[name].quantity))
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
    groups = [_of_quantity(g, settings.get(g.name, _NO_SETTINGS).quantity) for g in groups]
    groups = grouping.oriented(sorted(groups, key=lambda g: g.members[0].index), settings)
    for group in groups:
        if group.live:
            given = settings.get(group.name, _NO_SETTINGS).quantity is not None
            grouping.remark_on_members(group, quantity_is_given=given)
    notes = [
        text.format(some_of(grouping.remarks[kind]))
        for kind, text in _NOTES.items()
        if grouping.remarks[kind]
    ]
    return groups, notes

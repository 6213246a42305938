"""A bus: the groups of currents that must add up to zero."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import SequenceMatcher

from pmutool.channels.groups import Group
from pmutool.errors import RecordError
from pmutool.kcl.settings import DEFAULT_TOLERANCE_PU
from pmutool.measure import Measurements
from pmutool.record import DeclaredBus

# The columns f1_ia, f1_ib and f1_ic make the group f1_i, which anyone would call f1.
_CURRENT_MARK = re.compile(r"^(i|current)[\W_]+|([\W_]+|(?<=\d))(i|current)$", re.IGNORECASE)


@dataclass(frozen=True)
class Bus:
    name: str
    members: tuple[tuple[int, Group], ...]
    """Each group with its sign, 1 or -1. A member may be idle."""
    declared: bool
    """False for a bus that was discovered."""
    tolerance_pu: float = DEFAULT_TOLERANCE_PU

    @property
    def groups(self) -> tuple[Group, ...]:
        return tuple(group for _, group in self.members)

    @property
    def phases(self) -> tuple[str, ...]:
        """The components that every member has: a, b and c, or single."""
        return tuple(member.component for member in self.groups[0].conductors)

    @property
    def signed_names(self) -> list[str]:
        return [signed(sign, group.name) for sign, group in self.members]


def signed(sign: int, name: str) -> str:
    return f"{'+' if sign > 0 else '-'}{name}"


def couplers_among(groups: Iterable[Group]) -> set[str]:
    """Return the names that recur among the members of several buses."""
    return {name for name, count in Counter(group.name for group in groups).items() if count > 1}


def current_groups(measured: Measurements) -> list[Group]:
    """Return the groups of currents, idle ones included, in the record's order."""
    groups = [
        g for g in (*measured.groups, *measured.survey.idle_groups) if g.quantity == "current"
    ]
    return sorted(groups, key=lambda group: group.members[0].index)


def kind_of(group: Group) -> tuple[str, ...]:
    """Return what groups must share to be added: their unit and their conductors."""
    return (group.unit, *(member.component for member in group.conductors))


def resolve(declared: DeclaredBus, measured: Measurements, tolerance_pu: float) -> Bus:
    """Find the group that each member of a declared bus names."""

    def refuse(cause: str, remedy: str | None) -> RecordError:
        label = declared.name if declared.name.startswith("bus") else f"the bus {declared.name}"
        return RecordError(f"{label} {cause}", path=measured.record.path, remedy=remedy)

    groups = current_groups(measured)
    members: list[tuple[int, Group]] = []
    for sign, name in declared.members:
        named = _named(groups, name)
        if not named:
            known = [g.name for g in groups] + [each.name for g in groups for each in g.members]
            nearest = max(known, key=lambda each: _likeness(name, each), default=None)
            there = ", ".join(group.name for group in groups) or "none"
            cause = f"names {name!r}, which is no current here; the current groups are {there}"
            raise refuse(cause, nearest and f"{nearest!r}, the nearest name")
        if len(named) > 1:
            owners = ", ".join(group.name for group in named)
            raise refuse(f"names {name!r}, a channel of several groups", f"one of {owners}")
        if any(group is named[0] for _, group in members):
            remedy = "one name for each group: a channel stands for its whole group"
            raise refuse(f"names the group {named[0].name} twice", remedy)
        members.append((sign, named[0]))
    if len(members) < 2:
        raise refuse("has fewer than two members", '--bus "f1,f2,-f3"')
    kinds = {kind_of(group): group.name for _, group in members}
    if len(kinds) > 1:
        unlike = " and ".join(
            f"{n} ({', '.join(kind[1:])} in {kind[0]})" for kind, n in kinds.items()
        )
        raise refuse(f"cannot add {unlike}", "a site file that gives their groups and units")
    return Bus(declared.name, tuple(members), declared=True, tolerance_pu=tolerance_pu)


def _named(groups: list[Group], name: str) -> list[Group]:
    """Return the groups with this name, else with such a channel, else of such a feeder."""
    return (
        [group for group in groups if group.name == name]
        or [group for group in groups if group.answers_to(name)]
        or [group for group in groups if _CURRENT_MARK.sub("", group.name) == name]
    )


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one.casefold(), other.casefold()).ratio()

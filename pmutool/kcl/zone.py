"""A protection zone: the groups of currents that must add up to zero."""

import re
from dataclasses import dataclass
from difflib import get_close_matches

from pmutool.channels.groups import Group
from pmutool.errors import RecordError
from pmutool.measure import Measurements
from pmutool.record import DeclaredBus

# The columns f1_ia, f1_ib and f1_ic make the group f1_i, which a user would call f1.
_CURRENT_MARK = re.compile(r"^(i|current)[\W_]+|([\W_]+|(?<=\d))(i|current)$", re.IGNORECASE)

SignedGroups = tuple[tuple[int, Group], ...]


@dataclass(frozen=True)
class Zone:
    """A bus, or a line or winding with a CT at each end."""

    name: str
    members: SignedGroups
    """Each group with its polarity, 1 or -1. A member may be idle."""
    kind: str
    """declared, discovered, or candidate for the nearest set where no zone is found."""
    tolerance_pu: float
    reversed_names: tuple[str, ...] = ()
    """The members of a discovered zone, other than couplers, that oppose the rest in polarity."""
    proven: bool = True
    """It is declared, or closed convincingly somewhere in the record. Only then can it fail."""

    @property
    def noun(self) -> str:
        """Currents alone cannot tell the two ends of a line from those of a winding."""
        return "line or winding" if len(self.members) == 2 else "bus"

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


def current_groups(measured: Measurements) -> list[Group]:
    """Return the groups of currents, idle ones included, in the record's order."""
    groups = [
        g for g in (*measured.groups, *measured.survey.idle_groups) if g.quantity == "current"
    ]
    return sorted(groups, key=lambda group: group.members[0].index)


def kind_of(group: Group) -> tuple[str, ...]:
    """Return what groups must share to be added: their unit and their conductors."""
    return (group.unit, *(member.component for member in group.conductors))


def resolve(declared: DeclaredBus, measured: Measurements, tolerance_pu: float) -> Zone:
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
            folded = {each.casefold(): each for each in reversed(known)}
            nearest = get_close_matches(name.casefold(), folded, n=1, cutoff=0)
            there = ", ".join(group.name for group in groups) or "none"
            cause = f"names {name!r}, which is not a current; the current groups are {there}"
            raise refuse(cause, f"{folded[nearest[0]]!r}, the nearest name" if nearest else None)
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
    return Zone(declared.name, tuple(members), "declared", tolerance_pu)


def _named(groups: list[Group], name: str) -> list[Group]:
    """Match a name against the groups, then their channels, then their feeders."""
    return (
        [group for group in groups if group.name == name]
        or [group for group in groups if group.answers_to(name)]
        or [group for group in groups if _CURRENT_MARK.sub("", group.name) == name]
    )

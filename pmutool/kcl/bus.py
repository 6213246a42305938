"""A bus: the groups of currents that must add up to zero."""

from dataclasses import dataclass
from difflib import get_close_matches

from pmutool.channels.groups import Group
from pmutool.channels.survey import Survey
from pmutool.errors import RecordError
from pmutool.kcl.settings import DEFAULT_TOLERANCE_PU
from pmutool.record import DeclaredBus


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
        return [f"{'+' if sign > 0 else '-'}{group.name}" for sign, group in self.members]


def current_groups(survey: Survey) -> list[Group]:
    """Return the groups of currents, idle ones included, in the record's order."""
    groups = [g for g in (*survey.groups, *survey.idle_groups) if g.quantity == "current"]
    return sorted(groups, key=lambda group: group.members[0].index)


def resolve(declared: DeclaredBus, survey: Survey, tolerance_pu: float) -> Bus:
    """Find the group that each member of a declared bus names."""
    members = tuple((sign, _group_named(name, declared, survey)) for sign, name in declared.members)
    return Bus(declared.name, members, declared=True, tolerance_pu=tolerance_pu)


def _group_named(name: str, declared: DeclaredBus, survey: Survey) -> Group:
    groups = current_groups(survey)
    for group in groups:
        if group.answers_to(name):
            return group
    known = [name for g in groups for name in (g.name, *(member.name for member in g.members))]
    nearest = get_close_matches(name, known, n=1, cutoff=0.0)
    raise RecordError(
        f"the bus {declared.name} names {name!r}, which is no current here; the current groups"
        f" are {', '.join(group.name for group in groups) or 'none'}",
        path=survey.record.path,
        remedy=f"{nearest[0]!r}, the nearest name" if nearest else None,
    )

"""A bus: the groups of currents that must add up to zero."""

from dataclasses import dataclass

from pmutool.channels.groups import Group


@dataclass(frozen=True)
class Bus:
    name: str
    members: tuple[tuple[int, Group], ...]
    """Each group with its sign, 1 or -1. A member may be idle."""
    declared: bool
    """False for a bus that was discovered."""

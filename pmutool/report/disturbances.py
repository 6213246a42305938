"""The events of a record, with those that several groups saw at once taken as one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from pmutool.results.table import Row

_COURSE = ("kind", "sag_type", "cause", "fault_phases")
_SAME_DEPTH_PU = 0.02


@dataclass(frozen=True)
class Event:
    row: Row
    stages: Sequence[Row]

    @property
    def start_s(self) -> float:
        return float(self.row["start_s"])

    @property
    def end_s(self) -> float:
        return self.start_s + float(self.row["duration_s"])

    @property
    def depth_pu(self) -> float:
        return abs(1 - float(self.row["residual_pu"]))

    def resembles(self, other: "Event") -> bool:
        """Tell whether two events went through the same stages, to about the same depth."""
        one, two = ([[s[name] for name in _COURSE] for s in e.stages] for e in (self, other))
        return one == two and abs(self.depth_pu - other.depth_pu) < _SAME_DEPTH_PU


@dataclass(frozen=True)
class Disturbance:
    number: int
    """Counts them in time order, from 1."""
    worst: Event
    """One with a cause if there is any, and then the deepest."""
    others: Sequence[Event]

    @property
    def distinct(self) -> list[Event]:
        """The worst event, and those that took another course."""
        return [self.worst, *(each for each in self.others if not each.resembles(self.worst))]

    @property
    def alike(self) -> list[Event]:
        return [each for each in self.others if each.resembles(self.worst)]


def find_disturbances(rows: Sequence[Row], stages: Sequence[Row]) -> list[Disturbance]:
    """Return the disturbances in the tables `sags` and `sag_stages`, the deepest first."""
    by_event = defaultdict(list)
    for stage in stages:
        by_event[stage["group"], stage["event"]].append(stage)
    events = [Event(row, by_event[row["group"], row["event"]]) for row in rows]
    sets: list[list[Event]] = []
    for event in sorted(events, key=lambda each: each.start_s):
        if sets and all(_is_seen_with(event, each) for each in sets[-1]):
            sets[-1].append(event)
        else:
            sets.append([event])
    disturbances = []
    for number, together in enumerate(sets, 1):
        worst = max(together, key=lambda each: (bool(each.row["fault_phases"]), each.depth_pu))
        disturbances.append(Disturbance(number, worst, [e for e in together if e is not worst]))
    return sorted(disturbances, key=lambda each: -each.worst.depth_pu)


def _is_seen_with(event: Event, earlier: Event) -> bool:
    return event.start_s < earlier.end_s and event.row["group"] != earlier.row["group"]

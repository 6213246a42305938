"""The events of a record, with those that several groups saw at once taken as one."""

from collections.abc import Sequence
from dataclasses import dataclass

from pmutool.results.events import SAME_DEPTH_PU, EventRows, events_of
from pmutool.results.table import Row
from pmutool.sags.explanation import DEAD_LINE, OPEN_POLE


def frame_of(event: EventRows) -> tuple[float, float]:
    """Return the span that shows an event, without the open pole or dead line after it."""
    for stage in event.stages:
        if stage["cause"] in (DEAD_LINE, OPEN_POLE):
            return event.start_s, max(stage["start_s"], event.start_s)
    return event.start_s, event.end_s


@dataclass(frozen=True)
class Disturbance:
    number: int
    """Counts them in time order, from 1."""
    worst: EventRows
    """One with a cause if there is any, and then the deepest."""
    others: Sequence[EventRows]

    @property
    def distinct(self) -> list[EventRows]:
        """The worst event, and those with other stages."""
        return [self.worst, *(each for each in self.others if not self._is_alike(each))]

    @property
    def alike(self) -> list[EventRows]:
        return [each for each in self.others if self._is_alike(each)]

    def _is_alike(self, event: EventRows) -> bool:
        as_deep = abs(event.depth_pu - self.worst.depth_pu) < SAME_DEPTH_PU
        return as_deep and event.has_same_stages(self.worst)


def find_disturbances(rows: Sequence[Row], stages: Sequence[Row]) -> list[Disturbance]:
    """Return the disturbances in the tables `sags` and `sag_stages`, the deepest first."""
    sets: list[list[EventRows]] = []
    for event in events_of(rows, stages):
        if sets and all(_is_seen_with(event, each) for each in sets[-1]):
            sets[-1].append(event)
        else:
            sets.append([event])
    disturbances = []
    for number, together in enumerate(sets, 1):
        worst = max(together, key=lambda each: (bool(each.row["fault_phases"]), each.depth_pu))
        disturbances.append(Disturbance(number, worst, [e for e in together if e is not worst]))
    return sorted(disturbances, key=lambda each: -each.worst.depth_pu)


def _is_seen_with(event: EventRows, earlier: EventRows) -> bool:
    return event.start_s < earlier.end_s and event.row["group"] != earlier.row["group"]

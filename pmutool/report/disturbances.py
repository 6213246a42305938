"""The events of a record, with those that several groups saw at once taken as one."""

from collections.abc import Sequence
from dataclasses import dataclass

from pmutool.incidents.sags import is_switched_off, supply_sags
from pmutool.results.events import SAME_DEPTH_PU, EventRows, events_of
from pmutool.results.table import Row
from pmutool.sags.explanation import DEAD_LINE, OPEN_POLE
from pmutool.sags.indices import is_below_itic, severity


def frame_of(event: EventRows) -> tuple[float, float]:
    """Return the span that shows an event, without the open pole or dead line after it."""
    for stage in event.stages:
        if stage["cause"] in (DEAD_LINE, OPEN_POLE):
            return event.start_s, max(stage["start_s"], event.start_s)
    return event.start_s, event.end_s


def was_switched_off(event: EventRows, record_s: float) -> bool:
    return any(is_switched_off(stage, record_s) for stage in event.stages)


def while_connected(event: EventRows, record_s: float) -> list[Row]:
    """Return an event's row; or, if it has a dead line or an open pole, a row for each real sag."""
    row = event.row
    if row["kind"] == "swell" or not was_switched_off(event, record_s):
        return [row]
    rows: list[Row] = []
    for sag in supply_sags(event.stages, record_s):
        is_cut = bool(row["open_start"] and sag.start_s <= event.stages[0]["start_s"])
        goes_on = bool(row["open_end"] and sag.deepest is event.stages[-1])
        within = None if is_cut or goes_on else "within"
        size = sag.residual_pu, sag.duration_s
        rows.append(
            {
                **sag.deepest,
                "start_s": sag.start_s,
                "duration_s": sag.duration_s,
                "open_start": is_cut,
                "open_end": goes_on,
                "itic": "below" if is_below_itic(*size) else within,
                "semi_f47": "below" if severity(*size) > 1 else within,
            }
        )
    return rows


@dataclass(frozen=True)
class Disturbance:
    number: int
    """Counts them in time order, from 1."""
    worst: EventRows
    """The deepest; but one that shows a fault comes first, and more so if it has three phases."""
    others: Sequence[EventRows]

    @property
    def distinct(self) -> list[EventRows]:
        return [first for first, *_ in self.alike]

    @property
    def alike(self) -> list[list[EventRows]]:
        """The events in sets with the same depth and stages. The worst leads the first set."""
        sets = [[self.worst]]
        for event in self.others:
            if same := next((each for each in sets if _is_alike(event, each[0])), None):
                same.append(event)
            else:
                sets.append([event])
        return sets


def _is_alike(event: EventRows, other: EventRows) -> bool:
    return abs(event.depth_pu - other.depth_pu) < SAME_DEPTH_PU and event.has_same_stages(other)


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
        worst = max(together, key=_prominence)
        disturbances.append(Disturbance(number, worst, [e for e in together if e is not worst]))
    return sorted(disturbances, key=lambda each: -each.worst.depth_pu)


def _prominence(event: EventRows) -> tuple[bool, bool, float]:
    has_fault = bool(event.row["fault_phases"])
    return has_fault, has_fault and bool(event.row["phases"]), event.depth_pu


def _is_seen_with(event: EventRows, earlier: EventRows) -> bool:
    return event.start_s < earlier.end_s and event.row["group"] != earlier.row["group"]

"""Events as the tables hold them, so that the summary and the report describe them alike."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pmutool.results.table import Row
from pmutool.sags.classify import SURE

SAME_DEPTH_PU = 0.03
# Times are the same if they agree within about a cycle, or this share of the duration.
_SAME_TIME_S, _SAME_TIME_SHARE = 0.02, 0.1


def is_unsure(row: Row) -> bool:
    """Tell whether the type of an event or a stage is in doubt."""
    return row["confidence"] is not None and row["confidence"] < SURE


def type_of(row: Row) -> str:
    """Return the type of an event or a stage, with its rival or a mark of doubt."""
    if row["sag_type"] and row["alternative_type"]:
        return f"{row['sag_type']} or {row['alternative_type']}"
    return f"{row['sag_type']}{'?' * is_unsure(row)}" if row["sag_type"] else ""


class EventRows(NamedTuple):
    """A row of `sags` with its rows of `sag_stages`."""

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

    @property
    def _words(self) -> tuple[object, ...]:
        """All that is said of it, but for the numbers."""
        said = (
            (row["kind"], type_of(row), row["phases"], row["cause"], row["fault_phases"])
            for row in (self.row, *self.stages)
        )
        return self.row["open_start"], self.row["open_end"], *said

    def has_same_stages(self, other: "EventRows") -> bool:
        """Tell whether two events have the same words and times and, if staged, depths."""
        if self._words != other._words:
            return False
        for own, rival in zip(self.stages, other.stages, strict=True):
            slack_s = max(_SAME_TIME_S, _SAME_TIME_SHARE * own["duration_s"])
            if any(abs(own[name] - rival[name]) > slack_s for name in ("start_s", "duration_s")):
                return False
            if self.stages[1:] and abs(own["residual_pu"] - rival["residual_pu"]) > SAME_DEPTH_PU:
                return False
        return True


def events_of(rows: Sequence[Row], stages: Sequence[Row]) -> list[EventRows]:
    """Return the events of one record in time order."""
    by_event = defaultdict(list)
    for stage in stages:
        by_event[stage["group"], stage["event"]].append(stage)
    events = (EventRows(row, by_event[row["group"], row["event"]]) for row in rows)
    return sorted(events, key=lambda event: event.start_s)

"""The sags that the supply had, apart from lines that were switched off."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from pmutool.results.table import Row
from pmutool.sags.explanation import DEAD_LINE, LOST_VT, OPEN_POLE, UNEARTHED_FAULT

SWITCHED_OFF = (DEAD_LINE, OPEN_POLE, LOST_VT)
# An arc needs about this long to deionise, so no breaker recloses sooner.
_SHORTEST_DEAD_TIME_S = 0.25
# A stage that ends this near the last sample may have gone on.
_RECORD_END_S = 0.02


class SupplySag(NamedTuple):
    """Consecutive stages of one event, in which the supply was connected and low."""

    deepest: Row
    """The row of `sag_stages` with the lowest voltage."""
    start_s: float
    duration_s: float

    @property
    def residual_pu(self) -> float:
        return float(self.deepest["residual_pu"])


def supply_sags(stages: Iterable[Row], record_s: float) -> Iterator[SupplySag]:
    """Yield the sags of each voltage group, from one record's rows of `sag_stages`."""
    ordered = sorted(stages, key=itemgetter("group", "event", "stage"))
    for _, event in groupby(ordered, itemgetter("group", "event")):
        run: list[Row] = []
        is_off = False
        for stage in event:
            # A stage with no cause of its own goes on as the one before it.
            is_off = is_switched_off(stage, record_s) if stage["cause"] else is_off
            # A shift of the neutral leaves the line voltages, and so the loads, as they were.
            is_low = stage["kind"] in ("sag", "interruption") and stage["cause"] != UNEARTHED_FAULT
            if is_low and not is_off:
                run.append(stage)
            elif run:
                yield _joined(run)
                run = []
        if run:
            yield _joined(run)


def is_switched_off(stage: Row, record_s: float) -> bool:
    """Tell a dead line from a close fault, which also leaves no voltage but is over sooner."""
    if stage["cause"] not in SWITCHED_OFF:
        return False
    has_ended = stage["start_s"] + stage["duration_s"] < record_s - _RECORD_END_S
    is_brief = has_ended and stage["duration_s"] < _SHORTEST_DEAD_TIME_S
    return not (is_brief and "or a fault close by" in (stage["remark"] or ""))


def _joined(stages: list[Row]) -> SupplySag:
    start_s, end_s = stages[0]["start_s"], stages[-1]["start_s"] + stages[-1]["duration_s"]
    return SupplySag(min(stages, key=itemgetter("residual_pu")), start_s, end_s - start_s)

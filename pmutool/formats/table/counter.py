"""What a column of sample numbers says about lost rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.formats.table.chunks import SCAN_ROWS, Chunks
from pmutool.record import Segment

_MARGIN = 2
"""A running median with this many rows on each side removes wrong numbers and keeps steps."""


@dataclass(frozen=True)
class Numbering:
    """A slot is a sampling instant. Each row fills one, and lost rows leave theirs empty."""

    lost: dict[int, int] = field(default_factory=dict)
    """How many samples are absent before a row, in the order of the rows."""
    modulus: float | None = None
    """The count at which the numbers start again, if they do."""

    @property
    def lost_count(self) -> int:
        return sum(self.lost.values())

    def slots(self, start: int, stop: int) -> Floats:
        rows = np.arange(start, stop)
        totals = np.cumsum([0, *self.lost.values()], dtype=np.float64)
        slots: Floats = rows + totals[np.searchsorted([*self.lost], rows, side="right")]
        return slots

    def spread(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """Yield a value for each slot from a value for each row, with NaN in the empty slots."""
        row, filled = 0, 0
        for block in blocks:
            slots = self.slots(row, row + len(block)).astype(np.int64)
            for first in range(filled, slots[-1] + 1, SCAN_ROWS):
                values = np.full(min(SCAN_ROWS, slots[-1] + 1 - first), np.nan)
                inside = (slots >= first) & (slots < first + SCAN_ROWS)
                values[slots[inside] - first] = block[inside]
                yield values
            row, filled = row + len(block), slots[-1] + 1

    def on_rows(self, segments: Sequence[Segment], count: int) -> tuple[Segment, ...]:
        """Cut segments of slots into segments of the first `count` rows."""
        result, row, slot, k = [], 0, 0, 0
        for stop in [*(each for each in self.lost if each < count), count]:
            while row < stop:
                while segments[k].stop <= slot:
                    k += 1
                whole = segments[k]
                length = min(stop - row, whole.stop - slot)
                start_s = whole.start_s + (slot - whole.first) / whole.rate_hz
                result.append(replace(whole, first=row, count=length, start_s=start_s))
                row, slot = row + length, slot + length
            slot += self.lost.get(stop, 0)
        return tuple(result)


def read_numbering(cells: Chunks, column: int) -> Numbering:
    """Find where the numbers skip or start again. One wrong number is neither."""
    jumps: dict[int, float] = {}
    lowest, highest, previous = np.inf, -np.inf, np.nan
    for start, stop in cells.ranges(SCAN_ROWS):
        first, end = max(start - _MARGIN, 0), min(stop + _MARGIN, cells.row_count)
        numbers = cells.read(first, end, [column])[0]
        rows = first + np.flatnonzero(np.abs(numbers) < 2.0**53)
        is_own = (rows >= start) & (rows < stop)
        if not is_own.any():
            continue
        offsets = numbers[rows - first] - rows
        if np.ptp(offsets):
            padded = np.pad(offsets, _MARGIN, "reflect")
            windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _MARGIN + 1)
            offsets = np.median(windows, axis=1)
        rows, offsets = rows[is_own], offsets[is_own]
        steps = np.nan_to_num(np.diff(offsets, prepend=previous))
        jumps.update(zip(rows[steps != 0].tolist(), steps[steps != 0].tolist(), strict=True))
        lowest, highest = min(lowest, (rows + offsets).min()), max(highest, (rows + offsets).max())
        previous = offsets[-1]
    span = float(highest - lowest + 1)
    # A fall by nearly the whole span is a wrap, and what it lacks of the span was lost there.
    wraps = {row: step + span for row, step in jumps.items() if step < -0.9 * span}
    lost = {row: round(step) for row, step in (jumps | wraps).items() if step >= 1}
    return Numbering(lost, span if wraps else None)

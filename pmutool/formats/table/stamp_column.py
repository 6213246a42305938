"""The stamps of a time column in seconds: without outliers, and with their resolution."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.formats.table.chunks import HEAD_ROWS, SCAN_ROWS, Chunks

_LARGEST_STAMP = 1e20
"""A larger stamp is a placeholder even in nanoseconds."""
_NEIGHBOURS = 3
"""The median of this many stamps on one side is right even if one of them is wrong."""
_FEWEST_JUDGED = 8


def outliers(stamps: Floats, *, is_first: bool = True, is_last: bool = True) -> Booleans:
    """Mark the stamps that are out of order with their neighbours, or far off at a record's end."""
    found: Booleans = np.abs(stamps) >= _LARGEST_STAMP
    rows = np.flatnonzero(np.abs(stamps) < _LARGEST_STAMP)
    if len(rows) < _FEWEST_JUDGED:
        return found
    known = stamps[rows]
    if (np.diff(known) < 0).any():
        padded = np.pad(known, _NEIGHBOURS, "edge")
        medians = np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS), axis=1)
        before, after = medians[: len(known)], medians[_NEIGHBOURS + 1 :]
        # Where the time starts again, the two sides disagree, and no single stamp is at fault.
        is_off = ((known < before) | (known > after)) & (before <= after)
        is_off[[0, -1]] = known[0] > after[0], known[-1] < before[-1]
        # The padding repeats an end, so a wrong end must not condemn its neighbour.
        is_off[[1, -2]] |= known[0] <= after[1] < known[1], known[-2] < before[-2] <= known[-1]
        found[rows[is_off]] = True
        rows, known = rows[~is_off], known[~is_off]
    steps = np.diff(known) / np.diff(rows)
    # Rounding can double a step, so an end is far off at 2.5 times the longest other step.
    if longest := 2.5 * steps[1:-1].max(initial=0):
        found[rows[0]] = is_first and steps[0] > longest
        found[rows[-1]] = is_last and steps[-1] > longest
    return found


def without_outliers(head: Floats) -> Floats:
    """Return the first stamps of a column, with NaN for outliers."""
    return np.where(outliers(head, is_last=len(head) < HEAD_ROWS), np.nan, head)


@dataclass(frozen=True)
class StampColumn:
    cells: Chunks
    column: int
    origin: float
    unit_s: float

    def read(self, start: int, stop: int) -> Floats:
        """Return seconds since `origin`, with NaN for a blank stamp or an outlier."""
        stamps, is_outlier = self._judged(start, stop)
        return (np.where(is_outlier, np.nan, stamps) - self.origin) * self.unit_s

    def blocks(self) -> Iterator[Floats]:
        return (self.read(*each) for each in self.cells.ranges(SCAN_ROWS))

    def outlier_rows(self) -> Iterator[Integers]:
        for start, stop in self.cells.ranges(SCAN_ROWS):
            yield start + np.flatnonzero(self._judged(start, stop)[1])

    def resolution_s(self) -> float:
        """Return the step to which the values at both ends are rounded, or 0 below 1 ns."""
        count = self.cells.row_count
        ends = (
            self._judged(0, min(HEAD_ROWS, count)),
            self._judged(max(count - HEAD_ROWS, 0), count),
        )
        step_s = _last_digit(np.concatenate([stamps[~off] for stamps, off in ends])) * self.unit_s
        return step_s if step_s >= 1e-9 else 0.0

    def _judged(self, start: int, stop: int) -> tuple[Floats, Booleans]:
        count = self.cells.row_count
        first, end = max(start - HEAD_ROWS, 0), min(stop + HEAD_ROWS, count)
        stamps = self.cells.read(first, end, [self.column])[0]
        found = outliers(stamps, is_first=first == 0, is_last=end == count)
        return stamps[start - first : stop - first], found[start - first : stop - first]


def _last_digit(stamps: Floats) -> float:
    """Return the step to which the largest stamps were rounded, in print or as 32-bit numbers."""
    sizes = np.unique(np.abs(stamps))
    sizes = sizes[(sizes > 1e-30) & (sizes < 1e30)]
    if not sizes.size:
        return 0.0
    decades = np.floor(np.log10(sizes))
    mantissas = sizes / 10**decades

    def has_decimals(count: int) -> bool:
        scaled = mantissas * 10.0**count
        return bool((np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled).all())

    decimals = next(filter(has_decimals, range(14)), 15)
    if decimals > 6 and (sizes.astype(np.float32) == sizes).all():
        return float(np.spacing(np.float32(sizes[-1])))
    # The last stamp of 0.98, 0.99, 1.00 does not show that the digits end at the tenths.
    top = decades[-2] if len(sizes) > 2 else decades[-1]
    return max(10.0 ** float(top - decimals), float(np.spacing(sizes[-1])))

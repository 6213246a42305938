"""Keep a record of any length in bounded memory: all of it near events, its extremes elsewhere."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.report.page import packed

Window = tuple[float, float]

# The extremes get this share of a budget, in no more cells than a tenfold zoom has pixels.
_OVERVIEW_SHARE = 0.3
_MOST_CELLS = 10_000
_FEWEST_CELLS = 200
# What is kept on each side of a moment: the most that the budget allows.
_MARGINS_S = (5.0, 2.0, 1.0, 0.5, 0.25, 0.1)
_SHORT_LIMIT = 32767
# Rounding may put a time just before the span that it opens.
_SLACK_S = 1e-8


class Sampled(NamedTuple):
    """A time in which values come at one rate."""

    start_s: float
    end_s: float
    rate_hz: float


class TrackSpan(NamedTuple):
    start_s: float
    end_s: float
    cells: int
    """In so many equal parts the lowest and highest value are kept; 0 keeps every value."""
    part: int
    """The place of its `Sampled`. No line joins two of those."""
    rate_hz: float


class EvenRun(NamedTuple):
    """Evenly spaced values of a track."""

    start_s: float
    step_s: float
    steps: int
    joined: bool
    """It carries on from the run before."""
    thinned: bool
    """Each step has a lowest and a highest value."""


@dataclass(frozen=True)
class TrackLayout:
    """Where every value is kept, and where only the extremes."""

    spans: Sequence[TrackSpan]
    cell_s: float | None = None
    """None where nothing is thinned."""
    moments_left_out: int = 0

    @property
    def whole_s(self) -> float:
        return sum(span.end_s - span.start_s for span in self.spans if not span.cells)

    def span_at(self, time_s: float) -> TrackSpan:
        after = bisect_right(self.spans, time_s + _SLACK_S, key=lambda span: span.start_s)
        return self.spans[max(after - 1, 0)]

    def owners(self, time_s: Floats) -> Integers:
        """Return the place of each time's span."""
        starts_s = [span.start_s for span in self.spans]
        return np.maximum(np.searchsorted(starts_s, time_s + _SLACK_S, side="right") - 1, 0)

    def strides(self, time_s: Floats) -> Integers:
        """Return how many values share a cell at each time; 1 where every value is kept."""
        cell_s = self.cell_s or 0.0
        strides = [math.ceil(cell_s * span.rate_hz) if span.cells else 1 for span in self.spans]
        return np.array(strides, np.int64)[self.owners(time_s)]


def lay_out(parts: Sequence[Sampled], moments: Sequence[Window], budget: float) -> TrackLayout:
    """Share out about `budget` values of each line. The first moments have the first claim."""
    if _cost(parts, [(-math.inf, math.inf)]) <= budget:
        return TrackLayout(
            [TrackSpan(*each[:2], 0, place, each.rate_hz) for place, each in enumerate(parts)]
        )
    cells = min(max(_OVERVIEW_SHARE * budget / 2, _FEWEST_CELLS), _MOST_CELLS)
    cell_s = sum(each.end_s - each.start_s for each in parts) / cells

    def overruns(count: int, margin_s: float) -> bool:
        return _cost(parts, _widened(moments[:count], margin_s)) > budget - 2 * cells

    margin_s = next((s for s in _MARGINS_S if not overruns(len(moments), s)), _MARGINS_S[-1])
    count = bisect_left(range(1, len(moments) + 1), True, key=lambda n: overruns(n, margin_s))
    windows = _widened(moments[:count], margin_s)
    spans = [
        span for place, part in enumerate(parts) for span in _cut(part, place, windows, cell_s)
    ]
    return TrackLayout(spans, cell_s, len(moments) - count)


def _widened(moments: Iterable[Window], margin_s: float) -> list[Window]:
    windows: list[Window] = []
    for start_s, end_s in sorted(moments):
        if windows and start_s - margin_s <= windows[-1][1] + margin_s:
            windows[-1] = (windows[-1][0], max(windows[-1][1], end_s + margin_s))
        else:
            windows.append((start_s - margin_s, end_s + margin_s))
    return windows


def _within(part: Sampled, windows: Sequence[Window]) -> list[Window]:
    first = bisect_right(windows, part.start_s, key=lambda window: window[1])
    stop = bisect_left(windows, part.end_s, key=lambda window: window[0])
    return [(max(a, part.start_s), min(b, part.end_s)) for a, b in windows[first:stop]]


def _cost(parts: Sequence[Sampled], windows: Sequence[Window]) -> float:
    return sum((b - a) * part.rate_hz for part in parts for a, b in _within(part, windows))


def _cut(
    part: Sampled, place: int, windows: Sequence[Window], cell_s: float
) -> Iterator[TrackSpan]:
    edges_s = [part.start_s, *(s for window in _within(part, windows) for s in window), part.end_s]
    for index in range(len(edges_s) - 1):
        start_s, end_s = edges_s[index : index + 2]
        cells = math.ceil((end_s - start_s) / cell_s)
        # A cell costs two values, so with fewer than that in it they are better kept as they are.
        thinned = index % 2 == 0 and (end_s - start_s) * part.rate_hz > 2 * cells
        if end_s > start_s:
            yield TrackSpan(start_s, end_s, cells if thinned else 0, place, part.rate_hz)


class Track:
    """Some lines over one time base, taken in time order and kept as a layout says."""

    def __init__(self, layout: TrackLayout, lines: int) -> None:
        self.lines = lines
        self._layout, self._spans = layout, layout.spans
        self._whole: defaultdict[int, list[tuple[Floats, Floats]]] = defaultdict(list)
        self._extremes: dict[int, Floats] = {}

    def add(self, time_s: Floats, values: Floats) -> None:
        """Take values of shape (lines, times), with NaN for none."""
        owners = self._layout.owners(time_s)
        firsts = _run_starts(owners).tolist()
        for first, stop in zip(firsts, [*firsts[1:], time_s.size], strict=False):
            place, own = int(owners[first]), slice(first, stop)
            if self._spans[place].cells:
                self._add_extremes(place, time_s[own], values[:, own])
            else:
                self._whole[place].append((time_s[own].copy(), values[:, own].copy()))

    def _add_extremes(self, place: int, time_s: Floats, values: Floats) -> None:
        span = self._spans[place]
        if place not in self._extremes:
            self._extremes[place] = np.full((self.lines, span.cells, 2), np.nan)
        kept = self._extremes[place]
        shares = (time_s - span.start_s) / (span.end_s - span.start_s)
        cells = np.clip(shares * span.cells, 0, span.cells - 1).astype(np.int64)
        firsts = _run_starts(cells)
        met = cells[firsts]
        for side, extreme in enumerate((np.fmin, np.fmax)):
            kept[:, met, side] = extreme(kept[:, met, side], extreme.reduceat(values, firsts, 1))

    def _runs(self) -> Iterator[tuple[EvenRun, Floats]]:
        last_part = None
        for place, span in enumerate(self._spans):
            joined = span.part == last_part
            if place in self._extremes:
                step_s = (span.end_s - span.start_s) / span.cells
                run = EvenRun(span.start_s + step_s / 2, step_s, span.cells, joined, thinned=True)
                yield run, self._extremes[place].reshape(self.lines, -1)
            elif place in self._whole:
                time_s, values = map(np.hstack, zip(*self._whole[place], strict=True))
                breaks = np.flatnonzero(np.diff(time_s) * span.rate_hz > 1.5) + 1
                for own in np.split(np.arange(time_s.size), breaks):
                    run = EvenRun(time_s[own[0]], 1 / span.rate_hz, own.size, joined, thinned=False)
                    yield run, values[:, own]
                    joined = False
            else:
                continue
            last_part = span.part

    def highest(self, start_s: float, end_s: float) -> Floats:
        """Return each line's highest value between two times; NaN where it has none."""
        highest = np.full(self.lines, np.nan)
        for run, values in self._runs():
            time_s = run.start_s + run.step_s * np.arange(run.steps)
            inside = np.repeat((start_s <= time_s) & (time_s <= end_s), 1 + run.thinned)
            highest = np.fmax(highest, np.fmax.reduce(values[:, inside], axis=1, initial=np.nan))
        return highest

    def known(self, line: int, *, thinned: bool = True) -> tuple[Floats, Floats]:
        """Return the times and values of a line, with the middle of each thinned cell if asked."""
        parts = [np.empty((2, 0))]
        for run, values in (each for each in self._runs() if thinned or not each[0].thinned):
            time_s = run.start_s + run.step_s * np.arange(run.steps)
            parts.append(np.array([time_s, values[line].reshape(run.steps, -1).mean(axis=1)]))
        time_s, values = np.hstack(parts)
        return time_s[np.isfinite(values)], values[np.isfinite(values)]

    def as_data(self, *, coarse: bool = False) -> dict[str, Any]:
        """Return what track.js reads. Coarse values have 16 bits, as a recorder's have."""
        runs = list(self._runs())
        lines = np.hstack([np.empty((self.lines, 0)), *(values for _, values in runs)])
        return {
            "runs": packed([run for run, _ in runs], "f8"),
            "lines": [_in_16_bits(line) if coarse else packed(line) for line in lines],
        }


def _run_starts(labels: Integers) -> Integers:
    return np.flatnonzero(np.diff(labels, prepend=-1))


def _in_16_bits(line: Floats) -> dict[str, Any]:
    known = np.isfinite(line)
    scale = float(np.abs(line[known]).max(initial=0.0)) / _SHORT_LIMIT or 1.0
    steps = np.where(known, np.rint(line / scale), -_SHORT_LIMIT - 1)
    return {**packed(steps, "i2"), "scale": scale}


@dataclass
class Intervals:
    """Times in which some bits are set. Beyond `most` of them, the closest ones are joined."""

    most: int
    joined_s: float = 0.0
    """Intervals this close, or closer, have become one."""
    rows: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """Start, end and bits."""

    def add(self, starts_s: Floats, ends_s: Floats, bits: Integers) -> None:
        """Take intervals that follow the earlier ones. Those that touch become one."""
        if not starts_s.size:
            return
        self.rows = np.vstack([self.rows, np.column_stack([starts_s, ends_s, bits])])
        self._join()
        while len(self.rows) > self.most:
            self.joined_s = 2 * self.joined_s or 2.0**-10
            self._join()

    def _join(self) -> None:
        starts_s, ends_s, bits = self.rows.T
        apart = starts_s[1:] - ends_s[:-1] > self.joined_s + _SLACK_S
        firsts = np.flatnonzero(np.append(True, apart))
        joint_bits = np.bitwise_or.reduceat(bits.astype(np.int64), firsts)
        self.rows = np.column_stack(
            [starts_s[firsts], np.maximum.reduceat(ends_s, firsts), joint_bits]
        )

    def as_data(self) -> dict[str, str]:
        return packed(self.rows.ravel(), "f8")

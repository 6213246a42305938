"""From time stamps to as few segments of one rate as fit them.

Stamps that were rounded to a step lie in a band of that width around a straight line. A segment
grows for as long as such a band holds its stamps, and then takes the simplest rate that fits.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.bands import (
    StampBand,
    band_of,
    best_line,
    bounding_points,
    line_at,
    rate_range,
)
from pmutool.formats.rates import NOTED_DOUBT, RateRange, doubt_notes
from pmutool.record import Segment

CYCLE_S = 1 / 60
"""A segment shorter than one grid cycle gives no frequency."""
EVEN_REMEDY = "--sample-rate, if the samples are evenly spaced"

_WINDOW = 1 << 16
"""Stamps are judged in windows of this many, whatever the blocks that they come in."""
_SEGMENTS_ALWAYS_ALLOWED = 8
_LARGEST_STAMP_S = 1e15
"""A larger stamp is a placeholder, and counts as blank."""
_IN_STEP, _OUT_OF_STEP = 0.01, 0.5
"""In sample periods: the first is within a clock's rounding, and the second is a lost sample."""


@dataclass(frozen=True)
class StampFit:
    segments: tuple[Segment, ...]
    rate: RateRange
    """That of the longest segment."""
    doubt: float
    """The largest relative doubt in the rate of a segment that lasts a cycle."""
    is_exact: bool = False
    """The stamps show no rounding: each segment steps by one constant."""
    jitter_s: float = 0.0
    rounding_s: float = 0.0
    outliers: Sequence[int] = ()
    """The samples whose stamps are far from the line, and were not used."""
    has_late_stamps: bool = False

    @property
    def jitters(self) -> bool:
        return self.jitter_s * self.rate.hz > _IN_STEP

    @property
    def notes(self) -> list[str]:
        gaps, repeats = [], []
        for before, after in pairwise(self.segments):
            # Where the rate changes, the step between two segments may be either period.
            step_s = after.start_s - before.end_s
            if step_s * min(before.rate_hz, after.rate_hz) > 1.5:
                gaps.append(before.end_s)
            elif step_s * max(before.rate_hz, after.rate_hz) < 0.1:
                repeats.append(before.end_s)
        notes = [
            f"The time stamps show a {what} at {times_s[0]:.6g} s"
            + (f", and {len(times_s) - 1:,} more." if times_s[1:] else ".")
            for what, times_s in (("gap", gaps), ("repeat", repeats))
            if times_s
        ]
        if self.jitters:
            jitter_us = self.jitter_s * 1e6
            notes.append(f"The time stamps jitter by {jitter_us:.3g} µs; even steps were assumed.")
        elif self.has_late_stamps:
            notes.append("A few time stamps are out of step; even steps were assumed.")
        return notes


def segments_from_stamps(
    blocks: Iterable[Floats], resolution_s: float
) -> tuple[tuple[Segment, ...], list[str]]:
    """Return the segments of `fit_stamps` with their notes, where stamps are the only evidence."""
    fit = fit_stamps(blocks, resolution_s)
    return fit.segments, fit.notes + doubt_notes("the time stamps", fit.doubt)


def fit_stamps(
    blocks: Iterable[Floats], resolution_s: float, *, may_be_coarse: bool = True
) -> StampFit:
    """Return the segments that fit the time stamps.

    Parameters
    ----------
    blocks
        The stamp of each sample in seconds, from any origin. NaN stands for a blank one.
    resolution_s
        The step to which the stamps were rounded, or 0 if it is unknown.
    may_be_coarse
        False if long steps are known to be real, even where they come as regularly as rounding.
    """
    fitter = _Fitter(resolution_s, may_be_coarse)
    for window in _windows(blocks):
        fitter.add(window)
    return fitter.finish()


def _windows(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Cut the stamps anew. The last window takes the rest, so that none is too short to judge."""
    held: list[Floats] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        if count >= 2 * _WINDOW:
            stamps = np.concatenate(held)
            while len(stamps) >= 2 * _WINDOW:
                yield stamps[:_WINDOW]
                stamps = stamps[_WINDOW:]
            held, count = [stamps], len(stamps)
    if count:
        yield np.concatenate(held)


class _Fitter:
    """Takes windows of stamps. Points are two rows: sample numbers, and their times."""

    def __init__(self, resolution_s: float, may_be_coarse: bool) -> None:
        self._resolution_s, self._may_be_coarse = resolution_s, may_be_coarse
        self._origin_s: float | None = None
        self._count = 0
        self._band = StampBand()
        self._open: Floats = np.empty((2, 0))
        self._segments: list[Segment] = []
        self._rates: dict[int, RateRange] = {}
        """By the number of the segment. One with a single stamp has none."""
        self._jitter_s = 0.0
        self._is_exact = True
        self._backwards: RecordError | None = None

    def add(self, stamps: Floats) -> None:
        stamps = np.where(np.abs(stamps) < _LARGEST_STAMP_S, stamps, np.nan)
        known = np.flatnonzero(np.isfinite(stamps))
        first, self._count = self._count, self._count + len(stamps)
        if not len(known):
            return
        if self._origin_s is None:
            self._origin_s = float(stamps[known[0]])
        band = band_of(stamps, self._resolution_s, may_be_coarse=self._may_be_coarse)
        carried = self._open.size and self._band.width_s > band.width_s
        self._band = self._band if carried else band
        points = np.array([first + known, stamps[known] - self._origin_s])
        while (taken := self._grow(points)) < points.shape[1]:
            points, self._band = points[:, taken:], band
            sample, time_s = int(points[0, 0]), points[1, 0]
            if time_s < self._open[1, -1] - band.width_s and not self._backwards:
                cause = f"the time stamps go backwards at sample {sample + 1}"
                self._backwards = RecordError(cause, remedy=EVEN_REMEDY)
            self._close(sample)

    def finish(self) -> StampFit:
        if self._open.size:
            self._close(self._count)
        if not self._rates:
            raise RecordError("has too few time stamps to give a sample rate", remedy=EVEN_REMEDY)
        segments, rate, doubt = _with_shared_rate(self._segments, self._rates)
        fit = StampFit((), rate, doubt, self._is_exact, self._jitter_s, self._band.rounding_s)
        if len(segments) > 1 and (outliers := _off_one_line(segments, self._band)) is not None:
            whole = Segment(0, self._count, 0.0, rate.hz)
            return replace(
                fit, segments=(whole,), doubt=rate.doubt, outliers=outliers, has_late_stamps=True
            )
        if self._backwards:
            raise self._backwards
        ordered = [replace(segments[0], start_s=0.0)]
        for each in segments[1:]:
            start_s = max(each.start_s - segments[0].start_s, ordered[-1].end_s)
            ordered.append(replace(each, start_s=start_s))
        return replace(fit, segments=tuple(ordered))

    def _grow(self, points: Floats) -> int:
        """Add as many of the points to the open segment as fit, and return their number."""
        held, total = len(self._open[0]), len(points[0])

        def joined(count: int) -> Floats:
            return np.concatenate([self._open, points[:, :count]], axis=1)

        def fits(count: int) -> bool:
            return best_line(joined(count), self._band.width_s).width_s <= self._band.width_s

        good, bad = 0, total if held else min(64, total)
        while fits(bad):
            if bad == total:
                self._open = bounding_points(joined(total))
                return total
            good, bad = bad, min(8 * bad, total)
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if fits(middle) else (good, middle)
        # Any two stamps fit a line, even across a gap, so they do not show a rate.
        good = 1 if (held, good) == (0, 2) else good
        self._open = joined(good)
        return good

    def _close(self, stop: int) -> None:
        points, self._open, band = self._open, np.empty((2, 0)), self._band
        first = self._segments[-1].stop if self._segments else 0
        points = points - [[first], [0.0]]
        segment = Segment(first, stop - first, float(points[1, 0]), 0.0)
        if points.shape[1] > 1:
            line = best_line(points)
            if not 1e-12 < line.period_s < 1e12:
                cause = f"the time stamps do not advance from sample {first + 1}"
                raise RecordError(cause, remedy=EVEN_REMEDY)
            # Stamps that spread more than rounding explains get a quarter more as a margin.
            allowed_s = band.rounding_s if line.width_s <= band.rounding_s else 1.25 * line.width_s
            is_exact = line.width_s <= band.float_error_s
            allowed_s = allowed_s if is_exact else max(allowed_s, self._resolution_s)
            rate = self._rates[len(self._segments)] = rate_range(points, line, allowed_s)
            start_s = line_at(points, 1 / rate.hz).offset_s
            segment = replace(segment, start_s=start_s, rate_hz=rate.hz)
            self._is_exact &= is_exact
            self._jitter_s = max(self._jitter_s, band.jitters * line.width_s / 2)
        self._segments.append(segment)
        if (len(self._segments) - _SEGMENTS_ALWAYS_ALLOWED) * band.shortest > stop:
            cause = "the time stamps are too uneven to give a rate"
            raise self._backwards or RecordError(cause, remedy=EVEN_REMEDY)


def _with_shared_rate(
    segments: Sequence[Segment], rates: dict[int, RateRange]
) -> tuple[list[Segment], RateRange, float]:
    """Give the longest segment's rate to those whose own stamps allow it and fix no better one."""
    main, *others = sorted(rates, key=lambda k: -segments[k].count)
    shared, members, doubts = rates[main], {main}, []
    for k in others:
        if rates[k].doubt > NOTED_DOUBT and (overlap := shared.overlap(rates[k])):
            shared = overlap
            members.add(k)
        elif segments[k].count / rates[k].hz >= CYCLE_S:
            doubts.append(rates[k].doubt)
    # A stray row can narrow the overlap by chance, so the doubt stays that of the longest segment.
    shared = replace(rates[main], hz=shared.hz)
    result: list[Segment] = []
    for k, each in enumerate(segments):
        if k in members:  # The line turns about its middle.
            shift_s = (1 / each.rate_hz - 1 / shared.hz) * (each.count - 1) / 2
            each = replace(each, start_s=each.start_s + shift_s, rate_hz=shared.hz)
        elif k not in rates:
            each = replace(each, rate_hz=result[-1].rate_hz if result else shared.hz)
        result.append(each)
    return result, shared, max([shared.doubt, *doubts])


def _off_one_line(segments: Sequence[Segment], band: StampBand) -> list[int] | None:
    """Return the outliers if the stamps leave one line only briefly, or None if there is no line.

    A computer that stamps the samples itself is sometimes late, and a person may mistype a stamp.
    """
    main = max(segments, key=lambda each: each.count)
    tolerance = _IN_STEP + min(band.rounding_s * main.rate_hz, _OUT_OF_STEP / 2)
    in_step, outliers = 0, list[int]()
    for each in segments:
        ends = ((each.first, each.start_s), (each.stop - 1, each.end_s))
        off = max(abs((t - main.start_s) * main.rate_hz - (k - main.first)) for k, t in ends)
        in_step += each.count * (off < tolerance)
        if off > _OUT_OF_STEP:
            if each.count > 3:
                return None
            outliers += range(each.first, each.stop)
    return outliers if in_step >= 0.8 * segments[-1].stop else None

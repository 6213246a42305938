"""From time stamps to as few segments of one rate as fit them.

Stamps that were rounded to a step lie in a band of that width around a straight line. A segment
grows for as long as such a band holds its stamps, and then takes the simplest rate that fits.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.record import Segment

_WINDOW = 1 << 16
"""Stamps are judged in windows of this many, whatever the blocks that they come in."""
_KEPT_GROUPS = 256
"""A long segment keeps only the earliest and the latest stamp of this many stretches."""
_SEGMENTS_ALWAYS_ALLOWED = 8
_LARGEST_STAMP_S = 1e15
"""A larger stamp is a placeholder, and counts as blank."""
_IN_STEP, _OUT_OF_STEP = 0.01, 0.5
"""In sample periods: the first is within a clock's rounding, and the second is a lost sample."""
_REMEDY = "--sample-rate, if the samples are evenly spaced"


def segments_from_stamps(
    blocks: Iterable[Floats], resolution_s: float
) -> tuple[tuple[Segment, ...], list[str]]:
    """Return the segments that fit the time stamps, and notes on what they show.

    Parameters
    ----------
    blocks
        The stamp of each sample in seconds, from any origin. NaN stands for a blank one.
    resolution_s
        The step to which the stamps were rounded, or 0 if it is unknown.
    """
    fitter = _Fitter(resolution_s)
    for window in _windows(blocks):
        fitter.add(window)
    segments = fitter.finish()
    if len(segments) > 1 and (even := _despite_late_stamps(segments)):
        return (even,), ["A few time stamps are out of step; even steps were assumed."]
    return segments, _describe(segments, fitter.jitter_s)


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


@dataclass(frozen=True)
class _Band:
    """How far the stamps of one segment may spread around its line, from earliest to latest."""

    rounding_s: float = 0.0
    width_s: float = 0.0
    jitters: bool = False
    shortest: int = 8
    """If segments have fewer samples than this on average, the stamps have no rate at all."""


def _band_of(stamps: Floats, resolution_s: float) -> _Band:
    steps = np.diff(stamps)
    steps = steps[np.isfinite(steps)]
    float_error_s = 4 * float(np.spacing(np.nanmax(np.abs(stamps))))
    if len(steps) < 2:
        return _Band(resolution_s + float_error_s, resolution_s + float_error_s)
    period_s = abs(float(np.median(steps) or steps.mean()))
    unit_s = max(resolution_s, 1e-9, 10.0 ** math.ceil(math.log10(float_error_s)))
    declared_s = resolution_s if resolution_s < period_s / 4 else 0.0
    rounding_s = (_rounding_step(steps, unit_s) or declared_s) + float_error_s
    # Rounding alone changes a step by one unit at most. Normal jitter of deviation σ puts the
    # upper quartile of the changes at 2.8 σ, and a million stamps span 10 σ.
    change_s = float(np.quantile(np.abs(np.diff(steps)), 0.75, method="lower"))
    if change_s > 1.5 * rounding_s:
        if np.quantile(np.abs(steps - period_s), 0.995) > 0.4 * period_s + rounding_s:
            # Such jitter hides a lost sample, and a variable step looks like it for a while.
            return _Band(rounding_s, rounding_s + 4 * change_s, jitters=True, shortest=1000)
        return _Band(rounding_s, rounding_s + min(4 * change_s, 0.9 * period_s), jitters=True)
    # A recorder's clock may slip by a count or two, which is no new rate if the count is fine.
    slip_s = min(max(rounding_s, 1e-4 * period_s), 1e-2 * period_s)
    return _Band(rounding_s, rounding_s + slip_s)


def _rounding_step(steps: Floats, unit_s: float) -> float:
    """Return the multiple of a unit that the stamps show to be rounded to, or else 0.

    A unit as long as the period makes a lost sample look like rounding. But rounding lengthens a
    step at regular intervals, and losses come at random.
    """
    counts = np.rint(np.clip(steps / unit_s, -(2.0**62), 2.0**62)).astype(np.int64)
    grid = int(np.gcd.reduce(counts))
    spacing = np.diff(np.flatnonzero(np.diff(counts) == grid))
    regular = len(spacing) >= 2 and np.median(np.abs(np.diff(spacing))) <= 2
    stands_still = np.count_nonzero(counts) <= 0.75 * len(counts)
    return grid * unit_s if regular or stands_still else 0.0


@dataclass(frozen=True)
class _Line:
    """The narrowest band around some stamps: time = offset_s + period_s · sample ± width_s / 2."""

    period_s: float
    offset_s: float
    width_s: float
    tilt: float
    """The derivative of the width by the period."""


def _line_at(points: Floats, period_s: float) -> _Line:
    sample, time_s = points
    residual = time_s - period_s * sample
    low, high = residual.argmin(), residual.argmax()
    early_s, late_s = float(residual[low]), float(residual[high])
    tilt = float(sample[low] - sample[high])
    return _Line(period_s, (early_s + late_s) / 2, late_s - early_s, tilt)


def _best_line(points: Floats, enough_s: float = 0.0) -> _Line:
    """Minimise the width, which is convex in the period, or stop once it is `enough_s` or less."""
    samples, span_s = (points[:, -1] - points[:, 0]).tolist()
    best = _line_at(points, span_s / (samples or 1))
    if best.width_s <= enough_s:
        return best
    reach_s = 2 * best.width_s / samples
    left, right = (_line_at(points, best.period_s + sign * reach_s) for sign in (-1, 1))
    while best.width_s > enough_s and best.tilt:
        left, right = (best, right) if best.tilt < 0 else (left, best)
        if left.tilt >= right.tilt:  # Only rounding errors are left.
            break
        # The next trial is where the tangents at both ends meet.
        rise_s = left.width_s - right.width_s + right.tilt * (right.period_s - left.period_s)
        best = _line_at(points, left.period_s + rise_s / (right.tilt - left.tilt))
        if not left.tilt < best.tilt < right.tilt:
            break
    return best


def _simplest_rate(points: Floats, line: _Line, band: _Band) -> float:
    """Return the rate or period of the fewest digits that explains the stamps as well as any."""
    allowed_s = band.rounding_s if line.width_s <= band.rounding_s else 1.25 * line.width_s
    for digits in range(8):
        # Recorders are built for a round rate more often than for a round period.
        rate_hz = float(f"{1 / line.period_s:.{digits}e}")
        period_s = float(f"{line.period_s:.{max(digits - 1, 0)}e}")
        for simple_hz in (rate_hz, 1 / period_s):
            if _line_at(points, 1 / simple_hz).width_s <= allowed_s:
                return simple_hz
    return 1 / line.period_s


def _bounding_points(points: Floats) -> Floats:
    """Keep both ends and the stamps that bound the band, so that memory stays flat."""
    size = points.shape[1] // _KEPT_GROUPS
    if size < 8:
        return points
    end = size * _KEPT_GROUPS
    residual = points[1, :end] - _best_line(points, math.inf).period_s * points[0, :end]
    groups, firsts = residual.reshape(_KEPT_GROUPS, size), np.arange(0, end, size)
    keep = np.zeros(points.shape[1], dtype=np.bool_)
    keep[firsts + groups.argmin(axis=1)] = keep[firsts + groups.argmax(axis=1)] = True
    keep[0] = keep[end - 1 :] = True
    return points[:, keep]


class _Fitter:
    """Takes windows of stamps. Points are two rows: sample numbers, and their times."""

    def __init__(self, resolution_s: float) -> None:
        self.jitter_s = 0.0
        self._resolution_s = resolution_s
        self._origin_s: float | None = None
        self._count = 0
        self._band = _Band()
        self._open: Floats = np.empty((2, 0))
        self._segments: list[Segment] = []

    def add(self, stamps: Floats) -> None:
        stamps = np.where(np.abs(stamps) < _LARGEST_STAMP_S, stamps, np.nan)
        known = np.flatnonzero(np.isfinite(stamps))
        first, self._count = self._count, self._count + len(stamps)
        if not len(known):
            return
        if self._origin_s is None:
            self._origin_s = float(stamps[known[0]])
        band = _band_of(stamps, self._resolution_s)
        carried = self._open.size and self._band.width_s > band.width_s
        self._band = self._band if carried else band
        points = np.array([first + known, stamps[known] - self._origin_s])
        while (taken := self._grow(points)) < points.shape[1]:
            points, self._band = points[:, taken:], band
            sample, time_s = int(points[0, 0]), points[1, 0]
            if time_s < self._open[1, -1] - band.width_s:
                cause = f"the time stamps go backwards at sample {sample + 1}"
                raise RecordError(cause, remedy=_REMEDY)
            self._close(sample)

    def finish(self) -> tuple[Segment, ...]:
        if not self._count:
            return ()
        if self._open.size:
            self._close(self._count)
        rates_hz = [each.rate_hz for each in self._segments if each.rate_hz]
        if not rates_hz:
            raise RecordError("has too few time stamps to give a sample rate", remedy=_REMEDY)
        origin_s = self._segments[0].start_s
        return tuple(
            replace(each, start_s=each.start_s - origin_s, rate_hz=each.rate_hz or rates_hz[0])
            for each in self._segments
        )

    def _grow(self, points: Floats) -> int:
        """Add as many of the points to the open segment as fit, and return their number."""
        held, total = len(self._open[0]), len(points[0])

        def joined(count: int) -> Floats:
            return np.concatenate([self._open, points[:, :count]], axis=1)

        def fits(count: int) -> bool:
            return _best_line(joined(count), self._band.width_s).width_s <= self._band.width_s

        good, bad = 0, total if held else min(64, total)
        while fits(bad):
            if bad == total:
                self._open = _bounding_points(joined(total))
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
        points, self._open = self._open, np.empty((2, 0))
        previous = self._segments[-1] if self._segments else None
        first = previous.stop if previous else 0
        points = points - [[first], [0.0]]
        segment = Segment(first, stop - first, float(points[1, 0]), 0.0)
        if points.shape[1] > 1:
            line = _best_line(points)
            if not 1e-12 < line.period_s < 1e12:
                raise RecordError(
                    f"the time stamps do not advance from sample {first + 1}", remedy=_REMEDY
                )
            rate_hz = _simplest_rate(points, line, self._band)
            start_s = _line_at(points, 1 / rate_hz).offset_s
            segment = replace(segment, start_s=start_s, rate_hz=rate_hz)
            if self._band.jitters:
                self.jitter_s = max(self.jitter_s, line.width_s / 2)
        elif previous:
            segment = replace(segment, rate_hz=previous.rate_hz)
        self._append(segment, previous)

    def _append(self, segment: Segment, previous: Segment | None) -> None:
        if previous:
            end_s = previous.end_s if previous.rate_hz else previous.start_s
            segment = replace(segment, start_s=max(segment.start_s, end_s))
        self._segments.append(segment)
        extra = len(self._segments) - _SEGMENTS_ALWAYS_ALLOWED
        if extra * self._band.shortest > segment.stop:
            raise RecordError("the time stamps are too uneven to give a rate", remedy=_REMEDY)


def _despite_late_stamps(segments: Sequence[Segment]) -> Segment | None:
    """Return one segment for all, if the stamps only leave its line briefly and return to it.

    A computer that stamps the samples itself is now and then late in doing so.
    """
    main = max(segments, key=lambda each: each.count)

    def steps_off(segment: Segment) -> float:
        ends = ((segment.first, segment.start_s), (segment.stop - 1, segment.end_s))
        return max(
            abs((time_s - main.start_s) * main.rate_hz - (k - main.first)) for k, time_s in ends
        )

    count = segments[-1].stop
    in_step = sum(each.count for each in segments if steps_off(each) < _IN_STEP)
    if in_step < 0.8 * count or max(map(steps_off, segments)) > _OUT_OF_STEP:
        return None
    return Segment(0, count, 0.0, main.rate_hz)


def _describe(segments: tuple[Segment, ...], jitter_s: float) -> list[str]:
    # Where the rate changes, the step between two segments may be either period.
    gaps, repeats = [], []
    for before, after in pairwise(segments):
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
    if segments and jitter_s * segments[0].rate_hz > 0.01:
        notes.append(f"The time stamps jitter by {jitter_s * 1e6:.3g} µs; even steps were assumed.")
    return notes

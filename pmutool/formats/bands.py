"""The band in which time stamps lie around a straight line, and the rates that it allows.

Points are two rows: sample numbers, and their times in seconds.
"""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Floats
from pmutool.formats.rates import RateRange

_KEPT_GROUPS = 256
"""A long segment keeps only the earliest and the latest stamp of this many stretches."""
_NEWTON_STEPS = 20


@dataclass(frozen=True)
class StampBand:
    """How far the stamps of one segment may spread around its line, from earliest to latest."""

    float_error_s: float = 0.0
    rounding_s: float = 0.0
    width_s: float = 0.0
    jitters: bool = False
    shortest: int = 8
    """If segments have fewer samples than this on average, the stamps have no rate at all."""


def band_of(stamps: Floats, resolution_s: float, *, may_be_coarse: bool) -> StampBand:
    steps = np.diff(stamps)
    steps = steps[np.isfinite(steps)]
    float_error_s = 4 * float(np.spacing(np.nanmax(np.abs(stamps))))
    if len(steps) < 2:
        return StampBand(float_error_s, resolution_s + float_error_s, resolution_s + float_error_s)
    period_s = abs(float(np.median(steps) or steps.mean()))
    unit_s = max(resolution_s, 1e-9, 10.0 ** math.ceil(math.log10(float_error_s)))
    declared_s = resolution_s if resolution_s < period_s / 4 else 0.0
    tick_s = _rounding_step(steps, unit_s) if may_be_coarse else 0.0
    rounding_s = (tick_s or declared_s) + float_error_s
    # Rounding alone changes a step by one unit at most. Normal jitter of deviation σ puts the
    # upper quartile of the changes at 2.8 σ, and a million stamps span 10 σ.
    change_s = float(np.quantile(np.abs(np.diff(steps)), 0.75, method="lower"))
    if change_s > 1.5 * rounding_s:
        if np.quantile(np.abs(steps - period_s), 0.995) > 0.4 * period_s + rounding_s:
            # Such jitter hides a lost sample, and a variable step looks like it for a while.
            return StampBand(float_error_s, rounding_s, rounding_s + 4 * change_s, True, 1000)
        spread_s = min(4 * change_s, 0.9 * period_s)
        return StampBand(float_error_s, rounding_s, rounding_s + spread_s, jitters=True)
    # A recorder's clock may slip by a count or two, which is no new rate if the count is fine.
    slip_s = min(max(rounding_s, 1e-4 * period_s), 1e-2 * period_s)
    return StampBand(float_error_s, rounding_s, rounding_s + slip_s)


def _rounding_step(steps: Floats, unit_s: float) -> float:
    """Return the multiple of a unit that the stamps show to be rounded to, or else 0.

    A unit as long as the period makes a lost sample look like rounding. But rounding lengthens a
    step at regular intervals, and losses come at random.
    """
    counts = np.rint(np.clip(steps / unit_s, -(2.0**62), 2.0**62)).astype(np.int64)
    grid = int(np.gcd.reduce(counts))
    spacing = np.diff(np.flatnonzero(np.diff(counts) == grid))
    regular = len(spacing) >= 2 and np.median(np.abs(np.diff(spacing))) <= 2
    # Steps of 250, 250, 500 µs are a period with regular losses: ticks are powers of ten.
    if (
        0 < grid == np.median(counts) == counts.min()
        and abs(math.remainder(math.log10(grid * unit_s), 1)) > 1e-6
    ):
        regular = False
    stands_still = np.count_nonzero(counts) <= 0.75 * len(counts)
    return grid * unit_s if regular or stands_still else 0.0


@dataclass(frozen=True)
class StampLine:
    """The narrowest band around some stamps: time = offset_s + period_s · sample ± width_s / 2."""

    period_s: float
    offset_s: float
    width_s: float
    tilt: float
    """The derivative of the width by the period."""


def line_at(points: Floats, period_s: float) -> StampLine:
    sample, time_s = points
    residual = time_s - period_s * sample
    low, high = residual.argmin(), residual.argmax()
    early_s, late_s = float(residual[low]), float(residual[high])
    tilt = float(sample[low] - sample[high])
    return StampLine(period_s, (early_s + late_s) / 2, late_s - early_s, tilt)


def best_line(points: Floats, enough_s: float = 0.0) -> StampLine:
    """Minimise the width, which is convex in the period, or stop once it is `enough_s` or less."""
    samples, span_s = (points[:, -1] - points[:, 0]).tolist()
    best = line_at(points, span_s / (samples or 1))
    if best.width_s <= enough_s:
        return best
    reach_s = 2 * best.width_s / samples
    left, right = (line_at(points, best.period_s + sign * reach_s) for sign in (-1, 1))
    while best.width_s > enough_s and best.tilt:
        left, right = (best, right) if best.tilt < 0 else (left, best)
        if left.tilt >= right.tilt:  # Only rounding errors are left.
            break
        # The next trial is where the tangents at both ends meet.
        rise_s = left.width_s - right.width_s + right.tilt * (right.period_s - left.period_s)
        best = line_at(points, left.period_s + rise_s / (right.tilt - left.tilt))
        if not left.tilt < best.tilt < right.tilt:
            break
    return best


def rate_range(points: Floats, best: StampLine, allowed_s: float) -> RateRange:
    """Return the rates at which a band of `allowed_s` holds the points."""
    reach_s = 2 * (allowed_s + best.width_s) / float(points[0, -1] - points[0, 0])
    periods_s = []
    for sign in (1, -1):
        # The width is convex, so Newton's method approaches each limit from outside the range.
        line = line_at(points, best.period_s + sign * reach_s)
        for _ in range(_NEWTON_STEPS):
            if line.width_s <= allowed_s * (1 + 1e-6) or sign * line.tilt <= 0:
                break
            line = line_at(points, line.period_s - (line.width_s - allowed_s) / line.tilt)
        periods_s.append(line.period_s * (1 + sign * 1e-15))
    longest_s, shortest_s = periods_s
    high_hz = 1 / shortest_s if shortest_s > 0 else math.inf
    return RateRange.simplest(1 / best.period_s, 1 / max(longest_s, best.period_s), high_hz)


def bounding_points(points: Floats) -> Floats:
    """Keep both ends and the stamps that bound the band, so that memory stays flat."""
    size = points.shape[1] // _KEPT_GROUPS
    if size < 8:
        return points
    end = size * _KEPT_GROUPS
    residual = points[1, :end] - best_line(points, math.inf).period_s * points[0, :end]
    groups, firsts = residual.reshape(_KEPT_GROUPS, size), np.arange(0, end, size)
    keep = np.zeros(points.shape[1], dtype=np.bool_)
    keep[firsts + groups.argmin(axis=1)] = keep[firsts + groups.argmax(axis=1)] = True
    keep[0] = keep[end - 1 :] = True
    return points[:, keep]

"""Weigh the evidence on the rate: the stamps, the waveform and a declared rate."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.bands import best_line, rate_range
from pmutool.formats.rates import NOTED_DOUBT, REFUSED_DOUBT, RateRange, has_digits
from pmutool.formats.stamps import CYCLE_S, StampFit, fit_stamps
from pmutool.record import Segment

_GROUPS, _LARGEST_GROUP = 16, 1 << 16
"""Times of arrival are reduced to one stamp for each group, which averages out the jitter."""
_FEW_TICKS = 64
"""In benchmarks/time_bases.py, an added row passed for another rate under up to 10 ticks."""
_LARGEST_CUT = 0.05
"""A period that was cut to whole ticks before it was added up errs by less: 19.5 µs to 19."""


@dataclass(frozen=True)
class StampEvidence:
    blocks: Callable[[], Iterable[Floats]]
    """Returns the stamp of each slot in seconds."""
    count: int
    resolution_s: float
    """The step that the values show."""
    printed_s: float
    """The last digit of a fixed format, or 0 where the stamps have as many digits as they need."""
    is_sampling_time: Callable[[int], bool | None]
    """Asks the waveform around a row."""


def explain(stamps: StampEvidence) -> StampFit | None:
    """Return the best explanation of the stamps, or None if they are true and variable steps.

    Stamps are rounded times of even sampling with gaps and changes of rate, or times of arrival
    that scatter about one line, or the steps of a solver.
    """
    try:
        fit = fit_stamps(stamps.blocks(), stamps.resolution_s)
    except RecordError:
        is_true = stamps.is_sampling_time(0)
        if is_true:
            return None
        if is_true is False and (line := _one_line(stamps)) and line.doubt <= REFUSED_DOUBT:
            return line
        raise
    is_plain = len(fit.segments) == 1 and not fit.jitters
    # Regular losses look like rounding to the true period, which is over half of the mean step.
    is_coarse = not fit.is_exact and fit.rounding_s * fit.rate.hz > 0.5
    if is_plain and not is_coarse:
        return _with_digits(fit, stamps.printed_s)
    is_true = stamps.is_sampling_time(fit.segments[0].stop)
    if is_true:
        return _as_sampled(stamps, None if is_coarse else fit)
    if is_plain:
        return fit
    fit = _with_digits(fit, stamps.resolution_s)
    line = None if is_true is None else _one_line(stamps)
    return line if line and _is_better(line, fit, stamps.resolution_s) else fit


def _as_sampled(stamps: StampEvidence, fit: StampFit | None) -> StampFit | None:
    """Return segments for stamps that are true times, unless their steps vary.

    Without `fit`, they are fitted again, because what looked like rounding is lost rows.
    """
    try:
        fit = fit or fit_stamps(stamps.blocks(), stamps.resolution_s, may_be_coarse=False)
    except RecordError:
        return None
    return fit if _is_piecewise_even(fit) else None


def _short(fit: StampFit) -> list[Segment]:
    return [each for each in fit.segments if each.count / each.rate_hz < CYCLE_S]


def _is_piecewise_even(fit: StampFit) -> bool:
    """Lost rows leave short segments at one rate. A solver's are at other rates, or crowded."""
    odd = sum(abs(each.rate_hz / fit.rate.hz - 1) > REFUSED_DOUBT for each in _short(fit))
    crowded = sum(
        (after.start_s - before.end_s) * max(before.rate_hz, after.rate_hz) < 0.75
        for before, after in pairwise(fit.segments)
    )
    # One stray row makes two crowded joints.
    return not fit.jitters and odd + crowded <= 2


def _is_better(line: StampFit, fit: StampFit, resolution_s: float) -> bool:
    """Compare one line with several segments, where the waveform shows even steps."""
    is_short = 2 * sum(each.count for each in _short(fit)) > fit.segments[-1].stop
    if len(fit.segments) > 3 and (is_short or fit.jitters):
        return True  # The segments are the bursts in which the samples arrived.
    offsets_s = [
        time_s - k / line.rate.hz
        for each in fit.segments
        for k, time_s in ((each.first, each.start_s), (each.stop - 1, each.end_s))
    ]
    # A gap or a change of rate that moves the time by more than its scatter is real.
    if np.ptp(offsets_s) > resolution_s + 2 * fit.jitter_s + 2 / line.rate.hz:
        return False
    is_coarse = (resolution_s + fit.jitter_s) * line.rate.hz > 0.25
    has_rates = any(abs(each.rate_hz / fit.rate.hz - 1) > NOTED_DOUBT for each in fit.segments)
    return line.doubt < fit.doubt or (has_rates and (is_coarse or fit.doubt > NOTED_DOUBT))


def _one_line(stamps: StampEvidence) -> StampFit | None:
    """Fit one rate to stamps that scatter widely. Of equal stamps only the first counts."""
    ends = np.hstack([each[:, [0, -1]] for each in _changes(stamps)] or [np.empty((2, 0))])
    if not ends.size or ends[1, -1] <= ends[1, 0]:
        return None
    period_s = float((ends[1, -1] - ends[1, 0]) / (ends[0, -1] - ends[0, 0]))
    size = min(stamps.count / _GROUPS, _LARGEST_GROUP)
    parts = (
        part
        for points in _changes(stamps)
        for part in np.split(points, np.flatnonzero(np.diff(points[0] // size)) + 1, axis=1)
    )
    picks, scatter_s = [], 0.0
    for _, members in groupby(parts, lambda part: part[0, 0] // size):
        group = np.hstack(list(members))
        residual_s = group[1] - period_s * group[0]
        picks.append(group[:, np.argsort(residual_s)[[0, len(residual_s) // 2]]])
        scatter_s = max(scatter_s, float(np.ptp(residual_s)))
    if len(picks) < 2:
        return None
    # A delay only makes a stamp late, so the earliest ones are best; jitter favours the medians.
    points = min(np.transpose(picks), key=lambda each: best_line(each).width_s)
    if (line := best_line(points)).period_s <= 0:
        return None
    # The picks may drift by as much as they scatter, and the scatter may hide a lost sample.
    hidden_s = min(max(scatter_s, stamps.resolution_s), period_s)
    rate = rate_range(points, line, 2 * line.width_s + hidden_s)
    jitter_s = max(scatter_s, line.width_s) / 2
    return StampFit((Segment(0, stamps.count, 0.0, rate.hz),), rate, rate.doubt, jitter_s=jitter_s)


def _changes(stamps: StampEvidence) -> Iterator[Floats]:
    """Yield the slot and the time of each stamp that differs from the one before it."""
    first, last_s = 0, np.nan
    for block in stamps.blocks():
        known = np.flatnonzero(np.isfinite(block))
        times_s = np.append(last_s, block[known])
        if len(changed := known[np.abs(np.diff(times_s)) > 0]):
            yield np.array([first + changed, block[changed]])
        first, last_s = first + len(block), times_s[-1]


def _with_digits(fit: StampFit, digit_s: float) -> StampFit:
    """Stamps that step by one constant still leave their last digit open over their span."""
    if not fit.is_exact:
        return fit
    doubt = digit_s * fit.rate.hz / max(max(each.count for each in fit.segments) - 1, 1)
    return replace(fit, rate=RateRange.around(fit.rate.hz, doubt + 1e-9), doubt=doubt)


def with_strays(fit: StampFit, count: int, stamps: StampEvidence) -> StampFit:
    """Allow for a row that is no sample, where there are outliers or too few ticks to show one."""
    rows_per_tick = stamps.resolution_s * fit.rate.hz
    if (
        fit.is_exact
        or rows_per_tick < 0.5
        or not (count or stamps.count < _FEW_TICKS * rows_per_tick)
    ):
        return fit
    # The rate rests on ticks that lie a third of the segment apart or more, and one row moves it.
    return replace(fit, doubt=fit.doubt + 3 / max(each.count for each in fit.segments))


def cut_period_doubt(fit: StampFit, printed_s: float) -> float:
    """Return how far off the rate is if the writer added up a period that it had cut to ticks.

    A period of one digit, or of a round rate, was chosen as it stands.
    """
    is_chosen = has_digits(fit.rate.hz, 4) or has_digits(1 / fit.rate.hz, 1)
    return 0.0 if is_chosen or not fit.is_exact else printed_s * fit.rate.hz


def with_declared_rate(fit: StampFit, declared: RateRange, resolution_s: float) -> StampFit | None:
    """Return the fit at the rate that both allow, or None if the two contradict each other."""
    rate = declared.overlap(fit.rate)
    if rate and declared.doubt > fit.rate.doubt:
        return fit
    difference = abs(declared.hz / fit.rate.hz - 1)
    if not rate and difference <= NOTED_DOUBT:
        return fit
    is_cut = fit.is_exact and difference < min(resolution_s * declared.hz, _LARGEST_CUT)
    if not rate and not is_cut:
        return None
    rate = rate or declared
    scale = fit.rate.hz / rate.hz
    segments = tuple(
        replace(
            each,
            start_s=each.start_s * scale,
            rate_hz=rate.hz if each.rate_hz == fit.rate.hz else each.rate_hz / scale,
        )
        for each in fit.segments
    )
    return replace(fit, segments=segments, rate=rate, doubt=rate.doubt)

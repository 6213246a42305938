"""A fault's inception, its clearing and its restrikes, to the sample."""

import math

import numpy as np

from pmutool.arrays import Floats
from pmutool.dsp.windows import median, runs
from pmutool.faults.terminal import Phases
from pmutool.faults.triple import PhaseSet
from pmutool.measure.excerpts import Excerpt
from pmutool.measure.waves import Wave, fit_wave

# The first or last loop of fault current exceeds this share of the peak.
_LOOP_SHARE = 0.1
# A current that starts at a voltage zero rises as 1 − cos ωt, and reaches the first share of its
# peak after 1/50 cycle. One that ends may leave the second as a CT's subsidence current.
_RISE_SHARE, _TAIL_SHARE = 0.004, 0.02
# Ripple and noise stay within this many times the RMS residual of the fit beside the fault.
_RESIDUAL_PEAKS = 4.0
# A current that returns within this time has struck again in the breaker, and is no new fault.
_RESTRIKE_CYCLES = 2.5


def _foot(distance: Floats, foot_share: float, residual_a: float, cycle: float) -> float:
    """Return the position at which the distance from a steady wave begins to rise."""
    peak_a, noise_a = float(distance.max()), _RESIDUAL_PEAKS * residual_a
    at = int((distance >= min(max(_LOOP_SHARE * peak_a, 1.5 * noise_a), peak_a / 2)).argmax())
    foot_a, earliest = max(foot_share * peak_a, 0.75 * noise_a), max(at - cycle / 4, 0)
    while at > earliest and foot_a < distance.item(at - 1) < 1.05 * distance.item(at):
        at -= 1
    return at - 0.5


def _time_s(excerpt: Excerpt, position: float) -> float:
    times_s, last = excerpt.times_s, excerpt.times_s.size - 1
    at, share = divmod(min(max(position, 0), last), 1)
    before_s, after_s = times_s.item(int(at)), times_s.item(min(int(at) + 1, last))
    return before_s + share * (after_s - before_s)


def _samples(currents: Phases, phases: PhaseSet, start_s: float, end_s: float) -> Excerpt:
    found = currents.excerpt(start_s, end_s)
    return Excerpt(found.times_s, found.values.take(sorted(phases), axis=0), found.rate_hz)


def inception_s(
    currents: Phases, prefault: Wave, phases: PhaseSet, first_s: float, last_s: float
) -> float | None:
    """Return when, between two times, the currents of these phases leave their prefault state."""
    cycle_s = 1 / prefault.frequency_hz
    excerpt = currents.excerpt(first_s - 1.5 * cycle_s, last_s)
    times_s, cycle = excerpt.times_s, excerpt.rate_hz * cycle_s
    first = int(times_s.searchsorted(first_s))
    if first >= times_s.size:
        return None
    quiet = min(math.ceil(cycle / 2), first)
    own, rows = slice(first - quiet, None), sorted(phases)
    own_s, values = times_s[own], excerpt.values[rows, own]
    # The fitted wave is free of noise. The last cycle holds what the fit lacks, such as pulses.
    earlier_s = own_s - cycle_s
    ago = [np.interp(earlier_s, times_s, excerpt.values[row], left=np.inf) for row in rows]
    fitted = prefault.at(own_s).take(rows, axis=0)
    distances = np.minimum(np.abs(values - fitted), np.abs(values - ago)).max(axis=0)
    before, distance = distances[:quiet], distances[quiet:]
    residual_a = math.sqrt(before @ before / quiet) if quiet else prefault.residual_pu
    foot = _foot(distance, _RISE_SHARE, residual_a, cycle)
    # An offset current may begin with a minor loop. It counts if the wave was quiet before it.
    foot_a = max(_RISE_SHARE * distance.max(), _RESIDUAL_PEAKS * residual_a)
    earliest = max(math.ceil(foot - 0.7 * cycle), 0)
    risen = (distance[earliest : math.ceil(foot)] > foot_a).nonzero()[0]
    if risen.size and (risen.item(0) > cycle / 5 or not earliest):
        foot = earliest + risen.item(0) - 0.5
    return _time_s(excerpt, first + foot)


def clearing_s(
    currents: Phases, phases: PhaseSet, dropout_s: float, start_s: float, frequency_hz: float
) -> tuple[float, float | None]:
    """Return when the last of these phases joins its postfault wave, and the last restrike.

    `dropout_s` is the middle of the first window that holds little of the fault.
    """
    cycle_s = 1 / frequency_hz

    def samples(first_s: float, last_s: float) -> Excerpt:
        return _samples(currents, phases, max(first_s, start_s), last_s)

    excerpt = samples(dropout_s - 2 * cycle_s, dropout_s + 0.65 * cycle_s)
    later = samples(dropout_s + 0.4 * cycle_s, dropout_s + 1.55 * cycle_s)
    cycle = excerpt.rate_hz * cycle_s
    lag = math.ceil(cycle / 8)
    postfault = fit_wave(_without_offset(later, lag), frequency_hz)
    if postfault is None or excerpt.times_s.size <= lag:
        return dropout_s, None
    peak_a = float((excerpt.values.max(axis=1) - excerpt.values.min(axis=1)).max()) / 2
    is_open = max(map(abs, postfault.phasors.tolist())) < 2 * _TAIL_SHARE * peak_a
    if is_open:
        left = excerpt.values - median(later.values)[:, None]
        stop = _first_restrike(np.abs(left).max(axis=0), cycle)
        excerpt.values[:, stop:] = excerpt.values[:, stop - 1 : stop]
    excerpt = _without_offset(excerpt, lag)
    distance = np.abs(excerpt.values - postfault.at(excerpt.times_s)).max(axis=0)
    foot = _foot(distance[::-1], _TAIL_SHARE, postfault.residual_pu, cycle)
    end_s = _time_s(excerpt, distance.size - 1 - foot)
    if not is_open:
        return end_s, None
    after = samples(end_s + cycle_s / 4, end_s + _RESTRIKE_CYCLES * cycle_s)
    # A CT's subsidence current decays smoothly, so only a jump between samples is a restrike.
    jumps = (np.abs(after.values[:, 1:] - after.values[:, :-1]) > _LOOP_SHARE * peak_a).any(axis=0)
    return end_s, float(after.times_s[1:][jumps][-1]) if jumps.any() else None


def late_clearing_s(
    currents: Phases, phases: PhaseSet, span_s: tuple[float, float], cycle_s: float
) -> float | None:
    """Return the end of a current that stops too near the last sample for a phasor to show it."""
    start_s, last_s = span_s
    excerpt = _samples(currents, phases, max(start_s, last_s - 3.5 * cycle_s), last_s)
    sizes_a = np.abs(excerpt.values).max(axis=0)
    tail = excerpt.times_s > last_s - 0.6 * cycle_s
    if tail.all() or not tail.any() or sizes_a[tail].max() >= sizes_a.max() / 4:
        return None
    least_a = max(1.5 * sizes_a[tail].max(), _LOOP_SHARE * sizes_a.max())
    return _time_s(excerpt, (sizes_a > least_a).nonzero()[0].item(-1) + 1.0)


def _without_offset(excerpt: Excerpt, lag: int) -> Excerpt:
    """Return each sample less a later one, which removes a DC offset that outlasts the fault."""
    values = excerpt.values[:, :-lag] - excerpt.values[:, lag:]
    return Excerpt(excerpt.times_s[:-lag], values, excerpt.rate_hz)


def _first_restrike(size_a: Floats, cycle: float) -> int:
    """Return where the pulses begin that follow the last loop, and are too brief to be loops."""
    first = size_a.size
    for start, last in runs(size_a > _LOOP_SHARE * size_a.max())[::-1].tolist():
        if last + 1 - start >= cycle / 10 or size_a[start : last + 1].max() > size_a.max() / 2:
            return max(first - 1, last + 1) if first < size_a.size else first
        first = start
    return size_a.size

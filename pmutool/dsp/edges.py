"""Find the instants at which a waveform changes abruptly.

An edge is where the `surprise` leaps above its level just before and its usual level nearby.
Noise, modulation, a swing or an interfering tone raise those levels too, and so make no edge.
"""

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.dsp.surprise import PULSE_CYCLES, local_quantile, surprise
from pmutool.dsp.thinning import Thinned

EDGE_REACH_CYCLES = 10.0
"""Whether a sample is at an edge depends on no sample further away than this."""

_FEWEST_SAMPLES_PER_CYCLE = 16
_SMALLEST_STEP_PU = 0.005
# At the start or after a gap, there is nothing just before to compare with.
_SMALLEST_FIRST_STEP_PU = 0.05
# The leap in energy that makes an edge. A mean of few values scatters, and must leap further.
_LEAP = 5.0
_LEAP_OF_ONE_VALUE = 80.0
# What may be left of a pulse's echo.
_ECHO_SHARE = 0.03
# A pulse begins, and has ended, where its energy passes these shares of the peak.
_ONSET_SHARE = 2e-4
_END_SHARE = 0.2
# A step at a zero crossing shows this much later, at worst.
_MARGIN_CYCLES = 0.11
_LONGEST_CYCLES = 3


def find_edges(phases: Floats, first: int, samples_per_cycle: float) -> Integers:
    """Return a sorted (first, last) row for each run of samples in which the waveform changes.

    `phases` has a row for each channel of one group. `first` is the index of the first sample,
    and the result counts as it does. A clean step lies in the middle of a run of a quarter
    cycle. Steps less than about 1.3 cycles apart share a run, and none is seen in the first two
    cycles.
    """
    thinned = Thinned.of(phases, first, samples_per_cycle, _FEWEST_SAMPLES_PER_CYCLE)
    cycle = thinned.samples_per_cycle
    frames, origin = _frames(thinned)
    if frames.shape[1] < 4:
        return np.empty((0, 2), dtype=np.int64)
    energy = surprise(frames, cycle)
    half = round(cycle / 2)
    recent = np.convolve(energy, np.full(half, 1 / half))[: energy.size]
    limit = _limit(frames, recent, half)
    leaps = recent > limit
    begun = np.flatnonzero(leaps[1:] & ~leaps[:-1]) + 1
    if not begun.size:
        return np.empty((0, 2), dtype=np.int64)
    begun = begun[np.append(True, np.diff(begun) > PULSE_CYCLES * cycle)]
    onsets = _onsets(energy, begun, limit[begun], half)
    ends = np.maximum(onsets, _ends(recent, begun, limit[begun], half) - PULSE_CYCLES * cycle)
    margin = _MARGIN_CYCLES * samples_per_cycle
    firsts = np.floor(thinned.to_original(origin + onsets) - margin)
    lasts = np.ceil(thinned.to_original(origin + ends) + margin)
    return merged(np.stack([firsts, lasts], axis=1).astype(np.int64))


def merged(intervals: Integers) -> Integers:
    """Return (first, last) rows in order, with those that overlap joined."""
    if len(intervals) < 2:
        return intervals
    firsts, lasts = np.sort(intervals, axis=0).T
    apart = firsts[1:] > lasts[:-1]
    return np.stack([firsts[np.append(True, apart)], lasts[np.append(apart, True)]], axis=1)


def _frames(thinned: Thinned) -> tuple[Floats, int]:
    """Cut the samples into cycles on a fixed grid, and return them with their first index."""
    channels, count = thinned.samples.shape
    length = round(thinned.samples_per_cycle)
    lead = thinned.first % length
    padded = np.full((channels, -(-(lead + count) // length) * length), np.nan)
    padded[:, lead : lead + count] = thinned.samples
    return padded.reshape(channels, -1, length), thinned.first - lead


def _limit(frames: Floats, recent: Floats, half: int) -> Floats:
    """Return the level that the mean surprise of the last `half` samples must pass."""
    channels, count, length = frames.shape
    means = recent.reshape(count, length) @ np.full(length, 1 / length)
    # The lower quartile, because a short fault and its aftermath fill most of the neighbourhood.
    usual = local_quantile(means, 0.25)[:, None]
    delayed = np.append(np.full(length, np.nan), recent)
    before, cycle_ago = (
        delayed[length - lag : -lag].reshape(count, length) for lag in (half, length)
    )
    power = np.einsum("cfs,cfs->f", frames, frames) / length
    power = np.fmax(power, np.append(np.nan, power[:-1]))[:, None]
    floor = np.where(np.isnan(before), _SMALLEST_FIRST_STEP_PU**2, _SMALLEST_STEP_PU**2) * power
    leap = _LEAP + _LEAP_OF_ONE_VALUE / (channels * half)
    limit: Floats = np.fmax(leap * np.fmax(before, usual), _ECHO_SHARE * cycle_ago) + floor
    return limit.ravel()


def _onsets(energy: Floats, begun: Integers, limit: Floats, half: int) -> Floats:
    """Return where each pulse starts, between two samples."""
    near = energy.take(begun[:, None] + np.arange(-half, half), mode="clip")
    level = np.maximum(_ONSET_SHARE * np.fmax.reduce(near, axis=1), limit / 2)
    # The running excess over the level is lowest just before the pulse, whatever single samples do.
    excess = np.cumsum(np.where(np.isnan(near), 0, near - level[:, None]), axis=1)
    return begun + 0.5 - half + np.argmin(excess, axis=1).astype(np.float64)


def _ends(recent: Floats, begun: Integers, limit: Floats, half: int) -> Floats:
    """Return where each pulse has died away. A second step close behind prolongs it."""
    after = recent.take(begun[:, None] + np.arange(2 * half * _LONGEST_CYCLES), mode="clip")
    level = np.maximum(_END_SHARE * np.fmax.accumulate(after, axis=1), limit[:, None] / 2)
    lasting = np.logical_and.accumulate(after > level, axis=1).sum(axis=1)
    return (begun + lasting - half).astype(np.float64)

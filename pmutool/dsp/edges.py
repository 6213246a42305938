"""Find the instants at which a waveform changes abruptly.

An edge is where the `surprise` leaps above its level just before and its usual level nearby.
Noise, modulation, a swing or an interfering tone raise those levels too, and so make no edge.
"""

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.dsp.surprise import neighbourhoods, pulse_length, quantiles, surprise
from pmutool.dsp.thinning import Thinned

EDGE_REACH_CYCLES = 13.0
"""Whether a sample is at an edge depends on no sample further away than this."""

_FEWEST_SAMPLES_PER_CYCLE = 16
_SMALLEST_STEP_PU = 0.005
# At the start or after a gap, there is nothing just before to compare with.
_SMALLEST_FIRST_STEP_PU = 0.05
# Less than this, going on after a step, is roughness and does not prolong the edge.
_SMALLEST_SECOND_STEP_PU = 0.1
# The leap in energy that makes an edge. A mean of few values scatters, and must leap further.
_LEAP = 3.0
_LEAP_OF_ONE_VALUE = 55.0
# A higher median is the work of a short fault, whose pulses fill most of the neighbourhood.
_MEDIAN_OVER_QUARTILE = 8.0
# After a lull this far below the usual level, as between faults in a row, half of it is enough.
_DEEPEST_LULL = 30.0
# What may be left of a pulse's echoes, one cycle later and up to four.
_FIRST_ECHO_SHARE = 0.03
_LATE_ECHO_SHARE = 0.003
# A pulse begins, and has ended, where its energy passes these shares of the peak.
_ONSET_SHARE = 2e-5
_END_SHARE = 0.2
# A step at a zero crossing shows this much later, at worst.
_MARGIN_CYCLES = 0.11
# A step that only just passes the limit is placed this much less surely.
_FAINT_MARGIN_CYCLES = 0.35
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
    energy, means = surprise(frames, cycle)
    half = round(cycle / 2)
    recent = np.convolve(energy, np.full(half, 1 / half))[: energy.size]
    power = np.einsum("cfs,cfs->f", frames, frames) / frames.shape[2]
    power = np.fmin(power, np.append(np.nan, power[:-1]))
    limit = _limit(frames, recent, means, power, half)
    leaps = recent > limit
    begun = np.flatnonzero(leaps[1:] & ~leaps[:-1]) + 1
    if not begun.size:
        return np.empty((0, 2), dtype=np.int64)
    begun = begun[np.append(True, np.diff(begun) > pulse_length(cycle))]
    onsets = _onsets(energy, begun, limit[begun], half)
    lasting = np.fmax(limit[begun], _SMALLEST_SECOND_STEP_PU**2 * power[begun // frames.shape[2]])
    overrun = np.maximum(_ends(recent, begun, lasting, half) - pulse_length(cycle) - onsets, 0)
    # The tail of a second step may be weak, so a pulse that overruns is given as much again.
    ends = onsets + overrun + np.minimum(overrun, cycle / 4)
    faintness = limit[begun] / np.fmax(recent.take(begun + half, mode="clip"), recent[begun])
    margin = (_MARGIN_CYCLES + _FAINT_MARGIN_CYCLES * faintness) * samples_per_cycle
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


def _limit(frames: Floats, recent: Floats, means: Floats, power: Floats, half: int) -> Floats:
    """Return the level that the mean surprise of the last `half` samples must pass."""
    channels, count, length = frames.shape
    padded = np.append(np.full(4 * length, np.nan), recent)
    before, cycle_ago = (
        padded[4 * length - lag : -lag].reshape(count, length) for lag in (half, length)
    )
    leap = _LEAP + _LEAP_OF_ONE_VALUE / (channels * half)
    quartile, median = quantiles(neighbourhoods(means), 0.25, 0.5)
    usual = np.minimum(median, _MEDIAN_OVER_QUARTILE * quartile)
    level = np.fmax(before, np.fmin(usual, _DEEPEST_LULL * before + usual / (2 * leap)))
    peaks = padded[half - 1 :: length], padded[length - 1 :: length]
    lately = np.fmax.reduce([each[lag : lag + count] for each in peaks for lag in range(3)])
    echo = np.fmax(_FIRST_ECHO_SHARE * cycle_ago, _LATE_ECHO_SHARE * lately[:, None])
    floor = (
        np.where(np.isnan(before), _SMALLEST_FIRST_STEP_PU**2, _SMALLEST_STEP_PU**2)
        * power[:, None]
    )
    limit: Floats = np.fmax(leap * level, echo) + floor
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
    level = np.maximum(_END_SHARE * np.fmax.accumulate(after, axis=1), limit[:, None])
    high, close = after > level, slice(3 * half, None, -1)
    high[:, close] = np.logical_or.accumulate(high[:, close], axis=1)
    lasting = np.logical_and.accumulate(high, axis=1).sum(axis=1)
    return begun + lasting - (1 - _END_SHARE) * half

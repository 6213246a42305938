"""Find the instants at which a waveform changes abruptly.

An edge is where the `surprise` leaps above its level just before and its usual level nearby.
Noise, modulation, a swing or an interfering tone raise those levels too, and so make no edge.
"""

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.dsp.cycle_difference import (
    CycleDifference,
    cycle_difference,
    neighbourhoods,
    pulse_length,
    quantiles,
)
from pmutool.dsp.decimation import Decimated

EDGE_REACH_CYCLES = 13.0
"""Whether a sample is at an edge depends on no sample further away than this."""

_FEWEST_SAMPLES_PER_CYCLE = 16
_FEWEST_FRAMES = 4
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
# Between faults in a row the usual level is no guide. There it counts for no more than this many
# times the level just before, plus what a modulation can give.
_DEEPEST_LULL = 2.0
_SMOOTH_PU = 0.02
# What may be left of a pulse's echoes, one cycle later and up to four.
_FIRST_ECHO_SHARE = 0.03
_LATE_ECHO_SHARE = 0.003
# A pulse begins, and has ended, where its energy passes these shares of the peak.
_ONSET_SHARE = 2e-5
_END_SHARE = 0.2
_LONGEST_CYCLES = 3
# A step at a zero crossing shows this much later, at worst.
_MARGIN_CYCLES = 0.11
# A step that only just passes the limit is placed this much less surely.
_FAINT_MARGIN_CYCLES = 0.25
_NO_EDGES = np.empty((0, 2), dtype=np.int64)


def find_edges(phases: Floats, first: int, samples_per_cycle: float) -> Integers:
    """Return a sorted (first, last) row for each run of samples in which the waveform changes.

    `phases` has a row for each channel of one group. `first` is the index of the first sample,
    and the result counts as it does. A clean step lies near the middle of a run of a quarter
    cycle. Steps less than about 1.5 cycles apart share a run, and none is seen in the first cycle.
    """
    decimated = Decimated.of(phases, first, samples_per_cycle, _FEWEST_SAMPLES_PER_CYCLE)
    frames, origin = _frames(decimated)
    if frames.shape[1] < _FEWEST_FRAMES:
        return _NO_EDGES
    power = _power(frames)
    found = cycle_difference(
        frames, decimated.samples_per_cycle, _SMALLEST_STEP_PU**2 * np.fmin.reduce(power)
    )
    if found is None:
        return _NO_EDGES
    scan = _Scan(found, power, len(frames), decimated.samples_per_cycle)
    begun = scan.leaps()
    if not begun.size:
        return _NO_EDGES
    onsets = origin + scan.onsets(begun)
    overruns = np.maximum(origin + scan.last_steps(begun) - onsets, 0)
    # The tail of a second step may be weak, so a pulse that overruns is given as much again.
    ends = onsets + overruns + np.minimum(overruns, decimated.samples_per_cycle / 4)
    margin = (_MARGIN_CYCLES + _FAINT_MARGIN_CYCLES * scan.faintness(begun)) * samples_per_cycle
    firsts = np.floor(decimated.to_original(onsets) - margin)
    lasts = np.ceil(decimated.to_original(ends) + margin)
    return merged(np.stack([firsts, lasts], axis=1).astype(np.int64))


def merged(intervals: Integers) -> Integers:
    """Return (first, last) rows in order, with those that overlap joined."""
    if len(intervals) < 2:
        return intervals
    firsts, lasts = np.sort(intervals, axis=0).T
    apart = firsts[1:] > lasts[:-1]
    if apart.all():
        return np.column_stack([firsts, lasts])
    return np.column_stack([firsts[np.append(True, apart)], lasts[np.append(apart, True)]])


def _frames(decimated: Decimated) -> tuple[Floats, int]:
    """Cut the samples into cycles on a fixed grid, and return them with their first index."""
    channels, count = decimated.samples.shape
    length = round(decimated.samples_per_cycle)
    lead = decimated.first % length
    padded = np.full((channels, -(-(lead + count) // length), length), np.nan)
    padded.reshape(channels, -1)[:, lead : lead + count] = decimated.samples
    return padded, decimated.first - lead


def _power(frames: Floats) -> Floats:
    """Return the mean square against which a step in each frame is measured."""
    own = np.einsum("cfs,cfs->f", frames, frames) / frames.shape[2]
    # The frame of a fault's onset is no measure for what came before it.
    power: Floats = np.fmin(own, np.concatenate([own[:1], own[:-1]]))
    return power


class _Scan:
    """The surprise of some frames, its mean over the last half cycle, and the limit for that."""

    def __init__(
        self, found: CycleDifference, power: Floats, channels: int, samples_per_cycle: float
    ) -> None:
        self._length, self._power = round(samples_per_cycle), power
        self._half, self._pulse = round(samples_per_cycle / 2), pulse_length(samples_per_cycle)
        self._energy, means, doubt_pu = found
        self._recent = np.convolve(self._energy, np.ones(self._half) / self._half)[: 1 - self._half]
        limits = self._limits(means, _LEAP + _LEAP_OF_ONE_VALUE / (channels * self._half))
        self._limit = (limits + (doubt_pu**2 * self._power)[:, None]).ravel()

    def _limits(self, means: Floats, leap: float) -> Floats:
        half, length, count, power = self._half, self._length, means.size, self._power[:, None]
        padded = np.concatenate([np.full(4 * length, np.nan), self._recent])
        before, cycle_ago = (
            padded[4 * length - lag : -lag].reshape(count, length) for lag in (half, length)
        )
        lowest, quartile, median = quantiles(neighbourhoods(means), 0, 0.25, 0.5)
        usual = np.minimum(median, _MEDIAN_OVER_QUARTILE * quartile)
        # A tone that repeats after two cycles gives a deep lull, but shows in every frame's mean.
        after_lull = _DEEPEST_LULL * before + (_SMOOTH_PU**2 * power + lowest / (2 * leap))
        level = np.fmax(before, np.fmin(usual, after_lull))

        peaks = np.fmax(padded[half - 1 :: length], padded[length - 1 :: length])
        lately = np.fmax.reduce([peaks[lag : lag + count] for lag in range(3)])
        echo = np.fmax(_FIRST_ECHO_SHARE * cycle_ago, _LATE_ECHO_SHARE * lately[:, None])
        # The first frames are compared with later ones, so there an echo comes before its pulse.
        foretold = _FIRST_ECHO_SHARE * np.fmax.reduce(self._recent[2 * length : 5 * length])
        early = echo.reshape(-1)[: 2 * length + half]
        np.fmax(early, foretold, out=early)
        floor = np.where(np.isnan(before), _SMALLEST_FIRST_STEP_PU**2, _SMALLEST_STEP_PU**2) * power
        limits: Floats = np.fmax(leap * level, echo) + floor
        return limits

    def leaps(self) -> Integers:
        """Return where the limit is first passed, once for each pulse."""
        above = self._recent > self._limit
        begun = np.nonzero(above[1:] & ~above[:-1])[0] + 1
        is_new = np.ones(begun.size, dtype=np.bool_)
        is_new[1:] = begun[1:] - begun[:-1] > self._pulse
        return begun[is_new]

    def onsets(self, begun: Integers) -> Floats:
        """Return where each pulse starts, between two samples."""
        near = self._energy.take(begun[:, None] + np.arange(-self._half, self._half), mode="clip")
        level = np.maximum(_ONSET_SHARE * np.fmax.reduce(near, axis=1), self._limit[begun] / 2)
        # The running excess over the level is lowest just before it, whatever single samples do.
        excess = np.cumsum(np.where(np.isnan(near), 0, near - level[:, None]), axis=1)
        onsets: Floats = begun + np.argmin(excess, axis=1) + 0.5 - self._half
        return onsets

    def last_steps(self, begun: Integers) -> Floats:
        """Return the last step of each pulse, judged by its end. A second step prolongs it."""
        half = self._half
        after = self._recent.take(
            begun[:, None] + np.arange(2 * half * _LONGEST_CYCLES), mode="clip"
        )
        least = _SMALLEST_SECOND_STEP_PU**2 * self._power[begun // self._length]
        least = np.fmax(least, self._limit[begun])[:, None]
        high = after > np.maximum(_END_SHARE * np.fmax.accumulate(after, axis=1), least)
        # A dip between two pulses that are too close to be told apart is no end.
        close = slice(3 * half, None, -1)
        high[:, close] = np.logical_or.accumulate(high[:, close], axis=1)
        lasting = np.logical_and.accumulate(high, axis=1).sum(axis=1)
        steps: Floats = begun + lasting - (1 - _END_SHARE) * half - self._pulse
        return steps

    def faintness(self, begun: Integers) -> Floats:
        """Return the limit as a share of each pulse."""
        peaks = np.fmax(self._recent.take(begun + self._half, mode="clip"), self._recent[begun])
        shares: Floats = self._limit[begun] / peaks
        return shares

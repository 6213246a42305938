"""Find the edges of a waveform: the instants of abrupt change, such as inception and clearing.

An edge is where the cycle difference jumps above its level just before and its usual level nearby.
Noise, modulation, a swing or an interfering tone raise those levels too, and so make no edge.
`measure/timeline.py` times a sag to the sample, but needs an RMS excursion with steady stages.
This search is coarser, and also finds phase jumps, steps of 0.5 % and the edges of currents.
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

# The limits are empirical. The seeded trials of tests/dsp/test_edges.py are what they must pass.
_FEWEST_SAMPLES_PER_CYCLE = 16
_FEWEST_FRAMES = 4
# The smallest step is half of the standard's 1 % vector error. It must be larger at the start or
# after a gap, where no earlier level is known, and larger again to prolong an edge.
_SMALLEST_STEP_PU, _SMALLEST_FIRST_STEP_PU, _SMALLEST_SECOND_STEP_PU = 0.005, 0.05, 0.1
# The threshold is 3 + 55/n times the noise floor, because a mean of n squares scatters.
_THRESHOLD_RATIO, _THRESHOLD_RATIO_PER_VALUE = 3.0, 55.0
# A short fault's pulses can fill most frames nearby, so the lower quartile caps their median.
_MEDIAN_OVER_QUARTILE = 8.0
# Between successive faults the noise floor is capped at twice the level just before, plus the
# cycle difference that modulation can cause.
_NOISE_FLOOR_CAP, _MODULATION_PU = 2.0, 0.02
# These shares of a pulse's energy may return as an echo, one cycle later and up to four.
_FIRST_ECHO_SHARE, _LATE_ECHO_SHARE = 0.03, 0.003
# A pulse begins and ends where its energy passes these shares of the peak.
_ONSET_SHARE, _END_SHARE = 2e-5, 0.2
_LONGEST_CYCLES = 3
# A step at a zero crossing shows late, and one that barely passes the threshold later still.
_MARGIN_CYCLES, _FAINT_MARGIN_CYCLES = 0.11, 0.25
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
    detector = _Detector(found, power, len(frames), decimated.samples_per_cycle)
    pickups = detector.pickups()
    if not pickups.size:
        return _NO_EDGES
    onsets = origin + detector.onsets(pickups)
    overruns = np.maximum(origin + detector.last_steps(pickups) - onsets, 0)
    # The tail of a second step may be weak, so an overrun is doubled, by up to a quarter cycle.
    ends = onsets + overruns + np.minimum(overruns, decimated.samples_per_cycle / 4)
    margin = samples_per_cycle * detector.margins_cycles(pickups)
    firsts = np.floor(decimated.to_original(onsets) - margin)
    lasts = np.ceil(decimated.to_original(ends) + margin)
    return merged(np.stack([firsts, lasts], axis=1).astype(np.int64))


def merged(intervals: Integers) -> Integers:
    """Return (first, last) rows in order, with those that overlap joined."""
    if len(intervals) < 2:
        return intervals
    firsts, lasts = np.sort(intervals, axis=0).T
    apart = firsts[1:] > lasts[:-1]
    return np.column_stack([firsts[np.append(True, apart)], lasts[np.append(apart, True)]])


def _frames(decimated: Decimated) -> tuple[Floats, int]:
    """Return frames of one cycle each, on a fixed grid, and the index of their first sample."""
    channels, count = decimated.samples.shape
    length = round(decimated.samples_per_cycle)
    lead = decimated.first % length
    padded = np.full((channels, -(-(lead + count) // length), length), np.nan)
    padded.reshape(channels, -1)[:, lead : lead + count] = decimated.samples
    return padded, decimated.first - lead


def _power(frames: Floats) -> Floats:
    """Return the mean square against which a step in each frame is measured."""
    own = np.einsum("cfs,cfs->f", frames, frames) / frames.shape[2]
    # The frame of a fault's inception holds fault current, so the one before it counts if lower.
    power: Floats = np.fmin(own, np.concatenate([own[:1], own[:-1]]))
    return power


class _Detector:
    """The squared cycle difference, its mean over the last half cycle, and the threshold."""

    def __init__(
        self, found: CycleDifference, power: Floats, channels: int, samples_per_cycle: float
    ) -> None:
        self._length, self._power = round(samples_per_cycle), power
        self._half, self._pulse = round(samples_per_cycle / 2), pulse_length(samples_per_cycle)
        self._energy, means, leakage_pu = found
        self._recent = np.convolve(self._energy, np.ones(self._half) / self._half)[: 1 - self._half]
        ratio = _THRESHOLD_RATIO + _THRESHOLD_RATIO_PER_VALUE / (channels * self._half)
        leakage = (leakage_pu**2 * power)[:, None]
        self._threshold = (self._thresholds(means, ratio) + leakage).ravel()

    def _thresholds(self, means: Floats, ratio: float) -> Floats:
        half, length, count, power = self._half, self._length, means.size, self._power[:, None]
        padded = np.concatenate([np.full(4 * length, np.nan), self._recent])
        before, cycle_ago = (
            padded[4 * length - lag : -lag].reshape(count, length) for lag in (half, length)
        )
        lowest, quartile, median = quantiles(neighbourhoods(means), 0, 0.25, 0.5)
        usual = np.minimum(median, _MEDIAN_OVER_QUARTILE * quartile)
        # A tone that repeats after two cycles is absent from `before`, but is in each frame's mean.
        cap = _NOISE_FLOOR_CAP * before + (_MODULATION_PU**2 * power + lowest / (2 * ratio))
        noise_floor = np.fmax(before, np.fmin(usual, cap))

        peaks = np.fmax(padded[half - 1 :: length], padded[length - 1 :: length])
        recent_peak = np.fmax.reduce([peaks[lag : lag + count] for lag in range(3)])
        echo = np.fmax(_FIRST_ECHO_SHARE * cycle_ago, _LATE_ECHO_SHARE * recent_peak[:, None])
        # The first frames are compared with later ones, so there an echo comes before its pulse.
        predicted = _FIRST_ECHO_SHARE * np.fmax.reduce(self._recent[2 * length : 5 * length])
        early = echo.reshape(-1)[: 2 * length + half]
        np.fmax(early, predicted, out=early)
        step = np.where(np.isnan(before), _SMALLEST_FIRST_STEP_PU**2, _SMALLEST_STEP_PU**2) * power
        thresholds: Floats = np.fmax(ratio * noise_floor, echo) + step
        return thresholds

    def pickups(self) -> Integers:
        """Return where the threshold is first passed, once for each pulse."""
        above = self._recent > self._threshold
        pickups = np.nonzero(above[1:] & ~above[:-1])[0] + 1
        return pickups[np.diff(pickups, prepend=-self._length) > self._pulse]

    def onsets(self, pickups: Integers) -> Floats:
        """Return where each pulse starts, between two samples."""
        near = self._energy.take(pickups[:, None] + np.arange(-self._half, self._half), mode="clip")
        level = np.maximum(
            _ONSET_SHARE * np.fmax.reduce(near, axis=1), self._threshold[pickups] / 2
        )
        # The cumulative sum of the excess is lowest at the onset, whatever single samples do.
        excess = np.cumsum(np.where(np.isnan(near), 0, near - level[:, None]), axis=1)
        onsets: Floats = pickups + np.argmin(excess, axis=1) + 0.5 - self._half
        return onsets

    def last_steps(self, pickups: Integers) -> Floats:
        """Return the time of each pulse's last step, which is one pulse length before its end."""
        half = self._half
        after = self._recent.take(
            pickups[:, None] + np.arange(2 * half * _LONGEST_CYCLES), mode="clip"
        )
        least = _SMALLEST_SECOND_STEP_PU**2 * self._power[pickups // self._length]
        least = np.fmax(least, self._threshold[pickups])[:, None]
        high = after > np.maximum(_END_SHARE * np.fmax.accumulate(after, axis=1), least)
        # Pulses within 1.5 cycles cannot be told apart, so a dip between them is bridged.
        close = slice(3 * half, None, -1)
        high[:, close] = np.logical_or.accumulate(high[:, close], axis=1)
        lasting = np.logical_and.accumulate(high, axis=1).sum(axis=1)
        steps: Floats = pickups + lasting - (1 - _END_SHARE) * half - self._pulse
        return steps

    def margins_cycles(self, pickups: Integers) -> Floats:
        """Return how far each step may lie from where it was placed."""
        peaks = np.fmax(self._recent.take(pickups + self._half, mode="clip"), self._recent[pickups])
        margins: Floats = _MARGIN_CYCLES + _FAINT_MARGIN_CYCLES * (self._threshold[pickups] / peaks)
        return margins

"""Find the edges of a waveform: the instants of abrupt change, such as inception and clearing.

An edge is where the cycle difference jumps above its level just before and its usual level nearby.
Noise, modulation, a swing or an interfering tone raise those levels too, and so make no edge.
`measure/timeline.py` times a sag to the sample, but needs an RMS excursion with steady stages.
This search is coarser, and also finds phase jumps, steps of 0.5 % and the edges of currents.
"""

from collections.abc import Sequence
from itertools import pairwise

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
from pmutool.dsp.windows import merged

EDGE_REACH_CYCLES = 13.0
"""Whether a sample is at an edge depends on no sample further away than this."""
COARSE_SAMPLES_PER_CYCLE = 16
"""The search runs on samples that are decimated to this rate, or to less than twice it."""

# The limits are empirical. The seeded trials of tests/dsp/test_edges.py are what they must pass.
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
# After a large step, late echoes and modulation count in full only at a slip of 1 % or more, and
# shrink with its square. The far end's breaker can then be seen, which makes a step of about 1 %.
_LARGE_STEP_PU, _FULL_SLIP_PU, _LEAST_ALLOWANCE = 0.05, 0.01, 0.02
# Modulation never rises this far above its own lower quartile, so what does is a step.
_STEP_OVER_QUARTILE = 50.0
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
    return edges_of([Decimated.of(phases, first, samples_per_cycle, COARSE_SAMPLES_PER_CYCLE)])[0]


def edges_of(groups: Sequence[Decimated]) -> list[Integers]:
    """Return `find_edges` of several groups of one shape, in the time that one short one takes."""
    grid, cycle = groups[0], groups[0].samples_per_cycle
    frames, origin = _frames(groups)
    if frames.shape[2] < _FEWEST_FRAMES:
        return [_NO_EDGES] * len(groups)
    power = _power(frames)
    found = cycle_difference(frames, cycle, _SMALLEST_STEP_PU**2 * np.fmin.reduce(power, axis=1))
    if found is None:
        return [_NO_EDGES] * len(groups)
    detector = _Detector(found, power, len(frames), cycle)
    onsets = origin + detector.onsets()
    overruns = np.maximum(origin + detector.last_steps() - onsets, 0)
    # The tail of a second step may be weak, so an overrun is doubled, by up to a quarter cycle.
    ends = onsets + overruns + np.minimum(overruns, cycle / 4)
    margin = cycle * grid.step * detector.margins_cycles()
    bounds = [np.floor(grid.to_original(onsets) - margin), np.ceil(grid.to_original(ends) + margin)]
    edges = np.array(bounds, dtype=np.int64).T
    cuts = detector.group.searchsorted(np.arange(len(groups) + 1)).tolist()
    overlaps = (edges[1:, 0] <= edges[:-1, 1]) & (detector.group[1:] == detector.group[:-1])
    apart = [edges[start:stop] for start, stop in pairwise(cuts)]
    return [merged(each, gap=-1) for each in apart] if overlaps.any() else apart


def _frames(groups: Sequence[Decimated]) -> tuple[Floats, int]:
    """Return (channels, groups, frames, a cycle) on a fixed grid, and the first sample's index."""
    (channels, count), first = groups[0].samples.shape, groups[0].first
    length = round(groups[0].samples_per_cycle)
    lead = first % length
    padded = np.empty((channels, len(groups), -(-(lead + count) // length) * length))
    padded[..., :lead] = padded[..., lead + count :] = np.nan
    for number, group in enumerate(groups):
        padded[:, number, lead : lead + count] = group.samples
    return padded.reshape(channels, len(groups), padded.shape[2] // length, length), first - lead


def _power(frames: Floats) -> Floats:
    """Return the mean square against which a step in each frame is measured."""
    power: Floats = np.einsum("cgfs,cgfs->gf", frames, frames) / frames.shape[3]
    # The frame of a fault's inception holds fault current, so the one before it counts if lower.
    power[:, 1:] = np.fmin(power[:, 1:], power[:, :-1])
    return power


class _Detector:
    """Picks up where the squared cycle difference, over the last half cycle, passes a threshold.

    The methods return a value for each pickup, and `group` tells whose it is.
    """

    def __init__(
        self, found: CycleDifference, power: Floats, channels: int, samples_per_cycle: float
    ) -> None:
        self._length, half = round(samples_per_cycle), round(samples_per_cycle / 2)
        self._half, self._pulse = half, pulse_length(samples_per_cycle)
        self._energy = found.least
        # Each row starts with NaN for longer than the mean reaches, so the rows do not mix.
        recent = np.correlate(self._energy.ravel(), np.full(half, 1 / half), "full")[: 1 - half]
        self._recent = recent.reshape(self._energy.shape)
        ratio = _THRESHOLD_RATIO + _THRESHOLD_RATIO_PER_VALUE / (channels * half)
        thresholds = self._thresholds(found, power[..., None], ratio).ravel()

        above = recent > thresholds
        pickups = (above[1:] > above[:-1]).nonzero()[0] + 1
        is_new = np.ones(pickups.size, dtype=np.bool_)
        is_new[1:] = pickups[1:] - pickups[:-1] > self._pulse
        pickups = pickups[is_new]
        self.group, self._at = np.divmod(pickups, self._energy.shape[1])
        self._threshold, self._power = thresholds[pickups], power.ravel()[pickups // self._length]

    def _thresholds(self, found: CycleDifference, power: Floats, ratio: float) -> Floats:
        half, length, (groups, count) = self._half, self._length, found.means.shape
        slip_pu, leakage = found.slip_pu[..., None], found.leakage_pu[..., None] ** 2 * power
        padded = np.concatenate([np.full((groups, 4 * length), np.nan), self._recent], axis=1)
        before, cycle_ago = (
            padded[:, 4 * length - lag : -lag].reshape(groups, count, -1) for lag in (half, length)
        )
        peaks = np.fmax(padded[:, half - 1 :: length], padded[:, length - 1 :: length])
        recent_peak = np.fmax(np.fmax(peaks[:, :count], peaks[:, 1:-3]), peaks[:, 2:-2])[..., None]
        lowest, quartile, median = quantiles(neighbourhoods(found.means), 0, 0.25, 0.5)
        after_step = recent_peak > _LARGE_STEP_PU**2 * power + _STEP_OVER_QUARTILE * quartile
        allowance = np.minimum(np.maximum((slip_pu / _FULL_SLIP_PU) ** 2, _LEAST_ALLOWANCE), 1)
        allowance = np.where(after_step, allowance, 1)
        modulation = allowance * _MODULATION_PU**2 * power
        usual = np.minimum(median, _MEDIAN_OVER_QUARTILE * quartile)
        # A tone that repeats after two cycles is absent from `before`, but is in each frame's mean.
        cap = _NOISE_FLOOR_CAP * before + (modulation + lowest / (2 * ratio))
        noise_floor = np.fmax(before, np.fmin(usual, cap))

        echo = np.fmax(_FIRST_ECHO_SHARE * cycle_ago, allowance * _LATE_ECHO_SHARE * recent_peak)
        # The first frames are compared with later ones, so there an echo comes before its pulse.
        later = np.fmax.reduce(self._recent[:, 2 * length : 5 * length], axis=1, keepdims=True)
        early = echo.reshape(groups, -1)[:, : 2 * length + half]
        np.fmax(early, _FIRST_ECHO_SHARE * later, out=early)
        first, other = (
            pu**2 * power + leakage for pu in (_SMALLEST_FIRST_STEP_PU, _SMALLEST_STEP_PU)
        )
        thresholds: Floats = np.fmax(ratio * noise_floor, echo)
        thresholds += np.where(np.isnan(before), first, other)
        return thresholds

    def _around(self, values: Floats, offsets: Integers) -> Floats:
        """Return a row for each pickup, with its group's values at these offsets from it."""
        at = np.minimum(np.maximum(self._at[:, None] + offsets, 0), values.shape[1] - 1)
        rows: Floats = values[self.group[:, None], at]
        return rows

    def onsets(self) -> Floats:
        """Return where each pulse starts, between two samples."""
        near = self._around(self._energy, np.arange(-self._half, self._half))
        level = np.maximum(_ONSET_SHARE * np.fmax.reduce(near, axis=1), self._threshold / 2)
        # The cumulative sum of the excess is lowest at the onset, whatever single samples do.
        excess = np.where(np.isnan(near), 0, near - level[:, None]).cumsum(axis=1)
        onsets: Floats = self._at + excess.argmin(axis=1) + 0.5 - self._half
        return onsets

    def last_steps(self) -> Floats:
        """Return the time of each pulse's last step, which is one pulse length before its end."""
        half = self._half
        after = self._around(self._recent, np.arange(2 * half * _LONGEST_CYCLES))
        least = np.fmax(_SMALLEST_SECOND_STEP_PU**2 * self._power, self._threshold)[:, None]
        high = after > np.maximum(_END_SHARE * np.fmax.accumulate(after, axis=1), least)
        # Pulses within 1.5 cycles cannot be told apart, so a dip between them is bridged.
        close = slice(3 * half, None, -1)
        high[:, close] = np.logical_or.accumulate(high[:, close], axis=1)
        lasting = np.logical_and.accumulate(high, axis=1).sum(axis=1)
        steps: Floats = self._at + lasting - (1 - _END_SHARE) * half - self._pulse
        return steps

    def margins_cycles(self) -> Floats:
        """Return how far each step may lie from where it was placed."""
        peaks = np.fmax.reduce(self._around(self._recent, np.array([0, self._half])), axis=1)
        margins: Floats = _MARGIN_CYCLES + _FAINT_MARGIN_CYCLES * (self._threshold / peaks)
        return margins

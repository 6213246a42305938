"""Runs of equal samples, and whether they are stuck, clipped or true.

A flat is true if quantisation explains it, if it repeats in each cycle, or if it lies at the
channel's rest level, as on a dead line or between the pulses of inrush.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.dsp.windows import runs

# A shorter hold than 1/16 cycle moves a cycle's RMS by about 1 %, and is not looked for.
_SHORTEST_CYCLES = 1 / 16
_CONTEXT_POINTS = 64
# A smaller wave than this, in converter steps, is too coarse to judge.
_FEWEST_STEPS = 20
# Harmonics can cancel a crest's curvature. What is left falls as θ⁴, which stays within a step for
# θ⁴ < step / amplitude. The margin lets 8-bit mains be cut off 9 % below its crest.
_FLAT_TOP_MARGIN = 5.0
# By judgement, the rest level lies within this share of the amplitude from zero, or from the middle
# of the wave. A current has more DC offset than a voltage.
_VOLTAGE_REST, _CURRENT_REST = 0.03, 0.1
# By judgement, a cycle beside a stuck run moves by this share of its amplitude in the same time.
_LEAST_MOVEMENT = 0.1
# A clipped crest falls away alike on both sides. A hold from the crest on ends 4 to 9 times lower.
_SHOULDER_RATIO = 3.0
# Clipping takes less than half of a cycle, or somewhat more with a DC offset.
_LONGEST_CLIP_CYCLES = 0.75
# Noise repeats a value by chance, but not this often and for this many cycles.
_SURE_SAMPLES, _SURE_CYCLES = 5, 0.2
# A briefer hold must also put a corner into the wave, this many times its usual curvature.
_CORNER_RATIO = 3.0
# Noise hardly ever reaches this many standard deviations. A second difference has √6 times as much.
_NOISE_SIGMAS = 5.0


def find_flats(
    samples: Floats, samples_per_cycle: float, steps: Floats
) -> tuple[Integers, Integers]:
    """Return the row and the (first, last) of each flat that the rows' `steps` do not explain."""
    shortest = max(math.ceil(samples_per_cycle * _SHORTEST_CYCLES), 3)
    tested = samples[:, :: max(shortest // 3, 1)]
    same = tested[:, 1:] == tested[:, :-1]
    if not (likely := same[:, 1:] & same[:, :-1]).any():
        return np.empty(0, dtype=np.int64), np.empty((0, 2), dtype=np.int64)
    suspects = np.flatnonzero(likely.any(axis=1))
    own, width = samples[suspects], samples.shape[1]
    # No wave in a row is larger than the row's range, unless a long flat fills the row.
    amplitudes = (np.fmax.reduce(own, axis=1) - np.fmin.reduce(own, axis=1)) / 2
    same = np.zeros(own.shape, dtype=np.bool_)
    np.equal(own[:, 1:], own[:, :-1], out=same[:, :-1])
    flats = runs(same.ravel()[1:] & same.ravel()[:-1])
    flats = flats[flats[:, 1] - flats[:, 0] >= shortest - 3] + np.array([0, 2])
    rows, cycles = flats[:, 0] // width, (flats[:, 1] - flats[:, 0]) / samples_per_cycle
    kept = (cycles >= 1) | _is_too_flat(cycles, amplitudes[rows], steps[suspects[rows]])
    return suspects[rows[kept]], flats[kept] - width * rows[kept, None]


def _is_too_flat(cycles: Floats, amplitudes: Floats, steps: Floats) -> Booleans:
    is_wide = np.square(np.square(np.pi * cycles)) * amplitudes > _FLAT_TOP_MARGIN * steps
    return np.asarray(is_wide & (amplitudes > _FEWEST_STEPS * steps))


def context_distances(samples_per_cycle: float) -> Integers:
    """Return how far from a flat's ends the points of `Flats.before` and `Flats.after` lie."""
    stride = math.ceil(samples_per_cycle / _CONTEXT_POINTS)
    return np.arange(stride, round(samples_per_cycle) + 1, stride)


@dataclass(frozen=True)
class Flats:
    """Some flats, with the cycles beside them. Each array has an element or a row for each flat."""

    value: Floats
    cycles: Floats
    """From the first equal sample to the last."""
    before: Floats
    """The cycle before the flat, nearest sample first, with NaN where the samples end."""
    after: Floats
    is_voltage: Booleans
    least_step: Floats
    noise: Floats
    is_noisy: Booleans

    def judge(self) -> tuple[Booleans, Booleans]:
        """Return which flats are stuck, and which are clipped."""
        stuck, clipped = self._should_move() & self._has_corner(), self._is_cut_crest()
        # Most flats are true, and are spared the costlier tests.
        if (left := stuck | clipped).any():
            rest = Flats(*(getattr(self, each.name)[left] for each in fields(self)))
            is_bad = _is_too_flat(rest.cycles, rest.amplitude, rest._step) & rest._is_in_waveform()
            stuck[left] &= is_bad & ~rest._is_at_rest()
            clipped[left] &= is_bad
        return stuck & ~clipped, clipped

    @cached_property
    def _sides(self) -> Floats:
        return np.stack([self.before, self.after])

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        """The lowest and highest value in the cycle before, and in the cycle after."""
        return np.fmin.reduce(self._sides, axis=2), np.fmax.reduce(self._sides, axis=2)

    @cached_property
    def _middles(self) -> Floats:
        """The middle of the wave on each side; NaN unless a whole cycle is there."""
        return np.asarray((self._sides.min(axis=2) + self._sides.max(axis=2)) / 2)

    @cached_property
    def amplitude(self) -> Floats:
        low, high = self._range
        return np.asarray(np.fmax.reduce(high - low) / 2)

    @cached_property
    def _step(self) -> Floats:
        """The converter's step, by Euclid's algorithm: a file's own step may be much finer."""
        spacings = np.nan_to_num(np.diff(np.sort(np.hstack([self.before, self.after]))))
        floor = 1e-5 * self.amplitude[:, None]
        step, rest = np.full_like(floor, np.inf), np.where(spacings > floor, spacings, np.inf)
        while ((least := rest.min(axis=1, keepdims=True)) < step).any():
            step = np.minimum(step, least)
            rest = np.abs(spacings - np.rint(spacings / step) * np.nan_to_num(step))
            rest = np.where(rest > np.maximum(step / 10, floor), rest, np.inf)
        return np.maximum(step[:, 0], self.least_step)

    @cached_property
    def _bends(self) -> Floats:
        """The size of the second differences on each side, from the flat's end outwards."""
        ends = np.broadcast_to(self.value[:, None], (2, self.value.size, 2))
        return np.abs(np.diff(np.concatenate([ends, self._sides], axis=2), 2))

    def _has_corner(self) -> Booleans:
        points = self.before.shape[1]
        usual = np.fmax.reduce(np.sort(self._bends)[..., points // 2])
        least = _CORNER_RATIO * usual + _NOISE_SIGMAS * math.sqrt(6) * self.noise
        is_sure = self.cycles >= max((_SURE_SAMPLES - 1.5) / points, _SURE_CYCLES)
        return np.asarray(is_sure | (np.fmax.reduce(self._bends[..., 0]) > least))

    def _is_in_waveform(self) -> Booleans:
        """Rule out square waves, and staircases that are renewed a few times a cycle."""
        changes = (np.abs(np.diff(self._sides)) > 0).sum(axis=2).max(axis=0)
        levels = 1 + (np.diff(np.sort(self._sides)) > 0).sum(axis=2).max(axis=0)
        return np.asarray((changes * self.cycles > 1.25) & (changes > 4) & (levels > 3))

    def _is_cut_crest(self) -> Booleans:
        low, high = self._range
        is_top = self.value >= np.fmax.reduce(high)
        is_extreme = is_top | (self.value <= np.fmin.reduce(low))
        # A half-wave current rests at its extreme, but on the side towards zero.
        is_outward = np.where(is_top, self.value, -self.value) > self.amplitude / 2
        is_extreme &= self.is_voltage | is_outward
        shoulder = max(round(self.before.shape[1] * _SHORTEST_CYCLES), 2) - 1
        falls = np.abs(self._sides[..., shoulder] - self.value)
        is_even = falls.max(axis=0) <= _SHOULDER_RATIO * falls.min(axis=0)
        repeats = ((self._sides == self.value[:, None]).sum(axis=2) > 2).any(axis=0)
        is_cut = (is_even & (self.cycles < 0.5)) | repeats | self._exceeds_wave()
        return np.asarray(is_extreme & is_cut & (self.cycles < _LONGEST_CLIP_CYCLES))

    def _exceeds_wave(self) -> Booleans:
        """Tell where the value lies well outside the cycle before, so it is no sample of it."""
        (low, _), (high, _) = self._range
        return np.asarray(np.abs(self.value - self._middles[0]) > 0.6 * (high - low))

    def _should_move(self) -> Booleans:
        """Tell where the wave moves during the flat, one cycle earlier and one cycle later."""
        points = self.before.shape[1]
        same_time = np.arange(points) >= np.rint(points * (1 - self.cycles[:, None])) - 1
        parts = np.where(same_time, self._sides, np.nan)
        moves = np.fmax.reduce(parts, axis=2) - np.fmin.reduce(parts, axis=2)
        is_wave = self.amplitude > _NOISE_SIGMAS * self.noise
        # A voltage never dwells away from rest, so one side is proof. The other may be stuck too.
        least = np.where(self.is_voltage, np.fmax.reduce(moves), np.fmin.reduce(moves))
        return np.asarray(least > _LEAST_MOVEMENT * self.amplitude) & is_wave

    def _is_at_rest(self) -> Booleans:
        """Tell where the flat may be a dead line or a current that has stopped."""
        size = np.abs(self.value)
        from_rest = np.fmin(size, np.fmin.reduce(np.abs(self.value - self._middles)))
        share = np.where(self.is_voltage, _VOLTAGE_REST, _CURRENT_REST)
        is_near = from_rest <= share * self.amplitude + 2 * self._step
        # A held sample continues the wave, with no more curvature than the wave has.
        bends = self._bends[0]
        jumps = bends[:, 1] > 2 * (np.fmax.reduce(bends[:, 2:], axis=1, initial=0) + self._step)
        is_long = self.cycles >= 1
        # A voltage may stick as it crosses zero. A dead input would still show its noise.
        is_near &= ~self.is_voltage | jumps | (size <= 2 * self._step) | (is_long & ~self.is_noisy)
        return np.asarray(is_near | (is_long & jumps & ~self._exceeds_wave()))

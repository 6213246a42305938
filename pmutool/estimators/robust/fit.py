"""Fit windows of a group's samples, each with taps that are tuned to its own frequency."""

from functools import lru_cache

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.phasors import FREQUENCY_RANGE_PU
from pmutool.dsp.windows import gather, hann
from pmutool.estimators.robust.design import (
    CUBIC_CYCLES,
    MODELS,
    SHORTEST_CYCLES,
    TERMS,
    Needs,
    design,
)

# The limits are empirical. They must pass the standard's tests and benchmarks/robust.py.
_ROUGH_SAMPLES_PER_CYCLE = 16
# A window is detuned, and is fitted again, if it shows a frequency 0.7 tuning steps away.
_TUNING_STEP_PU, _DETUNED_STEPS, _RETUNINGS = 0.005, 0.7, 3
# The survey's noise makes up for the probes that a window of few samples lacks.
_FEWEST_PROBES = 4
# A residual of this many times the usual variance is a transient, and makes a poor fit.
_POOR_FIT_RATIO = 5.0
# A short window's model absorbs most of a transient, so the probes' excess is multiplied by this.
_ABSORBED_RATIO = 8.0
# No fit is better than the rounding of a 32-bit float.
_ROUNDING_PU = 1e-7
# This many values, gathered at a time, stay in the processor's cache.
_CHUNK_VALUES = 1 << 16


def _equal_sets(keys: Integers) -> list[Integers]:
    """Return the indices of each set of equal keys."""
    return [np.nonzero(keys == key)[0] for key in set(keys.tolist())]


def _filtered(samples: Floats, starts: Integers, taps: Floats) -> Floats:
    """Return the product of each row's window at each start with the columns of `taps`."""
    outputs = np.empty((len(samples), starts.size, taps.shape[1]))
    chunk = max(_CHUNK_VALUES // (len(samples) * len(taps)), 4)
    for at in range(0, starts.size, chunk):
        part = slice(at, at + chunk)
        np.matmul(gather(samples, starts[part], len(taps)), taps, out=outputs[:, part])
    return outputs


@lru_cache(maxsize=64)
def _dfts(length: int, samples_per_cycle: float) -> tuple[Floats, float]:
    """Return the taps of overlapping DFTs along a window, and the cycles from one to the next."""
    count = max(round(length / samples_per_cycle) - 1, 2)
    hop = length // (count + 1)
    shape = hann(length - (count - 1) * hop)
    taps = np.zeros((length, count), dtype=np.complex128)
    for k in range(count):
        taps[k * hop : k * hop + shape.size, k] = shape / shape.sum()
    taps *= np.exp(-2j * np.pi / samples_per_cycle * np.arange(length))[:, None]
    # The taps sum to zero, so that they reject a DC offset.
    taps -= np.abs(taps) * taps.sum(axis=0)
    return np.sqrt(2) * taps.view(np.float64), hop / samples_per_cycle


def _rough_pu(group: Group, decimated: Decimated, starts: Integers, lengths: Integers) -> Floats:
    """Return each window's rough frequency from its phase advance, or 1 where the group is dead."""
    samples, cycle = decimated.samples[: len(group.conductors)], decimated.samples_per_cycle
    few = Decimated.of(samples, decimated.first, cycle, _ROUGH_SAMPLES_PER_CYCLE)
    rough_pu = np.ones(starts.size)
    for which in _equal_sets(lengths):
        length = int(lengths[which[0]])
        if length < SHORTEST_CYCLES * cycle:
            continue
        # This many decimated samples lie within the window, wherever it starts.
        taps, hop_cycles = _dfts((length + 1) // few.step - 1, few.samples_per_cycle)
        inside = -(-starts[which] // few.step) - few.first
        phasors = _filtered(few.samples, inside, taps).view(np.complex128)
        advance = phase_advances(phasors).sum(axis=1)
        alive = np.abs(advance) > group.signal_floor**2 * (phasors.shape[2] - 1) / 2
        rough_pu[which] += np.where(alive, np.angle(advance) / (2 * np.pi * hop_cycles), 0)
    return rough_pu


def _nearest_steps(frequency_pu: Floats) -> Integers:
    within = np.minimum(np.maximum(frequency_pu, FREQUENCY_RANGE_PU[0]), FREQUENCY_RANGE_PU[1])
    steps: Integers = np.rint((within - 1) / _TUNING_STEP_PU).astype(np.int64)
    return steps


class Fits:
    """The fit of every member of a group in every window. Windows run along the last axis."""

    def __init__(
        self, group: Group, decimated: Decimated, starts: Integers, lengths: Integers, needs: Needs
    ) -> None:
        self._group, self._decimated, self._needs = group, decimated, needs
        self._starts, self._lengths = starts, lengths
        members, count = len(group.members), starts.size
        self.conductors = len(group.conductors)
        self.cycles = lengths / decimated.samples_per_cycle
        self.polynomials: Complexes = np.empty((TERMS, MODELS, members, count), np.complex128)
        self.covariance: Floats = np.empty((TERMS, TERMS, MODELS, count))
        """Of the terms' real or imaginary parts, in white noise of variance 1."""
        self.noise: Floats = np.empty((self.conductors, count))
        """The variance of white noise that is as strong near the fundamental as the residual."""
        self.probes: Integers = np.empty(count, dtype=np.int64)
        """The degrees of freedom of `noise`."""
        self._usual_noise = np.array([[c.noise**2 / decimated.step] for c in group.conductors])
        self._steps = _nearest_steps(_rough_pu(group, decimated, starts, lengths))
        self._fit(np.arange(count))
        self._retune()

        resolution = max(each.resolution for each in group.conductors)
        least = max(resolution**2 / (12 * decimated.step), (_ROUNDING_PU * group.level) ** 2)
        excess = np.maximum(self.noise - _POOR_FIT_RATIO * np.maximum(self._usual_noise, least), 0)
        absorbed = _ABSORBED_RATIO * excess * (self.cycles < CUBIC_CYCLES)
        self.noise = np.maximum(self.noise, least) + absorbed
        self.poor_fit: Booleans = excess.sum(axis=0) > 0

    @property
    def tuned_pu(self) -> Floats:
        """The ω of each window's model."""
        return 1 + _TUNING_STEP_PU * self._steps

    @property
    def spans(self) -> Integers:
        """The first and the last sample of each window, as they were before decimation."""
        step = self._decimated.step
        return np.array([self._starts * step, (self._starts + self._lengths) * step - 1])

    def window_time(self, window: Integers, positions: Floats) -> Floats:
        """Return positions on the scale of their windows, which run from −1 to 1."""
        return (2 * (positions - self._starts[window]) + 1) / self._lengths[window] - 1

    def _retune(self) -> None:
        for _ in range(_RETUNINGS):
            level, slope = self.polynomials[:2, 0, : self.conductors]
            power = (level.real**2 + level.imag**2).sum(axis=0)
            radians = (slope * level.conj()).imag.sum(axis=0) / power
            off_pu = radians / (np.pi * self.cycles)
            detuned = np.abs(off_pu) > _DETUNED_STEPS * _TUNING_STEP_PU
            # A dead group, or a slope within two standard deviations of zero, is not retuned.
            detuned &= power > self._group.signal_floor**2
            detuned &= power * radians**2 > 4 * self.noise.max(axis=0) * self.covariance[1, 1, 0]
            if not detuned.any():
                return
            self._steps[detuned] = _nearest_steps((self.tuned_pu + off_pu)[detuned])
            self._fit(np.flatnonzero(detuned))

    def _fit(self, chosen: Integers) -> None:
        decimated = self._decimated
        for same in _equal_sets((self._steps[chosen] << 32) + self._lengths[chosen]):
            which = chosen[same]
            fit = design(
                int(self._lengths[which[0]]),
                decimated.samples_per_cycle,
                1 + _TUNING_STEP_PU * int(self._steps[which[0]]),
                self._needs,
            )
            outputs = _filtered(decimated.samples, self._starts[which] - decimated.first, fit.taps)
            # A slice is several times quicker to write to, and most blocks need only one.
            into = slice(None) if which.size == self.cycles.size else which
            pairs = outputs[..., : 2 * TERMS] @ (fit.to_polynomials / decimated.gain)
            terms = pairs.view(np.complex128).reshape(len(pairs), -1, MODELS, TERMS)
            self.polynomials[..., into] = terms.transpose(3, 2, 0, 1)
            self.covariance[..., into] = fit.covariance.T[..., None]
            probes = outputs[: self.conductors, :, 2 * TERMS :]
            lacking = max(_FEWEST_PROBES - fit.probes, 0)
            energy = np.einsum("cwk,cwk->cw", probes, probes) + lacking * self._usual_noise
            self.noise[:, into] = energy / (fit.probes + lacking)
            self.probes[into] = fit.probes + lacking

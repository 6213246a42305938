"""Fit windows of a group's samples, each with taps that are tuned to its own frequency."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.phasors import FREQUENCY_RANGE_PU
from pmutool.dsp.thinning import Thinned
from pmutool.dsp.windows import gather, hann
from pmutool.estimators.robust.design import CUBIC_CYCLES, MODELS, SHORTEST_CYCLES, TERMS, design

_TUNING_STEP_PU = 0.005
_RETUNINGS = 3
# A fault current may be fully offset. A voltage has only its transformer's transient.
_OFFSET_PU = {"current": 2.0, "voltage": 0.002}
# The survey's noise makes up for the probes that a window of few samples lacks.
_FEWEST_PROBES = 4
# A misfit of this many times the usual variance is no noise, but a transient.
_ROUGH = 5.0
# A short window's model swallows most of a transient, so the probes see only a part.
_HIDDEN_MISFIT = 8.0
# No fit is better than this share of the group's level, even of computed samples.
_ROUNDING_PU = 1e-7
# So many values are gathered at a time, which stay in the processor's cache.
_CHUNK_VALUES = 1 << 16


@lru_cache(maxsize=64)
def _rough_taps(length: int, samples_per_cycle: float) -> tuple[Floats, float]:
    """Return the taps of overlapping DFTs along a window, and the cycles from one to the next."""
    count = max(round(length / samples_per_cycle) - 1, 2)
    hop = length // (count + 1)
    shape = hann(length - (count - 1) * hop)
    taps = np.zeros((length, count), dtype=np.complex128)
    for k in range(count):
        taps[k * hop : k * hop + shape.size, k] = np.sqrt(2) * shape / shape.sum()
    taps *= np.exp(-2j * np.pi / samples_per_cycle * np.arange(length))[:, None]
    # An offset must not pass for a tone.
    taps -= np.abs(taps) * taps.sum(axis=0) / np.sqrt(2)
    return taps.view(np.float64), hop / samples_per_cycle


def _alike(keys: Integers) -> Iterator[Integers]:
    """Yield the indices of each set of equal keys."""
    for key in set(keys.tolist()):
        yield np.flatnonzero(keys == key)


class Fits:
    """The fit of every member in every window. Arrays run over (members, windows, ...)."""

    def __init__(self, group: Group, thinned: Thinned, starts: Integers, lengths: Integers) -> None:
        self._group, self._thinned, self._starts, self._lengths = group, thinned, starts, lengths
        members, count = len(group.members), starts.size
        self.conductors = len(group.conductors)
        self.cycles = lengths / thinned.samples_per_cycle
        self.polynomials: Complexes = np.empty((members, count, MODELS, TERMS), np.complex128)
        self.covariance: Floats = np.empty((count, MODELS, TERMS, TERMS))
        self.noise: Floats = np.empty((members, count))
        """The variance of white noise that is as strong near the fundamental as the misfit."""
        self.probes: Integers = np.empty(count, dtype=np.int64)
        """The degrees of freedom of `noise`."""
        self._usual_noise = np.array([[each.noise**2 / thinned.step] for each in group.members])

        self._steps = self._nearest_steps(self._rough_pu())
        self._fit(np.arange(count))
        for _ in range(_RETUNINGS):
            found_pu = self._found_pu()
            astray = np.flatnonzero(np.abs(found_pu - self.tuned_pu) > 0.7 * _TUNING_STEP_PU)
            if not astray.size:
                break
            self._steps[astray] = self._nearest_steps(found_pu[astray])
            self._fit(astray)
        self.polynomials /= thinned.gain
        least = max(each.resolution for each in group.conductors) ** 2 / (12 * thinned.step)
        self.noise = np.maximum(self.noise, max(least, (_ROUNDING_PU * group.level) ** 2))
        excess = np.maximum(self.noise - _ROUGH * np.maximum(self._usual_noise, least), 0)
        self.rough: Booleans = excess[: self.conductors].any(axis=0)
        self.noise += _HIDDEN_MISFIT * excess * (self.cycles < CUBIC_CYCLES)

    @property
    def tuned_pu(self) -> Floats:
        """The ω of each window's model."""
        return 1 + _TUNING_STEP_PU * self._steps

    @property
    def spans(self) -> Integers:
        """The first and the last sample of each window, as they were before thinning."""
        step = self._thinned.step
        return np.array([self._starts * step, (self._starts + self._lengths) * step - 1])

    def window_time(self, window: Integers, positions: Floats) -> Floats:
        """Return positions on the scale of their windows, which run from −1 to 1."""
        return (2 * (positions - self._starts[window]) + 1) / self._lengths[window] - 1

    @staticmethod
    def _nearest_steps(frequency_pu: Floats) -> Integers:
        within = np.minimum(np.maximum(frequency_pu, FREQUENCY_RANGE_PU[0]), FREQUENCY_RANGE_PU[1])
        return np.rint((within - 1) / _TUNING_STEP_PU).astype(np.int64)

    def _filtered(self, rows: int, which: Integers, taps: Floats) -> Floats:
        samples, length = self._thinned.samples[:rows], len(taps)
        starts = self._starts[which] - self._thinned.first
        outputs = np.empty((rows, which.size, taps.shape[1]))
        chunk = max(_CHUNK_VALUES // (rows * length), 4)
        for at in range(0, which.size, chunk):
            part = slice(at, at + chunk)
            np.matmul(gather(samples, starts[part], length), taps, out=outputs[:, part])
        return outputs

    def _rough_pu(self) -> Floats:
        """Return a first frequency for each window: the nominal one where there is no tone."""
        rough_pu = np.ones(self.cycles.size)
        for which in _alike(self._lengths):
            if self.cycles[which[0]] < SHORTEST_CYCLES:
                continue
            length = int(self._lengths[which[0]])
            taps, hop_cycles = _rough_taps(length, self._thinned.samples_per_cycle)
            phasors = self._filtered(self.conductors, which, taps).view(np.complex128)
            advance = np.einsum("cwk,cwk->w", phasors[..., 1:], phasors[..., :-1].conj())
            alive = np.abs(advance) > self._group.signal_floor**2 * (phasors.shape[2] - 1) / 2
            rough_pu[which] += np.where(alive, np.angle(advance) / (2 * np.pi * hop_cycles), 0)
        return rough_pu

    def _found_pu(self) -> Floats:
        """Return the frequency that each fit shows, or its tuning where that is only noise."""
        level, slope = (self.polynomials[: self.conductors, :, 0, k] for k in (0, 1))
        power = (level.real**2 + level.imag**2).sum(axis=0)
        turning = (slope * level.conj()).imag.sum(axis=0)
        scatter = self.noise[: self.conductors].max(axis=0) * self.covariance[:, 0, 1, 1]
        clear = (power > self._group.signal_floor**2) & (turning**2 > 4 * scatter * power)
        radians = np.divide(turning, power, out=np.zeros(power.size), where=clear)
        found_pu: Floats = self.tuned_pu + radians / (np.pi * self.cycles)
        return found_pu

    def _fit(self, chosen: Integers) -> None:
        lengths, members = self._lengths, len(self.noise)
        for alike in _alike((self._steps[chosen] << 32) + lengths[chosen]):
            which = chosen[alike]
            fit = design(
                int(lengths[which[0]]),
                self._thinned.samples_per_cycle,
                1 + _TUNING_STEP_PU * int(self._steps[which[0]]),
                _OFFSET_PU[self._group.quantity],
            )
            outputs = self._filtered(members, which, fit.taps)
            pairs, probes = (
                outputs[..., : 2 * TERMS] @ fit.to_polynomials,
                outputs[..., 2 * TERMS :],
            )
            self.polynomials[:, which] = pairs.view(np.complex128).reshape(
                members, -1, MODELS, TERMS
            )
            self.covariance[which] = fit.covariance
            lacking = max(_FEWEST_PROBES - fit.probes, 0)
            energy = np.einsum("mwk,mwk->mw", probes, probes) + lacking * self._usual_noise
            self.noise[:, which] = energy / (fit.probes + lacking)
            self.probes[which] = fit.probes + lacking

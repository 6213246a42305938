"""Fit windows of a group's samples, each with taps that are tuned to its own frequency."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.phasors import FREQUENCY_RANGE_PU
from pmutool.dsp.windows import gather, hann
from pmutool.estimators.robust.batch import Batch
from pmutool.estimators.robust.design import (
    CUBIC_CYCLES,
    MODELS,
    SHORTEST_CYCLES,
    TERMS,
    Needs,
    design,
)

# The limits are empirical. They must pass the standard's tests and benchmarks/robust.py.
# A window is detuned, and is fitted again, if it shows a frequency 0.7 tuning steps away.
_TUNING_STEP_PU, _DETUNED_STEPS, _RETUNINGS = 0.005, 0.7, 3
# The survey's noise makes up for the probes that a window of few samples lacks.
_FEWEST_PROBES = 4
# A residual of this many times the usual variance is a transient, and makes a poor fit.
_POOR_FIT_RATIO = 5.0
# A short window's model absorbs most of a transient, so the probes' excess is multiplied by this.
_ABSORBED_RATIO = 8.0
# This many values, gathered at a time, stay in the processor's cache.
_CHUNK_VALUES = 1 << 17
# At a report a cycle, the usual window spans this many reports.
_INTERLEAVED = 4


def _equal_sets(keys: Integers | Floats) -> list[Integers]:
    """Return the indices of each set of equal keys."""
    # Equal keys come in long runs, so the first of each run is enough to list them all.
    firsts = keys[1:][keys[1:] != keys[:-1]].tolist()
    return [np.nonzero(keys == key)[0] for key in {keys[0], *firsts}]


def _filtered(samples: Floats, starts: Integers, taps: Floats) -> Floats:
    """Return the product of each row's window at each start with the columns of `taps`."""
    (rows, size), (length, columns) = samples.shape, taps.shape
    outputs = np.empty((rows, starts.size, columns))
    chunk = max(_CHUNK_VALUES // (rows * length * _INTERLEAVED), 1) * _INTERLEAVED
    for at in range(0, starts.size, chunk):
        own, into = starts[at : at + chunk], outputs[:, at : at + chunk]
        first, span = int(own[0]), _INTERLEAVED * int(own[-1] - own[0]) // (chunk - 1)
        in_place = own.size == chunk and length <= span and 0 <= first <= own[-1] <= size - length
        if in_place and (_INTERLEAVED * (own[1:] - own[:-1]) == span).all():
            # Every fourth of these evenly spaced windows is clear of the last, so none is copied.
            row, sample = samples.strides
            strides = (row, sample * span // _INTERLEAVED, sample * span, sample)
            shape = (rows, _INTERLEAVED, chunk // _INTERLEAVED, length)
            windows = as_strided(samples[:, first:], shape, strides)
            interleaved = into.reshape(rows, -1, _INTERLEAVED, columns).swapaxes(1, 2)
            np.matmul(windows, taps, out=interleaved)
        else:
            np.matmul(gather(samples, own, length), taps, out=into)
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


def _rough_pu(batch: Batch, starts: Integers, lengths: Integers, floor: Floats) -> Floats:
    """Return each window's rough frequency from its phase advance, or 1 where the group is dead."""
    coarse, rough_pu = batch.coarse, np.ones(starts.size)
    inside = -(-starts // coarse.step) - coarse.first
    for which in _equal_sets(lengths):
        length = int(lengths[which[0]])
        if length < SHORTEST_CYCLES * batch.grid.samples_per_cycle:
            continue
        # This many coarse samples lie within the window, wherever it starts.
        taps, hop_cycles = _dfts((length + 1) // coarse.step - 1, coarse.samples_per_cycle)
        phasors = _filtered(coarse.samples, inside[which], taps).view(np.complex128)
        advance = phase_advances(phasors).sum(axis=1)
        alive = np.abs(advance) > floor[which] ** 2 * ((phasors.shape[2] - 1) / 2)
        rough_pu[which] += np.where(alive, np.angle(advance) / (2 * np.pi * hop_cycles), 0)
    return rough_pu


def _nearest_steps(frequency_pu: Floats) -> Integers:
    within = np.minimum(np.maximum(frequency_pu, FREQUENCY_RANGE_PU[0]), FREQUENCY_RANGE_PU[1])
    steps: Integers = np.rint((within - 1) / _TUNING_STEP_PU).astype(np.int64)
    return steps


class PlacedWindows(NamedTuple):
    """A window for each of some reports, in decimated samples."""

    group: Integers
    """The group's place in its batch."""
    position: Floats
    start: Integers
    length: Integers
    offset_pu: Floats
    """The prior size of the DC offset."""


class Fits:
    """The fit of every member in every distinct window. Windows run along the last axis."""

    def __init__(self, batch: Batch, placed: PlacedWindows, flat: bool) -> None:
        self._batch, self._flat, self.conductors = batch, flat, batch.conductors
        # Near an edge, neighbouring reports share a window.
        starts, lengths = placed.start + batch.pitch * placed.group, placed.length
        fresh = np.ones(starts.size, dtype=np.bool_)
        fresh[1:] = (starts[1:] != starts[:-1]) | (lengths[1:] != lengths[:-1])
        fresh[1:] |= placed.offset_pu[1:] != placed.offset_pu[:-1]
        self.window: Integers = fresh.cumsum() - 1
        """The index of each report's window."""
        self._starts, self._lengths = starts[fresh], lengths[fresh]
        self._offsets_pu, group = placed.offset_pu[fresh], placed.group[fresh]
        self._floor, self._usual_noise = batch.signal_floor[group], batch.usual_noise.take(group, 1)

        members, count = len(batch.grid.samples), group.size
        self.cycles = self._lengths / batch.grid.samples_per_cycle
        self.polynomials: Complexes = np.empty((TERMS, MODELS, members, count), np.complex128)
        self.covariance: Floats = np.empty((TERMS, TERMS, MODELS, count))
        """Of the terms' real or imaginary parts, in white noise of variance 1."""
        self.noise: Floats = np.empty((self.conductors, count))
        """The variance of white noise that is as strong near the fundamental as the residual."""
        self.probes: Integers = np.empty(count, dtype=np.int64)
        """The degrees of freedom of `noise`."""
        self._steps = _nearest_steps(_rough_pu(batch, self._starts, self._lengths, self._floor))
        self._fit(np.arange(count))
        self._retune()

        least = batch.least_noise[group]
        excess = np.maximum(self.noise - _POOR_FIT_RATIO * np.maximum(self._usual_noise, least), 0)
        absorbed = _ABSORBED_RATIO * excess * (self.cycles < CUBIC_CYCLES)
        self.noise = np.maximum(self.noise, least) + absorbed
        self.poor_fit: Booleans = excess.sum(axis=0) > 0

    @property
    def tuned_pu(self) -> Floats:
        """The ω of each window's model."""
        return 1 + _TUNING_STEP_PU * self._steps

    def _retune(self) -> None:
        for _ in range(_RETUNINGS):
            level, slope = self.polynomials[:2, 0, : self.conductors]
            power = (level.real**2 + level.imag**2).sum(axis=0)
            radians = (slope * level.conj()).imag.sum(axis=0) / power
            off_pu = radians / (np.pi * self.cycles)
            detuned = np.abs(off_pu) > _DETUNED_STEPS * _TUNING_STEP_PU
            # A dead group, or a slope within two standard deviations of zero, is not retuned.
            detuned &= power > self._floor**2
            detuned &= power * radians**2 > 4 * self.noise.max(axis=0) * self.covariance[1, 1, 0]
            if not detuned.any():
                return
            self._steps[detuned] = _nearest_steps((self.tuned_pu + off_pu)[detuned])
            self._fit(np.flatnonzero(detuned))

    def _fit(self, chosen: Integers) -> None:
        decimated = self._batch.joined
        # Each of the three is too small to carry into the next.
        keys = (self._steps << 32) + (self._lengths << 4) + self._offsets_pu
        for same in _equal_sets(keys[chosen]):
            which = chosen[same]
            fit = design(
                int(self._lengths[which[0]]),
                decimated.samples_per_cycle,
                1 + _TUNING_STEP_PU * int(self._steps[which[0]]),
                Needs(float(self._offsets_pu[which[0]]), self._flat),
            )
            outputs = _filtered(decimated.samples, self._starts[which] - decimated.first, fit.taps)
            # A slice is several times quicker to write to, and most blocks need only one.
            into = slice(None) if which.size == self.cycles.size else which
            pairs = outputs[..., : 2 * TERMS] @ (fit.to_polynomials / decimated.gain)
            terms = pairs.view(np.complex128).reshape(len(pairs), -1, MODELS, TERMS)
            self.polynomials[..., into] = terms.transpose(3, 2, 0, 1)
            self.covariance[..., into] = fit.covariance.T[..., None]
            probes = outputs[: self.conductors, :, 2 * TERMS :]
            energy = np.einsum("cwk,cwk->cw", probes, probes)
            if lacking := max(_FEWEST_PROBES - fit.probes, 0):
                energy += lacking * self._usual_noise[:, into]
            self.noise[:, into] = energy / (fit.probes + lacking)
            self.probes[into] = fit.probes + lacking

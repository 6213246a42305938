"""Fit windows of a group's samples, each with taps that are tuned to its own frequency."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.phasors import FREQUENCY_RANGE_PU
from pmutool.dsp.windows import hann, runs
from pmutool.estimators.robust.batch import Batch
from pmutool.estimators.robust.design import (
    CUBIC_CYCLES,
    MODELS,
    SHORTEST_CYCLES,
    TERMS,
    Design,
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
_CHUNK_VALUES = 1 << 15
# At a report a cycle, the usual window spans four reports. A stack of 64 stays in the cache too.
_INTERLEAVED, _STACK = 4, 64


def _equal_sets(keys: Integers | Floats) -> list[Integers]:
    """Return the indices of each set of equal keys."""
    # Equal keys come in long runs, so the first of each run is enough to list them all.
    firsts = keys[1:][keys[1:] != keys[:-1]].tolist()
    return [(keys == key).nonzero()[0] for key in {keys[0], *firsts}]


def _even_runs(starts: Integers, length: int) -> list[tuple[int, int]]:
    """Return the [first, stop) of each run of windows that can be multiplied where they lie."""
    if starts.size < 2 * _STACK:
        return []
    hops = starts[1:] - starts[:-1]
    hop = hops.item(hops.size // 2)
    found = runs(hops == hop).tolist() if length <= _INTERLEAVED * hop else []
    return [(a, b + 2 - (b + 2 - a) % _STACK) for a, b in found if b + 2 - a >= _STACK]


def _filtered(samples: Floats, starts: Integers, taps: Floats) -> Floats:
    """Return shape (starts, rows, columns): each row's windows times the columns of `taps`."""
    (rows, size), (length, columns) = samples.shape, taps.shape
    strides = (samples.strides[1], *samples.strides)
    windows = np.ndarray((size - length + 1, rows, length), float, samples, 0, strides)
    outputs, done = np.empty((starts.size, rows, columns)), 0
    chunk = max(_CHUNK_VALUES // (rows * length), 1)
    for first, stop in (*_even_runs(starts, length), (starts.size, starts.size)):
        for at in range(done, first, chunk):
            own = slice(at, min(at + chunk, first))
            windows[starts[own]].reshape(-1, length).dot(taps, outputs[own].reshape(-1, columns))
        done = stop
        if first < stop:
            # Every fourth of these windows is clear of the last, so they form a matrix.
            even = windows[starts[first] : starts[stop - 1] + 1 : starts[first + 1] - starts[first]]
            np.matmul(_stacked(even), taps, out=_stacked(outputs[first:stop]))
    return outputs


def _stacked(windows: Floats) -> Floats:
    """Return a view with a matrix for each stack and row, and each of its interleaved sets."""
    shape = (-1, _STACK // _INTERLEAVED, _INTERLEAVED, *windows.shape[1:])
    return windows.reshape(shape).transpose(0, 3, 2, 1, 4)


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


def _rough_pu(
    batch: Batch, group: Integers, starts: Integers, lengths: Integers, floor: Floats
) -> Floats:
    """Return each window's rough frequency from its phase advance, or 1 where the group is dead."""
    coarse, step, rough_pu = batch.coarse, batch.joined.step, np.ones(starts.size)
    inside = (starts * step + (coarse.step - 1)) // coarse.step
    inside += group * batch.coarse_pitch - coarse.first
    for which in _equal_sets(lengths):
        length = int(lengths[which[0]])
        if length < SHORTEST_CYCLES * batch.joined.samples_per_cycle:
            continue
        # This many coarse samples lie within the window, wherever it starts.
        count = (length * step + math.gcd(step, coarse.step)) // coarse.step - 1
        taps, hop_cycles = _dfts(count, coarse.samples_per_cycle)
        phasors = _filtered(coarse.samples, inside[which], taps).view(np.complex128)
        # With the windows next to each other in memory, numpy's inner loops are long.
        advance = phase_advances(np.asfortranarray(phasors).swapaxes(0, 1)).sum(axis=1)
        alive = np.abs(advance) > floor[which] ** 2 * ((phasors.shape[2] - 1) / 2)
        turns = np.arctan2(advance.imag, advance.real) / (2 * np.pi * hop_cycles)
        rough_pu[which] = np.where(alive, 1 + turns, 1)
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

    noise: Floats
    """The variance of white noise that is as strong near the fundamental as each residual."""
    probes: Floats
    """The degrees of freedom of `noise`."""
    term_gains: Floats
    """A row for each of `Design.term_gains`."""
    tuned_pu: Floats
    """The ω of each window's model."""

    def __init__(self, batch: Batch, placed: PlacedWindows, flat: bool) -> None:
        self._samples, self._flat, self.conductors = batch.joined, flat, batch.conductors
        # A window far outside its group's samples is moved into the NaN beside them.
        starts = np.minimum(np.maximum(placed.start, batch.joined.first), batch.stop)
        starts += batch.pitch * placed.group
        # The offset's prior is too small to carry into the length.
        kinds = (placed.length << 4) + placed.offset_pu
        # Near an edge, neighbouring reports share a window.
        fresh = np.empty(starts.size, dtype=np.bool_)
        fresh[0], fresh[1:] = True, (starts[1:] != starts[:-1]) | (kinds[1:] != kinds[:-1])
        self.window: Integers = fresh.cumsum() - 1
        """The index of each report's window."""
        self._kinds, self._lengths = kinds[fresh], placed.length[fresh]
        self._offsets_pu, group = placed.offset_pu[fresh], placed.group[fresh]
        self._starts = starts[fresh] - batch.joined.first
        self._floor, self._usual_noise = batch.signal_floor[group], batch.usual_noise.take(group, 1)
        self.cycles = self._lengths / batch.joined.samples_per_cycle
        self.is_short = self.cycles < CUBIC_CYCLES

        self._designs: list[Design] = []
        self._design = np.empty(group.size, np.int64)
        shape = (TERMS, MODELS, len(batch.joined.samples), group.size)
        self.polynomials: Complexes = np.empty(shape, np.complex128)
        self._energy = np.empty((self.conductors, group.size))
        rough_pu = _rough_pu(batch, group, placed.start[fresh], self._lengths, self._floor)
        self._steps = _nearest_steps(rough_pu)
        self._fit(np.arange(group.size))
        for _ in range(_RETUNINGS):
            if not (moved := self._retune()).size:
                break
            self._fit(moved)

        least = batch.least_noise[group]
        excess = self.noise - _POOR_FIT_RATIO * np.maximum(self._usual_noise, least)
        excess = np.maximum(excess, 0)
        self.noise = np.maximum(self.noise, least) + excess * (_ABSORBED_RATIO * self.is_short)
        self.poor_fit: Booleans = excess.sum(axis=0) > 0

    def gains(self, model: Integers) -> Floats:
        """Return `Design.gains` of each report's model, with the reports along the last axis."""
        every = np.concatenate([each.gains for each in self._designs], axis=2)
        gains: Floats = every.take(MODELS * self._design[self.window] + model, axis=2)
        return gains

    def _retune(self) -> Integers:
        """Move each detuned window to the step that its fit shows, and return those that moved."""
        level, slope = self.polynomials[:2, 0, : self.conductors]
        mirrored = level.conj()
        power = (level * mirrored).real.sum(axis=0)
        radians = (slope * mirrored).imag.sum(axis=0) / power
        off_pu = radians / (np.pi * self.cycles)
        rows: Integers = (np.abs(off_pu) > _DETUNED_STEPS * _TUNING_STEP_PU).nonzero()[0]
        if rows.size:
            # A dead group, or a slope within two standard deviations of zero, is not retuned.
            clear = power * radians**2 > 4 * self.noise.max(axis=0) * self.term_gains[0]
            rows = rows[(clear & (power > self._floor**2))[rows]]
            steps = _nearest_steps((self.tuned_pu + off_pu)[rows])
            moved, self._steps[rows] = steps != self._steps[rows], steps
            rows = rows[moved]
        return rows

    def _fit(self, chosen: Integers) -> None:
        decimated = self._samples
        for same in _equal_sets(((self._steps << 32) + self._kinds)[chosen]):
            which = chosen[same]
            first, stop = which.item(0), which.item(-1) + 1
            fit = design(
                self._lengths.item(first),
                decimated.samples_per_cycle,
                1 + _TUNING_STEP_PU * self._steps.item(first),
                Needs(self._offsets_pu.item(first), self._flat),
            )
            outputs = _filtered(decimated.samples, self._starts[which], fit.taps)
            terms = outputs.reshape(-1, outputs.shape[2])[:, : 2 * TERMS]
            pairs = terms @ (fit.to_polynomials / decimated.gain)
            polynomials = pairs.view(np.complex128).reshape(which.size, -1, MODELS, TERMS)
            # A slice is several times quicker to write to, and most sets are one run.
            into = slice(first, stop) if stop - first == which.size else which
            self.polynomials[..., into] = polynomials.T
            probes = outputs[:, : self.conductors, 2 * TERMS :]
            self._energy[:, into] = np.einsum("wck,wck->wc", probes, probes).T
            self._design[into] = len(self._designs)
            self._designs.append(fit)

        self.tuned_pu = 1 + _TUNING_STEP_PU * self._steps
        table = np.array([(each.probes, *each.term_gains) for each in self._designs])
        by_window = table.T.take(self._design, axis=1)
        self.probes, self.term_gains = np.maximum(by_window[0], _FEWEST_PROBES), by_window[1:]
        lacking = self.probes - by_window[0]
        self.noise = (lacking * self._usual_noise + self._energy) / self.probes

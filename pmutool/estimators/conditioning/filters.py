"""Filter a block for the published methods. A symmetric filter moves no frequency or angle.

The filter is evaluated only at every `step`-th sample. That is cheaper than filtering and then
calling `dsp.decimation`, whose block means alone would let harmonics alias onto the fundamental.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.windows import gather, hann, runs, touches
from pmutool.measure.blocks import Block

BAND_PASS_CYCLES = 2.0

# One row of the filter's matrix product gives this many values. More add zeros to the matrix, and
# fewer leave the processor's vector units idle.
_VALUES_PER_ROW = 4
# OpenBLAS copies the operands of a product with over a million terms, which is slower.
_BATCH_SAMPLES = 1 << 16


@dataclass(frozen=True, eq=False)
class Signal:
    """A filtered, decimated α + jβ. Its indexes count from the start of the stretch."""

    first: int
    values: Complexes

    def windows(self, starts: Integers, length: int) -> Complexes:
        """Return a row for each start. A window that leaves the signal is all NaN."""
        return gather(self.values, starts - self.first, length)


@dataclass(frozen=True, eq=False)
class Conditioner:
    """A symmetric filter, evaluated at every `step`-th sample of the stretch."""

    taps: Floats
    quadrature_taps: Floats | None
    """A band-pass has them. They make β out of α for a single channel."""
    step: int
    forward_only: bool = False
    """The quadrature taps also take the negative sequence out of three phases."""

    @property
    def half_length(self) -> float:
        return (self.taps.size - 1) / 2

    def indexes(self, positions: Floats) -> Floats:
        """Return where positions of the stretch lie in the conditioned signal."""
        return (positions - self.half_length) / self.step

    def __call__(self, block: Block) -> Signal:
        """Return every value whose whole filter lies in the block, NaN where it meets a gap."""
        first = -(-block.first // self.step)
        conductors = block.conductors[:, first * self.step - block.first :]
        values = self._filter(conductors, block.group)
        if np.isnan(values.sum()):
            # The zeros of the filter's matrix have spread each NaN beyond the filter's length.
            missing = np.isnan(conductors.sum(axis=0))
            values = self._filter(np.where(missing, 0.0, conductors), block.group)
            starts = np.arange(values.size, dtype=np.float64) * self.step
            values[touches(starts, starts + self.taps.size - 1, runs(missing))] = np.nan
        return Signal(first, values)

    @cached_property
    def _banded(self) -> Floats:
        """The weight of each sample in `_VALUES_PER_ROW` values, as (filter, sample, value)."""
        both = [self.taps] if self.quadrature_taps is None else [self.taps, self.quadrature_taps]
        step, size = self.step, self.taps.size
        matrix = np.zeros((len(both), size + (_VALUES_PER_ROW - 1) * step, _VALUES_PER_ROW))
        for value in range(_VALUES_PER_ROW):
            matrix[:, value * step : value * step + size, value] = both
        return matrix

    def _filter(self, conductors: Floats, group: Group) -> Complexes:
        alpha, beta, banded = group.to_alpha_beta.real, group.to_alpha_beta.imag, self._banded
        count = max((conductors.shape[1] - self.taps.size) // self.step + 1, 0)
        if len(banded) == 2 and group.wiring == "single":
            real, imag = self._apply(banded, [alpha], conductors)
        elif self.forward_only:
            # Three real filters make the complex product (t + jq)·(α + jβ) / 2.
            t, q = banded / 2
            both, real, imag = self._apply(
                np.array([t, -t - q, q - t]), [alpha + beta, beta, alpha], conductors
            )
            real, imag = real + both, imag + both
        else:
            real, imag = self._apply(banded[:1], [alpha, beta], conductors)
        values = np.empty(count, dtype=np.complex128)
        values.real, values.imag = real[:count], imag[:count]
        return values

    def _apply(self, banded: Floats, weights: list[Floats], conductors: Floats) -> Floats:
        """Return a row of values for each filter and weighted sum, with some to spare."""
        samples, span, hop = conductors.shape[1], banded.shape[1], _VALUES_PER_ROW * self.step
        # BLAS takes rows in place if they do not overlap, so every `depth`-th row forms a matrix.
        depth = -(-span // hop)
        count = samples // (depth * hop) + 1
        sums = np.empty((len(weights), (count + 1) * depth * hop))
        sums[:, samples:] = 0.0
        for first in range(0, samples, _BATCH_SAMPLES):
            batch = np.s_[:, first : min(first + _BATCH_SAMPLES, samples)]
            np.matmul(weights, conductors[batch], out=sums[batch])
        strides = sums.strides[0], hop * sums.itemsize, depth * hop * sums.itemsize, sums.itemsize
        rows = np.ndarray((len(weights), depth, count, span), buffer=sums, strides=strides)
        values = np.empty((max(len(banded), len(weights)), count, depth, _VALUES_PER_ROW))
        np.matmul(rows, banded[:, None], out=values.swapaxes(1, 2))
        return values.reshape(len(values), -1)


UNCONDITIONED = Conditioner(np.ones(1), None, 1)
"""The samples as they are."""


@lru_cache(maxsize=16)
def band_pass(samples_per_cycle: float, forward_only: bool = False) -> Conditioner:
    """Return a two-cycle band-pass with gain 1 at nominal, and nulls on DC and each harmonic.

    It passes the negative sequence as it does the positive one, unless `forward_only`. What is
    left is one tone, so more than 8 values a cycle add only work.
    """
    window = hann(BAND_PASS_CYCLES * samples_per_cycle)
    angles = 2 * np.pi / samples_per_cycle * (np.arange(window.size) - (window.size - 1) / 2)
    in_phase = window * (np.cos(angles) - np.average(np.cos(angles), weights=window))
    quadrature = -window * np.sin(angles)
    return Conditioner(
        in_phase / (in_phase @ np.cos(angles)),
        quadrature / -(quadrature @ np.sin(angles)),
        max(int(samples_per_cycle / 8 + 0.25), 1),
        forward_only,
    )


@lru_cache(maxsize=16)
def block_means(step: int) -> Conditioner:
    """Return the mean of each `step` samples. It keeps the harmonics, and white noise white."""
    return Conditioner(np.full(step, 1 / step), None, step)

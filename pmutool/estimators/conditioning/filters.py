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

# Samples are cut into rows of this many steps, which makes the filter a quick matrix product.
_VALUES_PER_ROW = 8
# Rows are multiplied in batches of about this many samples, which stay in the fastest cache.
_BATCH_SAMPLES = 4096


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
        """What each sample of a row adds to each value, as (filter, sample, rows back, value)."""
        both = [self.taps] if self.quadrature_taps is None else [self.taps, self.quadrature_taps]
        step, width = self.step, _VALUES_PER_ROW * self.step
        depth = -(-(self.taps.size + width - step) // width)
        matrix = np.zeros((len(both), depth * width, _VALUES_PER_ROW))
        for value in range(_VALUES_PER_ROW):
            matrix[:, value * step : value * step + self.taps.size, value] = both
        return matrix.reshape(len(both), depth, width, -1).swapaxes(1, 2).copy()

    def _filter(self, conductors: Floats, group: Group) -> Complexes:
        samples, weights = conductors.shape[1], group.to_alpha_beta
        width = _VALUES_PER_ROW * self.step
        count = max((samples - self.taps.size) // self.step + 1, 0)
        batch = max(_BATCH_SAMPLES // width, 1) * width
        alpha_beta = np.empty((2, (samples + width + batch - 1) // batch * batch))
        alpha_beta[:, samples:] = 0.0
        np.matmul([weights.real, weights.imag], conductors, out=alpha_beta[:, :samples])
        batches = alpha_beta.reshape(-1, batch // width, width)
        values = _apply(self._banded[0], batches, count)
        if self.quadrature_taps is not None and (self.forward_only or group.wiring == "single"):
            values += 1j * _apply(self._banded[1], batches, count)
            values *= 1.0 if group.wiring == "single" else 0.5
        return values


def _apply(banded: Floats, batches: Floats, count: int) -> Complexes:
    """Return Σ taps[k]·(α + jβ)[n·step + k] for the first `count` n, by one matrix product."""
    width, depth, _ = banded.shape
    shares = batches @ banded.reshape(width, -1)
    shares = shares.reshape(2, -1, depth, _VALUES_PER_ROW)
    rows = -(-count // _VALUES_PER_ROW)
    total = shares[:, :rows, 0].copy()
    for back in range(1, depth):
        total += shares[:, back : back + rows, back]
    values = np.empty(count, dtype=np.complex128)
    values.real, values.imag = total.reshape(2, -1)[:, :count]
    return values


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

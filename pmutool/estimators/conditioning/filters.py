"""Filter and decimate a block. The filters are symmetric, so they move no frequency or angle."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.channels.blocks import Block
from pmutool.dsp.windows import gather, hann, runs, touches

BAND_PASS_CYCLES = 2.0

# One row of a matrix product gives this many values: enough to run at the processor's full rate.
_VALUES_PER_ROW = 8


@dataclass(frozen=True, eq=False)
class Signal:
    """A filtered, decimated α + jβ. Its indexes count from the start of the stretch."""

    first: int
    values: Complexes

    @property
    def stop(self) -> int:
        return self.first + int(self.values.shape[-1])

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

    def positions(self, indexes: Floats) -> Floats:
        return indexes * self.step + self.half_length

    def __call__(self, block: Block) -> Signal:
        """Return every value whose whole filter lies in the block, NaN where it meets a gap."""
        if block.group.wiring == "single":
            return self._filter(block.alpha_beta, block.first, self._analytic)
        matrix = self._analytic / 2 if self.forward_only else self._plain
        return self._filter(block.alpha_beta, block.first, matrix)

    def members(self, block: Block) -> Signal:
        """Return each member by itself, as a row."""
        rows = [self._filter(row, block.first, self._plain) for row in block.samples]
        return Signal(rows[0].first, np.array([row.values for row in rows]))

    @cached_property
    def _plain(self) -> Complexes:
        return _banded(self.taps.astype(np.complex128), self.step)

    @cached_property
    def _analytic(self) -> Complexes:
        if self.quadrature_taps is None:
            return self._plain
        return _banded(self.taps + 1j * self.quadrature_taps, self.step)

    def _filter(self, samples: Floats | Complexes, first: int, matrix: Complexes) -> Signal:
        samples = samples[-first % self.step :]
        count = max((samples.size - self.taps.size) // self.step + 1, 0)
        values = _multiply(samples, matrix, count)
        if np.isnan(values.sum()):
            # The matrix's zeros have spread each NaN beyond the filter's length.
            missing = np.isnan(samples)
            values = _multiply(np.where(missing, 0.0, samples), matrix, count)
            starts = np.arange(count, dtype=np.float64) * self.step
            values[touches(starts, starts + self.taps.size - 1, runs(missing))] = np.nan
        return Signal(-(-first // self.step), values)


def _banded(taps: Complexes, step: int) -> Complexes:
    """Return the taps in columns, each `step` lower than the last, cut into slabs of one row."""
    width = _VALUES_PER_ROW * step
    slabs = -(-(taps.size + width - step) // width)
    matrix = np.zeros((slabs * width, _VALUES_PER_ROW), dtype=np.complex128)
    for column in range(_VALUES_PER_ROW):
        matrix[column * step : column * step + taps.size, column] = taps
    return matrix.reshape(slabs, width, _VALUES_PER_ROW)


def _multiply(samples: Floats | Complexes, matrix: Complexes, count: int) -> Complexes:
    """Return Σ taps[k]·samples[n·step + k] for the first `count` n."""
    slabs, width, _ = matrix.shape
    rows = -(-count // _VALUES_PER_ROW)
    padded = np.empty((rows + slabs) * width, dtype=np.complex128)
    padded[: samples.size], padded[samples.size :] = samples, 0.0
    table = padded.reshape(-1, width)
    values: Complexes = table[:rows] @ matrix[0]
    for slab in range(1, slabs):
        values += table[slab : slab + rows] @ matrix[slab]
    return values.ravel()[:count]


UNCONDITIONED = Conditioner(np.ones(1), None, 1)
"""The samples as they are."""


@lru_cache(maxsize=16)
def band_pass(
    samples_per_cycle: float, wanted_per_cycle: int = 16, forward_only: bool = False
) -> Conditioner:
    """Return a two-cycle band-pass with gain 1 at nominal, and nulls on DC and each harmonic.

    It passes the negative sequence as it does the positive one, unless `forward_only`.
    """
    window = hann(BAND_PASS_CYCLES * samples_per_cycle)
    angles = 2 * np.pi / samples_per_cycle * (np.arange(window.size) - (window.size - 1) / 2)
    in_phase = window * (np.cos(angles) - np.average(np.cos(angles), weights=window))
    quadrature = -window * np.sin(angles)
    return Conditioner(
        in_phase / (in_phase @ np.cos(angles)),
        quadrature / -(quadrature @ np.sin(angles)),
        max(int(samples_per_cycle / wanted_per_cycle + 0.25), 1),
        forward_only,
    )


@lru_cache(maxsize=16)
def block_means(step: int) -> Conditioner:
    """Return the mean of each `step` samples. It keeps the harmonics, and white noise white."""
    return Conditioner(np.full(step, 1 / step), None, step)

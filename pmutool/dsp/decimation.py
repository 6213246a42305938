"""Decimation by block means, on a grid that does not depend on where a block starts."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmutool.arrays import Floats


def decimate(samples: Floats, step: int, out: Floats | None = None) -> Floats:
    """Return the mean of each `step` samples of each row. An incomplete last set is dropped."""
    if step == 1:
        return samples if out is None else np.positive(samples, out=out)
    count = samples.shape[1] // step
    sets = samples[:, : count * step].reshape(len(samples), count, step)
    # numpy's matrix product is slow over an axis of length two.
    if step == 2:
        means: Floats = np.add(sets[..., 0], sets[..., 1], out=out)
        means *= 0.5
    else:
        means = np.matmul(sets, np.full(step, 1 / step), out=out)
    return means


def decimation_step(samples_per_cycle: float, fewest: int) -> int:
    """Return the largest step that keeps at least `fewest` samples a cycle."""
    return max(int(samples_per_cycle / fewest + 0.01), 1)


@dataclass(frozen=True, eq=False)
class Decimated:
    """Sample `k` is the mean of the `step` original samples from `k·step` on."""

    samples: Floats
    first: int
    """The `k` of the first column."""
    step: int
    samples_per_cycle: float

    @classmethod
    def of(cls, samples: Floats, first: int, samples_per_cycle: float, fewest: int) -> Self:
        """Decimate rows that start at the index `first`, keeping at least `fewest` a cycle."""
        step = decimation_step(samples_per_cycle, fewest)
        means = decimate(samples[:, -first % step :], step)
        return cls(means, -(-first // step), step, samples_per_cycle / step)

    @classmethod
    def grid(cls, samples_per_cycle: float, fewest: int) -> Self:
        """Return the step and the scale that `of` will give, before there are any samples."""
        return cls.of(np.empty((0, 0)), 0, samples_per_cycle, fewest)

    @property
    def stop(self) -> int:
        return self.first + int(self.samples.shape[1])

    def from_original(self, positions: Floats) -> Floats:
        return (positions - (self.step - 1) / 2) / self.step

    def to_original(self, positions: Floats) -> Floats:
        return positions * self.step + (self.step - 1) / 2

    @property
    def gain(self) -> float:
        """The gain of the block mean at the nominal frequency."""
        angle = math.pi / self.samples_per_cycle
        return math.sin(angle) / (self.step * math.sin(angle / self.step))

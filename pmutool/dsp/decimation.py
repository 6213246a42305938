"""Decimation by block means, on a grid that does not depend on where a block starts."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmutool.arrays import Floats


def decimate(samples: Floats, step: int) -> Floats:
    """Return the mean of each `step` samples of each row. An incomplete last set is dropped."""
    if step == 1:
        return samples
    count = samples.shape[1] // step
    sets = samples[:, : count * step].reshape(len(samples), count, step)
    # numpy's matrix product is slow over an axis of length two.
    means: Floats = sets[..., 0] + sets[..., 1] if step == 2 else sets @ np.ones(step)
    means *= 1 / step
    return means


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
        step = max(int(samples_per_cycle / fewest + 0.01), 1)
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

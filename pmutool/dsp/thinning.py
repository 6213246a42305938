"""Fewer samples a cycle, as the means of neighbours, on a grid that no block's start can move."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmutool.arrays import Floats


def _means(cells: Floats) -> Floats:
    step = cells.shape[2]
    # A product over an axis of two is slow.
    means: Floats = cells[..., 0] + cells[..., 1] if step == 2 else cells @ np.ones(step)
    means *= 1 / step
    return means


@dataclass(frozen=True, eq=False)
class Thinned:
    """Sample `k` is the mean of the `step` original samples from `k·step` on."""

    samples: Floats
    first: int
    """The `k` of the first column."""
    step: int
    samples_per_cycle: float

    @classmethod
    def of(cls, samples: Floats, first: int, samples_per_cycle: float, fewest: int) -> Self:
        """Thin rows whose first sample has the index `first`, to no less than `fewest` a cycle."""
        step = max(int(samples_per_cycle / fewest + 0.01), 1)
        if step > 1:
            skipped = -first % step
            count = max(samples.shape[1] - skipped, 0) // step
            cells = samples[:, skipped : skipped + count * step].reshape(len(samples), count, step)
            samples = _means(cells)
        return cls(samples, -(-first // step), step, samples_per_cycle / step)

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
        """What the means leave of a tone at the nominal frequency."""
        angle = math.pi / self.samples_per_cycle
        return math.sin(angle) / (self.step * math.sin(angle / self.step))

"""Fewer samples a cycle, as the means of neighbours, on a grid that no block's start can move."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmutool.arrays import Floats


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
            samples = cells @ np.full(step, 1 / step)
        return cls(samples, -(-first // step), step, samples_per_cycle / step)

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

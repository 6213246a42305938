"""Several groups' samples as one signal, so that a short record pays for each step only once."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmutool.dsp.decimation import Decimated
from pmutool.dsp.edges import COARSE_SAMPLES_PER_CYCLE
from pmutool.measure.blocks import Block

# At this rate, no harmonic up to the 50th has an alias near the fundamental.
_FEWEST_SAMPLES_PER_CYCLE = 64
# No fit is better than the rounding of a 32-bit float.
_ROUNDING_PU = 1e-7


class Batch:
    """The decimated samples of blocks of one shape, laid end to end with NaN between them.

    Sample `k` of group `g` has the index `k + g·pitch`. The arrays have a column for each group.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        parts = [
            Decimated.of(
                each.samples, each.first, each.samples_per_cycle, _FEWEST_SAMPLES_PER_CYCLE
            )
            for each in blocks
        ]
        self.blocks, groups = blocks, [block.group for block in blocks]
        self.grid = self.joined = parts[0]
        self.conductors = len(groups[0].conductors)
        (members, count), cycle = self.grid.samples.shape, self.grid.samples_per_cycle
        # A window may leave its samples by half a cycle. Each group is decimated on the same grid.
        coarse_step = Decimated.grid(cycle, COARSE_SAMPLES_PER_CYCLE).step
        self.pitch = math.ceil((count + 2 * cycle) / coarse_step) * coarse_step
        if len(parts) > 1:
            samples = np.empty((members, len(parts), self.pitch))
            samples[..., count:] = np.nan
            for number, part in enumerate(parts):
                samples[:, number, :count] = part.samples
            self.joined = replace(self.grid, samples=samples.reshape(members, -1))
        rows = self.joined.samples[: self.conductors]
        self.coarse = Decimated.of(rows, self.grid.first, cycle, COARSE_SAMPLES_PER_CYCLE)

        step = self.grid.step
        self.signal_floor = np.array([group.signal_floor for group in groups])
        self.usual_noise = np.array([[c.noise**2 / step for c in g.conductors] for g in groups]).T
        """The variance of each conductor's decimated samples, as the survey found it."""
        resolution = np.array([max(c.resolution for c in group.conductors) for group in groups])
        rounding = _ROUNDING_PU * np.array([group.level for group in groups])
        self.least_noise = np.maximum(resolution**2 / (12 * step), rounding**2)

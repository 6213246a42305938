"""Several groups' samples as one signal, so that a short record pays for each step only once."""

import math
from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.decimation import Decimated, decimate, decimation_step
from pmutool.dsp.windows import merged
from pmutool.measure.blocks import Block

# At this rate, no harmonic up to the 50th has an alias near the fundamental.
_FEWEST_SAMPLES_PER_CYCLE = 64
# No fit is better than the rounding of a 32-bit float.
_ROUNDING_PU = 1e-7
# Only a window of one cycle ever leaves the samples, and it fits into this much NaN.
_PADDING_CYCLES = 2
# The edges of all groups are searched in one list, where each group's are moved on by this many
# decimated samples. The list begins and ends with an edge that is as far from any position.
_APART = 1 << 36


class Batch:
    """The decimated samples of groups with as many conductors, end to end with NaN around each.

    Sample `k` of group `g` has the index `k + g·pitch`. A group that lacks the neutral of another
    gets a row of zeros. The other arrays have a column for each group.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, groups, block = blocks, [each.group for each in blocks], blocks[0]
        self.conductors = len(block.group.conductors)
        step = decimation_step(block.samples_per_cycle, _FEWEST_SAMPLES_PER_CYCLE)
        cycle = block.samples_per_cycle / step
        self.first = -(-block.first // step)
        self.stop = max(block.stop // step, self.first)
        count, padding = self.stop - self.first, math.ceil(_PADDING_CYCLES * cycle)
        self.pitch = count + padding
        members = max(len(each.samples) for each in blocks)
        samples = np.empty((members, padding + len(blocks) * self.pitch))
        parts = samples[:, padding:].reshape(members, len(blocks), self.pitch)
        samples[:, :padding] = parts[..., count:] = np.nan
        for number, each in enumerate(blocks):
            own, rows = parts[:, number, :count], len(each.samples)
            decimate(each.samples[:, -block.first % step :], step, out=own[:rows])
            own[rows:] = 0
        self.joined = Decimated(samples, self.first - padding, step, cycle)
        coarse = block.coarse
        joined = np.concatenate([each.coarse.samples for each in blocks], axis=1)
        self.coarse = Decimated(joined, coarse.first, coarse.step, coarse.samples_per_cycle)
        """`Block.coarse` of each group, end to end."""
        self.coarse_pitch = coarse.samples.shape[1]

        limits = np.array([_limits(group, step) for group in groups]).T
        self.signal_floor, self.least_noise, self.usual_noise = limits[0], limits[1], limits[2:]

        apart = self._apart = step * _APART
        edges = [each.edges + number * apart for number, each in enumerate(blocks)]
        self._edges = np.concatenate([[[-apart] * 2], *edges, [[len(blocks) * apart] * 2]])
        gaps = [
            each + number * apart
            for number, block in enumerate(blocks)
            for each in block.gaps[: self.conductors]
            if each.size
        ]
        self._barriers = merged(np.concatenate([self._edges, *gaps]) // step, gap=-1)

    def edges_around(self, group: Integers, positions: Floats) -> tuple[Integers, ...]:
        """Return the first and last sample of the edge that began last, and the first of the next.

        They count original samples, as the positions do. An edge that is absent lies far away.
        """
        shift, (firsts, lasts) = group * self._apart, self._edges.T
        coming = firsts.searchsorted(np.floor(positions).astype(np.int64) + shift, "right")
        begun = coming - 1
        return firsts[begun] - shift, lasts[begun] - shift, firsts[coming] - shift

    def clear_spans(self, group: Integers, positions: Floats) -> tuple[Integers, Integers]:
        """Return the [low, high) around each decimated position that is free of edges and gaps."""
        shift, (firsts, lasts) = group * _APART, self._barriers.T
        # A position inside an edge or a gap belongs to the nearer side.
        doubled = np.floor(2 * positions).astype(np.int64) + 2 * shift
        coming = (firsts + lasts).searchsorted(doubled, "right")
        low, high = (lasts + 1)[coming - 1] - shift, firsts[coming] - shift
        return np.maximum(low, self.first), np.minimum(high, self.stop)


def _limits(group: Group, step: int) -> list[float]:
    """Return the signal floor, then the least variance of the noise, and each conductor's usual."""
    resolution = max(each.resolution for each in group.conductors)
    least = max(resolution**2 / (12 * step), (_ROUNDING_PU * group.level) ** 2)
    return [group.signal_floor, least, *(each.noise**2 / step for each in group.conductors)]

"""A group's samples over part of a stretch, with their gaps, clipping, edges and RMS."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pmutool import record as record_module
from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.channels.stretches import Stretch
from pmutool.dsp.clarke import clarke
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.edges import COARSE_SAMPLES_PER_CYCLE, edges_of
from pmutool.dsp.resample import bridge_gaps
from pmutool.dsp.rms import OFFSET_REACH_WINDOWS, half_cycle_rms
from pmutool.dsp.windows import runs, touches

LONGEST_BLOCK = 1 << 17
"""With no more samples than this, one group stays in the processor's cache."""
# A straight line across a gap this short moves a cycle's RMS by under 1 %.
_BRIDGED_CYCLES = 1 / 16
_NO_INTERVALS = np.empty((0, 2), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Block:
    """Samples in the group's unit, evenly spaced and free of skew, with NaN where one is missing.

    Every index and position, here and in what the properties return, counts from the start of
    the stretch: column `k` of `samples` is index `first + k`.
    """

    group: Group
    stretch: Stretch
    nominal_hz: float
    first: int
    samples: Floats
    """A row for each member."""
    clipping: tuple[Integers, ...]
    """For each member, a (first, last) row for each series of clipped crests."""
    lifted: Integers = field(default_factory=_NO_INTERVALS.copy)
    """A (first, last) row for each run in which the KCL constraint was not applied."""

    @property
    def stop(self) -> int:
        return self.first + int(self.samples.shape[1])

    @property
    def samples_per_cycle(self) -> float:
        return self.stretch.rate_hz / self.nominal_hz

    @property
    def conductors(self) -> Floats:
        """The rows without the neutral."""
        return self.samples[: len(self.group.conductors)]

    def part(self, start: int, stop: int) -> "Block":
        """Return [start, stop) of the block. The whole block keeps what it has measured."""
        if (start, stop) == (self.first, self.stop):
            return self
        samples = self.samples[:, start - self.first : stop - self.first]
        return replace(self, first=start, samples=samples)

    def around(self, positions: Floats, reach: float) -> "Block":
        """Return the part within reach of some positions in order, with the whole block's edges."""
        start, stop = math.floor(positions[0] - reach), math.ceil(positions[-1] + reach) + 1
        part = self.part(max(start, self.first), min(stop, self.stop))
        vars(part)["edges"] = self.edges
        return part

    @cached_property
    def bridged(self) -> Floats:
        """The members with short gaps bridged, then the third line voltage if two imply it."""
        rows = self.samples
        if self.group.wiring == "lines" and len(self.group.conductors) == 2:
            rows = np.vstack([rows, -self.conductors.sum(axis=0)])
        longest = longest_bridge(self.samples_per_cycle)
        return bridge_gaps(rows, longest) if math.isnan(rows.sum()) else rows

    def rms(self, own: range) -> tuple[int, Floats]:
        """Return the one-cycle RMS of `bridged` in the windows that start in a range.

        Window `k` starts `k` nominal half cycles into the stretch. The first value is the `k` of
        the first column. The block must reach `rms_reach` samples beyond the range. A current's
        RMS includes its DC offset, and a voltage's does not.
        """
        first, columns = self._windows(own)
        rms, offsets = (each[:, columns] for each in self._rms)
        return first, rms if self.group.quantity == "voltage" else np.hypot(rms, offsets)

    def offsets(self, own: range) -> tuple[Floats, slice]:
        """Return the mean of every window in the block, and which of them `rms` returns."""
        return self._rms[1], self._windows(own)[1]

    def rms_clipped(self, own: range) -> Booleans:
        """Tell which values of `rms` are lower bounds, because a crest is clipped."""
        first, rms = self.rms(own)
        half, clipped = self.samples_per_cycle / 2, np.zeros(rms.shape, dtype=np.bool_)
        for row, crests in enumerate(self.clipping):
            if crests.size:
                starts = half * np.arange(first, first + rms.shape[1], dtype=np.float64)
                clipped[row] = touches(starts, starts + 2 * half, crests)
        if len(rms) > len(self.clipping):
            clipped[-1] = clipped.any(axis=0)
        return clipped

    def _windows(self, own: range) -> tuple[int, slice]:
        half = self.samples_per_cycle / 2
        known, first, stop = (math.ceil(at / half) for at in (self.first, own.start, own.stop))
        return first, slice(first - known, stop - known)

    @cached_property
    def _rms(self) -> tuple[Floats, Floats]:
        half = self.samples_per_cycle / 2
        start = half * math.ceil(self.first / half) - self.first
        bounds = start, self.stop - self.first, half
        if self.group.wiring != "lines":
            # The result shows whether there are gaps to bridge, which saves a search for them.
            rms, offsets = half_cycle_rms(self.samples, *bounds)
            if not np.isnan(offsets).any():
                return rms, offsets
        return half_cycle_rms(self.bridged, *bounds)

    @cached_property
    def alpha_beta(self) -> Complexes:
        """The Clarke vector α + jβ, which rotates forwards. For a single channel β is 0."""
        return clarke(self.conductors, self.group.to_alpha_beta)

    @cached_property
    def coarse(self) -> Decimated:
        """The conductors at 16 to 31 samples a cycle, or as they are if they have fewer."""
        cycle = self.samples_per_cycle
        return Decimated.of(self.conductors, self.first, cycle, COARSE_SAMPLES_PER_CYCLE)

    @cached_property
    def edges(self) -> Integers:
        """A (first, last) row for each abrupt change, final only at `EDGE_REACH_CYCLES` inside."""
        return edges_of([self.coarse])[0]

    @cached_property
    def gaps(self) -> tuple[Integers, ...]:
        """For each member, a (first, last) row for each run of missing samples."""
        return tuple(
            runs(np.isnan(row)) + self.first if math.isnan(highest) else _NO_INTERVALS
            for row, highest in zip(self.samples, self.samples.max(axis=1, initial=0), strict=True)
        )


def batches(blocks: Sequence[Block]) -> Iterator[list[Block]]:
    """Yield blocks of one range in sets with as many conductors, each small enough to join."""
    by_conductors: dict[int, list[Block]] = {}
    for block in blocks:
        by_conductors.setdefault(len(block.group.conductors), []).append(block)
    for alike in by_conductors.values():
        count = max(LONGEST_BLOCK // max(alike[0].samples.shape[1], 1), 1)
        yield from (alike[start : start + count] for start in range(0, len(alike), count))


def find_all_edges(blocks: Sequence[Block]) -> None:
    """Fill in the `edges` of blocks of one range, which is quicker than asking each in turn."""
    for batch in batches([block for block in blocks if "edges" not in vars(block)]):
        for block, edges in zip(batch, edges_of([each.coarse for each in batch]), strict=True):
            vars(block)["edges"] = edges


def longest_bridge(samples_per_cycle: float) -> int:
    return round(samples_per_cycle * _BRIDGED_CYCLES)


def rms_reach(samples_per_cycle: float) -> float:
    return (
        (1 + OFFSET_REACH_WINDOWS / 2) * samples_per_cycle + longest_bridge(samples_per_cycle) + 2
    )


def block_ranges(
    stretch: Stretch, groups: Sequence[Group], reach: float = 0.0
) -> Iterator[tuple[int, int]]:
    """Split a stretch into consecutive ranges, which are to be read with `reach` on each side."""
    width = sum(len(group.members) for group in groups)
    length = min(record_module.BLOCK_VALUES // max(width, 1), LONGEST_BLOCK)
    length = max(length, math.ceil(2 * reach), 1)
    for start in range(0, stretch.count, length):
        yield start, min(start + length, stretch.count)

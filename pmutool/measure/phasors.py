"""The phasors of voltages and currents, twice a cycle, free of DC offset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.phasors import phasor_filter
from pmutool.measure.blocks import Block

WINDOW_CYCLES = 1.5
READINGS_PER_CYCLE = 2
REACH_CYCLES = 1.0
"""A reading depends on no sample further away than this."""
NOISE_SIGMAS = 4.0
"""Noise exceeds this many of its standard deviations in one reading of ten million."""

# Blocks up to this long are copied into one array, which costs less than a DFT for each.
_LONGEST_STACKED = 1 << 14


@dataclass(frozen=True, eq=False)
class PhasorSeries:
    """Primary RMS phasors. Row `k` is channel `k` of the record, and zero if that is not read."""

    time_s: Floats
    phasors: Complexes
    noise_gain: Floats
    """From the noise of a sample to that of each reading."""

    @classmethod
    def of(
        cls, blocks: Sequence[Block], phasors: Sequence[Complexes], time_s: Floats, channels: int
    ) -> "PhasorSeries":
        """Join what `phasors_of` gives for each block, in rows for so many channels."""
        rows = np.zeros((channels, time_s.size), dtype=np.complex128)
        for block, own in zip(blocks, phasors, strict=True):
            place(rows, block.group, own)
        noise_gain = math.sqrt(WINDOW_CYCLES / blocks[0].samples_per_cycle)
        return cls(time_s, rows, np.full(time_s.size, noise_gain))

    def __len__(self) -> int:
        return self.time_s.size

    def __getitem__(self, chosen: Booleans | Integers | slice) -> "PhasorSeries":
        return PhasorSeries(self.time_s[chosen], self.phasors[:, chosen], self.noise_gain[chosen])


def joined(parts: Sequence[PhasorSeries]) -> PhasorSeries:
    return PhasorSeries(
        np.concatenate([part.time_s for part in parts]),
        np.hstack([part.phasors for part in parts]),
        np.concatenate([part.noise_gain for part in parts]),
    )


def of_groups(groups: Sequence[Group], sources: Sequence[PhasorSeries]) -> PhasorSeries:
    """Return the series of these groups alone, given for each a series that holds it."""
    first = sources[0]
    phasors = np.zeros(first.phasors.shape, dtype=np.complex128)
    for group, source in zip(groups, sources, strict=True):
        for member in group.members:
            phasors[member.index] = source.phasors[member.index]
    return PhasorSeries(first.time_s, phasors, first.noise_gain)


def _staircase(span: float) -> Floats:
    """Return the sum of two one-cycle windows, half a cycle apart.

    It rejects a DC offset and its slope, as a fault current or a CT's subsidence current has.
    """
    length = math.ceil(span - 1e-6)
    from_middle = np.abs(np.arange(length) - (length - 1) / 2)
    wide, narrow = (np.clip(half + 0.5 - from_middle, 0, 1) for half in (span / 2, span / 6))
    return np.asarray(wide + narrow)


def phasors_of(block: Block, positions: Floats, frequency_pu: Floats | float = 1.0) -> Complexes:
    """Return the RMS phasors of a block's members at some positions of its stretch."""
    window = phasor_filter(block.samples_per_cycle, WINDOW_CYCLES, _staircase)
    return window(block.samples, positions - block.first, frequency_pu)


def phasors_of_each(blocks: Sequence[Block], positions: Floats) -> list[Complexes]:
    """Return `phasors_of` for blocks of one range."""
    first = blocks[0]
    if len(blocks) == 1 or first.samples.shape[1] > _LONGEST_STACKED:
        return [phasors_of(block, positions) for block in blocks]
    window = phasor_filter(first.samples_per_cycle, WINDOW_CYCLES, _staircase)
    phasors = window(np.concatenate([block.samples for block in blocks]), positions - first.first)
    bounds = accumulate((len(block.samples) for block in blocks), initial=0)
    return [phasors[start:stop] for start, stop in pairwise(bounds)]


def place(rows: Floats | Complexes, group: Group, values: Floats | Complexes) -> None:
    """Put a group's values, as primary ones, into the rows of their channels."""
    for member, row in zip(group.members, values, strict=True):
        # A dead input may hold nothing but missing samples, which must not spoil a sum.
        rows[member.index] = member.to_primary * (row if member.live else np.nan_to_num(row))

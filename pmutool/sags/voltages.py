"""The channels of a voltage group that are watched, and their half-cycle RMS."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.blocks import Block, block_ranges
from pmutool.channels.groups import LINES, Group
from pmutool.channels.stretches import Stretch
from pmutool.channels.survey import Survey
from pmutool.dsp.rms import half_cycle_rms

# A straight line across a gap this short moves a cycle's RMS by under 1 %.
_BRIDGED_CYCLES = 1 / 16
_ANGLES_DEG = {"a": 0, "b": -120, "c": 120, "ab": 30, "bc": -90, "ca": 150}


@dataclass(frozen=True)
class Voltages:
    """A group's live conductors. Two line voltages are joined by the third, which they imply."""

    group: Group
    rows: tuple[int, ...]
    """Places among the conductors; the implied line voltage comes after them."""

    @classmethod
    def of(cls, group: Group) -> Self:
        rows = tuple(row for row, member in enumerate(group.conductors) if member.live)
        implies_third = group.wiring == "lines" and len(rows) == len(group.conductors) == 2
        return cls(group, (*rows, 2) if implies_third and group.regular else rows)

    def only(self, kept: Booleans) -> Self:
        return replace(self, rows=tuple(np.array(self.rows)[kept].tolist()))

    @property
    def three_phase(self) -> bool:
        """Whether sequences, and so types, can be told."""
        return self.group.regular and len(self.rows) == 3

    @property
    def labels(self) -> list[str]:
        labels = [member.component for member in self.group.conductors]
        labels += [line for line in LINES if line not in labels]
        return [labels[row] for row in self.rows]

    @property
    def healthy_angles_rad(self) -> Floats:
        """Where each of three channels lies against the positive sequence, when balanced."""
        angles_rad = np.radians([_ANGLES_DEG[label] for label in self.labels])
        return angles_rad if self.group.rotation == "abc" else -angles_rad

    def name(self, chosen: Booleans) -> str | None:
        """Return the chosen channels as in "bc" or "ab+ca"; None for a single channel."""
        if self.group.wiring == "single":
            return None
        labels = sorted(label for label, wanted in zip(self.labels, chosen, strict=True) if wanted)
        return ("+" if self.group.wiring == "lines" else "").join(labels) or None

    def sequences(self, phasors: Complexes) -> Complexes:
        """Return the positive, negative and (of phase voltages) zero sequence."""
        return self.group.to_sequences @ phasors[: len(self.group.conductors)]

    def samples(self, block: Block) -> Floats:
        """Return a row for each watched channel, with the shortest gaps bridged."""
        samples = self._rows_of(block)
        if math.isnan(samples.sum()):
            return _bridge(samples, longest_bridge(block.samples_per_cycle))
        return samples

    def rms(self, block: Block, bounds: Floats) -> Floats:
        """Return the RMS of `samples`, without the search for gaps where it shows none."""
        rms = half_cycle_rms(self._rows_of(block), bounds)
        return half_cycle_rms(self.samples(block), bounds) if math.isnan(rms.sum()) else rms

    def _rows_of(self, block: Block) -> Floats:
        samples = block.conductors
        if self.rows[-1] == len(samples):
            samples = np.vstack([samples, -samples.sum(axis=0)])
        return samples if len(self.rows) == len(samples) else samples[list(self.rows)]


def longest_bridge(samples_per_cycle: float) -> int:
    return round(samples_per_cycle * _BRIDGED_CYCLES)


def _bridge(samples: Floats, longest: int) -> Floats:
    bridged = samples.copy()
    for row in bridged:
        missing = np.isnan(row)
        known, wanted = np.flatnonzero(~missing), np.flatnonzero(missing)
        if known.size > 1:
            wanted = wanted[(wanted > known[0]) & (wanted < known[-1])]
            after = np.searchsorted(known, wanted)
            wanted = wanted[known[after] - known[after - 1] <= longest + 1]
            row[wanted] = np.interp(wanted, known, row[known])
    return bridged


class Scanned(NamedTuple):
    """Windows in a row. Number `k` is the nominal cycle from `k` half cycles into the stretch."""

    stretch: Stretch
    first: int
    rms: list[Floats]
    """For each group, a row for each watched channel."""


def scan(survey: Survey, watched: Sequence[Voltages]) -> Iterator[Scanned]:
    """Yield the RMS values of the whole record, block by block."""
    groups = [each.group for each in watched]
    for stretch in survey.stretches:
        half = stretch.rate_hz / survey.nominal_hz / 2
        windows = math.floor(stretch.count / half + 1e-9) - 1
        margin = longest_bridge(2 * half) + 1
        for start, stop in block_ranges(stretch, groups, 2 * half):
            first, beyond = math.ceil(start / half), min(math.ceil(stop / half), windows)
            if first >= beyond:
                continue
            bounds: Floats = np.arange(first, beyond + 2, dtype=np.float64) * half
            blocks = survey.read(stretch, groups, start - margin, int(bounds[-1]) + 1 + margin)
            bounds = np.maximum(bounds - blocks[0].first, 0.0)
            pairs = zip(watched, blocks, strict=True)
            rms = [each.rms(block, bounds) for each, block in pairs]
            yield Scanned(stretch, first, rms)

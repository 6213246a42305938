"""The phasors of a record's currents, twice a cycle, and a sample of them that fits in memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.blocks import Block
from pmutool.channels.groups import Group
from pmutool.channels.survey import Survey
from pmutool.dsp.phasors import phasor_filter

WINDOW_CYCLES = 1.5
READINGS_PER_CYCLE = 2
REACH_CYCLES = 1.0
"""A reading depends on no sample further away than this."""
NOISE_SIGMAS = 4.0
"""Noise exceeds this many of its standard deviations in one reading of ten million."""

_SPREAD_READINGS = 192
_TOP_READINGS = 24
# A current has changed once it moves by this share of itself and of the strongest one.
_CHANGE_PU, _CHANGE_OF_STRONGEST_PU = 0.15, 0.02
# Overlapping windows share their noise, which raises it in a sum over them by about this.
_OVERLAP_GAIN = 1.7


@dataclass(frozen=True, eq=False)
class Readings:
    """Primary RMS phasors. Row `k` is channel `k` of the record, and zero if that is not read."""

    time_s: Floats
    phasors: Complexes
    noise_gain: Floats
    """From the noise of a sample to that of each reading."""

    def __len__(self) -> int:
        return self.time_s.size

    def __getitem__(self, chosen: Booleans | Integers | slice) -> "Readings":
        return Readings(self.time_s[chosen], self.phasors[:, chosen], self.noise_gain[chosen])


def joined(parts: Sequence[Readings]) -> Readings:
    return Readings(
        np.concatenate([part.time_s for part in parts]),
        np.hstack([part.phasors for part in parts]),
        np.concatenate([part.noise_gain for part in parts]),
    )


def _staircase(span: float) -> Floats:
    """Return the sum of two one-cycle windows, half a cycle apart.

    It rejects an offset and its slope, so the tail that a CT gives after a fault is no residual.
    """
    length = math.ceil(span - 1e-6)
    from_middle = np.abs(np.arange(length) - (length - 1) / 2)
    wide, narrow = (np.clip(half + 0.5 - from_middle, 0, 1) for half in (span / 2, span / 6))
    return np.asarray(wide + narrow)


def read_at(blocks: Sequence[Block], positions: Floats, channels: int) -> Readings:
    """Return the readings of blocks over one range, with rows for so many channels."""
    cycle = blocks[0].samples_per_cycle
    phasors_of = phasor_filter(cycle, WINDOW_CYCLES, _staircase)
    phasors = np.zeros((channels, positions.size), dtype=np.complex128)
    for block in blocks:
        _place(phasors, block.group, phasors_of(block.samples, positions - block.first))
    noise_gain = np.full(positions.size, math.sqrt(1.5 / cycle))
    return Readings(blocks[0].stretch.time_s(positions), phasors, noise_gain)


def scan(survey: Survey, groups: Sequence[Group]) -> Iterator[Readings]:
    """Yield the readings of the whole record, block by block."""
    for stretch in survey.stretches:
        cycle = stretch.rate_hz / survey.nominal_hz
        half = (WINDOW_CYCLES * cycle - 1) / 2
        for own, blocks in survey.blocks(stretch, groups, REACH_CYCLES * cycle):
            time_s = survey.report_times_s(stretch, own, READINGS_PER_CYCLE * survey.nominal_hz)
            positions = stretch.positions(time_s)
            inside = (positions > half - 0.25) & (positions < stretch.count - 0.75 - half)
            if inside.any():
                found = read_at(blocks, positions[inside], len(survey.record.channels))
                yield Readings(time_s[inside], found.phasors, found.noise_gain)


def samples_around(
    survey: Survey, groups: Sequence[Group], time_s: float, before: float, after: float
) -> tuple[Floats, Floats, float]:
    """Return the times, the primary samples and the samples per cycle, for cycles around a time.

    The samples have a row for each channel of the record, as readings have.
    """
    stretch = next(each for each in survey.stretches if each.end_s >= time_s)
    cycle = stretch.rate_hz / survey.nominal_hz
    position = (time_s - stretch.start_s) * stretch.rate_hz
    start, stop = round(position - before * cycle), round(position + after * cycle)
    blocks = survey.read(stretch, groups, start, stop)
    times_s = stretch.time_s(np.arange(blocks[0].first, blocks[0].stop, dtype=np.float64))
    samples = np.zeros((len(survey.record.channels), times_s.size))
    for block in blocks:
        _place(samples, block.group, block.samples)
    return times_s, samples, cycle


def _place(rows: Floats | Complexes, group: Group, values: Floats | Complexes) -> None:
    for member, row in zip(group.members, values, strict=True):
        # A channel that holds nothing but missing samples is dead, and hides no other.
        rows[member.index] = member.to_primary * (row if member.live else np.nan_to_num(row))


class Sampler:
    """Keeps readings that are spread evenly over a record, and the highest by some measures."""

    def __init__(self, survey: Survey) -> None:
        cycles = sum(each.count / each.rate_hz for each in survey.stretches) * survey.nominal_hz
        self._stride = max(math.ceil(cycles * READINGS_PER_CYCLE / _SPREAD_READINGS), 1)
        self._seen = 0
        nothing = np.empty((len(survey.record.channels), 0), dtype=np.complex128)
        self.sample = Readings(np.empty(0), nothing, np.empty(0))
        self._spread = np.empty(0, dtype=np.bool_)
        self._measures: Floats | None = None

    def add(self, readings: Readings, *measures: Floats) -> None:
        """Take the next readings. The summed current is always one of the measures."""
        numbers = self._seen + np.arange(len(readings))
        self._seen += len(readings)
        # The first cycles are all kept: they may be the only healthy ones.
        spread = np.append(self._spread, (numbers % self._stride == 0) | (numbers < _TOP_READINGS))
        values = np.nan_to_num([np.abs(readings.phasors).sum(axis=0), *measures])
        if self._measures is not None:
            values = np.hstack([self._measures, values])
        kept = spread.copy()
        # Single precision, so that rounding does not choose among equal readings.
        kept[np.argsort(-values.astype(np.float32), kind="stable")[:, :_TOP_READINGS]] = True
        self.sample = joined([self.sample, readings])[kept]
        self._spread, self._measures = spread[kept], values[:, kept]


def opening(readings: Readings, rows: Integers, noise_a: Floats) -> Readings:
    """Return the first readings, up to the first change among the channels in `rows`."""
    currents = readings.phasors[rows.ravel()]
    first = currents[:, :1]
    turns = np.exp(1j * np.angle((first.conj() * currents).sum(axis=0)))
    allowed_a = _CHANGE_PU * np.abs(first) + _CHANGE_OF_STRONGEST_PU * np.abs(first).max()
    allowed_a = allowed_a + 2 * NOISE_SIGMAS * np.outer(noise_a, readings.noise_gain)
    changed = np.flatnonzero((np.abs(currents - first * turns) > allowed_a).any(axis=0))
    # The two windows before the change may hold a little of it.
    return readings[: max(int(changed[0]) - 2, 1)] if changed.size else readings


def states(readings: Readings, rows: Integers, noise_a: Floats, smallest_pu: float) -> Readings:
    """Condense readings into their few independent patterns, strongest first.

    A steady load is one state, and a fault adds one or two. Each is a weighted sum of readings, so
    currents that add up in every reading add up in every state, and the noise is averaged.
    """
    currents = readings.phasors[rows.ravel()]
    weights = 1 / (np.abs(currents).sum(axis=0) * math.sqrt(len(readings)))
    _, sizes, patterns = np.linalg.svd(currents * weights, full_matrices=False)
    noise_gain = _OVERLAP_GAIN * math.sqrt(np.mean((weights * readings.noise_gain) ** 2))
    of_noise = noise_gain * (np.linalg.norm(noise_a) + noise_a.max() * math.sqrt(len(readings)))
    count = max(int((sizes > max(smallest_pu * sizes[0], of_noise)).sum()), 1)
    phasors = (np.nan_to_num(readings.phasors) * weights) @ patterns[:count].conj().T
    return Readings(np.full(count, np.nan), phasors, np.full(count, noise_gain))

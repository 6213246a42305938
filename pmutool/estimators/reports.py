"""From a method's estimates to reports: the phasors, ROCOF and flags that all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.phasors import FREQUENCY_RANGE_PU, phasor_filter, usable_pu
from pmutool.dsp.windows import touches
from pmutool.estimators.base import Estimates, Estimator
from pmutool.estimators.rocof import LARGEST_STD_HZ_PER_S, rocof_std
from pmutool.measure.blocks import Block
from pmutool.quality import DOUBTS, OFF_GRID_PU, Quality, flag_where

# Positions closer than this many decimals of a sample are estimated once.
_POSITION_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Reports:
    """One group's rows for some report times. NaN stands for null."""

    group: Group
    time_s: Floats
    frequency_hz: Floats
    own_rocof_hz_per_s: Floats
    """As the method gives it, however uncertain."""
    rocof_std_hz_per_s: Floats
    frequency_std_hz: Floats | None
    frequency_quality: Integers
    phasors: Complexes
    """Synchrophasors, shape (members, times)."""
    phasor_quality: Integers
    """The flags of the group as a whole, which its sequences take too."""
    member_quality: Integers

    @property
    def quality(self) -> Integers:
        """The flags of the frequency and the phasors together."""
        return self.frequency_quality | self.phasor_quality

    @property
    def rocof_hz_per_s(self) -> Floats:
        """The ROCOF, with NaN where the row is unflagged and yet it may be far off."""
        certain = self.rocof_std_hz_per_s <= LARGEST_STD_HZ_PER_S
        flagged = self.frequency_quality & DOUBTS != 0
        return np.where(certain | flagged, self.own_rocof_hz_per_s, np.nan)

    @cached_property
    def sequences(self) -> Complexes:
        """A row for each sequence that the wiring shows: positive, negative, zero."""
        return self.group.to_sequences @ self.phasors[: len(self.group.conductors)]


def _joined(quality: Integers, *more: Integers | None) -> Integers:
    for flags in more:
        if flags is not None:
            quality = quality | flags
    return quality


def _at(estimates: Estimates, index: Integers) -> Estimates:
    given = {name: values for name, values in vars(estimates).items() if values is not None}
    picked: dict[str, Any] = {name: np.take(values, index, -1) for name, values in given.items()}
    return Estimates(**picked)


def _with_rocof(
    estimator: Estimator[Any], blocks: Sequence[Block], positions: Floats
) -> Sequence[Estimates]:
    if estimator.gives_rocof:
        return estimator.estimate(blocks, positions)
    lag = estimator.rocof_lag
    wanted = np.round(np.add.outer([-lag, 0.0, lag], positions), _POSITION_DECIMALS)
    # With `return_index`, numpy merges the three sorted rows, which is quicker than its usual sort.
    distinct, _, index = np.unique(wanted.ravel(), return_index=True, return_inverse=True)
    before, now, after = index.reshape(3, -1)
    per_s = estimator.setup.sample_rate_hz / (2 * lag)
    completed, unflagged = [], np.zeros(distinct.size, np.int64)
    for estimates in estimator.estimate(blocks, distinct.astype(np.float64)):
        rocof = (estimates.frequency_hz[after] - estimates.frequency_hz[before]) * per_s
        # A valid row takes no slope from a neighbour that the method has flagged.
        own = _joined(unflagged, estimates.quality, estimates.frequency_quality)
        rocof[(own[before] | own[after]) & ~own[now] != 0] = np.nan
        completed.append(replace(_at(estimates, now), rocof_hz_per_s=rocof))
    return completed


def _bad_samples(block: Block, rows: range) -> list[tuple[Quality, Integers]]:
    """Return the runs of missing and of clipped samples in some members, with their flags."""
    kinds = (Quality.MISSING_SAMPLES, block.gaps), (Quality.CLIPPED, block.clipping)
    return [(flag, found[row]) for flag, found in kinds for row in rows if found[row].size]


def _span(estimator: Estimator[Any], estimates: Estimates, positions: Floats) -> tuple[Floats, ...]:
    """Return the first and the last sample that each report rests on."""
    half = estimator.half_window
    first, last = (positions - half, positions + half) if estimates.span is None else estimates.span
    if estimates.phasors is not None:
        return first, last
    half = estimator.phasor_cycles * estimator.setup.samples_per_cycle / 2
    return np.minimum(first, positions - half), np.maximum(last, positions + half)


def _window_flags(estimator: Estimator[Any], block: Block, first: Floats, last: Floats) -> Integers:
    quality = flag_where(Quality.SETTLING, (first < -1) | (last > block.stretch.count))
    for flag, found in _bad_samples(block, range(len(block.group.conductors))):
        quality |= flag_where(flag, touches(first, last, found))
    if block.lifted.size:
        quality |= flag_where(Quality.KCL_LIFTED, touches(first, last, block.lifted))
    if block.edges.size:
        if not estimator.gives_rocof:
            first, last = first - estimator.rocof_lag, last + estimator.rocof_lag
        quality |= flag_where(Quality.TRANSIENT, touches(first, last, block.edges))
    return quality


def _is_low(block: Block, strongest: Floats, positions: Floats) -> Booleans:
    """Tell where the group is dead, also where the method gave no phasors."""
    low: Booleans = strongest < block.group.signal_floor
    if (unknown := np.isnan(strongest)).any():
        one_cycle = phasor_filter(block.samples_per_cycle, 1.0)
        phasors = one_cycle(block.conductors, positions[unknown] - block.first)
        low[unknown] = np.abs(phasors).max(axis=0) < block.group.signal_floor
    return low


def _member_flags(block: Block, magnitudes: Floats, first: Floats, last: Floats) -> Integers:
    """Return the flags that each member has beyond those of its group."""
    group = block.group
    floors = [[max(member.noise, member.resolution) / 2] for member in group.members]
    quality = flag_where(Quality.LOW_SIGNAL, magnitudes <= floors)
    if group.neutral:
        # A neutral at zero is a valid measurement, and gets no flag for low signal.
        row = len(group.conductors)
        quality[row] = 0
        for flag, found in _bad_samples(block, range(row, row + 1)):
            quality[row] |= flag_where(flag, touches(first, last, found))
    return quality


def _known_only(
    block: Block,
    estimates: Estimates,
    magnitudes: Floats,
    at: tuple[Floats, ...],
    quality: Integers,
) -> Estimates:
    """Return the estimates with NaN where the frequency is unknown, and add to `quality` why.

    `at` holds the reports' positions, and the first and the last sample that each rests on.
    """
    positions, first, last = at
    frequency_pu = estimates.frequency_hz / block.nominal_hz
    off_pu = np.abs(frequency_pu - 1)
    strongest = magnitudes[: len(block.group.conductors)].max(axis=0)
    if off_pu.max() <= OFF_GRID_PU and strongest.min() >= block.group.signal_floor:
        return estimates
    low = _is_low(block, strongest, positions)
    known = (frequency_pu >= FREQUENCY_RANGE_PU[0]) & (frequency_pu <= FREQUENCY_RANGE_PU[1]) & ~low
    quality |= flag_where(Quality.LOW_SIGNAL, low)
    measured = known & (_joined(quality, estimates.frequency_quality) & int(Quality.POOR_FIT) == 0)
    quality |= flag_where(Quality.OFF_GRID, measured & (off_pu > OFF_GRID_PU))
    unknown = ~known | (np.isnan(strongest) & (_joined(quality, estimates.phasor_quality) == 0))
    at_an_end = (first < 2) | (last > block.stretch.count - 3)
    unexplained = np.where(at_an_end, int(Quality.SETTLING), int(Quality.POOR_FIT))
    quality |= unexplained * (unknown & (quality == 0))

    def if_known(values: Floats | None) -> Floats | None:
        return None if values is None else np.where(known, values, np.nan)

    return Estimates(
        frequency_hz=np.where(known, estimates.frequency_hz, np.nan),
        rocof_hz_per_s=if_known(estimates.rocof_hz_per_s),
        frequency_std_hz=if_known(estimates.frequency_std_hz),
    )


def _report(
    estimator: Estimator[Any],
    block: Block,
    estimates: Estimates,
    positions: Floats,
    time_s: Floats,
    shift: Complexes,
) -> Reports:
    phasors = estimates.phasors
    if phasors is None:
        shared = phasor_filter(block.samples_per_cycle, estimator.phasor_cycles)
        frequency_pu = usable_pu(estimates.frequency_hz / block.nominal_hz)
        phasors = shared(block.samples, positions - block.first, frequency_pu)
    magnitudes = np.abs(phasors)
    first, last = _span(estimator, estimates, positions)
    quality = _joined(_window_flags(estimator, block, first, last), estimates.quality)
    known = _known_only(block, estimates, magnitudes, (positions, first, last), quality)
    phasor_quality = _joined(quality, estimates.phasor_quality)
    rocof = known.rocof_hz_per_s
    if rocof is None:
        rocof = np.full(positions.size, np.nan)
    return Reports(
        group=block.group,
        time_s=time_s,
        frequency_hz=known.frequency_hz,
        own_rocof_hz_per_s=rocof,
        rocof_std_hz_per_s=rocof_std(block, positions, rocof, estimates.rocof_std_hz_per_s),
        frequency_std_hz=known.frequency_std_hz,
        frequency_quality=_joined(quality, estimates.frequency_quality),
        phasors=phasors * shift,
        phasor_quality=phasor_quality,
        member_quality=phasor_quality | _member_flags(block, magnitudes, first, last),
    )


def make_reports(
    estimator: Estimator[Any], blocks: Sequence[Block], time_s: Floats, clock_offset_s: float
) -> list[Reports]:
    """Return the reports of each group that an estimator serves."""
    positions = blocks[0].stretch.positions(time_s)
    estimates = _with_rocof(estimator, blocks, positions)
    # The reference is a nominal cosine that peaks on the second.
    shift = np.exp(-2j * np.pi * (estimator.setup.nominal_hz * (time_s + clock_offset_s) % 1))
    return [
        _report(estimator, block, each, positions, time_s, shift)
        for block, each in zip(blocks, estimates, strict=True)
    ]

"""Keep a method's window clear of a fault's edges, of gaps and of the record's ends.

A window that would reach across such a break is moved to the nearest place where it does not. The
method's value from there is reported, and is flagged unless it holds at the report's own time.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.phasors import phasor_filter, usable_pu
from pmutool.dsp.windows import merged
from pmutool.estimators.base import Estimates, Estimator
from pmutool.estimators.conditioning.confirmation import BreakCheck
from pmutool.estimators.parameters import Parameters, parameter
from pmutool.measure.blocks import Block

# A report this far inside an edge still gets a window from its side. An edge's margin is less.
_FURTHEST_CYCLES = 0.4
# A fully offset current leaks up to 3.6 % / n into a two-cycle phasor, n cycles after inception.
_NEAR_CYCLES = 4.0
# Centres closer than this many decimals of a sample are estimated once.
_CENTRE_DECIMALS = 6

PhasorSource = Literal["fitted", "paper"]


@dataclass(frozen=True)
class ConditionedParameters(Parameters):
    window_cycles: float = parameter(2.0, "The window, in nominal cycles", 0.5, 100)
    condition: bool = parameter(True, "Band-pass, decimate and keep clear of edges")


class Room(NamedTuple):
    """The first and last sample between the two breaks that lie around each position."""

    positions: Floats
    first: Floats
    last: Floats

    @classmethod
    def around(cls, blocks: Sequence[Block], positions: Floats) -> Self:
        """A position just inside a break belongs to the nearer side. One deep inside has none."""
        gaps = [gap for block in blocks for gap in block.gaps[: len(block.group.conductors)]]
        breaks = merged(np.concatenate([*(block.edges for block in blocks), *gaps]), gap=-1)
        side = ((breaks[:, 0] + breaks[:, 1]) / 2).searchsorted(positions, side="right")
        first = np.concatenate([[0.0], breaks[:, 1] + 1])[side]
        last = np.concatenate([breaks[:, 0], [blocks[0].stretch.count]])[side] - 1.0
        deep = cls(positions, first, last).clearance(positions) < (
            -_FURTHEST_CYCLES * blocks[0].samples_per_cycle
        )
        return cls(positions, np.where(deep, positions, first), np.where(deep, positions, last))

    def clearance(self, at: Floats) -> Floats:
        """Return the distance to the nearer break."""
        return np.minimum(at - self.first, self.last - at)

    def holds(self, half_window: float) -> Booleans:
        return self.last - self.first >= 2 * half_window

    def moved(self, at: Floats, half_window: float) -> Floats:
        """Return the nearest centres whose windows are clear, or `at` where none is."""
        inside = np.minimum(np.maximum(at, self.first + half_window), self.last - half_window)
        return np.where(self.holds(half_window), inside, at)


class _Rows(NamedTuple):
    """The fields of `Estimates` for one group, with the reports on the last axis of each."""

    frequency_hz: Floats
    phasors: Complexes
    rocof_hz_per_s: Floats
    frequency_std_hz: Floats | None
    frequency_quality: Integers
    phasor_quality: Integers
    span: Floats


class SlidingEstimator(Estimator[ConditionedParameters]):
    """Places a method's windows, and adds the ROCOF, the shared phasors and the checks."""

    defaults = ConditionedParameters()
    gives_rocof = True
    shortest_cycles: ClassVar[float] = math.inf
    """Between close breaks the window is halved until it fits, but not below this."""

    @abstractmethod
    def estimate_at(self, blocks: Sequence[Block], centres: Floats) -> Sequence[Estimates]:
        """Return each group's estimates from windows around the centres, which are in order."""

    def confirm(self, block: Block, centres: Floats, found: Estimates) -> tuple[Integers, Integers]:
        """Return more flags of the frequency and of the phasors, from `confirmed_half` around."""
        return np.zeros(centres.size, np.int64), np.zeros(centres.size, np.int64)

    @property
    def confirmed_half(self) -> float:
        return 0.0

    def shared_phasors(self, block: Block, centres: Floats, frequency_hz: Floats) -> Complexes:
        shared = phasor_filter(block.samples_per_cycle, self.phasor_cycles)
        frequency_pu = usable_pu(frequency_hz / block.nominal_hz)
        return shared(block.samples, centres - block.first, frequency_pu)

    def shortened(self) -> ConditionedParameters:
        """Return the parameters for a window of half the length."""
        cycles = self.parameters.window_cycles
        halved = min(max(cycles / 2, self.shortest_cycles), cycles)
        return replace(self.parameters, window_cycles=halved)

    @property
    def look_ahead(self) -> float:
        """Just after an edge, the whole window lies ahead."""
        half = max(self.half_window, self._phasor_half)
        return (2 * half if self.parameters.condition else half) + self.rocof_lag

    @property
    def reach(self) -> float:
        own = 2 * max(self.half_window, self._phasor_half, self.confirmed_half)
        return max(own + self.setup.samples_per_cycle, self._break_check.reach)

    def estimate(self, blocks: Sequence[Block], positions: Floats) -> Sequence[Estimates]:
        room = Room.around(blocks, positions)
        # NaN marks a gap, a dead signal and a diverged recursion alike, and ends up as null.
        with np.errstate(all="ignore"):
            found = self._estimate_in(blocks, room)
        self._check_near_breaks(blocks, room, found)
        return [
            Estimates(**{**each._asdict(), "span": (each.span[0], each.span[1])}) for each in found
        ]

    @cached_property
    def _break_check(self) -> BreakCheck:
        return BreakCheck(self.setup)

    @cached_property
    def _shorter(self) -> Self | None:
        parameters = self.shortened() if self.parameters.condition else self.parameters
        return None if parameters == self.parameters else type(self)(self.setup, parameters)

    @property
    def _phasor_half(self) -> float:
        return self.phasor_cycles * self.setup.samples_per_cycle / 2

    def _fits(self, room: Room) -> Booleans:
        """Tell where there is room for this window or a shorter one."""
        fits = room.holds(self.half_window)
        return fits if fits.all() or not self._shorter else self._shorter._fits(room)

    def _moved(self, room: Room, at: Floats, half_window: float) -> Floats:
        return room.moved(at, half_window) if self.parameters.condition else at

    def _estimate_in(self, blocks: Sequence[Block], room: Room) -> list[_Rows]:
        wanted = self._moved(room, room.positions, self.half_window)
        wanted = wanted + np.array([[-self.rocof_lag], [0.0], [self.rocof_lag]])
        wanted = self._moved(room, wanted, self.half_window).round(_CENTRE_DECIMALS)
        # With `return_index`, numpy merges the three sorted rows, which is quicker than a sort.
        centres, _, index = np.unique(wanted.ravel(), return_index=True, return_inverse=True)
        found = [
            self._rows(block, room, each, centres, index.reshape(3, -1))
            for block, each in zip(blocks, self.estimate_at(blocks, centres), strict=True)
        ]
        cramped = ~room.holds(self.half_window) & self._fits(room)
        if cramped.any() and self._shorter:
            shorter = self._shorter._estimate_in(blocks, Room(*(row[cramped] for row in room)))
            for column, values in zip(chain(*found), chain(*shorter), strict=True):
                if column is not None and values is not None:
                    column[..., cramped] = values
        return found

    def _rows(
        self, block: Block, room: Room, found: Estimates, centres: Floats, index: Integers
    ) -> _Rows:
        """Return the reports. `index` has the windows before, at and after each in its rows."""
        at, now, frequency_hz = centres[index], index[1], found.frequency_hz[index]
        clearance, quality = room.clearance(at), _picked(found.quality, index)
        confirmable = (clearance >= self.confirmed_half) & (quality == 0)
        of_frequency, of_phasors = self.confirm(block, centres, found)
        frequency_quality = of_frequency[index] * confirmable

        apart = at[2] - at[0]
        rocof = (frequency_hz[2] - frequency_hz[0]) / apart * self.setup.sample_rate_hz
        # A valid row takes no slope from a window that is flagged, or reaches across a break.
        doubted = (quality | frequency_quality != 0) | (clearance < self.half_window - 0.5)
        rocof[((doubted[0] | doubted[2]) & ~doubted[1]) | (apart < self.rocof_lag / 2)] = np.nan

        span = at[1] + np.array([[-self.half_window], [self.half_window]])
        if found.phasors is None:
            phasors_at = self._moved(room, room.positions, self._phasor_half)
            phasors = self.shared_phasors(block, phasors_at, frequency_hz[1])
            span[0] = np.minimum(span[0], phasors_at - self._phasor_half)
            span[1] = np.maximum(span[1], phasors_at + self._phasor_half)
        else:
            phasors_at, phasors = at[1], found.phasors[:, now]
        # A phasor from elsewhere is turned on to the report's time.
        (moved,) = np.nonzero(phasors_at != room.positions)
        cycles = (room.positions - phasors_at)[moved] / block.samples_per_cycle
        turns = cycles * usable_pu(frequency_hz[1, moved] / block.nominal_hz)
        phasors[:, moved] *= np.exp(2j * np.pi * turns)
        return _Rows(
            frequency_hz[1],
            phasors,
            rocof,
            None if found.frequency_std_hz is None else found.frequency_std_hz[now],
            quality[1] | frequency_quality[1],
            quality[1] | of_phasors[now] * confirmable[1] | _picked(found.phasor_quality, now),
            span,
        )

    def _check_near_breaks(self, blocks: Sequence[Block], room: Room, found: list[_Rows]) -> None:
        """Check the phasors near a break, and each frequency that is moved or not confirmed."""
        clearance = room.clearance(room.positions)
        unchecked = clearance < self.confirmed_half
        if self.parameters.condition:
            unchecked |= (clearance < self.half_window) & self._fits(room)
        near = unchecked | (clearance < _NEAR_CYCLES * self.setup.samples_per_cycle)
        if not near.any():
            return
        values = [(rows.frequency_hz[near], rows.phasors[:, near]) for rows in found]
        flags = self._break_check.flags(blocks, room.positions[near], values)
        for rows, (of_frequency, of_phasors) in zip(found, flags, strict=True):
            rows.frequency_quality[near] |= of_frequency * unchecked[near]
            rows.phasor_quality[near] |= of_phasors


def with_positive_angle(group: Group, phasors: Complexes, angle_rad: Floats) -> Complexes:
    """Turn a group's phasors together, so that their positive sequence has the angle."""
    positive = group.to_alpha_beta @ phasors[: len(group.conductors)]
    turned: Complexes = phasors * np.exp(1j * (angle_rad - np.angle(positive)))
    return turned


def _picked(flags: Integers | None, index: Integers) -> Integers:
    return np.zeros(index.shape, np.int64) if flags is None else flags[index]

"""The residual of a bus, and the restraint that it is held against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Member
from pmutool.kcl.bus import Bus
from pmutool.measure.blocks import Block
from pmutool.measure.phasors import NOISE_SIGMAS, PhasorSeries, phasors_of

# A fault inside the zone leaks into the healthy phases: 2 % of it on a laboratory generator.
_LEAK_PU = 0.03
# With less current than this many times the noise's restraint, even a gross error could hide.
_JUDGED_OVER_NOISE = 4.0
_STEADY_PU = 0.1


@dataclass(frozen=True, eq=False)
class Balance:
    """A bus's currents in some readings. The other arrays have shape (phases, readings)."""

    currents: Complexes
    """Signed primary RMS phasors, shape (members, phases, readings)."""
    noise_a: Floats
    """The largest residual that noise alone gives."""
    tolerance_pu: float

    @cached_property
    def residual(self) -> Complexes:
        residual: Complexes = self.currents.sum(axis=0)
        return residual

    @cached_property
    def residual_a(self) -> Floats:
        return np.abs(self.residual)

    @cached_property
    def total_a(self) -> Floats:
        total_a: Floats = np.abs(self.currents).sum(axis=0)
        return total_a

    @cached_property
    def restraint_a(self) -> Floats:
        restraint_a = self.tolerance_pu * self.total_a + self.noise_a
        if len(restraint_a) > 1:
            others = np.fmax(np.roll(self.residual_a, 1, 0), np.roll(self.residual_a, -1, 0))
            restraint_a = np.maximum(restraint_a, _LEAK_PU * np.nan_to_num(others) + self.noise_a)
        return restraint_a

    @cached_property
    def excess(self) -> Floats:
        """The residual over the restraint: above 1 the currents do not close. 0 at a gap."""
        return np.nan_to_num(self.residual_a / self.restraint_a)

    @cached_property
    def judged(self) -> Booleans:
        """Where there is enough current for closing to mean something."""
        return self.total_a > _JUDGED_OVER_NOISE * self.noise_a

    @cached_property
    def steady(self) -> Booleans:
        """For each reading, whether those before and after it have much the same current."""
        totals_a = np.pad(self.total_a, ((0, 0), (1, 1)), mode="edge")
        change_a = np.abs(totals_a[:, 2:] - totals_a[:, :-2])
        return np.asarray((change_a < _STEADY_PU * self.total_a + self.noise_a).all(axis=0))

    @cached_property
    def usable(self) -> Booleans:
        """For each reading, whether a phase is judged and no sample is missing."""
        return np.asarray(self.judged.any(axis=0) & np.isfinite(self.total_a).all(axis=0))


@dataclass(frozen=True, eq=False)
class Wiring:
    """How channels enter the sums. The arrays have shape (members, phases)."""

    rows: Integers
    gains: Complexes
    noise_a: Floats
    """The standard deviation of a sample of each channel, before its gain."""
    tolerance_pu: float

    @classmethod
    def of(cls, bus: Bus) -> Self:
        channels = [(sign, group.conductors) for sign, group in bus.members]
        return cls.of_channels(channels, bus.tolerance_pu)

    @classmethod
    def of_channels(
        cls, members: Sequence[tuple[int, Sequence[Member]]], tolerance_pu: float
    ) -> Self:
        return cls(
            np.array([[channel.index for channel in channels] for _, channels in members]),
            np.array([[complex(sign)] * len(channels) for sign, channels in members]),
            np.array([[channel.primary_noise for channel in channels] for _, channels in members]),
            tolerance_pu,
        )

    def balance(self, readings: PhasorSeries) -> Balance:
        noise_a = np.linalg.norm(np.abs(self.gains) * self.noise_a, axis=0)
        return Balance(
            self.gains[..., None] * readings.phasors[self.rows],
            NOISE_SIGMAS * np.outer(noise_a, readings.noise_gain),
            self.tolerance_pu,
        )

    def scaled(self, members: Sequence[int], phases: Sequence[int], gain: complex) -> Self:
        """Return the wiring with some channels multiplied."""
        gains = self.gains.copy()
        gains[np.ix_(members, phases)] *= gain
        return replace(self, gains=gains)

    def reordered(self, member: int, order: Sequence[int]) -> Self:
        """Return the wiring in which a member's channel `order[p]` stands for phase `p`."""
        rows, noise_a = self.rows.copy(), self.noise_a.copy()
        rows[member], noise_a[member] = rows[member, order], noise_a[member, order]
        return replace(self, rows=rows, noise_a=noise_a)

    def joined(self, other: "Wiring") -> Self:
        """Return the wiring with the members of another after its own."""
        return replace(
            self,
            rows=np.vstack([self.rows, other.rows]),
            gains=np.vstack([self.gains, other.gains]),
            noise_a=np.vstack([self.noise_a, other.noise_a]),
        )


def balance_of(bus: Bus, blocks: Sequence[Block], positions: Floats) -> Balance:
    """Return the balance of the members that `blocks` hold, in the order of the blocks."""
    signs = {group.name: sign for sign, group in bus.members}
    members = [(signs[block.group.name], block.group.conductors) for block in blocks]
    channels = 1 + max(member.index for block in blocks for member in block.group.members)
    phasors = [phasors_of(block, positions) for block in blocks]
    readings = PhasorSeries.of(blocks, phasors, blocks[0].stretch.time_s(positions), channels)
    return Wiring.of_channels(members, bus.tolerance_pu).balance(readings)


def does_not_close(bus: Bus, blocks: Sequence[Block], positions: Floats) -> Booleans:
    """Tell where a bus's currents do not add up, with shape (len(bus.phases), len(positions)).

    `blocks` are those of the live members, in any order and over one range. Positions count from
    the start of the stretch, and need not be whole. Each is judged on the window around it, so
    give the blocks `REACH_CYCLES` on each side. Where that window holds a missing sample or leaves
    the blocks, nothing shows that the currents close, and the answer is True.
    """
    balance = balance_of(bus, blocks, positions)
    return ~(balance.residual_a <= balance.restraint_a)

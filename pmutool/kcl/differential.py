"""A percentage differential element: differential current, restraint current and threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Member
from pmutool.kcl.zone import Zone
from pmutool.measure.phasors import NOISE_SIGMAS, PhasorSeries

DEAD_PU = 0.05
"""A CT that reads less than this share of its expected current is lost (empirical)."""

# A fault current couples into the CTs and leads of the healthy phases, so it restrains them too.
# The public records of a laboratory generator (mitdev) show 2 %.
_CROSS_RESTRAINT_PU = 0.03
# Below this multiple of the noise threshold, noise could hide a differential current of 25 %.
_LOADED_OVER_NOISE = 4.0
# A steady restraint current changes by less than this in a cycle (empirical).
_STEADY_PU = 0.1


@dataclass(frozen=True, eq=False)
class Differential:
    """A zone's currents in some readings. Derived arrays have shape (phases, readings)."""

    currents: Complexes
    """Signed primary RMS phasors, shape (members, phases, readings)."""
    noise_a: Floats
    """The largest differential current that noise alone gives."""
    tolerance_pu: float

    @cached_property
    def phasor(self) -> Complexes:
        return np.asarray(self.currents.sum(axis=0))

    @cached_property
    def operate_a(self) -> Floats:
        """The differential current |Σ I|: the column `residual_a`."""
        return np.abs(self.phasor)

    @cached_property
    def restraint_a(self) -> Floats:
        """The restraint current Σ |I|: the column `total_a`."""
        return np.asarray(np.abs(self.currents).sum(axis=0))

    @cached_property
    def threshold_a(self) -> Floats:
        """The differential current that CT error and noise explain: the column `restraint_a`."""
        error_a = self.tolerance_pu * self.restraint_a
        if len(error_a) > 1:
            around_a = np.concatenate([self.operate_a[-1:], self.operate_a, self.operate_a[:1]])
            others_a = np.fmax(np.fmax(around_a[:-2], around_a[2:]), 0)
            error_a = np.maximum(error_a, _CROSS_RESTRAINT_PU * others_a)
        return error_a + self.noise_a

    @cached_property
    def multiple(self) -> Floats:
        """The differential current as a multiple of the threshold; 0 where samples are missing."""
        return np.fmax(self.operate_a / self.threshold_a, 0)

    @cached_property
    def loaded(self) -> Booleans:
        """Where enough current flows to show an error."""
        return self.restraint_a > _LOADED_OVER_NOISE * self.noise_a

    @cached_property
    def steady(self) -> Booleans:
        """For each reading, whether the restraint current is the same before and after it."""
        padded_a = np.hstack([self.restraint_a[:, :1], self.restraint_a, self.restraint_a[:, -1:]])
        change_a = np.abs(padded_a[:, 2:] - padded_a[:, :-2])
        return np.asarray((change_a < _STEADY_PU * self.restraint_a + self.noise_a).all(axis=0))


@dataclass(frozen=True, eq=False)
class CtWiring:
    """Which channel enters each sum, and with what gain. Arrays have shape (members, phases)."""

    rows: Integers
    gains: Complexes
    noise_a: Floats
    """The standard deviation of a sample of each channel, before its gain."""
    tolerance_pu: float

    @classmethod
    def of(cls, zone: Zone) -> Self:
        channels = [(sign, group.conductors) for sign, group in zone.members]
        return cls.of_channels(channels, zone.tolerance_pu)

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

    def differential(self, readings: PhasorSeries) -> Differential:
        noise_a = np.hypot.reduce(np.abs(self.gains) * self.noise_a)
        return Differential(
            self.gains[..., None] * readings.phasors[self.rows],
            NOISE_SIGMAS * noise_a[:, None] * readings.noise_gain,
            self.tolerance_pu,
        )

    def usable(self, readings: PhasorSeries) -> PhasorSeries:
        """Return the readings in which some phase is loaded and no sample is missing."""
        sums = self.differential(readings)
        complete = np.isfinite(sums.restraint_a).all(axis=0)
        return readings[np.flatnonzero(sums.loaded.any(axis=0) & complete)]

    def scaled(self, members: Sequence[int], phases: Sequence[int], gain: complex) -> Self:
        """Return the wiring with some channels multiplied by a gain."""
        gains = self.gains.copy()
        gains[np.ix_(members, phases)] *= gain
        return replace(self, gains=gains)

    def reordered(self, member: int, order: Sequence[int]) -> Self:
        """Return the wiring in which a member's channel `order[p]` stands for phase `p`."""
        rows, noise_a = self.rows.copy(), self.noise_a.copy()
        rows[member], noise_a[member] = rows[member, order], noise_a[member, order]
        return replace(self, rows=rows, noise_a=noise_a)

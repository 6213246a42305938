"""A line's two measured ends, and the line between them in positive or negative sequence."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pmutool.dsp.clarke import SEQUENCES
from pmutool.faults.location import propagation
from pmutool.record import Line

POSITIVE, NEGATIVE = 0, 1
# Plain Python is several times faster than numpy on three numbers.
_WEIGHTS: list[list[complex]] = SEQUENCES.tolist()
# This gives the capacitance of a line whose length is not stated.
_USUAL_OHM_PER_KM = 0.4


def sequence(phasors: list[complex], order: int) -> list[complex]:
    """Return each phase's share in a sequence component."""
    return [weight * phasor for weight, phasor in zip(_WEIGHTS[order], phasors, strict=True)]


@dataclass(frozen=True)
class MeasuredEnd:
    """A row of `fault_phasors`, with what `faults` and `records` add to it."""

    station: str
    line: Line
    nominal_hz: float
    frequency_hz: float
    cycles: float
    """How long the fault current lasted."""
    window_cycles: list[float]
    voltages_v: list[complex]
    currents_a: list[complex]
    distortion_pu: float
    clipped: bool

    @property
    def prefault(self) -> tuple[complex, complex]:
        """The voltage and the current in positive sequence."""
        voltages, currents = self.voltages_v[:3], self.currents_a[:3]
        return sum(sequence(voltages, POSITIVE)), sum(sequence(currents, POSITIVE))

    def change(self, window: float) -> tuple[list[complex], list[complex]]:
        """Return the three voltages and currents of a window, less those before the fault."""
        first = 3 + 3 * self.window_cycles.index(window)
        voltages, currents = self.voltages_v, self.currents_a
        return (
            [voltages[first + phase] - voltages[phase] for phase in range(3)],
            [currents[first + phase] - currents[phase] for phase in range(3)],
        )

    def positive_change(self, window: float) -> tuple[complex, complex]:
        voltages, currents = self.change(window)
        return sum(sequence(voltages, POSITIVE)), sum(sequence(currents, POSITIVE))

    def reversed(self) -> Self:
        return replace(self, currents_a=[-current for current in self.currents_a])


@dataclass(frozen=True)
class LineModel:
    length_km: float | None
    z1_ohm: complex
    gamma: complex
    """The propagation constant times the length."""
    shunt_s: complex = 0j
    """The admittance at each end beside the line's own: a reactor, or a cable's capacitance."""

    @classmethod
    def of(cls, near: MeasuredEnd, far: MeasuredEnd) -> Self:
        """Take the mean of what the two ends state."""
        lengths_km = [end.line.length_km for end in (near, far) if end.line.length_km]
        length_km = math.fsum(lengths_km) / len(lengths_km) if lengths_km else None
        stated_ohm = (near.line.z1_ohm + far.line.z1_ohm) / 2
        z1_ohm = complex(stated_ohm.real, stated_ohm.imag * near.frequency_hz / near.nominal_hz)
        line = replace(near.line, length_km=length_km or z1_ohm.imag / _USUAL_OHM_PER_KM)
        gamma = propagation(line, np.array([z1_ohm]), near.frequency_hz)[POSITIVE]
        return cls(length_km, z1_ohm, complex(gamma))

    @property
    def charging_s(self) -> float:
        """The susceptance of the whole line."""
        return (self.gamma**2 / self.z1_ohm).imag

    def carry(self, voltage: complex, current: complex, way_pu: float) -> tuple[complex, complex]:
        """Return the voltage and the current some way into the line, from those at one end."""
        current -= self.shunt_s * voltage
        surge_ohm, along = self.z1_ohm / self.gamma, self.gamma * way_pu
        cosh, sinh = cmath.cosh(along), cmath.sinh(along)
        return (
            voltage * cosh - surge_ohm * current * sinh,
            current * cosh - voltage / surge_ohm * sinh,
        )

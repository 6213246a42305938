"""A circuit's channels as three phase currents and voltages, in primary units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.circuits import Circuit, is_other_winding
from pmutool.channels.groups import Group
from pmutool.channels.names import names_a_neutral
from pmutool.faults.wiring import check_load
from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors
from pmutool.measure.phasors import PhasorSeries
from pmutool.measure.trace import Excerpt, Trace

CtSet = Literal["three", "two", "one"]
"""How many phase currents are measured. A residual current alone counts as one."""


@dataclass(frozen=True, eq=False)
class Phases:
    """Gives a group's three phases, in the order of rotation."""

    measured: Measurements
    conductors: Conductors
    weights: Floats
    """A row for each phase, and a column for each of `conductors.rows`."""

    @property
    def group(self) -> Group:
        return self.conductors.group

    def phasors(self, series: PhasorSeries) -> Complexes:
        rows = [self.group.conductors[row].index for row in self.conductors.rows]
        return self.weights @ series.phasors[rows]

    def samples(self, start_s: float, end_s: float) -> Excerpt:
        stretches = self.measured.stretches
        if not any(each.start_s < end_s and each.end_s > start_s for each in stretches):
            return Excerpt(np.empty(0), np.empty((3, 0)), stretches[0].rate_hz)
        found = self._trace.excerpt(start_s, end_s)
        return Excerpt(found.times_s, self.weights @ found.values, found.rate_hz)

    @cached_property
    def _trace(self) -> Trace:
        levels = np.array([1 / self.group.conductors[r].to_primary for r in self.conductors.rows])
        return Trace(self.measured, self.conductors, levels, -np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Terminal:
    """The place at which a circuit is measured: a line end, a feeder or a winding."""

    circuit: Circuit
    currents: Phases
    voltages: Phases | None
    rotation: str
    """The phases' letters in their order here: abc or acb."""
    cts: CtSet
    remark: str | None = None
    """What is wrong with its wiring."""

    @classmethod
    def of(cls, measured: Measurements, circuit: Circuit, supplies: Sequence[Group]) -> Self:
        """The first of `supplies` serves where the record ties no voltages to the circuit."""
        group = circuit.currents
        near = (each for each in supplies if not is_other_winding(group, each))
        voltages = circuit.voltages or next(near, None)
        if voltages and not Conductors.of(voltages).three_phase:
            voltages = None
        conductors, wiring, remark = Conductors.of(group), check_load(measured, group), None
        weights = np.eye(3)[:, list(conductors.rows)]
        if (row := wiring.reversed_row) is not None:
            weights[row] *= -1
            remark = f"the load shows {group.conductors[row].name} reversed, so it was negated"
        if voltages and wiring.rotation not in (None, voltages.rotation):
            remark = f"the voltages {voltages.name} rotate the other way, so they are not used"
            voltages = None
        rotation = voltages.rotation if voltages else wiring.rotation or group.rotation
        order = ["abc".index(phase) for phase in rotation]
        cts: CtSet = "three"
        if len(conductors.rows) < 3 and _lacks_cts(measured, group):
            cts = "two" if len(conductors.rows) == 2 else "one"
        if cts == "two":  # The third current follows if no current flows to ground.
            weights[~weights.any(axis=1)] = -1.0
        sign = -1 if circuit.line and circuit.line.currents_reversed else 1
        currents = Phases(measured, conductors, sign * weights[order])
        return cls(
            circuit,
            currents,
            phase_voltages(measured, voltages) if voltages else None,
            rotation,
            cts,
            remark,
        )

    @property
    def name(self) -> str:
        return self.circuit.currents.name

    @cached_property
    def measured_phases(self) -> Booleans:
        """The phases whose current is measured, and not inferred."""
        return np.asarray(np.count_nonzero(self.currents.weights, axis=1) == 1)

    @property
    def highest_v(self) -> float:
        """The highest phase voltage in the record, primary."""
        if self.voltages is None:
            return 0.0
        group = self.voltages.group
        return (
            group.level * group.members[0].to_primary / (3**0.5 if group.wiring == "lines" else 1)
        )

    @property
    def is_filtered(self) -> bool:
        return self.currents.measured.record.is_filtered

    @property
    def is_residual(self) -> bool:
        return self.cts == "one" and names_a_neutral(self.currents.group.members[0].name)

    @property
    def shows_zero_voltage(self) -> bool:
        return self.voltages is not None and self.voltages.group.wiring == "phases"

    def letters(self, phases: Booleans) -> str:
        return "".join(sorted(p for p, chosen in zip(self.rotation, phases, strict=True) if chosen))


def phase_voltages(measured: Measurements, group: Group) -> Phases:
    order = ["abc".index(phase) for phase in group.rotation]
    conductors = Conductors(group, tuple(range(len(group.conductors))))
    return Phases(measured, conductors, group.to_phases[order])


def _lacks_cts(measured: Measurements, group: Group) -> bool:
    """Tell whether silent phases are not measured. With no load, they may just not be faulted."""
    if group.wiring == "single" or not all(member.recorded for member in group.conductors):
        return True
    return bool(measured.poles(group).closed[:, 0].any())

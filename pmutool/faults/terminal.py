"""A circuit's channels as three phase currents and voltages, in primary units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.channels.circuits import Circuit, is_other_winding
from pmutool.channels.groups import Group
from pmutool.channels.names import names_a_neutral
from pmutool.faults.triple import PhaseSet, Triple, turned
from pmutool.faults.wiring import check_load
from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors
from pmutool.measure.excerpts import ExcerptSource
from pmutool.measure.phasors import PhasorSeries
from pmutool.measure.poles import Poles
from pmutool.measure.waves import Wave, fit_wave

CtSet = Literal["three", "two", "one"]
"""How many phase currents are measured. A residual current alone counts as one."""


class Phases(ExcerptSource):
    """Gives a group's three phases in primary units, in the order of rotation."""

    # A fault's windows lie within some cycles of each other.
    margin_cycles = 10

    def __init__(self, measured: Measurements, conductors: Conductors, weights: Floats) -> None:
        """`weights` has a row for each phase, and a column for each of `conductors.rows`."""
        super().__init__(measured, conductors, measured.stretches)
        self.group = conductors.group
        members = [self.group.conductors[row] for row in conductors.rows]
        self._channels = np.array([member.index for member in members], dtype=np.intp)
        self._weights, self._to_primary = weights, [member.to_primary for member in members]
        self._first_cycle: tuple[float, Triple | None] = math.nan, None
        """The latest one with its start, as the terminals on a bus ask for the same voltages."""

    def phasors(self, series: PhasorSeries) -> Complexes:
        return self._weights @ series.phasors.take(self._channels, axis=0)

    def _converted(self, rows: Floats) -> Floats:
        return (self._weights * self._to_primary) @ rows

    def first_cycle(self, start_s: float) -> Triple | None:
        """Return the phasors of the cycle from a time on, with their angles at time 0."""
        if start_s != self._first_cycle[0]:
            nominal_hz = self.measured.nominal_hz
            wave = fit_wave(self.excerpt(start_s, start_s + 1 / nominal_hz), nominal_hz)
            self._first_cycle = start_s, wave and phasors_at(wave, 0.0)
        return self._first_cycle[1]


@dataclass(frozen=True, eq=False)
class Terminal:
    """The place at which a circuit is measured: a line end, a feeder or a winding."""

    circuit: Circuit
    currents: Phases
    voltages: Phases | None
    rotation: str
    """The phases' letters in their order here: abc or acb."""
    cts: CtSet
    measured_phases: PhaseSet
    """The phases whose current is measured, and not inferred."""
    poles: Poles
    remark: str | None
    """What is wrong with its wiring."""

    @property
    def name(self) -> str:
        return self.circuit.currents.name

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

    def letters(self, phases: PhaseSet) -> str:
        return "".join(sorted(self.rotation[phase] for phase in phases))

    @property
    def quantities(self) -> list[Phases]:
        """The currents and, if there are any, the voltages."""
        return [self.currents, self.voltages] if self.voltages else [self.currents]


def find_terminals(measured: Measurements, supplies: Sequence[Group]) -> list[Terminal]:
    """Return a terminal for each circuit. `supplies` are the three-phase voltages."""
    circuits = measured.survey.circuits
    # Single currents, such as a transformer's neutral, add nothing to three-phase ones.
    circuits = tuple(each for each in circuits if each.currents.wiring != "single") or circuits
    if not circuits:
        return []
    first = next(measured.phasors([*supplies, *(each.currents for each in circuits)]), None)
    voltages: dict[str, Phases] = {}
    terminals = []
    for circuit in circuits:
        # The first supply serves where the record ties no voltages to the circuit.
        near = (each for each in supplies if not is_other_winding(circuit.currents, each))
        group = circuit.voltages or next(near, None)
        if group and group.name not in voltages and Conductors.of(group).three_phase:
            voltages[group.name] = phase_voltages(measured, group)
        own = voltages.get(group.name) if group else None
        terminals.append(_terminal(measured, circuit, own, first))
    return terminals


def _terminal(
    measured: Measurements, circuit: Circuit, voltages: Phases | None, first: PhasorSeries | None
) -> Terminal:
    group, poles = circuit.currents, measured.poles(circuit.currents)
    conductors, wiring, remark = Conductors.of(group), check_load(group, first, poles.floor_a), None
    sign = -1.0 if circuit.line and circuit.line.currents_reversed else 1.0
    signs = [-sign if row == wiring.reversed_row else sign for row in range(3)]
    if (row := wiring.reversed_row) is not None:
        remark = f"the load shows {group.conductors[row].name} reversed, so it was negated"
    if voltages and wiring.rotation not in (None, voltages.group.rotation):
        remark = f"the voltages {voltages.group.name} rotate the other way, so they are not used"
        voltages = None
    rotation = voltages.group.rotation if voltages else wiring.rotation or group.rotation
    order, live = ["abc".index(phase) for phase in rotation], conductors.rows
    cts: CtSet = "three"
    if len(live) < 3 and _lacks_cts(group, poles):
        cts = "two" if len(live) == 2 else "one"
    # With two CTs, the third current follows if no current flows to ground.
    inferred = [-sign * (cts == "two")] * len(live)
    weights = [[signs[r] * (r == own) for own in live] if r in live else inferred for r in order]
    currents = Phases(measured, conductors, np.array(weights))
    measured_phases = PhaseSet(phase for phase, row in enumerate(order) if row in live)
    return Terminal(circuit, currents, voltages, rotation, cts, measured_phases, poles, remark)


def phasors_at(wave: Wave, time_s: float) -> Triple:
    return turned(wave.phasors.tolist(), wave.frequency_hz * (time_s - wave.centre_s))


def phase_voltages(measured: Measurements, group: Group) -> Phases:
    order = ["abc".index(phase) for phase in group.rotation]
    conductors = Conductors(group, tuple(range(len(group.conductors))))
    return Phases(measured, conductors, group.to_phases.take(order, axis=0))


def _lacks_cts(group: Group, poles: Poles) -> bool:
    """Tell whether silent phases are not measured. With no load, they may just not be faulted."""
    if group.wiring == "single" or not all(member.recorded for member in group.conductors):
        return True
    return bool(poles.closed[:, 0].any())

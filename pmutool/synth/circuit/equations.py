"""The circuit as state equations, dx/dt = A·x, with one A for each setting of its switches.

The states are the nodes' voltages, the inductors' currents and the cores' fluxes. The sources'
EMFs and the integrals of the recorded signals are states too, so the equations have no input.
"""

import cmath
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.synth.circuit.case import Infeed, LineCase
from pmutool.synth.circuit.switching import BusLoad, Inrush
from pmutool.synth.events import PHASES

SECTION_KM = 15.0
MOST_SECTIONS = 8
"""The line is a chain of π sections. One of 15 km passes waves up to 6 kHz, and one of 37 km (an
eighth of 300 km) up to 2.5 kHz. Each is exact at the grid's frequency, whatever its length."""

LINE_DAMPING = (200.0, 60.0)
SOURCE_DAMPING = (100.0, 100.0)
"""A resistance across each inductance, over its reactance, in positive and zero sequence. It stands
for skin effect and the earth return: on a 50 Hz line, ringing at 1 kHz decays with a time constant
of 3 ms between phases and of 1 ms to ground. At a source it stands for the bus's other lines."""

BUS_FARAD = 20e-9
"""The stray capacitance of a busbar with its apparatus."""
CLOSED_OHM = 1e-3
"""A closed pole: too little to matter beside a line's resistance."""
REACTOR_QUALITY = 300.0
"""X/R of a shunt reactor, whose losses are about 0.3 % of its rating."""
MAGNETISING_PU = 0.005
"""A power transformer's magnetising current below the knee."""

_ONE = np.eye(3)
_ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))


class Switch(NamedTuple):
    """One pole of a device.

    Its setting is 1 when it conducts. A fault's leg has its conductance instead, and a core has
    the sign of its saturation.
    """

    device: str
    """Among breaker, fault, transformer, core, and load0, load1 and so on."""
    end: str
    phase: str


Settings = Mapping[Switch, float]
"""A switch that is left out has the setting 0."""


def _phase_matrix(positive: float, zero: float) -> Floats:
    return positive * _ONE + (zero - positive) / 3


def _at(block: slice, phase: str) -> int:
    return int(block.start) + PHASES.index(phase)


class StateEquations:
    """A case's circuit, held as M·dx/dt = K·x, where M has the capacitances and inductances."""

    def __init__(self, case: LineCase) -> None:
        self.case = case
        self.omega = math.tau * case.grid_hz
        self.size = 0
        self._m: list[tuple[slice, slice, Floats]] = []
        self._k: list[tuple[slice, slice, Floats]] = []
        self._buses = {name: self._states(3) for name in case.ends}
        self._nodes = self._add_line()
        self._terminals = {"near": self._nodes[0], "far": self._nodes[1]}
        self._loads: dict[tuple[str, str], slice] = {}
        self.fluxes: dict[str, slice] = {}
        self.integrals: dict[str, slice] = {}
        """Of each recorded end's three voltages and three currents."""
        for name in case.ends:
            self._add_end(name)
        self.emfs = {
            name: self._add_source(self._buses[name], end.infeed)
            for name, end in case.ends.items()
            if end.infeed
        }
        """The real and imaginary part of each rotating EMF, and those of its drift in a swing."""
        self.unity = self._states(1, 1.0).start
        """The state that is always 1."""
        self._steady: dict[object, Complexes] = {}
        self._inverse_m = np.linalg.inv(self._assemble(self._m))
        self._fixed_k = self._assemble(self._k)

    def matrix(self, settings: Settings) -> tuple[Floats, dict[Switch, Floats]]:
        """Return A, and for each switch that can interrupt, the row that gives its current."""
        k = self._fixed_k.copy()
        unit = np.eye(self.size)
        currents = self._stamp_fault(k, settings, unit)
        for switch in filter(settings.get, settings):
            device, end, phase = switch
            if device in ("fault", "core"):
                continue
            bus = _at(self._buses[end], phase)
            if device == "breaker":
                terminal = _at(self._terminals[end], phase)
                current = (unit[bus] - unit[terminal]) / CLOSED_OHM
                k[terminal] += current
                if end in self.integrals:
                    k[_at(self.integrals[end], phase) + 3] = current
            elif device == "transformer" and (inrush := self.case.ends[end].inrush):
                flux = _at(self.fluxes[end], phase)
                sign = settings.get(Switch("core", end, phase), 0)
                current = self._magnetising(inrush, unit[flux], sign * unit[self.unity])
                drop = inrush.resistance_pu * current / inrush.rated_a
                k[flux] = self.omega * (unit[bus] / self.case.voltage_v - drop) / math.sqrt(2)
            else:
                inductor = _at(self._loads[device, end], phase)
                current = unit[inductor]
                k[inductor, bus] = 1
            k[bus] -= current
            currents[switch] = current
        return self._inverse_m @ k, currents

    def steady(self, settings: Settings) -> Complexes:
        """Return each state's complex amplitude at time 0, in the steady state."""
        if (key := frozenset(settings.items())) in self._steady:
            return self._steady[key]
        amplitudes = self._steady[key] = np.zeros(self.size, np.complex128)
        passive = np.ones(self.size, np.bool_)
        for name, block in self.emfs.items():
            passive[block] = False
            amplitudes[block][:2] = self.emf_v(name) * np.array([1, -1j])
        a = self.matrix(settings)[0][passive]
        dynamics = 1j * self.omega * np.eye(len(a)) - a[:, passive]
        amplitudes[passive] = np.linalg.solve(dynamics, a @ amplitudes)
        return amplitudes

    def phasors(self, settings: Settings, end: str) -> Complexes:
        """Return the steady RMS phasors of an end's three voltages and three currents."""
        return 1j * self.omega / math.sqrt(2) * self.steady(settings)[self.integrals[end]]

    def emf_v(self, end: str) -> complex:
        """Return the complex amplitude of a source's steady EMF."""
        infeed = self.case.ends[end].infeed
        assert infeed
        peak_v = math.sqrt(2) * self.case.voltage_v * infeed.voltage_pu
        return cmath.rect(peak_v, math.radians(infeed.angle_deg))

    def _states(self, count: int, storage: float | Floats = 0.0) -> slice:
        block = slice(self.size, self.size + count)
        self.size += count
        self._m.append((block, block, np.dot(np.eye(count), storage)))
        return block

    def _assemble(self, entries: list[tuple[slice, slice, Floats]]) -> Floats:
        whole = np.zeros((self.size, self.size))
        for rows, columns, values in entries:
            whole[rows, columns] += values
        return whole

    def _at_grid_hz(self, z1_ohm: complex, z0_ohm: complex) -> Complexes:
        ohm = np.array([z1_ohm, z0_ohm], np.complex128)
        ohm.imag *= self.case.grid_hz / self.case.nominal_hz
        return ohm

    def _add_line(self) -> dict[float, slice]:
        """Return the nodes by their place, per unit of the line. The fault has one of them."""
        line, fault = self.case.line, self.case.fault
        longest_pu = max(SECTION_KM / line.length_km, 1 / MOST_SECTIONS)
        cuts = {0.0, 1.0}
        if fault and not isinstance(fault.location, str):
            cuts.add(round(fault.location, 4))
        places = [0.0]
        for low, high in pairwise(sorted(cuts)):
            places += np.linspace(low, high, math.ceil((high - low) / longest_pu) + 1)[1:].tolist()
        nodes = {place: self._states(3) for place in places}
        series = self._at_grid_hz(line.z1_ohm, line.z0_ohm)
        farad = 1e-9 * line.length_km * np.array([line.c1_nf_per_km, line.c0_nf_per_km])
        shunt = farad * (1 / line.discharge_s + 1j * self.omega)
        gamma = np.sqrt(series * shunt)
        for low, high in pairwise(places):
            # The equivalent π of a distributed line: Zc·sinh(γl), and tanh(γl/2)/Zc at each end.
            ohm = series / gamma * np.sinh(gamma * (high - low))
            siemens = shunt / gamma * np.tanh(gamma * (high - low) / 2)
            self._add_branch([(nodes[low], _ONE), (nodes[high], -_ONE)], ohm, LINE_DAMPING)
            for node in (nodes[low], nodes[high]):
                self._m.append((node, node, _phase_matrix(*siemens.imag) / self.omega))
                self._k.append((node, node, -_phase_matrix(*siemens.real)))
        if line.compensation_pu:
            henry = 2 / (line.compensation_pu * farad * (math.tau * self.case.nominal_hz) ** 2)
            for node in (nodes[0], nodes[1]):
                reactor = self._add_inductor(henry * self.omega * (1 / REACTOR_QUALITY + 1j))
                self._k += [(reactor, node, _ONE), (node, reactor, -_ONE)]
        return nodes

    def _add_inductor(self, ohm: Complexes) -> slice:
        """Return the currents of an R-L branch with these two sequence impedances."""
        current = self._states(3, _phase_matrix(*ohm.imag) / self.omega)
        self._k.append((current, current, -_phase_matrix(*ohm.real)))
        return current

    def _add_branch(
        self, across: list[tuple[slice, Floats]], ohm: Complexes, damping: tuple[float, float]
    ) -> None:
        """Add a damped R-L branch that has the sequence impedances `ohm` at the grid's frequency.

        Its voltage is the sum over `across` of a matrix times some states. Its current flows
        through those that are nodes, which have a square matrix, and leaves an EMF as it is.
        """
        admittance = 1 / ohm
        # The damping takes at most half of the losses, so that the series resistance is positive.
        parallel = np.minimum(-admittance.imag / damping, admittance.real / 2)
        current = self._add_inductor(1 / (admittance - parallel))
        conductance = _phase_matrix(*parallel)
        for block, weights in across:
            self._k.append((current, block, weights))
            if weights.shape == _ONE.shape:
                self._k.append((block, current, -weights))
                self._k += [(block, other, -weights @ conductance @ w) for other, w in across]

    def _add_end(self, name: str) -> None:
        end, bus = self.case.ends[name], self._buses[name]
        self._m.append((bus, bus, BUS_FARAD * _ONE))
        self._k.append((bus, bus, -BUS_FARAD / self.case.line.discharge_s * _ONE))
        for number, load in enumerate(end.loads):
            self._loads[f"load{number}", name] = self._add_inductor(self._load_ohm(load))
        if end.inrush:
            self.fluxes[name] = self._states(3, 1.0)
        if end.recorder:
            self.integrals[name] = self._states(6, 1.0)
            measured = bus if end.recorder.vt_side == "bus" else self._terminals[name]
            self._k.append((self.integrals[name], measured, np.eye(6, 3)))

    def _load_ohm(self, load: BusLoad) -> Complexes:
        ohm = cmath.rect(self.case.voltage_v / load.current_a, math.acos(load.power_factor))
        return self._at_grid_hz(ohm, ohm)

    def _add_source(self, bus: slice, infeed: Infeed) -> slice:
        emf = self._states(4 if infeed.swing else 2, 1.0)
        count = emf.stop - emf.start
        # The EMF e and its drift d rotate: de/dt = jω·e + d, and dd/dt = jω·d.
        rotation = np.kron(np.eye(count // 2), [[0, -self.omega], [self.omega, 0]])
        self._k.append((emf, emf, rotation + np.eye(count, k=2)))
        shares = _ROTATION + infeed.unbalance_pu * _ROTATION.conj()
        to_phases = np.column_stack([shares.real, -shares.imag]) @ np.eye(2, count)
        ohm = self._at_grid_hz(infeed.z1_ohm, infeed.z0_ohm)
        self._add_branch([(emf, to_phases), (bus, -_ONE)], ohm, SOURCE_DAMPING)
        return emf

    def _stamp_fault(self, k: Floats, settings: Settings, unit: Floats) -> dict[Switch, Floats]:
        legs = {leg: value for leg, value in settings.items() if leg.device == "fault" and value}
        if not (legs and self.case.fault):
            return {}
        place = self.case.fault.location
        node = self._buses[place] if isinstance(place, str) else self._nodes[round(place, 4)]
        rows = {leg: _at(node, leg.phase) for leg in legs if leg.phase != "g"}
        centre = sum((legs[leg] * unit[row] for leg, row in rows.items()), np.zeros(self.size))
        centre /= sum(legs.values())
        currents = {leg: -siemens * centre for leg, siemens in legs.items()}
        for leg, row in rows.items():
            currents[leg] += legs[leg] * unit[row]
            k[row] -= currents[leg]
        return currents

    @staticmethod
    def _magnetising(inrush: Inrush, flux_pu: Floats, sign: Floats) -> Floats:
        """Return the row of a core's current, on the slope that `sign` of its saturation picks."""
        beyond_knee = flux_pu - inrush.knee_pu * sign if sign.any() else 0
        current_pu = MAGNETISING_PU * flux_pu + beyond_knee / inrush.saturated_pu
        return math.sqrt(2) * inrush.rated_a * current_pu

"""Run a case from its steady state through every switching."""

import cmath
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import UsageError
from pmutool.synth.circuit.case import LineCase, LineEnd
from pmutool.synth.circuit.equations import Settings, StateEquations, Switch
from pmutool.synth.circuit.stepping import STEP_TICKS, Stepper, transitions
from pmutool.synth.circuit.switching import Closing, ShortCircuit
from pmutool.synth.events import PHASES

CYCLE_STEPS = 512
"""The fewest steps in a cycle. A fast recorder gets more, so that it has four to a sample."""
MOST_STEPS = 2_000_000
"""They take about 0.7 GB."""
FILTER_SETTLING = 60
"""Time constants of the anti-alias filter, 1/(2π·cutoff), that are solved before a record. The
slowest pole of the eighth order has then decayed to 10⁻⁵."""
SWING_UPDATES = 8
"""How often in a cycle a swinging EMF is aimed anew. At a slip of 3 Hz it strays by 0.03 %."""
ARC_CYCLES = 2
"""An arc that has found no current zero after this time, on a dead line, goes out anyway."""
ZERO_A = 1e-3
"""A current below this counts as zero, so that a pole without current can open."""


class Order(NamedTuple):
    """A switch takes a setting at a time. With None it opens at its next current zero."""

    time_s: float
    switch: Switch
    setting: float | None


@dataclass(frozen=True, eq=False)
class Transient:
    """A solved case."""

    equations: StateEquations
    time_s: Floats
    """The middle of each step."""
    step_s: float
    signals: dict[str, Floats]
    """Each recorded end's three voltages and three currents, as means over each step. A mean keeps
    the charge of a spike that is shorter than a step, and does not alias it."""
    log: list[tuple[float, Settings]]
    """The settings at the start, and from each change on."""


def solve_transient(case: LineCase) -> Transient:
    """Solve a case over the time that its recorders need."""
    orders = [*_fault_orders(case.fault, case.grid_hz)] if case.fault else []
    for name, end in case.ends.items():
        orders += _end_orders(name, end)
    orders.sort(key=lambda order: order.time_s)
    recorders = [end.recorder for end in case.ends.values() if end.recorder]
    cycle_s = 1 / case.grid_hz
    fastest_hz = max(each.sample_rate_hz for each in recorders)
    step_s = cycle_s / max(CYCLE_STEPS, 4 * math.ceil(fastest_hz * cycle_s))
    firsts_s = [order.time_s for order in orders if order.time_s > -math.inf]
    for each in recorders:
        settling_s = FILTER_SETTLING / (math.tau * each.cutoff_pu * each.sample_rate_hz)
        firsts_s.append(each.start_s - settling_s)
    for end in case.ends.values():
        if end.infeed and end.infeed.swing:
            firsts_s.append(end.infeed.swing.start_s)
    # Half a cycle at each side leaves room for the CTs' and VTs' angle errors.
    start_s = min(firsts_s) - cycle_s / 2
    stop_s = max(each.start_s for each in recorders) + case.duration_s + cycle_s / 2
    steps = math.ceil((stop_s - start_s) / step_s)
    if steps > MOST_STEPS:
        raise UsageError(
            f"a line is solved for at most {MOST_STEPS * step_s:.0f} s at this sample rate",
            remedy="a shorter duration or a lower sample rate",
        )
    return _Switchboard(StateEquations(case), orders, start_s, step_s, steps).run()


def _fault_orders(fault: ShortCircuit, grid_hz: float) -> Iterator[Order]:
    stages = [(stage.start_s, stage.legs_siemens) for stage in fault.stages]
    if fault.end_s is not None:
        stages.append((fault.end_s, {}))
    for leg in "abcg":
        switch = Switch("fault", "", leg)
        for time_s, legs in stages:
            yield Order(time_s, switch, legs.get(leg))
        if fault.end_s is not None:
            yield Order(fault.end_s + ARC_CYCLES / grid_hz, switch, 0)


def _end_orders(name: str, end: LineEnd) -> Iterator[Order]:
    def each(device: str, phases: str, time_s: float, setting: float | None) -> list[Order]:
        return [Order(time_s, Switch(device, name, phase), setting) for phase in phases]

    if end.closed:
        yield from each("breaker", "abc", -math.inf, 1)
    for operation in end.operations:
        setting = 1 if isinstance(operation, Closing) else None
        yield from each("breaker", operation.poles, operation.time_s, setting)
    for number, load in enumerate(end.loads):
        on_s = -math.inf if load.on_s is None else load.on_s
        yield from each(f"load{number}", load.phases, on_s, 1)
        if load.off_s is not None:
            yield from each(f"load{number}", load.phases, load.off_s, None)
    if end.inrush:
        yield from each("transformer", "abc", end.inrush.on_s, 1)


class _Switchboard:
    """Carries out the orders, and moves the state from each switching to the next."""

    def __init__(
        self,
        equations: StateEquations,
        orders: list[Order],
        start_s: float,
        step_s: float,
        steps: int,
    ) -> None:
        self.equations, self.start_s, self.step_s, self.steps = equations, start_s, step_s, steps
        self.tick_s = step_s / STEP_TICKS
        self.settings: dict[Switch, float] = {o.switch: 1 for o in orders if o.time_s == -math.inf}
        self.orders = deque(order for order in orders if order.time_s > -math.inf)
        self.arcing: list[Switch] = []
        self.systems: dict[object, tuple[list[Floats], dict[Switch, Floats]]] = {}
        self.unit = np.eye(equations.size)
        ends = equations.case.ends.items()
        self.swings = {n: e.infeed.swing for n, e in ends if e.infeed and e.infeed.swing}
        self.cores = {name: end.inrush for name, end in ends if end.inrush}
        steady = equations.steady(self.settings) * cmath.exp(1j * equations.omega * start_s)
        state = steady.real.copy()
        state[equations.unity] = 1
        for name, inrush in self.cores.items():
            state[equations.fluxes[name]] = inrush.remanence_pu
        kept = [
            row for rows in equations.integrals.values() for row in range(rows.start, rows.stop)
        ]
        self.stepper = Stepper(state, kept, steps)

    @property
    def now_s(self) -> float:
        return self.start_s + self.stepper.tick * self.tick_s

    def run(self) -> Transient:
        stepper, last = self.stepper, self.steps * STEP_TICKS
        log: list[tuple[float, Settings]] = [(-math.inf, dict(self.settings))]
        while stepper.tick < last:
            until = min(self._obey_orders(), self._aim_swings(), last)
            ladder, currents = self._system()
            guards, outcomes = self._guards(currents)
            if self.settings != log[-1][1]:
                log.append((self.now_s, dict(self.settings)))
            if (guards @ stepper.state >= 0).all():
                stepper.advance(ladder, guards, int(until))
            for index in np.flatnonzero(guards @ stepper.state < 0):
                self._set(*outcomes[index])
        means = np.diff(stepper.history.T) / self.step_s
        names = self.equations.integrals
        signals = dict(zip(names, np.split(means, len(names)), strict=True))
        time_s = self.start_s + (np.arange(self.steps) + 0.5) * self.step_s
        return Transient(self.equations, time_s, self.step_s, signals, log)

    def _set(self, switch: Switch, setting: float) -> None:
        if switch in self.arcing:
            self.arcing.remove(switch)
        if setting:
            self.settings[switch] = setting
        else:
            self.settings.pop(switch, None)

    def _obey_orders(self) -> float:
        """Carry out the orders that are due, and return the tick of the next."""
        while self.orders:
            time_s, switch, setting = self.orders[0]
            if (tick := round((time_s - self.start_s) / self.tick_s)) > self.stepper.tick:
                return tick
            self.orders.popleft()
            if setting is not None:
                self._set(switch, setting)
            elif switch in self.settings and switch not in self.arcing:
                self.arcing.append(switch)
        return math.inf

    def _aim_swings(self) -> float:
        """Aim each swinging EMF at its value a little later, and return the tick of that."""
        if not self.swings:
            return math.inf
        state, omega = self.stepper.state, self.equations.omega
        span = round(math.tau / omega / SWING_UPDATES / self.step_s) * STEP_TICKS
        ticks = span - self.stepper.tick % span
        ahead_s = ticks * self.tick_s
        for name, swing in self.swings.items():
            emf = state[self.equations.emfs[name]].view(np.complex128)
            angle_rad = omega * self.now_s + swing.angle_rad(self.now_s + ahead_s)
            emf[1] = (self.equations.emf_v(name) * cmath.exp(1j * angle_rad) - emf[0]) / ahead_s
        return self.stepper.tick + ticks

    def _system(self) -> tuple[list[Floats], dict[Switch, Floats]]:
        key = frozenset(self.settings.items())
        if key not in self.systems:
            a, currents = self.equations.matrix(self.settings)
            self.systems[key] = transitions(a, self.tick_s), currents
        return self.systems[key]

    def _guards(self, currents: dict[Switch, Floats]) -> tuple[Floats, list[tuple[Switch, float]]]:
        """Return rows that turn negative when a switch must change, and the setting it takes."""
        one = self.unit[self.equations.unity]
        rows, outcomes = [], list[tuple[Switch, float]]()
        for switch in self.arcing:
            rows.append(np.sign(currents[switch] @ self.stepper.state) * currents[switch])
            rows[-1] -= ZERO_A * one
            outcomes.append((switch, 0))
        for name, inrush in self.cores.items():
            knee = inrush.knee_pu * one
            for phase, flux in zip(PHASES, self.unit[self.equations.fluxes[name]], strict=True):
                core = Switch("core", name, phase)
                if sign := self.settings.get(core):
                    rows.append(sign * flux - knee)
                    outcomes.append((core, 0))
                else:
                    rows += [knee - flux, knee + flux]
                    outcomes += [(core, 1), (core, -1)]
        return np.reshape(rows, (len(rows), one.size)), outcomes

"""The path of a fault loop's impedance over time, and the distance along it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pmutool.faults.classify import FaultKind, FaultState
from pmutool.faults.fit import fit_fault
from pmutool.faults.location import locate, loop_impedance_ohm
from pmutool.faults.terminal import Terminal

# The shortest window in which `fit_fault` follows a decaying DC offset and tapers the ringing.
_WINDOW_CYCLES = 1.25
_POINTS_PER_CYCLE, _MOST_POINTS = 8, 120


class PathPoint(NamedTuple):
    time_s: float
    """The middle of its window."""
    impedance_ohm: complex
    settled: bool
    """Its window lies within the fault, clear of the inception and the clearing."""
    distance_pu: float
    """NaN unless it has settled and the line is known."""


@dataclass(frozen=True, eq=False)
class FaultLoop:
    """What a fault's impedance was measured from."""

    terminal: Terminal
    kind: FaultKind
    state: FaultState
    frequency_hz: float
    inception_s: float
    window_s: tuple[float, float]
    """The samples that `state` is fitted to."""

    def path(self, end_s: float) -> Iterator[PathPoint]:
        """Slide a window from the prefault load to the clearing at `end_s`."""
        cycle_s, (first_s, last_s) = 1 / self.frequency_hz, self.window_s
        length_s = min(_WINDOW_CYCLES * cycle_s, last_s - first_s)
        # The first pole may interrupt half a cycle before the last.
        last_s = max(last_s, end_s - cycle_s / 2)
        step_s = max(cycle_s / _POINTS_PER_CYCLE, (last_s - first_s) / _MOST_POINTS)
        lead = math.ceil(min((first_s - self.inception_s + length_s) / step_s, _MOST_POINTS))
        for step in range(-lead, int((last_s - first_s - length_s) / step_s + 1e-6) + 1):
            start_s = first_s + step * step_s
            if point := self._point(start_s, start_s + length_s, settled=step >= 0):
                yield point

    def _point(self, start_s: float, end_s: float, *, settled: bool) -> PathPoint | None:
        terminal, line = self.terminal, self.terminal.circuit.line
        (currents,), (voltages,) = fit_fault(
            terminal.quantities, [(start_s, end_s)], self.frequency_hz, self.inception_s
        )
        measured = terminal.currents.measured
        if not (currents and voltages and any(currents.phasors)):
            return None
        if start_s < measured.stretches[0].start_s:
            return None
        state = self.state.with_phasors(currents.phasors, voltages.phasors)
        if (impedance_ohm := loop_impedance_ohm(state, self.kind, line)) is None:
            return None
        distance = None
        if settled and line:
            (distance,) = locate([state], self.kind, line, self.frequency_hz, measured.nominal_hz)
        distance_pu = distance.value_pu if distance else math.nan
        return PathPoint((start_s + end_s) / 2, impedance_ohm, settled, distance_pu)

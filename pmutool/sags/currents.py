"""What the currents, and a recorded neutral voltage, say about each stage of a sag."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.groups import PHASES, Group
from pmutool.dsp.clarke import SEQUENCES
from pmutool.faults import Fault
from pmutool.faults.wiring import has_lost_vt
from pmutool.measure import Measurements
from pmutool.measure.phasors import phasors_of
from pmutool.measure.poles import Poles
from pmutool.measure.timeline import Timeline

# A voltage follows its breaker within this time, and the poles' states are known as closely.
_FOLLOWS_CYCLES = 3.0
# A neutral voltage above this share of the phase voltage is more than VT errors give.
_NEUTRAL_PU = 0.1
# No load or inverter keeps its current within this while a voltage falls by nearly half.
_UNCHANGED_PU = 0.04


def _unbalance(phasors: Complexes) -> float:
    """Return negative over positive sequence. A load's currents have at least the voltage's."""
    smaller, larger = np.sort(np.abs(SEQUENCES[:2] @ phasors))
    return float(smaller / larger)


class StageCurrents(NamedTuple):
    fault: Fault | None = None
    """The fault that lasts through most of the stage."""
    open_phases: str | None = None
    """The phases that carry no current; None where the currents say nothing of this voltage."""
    follows_fault: bool = False
    unchanged: bool = False
    """The currents are as they were before the event."""
    grounded: bool | None = None
    """What a recorded 3·V0 says beside line voltages."""
    lost_phase: str | None = None
    """The phase whose VT signal is lost from the record's start."""


@dataclass(frozen=True, eq=False)
class EventCurrents:
    """The currents during one event on one group of voltages."""

    measured: Measurements
    group: Group
    faults: Sequence[Fault]
    timeline: Timeline

    def during(self, start_s: float, end_s: float) -> StageCurrents:
        def overlap_s(fault: Fault) -> float:
            return min(end_s, fault.end_s) - max(start_s, fault.start_s)

        mains = [each for each in self.faults if each.main]
        fault = next((each for each in mains if overlap_s(each) > (end_s - start_s) / 2), None)
        earlier = [each for each in mains if each.start_s < start_s < each.end_s + self._slack_s]
        open_phases = None
        if self._poles:
            shares = np.max([poles.share_closed(start_s, end_s) for poles in self._poles], axis=0)
            open_phases = "".join(p for p, share in zip(PHASES, shares, strict=True) if share < 0.5)
            # A pole that restrikes has opened all the same.
            if not fault and end_s - start_s < self._slack_s:
                opened = (f.opened_phases or "" for f in earlier if f.group == self._groups[0].name)
                open_phases = max([open_phases, *opened], key=len)
        middle_s, before_s = (start_s + end_s) / 2, self.timeline.edges[0].time_s - self._slack_s
        unchanged = (
            fault is None
            and open_phases == ""
            and all(self._holds(group, before_s, middle_s) for group in self._groups)
        )
        grounded, lost = self._grounded(middle_s), self._lost_phase
        return StageCurrents(fault, open_phases, bool(earlier), unchanged, grounded, lost)

    @cached_property
    def _lost_phase(self) -> str | None:
        """Judge an event that fills the record by the load of the first cycles."""
        group, measured = self.group, self.measured
        # An inverter keeps its currents balanced in a fault too, but that voltage returns.
        if any(self.timeline.edges[end].manner != "unseen" for end in (0, -1)):
            return None
        if group.wiring != "phases" or group.lacks_a_phase or not self._groups:
            return None
        if not (series := next(measured.phasors([group, *self._groups]), None)):
            return None
        voltages = series.phasors[[member.index for member in group.conductors], 0]
        loads = [
            currents
            for each in self._groups
            if len(currents := series.phasors[[m.index for m in each.conductors], 0]) == 3
            if np.abs(currents).min() > measured.poles(each).floor_a
        ]
        is_lost = bool(loads) and all(
            has_lost_vt(voltages.tolist(), load.tolist())
            and _unbalance(load) < _unbalance(voltages) / 2
            for load in loads
        )
        return PHASES[int(np.abs(voltages).argmin())] if is_lost else None

    @property
    def _slack_s(self) -> float:
        return _FOLLOWS_CYCLES / self.measured.nominal_hz

    @cached_property
    def _groups(self) -> list[Group]:
        """The three-phase currents of the circuits that these voltages belong to."""
        groups = [
            circuit.currents
            for circuit in self.measured.survey.circuits
            if circuit.voltages is self.group and circuit.currents.wiring == "phases"
            if all(member.live for member in circuit.currents.conductors)
        ]
        # Where several circuits share the voltages, a line VT would be the faulted line's.
        return [
            g for g in groups if any(f.main and f.group == g.name for f in self.faults)
        ] or groups

    @cached_property
    def _poles(self) -> list[Poles]:
        found = map(self.measured.poles, self._groups)
        return [poles for poles in found if not self._is_fed_otherwise(poles)]

    def _is_fed_otherwise(self, poles: Poles) -> bool:
        """Tell whether the voltage is healthy while a pole carries nothing, as a bus's can be."""
        first, last = self.timeline.edges[0], self.timeline.edges[-1]

        def is_open(time_s: float) -> Booleans:
            return ~(poles.at(time_s - self._slack_s) | poles.at(time_s + self._slack_s))

        never_loaded = not poles.closed[:, poles.times_s < last.time_s].any(axis=1).all()
        open_before = first.manner == "abrupt" and is_open(first.time_s).all()
        open_after = last.manner == "abrupt" and not poles.at(last.time_s + 2 * self._slack_s).all()
        return bool(never_loaded or open_before or open_after)

    def _holds(self, group: Group, before_s: float, during_s: float) -> bool:
        before_a, during_a = (self._sizes(group, each)[:3] for each in (before_s, during_s))
        return bool((np.abs(during_a - before_a) < _UNCHANGED_PU * before_a).all())

    def _grounded(self, time_s: float) -> bool | None:
        group = self.group
        if group.wiring != "lines" or not (group.neutral and group.neutral.live):
            return None
        neutral_pu = self._sizes(group, time_s)[-1] / (group.level / np.sqrt(3))
        return None if np.isnan(neutral_pu) else bool(neutral_pu > _NEUTRAL_PU)

    def _sizes(self, group: Group, time_s: float) -> Floats:
        """Return each member's fundamental at a time; NaN where there are no samples."""
        measured = self.measured
        stretch = next((s for s in measured.stretches if s.start_s <= time_s <= s.end_s), None)
        if stretch is None:
            return np.full(len(group.members), np.nan)
        position = stretch.positions(np.array([time_s]))
        cycle = stretch.rate_hz / measured.nominal_hz
        first, stop = int(position[0] - cycle), int(position[0] + cycle)
        (block,) = measured.read(stretch, [group], first, stop)
        sizes: Floats = np.abs(phasors_of(block, position)[:, 0])
        return sizes

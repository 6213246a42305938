"""From a measured disturbance to a fault: its direction, its breaker and its remarks."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pmutool.arrays import Booleans
from pmutool.faults.direction import Direction, find_direction
from pmutool.faults.distance import with_location
from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.judge import judge
from pmutool.faults.location import SATURATED_SHARE
from pmutool.faults.lookalikes import Circumstances, is_lookalike
from pmutool.faults.phasors import fault_phasors
from pmutool.faults.residual import ground_direction
from pmutool.faults.results import Fault, fault_type_of
from pmutool.measure.prefault import prefault_frequency_hz
from pmutool.wording import prefixed

# The last pole has opened, and the phasors show it, this long after the fault current ends. A
# restrike can hide that at the first time, and a fast reclosing at the second.
_OPENED_AFTER_CYCLES = (2.0, 3.5)
_WHOLE_CYCLE = 0.98
# A breaker interrupts within 2 to 5 cycles, and breaker failure protection waits about this long.
_SLOWEST_BREAKER_S = 0.15


def describe_fault(found: CurrentDisturbance, trips_s: Sequence[float]) -> Fault | None:
    """Return the fault, or None if the disturbance is none."""
    if is_lookalike(found):
        return None
    terminal, state, kind = found.terminal, found.state, found.kind
    cycle_s = 1 / found.frequency_hz
    near_s = (
        each for each in trips_s if found.start_s - cycle_s / 2 < each < found.end_s + cycle_s
    )
    trip_s = next(near_s, None)
    direction = _direction(found)
    opened = _opened_poles(found)
    conductors = terminal.currents.group.conductors
    opened_phases = "".join(
        m.component for m, is_open in zip(conductors, opened, strict=True) if is_open
    )
    carried = terminal.letters(found.pickup.phases)
    own_opened = bool(opened.all() or set(opened_phases) & set(carried))
    verdict = judge(found, Circumstances(own_opened, trip_s is not None, direction))
    if verdict is None:
        return None

    phases, ground = terminal.letters(kind.phases), kind.ground
    if terminal.cts == "one" and not phases:
        ground = terminal.is_residual or None
    reclose_s = None
    if opened.any():
        open_s = found.end_s + _OPENED_AFTER_CYCLES[1] * cycle_s
        # No breaker closes and opens again within a cycle, so a briefer current is noise.
        reclose_s = terminal.poles.next_change_s(open_s, opened, closed=True, lasting_s=cycle_s)
    prefault_hz = None
    if terminal.voltages:
        prefault_hz = prefault_frequency_hz(
            terminal.voltages.measured, terminal.voltages.conductors, found.start_s
        )
    fault = Fault(
        group=terminal.name,
        start_s=found.start_s,
        duration_s=found.end_s - found.start_s,
        open_start=found.pickup.baseline is None,
        open_end=found.pickup.ending == "unseen",
        fault_type=fault_type_of(phases, ground),
        phases=phases or None,
        ground=ground,
        current_a=_current_a(found),
        prefault_current_a=state.load_a if found.prefault_cycles > _WHOLE_CYCLE else None,
        prefault_hz=prefault_hz,
        unit=terminal.currents.group.unit,
        voltage_group=terminal.voltages.group.name if terminal.voltages else None,
        direction=direction,
        trip_s=trip_s,
        opened_phases=opened_phases if opened_phases and terminal.cts != "one" else None,
        reclose_s=reclose_s,
        line=terminal.circuit.line.name if terminal.circuit.line else None,
        confidence=min(verdict.confidence * kind.confidence, 0.7 if _starts_early(found) else 1.0),
        remarks=tuple(
            filter(
                None,
                (verdict.remark, kind.remark, *_remarks(found, opened), *_doubts(found, direction)),
            )
        ),
        change_a=state.change_a,
        neutral_shift=kind.neutral_shift,
        cross_country=not kind.voltages_agree,
        phasors=fault_phasors(found, prefault_hz or found.frequency_hz, found.distortion_pu),
    )
    return with_location(fault.remarking(*_on_protection(fault, found)), found)


def _current_a(found: CurrentDisturbance) -> float | None:
    """Return the largest measured current; None if the fault is on a phase without a CT."""
    terminal, phases = found.terminal, found.kind.phases
    if terminal.cts == "two" and phases and not phases & terminal.measured_phases:
        return None
    return max(abs(found.state.currents[phase]) for phase in terminal.measured_phases)


def _direction(found: CurrentDisturbance) -> Direction | None:
    terminal, kind = found.terminal, found.kind
    if kind.neutral_shift:
        return ground_direction(terminal, found.state, found.start_s)
    # With two CTs, the third current is wrong by the residual, which a weak infeed mostly is.
    is_strong = found.state.change_a > (5 if kind.ground else 0) * found.state.load_a
    is_seen = terminal.cts == "three" or (is_strong and kind.phases & terminal.measured_phases)
    usable = terminal.cts != "one" and is_seen and kind.voltages_agree
    return find_direction(found.state, kind) if usable else None


def _opened_poles(found: CurrentDisturbance) -> Booleans:
    """Return the conductors that opened. Without a load, an open pole cannot be seen."""
    poles, cycle_s = found.terminal.poles, 1 / found.frequency_hz
    # The poles' times hold only the changes, so with one time none has opened.
    if found.pickup.ending != "abrupt" or poles.times_s.size == 1:
        return np.zeros(len(poles.closed), np.bool_)
    loaded = poles.closed[:, : max(poles.times_s.searchsorted(found.start_s - cycle_s), 1)]
    # The load must stand well above the level at which a pole counts as open.
    is_known = found.pickup.baseline is None or found.state.load_a > 6 * poles.floor_a
    if not (loaded.any() and is_known):
        return np.zeros(len(poles.closed), np.bool_)
    first_s, last_s = (found.end_s + cycles * cycle_s for cycles in _OPENED_AFTER_CYCLES)
    carried = poles.share_closed(found.start_s - cycle_s, found.end_s) > 0.3
    opened: Booleans = carried & ~(poles.at(first_s) & poles.at(last_s))
    if found.terminal.cts == "two" and opened.sum() == 2:
        return np.ones_like(opened)
    # An open pole carries next to nothing. A line that stays energised draws its charging current.
    after = (found.series.time_s > found.end_s) & (found.series.time_s < last_s)
    lowest_a = np.abs(found.series.currents[:, after]).min(initial=np.inf)
    if lowest_a > max(found.series.noise_a, poles.floor_a / 4):
        return np.zeros_like(opened)
    is_cut_short = found.terminal.currents.measured.stretches[-1].end_s < last_s + cycle_s / 2
    if is_cut_short or found.pickup.baseline is None:
        return opened & (opened.all() and not is_cut_short)
    # If the load is gone from every phase, what is left is charging current and no sign of a pole.
    return opened & (opened.all() or found.postfault_a > 0.3 * found.state.load_a)


def _remarks(found: CurrentDisturbance, opened: Booleans) -> list[str]:
    terminal, remarks = found.terminal, []
    if (first := found.earliest_kind) and first.width < found.kind.width:
        remarks.append(f"it began as {fault_type_of(terminal.letters(first.phases), first.ground)}")
    if found.grew and found.kind.voltages_agree:
        remarks.append("the current had been growing for some cycles before")
    if found.range_a[1] > 1.2 * found.state.current_a:
        value, unit = prefixed(found.range_a[1], terminal.currents.group.unit, 3)
        remarks.append(f"the current reached {value:g} {unit}")
    if found.restrike_s is not None:
        remarks.append(f"restrikes follow until {found.restrike_s:.3f} s")
    if found.pickup.ending == "gradual":
        remarks.append("the current fades, and is not interrupted")
    poles = terminal.poles
    if opened.any() and not opened.all():
        later_s = poles.next_change_s(found.end_s, np.ones_like(opened), closed=False)
        if later_s and later_s < (
            poles.next_change_s(found.end_s + 0.05, opened, True) or math.inf
        ):
            remarks.append(f"the other poles opened at {later_s:.2f} s")
    return remarks


def _on_protection(fault: Fault, found: CurrentDisturbance) -> Iterator[str]:
    if (fault.breaker_time_s or 0.0) > _SLOWEST_BREAKER_S:
        late_ms = 1e3 * (fault.breaker_time_s or 0.0)
        yield f"current flowed for {late_ms:.0f} ms after the trip, longer than a breaker takes"
    if fault.direction == "reverse" and fault.opened_phases and found.terminal.circuit.line:
        yield "the line was opened for it: if its CTs face the bus, set currents_reversed"


def _starts_early(found: CurrentDisturbance) -> bool:
    """Tell whether the cycle that served as the prefault state holds a part of the fault."""
    return found.pickup.baseline is not None and found.prefault_cycles < _WHOLE_CYCLE


def _doubts(found: CurrentDisturbance, direction: Direction | None) -> list[str]:
    terminal = found.terminal
    remarks = [terminal.remark] if terminal.remark else []
    if _starts_early(found):
        remarks.append("it starts within the record's first cycle, perhaps earlier than shown")
    if terminal.voltages and found.state.voltages is None:
        remarks.append("a voltage is missing, so the voltages are not used")
    if terminal.currents.measured.is_clipped(terminal.currents.group, *found.window_s):
        remarks.append("the current is clipped, so its value is a lower bound")
    elif found.distortion_pu > SATURATED_SHARE:
        remarks.append("the current is distorted, and too low if a CT has saturated")
    if terminal.cts == "two" and not found.state.drop_pu > 0.05:
        remarks.append("with two CTs, a fault to ground can look like one between phases")
    if terminal.voltages and not terminal.circuit.voltages and direction:
        remarks.append(f"the direction rests on the voltages {terminal.voltages.group.name}")
    is_loaded = found.state.load_a > found.state.change_a / 50
    if is_loaded and not (terminal.currents.group.regular or terminal.remark):
        remarks.append("the CTs seem to be miswired, so the type is in doubt")
    return remarks

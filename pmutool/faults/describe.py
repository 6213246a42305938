"""From a measured disturbance to a fault: its breaker, its impedance and its distance."""

import math
from dataclasses import replace

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.faults.direction import find_direction
from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.judge import Circumstances, judge
from pmutool.faults.location import locate, loop_impedance_ohm
from pmutool.faults.path import FaultLoop
from pmutool.faults.phasors import fault_phasors
from pmutool.faults.results import Fault, fault_type_of
from pmutool.measure.prefault import prefault_frequency_hz
from pmutool.record import Line
from pmutool.wording import prefixed

# The last pole has opened, and the phasors show it, this long after the fault current ends. A
# restrike can hide that at the first time, and a fast reclosing at the second.
_OPENED_AFTER_CYCLES = (2.0, 3.5)
# Two deviations hold 95 %. Sag, taps and the line's own length leave at least half a percent.
_DEVIATIONS, _LEAST_STD_PU = 2.0, 0.0025
# In a window shorter than this, the DC offset and the VT's transient leak into the phasors.
_FULL_WINDOW_CYCLES, _SHORT_WINDOW_STD = 1.5, 0.1
# A current with more distortion than this has a saturated CT, which errs by about as much.
SATURATED_SHARE = 0.1
# A series capacitor makes the distance swing by up to a fifth of the line.
SERIES_CAPACITOR_STD_PU = 0.1


def describe_fault(found: CurrentDisturbance, trips_s: Floats) -> Fault | None:
    """Return the fault, or None if the disturbance is none."""
    terminal, state, kind = found.terminal, found.state, found.kind
    cycle_s = 1 / found.frequency_hz
    near = trips_s[(trips_s > found.start_s - cycle_s / 2) & (trips_s < found.end_s + cycle_s)]
    trip_s = float(near[0]) if near.size else None
    direction = find_direction(state, kind) if terminal.cts != "one" else None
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
    poles = terminal.currents.measured.poles(terminal.currents.group)
    reclose_s = None
    if opened.any():
        reclose_s = poles.next_change_s(
            found.end_s + _OPENED_AFTER_CYCLES[1] * cycle_s, opened, True
        )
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
        current_a=float(np.abs(state.currents[terminal.measured_phases]).max()),
        prefault_current_a=None if found.pickup.baseline is None else state.load_a,
        prefault_hz=prefault_hz,
        unit=terminal.currents.group.unit,
        voltage_group=terminal.voltages.group.name if terminal.voltages else None,
        direction=direction,
        trip_s=trip_s,
        opened_phases=opened_phases if opened_phases and terminal.cts != "one" else None,
        reclose_s=reclose_s,
        confidence=verdict.confidence * kind.confidence,
        remarks=tuple(
            filter(None, (verdict.remark, kind.remark, *_remarks(found, opened), *_doubts(found)))
        ),
        change_a=state.change_a,
        neutral_shift=kind.neutral_shift,
        phasors=fault_phasors(found, prefault_hz or found.frequency_hz, _distortion(found)),
    )
    return _with_location(fault, found)


def _opened_poles(found: CurrentDisturbance) -> Booleans:
    """Return the conductors that opened. Without a load, an open pole cannot be seen."""
    group, cycle_s = found.terminal.currents.group, 1 / found.frequency_hz
    poles = found.terminal.currents.measured.poles(group)
    loaded = poles.closed[:, poles.times_s < found.start_s - cycle_s].any(axis=1)
    if found.pickup.ending != "abrupt" or not loaded.any():
        return np.zeros(len(poles.closed), np.bool_)
    first_s, last_s = (found.end_s + cycles * cycle_s for cycles in _OPENED_AFTER_CYCLES)
    carried = poles.share_closed(found.start_s - cycle_s, found.end_s) > 0.3
    opened: Booleans = carried & ~(poles.at(first_s) & poles.at(last_s))
    # If the load is gone from every phase, what is left is charging current and no sign of a pole.
    return opened & (opened.all() or found.postfault_a > 0.3 * found.state.load_a)


def _remarks(found: CurrentDisturbance, opened: Booleans) -> list[str]:
    terminal, remarks = found.terminal, []
    if first := found.first_kind:
        remarks.append(f"it began as {fault_type_of(terminal.letters(first.phases), first.ground)}")
    if found.grew:
        remarks.append("the current had been growing for some cycles before")
    if found.range_a[1] > 1.2 * np.abs(found.state.currents).max():
        value, unit = prefixed(found.range_a[1], terminal.currents.group.unit, 3)
        remarks.append(f"the current reached {value:g} {unit}")
    if found.restrike_s is not None:
        remarks.append(f"restrikes follow until {found.restrike_s:.3f} s")
    if found.pickup.ending == "gradual":
        remarks.append("the current fades, and is not interrupted")
    poles = terminal.currents.measured.poles(terminal.currents.group)
    if opened.any() and not opened.all():
        later_s = poles.next_change_s(found.end_s, np.ones_like(opened), closed=False)
        if later_s and later_s < (
            poles.next_change_s(found.end_s + 0.05, opened, True) or math.inf
        ):
            remarks.append(f"the other poles opened at {later_s:.2f} s")
    return remarks


def _doubts(found: CurrentDisturbance) -> list[str]:
    terminal, remarks = found.terminal, []
    if terminal.currents.measured.is_clipped(terminal.currents.group, *found.window_s):
        remarks.append("the current is clipped, so its value is a lower bound")
    elif _distortion(found) > SATURATED_SHARE:
        remarks.append("the current is distorted, as by a saturated CT or an arc")
    if terminal.cts == "two" and not found.state.drop_pu > 0.05:
        remarks.append("with two CTs, a fault to ground can look like one between phases")
    if terminal.voltages and not terminal.circuit.voltages and found.kind.phases.any():
        remarks.append(f"the direction rests on the voltages {terminal.voltages.group.name}")
    if not terminal.currents.group.regular:
        remarks.append("the CTs seem to be miswired, so the type is in doubt")
    return remarks


def _distortion(found: CurrentDisturbance) -> float:
    return found.fit.distortion / max(
        float(np.linalg.norm(found.state.currents)), found.state.change_a
    )


def _with_location(fault: Fault, found: CurrentDisturbance) -> Fault:
    terminal, kind, line = found.terminal, found.kind, found.terminal.circuit.line
    fault = replace(fault, line=line.name if line else None)
    to_ground = kind.phases.sum() == 1
    usable = terminal.voltages and terminal.circuit.voltages and kind.phases.any()
    if not usable or terminal.cts == "one" or kind.neutral_shift:
        return fault
    assert terminal.voltages
    if (terminal.voltages.group.unit, terminal.currents.group.unit) != ("V", "A"):
        return fault
    if to_ground and not (terminal.shows_zero_voltage and terminal.cts == "three"):
        return _remarking(fault, "a ground loop needs three CTs and phase voltages")
    if (loop_ohm := loop_impedance_ohm(found.state, kind, line)) is None:
        return fault
    loop = FaultLoop(terminal, kind, found.state, found.frequency_hz, found.start_s, found.window_s)
    fault = replace(fault, resistance_ohm=loop_ohm.real, reactance_ohm=loop_ohm.imag, loop=loop)
    if fault.direction != "forward":
        return fault
    if to_ground and not (line and line.z0_ohm):
        return _remarking(fault, "the impedance is V/I of the phase, as Z0 is not known")
    return _with_distance(fault, found, line) if line else fault


def _with_distance(fault: Fault, found: CurrentDisturbance, line: Line) -> Fault:
    nominal_hz = found.terminal.currents.measured.nominal_hz
    first_s, last_s = found.window_s
    cycles = (last_s - first_s) * found.frequency_hz
    states = [found.state]
    if cycles > _FULL_WINDOW_CYCLES:
        part_s = max(1.25 / found.frequency_hz, (last_s - first_s) / 2)
        parts = found.state_in(first_s, first_s + part_s), found.state_in(last_s - part_s, last_s)
        states += [each for each in parts if each and each.voltages is not None]
    whole, *others = (locate(s, found.kind, line, found.frequency_hz, nominal_hz) for s in states)
    if whole is None:
        return fault
    value_pu = whole.value_pu
    doubts_pu = {
        "the distance drifts during the fault": max(
            (abs(each.value_pu - value_pu) / 2 for each in others if each), default=0.0
        ),
        "the fault is too short for a close distance": _SHORT_WINDOW_STD
        * max(_FULL_WINDOW_CYCLES / cycles - 1, 0.0),
        "": abs(value_pu) * _distortion(found) * (_distortion(found) > SATURATED_SHARE),
        "the line has a series capacitor": SERIES_CAPACITOR_STD_PU * line.series_compensated,
    }
    reach_pu = _DEVIATIONS * math.hypot(whole.std_pu, _LEAST_STD_PU, *doubts_pu.values())
    fault = _remarking(
        fault, *(text for text, std_pu in doubts_pu.items() if std_pu > whole.std_pu)
    )
    if value_pu - reach_pu > 1:
        beyond = f"the impedance is {value_pu:.2f} times the line's"
        return _remarking(
            fault, f"{beyond}: the fault lies beyond it, or the line's data are wrong"
        )
    if value_pu + reach_pu < 0:
        return _remarking(fault, "the reactance is negative, and gives no distance")
    low_pu, value_pu, high_pu = np.clip(
        [value_pu - reach_pu, value_pu, value_pu + reach_pu], 0, None
    ).tolist()
    if reach_pu > 0.25:
        fault = _remarking(fault, "one line end says little about this fault's distance")
    if line.length_km is None:
        return _remarking(
            replace(fault, distance_pu=value_pu),
            f"it lies at {low_pu:.2f} to {high_pu:.2f} of the line",
        )
    return replace(
        fault,
        distance_pu=value_pu,
        distance_km=value_pu * line.length_km,
        distance_low_km=low_pu * line.length_km,
        distance_high_km=high_pu * line.length_km,
    )


def _remarking(fault: Fault, *remarks: str) -> Fault:
    return replace(fault, remarks=(*fault.remarks, *filter(None, remarks)))

"""A fault's impedance and distance from one end, with an interval that covers the doubts."""

import math
from dataclasses import replace

import numpy as np

from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.location import (
    SATURATED_SHARE,
    SERIES_CAPACITOR_STD_PU,
    locate,
    loop_impedance_ohm,
)
from pmutool.faults.path import FaultLoop
from pmutool.faults.results import Fault
from pmutool.record import Line

# Two deviations hold 95 %. Sag, taps and the line's own length leave at least half a percent.
_DEVIATIONS, _LEAST_STD_PU = 2.0, 0.0025
# In a window shorter than this, the DC offset and the VT's transient leak into the phasors.
_FULL_WINDOW_CYCLES, _SHORT_WINDOW_STD = 1.5, 0.1


def with_location(fault: Fault, found: CurrentDisturbance) -> Fault:
    """Add the loop's impedance and the distance, or a remark on why there is none."""
    terminal, kind, line = found.terminal, found.kind, found.terminal.circuit.line
    to_ground = len(kind.phases) == 1
    usable = terminal.voltages and terminal.circuit.voltages and kind.phases
    if not usable or terminal.cts == "one" or kind.neutral_shift or not kind.voltages_agree:
        return fault
    assert terminal.voltages
    if (terminal.voltages.group.unit, terminal.currents.group.unit) != ("V", "A"):
        return fault
    if to_ground and not line and abs(sum(found.state.currents)) < found.state.change_a / 10:
        return fault  # A transformer lies between the CTs and the fault.
    if to_ground and not (terminal.shows_zero_voltage and terminal.cts == "three"):
        return fault.remarking("a ground loop needs three CTs and phase voltages")
    if (loop_ohm := loop_impedance_ohm(found.state, kind, line)) is None:
        return fault
    loop = FaultLoop(terminal, kind, found.state, found.frequency_hz, found.start_s, found.window_s)
    fault = replace(fault, resistance_ohm=loop_ohm.real, reactance_ohm=loop_ohm.imag, loop=loop)
    if fault.direction != "forward":
        return fault
    if to_ground and not (line and line.z0_ohm):
        return fault.remarking("the impedance is V/I of the phase, as Z0 is not known")
    return _with_distance(fault, found, line) if line else fault


def _with_distance(fault: Fault, found: CurrentDisturbance, line: Line) -> Fault:
    nominal_hz = found.terminal.currents.measured.nominal_hz
    first_s, last_s = found.window_s
    cycles = (last_s - first_s) * found.frequency_hz
    states = [found.state]
    if cycles > _FULL_WINDOW_CYCLES:
        part_s = max(1.25 / found.frequency_hz, (last_s - first_s) / 2)
        states += found.states_in([(first_s, first_s + part_s), (last_s - part_s, last_s)])
    whole, *others = locate(states, found.kind, line, found.frequency_hz, nominal_hz)
    if whole is None:
        return fault
    value_pu = whole.value_pu
    uses_odd_z0 = len(found.kind.phases) == 1 and _has_odd_z0(line)
    doubts_pu = {
        "the distance drifts during the fault": max(
            (abs(each.value_pu - value_pu) / 2 for each in others if each), default=0.0
        ),
        "the fault's short duration widens the interval": _SHORT_WINDOW_STD
        * max(_FULL_WINDOW_CYCLES / cycles - 1, 0.0),
        "": abs(value_pu) * found.distortion_pu * (found.distortion_pu > SATURATED_SHARE),
        "the line's Z0 does not fit its Z1, so check both": abs(value_pu) / 3 * uses_odd_z0,
        "the line has a series capacitor": SERIES_CAPACITOR_STD_PU * line.series_compensated,
    }
    reach_pu = _DEVIATIONS * math.hypot(whole.std_pu, _LEAST_STD_PU, *doubts_pu.values())
    fault = fault.remarking(*(text for text, std_pu in doubts_pu.items() if std_pu > whole.std_pu))
    if value_pu - reach_pu > 1:
        beyond = f"the impedance is {value_pu:.2f} times the line's"
        return fault.remarking(f"{beyond}: the fault lies beyond it, or its data are wrong")
    if value_pu + reach_pu < 0:
        return fault.remarking("the reactance is negative, and gives no distance")
    low_pu, value_pu, high_pu = np.clip(
        [value_pu - reach_pu, value_pu, value_pu + reach_pu], 0, None
    ).tolist()
    if reach_pu > 0.25:
        fault = fault.remarking("one line end cannot locate this fault accurately")
        # The solution then grows without bound, and means only that any place on the line fits.
        value_pu, high_pu = min(value_pu, 1.0), min(high_pu, 2.0)
    if line.length_km is None:
        return replace(fault, distance_pu=value_pu).remarking(
            f"it lies at {low_pu:.2f} to {high_pu:.2f} of the line",
        )
    return replace(
        fault,
        distance_pu=value_pu,
        distance_km=value_pu * line.length_km,
        distance_low_km=low_pu * line.length_km,
        distance_high_km=high_pu * line.length_km,
    )


def _has_odd_z0(line: Line) -> bool:
    """Return through the earth or a sheath adds to a line's impedance, and turns it little."""
    ratio = (line.z0_ohm or line.z1_ohm) / line.z1_ohm
    return abs(ratio) < 0.8 or ratio.real < abs(ratio.imag)

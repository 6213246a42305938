"""What changes the currents and is no fault: switching, inrush, swings and passive load."""

import math
from typing import NamedTuple

from pmutool.faults.direction import Direction
from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.loads import HIGHEST_LOAD_PU, PASSIVE_RATIO
from pmutool.faults.location import MOST_CABLE_OHM_PER_KM, WAVE_SPEEDS_KM_PER_S
from pmutool.faults.triple import largest, magnitudes, norm, power, unbalance

# Transformer protection restrains from 15 % of second harmonic on.
_INRUSH_SECOND_HARMONIC = 0.15
# Motor starts and inrush seldom pull a voltage down by more than the first. Below the second, the
# fall says little, as any large load causes as much.
DEEP_DROP_PU, NOTABLE_DROP_PU = 0.25, 0.07
# A transmission source's X/R is above this. A load with its motors shows about 3 in a sag.
_SOURCE_X_OVER_R = 5.0
# No relay and breaker clear a fault sooner, and a switching transient is over by then.
_SHORTEST_CYCLES = 1.2
# Main protection clears within the first time, and backup protection within the second.
FAST_CLEARING_S, SLOW_CLEARING_S = 0.25, 3.0


class Circumstances(NamedTuple):
    """What speaks for a fault beside the change itself."""

    opened: bool
    """The poles of the disturbed phases opened at its end."""
    tripped: bool
    direction: Direction | None


def is_lookalike(found: CurrentDisturbance) -> bool:
    """Tell whether it is switching, a transient or inrush. These tests need no fault type."""
    return _is_switching(found) or _is_transient(found) or _is_inrush(found)


def _is_switching(found: CurrentDisturbance) -> bool:
    """Tell whether the largest change is a pole that opens or closes, at either end."""
    state = found.state
    phase = magnitudes(state.current_change).index(state.change_a)
    now_a, before_a = abs(state.currents[phase]), abs(state.prefault_currents[phase])
    # An open pole changes the residual current by little more than its own current.
    if abs(sum(state.current_change)) > 1.8 * state.change_a:
        return False
    if now_a < (0.35 if state.voltages is None else 0.08) * before_a:
        return True
    if _is_charging_current(found, phase):
        return True
    before, after = unbalance(state.prefault_currents), unbalance(state.currents)
    # Closing the last pole, or unloading a phase, leaves the currents better balanced.
    rebalanced = found.terminal.cts != "one" and before - after > state.change_a / 4
    return rebalanced and now_a < 2 * state.load_a


def _is_charging_current(found: CurrentDisturbance, phase: int) -> bool:
    """With its far end open, a line draws a current that leads by 90°, or with a reactor lags."""
    state, line = found.state, found.terminal.circuit.line
    if state.voltages is None or state.drop_pu > NOTABLE_DROP_PU:
        return False
    current, voltage = state.currents[phase], state.voltages[phase]
    power_va, most_a = current * voltage.conjugate(), 1.5 * state.load_a
    if line and line.length_km:  # B·X = (ω·length / speed)², and a cable has ten times as much.
        angle_rad = 2 * math.pi * found.frequency_hz * line.length_km / WAVE_SPEEDS_KM_PER_S[0]
        is_cable = line.z1_ohm.imag / line.length_km < MOST_CABLE_OHM_PER_KM
        most_a = most_a if is_cable else 2 * abs(voltage) * angle_rad**2 / line.z1_ohm.imag
    return abs(power_va.imag) > 8 * abs(power_va.real) and abs(current) < most_a


def _is_transient(found: CurrentDisturbance) -> bool:
    """Tell whether it is too brief or too distorted to be current at the power frequency."""
    state = found.state
    change_a = norm(state.current_change)
    if found.range_a[1] < 2 * found.terminal.poles.floor_a:
        return True  # It is noise on a dead line.
    if state.drop_pu > DEEP_DROP_PU and found.cycles > _SHORTEST_CYCLES:
        return found.fit.distortion > max(1.5 * change_a, state.load_a)
    # A fault's DC offset is at most the peak of its alternating current.
    first_a = change_a * found.range_a[1] / (state.current_a + 1e-30)
    if found.fit.distortion > change_a or found.offset_a > 1.6 * first_a:
        return True
    # A fuse, or an incipient fault in a cable, gives less than a cycle of a large, clean current.
    strong = state.change_a > 4 * state.load_a and (state.voltages is None or state.drop_pu > 0.1)
    sudden = state.load_a > 0.005 * state.change_a and found.steady_before
    brief_fault = strong and sudden and found.fit.distortion < 0.3 * change_a
    # Voltages that fall for a current ahead leave less doubt.
    if sudden and state.drop_pu > 2 * NOTABLE_DROP_PU and state.change_a > 2.5 * state.load_a:
        brief_fault = found.fit.distortion < 0.5 * change_a
    return found.cycles < (0.25 if brief_fault else _SHORTEST_CYCLES)


def _is_inrush(found: CurrentDisturbance) -> bool:
    state = found.state
    change_a = norm(state.current_change)
    was_loaded = state.load_a > 0.01 * state.change_a
    # A window under 1.4 cycles cannot tell the second harmonic from other distortion.
    is_pulsed = not was_loaded and found.fit.distortion > change_a / 2
    if found.fit.second_harmonic < _INRUSH_SECOND_HARMONIC * change_a and not is_pulsed:
        return False
    # A saturated CT gives a second harmonic too, but in a large current that is soon cleared.
    cleared = found.pickup.ending == "abrupt" and state.change_a > 3 * state.load_a
    # It neither fades nor, at a full voltage, stays on one side of zero as inrush does.
    is_one_sided = state.voltages is not None and found.offset_a > change_a / 2
    if state.drop_pu < NOTABLE_DROP_PU and (
        is_one_sided or found.range_a[0] < found.range_a[1] / 3
    ):
        return True
    return state.drop_pu < DEEP_DROP_PU and not (cleared and was_loaded)


def is_passive(found: CurrentDisturbance, around: Circumstances) -> bool:
    """Tell whether the current only follows the voltage, as a load's does."""
    state, change_pu = found.state, found.state.voltage_change_pu
    if change_pu is None or found.terminal.cts == "one":
        return False
    follows = state.change_a < PASSIVE_RATIO * largest(change_pu) * state.load_a
    # A weak infeed follows the voltage too, but its breaker opens for the fault ahead of it.
    if around.direction == "forward" and around.opened:
        return False
    # Even with two phases lost, a load's residual current is no more than its phase current.
    if found.terminal.cts == "three" and abs(sum(state.currents)) > HIGHEST_LOAD_PU * state.load_a:
        return False
    if around.direction == "reverse" and _is_source(found):
        return False
    most_pu = HIGHEST_LOAD_PU if around.direction == "reverse" else 2.0
    return follows and state.current_a < most_pu * state.load_a


def _is_source(found: CurrentDisturbance) -> bool:
    """Tell whether the change sees a source's reactance, unlike the load before it."""
    state = found.state
    if state.voltage_change_pu is None or state.prefault_voltages is None:
        return False
    change = power(state.voltage_change_pu, state.current_change)
    load = power(state.prefault_voltages, state.prefault_currents)
    # Motors draw no residual current, and an earthed transformer does.
    is_earthed = abs(sum(state.current_change)) > state.change_a / 2
    least = _SOURCE_X_OVER_R / (2 if is_earthed else 1)
    return change.imag > least * abs(change.real) and load.imag < 2 * abs(load.real)


def is_swing(found: CurrentDisturbance) -> bool:
    """Tell whether a balanced step, as when another line trips, lies within a power swing."""
    state = found.state
    rises_on = found.range_a[1] > 1.3 * state.current_a
    lasts = found.end_s - found.start_s > FAST_CLEARING_S
    if found.steady_before:
        return lasts and rises_on and state.drop_pu < 0.7
    return state.change_a < 5 * state.load_a or state.load_a < found.fit.distortion

"""Tell a fault from load, energising, inrush, an open pole and a fault that is fed elsewhere."""

import math
from typing import NamedTuple

import numpy as np

from pmutool.faults.direction import Direction
from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.dropout import unbalance
from pmutool.faults.location import WAVE_SPEEDS_KM_PER_S

# Transformer protection restrains from 15 % of second harmonic on.
_INRUSH_SECOND_HARMONIC = 0.15
# Motor starts and inrush seldom pull a voltage down by more than the first. Below the second, the
# fall says little, as any large load causes as much.
_DEEP_DROP_PU, _NOTABLE_DROP_PU = 0.25, 0.07
# A passive load's current changes by its voltage's share. A constant-power load's by twice that.
_PASSIVE_RATIO = 3.0
# A transmission source's X/R is above this. A load with its motors shows about 3 in a sag.
_SOURCE_X_OVER_R = 5.0
# No relay and breaker clear a fault sooner, and a switching transient is over by then.
_SHORTEST_CYCLES = 1.2
# Main protection clears within the first time, and backup protection within the second.
_FAST_CLEARING_S, _SLOW_CLEARING_S = 0.25, 3.0


class Circumstances(NamedTuple):
    """What speaks for a fault beside the change itself."""

    opened: bool
    """The poles of the disturbed phases opened at its end."""
    tripped: bool
    direction: Direction | None


class Judgement(NamedTuple):
    confidence: float
    remark: str | None = None


def judge(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    """Return how sure it is that a disturbance is a fault that this terminal feeds, or None."""
    state = found.state
    if (
        not found.kind.confidence
        or _is_switching(found)
        or _is_transient(found)
        or _is_inrush(found)
    ):
        return None
    if found.kind.neutral_shift or _raises_neutral(found):
        return Judgement(1.0)
    if found.pickup.baseline is None:
        return _judge_under_way(found)
    if _is_passive(found, around):
        return None
    if found.terminal.cts == "one":
        return _judge_one_current(found, around)
    if found.kind.phases.all() and _is_swing(found):
        return None
    if state.drop_pu > _DEEP_DROP_PU:
        return Judgement(1.0)
    if found.kind.phases.all():
        return _judge_balanced(found, around)
    return _judge_unbalanced(found, around)


def _raises_neutral(found: CurrentDisturbance) -> bool:
    """Tell whether residual current comes with a recorded neutral voltage, as at a generator."""
    state = found.state
    has_residual = (
        abs(state.current_change.sum()) > state.change_a and found.terminal.cts == "three"
    )
    return bool(has_residual and (state.neutral_rise_pu or 0.0) > _DEEP_DROP_PU)


def _is_switching(found: CurrentDisturbance) -> bool:
    """Tell whether the largest change is a pole that opens or closes, at either end."""
    state = found.state
    phase = int(np.abs(state.current_change).argmax())
    now_a, before_a = abs(state.currents[phase]), abs(state.prefault_currents[phase])
    # An open pole changes the residual current by little more than its own current.
    if abs(state.current_change.sum()) > 1.8 * state.change_a:
        return False
    if now_a < (0.35 if state.voltages is None else 0.08) * before_a:
        return True
    if _is_charging_current(found, phase):
        return True
    before, after = (
        unbalance(each[:, None])[0] for each in (state.prefault_currents, state.currents)
    )
    # Closing the last pole, or unloading a phase, leaves the currents better balanced.
    rebalanced = found.terminal.cts != "one" and before - after > state.change_a / 4
    return bool(rebalanced and now_a < 2 * state.load_a)


def _is_charging_current(found: CurrentDisturbance, phase: int) -> bool:
    """With its far end open, a line draws a current that leads by 90°, or with a reactor lags."""
    state, line = found.state, found.terminal.circuit.line
    if state.voltages is None or state.drop_pu > _NOTABLE_DROP_PU:
        return False
    current, voltage = complex(state.currents[phase]), complex(state.voltages[phase])
    power, most_a = current * voltage.conjugate(), 1.5 * state.load_a
    if line and line.length_km:  # B·X = (ω·length / speed)², and a cable has ten times as much.
        angle_rad = 2 * math.pi * found.frequency_hz * line.length_km / WAVE_SPEEDS_KM_PER_S[0]
        is_cable = line.z1_ohm.imag / line.length_km < 0.22
        most_a = most_a if is_cable else 2 * abs(voltage) * angle_rad**2 / line.z1_ohm.imag
    return abs(power.imag) > 8 * abs(power.real) and abs(current) < most_a


def _is_transient(found: CurrentDisturbance) -> bool:
    """Tell whether it is too brief or too distorted to be current at the power frequency."""
    state = found.state
    change_a = float(np.linalg.norm(state.current_change))
    if state.drop_pu > _DEEP_DROP_PU and found.cycles > _SHORTEST_CYCLES:
        return False
    # A fault's DC offset is at most the peak of its alternating current.
    if found.fit.distortion > change_a or found.offset_a > 1.6 * change_a:
        return True
    # A fuse, or an incipient fault in a cable, gives less than a cycle of a large, clean current.
    strong = state.change_a > 4 * state.load_a and (state.voltages is None or state.drop_pu > 0.1)
    sudden = state.load_a > 0.005 * state.change_a and found.steady_before
    brief_fault = strong and sudden and found.fit.distortion < 0.3 * change_a
    return found.cycles < (0.25 if brief_fault else _SHORTEST_CYCLES)


def _is_inrush(found: CurrentDisturbance) -> bool:
    state = found.state
    change_a = float(np.linalg.norm(state.current_change))
    if found.fit.second_harmonic < _INRUSH_SECOND_HARMONIC * change_a:
        return False
    # A saturated CT gives a second harmonic too, but in a large current that is soon cleared.
    cleared = found.pickup.ending == "abrupt" and state.change_a > 3 * state.load_a
    was_loaded = state.load_a > 0.01 * state.change_a
    return state.drop_pu < _DEEP_DROP_PU and not (cleared and was_loaded)


def _is_passive(found: CurrentDisturbance, around: Circumstances) -> bool:
    """Tell whether the current only follows the voltage, as a load's does."""
    state, change_pu = found.state, found.state.voltage_change_pu
    if change_pu is None or found.terminal.cts == "one":
        return False
    follows = state.change_a < _PASSIVE_RATIO * float(np.abs(change_pu).max()) * state.load_a
    # A weak infeed follows the voltage too, but its breaker opens for the fault ahead of it.
    if around.direction == "forward" and around.opened:
        return False
    if around.direction == "reverse" and _is_source(found):
        return False
    most_pu = 1.5 if around.direction == "reverse" else 2.0
    return bool(follows and np.abs(state.currents).max() < most_pu * state.load_a)


def _is_source(found: CurrentDisturbance) -> bool:
    """Tell whether the change sees a source's reactance, unlike the load before it."""
    state = found.state
    assert state.voltage_change_pu is not None and state.prefault_voltages is not None
    change = complex(np.vdot(state.current_change, state.voltage_change_pu))
    load = complex(np.vdot(state.prefault_currents, state.prefault_voltages))
    # Motors draw no residual current, and an earthed transformer does.
    is_earthed = abs(state.current_change.sum()) > state.change_a / 2
    least = _SOURCE_X_OVER_R / (2 if is_earthed else 1)
    return change.imag > least * abs(change.real) and load.imag < 2 * abs(load.real)


def _holds_still(found: CurrentDisturbance) -> bool:
    """Tell whether the current keeps its size, as a fault's does and a power swing's does not."""
    lowest_a, highest_a = found.range_a
    return highest_a < 1.5 * lowest_a


def _is_reactive(found: CurrentDisturbance) -> bool:
    """A fault's current is limited by reactance, and a load's by resistance."""
    state = found.state
    power = 0j if state.voltages is None else complex(np.vdot(state.currents, state.voltages))
    return abs(power.imag) > abs(power.real)


def _rose(found: CurrentDisturbance) -> bool:
    """A resistive fault can lower the current, where the load flows the other way."""
    return found.range_a[1] > 1.1 * found.state.load_a


def _is_swing(found: CurrentDisturbance) -> bool:
    """Tell whether a balanced step, as when another line trips, lies within a power swing."""
    state = found.state
    rises_on = found.range_a[1] > 1.3 * np.abs(state.currents).max()
    lasts = found.end_s - found.start_s > _FAST_CLEARING_S
    if found.steady_before:
        return bool(lasts and rises_on and state.drop_pu < 0.7)
    return state.change_a < 5 * state.load_a or state.load_a < found.fit.distortion


def _cleared_within(found: CurrentDisturbance, longest_s: float) -> bool:
    return found.pickup.ending == "abrupt" and found.end_s - found.start_s < longest_s


def _judge_unbalanced(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    state = found.state
    large = state.change_a > 2 * state.load_a
    sagged = state.drop_pu > _NOTABLE_DROP_PU
    rose = _rose(found)
    in_time = _cleared_within(found, _SLOW_CLEARING_S if rose else _FAST_CLEARING_S)
    # Poles that open one after the other unbalance the currents for a moment too.
    if not (large or sagged or (found.steady_before and found.cycles > 2)):
        return None
    if (around.tripped and (rose or in_time)) or (around.opened and in_time):
        return Judgement(1.0)
    if _cleared_within(found, _SLOW_CLEARING_S) and (large or sagged):
        return Judgement(1.0 if sagged or state.change_a > 4 * state.load_a else 0.8)
    clean = found.steady_before and found.fit.distortion < 0.3 * state.change_a
    if _cleared_within(found, _FAST_CLEARING_S) and clean and found.cycles > 2:
        return Judgement(0.6, "the change is small, and may be a load that was on for a moment")
    if found.pickup.ending != "unseen":
        return None
    if sagged and (large or state.drop_pu > 2 * _NOTABLE_DROP_PU):
        return Judgement(0.9)
    if sagged and clean and found.range_a[1] > 1.5 * state.load_a and around.direction == "forward":
        return Judgement(0.7, "it is not seen to be cleared, and may be an unbalanced load")
    if state.voltages is None and state.change_a > 4 * state.load_a > 0.04 * state.change_a:
        return Judgement(0.7, "it is not seen to be cleared, and may be an unbalanced load")
    return None


def _judge_balanced(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    state = found.state
    large = state.change_a > 2 * state.load_a
    if state.load_a < 0.02 * state.change_a:  # The circuit was energised.
        is_short = state.voltages is None or _is_reactive(found)
        is_fault = is_short and _cleared_within(found, _FAST_CLEARING_S) and _holds_still(found)
        return Judgement(0.7, "or load that was switched on and off at once") if is_fault else None
    if _cleared_within(found, _SLOW_CLEARING_S) and (around.tripped or around.opened) and large:
        return Judgement(1.0)
    if _cleared_within(found, _FAST_CLEARING_S):
        sure = large or around.opened or around.tripped or state.drop_pu > _NOTABLE_DROP_PU
        return Judgement(1.0 if _rose(found) else 0.7) if sure else None
    if _cleared_within(found, 1.0) and state.change_a > 4 * state.load_a and _holds_still(found):
        return Judgement(0.8, "or a large load that was on for a moment")
    return None


def _judge_one_current(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    state = found.state
    if np.abs(state.currents).max() < 3 * state.load_a:
        return None
    if around.tripped or state.drop_pu > _NOTABLE_DROP_PU:
        return Judgement(1.0)
    if not _cleared_within(found, 1.0):
        return None
    return Judgement(0.7, "only one current is recorded, and a brief load or open pole looks alike")


def _judge_under_way(found: CurrentDisturbance) -> Judgement | None:
    """Judge with no prefault state: the sagged phases must be those that carry the most current."""
    state, phases = found.state, found.kind.phases
    sizes_a = np.abs(state.currents)
    cleared = _cleared_within(found, _SLOW_CLEARING_S)
    if found.terminal.cts != "three" or not phases.any():
        return None
    stands_out = phases.all() or sizes_a[phases].min() > 2 * sizes_a[~phases].max()
    if state.voltages is None:
        # An open pole leaves two large currents too, but next to nothing in its own phase.
        is_closed = sizes_a.min() > 0.03 * sizes_a.max()
        is_offset = found.offset_a > 0.2 * sizes_a.max()
        is_fault = (cleared or is_offset) and stands_out and not phases.all() and is_closed
        return Judgement(0.6, "or load with an open pole") if is_fault else None
    if not stands_out or state.drop_pu < 2 * _NOTABLE_DROP_PU:
        return None
    if phases.all():
        is_short = state.drop_pu > _DEEP_DROP_PU and _is_reactive(found)
        return Judgement(0.7) if cleared and is_short and _holds_still(found) else None
    return Judgement(0.9 if cleared else 0.7)

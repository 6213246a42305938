"""Decide whether a disturbance is a fault that a terminal feeds, and how sure that is."""

from typing import NamedTuple

from pmutool.faults.disturbance import CurrentDisturbance
from pmutool.faults.lookalikes import (
    DEEP_DROP_PU,
    FAST_CLEARING_S,
    NOTABLE_DROP_PU,
    SLOW_CLEARING_S,
    Circumstances,
    is_passive,
    is_swing,
)
from pmutool.faults.triple import ALL_PHASES, magnitudes, middle, power

# A motor starts with up to this many times its rated current.
_MOTOR_START_RATIO = 6.5

_UNCLEARED = "no clearing is recorded, and may be {}"
_NO_PREFAULT = "no whole cycle before it is recorded"


class Judgement(NamedTuple):
    confidence: float
    remark: str | None = None


def judge(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    """Return how sure it is that a disturbance is a fault that this terminal feeds, or None.

    `is_lookalike` must have been asked first.
    """
    state = found.state
    if not found.kind.confidence:
        return None
    if found.kind.neutral_shift:
        # The neutral's voltage tells of the others. Only a breaker or a large current adds to it.
        is_own = around.direction != "reverse" and found.pickup.ending == "abrupt"
        return Judgement(1.0) if is_own or state.change_a > 2 * state.load_a else None
    if found.pickup.baseline is None:
        return _judge_under_way(found, around)
    if (
        found.terminal.cts == "two"
        and found.kind.phases == ALL_PHASES - found.terminal.measured_phases
    ):
        return _judge_unmeasured(found, around)
    if _raises_neutral(found):
        return Judgement(1.0)
    if is_passive(found, around):
        return None
    if found.terminal.cts == "one":
        return _judge_one_current(found, around)
    if found.kind.phases == ALL_PHASES and is_swing(found):
        return None
    if state.drop_pu > DEEP_DROP_PU:
        return Judgement(1.0)
    if found.kind.phases == ALL_PHASES:
        return _judge_balanced(found, around)
    return _judge_unbalanced(found, around)


def _raises_neutral(found: CurrentDisturbance) -> bool:
    """Tell whether residual current comes with a recorded neutral voltage, as at a generator."""
    state = found.state
    has_residual = abs(sum(state.current_change)) > state.change_a and found.terminal.cts == "three"
    return bool(has_residual and (state.neutral_rise_pu or 0.0) > DEEP_DROP_PU)


def _judge_unmeasured(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    """Judge a ground fault on the phase that two CTs leave out, by the breaker that opens."""
    # After a longer time, a single pole may have opened unseen.
    cleared = around.opened and _cleared_within(found, FAST_CLEARING_S)
    return Judgement(1.0) if cleared and found.state.drop_pu > NOTABLE_DROP_PU else None


def _holds_still(found: CurrentDisturbance) -> bool:
    """Tell whether the current keeps its size, as a fault's does and a power swing's does not."""
    lowest_a, highest_a = found.range_a
    return highest_a < 1.5 * lowest_a


def _may_be_short_circuit(found: CurrentDisturbance) -> bool:
    """A fault's current is limited by reactance, and a load's by resistance."""
    state = found.state
    power_va = 1j if state.voltages is None else power(state.voltages, state.currents)
    return abs(power_va.imag) > abs(power_va.real)


def _rose(found: CurrentDisturbance) -> bool:
    """A resistive fault can lower the current, where the load flows the other way."""
    return found.range_a[1] > 1.1 * found.state.load_a


def _cleared_within(found: CurrentDisturbance, longest_s: float) -> bool:
    return found.pickup.ending == "abrupt" and found.end_s - found.start_s < longest_s


def _judge_unbalanced(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    state = found.state
    large = state.change_a > 2 * state.load_a
    sagged = state.drop_pu > NOTABLE_DROP_PU
    rose = _rose(found)
    in_time = _cleared_within(found, SLOW_CLEARING_S if rose else FAST_CLEARING_S)
    # Poles that open one after the other unbalance the currents for a moment too.
    if not (large or (sagged and rose) or (found.steady_before and found.cycles > 2)):
        return None
    if (around.tripped and (rose or in_time)) or (around.opened and in_time):
        return Judgement(1.0)
    if _cleared_within(found, SLOW_CLEARING_S) and (large or sagged):
        return Judgement(1.0 if sagged or state.change_a > 4 * state.load_a else 0.8)
    clean = found.steady_before and found.fit.distortion < 0.3 * state.change_a
    is_plausible = rose or around.direction != "reverse" or sagged
    if _cleared_within(found, FAST_CLEARING_S) and clean and found.cycles > 2 and is_plausible:
        return Judgement(0.6, "the change is small, and may be a load that was on for a moment")
    if found.pickup.ending != "unseen":
        return None
    if sagged and (large or state.drop_pu > 2 * NOTABLE_DROP_PU):
        return Judgement(0.9)
    if sagged and clean and found.range_a[1] > 1.5 * state.load_a and around.direction == "forward":
        return Judgement(0.7, _UNCLEARED.format("an unbalanced load"))
    is_unlike_load = _may_be_short_circuit(found) or len(found.kind.phases) == 2
    if is_unlike_load and state.change_a > 4 * state.load_a > 0.04 * state.change_a:
        return Judgement(0.7, _UNCLEARED.format("an unbalanced load"))
    return None


def _judge_balanced(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    state, holds = found.state, _holds_still(found)
    large, switched = state.change_a > 2 * state.load_a, around.tripped or around.opened
    if state.load_a < 0.02 * state.change_a:  # The circuit was energised.
        if around.tripped and holds:
            return Judgement(0.7, "or a load or a test current that was tripped")
        is_fault = (
            _may_be_short_circuit(found) and _cleared_within(found, FAST_CLEARING_S) and holds
        )
        return Judgement(0.7, "or load that was switched on and off at once") if is_fault else None
    if state.drop_pu < -NOTABLE_DROP_PU:  # An overvoltage drives it.
        return None
    if large and (around.tripped or (around.opened and _cleared_within(found, SLOW_CLEARING_S))):
        is_short = _may_be_short_circuit(found) and state.change_a > 4 * state.load_a
        is_sure = is_short or _cleared_within(found, FAST_CLEARING_S)
        return Judgement(1.0) if is_sure else Judgement(0.7, "or an overload that was tripped")
    # A motor's starting current fades as it comes up to speed.
    if not (switched or holds or found.cycles < 6):
        return None
    if _cleared_within(found, FAST_CLEARING_S):
        if _rose(found) and (large or switched or state.drop_pu > NOTABLE_DROP_PU):
            return Judgement(1.0)
        return Judgement(0.7, "the current does not rise") if switched else None
    beyond_motors = state.change_a > _MOTOR_START_RATIO * state.load_a
    if _cleared_within(found, 1.0) and state.change_a > 4 * state.load_a and holds:
        return Judgement(0.7, "or the start of large motors")
    if found.pickup.ending == "unseen" and beyond_motors and holds and _may_be_short_circuit(found):
        return Judgement(0.6, _UNCLEARED.format("a large load"))
    return None


def _judge_one_current(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    state = found.state
    if state.current_a < 3 * state.load_a:
        return None
    if around.tripped or state.drop_pu > NOTABLE_DROP_PU:
        return Judgement(1.0)
    if not _cleared_within(found, 1.0):
        return None
    return Judgement(0.7, "only one current is recorded, and a brief load or open pole looks alike")


def _judge_under_way(found: CurrentDisturbance, around: Circumstances) -> Judgement | None:
    """Judge with no prefault state: the sagged phases must be those that carry the most current."""
    state, phases = found.state, found.kind.phases
    sizes_a, others = magnitudes(state.currents), ALL_PHASES - phases
    cleared = _cleared_within(found, SLOW_CLEARING_S)
    if found.terminal.cts != "three" or not phases:
        return None
    stands_out = all(sizes_a[own] > 2 * sizes_a[other] for own in phases for other in others)
    if state.voltages is None:
        # An open pole leaves two large currents too, but next to nothing in its own phase.
        is_closed = min(sizes_a) > 0.03 * state.current_a
        is_offset = found.offset_a > 0.2 * state.current_a
        is_fault = (cleared or is_offset) and stands_out and others and is_closed
        return Judgement(0.6, "or load with an open pole") if is_fault else None
    if not stands_out:
        return None
    if state.drop_pu < 2 * NOTABLE_DROP_PU:
        is_large = state.current_a > 3 * middle(state.currents)
        is_fault = cleared and is_large and (around.tripped or _may_be_short_circuit(found))
        return Judgement(0.9 if around.tripped else 0.7, _NO_PREFAULT) if is_fault else None
    if not others:
        is_short = state.drop_pu > DEEP_DROP_PU and _may_be_short_circuit(found)
        is_fault = cleared and is_short and _holds_still(found)
        return Judgement(0.9 if around.tripped else 0.7, _NO_PREFAULT) if is_fault else None
    return Judgement(0.9 if cleared else 0.7, _NO_PREFAULT)

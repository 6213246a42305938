"""The cause of each stage, from what its voltages suggest and its currents show."""

from dataclasses import replace

import numpy as np

from pmutool.faults import Fault
from pmutool.faults.wiring import LOST_VT_PU
from pmutool.measure.conductors import Conductors
from pmutool.sags.classify import SURE
from pmutool.sags.currents import StageCurrents
from pmutool.sags.explanation import (
    DEAD_LINE,
    DOUBLE_GROUND_FAULT,
    GRADUAL_CHANGE,
    GROUND_FAULT,
    LOST_VT,
    OPEN_POLE,
    PHASE_FAULT,
    SLOW_RECOVERY,
    THREE_PHASE_FAULT,
    UNEARTHED_FAULT,
    Explanation,
)
from pmutool.sags.settings import SagSettings
from pmutool.sags.stages import MeasuredStage
from pmutool.sags.suggest import (
    DEAD_PU,
    INDUCED_PU,
    LONGEST_CLOSE_FAULT_S,
    by_voltages,
    likeliest_fault,
    measured_part,
    shows_neutral_shift,
)

# The confidence in a cause that the currents confirm, that only the voltages suggest, and that is
# one of two which fit.
_SURE, _LIKELY, _EITHER = 1.0, 0.8, 0.5
# A line's voltage has decayed, or shown a frequency of its own, this long after its opening.
_RING_DOWN_S = 0.2
# A breaker's poles part, and their arcs go out, within this time.
_SWITCHING_S = 0.05
_FAULT_CAUSES = (GROUND_FAULT, PHASE_FAULT, DOUBLE_GROUND_FAULT, THREE_PHASE_FAULT)


def explain(
    stage: MeasuredStage,
    earlier: Explanation | None,
    voltages: Conductors,
    settings: SagSettings,
    currents: StageCurrents,
) -> Explanation:
    """Describe a stage by its voltages, and correct the cause by what the currents show."""
    low = voltages.name(stage.levels.lowest < settings.threshold_pu)
    if currents.lost_phase and low == currents.lost_phase and not currents.fault:
        remark = "the load is balanced at the start: check the VT and its fuses"
        lost = replace(measured_part(stage), cause=LOST_VT, fault_phases=low, remark=remark)
        return replace(lost, cause_confidence=_LIKELY)
    if not _is_slipping(stage, earlier) and _is_switched_off(stage, currents, settings, voltages):
        return _switched_off(stage, earlier, currents)
    # A pole that carries fault current or load is neither open nor dead.
    is_fed = currents.fault is not None or currents.open_phases == ""
    found = by_voltages(stage, earlier, voltages, settings, is_fed)
    if found.cause == SLOW_RECOVERY and currents.follows_fault:
        return replace(found, cause_confidence=_SURE)
    if (fault := currents.fault) and (fault.phases or fault.ground):
        return _by_fault(found, fault)
    is_low = (
        stage.settled and stage.start.manner == "abrupt" and stage.levels.lowest_pu < LOST_VT_PU
    )
    if currents.unchanged and is_low and found.cause != UNEARTHED_FAULT:
        remark = "the currents do not change at all: check the VT and its fuses"
        return replace(found, cause=LOST_VT, remark=remark, cause_confidence=_LIKELY)
    if currents.grounded is not None and found.alternative_type in ("B", "E"):
        return _by_neutral(found, currents.grounded)
    if earlier and found.cause in _FAULT_CAUSES:
        found = found.remarking(_rival_after_a_trip(stage, is_fed))
    return replace(found, cause_confidence=_cause_confidence(found))


def _is_slipping(stage: MeasuredStage, earlier: Explanation | None) -> bool:
    """Tell whether a power swing passes through its trough, where a load's current fades too."""
    is_smooth = stage.start.manner == stage.end.manner == "gradual"
    in_swing = earlier is not None and earlier.cause == GRADUAL_CHANGE
    return in_swing and is_smooth and stage.duration_s < _RING_DOWN_S


def _rival_after_a_trip(stage: MeasuredStage, is_fed: bool) -> str | None:
    """Return what else gives the voltages of a fault that follows another stage."""
    is_last = stage.end.manner == "unseen"
    if stage.duration_s < _SWITCHING_S and (is_last or not stage.settled):
        return "or a breaker that opens"
    stays_down = is_last and stage.levels.last.max() < INDUCED_PU
    return "or a dead line" if stays_down and not is_fed else None


def _is_lost(stage: MeasuredStage) -> bool:
    """Tell whether a phase has next to no voltage."""
    return stage.settled and float(np.abs(stage.fundamentals.phasors).min()) < DEAD_PU


def _is_switched_off(
    stage: MeasuredStage, currents: StageCurrents, settings: SagSettings, voltages: Conductors
) -> bool:
    """Tell whether the phases that are low carry no current, however their voltage beats."""
    if not currents.open_phases or voltages.group.wiring == "single":
        return False
    low = set(voltages.name(stage.levels.lowest < settings.threshold_pu) or "") - {"+"}
    if currents.open_phases == "abc":
        # A bus stays alive without this feeder, also while its neutral rings down.
        sequences = stage.fundamentals.sequences
        stays_up = stage.duration_s > _RING_DOWN_S and stage.levels.last.min() > INDUCED_PU
        return stage.rings or not (stays_up or (sequences and shows_neutral_shift(sequences)))
    if voltages.group.wiring == "lines":
        return currents.fault is None
    return low <= set(currents.open_phases)


def _switched_off(
    stage: MeasuredStage, earlier: Explanation | None, currents: StageCurrents
) -> Explanation:
    found = Explanation(cause=DEAD_LINE, cause_confidence=_SURE)
    if currents.open_phases != "abc":
        found = replace(measured_part(stage), cause=OPEN_POLE, fault_phases=currents.open_phases)
    elif stage.rings or stage.levels.highest_pu > INDUCED_PU:
        found = found.remarking("it rings down")
    # A load draws no current from a supply that a close fault has shorted, either.
    brief = stage.duration_s < LONGEST_CLOSE_FAULT_S and stage.end.manner != "unseen"
    if brief and not (earlier or currents.follows_fault) and _is_lost(stage):
        return replace(found, cause_confidence=_EITHER).remarking("or a fault close by")
    return replace(found, cause_confidence=_SURE)


def _by_fault(found: Explanation, fault: Fault) -> Explanation:
    """Put the fault that the currents show in the place of the voltages' suggestion."""
    # An evolving fault is named by its widest stage, and an earlier stage has fewer phases.
    is_sure = found.cause in (GROUND_FAULT, PHASE_FAULT) and (found.confidence or 0.0) >= SURE
    if is_sure and set(found.fault_phases or "abc") < set(fault.phases or ""):
        return replace(found, cause_confidence=_LIKELY)
    count = len(fault.phases or "a")
    cause = {1: GROUND_FAULT, 2: DOUBLE_GROUND_FAULT if fault.ground else PHASE_FAULT}.get(count)
    cause = UNEARTHED_FAULT if fault.neutral_shift else cause or THREE_PHASE_FAULT
    remarks = (found.remark or "").split("; ")
    kept = [text for text in remarks if not text.startswith("or ") and "transformer" not in text]
    return replace(
        found,
        cause=cause,
        fault_phases=fault.phases,
        cause_confidence=fault.confidence,
        remark="; ".join(kept) or None,
    )


def _by_neutral(found: Explanation, grounded: bool) -> Explanation:
    """Let a recorded 3·V0 settle what line voltages leave open."""
    sag_type = str(found.alternative_type if grounded else found.sag_type)
    cause, phases, remark = likeliest_fault(
        sag_type, found.special_phase or "", found.characteristic_pu or 0
    )
    said = f"the recorded neutral voltage shows {'a' if grounded else 'no'} zero sequence"
    found = replace(found, cause=cause, fault_phases=phases, remark=remark).remarking(said)
    return replace(found, cause_confidence=_LIKELY if grounded else _EITHER)


def _cause_confidence(found: Explanation) -> float | None:
    """Voltages only suggest a cause. Where another fits too, the odds are even."""
    if found.cause is None:
        return None
    has_rival = any(text.startswith("or ") for text in (found.remark or "").split("; "))
    return min(_EITHER if has_rival else _LIKELY, found.confidence or 1.0)

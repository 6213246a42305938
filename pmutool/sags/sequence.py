"""An event's stages in order, each with its cause, and merged where two are really one."""

from dataclasses import dataclass, replace

import numpy as np

from pmutool.measure.conductors import Conductors
from pmutool.sags.causes import explain
from pmutool.sags.currents import EventCurrents
from pmutool.sags.explanation import DEAD_LINE, UNEARTHED_FAULT, Explanation
from pmutool.sags.settings import SagSettings
from pmutool.sags.stages import MeasuredStage

# Consecutive stages with the same cause are merged unless a channel differs by this much. That is
# the sag threshold's own depth, and twice it where a stage still oscillates.
_DISTINCT_PU, _DISTINCT_UNSETTLED_PU = 0.1, 0.2
# The secondary arc on a pole that has just opened leaves less voltage than this.
_OPENING_PU = 0.25


@dataclass(frozen=True)
class Explained:
    stage: MeasuredStage
    explanation: Explanation
    is_fault: bool
    """The currents show a fault in it."""


def explain_all(
    stages: list[MeasuredStage],
    voltages: Conductors,
    settings: SagSettings,
    currents: EventCurrents,
) -> list[Explained]:
    """Return the stages from the first to the last that is beyond a threshold or its hysteresis."""
    disturbed = [place for place, stage in enumerate(stages) if not _is_healthy(stage, settings)]
    sequence: list[Explained] = []
    for stage in stages[disturbed[0] : disturbed[-1] + 1] if disturbed else []:
        earlier = sequence[-1].explanation if sequence else None
        seen = currents.during(stage.start.time_s, stage.end.time_s)
        explanation = explain(stage, earlier, voltages, settings, seen)
        latest = Explained(
            stage, explanation, seen.fault is not None and not explanation.is_cut_off
        )
        while sequence and (representative := _merged(sequence[-1], latest, len(sequence) == 1)):
            latest = _joined(sequence.pop(), latest, representative)
        sequence.append(latest)
    return sequence


def _is_healthy(stage: MeasuredStage, settings: SagSettings) -> bool:
    return (
        stage.levels.lowest_pu >= settings.threshold_pu + settings.hysteresis_pu
        and stage.levels.highest_pu <= settings.swell_threshold_pu - settings.hysteresis_pu
    )


def _merged(earlier: Explained, later: Explained, opens_event: bool) -> Explained | None:
    """Return the stage that represents both if they are to be merged, else None."""
    one, other = earlier.explanation, later.explanation
    if (earlier.is_fault and other.is_cut_off) or (one.is_cut_off and later.is_fault):
        return None
    if earlier.stage.is_transition or later.stage.is_transition:
        return max(earlier, later, key=_steadiness)
    if other.is_cut_off and not opens_event and _is_opening(earlier, other):
        return later
    if one.cause == DEAD_LINE and not _rises(earlier.stage, later.stage):
        return earlier
    settled = earlier.stage.settled and later.stage.settled
    if one.cause == other.cause == UNEARTHED_FAULT and not settled:
        # Between the strikes of an arc the neutral swings freely, and lowers healthy phases too.
        return max(earlier, later, key=lambda each: each.explanation.zero_sequence_pu or 0.0)
    if (one.cause, one.fault_phases) != (other.cause, other.fault_phases):
        return None
    if later.stage.start.manner == "gradual" and not one.is_cut_off:
        return max(earlier, later, key=lambda each: each.stage.levels.deviation_pu)
    apart_pu = np.abs(
        np.abs(earlier.stage.fundamentals.phasors) - np.abs(later.stage.fundamentals.phasors)
    ).max()
    if settled and not one.is_cut_off:
        return earlier if one.sag_type == other.sag_type and apart_pu < _DISTINCT_PU else None
    alike = one.is_cut_off or apart_pu < _DISTINCT_UNSETTLED_PU
    return max(earlier, later, key=_steadiness) if alike else None


def _steadiness(explained: Explained) -> tuple[bool, float]:
    return explained.stage.settled, explained.stage.duration_s


def _rises(earlier: MeasuredStage, later: MeasuredStage) -> bool:
    return bool(later.levels.lowest.max() > earlier.levels.last.max() + _DISTINCT_PU)


def _is_opening(explained: Explained, cut_off: Explanation) -> bool:
    """Tell whether a stage between a fault and an open pole or dead line is the breaker opening."""
    explanation = explained.explanation
    low = (explanation.characteristic_pu or 0.0) < _OPENING_PU
    if explanation.is_cut_off or explained.stage.settled:
        return low and explanation.fault_phases == cut_off.fault_phases is not None
    return low or explanation.alternative_type is not None


def _joined(earlier: Explained, later: Explained, representative: Explained) -> Explained:
    first, second = earlier.stage, later.stage
    share = first.duration_s / (first.duration_s + second.duration_s)
    levels = first.levels.joined(second.levels, share)
    is_transition = first.is_transition and second.is_transition
    stage = replace(
        representative.stage,
        start=first.start,
        end=second.end,
        levels=levels,
        is_transition=is_transition,
    )
    return replace(representative, stage=stage)

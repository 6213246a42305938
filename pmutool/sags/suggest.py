"""The cause that a stage's voltages alone suggest."""

import cmath
import math
from dataclasses import replace

import numpy as np

from pmutool.dsp.clarke import noncircularity
from pmutool.faults.classify import is_neutral_shift
from pmutool.measure.conductors import Conductors
from pmutool.sags.classify import Classification, Sequences, classify
from pmutool.sags.explanation import (
    DEAD_LINE,
    DOUBLE_GROUND_FAULT,
    GRADUAL_CHANGE,
    GROUND_FAULT,
    OPEN_POLE,
    PHASE_FAULT,
    SLOW_RECOVERY,
    THREE_PHASE_FAULT,
    UNEARTHED_FAULT,
    Explanation,
)
from pmutool.sags.settings import SagSettings
from pmutool.sags.stages import Fundamentals, MeasuredStage

_BEHIND_DELTA_WYE = "behind a delta-wye transformer"
# The likeliest fault of each type, whether it is on the special phase or the other two, and what
# else gives the type.
_FAULTS = {
    "B": (GROUND_FAULT, True, None),
    "C": (PHASE_FAULT, False, f"or a ground fault {_BEHIND_DELTA_WYE}"),
    "D": (GROUND_FAULT, True, f"or a phase-to-phase fault {_BEHIND_DELTA_WYE}"),
    "E": (DOUBLE_GROUND_FAULT, False, None),
    "G": (DOUBLE_GROUND_FAULT, False, "or a phase-to-phase fault near machines"),
}
# An open conductor keeps less voltage than the first, or the second if the others induce it.
DEAD_PU, INDUCED_PU = 0.08, 0.4
# An induced voltage opposes the phase's own. No fault turns a phase this far.
_INDUCED_RAD = math.radians(100)
# The closed phases beside an open pole keep at least this.
_HEALTHY_PU = 0.8
# Even backup protection clears a close-in fault within this time.
LONGEST_CLOSE_FAULT_S = 1.0
_SHORTEST_MOTOR_START_S = 0.2
# A balanced stage after a deeper one is a recovery above the first level, or above the second if
# it ends with a step.
_RECOVERING_PU, _NEARLY_RECOVERED_PU = 0.7, 0.85
# A machine loses flux during a fault, so the healthy phase falls too: type D then looks like F, and
# C like G. A fall of all phases by more than the hysteresis of a sag shows that.
_RUN_DOWN_PU = 0.02
_WITHOUT_MACHINES = {"F": "D", "G": "C"}
# An angle is given only if its phasor exceeds this many standard errors.
_ANGLE_ERRORS = 5
# Without a prefault angle, a phase jump can look like another type.
_UNANCHORED_CONFIDENCE = 0.7


def measured_part(stage: MeasuredStage) -> Explanation:
    if (sequences := stage.fundamentals.sequences) is None:
        return Explanation()
    zero_pu = None if sequences.zero is None else abs(sequences.zero)
    return Explanation(zero_sequence_pu=zero_pu, noncircularity=_noncircularity(sequences))


def by_voltages(
    stage: MeasuredStage,
    earlier: Explanation | None,
    voltages: Conductors,
    settings: SagSettings,
    is_fed: bool,
) -> Explanation:
    fitted, sequences = stage.fundamentals, stage.fundamentals.sequences
    if not is_fed and _is_dead(stage, earlier):
        if stage.rings or stage.levels.highest_pu > INDUCED_PU:
            return Explanation(cause=DEAD_LINE, remark="it rings down")
        return Explanation(cause=DEAD_LINE, remark=None if earlier else "or a fault close by")
    if sequences is None:
        return _by_channel(fitted, voltages)
    measured = measured_part(stage)
    if shows_neutral_shift(sequences):
        return _neutral_shift(measured, stage, voltages)
    if not is_fed and (poles := _open_poles(stage, earlier, voltages)):
        remark = None if stage.duration_s > LONGEST_CLOSE_FAULT_S else "or a fault close by"
        is_induced = np.abs(fitted.phasors).min() >= DEAD_PU
        opened = replace(measured, cause=OPEN_POLE, fault_phases=poles)
        return opened if is_induced else opened.remarking(remark)
    if stage.levels.lowest_pu >= settings.threshold_pu + settings.hysteresis_pu:
        return measured
    typed = _typed(measured, fitted, sequences, voltages)
    if not is_fed and typed.sag_type in ("B", "E") and (typed.characteristic_pu or 0) < DEAD_PU:
        typed = typed.remarking("or an open pole")
    return _in_context(typed, stage, earlier)


def explain_early(fitted: Fundamentals | None, voltages: Conductors) -> Explanation:
    """Return the type that the first quarter cycle shows, if any."""
    if fitted is None or fitted.sequences is None or shows_neutral_shift(fitted.sequences):
        return Explanation()
    return _typed(Explanation(), fitted, fitted.sequences, voltages)


def shows_neutral_shift(sequences: Sequences) -> bool:
    return is_neutral_shift(1 - abs(sequences.positive), sequences.negative, sequences.zero or 0)


def _is_dead(stage: MeasuredStage, earlier: Explanation | None) -> bool:
    # A power swing can also fade at another frequency, but it does not start with a switching.
    switched = stage.start.manner != "gradual" or (earlier and earlier.cause != GRADUAL_CHANGE)
    # A trapped charge keeps the RMS high, and a fast decay is too short to show its frequency.
    left_pu = min(stage.fundamentals.alternating_pu, stage.levels.last.max())
    # The ringing after a trip may be far from the grid's frequency, and leave no fundamental.
    fundamental_pu = float(np.abs(stage.fundamentals.phasors).max())
    is_ringing = earlier is not None and fundamental_pu < stage.fundamentals.alternating_pu / 3
    return bool(switched and (stage.rings or is_ringing or left_pu < DEAD_PU))


def _noncircularity(sequences: Sequences) -> float | None:
    index = float(noncircularity(np.array(sequences.positive), np.array(sequences.negative)))
    return None if math.isnan(index) else index


def _jump_deg(phasor: complex, fitted: Fundamentals) -> float | None:
    known = fitted.anchored and abs(phasor) > _ANGLE_ERRORS * fitted.error_pu
    return math.degrees(cmath.phase(phasor)) if known else None


def _by_channel(fitted: Fundamentals, voltages: Conductors) -> Explanation:
    """Describe the channel that has moved most, where there are no three phases to type."""
    phasor = complex(fitted.phasors[np.abs(np.abs(fitted.phasors) - 1).argmax()])
    single = voltages.group.wiring == "single"
    return Explanation(
        characteristic_pu=abs(phasor),
        phase_jump_deg=_jump_deg(phasor, fitted),
        remark=None if single else "a type needs three phases that lie 120° apart",
    )


def _neutral_shift(
    measured: Explanation, stage: MeasuredStage, voltages: Conductors
) -> Explanation:
    sizes = np.abs(stage.fundamentals.phasors)
    phasor = complex(stage.fundamentals.phasors[sizes.argmin()])
    phase = voltages.name(sizes == sizes.min())
    # Through a high resistance the neutral moves sideways, and the lowest phase may be healthy.
    plain = np.sort(sizes)[1] > 1
    return replace(
        measured,
        special_phase=phase,
        characteristic_pu=abs(phasor),
        phase_jump_deg=_jump_deg(phasor, stage.fundamentals),
        cause=UNEARTHED_FAULT,
        fault_phases=phase if plain else None,
        remark=None if plain else "the neutral has not moved towards one phase",
    )


def _open_poles(
    stage: MeasuredStage, earlier: Explanation | None, voltages: Conductors
) -> str | None:
    """Return the phases that are cut off while the others are healthy."""
    fitted = stage.fundamentals
    sizes = np.abs(fitted.phasors)
    low = sizes < INDUCED_PU
    if voltages.group.wiring != "phases" or low.all() or not low.any():
        return None
    if sizes[~low].min() < _HEALTHY_PU:
        return None
    if sizes[low].max() >= DEAD_PU and np.abs(np.angle(fitted.phasors[low])).min() > _INDUCED_RAD:
        return voltages.name(low)
    # A close-in fault gives the same voltages, so two of these three signs are needed.
    signs = (
        sizes[low].max() < DEAD_PU,
        earlier is not None,
        stage.duration_s > LONGEST_CLOSE_FAULT_S,
    )
    return voltages.name(low) if sum(signs) >= 2 else None


def _classify(fitted: Fundamentals, sequences: Sequences) -> Classification:
    found = classify(sequences, fitted.error_pu)
    if fitted.anchored:
        return found
    # The ellipse's unchanged axis keeps its prefault angle, and serves as the reference.
    found = classify(sequences.turned(-cmath.phase(found.pn_factor)), fitted.error_pu)
    if found.sag_type == "A":
        return found
    doubt = found.doubt or "no healthy voltage is near enough to give the angles"
    return replace(found, confidence=_UNANCHORED_CONFIDENCE * found.confidence, doubt=doubt)


def _typed(
    measured: Explanation, fitted: Fundamentals, sequences: Sequences, voltages: Conductors
) -> Explanation:
    found = _classify(fitted, sequences)
    special = "" if found.special is None else voltages.group.rotation[found.special]
    cause, phases, other_cause = likeliest_fault(found.sag_type, special, abs(found.characteristic))
    return replace(
        measured,
        sag_type=found.sag_type,
        alternative_type=found.alternative,
        dip_class=found.family + special,
        special_phase=special or None,
        characteristic_pu=abs(found.characteristic),
        phase_jump_deg=_jump_deg(found.characteristic, fitted),
        pn_factor_pu=abs(found.pn_factor),
        confidence=found.confidence,
        cause=cause,
        fault_phases=phases,
    ).remarking(found.doubt, other_cause)


def likeliest_fault(
    sag_type: str, special: str, size_pu: float
) -> tuple[str, str | None, str | None]:
    """Return the likeliest fault, its phases, and a remark on where it lies or what else fits."""
    if sag_type == "A":
        return THREE_PHASE_FAULT, "abc", None
    if sag_type == "F":
        return DOUBLE_GROUND_FAULT, None, f"the fault lies {_BEHIND_DELTA_WYE}"
    # With its zero sequence removed, a ground fault leaves at least a third of the voltage.
    if sag_type == "D" and size_pu < 1 / 3 - _RUN_DOWN_PU:
        return PHASE_FAULT, None, f"the fault lies {_BEHIND_DELTA_WYE}"
    cause, on_special, remark = _FAULTS[sag_type]
    return cause, special if on_special else "abc".replace(special, ""), remark


def _in_context(
    explanation: Explanation, stage: MeasuredStage, earlier: Explanation | None
) -> Explanation:
    """Correct the suggested fault by how the stage starts, changes and ends."""
    size_pu = explanation.characteristic_pu or 0.0
    follows_switching = earlier is not None and earlier.cause not in (GRADUAL_CHANGE, None)
    if stage.start.manner == "gradual" and not follows_switching:
        return replace(explanation, cause=GRADUAL_CHANGE, fault_phases=None)
    if explanation.sag_type == "A":
        return _balanced_in_context(explanation, stage, earlier)
    running_down = (stage.levels.highest - stage.levels.last).min() > _RUN_DOWN_PU
    if running_down and (simpler := _WITHOUT_MACHINES.get(explanation.sag_type or "")):
        cause, phases, _ = likeliest_fault(simpler, explanation.special_phase or "", size_pu)
        return replace(
            explanation,
            alternative_type=simpler,
            confidence=min(explanation.confidence or 0.0, 0.5),
            cause=cause,
            fault_phases=phases,
            remark="slowing motors may lower the PN factor",
        )
    return explanation


def _balanced_in_context(
    explanation: Explanation, stage: MeasuredStage, earlier: Explanation | None
) -> Explanation:
    size_pu = explanation.characteristic_pu or 0.0
    lingers = size_pu > (_NEARLY_RECOVERED_PU if stage.end.manner == "abrupt" else _RECOVERING_PU)
    if earlier and lingers and size_pu > (earlier.characteristic_pu or 0.0):
        return replace(explanation, cause=SLOW_RECOVERY, fault_phases=None)
    if stage.start.manner == "unseen" and not stage.fundamentals.anchored:
        return replace(explanation, cause=None, fault_phases=None)
    is_long_and_shallow = size_pu > _RECOVERING_PU and stage.duration_s > _SHORTEST_MOTOR_START_S
    if stage.end.manner == "gradual" or is_long_and_shallow:
        return explanation.remarking("or a motor that starts")
    return explanation

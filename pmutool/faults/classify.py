"""A fault's type, from the sequence components of the change in its currents or voltages.

The ratio ΔI2 / ΔI1 is the same everywhere in the network, and equals ΔV2 / ΔV1. With phase a as
the reference it is 1 for A-G, −1 for B-C, between −1 and 0 for B-C-G, and 0 for a three-phase
fault. Each other choice of phases turns it by a multiple of 60°.
"""

import cmath
import math
import operator
from dataclasses import dataclass, replace

from pmutool.faults.triple import (
    ALL_PHASES,
    NO_PHASE,
    PhaseSet,
    Triple,
    difference,
    largest,
    magnitudes,
    middle,
    scaled,
    sequences,
)

# A three-phase fault on an untransposed line leaves a ratio of up to 0.1. A two-phase-to-ground
# fault gives Z0 / (Z0 + Z2), which is above 0.25 even beside a well earthed transformer.
_BALANCED_RATIO = 0.17
# CTs of class 5P can leave a residual current of a few percent without any fault to ground.
_GROUND_SHARE = 0.06
# Saturation leaves more, but no zero-sequence voltage, which is V2 itself at a ground fault.
_SURE_GROUND_SHARE, _ZERO_VOLTAGE_SHARE, _SURE_ZERO_SHARE = 0.3, 0.02, 0.25
# A voltage's change below the first is lost in the VTs' errors. Above the second it names the
# phases better than the currents do, which a generator's falling flux turns.
_LEAST_CHANGE_PU, _DEEP_CHANGE_PU = 0.02, 0.2
# The neutral has shifted if the line voltages change by less than this share of V0.
_LINE_SHARE, _LEAST_SHIFT_PU = 0.25, 0.08
# A bolted fault moves it by 1 pu, and the charging current through the line adds a little.
_MOST_SHIFT_PU = 1.25
_SECTOR_RAD = math.pi / 3


class FaultState:
    """Primary RMS phasors before and in one stage of a fault, in the order of rotation."""

    def __init__(
        self,
        currents: Triple,
        prefault_currents: Triple,
        voltages: Triple | None = None,
        prefault_voltages: Triple | None = None,
        neutral_rise_v: float | None = None,
    ) -> None:
        self.currents, self.prefault_currents = currents, prefault_currents
        self.voltages, self.prefault_voltages = voltages, prefault_voltages
        self.neutral_rise_v = neutral_rise_v
        """Of the recorded 3·V0 or neutral voltage, where there is one."""
        self.current_change = difference(currents, prefault_currents)
        self.current_a, self.load_a = largest(currents), largest(prefault_currents)
        self.change_a = largest(self.current_change)
        self.level_v = middle(prefault_voltages) if prefault_voltages else 0.0
        """The healthy phase voltage, as far as the prefault state shows it."""
        self.voltage_change_pu: Triple | None = None
        self.drop_pu = 0.0
        """The largest fall of a phase or line voltage; 0 where there are no voltages."""
        if voltages and prefault_voltages and self.level_v:
            change_v = difference(voltages, prefault_voltages)
            self.voltage_change_pu = scaled(change_v, 1 / self.level_v)
            falls_v = map(operator.sub, _loop_sizes(prefault_voltages), _loop_sizes(voltages))
            self.drop_pu = max(falls_v) / self.level_v

    @property
    def neutral_rise_pu(self) -> float | None:
        if self.neutral_rise_v is None or not self.level_v:
            return None
        return self.neutral_rise_v / self.level_v

    def with_phasors(self, currents: Triple, voltages: Triple | None) -> "FaultState":
        """Return the state at another time in the same fault."""
        return FaultState(
            currents, self.prefault_currents, voltages, self.prefault_voltages, self.neutral_rise_v
        )

    def with_voltages(self, during: Triple | None, before: Triple | None) -> "FaultState":
        return FaultState(
            self.currents, self.prefault_currents, during, before, self.neutral_rise_v
        )


@dataclass(frozen=True, eq=False)
class FaultKind:
    phases: PhaseSet
    """Empty where the phases cannot be named."""
    ground: bool | None
    confidence: float
    remark: str | None = None
    neutral_shift: bool = False
    """It is a ground fault in a network that is unearthed, or earthed through an impedance."""
    voltages_agree: bool = True
    """False where the voltages show another fault than the currents, and so give no direction."""

    @property
    def width(self) -> tuple[int, bool]:
        return len(self.phases), bool(self.ground)


def _loop_sizes(voltages: Triple) -> list[float]:
    """Return the magnitudes of the three phase voltages, and of the line voltages over √3."""
    a, b, c = voltages
    return magnitudes(voltages) + magnitudes(scaled((a - b, b - c, c - a), 3**-0.5))


def is_neutral_shift(positive_pu: complex, negative_pu: complex, zero_pu: complex) -> bool:
    """Tell from the sequences' changes that the phase voltages moved and the line voltages not."""
    line_change_pu = max(abs(positive_pu), abs(negative_pu))
    return bool(abs(zero_pu) > _LEAST_SHIFT_PU and line_change_pu < _LINE_SHARE * abs(zero_pu))


def shifted_phase(voltages: Triple) -> FaultKind:
    """Name the grounded phase of an unearthed network: the one that the neutral moves towards."""
    sizes_v, (positive_v, _, zero_v) = magnitudes(voltages), magnitudes(sequences(voltages))
    if zero_v > _MOST_SHIFT_PU * positive_v:
        remark = "the neutral moves further than a fault can pull it, as in ferroresonance"
        return FaultKind(NO_PHASE, True, 0.4, remark, neutral_shift=True)
    # Through a high resistance the neutral moves sideways, and the lowest phase may be healthy.
    if middle(voltages) < positive_v:
        remark = "the neutral has not moved towards one phase"
        return FaultKind(NO_PHASE, True, 0.7, remark, neutral_shift=True)
    return FaultKind(PhaseSet({sizes_v.index(min(sizes_v))}), True, 1.0, neutral_shift=True)


def classify(state: FaultState, *, all_cts: bool, zero_voltage: bool) -> FaultKind:
    """Return the type. The flags say whether the residual current and voltage are measured."""
    kind = _by_sequences(state, all_cts, zero_voltage)
    if not all_cts or state.prefault_voltages is None or state.change_a < 3 * state.load_a:
        return kind
    positive, negative, zero = sequences(state.prefault_voltages)
    carries = PhaseSet(p for p in range(3) if abs(state.current_change[p]) > state.change_a / 4)
    if abs(zero) > abs(positive) / 2 and is_neutral_shift(0, negative / positive, zero / positive):
        confidence, remark = 1.0, "the neutral was already shifted, as in a cross-country fault"
    elif kind.neutral_shift and len(carries) == 1 and kind.phases != carries:
        return replace(kind, phases=carries, confidence=0.7)
    elif kind.phases - carries and not kind.neutral_shift:
        confidence, remark = 0.7, "the voltages show other phases than the currents do"
    else:
        return kind
    kind = _by_sequences(state.with_voltages(None, None), True, False)
    return FaultKind(kind.phases, kind.ground, confidence * kind.confidence, remark, False, False)


def _by_sequences(state: FaultState, all_cts: bool, zero_voltage: bool) -> FaultKind:
    currents = sequences(state.current_change)
    voltages = sequences(state.voltage_change_pu) if state.voltage_change_pu else None
    if voltages and state.voltages and is_neutral_shift(*voltages):
        if abs(sum(state.voltages)) < 3 * abs(voltages[2]) * state.level_v / 2:
            return FaultKind(NO_PHASE, False, 0.0)  # The neutral has moved back.
        return shifted_phase(state.voltages)
    # The load and the zero-sequence current disturb ΔI1, as the prefault voltage does ΔV1.
    clarity = abs(currents[0]) / (state.load_a + abs(currents[2]) + 0.1 * state.change_a)
    least_pu = min(max(clarity / 2 * all_cts, _LEAST_CHANGE_PU), _DEEP_CHANGE_PU)
    by_voltages = voltages is not None and abs(voltages[0]) > least_pu
    positive, negative, _ = voltages if by_voltages and voltages else currents
    ratio = negative / positive if positive else 0j
    if abs(ratio) < _BALANCED_RATIO:
        return FaultKind(ALL_PHASES, False, _margin(1 - abs(ratio) / _BALANCED_RATIO))

    # The sectors are A-G, A-B, B-G, B-C, C-G and C-A.
    angle = cmath.phase(ratio) / _SECTOR_RAD
    sector = round(angle)
    margin = 1 - 2 * abs(angle - sector)
    if (
        all_cts
        and abs(currents[2]) > abs(currents[1])
        and abs(positive) * by_voltages < _DEEP_CHANGE_PU
    ):
        # ΔI1 is then small and uncertain. I2 is in phase with I0 on the special phase.
        thirds = cmath.phase(currents[2] * currents[1].conjugate()) / (2 * _SECTOR_RAD)
        if abs(thirds - round(thirds)) < 0.25:
            apart = abs(math.remainder(angle - 2 * round(thirds), 6))
            sector, margin = 2 * round(thirds) + 3 * (apart > 1.5), abs(apart - 1.5) / 1.5
    confidence = _margin(margin) * _margin(abs(ratio) / _BALANCED_RATIO - 1)
    special = PhaseSet({sector * 2 % 3})
    residual = 3 * abs(currents[2]) / state.change_a if all_cts else None
    ground = _is_grounded(residual, voltages if zero_voltage else None, state.neutral_rise_pu)
    if sector % 2 and residual and _GROUND_SHARE / 2 < residual < _GROUND_SHARE * 1.5:
        remark = "the residual current is about what CT errors leave, so ground is uncertain"
        return FaultKind(ALL_PHASES - special, ground, min(confidence, 0.8), remark)
    if sector % 2:
        if ground is None:
            return FaultKind(
                ALL_PHASES - special,
                None,
                confidence / 2,
                "the record cannot show whether ground is involved",
            )
        return FaultKind(ALL_PHASES - special, ground, confidence)
    if ground is not False:
        return FaultKind(special, True, confidence)
    # Without its zero sequence, a ground fault leaves at least a third of its phase's voltage.
    if state.drop_pu > 2 / 3 + _LEAST_CHANGE_PU:
        remark = "a phase-to-phase fault beyond a delta-wye transformer"
        return FaultKind(NO_PHASE, False, confidence, remark)
    remark = (
        "no zero sequence reaches here: or a phase-to-phase fault beyond a delta-wye transformer"
    )
    return FaultKind(special, True, confidence / 2, remark)


def _is_grounded(
    residual_share: float | None, voltages: Triple | None, neutral_pu: float | None
) -> bool | None:
    """Weigh the residual current, the change of the sequence voltages and the recorded neutral."""
    if (residual_share or 0.0) > _SURE_GROUND_SHARE or (neutral_pu or 0.0) > _LEAST_SHIFT_PU:
        return True
    if voltages is None or abs(voltages[1]) < _LEAST_CHANGE_PU:
        return None if residual_share is None else residual_share > _GROUND_SHARE
    _, negative_pu, zero_pu = magnitudes(voltages)
    if zero_pu > max(_SURE_ZERO_SHARE * negative_pu, _LEAST_CHANGE_PU):
        return True
    # A recorded neutral voltage of U0 or 3·U0 that is far below V0 shows V0 to be the VTs' error.
    confirmed = neutral_pu is None or neutral_pu > zero_pu / 2
    shows = confirmed and zero_pu > _ZERO_VOLTAGE_SHARE * negative_pu
    return bool(shows and (residual_share or 0.0) > _GROUND_SHARE)


def _margin(share: float) -> float:
    """Return a confidence: 0.5 on the border between two types, and 1 a third of the way in."""
    return min(0.5 + 1.5 * max(share, 0.0), 1.0)

"""A fault's type, from the sequence components of the change in its currents or voltages.

The ratio ΔI2 / ΔI1 is the same everywhere in the network, and equals ΔV2 / ΔV1. With phase a as
the reference it is 1 for A-G, −1 for B-C, between −1 and 0 for B-C-G, and 0 for a three-phase
fault. Each other choice of phases turns it by a multiple of 60°.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.windows import median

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

BALANCED = 3 * SEQUENCES[0].conj()
"""Three phasors of positive sequence, with the first at 1."""


@dataclass(frozen=True, eq=False)
class FaultState:
    """Primary RMS phasors before and in one stage of a fault, in the order of rotation."""

    currents: Complexes
    prefault_currents: Complexes
    voltages: Complexes | None
    prefault_voltages: Complexes | None
    neutral_rise_v: float | None = None
    """Of the recorded 3·V0 or neutral voltage, where there is one."""

    @cached_property
    def current_change(self) -> Complexes:
        return self.currents - self.prefault_currents

    @cached_property
    def load_a(self) -> float:
        return float(np.abs(self.prefault_currents).max())

    @cached_property
    def change_a(self) -> float:
        return float(np.abs(self.current_change).max())

    @cached_property
    def level_v(self) -> float:
        """The healthy phase voltage, as far as the prefault state shows it."""
        if self.prefault_voltages is None:
            return 0.0
        return float(median(np.abs(self.prefault_voltages)))

    @cached_property
    def voltage_change_pu(self) -> Complexes | None:
        if self.voltages is None or self.prefault_voltages is None or not self.level_v:
            return None
        return (self.voltages - self.prefault_voltages) / self.level_v

    @cached_property
    def drop_pu(self) -> float:
        """The largest fall of a phase or line voltage; 0 where there are no voltages."""
        if self.voltages is None or self.prefault_voltages is None or not self.level_v:
            return 0.0
        falls_v = loop_sizes(self.prefault_voltages) - loop_sizes(self.voltages)
        return float(falls_v.max()) / self.level_v

    @property
    def neutral_rise_pu(self) -> float | None:
        if self.neutral_rise_v is None or not self.level_v:
            return None
        return self.neutral_rise_v / self.level_v


@dataclass(frozen=True, eq=False)
class FaultKind:
    phases: Booleans
    """In the order of rotation. None is set where the phases cannot be named."""
    ground: bool | None
    confidence: float
    remark: str | None = None
    neutral_shift: bool = False
    """It is a ground fault in a network that is unearthed, or earthed through an impedance."""
    voltages_agree: bool = True
    """False where the voltages show another fault than the currents, and so give no direction."""

    @property
    def width(self) -> tuple[int, bool]:
        return int(self.phases.sum()), bool(self.ground)


def loop_sizes(voltages: Complexes) -> Floats:
    """Return the magnitudes of the three phase voltages, and of the line voltages over √3."""
    lines = (voltages - voltages[[2, 0, 1]]) / math.sqrt(3)
    sizes: Floats = np.abs(np.concatenate([voltages, lines]))
    return sizes


def is_neutral_shift(positive_pu: complex, negative_pu: complex, zero_pu: complex) -> bool:
    """Tell from the sequences' changes that the phase voltages moved and the line voltages not."""
    line_change_pu = max(abs(positive_pu), abs(negative_pu))
    return bool(abs(zero_pu) > _LEAST_SHIFT_PU and line_change_pu < _LINE_SHARE * abs(zero_pu))


def shifted_phase(voltages: Complexes) -> FaultKind:
    """Name the grounded phase of an unearthed network: the one that the neutral moves towards."""
    sizes = np.abs(voltages) / abs(SEQUENCES[0] @ voltages)
    if abs(SEQUENCES[2] @ voltages) > _MOST_SHIFT_PU * abs(SEQUENCES[0] @ voltages):
        remark = "the neutral moves further than a fault can pull it, as in ferroresonance"
        return FaultKind(np.zeros(3, np.bool_), True, 0.4, remark, neutral_shift=True)
    # Through a high resistance the neutral moves sideways, and the lowest phase may be healthy.
    if np.sort(sizes)[1] < 1:
        remark = "the neutral has not moved towards one phase"
        return FaultKind(np.zeros(3, np.bool_), True, 0.7, remark, neutral_shift=True)
    return FaultKind(sizes == sizes.min(), True, 1.0, neutral_shift=True)


def classify(state: FaultState, *, all_cts: bool, zero_voltage: bool) -> FaultKind:
    """Return the type. The flags say whether the residual current and voltage are measured."""
    kind = _by_sequences(state, all_cts, zero_voltage)
    if not all_cts or state.prefault_voltages is None or state.change_a < 3 * state.load_a:
        return kind
    positive, negative, zero = (SEQUENCES @ state.prefault_voltages).tolist()
    carries = np.abs(state.current_change) > state.change_a / 4
    if abs(zero) > abs(positive) / 2 and is_neutral_shift(0, negative / positive, zero / positive):
        confidence, remark = 1.0, "the neutral was already shifted, as in a cross-country fault"
    elif kind.neutral_shift and carries.sum() == 1 and (kind.phases != carries).any():
        return replace(kind, phases=carries, confidence=0.7)
    elif (kind.phases & ~carries).any() and not kind.neutral_shift:
        confidence, remark = 0.7, "the voltages show other phases than the currents do"
    else:
        return kind
    kind = _by_sequences(
        FaultState(state.currents, state.prefault_currents, None, None), True, False
    )
    return FaultKind(kind.phases, kind.ground, confidence * kind.confidence, remark, False, False)


def _by_sequences(state: FaultState, all_cts: bool, zero_voltage: bool) -> FaultKind:
    currents = SEQUENCES @ state.current_change
    change_pu = state.voltage_change_pu
    voltages = None if change_pu is None else SEQUENCES @ change_pu
    if (
        change_pu is not None
        and state.voltages is not None
        and is_neutral_shift(*SEQUENCES @ change_pu)
    ):
        if abs(state.voltages.sum()) < abs(change_pu.sum()) * state.level_v / 2:
            return FaultKind(np.zeros(3, np.bool_), False, 0.0)  # The neutral has moved back.
        return shifted_phase(state.voltages)
    # The load and the zero-sequence current disturb ΔI1, as the prefault voltage does ΔV1.
    clarity = abs(currents[0]) / (state.load_a + abs(currents[2]) + 0.1 * state.change_a)
    least_pu = min(max(clarity / 2 * all_cts, _LEAST_CHANGE_PU), _DEEP_CHANGE_PU)
    by_voltages = voltages is not None and abs(voltages[0]) > least_pu
    positive, negative, _ = (
        voltages if by_voltages and voltages is not None else currents
    ).tolist()
    ratio = negative / positive if positive else 0j
    if abs(ratio) < _BALANCED_RATIO:
        return FaultKind(np.ones(3, np.bool_), False, _margin(1 - abs(ratio) / _BALANCED_RATIO))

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
    special = np.arange(3) == (sector * 2) % 3
    residual = 3 * abs(complex(currents[2])) / state.change_a if all_cts else None
    ground = _is_grounded(residual, voltages if zero_voltage else None, state.neutral_rise_pu)
    if sector % 2 and residual and _GROUND_SHARE / 2 < residual < _GROUND_SHARE * 1.5:
        remark = "the residual current is about what CT errors leave, so ground is uncertain"
        return FaultKind(~special, ground, min(confidence, 0.8), remark)
    if sector % 2:
        if ground is None:
            return FaultKind(
                ~special, None, confidence / 2, "the record cannot show whether ground is involved"
            )
        return FaultKind(~special, ground, confidence)
    if ground is not False:
        return FaultKind(special, True, confidence)
    # Without its zero sequence, a ground fault leaves at least a third of its phase's voltage.
    if state.drop_pu > 2 / 3 + _LEAST_CHANGE_PU:
        remark = "a phase-to-phase fault beyond a delta-wye transformer"
        return FaultKind(np.zeros(3, np.bool_), False, confidence, remark)
    remark = (
        "no zero sequence reaches here: or a phase-to-phase fault beyond a delta-wye transformer"
    )
    return FaultKind(special, True, confidence / 2, remark)


def _is_grounded(
    residual_share: float | None, voltages: Complexes | None, neutral_pu: float | None
) -> bool | None:
    """Weigh the residual current, the change of the sequence voltages and the recorded neutral."""
    if (residual_share or 0.0) > _SURE_GROUND_SHARE or (neutral_pu or 0.0) > _LEAST_SHIFT_PU:
        return True
    if voltages is None or abs(voltages[1]) < _LEAST_CHANGE_PU:
        return None if residual_share is None else residual_share > _GROUND_SHARE
    negative_pu, zero_pu = np.abs(voltages[1:]).tolist()
    if zero_pu > max(_SURE_ZERO_SHARE * negative_pu, _LEAST_CHANGE_PU):
        return True
    # A recorded neutral voltage of U0 or 3·U0 that is far below V0 shows V0 to be the VTs' error.
    confirmed = neutral_pu is None or neutral_pu > zero_pu / 2
    shows = confirmed and zero_pu > _ZERO_VOLTAGE_SHARE * negative_pu
    return bool(shows and (residual_share or 0.0) > _GROUND_SHARE)


def _margin(share: float) -> float:
    """Return a confidence: 0.5 on the border between two types, and 1 a third of the way in."""
    return min(0.5 + 1.5 * max(share, 0.0), 1.0)

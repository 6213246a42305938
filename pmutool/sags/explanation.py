"""The causes of a stage, and the columns that describe it."""

from dataclasses import dataclass, replace
from typing import Self

THREE_PHASE_FAULT = "three-phase fault"
GROUND_FAULT = "phase-to-ground fault"
PHASE_FAULT = "phase-to-phase fault"
DOUBLE_GROUND_FAULT = "two-phase-to-ground fault"
UNEARTHED_FAULT = "unearthed-network ground fault"
OPEN_POLE = "open pole"
DEAD_LINE = "dead line"
SLOW_RECOVERY = "slow recovery"
GRADUAL_CHANGE = "gradual change"
LOST_VT = "lost VT signal"


@dataclass(frozen=True)
class Explanation:
    """The descriptive columns of a stage."""

    sag_type: str | None = None
    alternative_type: str | None = None
    dip_class: str | None = None
    special_phase: str | None = None
    characteristic_pu: float | None = None
    phase_jump_deg: float | None = None
    pn_factor_pu: float | None = None
    zero_sequence_pu: float | None = None
    noncircularity: float | None = None
    confidence: float | None = None
    cause: str | None = None
    cause_confidence: float | None = None
    fault_phases: str | None = None
    remark: str | None = None

    @property
    def is_cut_off(self) -> bool:
        return self.cause in (OPEN_POLE, DEAD_LINE)

    def remarking(self, *remarks: str | None) -> Self:
        return replace(self, remark="; ".join(filter(None, (self.remark, *remarks))) or None)

"""What the sag analysis returns. The fields are the columns of `sags` and `sag_stages`."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pmutool.sags.explanation import Explanation
from pmutool.sags.stages import Fundamentals


@dataclass(frozen=True, kw_only=True)
class _Common(Explanation):
    group: str
    event: int
    kind: str | None
    start_s: float
    duration_s: float
    residual_pu: float
    highest_pu: float
    phases: str | None


@dataclass(frozen=True, kw_only=True)
class SagStage(_Common):
    stage: int
    fundamentals: Fundamentals = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class SagEvent(_Common):
    """A sag, swell or interruption on one group. Its type and cause are its main stage's."""

    stages: tuple[SagStage, ...]
    main_stage: int
    main_residual_pu: float
    early_type: str | None
    early_special_phase: str | None
    early_confidence: float | None
    open_start: bool
    open_end: bool
    reference: str
    reference_v: float
    rms_duration_s: float
    interruption_s: float
    energy_s: float
    prefault_hz: float | None = None
    category: str | None = None
    severity: float | None = None
    itic: str | None = None
    semi_f47: str | None = None


class Sags(NamedTuple):
    events: list[SagEvent]
    notes: list[str]

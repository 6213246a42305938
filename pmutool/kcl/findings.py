"""The results of the bus check."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from pmutool.arrays import Floats
from pmutool.channels.groups import Group

Verdict = Literal["pass", "warn", "fail", "inconclusive"]
Cause = Literal[
    "reversed_polarity",
    "ratio_error",
    "swapped_phases",
    "dead_channel",
    "time_skew",
    "ct_saturation",
    "internal_fault",
    "missing_feeder",
    "inrush",
    "unknown",
]


@dataclass(frozen=True)
class Assessment:
    """A verdict with its cause and its time. The fields are columns of `kcl`."""

    verdict: Verdict
    detail: str | None = None
    cause: Cause | None = None
    suspect: str | None = None
    factor: float | None = None
    skew_s: float | None = None
    alternatives: list[str] = field(default_factory=list)
    start_s: float | None = None
    end_s: float | None = None
    residual_pu: float | None = None
    current_a: float | None = None


@dataclass(frozen=True, kw_only=True)
class BusFinding(Assessment):
    """An assessment of one phase of a zone: a row of `kcl`."""

    bus: str
    kind: str
    members: list[str]
    phase: str


@dataclass(frozen=True, eq=False)
class BusResiduals:
    """The columns of `kcl_residuals` at some report times, with a row for each phase."""

    bus: str
    phases: tuple[str, ...]
    time_s: Floats
    residual_a: Floats
    restraint_a: Floats
    total_a: Floats


def suspect_name(group: Group, phases: Sequence[int]) -> str:
    """Return the channel's name for one phase of several, and otherwise the group's."""
    whole = len(phases) > 1 or len(group.conductors) == 1
    return group.name if whole else group.conductors[phases[0]].name

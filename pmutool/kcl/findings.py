"""What the check says about some phases of a bus."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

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
    "unknown",
]


@dataclass(frozen=True)
class Extent:
    """A time span, with its worst residual."""

    start_s: float
    end_s: float
    residual_pu: float
    current_a: float


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    detail: str | None = None
    cause: Cause | None = None
    suspects: tuple[str, ...] = ()
    """Several where they fit equally, the likeliest first."""
    factor: float | None = None
    skew_s: float | None = None
    alternatives: tuple[str, ...] = ()
    """Other explanations that the data allow, in words."""


@dataclass(frozen=True, kw_only=True)
class BusFinding:
    """One finding on one phase of a bus. The fields are the columns of `kcl`."""

    bus: str
    kind: str
    members: list[str]
    phase: str
    verdict: Verdict
    start_s: float | None = None
    end_s: float | None = None
    residual_pu: float | None = None
    current_a: float | None = None
    cause: Cause | None
    suspect: str | None
    factor: float | None
    skew_s: float | None
    detail: str | None
    alternatives: list[str]


class BusCheck(NamedTuple):
    findings: list[BusFinding]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class BusResiduals:
    """A bus at some report times. The currents have a row for each phase."""

    bus: str
    phases: tuple[str, ...]
    time_s: Floats
    residual_a: Floats
    restraint_a: Floats
    total_a: Floats


def suspect_name(group: Group, phases: Sequence[int]) -> str:
    """Name the channel where one of several is meant, and else the group."""
    whole = len(phases) > 1 or len(group.conductors) == 1
    return group.name if whole else group.conductors[phases[0]].name

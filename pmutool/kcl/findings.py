"""What the check says about some phases of a bus."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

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


def suspect_name(group: Group, phases: Sequence[int]) -> str:
    """Name the channel where one of several is meant, and else the group."""
    whole = len(phases) > 1 or len(group.conductors) == 1
    return group.name if whole else group.conductors[phases[0]].name

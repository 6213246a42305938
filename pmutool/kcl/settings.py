"""The user's settings for the bus check."""

from dataclasses import dataclass

from pmutool.errors import UsageError
from pmutool.record import DeclaredBus

DEFAULT_TOLERANCE_PU = 0.05
"""Healthy field buses leave up to 4 %, and a class 5P CT may err by 5 %."""


@dataclass(frozen=True)
class KclSettings:
    buses: tuple[DeclaredBus, ...] = ()
    """They replace those of the site file and of the record."""
    tolerance_pu: float = DEFAULT_TOLERANCE_PU
    """The slope: the differential current that CT error may leave, over the restraint current."""

    def __post_init__(self) -> None:
        if not 0 < self.tolerance_pu < 1:
            raise UsageError(
                f"the tolerance must be a share between 0 and 1, not {self.tolerance_pu}",
                remedy="0.05 for 5 %",
            )

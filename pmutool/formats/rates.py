"""A sample rate with the range that the evidence leaves open, and what we say about that range."""

import math
from dataclasses import dataclass
from typing import Self

NOTED_DOUBT = 1e-4
"""0.01 % is 5 mHz at 50 Hz, the steady-state frequency error that IEC/IEEE 60255-118-1 allows."""
REFUSED_DOUBT = 1e-2
"""1 % is 0.5 Hz at 50 Hz, which is more than a large grid deviates."""


@dataclass(frozen=True)
class RateRange:
    hz: float
    """The rate that is used."""
    low_hz: float
    high_hz: float

    @classmethod
    def around(cls, hz: float, doubt: float = 0.0) -> Self:
        return cls(hz, hz * (1 - doubt), hz * (1 + doubt))

    @classmethod
    def simplest(cls, best_hz: float, low_hz: float, high_hz: float) -> Self:
        """Use the rate or period of the fewest digits in the range, the nearest to `best_hz`."""
        best_hz = min(max(best_hz, low_hz), high_hz)
        for digits in range(8):
            # Recorders are built for a round rate more often than for a round period.
            period_s = float(f"{1 / best_hz:.{max(digits - 1, 0)}e}")
            for hz in (float(f"{best_hz:.{digits}e}"), 1 / period_s):
                if low_hz <= hz <= high_hz:
                    return cls(hz, low_hz, high_hz)
        return cls(best_hz, low_hz, high_hz)

    @property
    def doubt(self) -> float:
        """The largest relative error that the rate may have."""
        return max(self.high_hz / self.hz - 1, 1 - self.low_hz / self.hz)

    def overlap(self, other: "RateRange") -> "RateRange | None":
        """Return the rates that both ranges allow, or None if they contradict each other."""
        low_hz, high_hz = max(self.low_hz, other.low_hz), min(self.high_hz, other.high_hz)
        return self.simplest(self.hz, low_hz, high_hz) if low_hz <= high_hz else None


def has_digits(value: float, count: int) -> bool:
    """Tell whether a number is written in full by `count` significant digits."""
    return math.isclose(value, float(f"{value:.{count - 1}e}"), rel_tol=1e-9)


def doubt_notes(evidence: str, doubt: float, nominal_hz: float | None = None) -> list[str]:
    """Return a note that gives a doubt of over 0.01 % in hertz."""
    if doubt <= NOTED_DOUBT:
        return []
    nominal_hz = nominal_hz or 50
    return [
        f"The sample rate from {evidence} is uncertain by {100 * doubt:.2g} %, which is "
        f"±{doubt * nominal_hz:.2g} Hz at {nominal_hz:g} Hz; give --sample-rate if you know it."
    ]

"""The standards' category and indices of an event with one residual voltage and one duration."""

import math
from bisect import bisect_left

# The lowest voltage to ride through, per unit, for events up to each duration in seconds.
ITIC_LOWER = ((0.02, 0.0), (0.5, 0.7), (10.0, 0.8), (math.inf, 0.9))
SEMI_F47 = ((0.02, 0.0), (0.2, 0.5), (0.5, 0.7), (10.0, 0.8), (math.inf, 0.9))
# The highest. Below 3 ms the curve slopes, but no RMS value resolves so short a time.
ITIC_UPPER = ((0.003, 1.4), (0.5, 1.2), (math.inf, 1.1))


def _limit_pu(curve: tuple[tuple[float, float], ...], duration_s: float) -> float:
    return curve[bisect_left(curve, duration_s, key=lambda point: point[0])][1]


def category(kind: str, duration_s: float, nominal_hz: float) -> str | None:
    """Return the category of IEEE 1159. It has none for a change of under half a cycle."""
    cycles = duration_s * nominal_hz
    if cycles < 0.5:
        return None
    if cycles <= 30 and kind != "interruption":
        return f"instantaneous {kind}"
    if duration_s <= 3:
        return f"momentary {kind}"
    if duration_s <= 60:
        return f"temporary {kind}"
    return {"sag": "undervoltage", "swell": "overvoltage"}.get(kind, "sustained interruption")


def severity(residual_pu: float, duration_s: float) -> float:
    """Return the sag severity of IEEE 1564, against the SEMI F47 curve."""
    return (1 - residual_pu) / (1 - _limit_pu(SEMI_F47, duration_s))


def is_below_itic(residual_pu: float, duration_s: float) -> bool:
    return residual_pu < _limit_pu(ITIC_LOWER, duration_s)


def is_above_itic(highest_pu: float, duration_s: float) -> bool:
    return highest_pu > _limit_pu(ITIC_UPPER, duration_s)

"""The ranges and limits of IEC/IEEE 60255-118-1:2018, for one class and reporting rate."""

from dataclasses import dataclass
from typing import TypeVar

from pmutool.errors import UsageError

_Value = TypeVar("_Value")

STANDARD_RATES = {50: (10, 25, 50, 100), 60: (10, 12, 15, 20, 30, 60, 120)}
"""Reports per second, by nominal frequency."""

METRICS = {
    "tve": ("TVE", "%"),
    "fe": ("frequency error", "Hz"),
    "rfe": ("ROCOF error", "Hz/s"),
    "flagged": ("flagged or null rows", "rows"),
    "tve_response": ("phasor response", "s"),
    "fe_response": ("frequency response", "s"),
    "rfe_response": ("ROCOF response", "s"),
    "delay": ("delay time", "s"),
    "overshoot": ("overshoot", "%"),
}
"""Each metric's name in words, and its unit."""

_MODULATION = {
    "P": {10: (0.03, 0.6), 12: (0.04, 0.8), 15: (0.05, 1.3), 20: (0.06, 2.3), 25: (0.06, 2.3)},
    "M": {10: (0.12, 2.3), 12: (0.14, 3.3), 15: (0.18, 5.1), 20: (0.24, 9.0), 25: (0.30, 14.0)},
}
"""Frequency and ROCOF errors by rate; those of 25 hold for all higher rates."""


@dataclass(frozen=True)
class Requirements:
    """The standard's ranges, and each test's limits by their names in `METRICS`."""

    frequency_range_hz: float
    voltage_range_pu: tuple[float, float]
    harmonic_pu: float
    modulation_range_hz: float
    ramp_range_hz: float
    ramp_exclusion_s: float
    latency_s: float
    frequency: dict[str, float]
    magnitude: dict[str, float]
    harmonics: dict[str, float]
    out_of_band: dict[str, float]
    """Empty where the class has no such test."""
    modulation: dict[str, float]
    ramp: dict[str, float]
    step: dict[str, float]


def requirements(performance_class: str, nominal_hz: float, rate: float) -> Requirements:
    """Return the requirements of a class, or refuse a choice that the standard does not have."""
    if performance_class not in _MODULATION:
        raise UsageError(f"unknown class {performance_class!r}", remedy="P or M")
    if nominal_hz not in STANDARD_RATES:
        raise UsageError(f"the standard has no tests at {nominal_hz:g} Hz", remedy="50 or 60")
    if rate not in (rates := STANDARD_RATES[int(nominal_hz)]):
        raise UsageError(
            f"{rate:g} reports a second is not a standard rate at {nominal_hz:g} Hz",
            remedy=f"one of {', '.join(map(str, rates))}",
        )
    fe, rfe = _MODULATION[performance_class][min(int(rate), 25)]
    interval_s, range_hz = 1 / min(rate, nominal_hz), min(rate / 5, 5.0)

    def by_class(class_p: _Value, class_m: _Value) -> _Value:
        return class_p if performance_class == "P" else class_m

    steady = {"tve": 1.0, "fe": 0.005, "rfe": by_class(0.4, 0.1)}
    return Requirements(
        frequency_range_hz=by_class(2.0, range_hz),
        voltage_range_pu=(by_class(0.8, 0.1), 1.2),
        harmonic_pu=by_class(0.01, 0.1),
        modulation_range_hz=by_class(min(rate / 10, 2.0), range_hz),
        ramp_range_hz=by_class(2.0, 7 / 3 if rate == 12 else range_hz),
        ramp_exclusion_s=by_class(2, 7) * interval_s,
        latency_s=by_class(2, 7) / rate,
        frequency=steady,
        magnitude={"tve": 1.0},
        harmonics=by_class(steady, {"tve": 1.0, "fe": 0.025 if rate > 20 else 0.005}),
        out_of_band=by_class({}, {"tve": 1.3, "fe": 0.01}),
        modulation={"tve": 3.0, "fe": fe, "rfe": rfe},
        ramp={"tve": 1.0, "fe": 0.01, "rfe": by_class(0.4, 0.2)},
        step={
            "tve_response": by_class(2 / nominal_hz, 7 * interval_s),
            "fe_response": by_class(4.5 / nominal_hz, 14 * interval_s),
            "rfe_response": by_class(6 / nominal_hz, 14 * interval_s),
            "delay": 1 / (4 * rate),
            "overshoot": by_class(5.0, 10.0),
        },
    )

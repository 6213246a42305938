"""The tests that bound an error over a range of signals: all but the steps."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pmutool.compliance.bench import CURRENT_CIRCUIT, Bench, ReportErrors, interleave
from pmutool.compliance.result import Check, Curve
from pmutool.synth import Harmonic, Modulation, Ramp, Tone

HIGHEST_HARMONIC = 50

# At nominal frequency every report samples a harmonic's ripple at the same phase, which may be a
# zero crossing. Of two angles in quadrature, at least one shows the ripple.
_HARMONIC_ANGLES_DEG = (0.0, 90.0)
# Leakage is worst at the edge of the band, so tones lie closest there.
_NEAR_BAND_HZ = (0.0, 0.1, 0.2, 0.4, 0.8, 1.6, 2.4)
_FAR_STEP_HZ = 2.0


def frequency(bench: Bench) -> Iterator[Curve]:
    reach_hz = bench.required.frequency_range_hz
    x = _grid(bench.nominal_hz - reach_hz, bench.nominal_hz + reach_hz, 0.1)
    runs = [bench.observe(frequency_hz=each) for each in x]
    yield _curve("frequency", "frequency", "Hz", x, runs, bench.required.frequency)


def voltage_magnitude(bench: Bench) -> Iterator[Curve]:
    x = _grid(*bench.required.voltage_range_pu, 0.1)
    runs = [bench.observe(voltage_v=pu * bench.reference.voltage_v) for pu in x]
    yield _curve("voltage-magnitude", "voltage", "pu", x, runs, bench.required.magnitude)


def current_magnitude(bench: Bench) -> Iterator[Curve]:
    x, span = _grid(0.1, 2.0, 0.1), (bench.start_s, bench.start_s + bench.conditions.observation_s)
    signals = [bench.with_current(bench.reference, pu) for pu in x]
    runs = [bench.measure(each, *span, CURRENT_CIRCUIT) for each in signals]
    yield _curve("current-magnitude", "current", "pu", x, runs, bench.required.magnitude)


def highest_harmonic(bench: Bench) -> int:
    """Return the highest order of the test that lies below half the sample rate."""
    return min(math.ceil(bench.conditions.sampling_hz / bench.nominal_hz / 2) - 1, HIGHEST_HARMONIC)


def harmonics(bench: Bench) -> Iterator[Curve]:
    orders = range(2, highest_harmonic(bench) + 1)
    each_s = bench.conditions.observation_s / len(_HARMONIC_ANGLES_DEG)
    for angle_deg in _HARMONIC_ANGLES_DEG:
        added = [Harmonic(order, bench.required.harmonic_pu, angle_deg) for order in orders]
        runs = [bench.observe(each_s, harmonics=(harmonic,)) for harmonic in added]
        label = f"at {angle_deg:g}°"
        yield _curve("harmonics", "order", "", orders, runs, bench.required.harmonics, label)


def out_of_band(bench: Bench) -> Iterator[Curve]:
    nominal_hz, half_band_hz = bench.nominal_hz, bench.rate / 2
    below_hz, above_hz = nominal_hz - half_band_hz, nominal_hz + half_band_hz
    x = [
        *(below_hz - each for each in reversed(_distances_hz(below_hz - 10))),
        *(above_hz + each for each in _distances_hz(2 * nominal_hz - above_hz)),
    ]
    for fundamental_hz in (nominal_hz + side * bench.rate / 20 for side in (-1, 0, 1)):
        runs = [bench.observe(frequency_hz=fundamental_hz, tones=(Tone(each, 0.1),)) for each in x]
        label = f"on {fundamental_hz:g} Hz"
        yield _curve("out-of-band", "tone", "Hz", x, runs, bench.required.out_of_band, label)


def amplitude_modulation(bench: Bench) -> Iterator[Curve]:
    yield _modulation(bench, "amplitude-modulation", Modulation(1, magnitude_pu=0.1))


def phase_modulation(bench: Bench) -> Iterator[Curve]:
    yield _modulation(bench, "phase-modulation", Modulation(1, angle_rad=0.1))


def ramp(bench: Bench) -> Iterator[Curve]:
    required = bench.required
    for slope in (1.0, -1.0):
        first_hz = bench.nominal_hz - slope * required.ramp_range_hz
        duration_s = 2 * required.ramp_range_hz / abs(slope)
        change = Ramp(slope, bench.start_s, duration_s)
        errors = bench.measure(
            replace(bench.reference, frequency_hz=first_hz, changes=(change,)),
            bench.start_s + required.ramp_exclusion_s,
            bench.start_s + duration_s - required.ramp_exclusion_s,
        )
        x = first_hz + slope * (errors.time_s - bench.start_s)
        label = f"ramping {slope:+g} Hz/s"
        yield Curve("ramp", label, "frequency", "Hz", x, errors.curve_values(), required.ramp)


def checks(curves: Sequence[Curve]) -> Iterator[Check]:
    """Yield the worst of each limited error over a test's curves, then its count of flags."""
    test = curves[0].test
    places = [
        " ".join(filter(None, (curve.variable, f"{x:.4g}", curve.unit, curve.label)))
        for curve in curves
        for x in curve.x
    ]
    for metric, limit in curves[0].limits.items():
        values = np.concatenate([curve.values[metric] for curve in curves])
        if np.isnan(values).all():
            values[0] = math.inf  # A method that gives no value fails.
        yield Check(test, metric, float(np.nanmax(values)), limit, places[np.nanargmax(values)])
    flagged = np.concatenate([curve.values["flagged"] for curve in curves])
    at = places[flagged.argmax()] if flagged.any() else ""
    yield Check(test, "flagged", float(flagged.sum()), 0.0, at)


def _modulation(bench: Bench, test: str, shape: Modulation) -> Curve:
    def run(rate_hz: float, delay_s: float = 0.0) -> ReportErrors:
        change = replace(shape, frequency_hz=rate_hz, delay_s=delay_s)
        return bench.observe(max(bench.conditions.observation_s, 2 / rate_hz), changes=(change,))

    x = _grid(0.1, bench.required.modulation_range_hz, 0.2)
    # The fastest modulation divides the reporting rate, so the reports sample only a few points of
    # its period. Four delayed runs fill in the points between them.
    fastest = interleave(run(x[-1], quarter / 4 / bench.rate) for quarter in range(4))
    runs = [*map(run, x[:-1]), fastest]
    return _curve(test, "modulation", "Hz", x, runs, bench.required.modulation)


def _curve(
    test: str,
    variable: str,
    unit: str,
    x: Sequence[float],
    runs: Sequence[ReportErrors],
    limits: Mapping[str, float],
    label: str = "",
) -> Curve:
    reports = [errors.curve_values() for errors in runs]
    values = {m: np.array([np.fmax.reduce(r[m]) for r in reports]) for m in ("tve", "fe", "rfe")}
    values["flagged"] = np.array([each["flagged"].sum() for each in reports])
    return Curve(test, label, variable, unit, np.array(x, np.float64), values, limits)


def _grid(first: float, last: float, step: float) -> list[float]:
    """Return values at most `step` apart, with both ends."""
    count = math.ceil(round((last - first) / step, 6))
    return [*(round(first + index * step, 6) for index in range(count)), last]


def _distances_hz(farthest_hz: float) -> list[float]:
    """Return how far beyond the edge of the band the tones lie; none if there is no room."""
    near = [each for each in _NEAR_BAND_HZ if each < farthest_hz]
    return [*near, *_grid(3.5, farthest_hz, _FAR_STEP_HZ)] if farthest_hz >= 0 else []

"""The step tests. The step is repeated at shifted times, and the reports are interleaved."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmutool.compliance.bench import Bench, ReportErrors, interleave
from pmutool.compliance.result import Check, Curve
from pmutool.compliance.step_response import delay_s, overshoot_percent, response_time_s
from pmutool.quality import Quality
from pmutool.synth import Step

# The standard asks for a tenth of the reporting interval. Class P's limits are a few cycles at
# any rate, so the points also lie at most a tenth of a cycle apart.
_POINTS_PER_INTERVAL = 10
# A step is observed this much longer than the longest allowed response, on each side.
_SETTLED_S = 0.25


def amplitude_step(bench: Bench) -> Iterator[Curve]:
    for size_pu in (0.1, -0.1):
        yield _curve(bench, "amplitude-step", f"{size_pu:+.0%}", Step(0, magnitude_pu=size_pu))


def phase_step(bench: Bench) -> Iterator[Curve]:
    for size_deg in (10.0, -10.0):
        yield _curve(bench, "phase-step", f"{size_deg:+g}°", Step(0, angle_deg=size_deg))


def checks(curves: Sequence[Curve], limits: dict[str, float]) -> Iterator[Check]:
    """Yield the worse of the steps up and down, for each figure."""
    figures = [_figures(curve) for curve in curves]
    for metric, limit in limits.items():
        worst, at = max(each[metric] for each in figures)
        yield Check(curves[0].test, metric, worst, limit, at)


def _figures(curve: Curve) -> dict[str, tuple[float, str]]:
    """Return each figure of one step, with the step's description."""
    values, at = curve.values, f"step of {curve.label}"
    figures = {
        "delay": (delay_s(curve.x, values["progress"]), at),
        "overshoot": (overshoot_percent(values["progress"]), at),
    }
    for metric, limit in curve.limits.items():
        flagged = values["phasor_flagged" if metric == "tve" else "flagged"]
        time_s = response_time_s(curve.x, np.where(flagged, np.nan, values[metric]), limit)
        by_flags = time_s > response_time_s(curve.x, values[metric], limit)
        figures[f"{metric}_response"] = (time_s, f"{at}, set by flags" if by_flags else at)
    return figures


def _curve(bench: Bench, test: str, label: str, step: Step) -> Curve:
    errors = _shifted_runs(bench, step)
    if step.magnitude_pu:
        progress = (np.abs(errors.phasor) / bench.reference.voltage_v - 1) / step.magnitude_pu
    else:
        progress = np.angle(errors.phasor, deg=True) / step.angle_deg
    # TRANSIENT stays set while the frequency is disturbed. For the standard's own class P model
    # that is longer than the phasor's limit, so this flag counts only against frequency and ROCOF.
    phasor_flagged = 1.0 * (errors.quality & ~int(Quality.TRANSIENT) != 0)
    values = errors.curve_values() | {"progress": progress, "phasor_flagged": phasor_flagged}
    return Curve(
        test, label, "time from the step", "s", errors.time_s, values, bench.required.frequency
    )


def _shifted_runs(bench: Bench, step: Step) -> ReportErrors:
    """Return the errors of all repetitions in order of the time from their step."""
    shifts = math.ceil(_POINTS_PER_INTERVAL * max(bench.nominal_hz / bench.rate, 1))
    half_span_s = bench.required.step["rfe_response"] + _SETTLED_S
    first_s = math.ceil((bench.start_s + half_span_s) * bench.rate) / bench.rate
    runs = []
    for shift in range(shifts):
        # The step comes 1 ns early, so that rounding cannot move it past its sample.
        at_s = first_s + shift / (shifts * bench.rate) - 1e-9
        scenario = replace(bench.reference, changes=(replace(step, start_s=at_s),))
        errors = bench.measure(scenario, at_s - half_span_s, at_s + half_span_s)
        runs.append(errors._replace(time_s=errors.time_s - at_s))
    return interleave(runs)

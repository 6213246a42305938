"""The suite against the reference models' known results, and against methods that must fail."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pmutool.compliance import Conditions, run_compliance
from pmutool.compliance.limits import STANDARD_RATES, requirements
from pmutool.compliance.step_response import response_time_s
from pmutool.errors import UsageError
from pmutool.estimators.iec import IecP
from pmutool.estimators.settings import EstimateSettings
from pmutool.quality import Quality


def run(method, performance_class, *tests, rate=None, **conditions):
    settings = EstimateSettings.choose(method, performance_class=performance_class, rate=rate)
    quick = {"sample_rate_hz": 16 * conditions.get("nominal_hz", 50), "observation_s": 1}
    return run_compliance(settings, Conditions(**quick | conditions), tests)


@cache
def reference(performance_class):
    sample_rate_hz = {"P": 750, "M": 800}[performance_class]
    return run(f"iec-{performance_class.lower()}", performance_class, sample_rate_hz=sample_rate_hz)


def worst(result, test, metric):
    return max(curve.values[metric].max() for curve in result.curves if test in curve.test)


def failed(result):
    return {(check.test, check.metric) for check in result.failures}


# From the standard's formulas, evaluated apart from this package at every sample. `within`
# is the rounding of these figures.
@pytest.mark.parametrize(
    ("performance_class", "test", "expected", "within"),
    [
        ("P", "frequency", (0.002, 0, 0), 0.1),
        ("P", "harmonics", (0, 0, 0), 0),
        ("P", "modulation", (0.058, 0.0011, 0.013), 0.05),
        ("P", "ramp", (0.021, 0, 0), 0.05),
        ("M", "frequency", (0.11, 0, 0), 0.05),
        ("M", "harmonics", (0.003, 0.0032, 8.3), 0.1),
        ("M", "out-of-band", (0.038, 0.0069, 2.0), 0.05),
        ("M", "modulation", (0.023, 0.0009, 0.024), 0.05),
        ("M", "ramp", (0.088, 0.00002, 0), 0.05),
    ],
)
def test_the_reference_models_get_their_known_errors(performance_class, test, expected, within):
    found = [worst(reference(performance_class), test, each) for each in ("tve", "fe", "rfe")]
    assert found == pytest.approx(expected, rel=within, abs=5e-5)


@pytest.mark.parametrize(
    ("performance_class", "response_ms", "overshoot", "look_ahead_s"),
    [("P", (28, 41, 41), 0, 0.02), ("M", (71, 179, 181), 5.9, 0.09)],
)
def test_the_reference_models_get_their_known_step_responses(
    performance_class, response_ms, overshoot, look_ahead_s
):
    result = reference(performance_class)
    steps = [curve for curve in result.curves if "step" in curve.test]
    by_value_ms = [
        1e3 * max(response_time_s(c.x, c.values[metric], c.limits[metric]) for c in steps)
        for metric in ("tve", "fe", "rfe")
    ]
    # Each of the two crossings is known to one point, and the points lie 2 ms apart.
    assert by_value_ms == pytest.approx(response_ms, abs=4)
    assert 1e3 * result.check("phase-step", "tve_response").worst == pytest.approx(by_value_ms[0])
    assert result.check("amplitude-step", "overshoot").worst == pytest.approx(overshoot, abs=0.05)
    assert result.check("phase-step", "delay").worst <= 0.5 / result.conditions.sampling_hz
    assert result.look_ahead_s == pytest.approx(look_ahead_s)
    assert result.passed


@pytest.mark.parametrize(
    ("performance_class", "sample_rate_hz", "expected"),
    [("P", 750, (0.07, 0.038, 26)), ("M", 800, (0.16, 0.057, 41))],
)
def test_the_reference_models_fail_on_one_phase(performance_class, sample_rate_hz, expected):
    method = f"iec-{performance_class.lower()}"
    result = run(
        method, performance_class, "frequency", sample_rate_hz=sample_rate_hz, single_phase=True
    )
    assert [check.worst for check in result.checks[:3]] == pytest.approx(expected, rel=0.07)
    assert [check.passed for check in result.checks[:3]] == [True, False, False]


def test_noise_takes_the_class_p_models_rocof_over_its_limit():
    assert ("frequency", "rfe") in failed(run("iec-p", "P", "frequency", snr_db=60))


@pytest.mark.parametrize(("nominal_hz", "rate"), [(50, 100), (60, 12)])
def test_the_class_m_model_passes_at_other_rates(nominal_hz, rate):
    result = run("iec-m", "M", "out-of-band", "ramp", rate=rate, nominal_hz=nominal_hz)
    assert result.passed
    assert result.notes == ("Only 2 of the class's 10 tests were run.",)


def test_the_class_p_model_passes_at_60_hz_and_the_slowest_rate():
    assert run("iec-p", "P", rate=10, nominal_hz=60).failures == []


def test_the_dft_fails_where_it_leaks():
    assert ("frequency", "tve") in failed(run("dft", "P", "frequency", single_phase=True))
    result = run("dft", "M", "frequency", "out-of-band", sample_rate_hz=750)
    assert failed(result) == {("frequency", "tve"), ("out-of-band", "tve"), ("out-of-band", "fe")}
    droop = 1 - np.sinc(5 / 50)
    assert result.check("frequency", "tve").worst == pytest.approx(100 * droop, rel=0.01)


def test_the_class_m_model_is_too_slow_for_class_p():
    assert ("phase-step", "fe_response") in failed(run("iec-m", "P", "phase-step"))


def spoil(monkeypatch, change):
    """Let iec-p pass its estimates, and their times, through `change`."""
    estimate_group = IecP.estimate_group

    def spoiled(self, block, positions):
        return change(estimate_group(self, block, positions), positions / 800)

    monkeypatch.setattr(IecP, "estimate_group", spoiled)


def test_a_flagged_row_fails_a_test_even_if_its_values_are_right(monkeypatch):
    spoil(monkeypatch, lambda e, t: replace(e, quality=np.isclose(t, 2) * int(Quality.POOR_FIT)))
    result = run("iec-p", "P", "ramp")
    assert failed(result) == {("ramp", "flagged")}
    assert result.check("ramp", "flagged").worst == 2


def test_a_method_that_gives_only_nulls_passes_nothing(monkeypatch):
    def nulls(estimates, _):
        return replace(
            estimates,
            frequency_hz=np.nan * estimates.frequency_hz,
            phasors=np.nan * estimates.phasors,
        )

    spoil(monkeypatch, nulls)
    result = run("iec-p", "P", "ramp", "phase-step")
    assert result.failures == list(result.checks)


@pytest.mark.parametrize(
    ("flag", "too_slow"),
    [(Quality.POOR_FIT, {"tve", "fe", "rfe"}), (Quality.TRANSIENT, {"fe", "rfe"})],
)
def test_flags_after_a_step_lengthen_its_response_times(monkeypatch, flag, too_slow):
    def linger(estimates, time_s):
        stepped_s = time_s[np.argmax(abs(abs(estimates.phasors[0]) / 230 - 1) > 0.05)]
        near = (time_s >= stepped_s) & (time_s < stepped_s + 0.15)
        return replace(estimates, quality=near * int(flag))

    spoil(monkeypatch, linger)
    result = run("iec-p", "P", "amplitude-step")
    assert failed(result) == {("amplitude-step", f"{each}_response") for each in too_slow}
    assert all("set by flags" in check.at for check in result.failures)


def test_a_late_time_stamp_fails_the_frequency_test_and_the_delay(monkeypatch):
    estimate_group = IecP.estimate_group
    monkeypatch.setattr(IecP, "estimate_group", lambda s, b, at: estimate_group(s, b, at - 16))
    result = run("iec-p", "P", "frequency", "amplitude-step")
    assert {("frequency", "tve"), ("amplitude-step", "delay")} <= failed(result)
    assert result.check("amplitude-step", "delay").worst == pytest.approx(0.02, abs=0.001)


def test_the_sweeps_cover_the_standards_ranges():
    spans = {curve.test: (curve.x.min(), curve.x.max()) for curve in reference("M").curves}
    assert spans["frequency"] == (45, 55)
    assert spans["voltage-magnitude"] == (0.1, 1.2)
    assert spans["current-magnitude"] == (0.1, 2)
    assert spans["out-of-band"] == (10, 100)
    assert spans["phase-modulation"] == (0.1, 5)
    assert spans["ramp"] == pytest.approx((45.14, 54.86))
    assert spans["harmonics"] == (2, 7)
    assert "above order 7" in reference("M").notes[0]


@pytest.mark.parametrize("rate", STANDARD_RATES[60])
def test_the_modulation_limits_are_the_standards_formulas_rounded(rate):
    for performance_class, fe_per_hz in [("P", 0.03), ("M", 0.06)]:
        required = requirements(performance_class, 60, rate)
        highest_hz = required.modulation_range_hz
        assert required.modulation["fe"] == pytest.approx(fe_per_hz * highest_hz, abs=0.0051)
        assert required.modulation["rfe"] == pytest.approx(0.18 * np.pi * highest_hz**2, rel=0.07)


@pytest.mark.parametrize(
    ("tests", "choices", "message"),
    [
        (["out-of-band"], {}, "class P has no test"),
        ([], {"rate": 30}, "not a standard rate at 50 Hz"),
        ([], {"rate": "sample"}, "need a reporting rate"),
        ([], {"nominal_hz": 400}, "no tests at 400 Hz"),
        ([], {"sample_rate_hz": 200}, "too few"),
    ],
)
def test_what_the_standard_lacks_is_refused(tests, choices, message):
    with pytest.raises(UsageError, match=message):
        run("iec-p", "P", *tests, **choices)

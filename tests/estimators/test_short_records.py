"""The papers' methods near the ends of a record and the edges of a fault."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import short_records
from pmutool import Quality
from pmutool.dsp.clarke import clarke
from pmutool.estimators.conditioning.filters import band_pass
from pmutool.estimators.fang.published import zpdft
from pmutool.estimators.xia import published as xia
from pmutool.synth import Event, Ramp, Sag, Scenario, random_bus, synthesize
from tests.estimators.joint import estimated
from tests.estimators.outcomes import outcome_of

METHODS = ("aclms", "wlar", "zpdft", "ml", "iwls")
NOISY = Scenario(duration_s=0.3, sample_rate_hz=1600, frequency_hz=50.3, snr_db=55)


@pytest.fixture(scope="module")
def references(public_records):
    return short_records.public_references(public_records)


@pytest.mark.parametrize("method", METHODS)
def test_most_rows_of_the_public_records_are_unflagged_and_near_robust(references, method):
    shares, near = short_records.agreement(references, method)
    assert shares.size >= 30
    assert np.median(shares) >= 0.8
    assert shares.min() > 0
    assert near >= 0.99


def test_aclms_follows_a_six_cycle_type_c_sag_and_clms_is_biased():
    for errors in short_records.type_c_sags("aclms", 6):
        assert not errors.quality.any()
        assert np.abs(errors.frequency_hz).max() < 0.02
    during, _ = short_records.type_c_sags("clms", 3)
    assert (during.quality & Quality.POOR_FIT).all()
    # The mean of the weight is cos ωT + j·sin ωT·(|A|² − |B|²) / (|A|² + |B|²), here at ωT = π/4.
    bias_hz = 50 * (np.arctan((0.75**2 - 0.25**2) / (0.75**2 + 0.25**2)) / (np.pi / 4) - 1)
    assert during.frequency_hz.mean() == pytest.approx(bias_hz, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_a_third_of_a_second_with_a_sag_and_a_ramp_is_right_or_flagged(method):
    errors = short_records.relay_records(method, 7)
    valid = errors.quality == 0
    assert valid.mean() > 0.7
    assert np.abs(errors.frequency_hz[valid]).max() < 0.05
    assert errors.tve_percent[valid].max() < 1


def test_the_first_row_of_zpdft_is_the_published_algorithm_on_the_first_window():
    conditioner = band_pass(32.0, forward_only=True)
    taps = (conditioner.taps + 1j * conditioner.quadrature_taps)[::-1]
    values = np.convolve(clarke(synthesize(NOISY).analog()), taps, "valid")[::4]
    outcome = outcome_of(NOISY, "zpdft")
    assert outcome.valid[0]
    assert outcome.frequency_hz[0] == pytest.approx(zpdft(values[1:17], 400), abs=1e-9)


def test_aclms_is_the_published_recursion_from_the_block_solution():
    values = np.convolve(clarke(synthesize(NOISY).analog()), band_pass(32.0).taps, "valid")[::4]
    cells = values[:80].reshape(-1, 4)
    step_sizes = (1 / 6 / np.mean(np.abs(cells) ** 2, axis=1)).repeat(4)
    weights = xia.aclms(values[:81], step_sizes, *xia.wlar(values[:12]))
    track_hz = xia.widely_linear_frequency_hz(*weights, 400, by_angle=True)
    # Report n lies at value 8·n − 7.875, and the weights lag by 1/μ − 1.5 steps.
    expected_hz = np.interp(8 * np.arange(2, 10) - 7.875 + 4.5, np.arange(80), track_hz)
    np.testing.assert_allclose(outcome_of(NOISY, "aclms").frequency_hz[2:10], expected_hz, 1e-12)


@pytest.mark.parametrize("method", [*METHODS, "cond-ml"])
def test_the_window_shrinks_to_a_record_of_just_over_three_cycles(method):
    scenario = replace(NOISY, duration_s=0.062, snr_db=70)
    outcome = outcome_of(scenario, method)
    assert outcome.valid.all()
    assert outcome.frequency_error_hz(scenario).max() < 0.01
    assert outcome.vector_error(scenario).max() < 0.002


@pytest.mark.parametrize("method", METHODS)
def test_a_moved_window_is_flagged_where_a_steep_ramp_leaves_it_behind(method):
    scenario = replace(NOISY, snr_db=80, changes=(Ramp(3.0),))
    outcome = outcome_of(scenario, method, rate=200)
    error_hz = outcome.frequency_error_hz(scenario)
    assert error_hz[0] > 0.05
    assert error_hz[outcome.valid].max() < 0.03
    assert outcome.valid[outcome.between(0.05, 0.25)].all()
    given = outcome.valid & np.isfinite(outcome.rocof_hz_per_s)
    assert given[outcome.between(0.05, 0.25)].all()
    np.testing.assert_allclose(outcome.rocof_hz_per_s[given], 3, atol=0.4)


def test_without_conditioning_no_window_is_moved():
    outcome = outcome_of(NOISY, "zpdft", params={"condition": False})
    assert np.isnan(outcome.frequency_hz[0])
    assert outcome.quality[0] & Quality.SETTLING


def test_the_phasors_of_an_offset_current_are_right_or_flagged():
    sag = Sag("B", 0.3, duration_s=0.2)
    fault = Event(0.1, (sag,), location="f1", offset_pu=1.0, time_constant_s=0.04)
    scenario = replace(NOISY, buses=(random_bus(2),), events=(fault,), snr_db=70)
    found = estimated(scenario, "zpdft", rate=400)["f1"].between(0.1, 0.29)
    error = np.abs(found.errors(scenario, "f1")).max(axis=0) / np.abs(found.phasors).max(axis=0)
    valid = found.phasor_quality == 0
    assert error.max() > 0.02
    assert valid.mean() > 0.5
    assert error[valid].max() < 0.0105


@pytest.mark.parametrize("method", ["aclms", "zpdft", "ml"])
def test_windows_between_close_edges_do_not_depend_on_the_block_size(method, monkeypatch):
    events = tuple(Event(s, (Sag("C", 0.6, duration_s=0.068),)) for s in (0.3, 0.9, 1.33, 1.9))
    scenario = replace(NOISY, duration_s=2.2, sample_rate_hz=810, snr_db=70, events=events)
    whole = outcome_of(scenario, method)
    monkeypatch.setattr("pmutool.record.BLOCK_VALUES", 100)
    pieced = outcome_of(scenario, method)
    assert pieced.blocks > whole.blocks
    assert whole.valid[whole.between(0.31, 0.35)].all()
    np.testing.assert_array_equal(pieced.quality, whole.quality)
    np.testing.assert_allclose(pieced.frequency_hz, whole.frequency_hz, atol=1e-6)
    np.testing.assert_allclose(pieced.rocof_hz_per_s, whole.rocof_hz_per_s, atol=1e-4)

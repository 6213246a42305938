"""The reference models against the standard's formulas, written out sample by sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pmutool.estimators.iec import M_FILTERS, m_window, p_gain, p_window
from pmutool.estimators.runner import plan
from pmutool.estimators.settings import EstimateSettings
from pmutool.measure import measure
from pmutool.synth import Harmonic, Ramp, Scenario, synthesize, truth_at


def reports_of(record, method, **settings):
    (reports,) = plan(measure(record), EstimateSettings.choose(method, **settings)).reports()
    return reports


def standard_p_window(samples_per_cycle):
    order = 2 * (samples_per_cycle - 1)
    return 1 - 2 * abs(np.arange(-order // 2, order // 2 + 1)) / (order + 2)


def standard_m_window(reference_hz, order, sample_rate_hz):
    k = np.arange(-order // 2, order // 2 + 1)
    z = 2 * np.pi * 2 * reference_hz / sample_rate_hz * np.where(k, k, 1e-12)
    return (0.54 + 0.46 * np.cos(2 * np.pi * k / order)) * np.sin(z) / z


@pytest.mark.parametrize(
    ("method", "window"),
    [("iec-p", standard_p_window(16)), ("iec-m", standard_m_window(7.75, 142, 800))],
)
def test_every_sample_follows_the_standards_formulas(method, window):
    scenario = Scenario(sample_rate_hz=800, frequency_hz=51.3, unbalance_pu=0.05, snr_db=50)
    record = synthesize(scenario)
    mixed = record.analog() * np.exp(-2j * np.pi * 50 * record.time_s())
    phasors = np.sqrt(2) / window.sum() * np.array([np.convolve(x, window, "same") for x in mixed])
    theta = np.unwrap(np.angle(np.exp(2j * np.pi / 3 * np.arange(3)) @ phasors))
    i = np.arange(100, 700)
    deviation_hz = (theta[i + 1] - theta[i - 1]) * 800 / (4 * np.pi)
    rocof = (theta[i + 1] - 2 * theta[i] + theta[i - 1]) * 800**2 / (2 * np.pi)
    gain = np.sin(np.pi * (50 + 1.625 * deviation_hz) / 100) if method == "iec-p" else 1

    reports = reports_of(record, method, rate="sample")

    assert_allclose(reports.phasors[:, i], phasors[:, i] / gain, rtol=1e-9)
    assert_allclose(reports.frequency_hz[i], 50 + deviation_hz, atol=1e-9)
    assert_allclose(reports.own_rocof_hz_per_s[i], rocof, atol=1e-6)


@pytest.mark.parametrize(("method", "tve"), [("iec-p", 3e-4), ("iec-m", 2e-3)])
@pytest.mark.parametrize(("nominal_hz", "sample_rate_hz"), [(50, 437), (60, 1000), (60, 9973)])
def test_reports_between_samples_belong_to_their_time(method, tve, nominal_hz, sample_rate_hz):
    scenario = Scenario(
        nominal_hz=nominal_hz,
        sample_rate_hz=sample_rate_hz,
        frequency_hz=nominal_hz + 1,
        changes=(Ramp(1),),
        start_time_ns=1_234_567,
    )
    reports = reports_of(synthesize(scenario), method)
    valid = reports.quality == 0
    truth = truth_at(scenario, reports.time_s[valid])
    assert valid.mean() > 0.8
    assert_allclose(reports.sequences[0, valid], truth.sequence("bus"), rtol=tve)
    assert_allclose(reports.frequency_hz[valid], truth.frequency_hz, atol=5e-5)
    assert_allclose(reports.rocof_hz_per_s[valid], 1, atol=1e-3)


def test_class_p_rejects_harmonics_at_a_fractional_number_of_samples_a_cycle():
    harmonics = tuple(Harmonic(order, 0.05, 45) for order in range(2, 9))
    record = synthesize(Scenario(nominal_hz=60, sample_rate_hz=1000, harmonics=harmonics))
    assert np.nanmax(abs(reports_of(record, "iec-p").rocof_hz_per_s)) < 1e-6
    triangle = 1 - abs(np.arange(-16, 17)) * 60 / 1000
    # The change only rounds the corners, by less than the triangle's rise in half a sample.
    assert_allclose(p_window(1000 / 60), triangle, atol=0.5 * 60 / 1000)


def test_the_class_p_correction_stays_bounded_in_a_fault():
    assert p_gain(np.linspace(-2, 2, 401)).min() > 0.85


@pytest.mark.parametrize(
    ("sample_rate_hz", "nominal_hz", "rate", "duration_s"),
    [
        (6400, 50, 50, 142 / 800),
        (7680, 60, 12, 816 / 960),
        (6400, 50, 40, 338 / 800),
        (6400, 50, 1, 806 / 800),
        (6400, 50 / 3, 50 / 3, 3 * 142 / 800),
    ],
)
def test_the_class_m_filter_keeps_its_duration(sample_rate_hz, nominal_hz, rate, duration_s):
    order = m_window(sample_rate_hz, nominal_hz, rate).size - 1
    assert order / sample_rate_hz == pytest.approx(duration_s)


@pytest.mark.parametrize(
    ("nominal_hz", "rate"), [(hz, rate) for hz, rates in M_FILTERS.items() for rate in rates]
)
def test_each_class_m_filter_is_flat_in_its_band_and_stops_what_would_alias(nominal_hz, rate):
    window = m_window(16 * nominal_hz, nominal_hz, rate)
    time_s = (np.arange(window.size) - window.size // 2) / (16 * nominal_hz)

    def gain(offsets_hz):
        return np.cos(2 * np.pi * np.outer(offsets_hz, time_s)) @ window / window.sum()

    assert_allclose(gain(np.linspace(0, min(rate / 5, 5))), 1, atol=0.01)
    # A tone of 10 % swings the frequency by its gain times its distance from the fundamental.
    tones_hz = np.linspace(rate / 2, nominal_hz, 500)
    assert (0.1 * abs(gain(tones_hz)) * (tones_hz + rate / 20)).max() < 0.01

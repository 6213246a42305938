from dataclasses import replace

import numpy as np
import pytest

import pmutool
from benchmarks.papers import complex_noise, decibels
from benchmarks.papers.routtenberg import errors_db
from pmutool import Quality
from pmutool.dsp.clarke import CLARKE
from pmutool.estimators.routtenberg import bounds, published
from pmutool.synth import Bus, Event, Feeder, Harmonic, Sag, Scenario, random_bus, synthesize
from tests.estimators.joint import estimated, inverse_fisher
from tests.signals import record_of, three_phases

PHASORS = np.array([1 + 2j, -3 + 0.5j, 2 - 2.5j, 4j])
VARIANCES = np.array([0.1, 0.4, 0.02, 0.3])
COUNT, GAMMA, DEVIATION = 20, 2 * np.pi / 16, 0.031


def tones(phasors, deviation=DEVIATION):
    return np.outer(phasors / np.sqrt(2), np.exp(1j * (GAMMA + deviation) * np.arange(COUNT)))


def whitened(phasors, deviation):
    return (tones(phasors, deviation) / np.sqrt(VARIANCES / 2)[:, None]).view(float).ravel()


def test_the_bound_is_the_inverse_of_the_fisher_matrix():
    at = np.r_[np.abs(PHASORS), np.angle(PHASORS), DEVIATION]
    expected = inverse_fisher(lambda p: whitened(p[:4] * np.exp(1j * p[4:8]), p[8]), at)
    np.testing.assert_allclose(bounds.crb(PHASORS, VARIANCES, COUNT), expected, atol=1e-9)


def test_the_constrained_bound_is_that_of_a_model_with_one_current_fewer():
    def mean(p):
        free = p[:3] * np.exp(1j * p[3:6])
        return whitened(np.insert(free, 2, -free[:2].sum()), p[6])

    free = PHASORS[[0, 1, 3]]
    expected = inverse_fisher(mean, np.r_[np.abs(free), np.angle(free), DEVIATION])
    kept = [0, 1, 3, 4, 5, 7, 8]
    bound = bounds.constrained_crb(PHASORS, VARIANCES, COUNT)
    np.testing.assert_allclose(bound[np.ix_(kept, kept)], expected, atol=1e-9)
    assert bound[-1, -1] == pytest.approx(bounds.crb(PHASORS, VARIANCES, COUNT)[-1, -1])


@pytest.mark.parametrize("name", ["ml", "constrained_ml", "phase_wls", "constrained_wls"])
@pytest.mark.parametrize("deviation", [0.0, DEVIATION, -2.0])
def test_each_estimator_is_exact_without_noise(name, deviation):
    found = getattr(published, name)(tones(PHASORS, deviation), VARIANCES, GAMMA)
    assert found.deviation_rad == pytest.approx(deviation, abs=1e-9)
    np.testing.assert_allclose(found.phasors, PHASORS, atol=1e-7)


def test_the_constrained_frequency_is_the_peak_of_equation_8():
    samples = tones(PHASORS) + complex_noise(np.random.default_rng(0), (4, COUNT), 4.0)
    grid = np.linspace(-np.pi, np.pi, 20_001)
    spectra = samples @ np.exp(-1j * np.outer(np.arange(COUNT), GAMMA + grid))
    summed = np.abs(spectra[:3].sum(axis=0)) ** 2 / VARIANCES[:3].sum()
    peak = grid[np.argmax((1 / VARIANCES) @ np.abs(spectra) ** 2 - summed)]
    found = published.constrained_ml(samples, VARIANCES, GAMMA)
    assert found.deviation_rad == pytest.approx(peak, abs=2e-4)
    assert abs(found.phasors[:3].sum()) < 1e-12


@pytest.mark.parametrize(("noise_ratio", "gain_db"), [(0.1, 0.14), (1, 1.25), (10, 6.37)])
def test_figure_2_at_high_snr(noise_ratio, gain_db):
    found = errors_db(np.random.default_rng(1), 40, noise_ratio, trials=1000)
    assert found["CRB"][0] - found["CCRB"][0] == pytest.approx(gain_db, abs=0.01)
    for name, bound in (("ML", "CRB"), ("WLS", "CRB"), ("CML", "CCRB"), ("CWLS", "CCRB")):
        np.testing.assert_allclose(found[name], found[bound], atol=0.5)


@pytest.mark.parametrize("method", ["ml", "phase-wls"])
def test_a_distorted_record_is_estimated_within_1_db_of_the_bounds(method):
    scenario = Scenario(
        duration_s=30,
        sample_rate_hz=1600,
        frequency_hz=50.6,
        harmonics=(Harmonic(2, 0.01), Harmonic(5, 0.05)),
        offsets_pu=(0.05, 0, 0),
        snr_db=40,
    )
    found = estimated(scenario, method)["bus"].between(0.2, 29.8)
    count, variance = 3 * 32, 2.3**2
    # A real tone of RMS X in noise σ² carries what the paper's complex one does in σ²/2.
    phasor_bound = 2 * variance / count
    bound_rad = bounds.deviation_bound(np.full(3, 230.0), np.full(3, variance), count)
    bound_hz = bound_rad * (1600 / (2 * np.pi)) ** 2
    assert abs(decibels(np.mean(np.abs(found.errors(scenario, "bus")) ** 2) / phasor_bound)) < 1
    mse_hz = np.mean((found.frequency_hz - 50.6) ** 2)
    assert abs(decibels(mse_hz / bound_hz)) < 1
    assert abs(decibels(np.mean(found.frequency_std_hz**2) / mse_hz)) < 1


@pytest.mark.parametrize("window_cycles", [1, 1.3, 1.7, 2, 2.5, 6])
@pytest.mark.parametrize("rate_hz", [410, 20_000])
def test_one_channel_off_nominal_at_any_window(window_cycles, rate_hz):
    scenario = Scenario(
        duration_s=0.3, sample_rate_hz=rate_hz, frequency_hz=47.5, voltage_channels=("a",)
    )
    (found,) = estimated(scenario, "ml", window_cycles=window_cycles).values()
    found = found.between(0.09, 0.21)
    assert not found.quality.any()
    assert np.abs(found.frequency_hz - 47.5).max() < 0.002
    assert np.abs(found.errors(scenario, "bus")[0]).max() < 230e-4


def test_without_conditioning_the_clarke_vector_is_the_signal():
    scenario = Scenario(duration_s=0.3, frequency_hz=48.5, harmonics=(Harmonic(3, 0.1),))
    found = estimated(scenario, "ml", params={"condition": False})["bus"].between(0.1, 0.2)
    np.testing.assert_allclose(found.frequency_hz, 48.5, atol=1e-6)
    with pytest.warns(pmutool.PmutoolWarning, match="three phases"):
        estimated(replace(scenario, voltage_channels=("a",)), "ml", params={"condition": False})


def test_a_weak_current_takes_its_frequency_from_the_whole_bus():
    feeders = (Feeder("f1", None, noise_a=5), Feeder("f2", 50, noise_a=5))
    scenario = Scenario(
        sample_rate_hz=1600, buses=(Bus("b", feeders),), feeders=(Feeder("f3", 50, noise_a=5),)
    )
    found = estimated(replace(scenario, snr_db=70), "ml")
    voltage, member, outsider = (found[name].between(0.1, 0.9) for name in ("bus", "f2", "f3"))
    np.testing.assert_array_equal(member.frequency_hz, voltage.frequency_hz)
    assert member.frequency_hz.std() < 0.001 < 0.02 < outsider.frequency_hz.std()


def bus_with(voltages, duration_s=0.8):
    currents = three_phases(("f1/ia", "f1/ib", "f1/ic"), 300, duration_s=duration_s)
    currents |= three_phases(("f2/ia", "f2/ib", "f2/ic"), 300, 180, duration_s=duration_s)
    rng = np.random.default_rng(2)
    analog = {name: rng.normal(row, 0.1) for name, row in (voltages | currents).items()}
    return record_of(analog, nominal_hz=50)


@pytest.mark.parametrize("after_rms", [0.0, 50_000.0])
def test_a_line_voltage_that_dies_or_rings_leaves_the_currents_alone(after_rms):
    names = ("line/va", "line/vb", "line/vc")
    grid = three_phases(names, 60_000, duration_s=0.8)
    ring = three_phases(names, after_rms, frequency_hz=43, duration_s=0.8)
    voltages = {name: np.r_[grid[name][:1280], ring[name][1280:]] for name in names}
    found = estimated(bus_with(voltages), "kcl-ml", buses=["f1,f2"])
    current = found["f1"].between(0.05, 0.75)
    assert not current.quality.any()
    assert np.abs(current.frequency_hz - 50).max() < 0.005
    line = found["line"].between(0.5, 0.75)
    assert line.quality.all()
    np.testing.assert_allclose(line.frequency_hz, 43 if after_rms else np.nan, atol=0.01)


def test_the_voltage_named_after_the_bus_is_the_one_that_joins():
    voltages = three_phases(("other/va", "other/vb", "other/vc"), 60_000, duration_s=0.8)
    voltages |= three_phases(("bus 1/va", "bus 1/vb", "bus 1/vc"), 60_000, duration_s=0.8)
    found = estimated(bus_with(voltages), "kcl-ml", buses=["f1,f2"])
    current, own, other = (found[n].between(0.1, 0.7) for n in ("f1", "bus 1", "other"))
    np.testing.assert_array_equal(current.frequency_hz, own.frequency_hz)
    assert (current.frequency_hz != other.frequency_hz).all()


def test_a_gap_in_one_feeder_costs_the_others_nothing():
    record = bus_with({})
    analog = dict(zip((c.name for c in record.channels), record.analog().copy(), strict=True))
    analog["f2/ib"][1280:1300] = np.nan
    found = estimated(record_of(analog, nominal_hz=50), "ml", buses=["f1,f2"])
    assert np.abs(found["f1"].between(0.05, 0.75).frequency_hz - 50).max() < 0.005
    assert (found["f2"].between(0.39, 0.41).quality & Quality.MISSING_SAMPLES).all()


def test_a_decaying_offset_is_flagged_until_it_does_no_harm():
    fault = Event(0.2, (Sag("B", 0.3, duration_s=0.5),), location="f3", fault_current_a=8000)
    scenario = Scenario(sample_rate_hz=3200, buses=(random_bus(4),), events=(fault,), snr_db=60)
    found = estimated(scenario, "ml")["f3"].between(0.2, 0.62)
    assert found.quality[-1] == 0
    valid = found.where(found.quality == 0)
    assert np.abs(valid.errors(scenario, "f3")).max() < 0.01 * np.abs(valid.phasors).max()


def test_kcl_ml_declines_what_is_in_no_bus():
    scenario = Scenario(duration_s=0.2, feeders=(Feeder("lone"),))
    with pytest.warns(pmutool.PmutoolWarning, match="kcl-ml needs a bus"):
        assert not estimated(scenario, "kcl-ml")
    tables = pmutool.estimate(synthesize(replace(scenario, buses=(random_bus(2),))), "kcl-ml")
    assert set(tables.frequency["group"].to_pylist()) == {"bus", "f1", "f2"}
    assert any("kcl-ml cannot use lone" in note for note in tables.records["notes"][0].as_py())


@pytest.mark.parametrize("condition", [True, False])
def test_the_angle_of_equation_14_reaches_the_rows(condition):
    # (14) is the plain mean of the angles, where (11) weighs each by its magnitude.
    time_s = np.arange(960) / 3200
    swing = np.sin(2 * np.pi * 8 * time_s)
    angles = 2 * np.pi * 50 * time_s + 0.1 * swing - 2 * np.pi / 3 * np.arange(3)[:, None]
    rows = 100 * (1 + 0.3 * np.cos(2 * np.pi * 8 * time_s + 1.5)) * np.cos(angles)
    record = record_of(dict(zip(("va", "vb", "vc"), rows, strict=True)), nominal_hz=50)
    fitted, paper = (
        estimated(record, "phase-wls", params={"phasors": source, "condition": condition})
        for source in ("fitted", "paper")
    )
    (fitted,), (paper,) = (
        [f.between(0.07, 0.23) for f in each.values()] for each in (fitted, paper)
    )
    mean_rad = 0.1 * np.sinc(8 * 0.06) * np.sin(2 * np.pi * 8 * paper.time_s)
    errors_rad = [
        np.abs(np.angle(CLARKE @ each.phasors) - mean_rad).max() for each in (fitted, paper)
    ]
    assert errors_rad[1] < 0.002 < errors_rad[0]

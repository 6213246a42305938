from dataclasses import replace

import numpy as np
import pytest

import pmutool
from benchmarks.papers import decibels
from benchmarks.papers.choqueuse import ANGLES_RAD, PHASORS, RATIOS, errors, modulation
from pmutool import Quality
from pmutool.estimators.choqueuse import published
from pmutool.estimators.choqueuse.bounds import conditional_crb
from pmutool.synth import Event, Feeder, Harmonic, Modulation, OpenPole, Sag, Scenario, synthesize
from tests.estimators.joint import estimated, inverse_fisher
from tests.signals import phasors_of, record_of, tone

GRID = Scenario(
    duration_s=0.6,
    sample_rate_hz=3200,
    frequency_hz=49.2,
    harmonics=(Harmonic(3, 0.03), Harmonic(5, 0.04)),
    offsets_pu=(0.05, 0, 0),
    snr_db=60,
)


def test_everything_is_recovered_exactly_without_noise():
    z = modulation(50)
    samples = np.outer(PHASORS, z).real
    g = published.normal(samples)
    angles_rad, closes = published.angles(g, RATIOS)
    assert closes
    np.testing.assert_allclose(angles_rad, ANGLES_RAD)
    np.testing.assert_allclose(published.amplitudes(g, ANGLES_RAD), RATIOS)
    np.testing.assert_allclose(published.modulation(samples, PHASORS), z)
    assert not published.angles(g, [5.0, 0.2])[1]


@pytest.mark.parametrize("unknown", ["amplitudes", "angles"])
def test_the_bound_is_a_corner_of_the_inverse_of_the_whole_fisher_matrix(unknown):
    z = modulation(12)

    def mean(p):
        pairs = (p[:2], ANGLES_RAD) if unknown == "amplitudes" else (RATIOS, p[:2])
        return np.outer(published.phasors(*pairs), p[2:].view(complex)).real.ravel() / 0.1

    at = np.r_[RATIOS if unknown == "amplitudes" else ANGLES_RAD, z.view(float)]
    bound = conditional_crb(PHASORS, z, 0.01, unknown)
    np.testing.assert_allclose(bound, inverse_fisher(mean, at)[:2, :2], rtol=1e-6)


def test_figures_2_and_3_at_high_snr():
    mse, bound = errors(np.random.default_rng(0), 30, trials=2000)
    np.testing.assert_allclose(decibels(mse / bound), 0, atol=0.5)
    np.testing.assert_allclose(bound[:2], [1.9e-4, 9.6e-6], rtol=0.05)


def test_proposition_1():
    type_c = np.array([1, -0.5 + 0.4j, -0.5 - 0.4j])
    assert published.identifiable(PHASORS)
    assert not published.identifiable(PHASORS, unknowns=3)
    assert not published.identifiable(type_c)
    g = published.normal(np.outer(type_c, modulation(40)).real)
    np.testing.assert_allclose(published.amplitudes(g, np.radians([120, 240])), [1, 1])


def during(stage, **options):
    scenario = replace(GRID, events=(Event(0.2, (replace(stage, duration_s=0.3),)),))
    found = estimated(scenario, "cond-ml", **options)["bus"]
    return scenario, found.between(0.3, 0.4)


@pytest.mark.parametrize("kind", "ABE")
def test_sags_that_keep_their_angles_are_measured(kind):
    scenario, found = during(Sag(kind, 0.4, "b"))
    assert not (found.quality | found.phasor_quality).any()
    assert np.abs(found.errors(scenario, "bus")).max() < 0.002 * 230
    assert np.abs(found.frequency_hz - 49.2).max() < 0.01


@pytest.mark.parametrize("stage", [*(Sag(kind, 0.7) for kind in "CDFG"), OpenPole()], ids=str)
def test_what_cannot_be_identified_does_not_pass_as_balanced(stage):
    _, found = during(stage)
    assert (found.phasor_quality & Quality.UNIDENTIFIABLE).all()
    assert np.isnan(found.phasors).all()


@pytest.mark.parametrize(
    ("stage", "unknown"),
    [(Sag("B", 0.5, phase_jump_deg=-10), "amplitudes"), (Sag("B", 0.8), "angles")],
)
def test_a_known_pair_that_is_wrong_is_a_poor_fit(stage, unknown):
    _, found = during(stage, params={"unknown": unknown})
    assert (found.phasor_quality == Quality.POOR_FIT).all()
    # The ellipse's ripple stays out of the frequency, so its rows are good.
    assert not found.quality.any()
    assert np.abs(found.frequency_hz - 49.2).max() < 0.02


@pytest.mark.parametrize("turning", [1, -1], ids=["abc", "acb"])
@pytest.mark.parametrize(
    "params",
    [
        {"unknown": "amplitudes", "lag_b_deg": 112, "lead_c_deg": 125},
        {"unknown": "angles", "ratio_b": 0.9, "ratio_c": 1.05},
        {"unknown": "angles", "ratio_b": 0.9, "ratio_c": 1.05, "condition": False},
    ],
)
def test_the_known_pair_can_be_given_in_either_rotation(params, turning):
    rms, angles_deg = np.array([100, 90, 105]), 30 + turning * np.array([0, -112, 125])
    analog = dict(zip(("va", "vb", "vc"), map(tone, rms, angles_deg), strict=True))
    (found,) = estimated(record_of(analog), "cond-ml", params=params).values()
    found = found.between(0.1, 0.3)
    assert not (found.quality | found.phasor_quality).any()
    assert np.abs(found.phasors.T - rms * np.exp(1j * np.radians(angles_deg))).max() < 1e-6


@pytest.mark.parametrize(
    "fields", [{"changes": (Modulation(2, 0.1, 0.1),)}, {"snr_db": 25}], ids=["modulated", "noisy"]
)
def test_balanced_input_is_not_doubted(fields):
    found = estimated(replace(GRID, duration_s=2, **fields), "cond-ml")["bus"]
    assert not found.between(0.08, 1.92).phasor_quality.any()


def test_a_swing_that_the_window_blurs_is_flagged():
    scenario = replace(GRID, changes=(Modulation(6, 0.8),))
    found = estimated(scenario, "cond-ml")["bus"].between(0.1, 0.5)
    true = np.abs(found.phasors - found.errors(scenario, "bus"))
    wrong = (np.abs(found.errors(scenario, "bus")) > 0.03 * true).any(axis=0)
    assert (found.where(wrong).phasor_quality & Quality.POOR_FIT).all()


def test_a_neutral_gets_its_phasor():
    fault = Event(0.1, (Sag("B", 0.4, duration_s=0.5),))
    scenario = replace(GRID, voltage_channels=("a", "b", "c", "n"), events=(fault,))
    time_s, neutral = phasors_of(pmutool.estimate(synthesize(scenario), "cond-ml"), "n")
    np.testing.assert_allclose(np.abs(neutral[time_s > 0.2]), 0.6 * 230, rtol=0.005)


@pytest.mark.parametrize(
    ("channels", "why"), [(("a",), "three phases"), (("ab", "bc"), "no zero sequence")]
)
def test_it_says_why_it_cannot_use_a_group(channels, why):
    scenario = replace(GRID, voltage_channels=channels, feeders=(Feeder("f1"),))
    tables = pmutool.estimate(synthesize(scenario), "cond-ml")
    assert set(tables.frequency["group"].to_pylist()) == {"f1"}
    assert any(why in note for note in tables.records["notes"][0].as_py())

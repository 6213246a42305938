from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers import chen as experiments
from benchmarks.papers import complex_noise
from benchmarks.papers.chen import AMPLITUDES, PHASE_RAD, RADIANS
from pmutool import Quality
from pmutool.errors import NothingToAnalyseError
from pmutool.estimators.chen import bounds, likelihood, published
from pmutool.estimators.chen.published import ORDERS
from pmutool.estimators.chen.subspace import Covariance
from pmutool.synth import Event, Harmonic, Sag, Scenario
from tests.estimators.fisher import numerical_bound
from tests.estimators.outcomes import outcome_of

METHODS = ("music", "esprit", "wls-music", "wls-esprit", "iwls", "harmonic-ml")
PAPER = Scenario(
    duration_s=0.3,
    sample_rate_hz=4000,
    harmonics=tuple(map(Harmonic, np.abs(ORDERS[1:]).tolist(), AMPLITUDES[1:])),
)
UNLIKE_THE_PAPER = Scenario(
    duration_s=0.3,
    frequency_hz=49.2,
    unbalance_pu=0.03,
    harmonics=(Harmonic(3, 0.02, 40), Harmonic(5, 0.04, 70), Harmonic(7, 0.03, -100)),
    snr_db=70,
)


@pytest.mark.parametrize("find", [published.music, published.esprit])
@pytest.mark.parametrize("backward", [False, True])
def test_every_tone_is_found_without_noise(find, backward):
    tones = find(experiments.voltage(60)[None], 6, backward=backward)
    strongest_first = np.argsort(-np.abs(tones.amplitudes[0]))
    orders = np.array(ORDERS)
    np.testing.assert_allclose(tones.radians[0, strongest_first], orders * RADIANS, atol=1e-8)
    expected = AMPLITUDES * np.exp(1j * orders * PHASE_RAD)
    np.testing.assert_allclose(tones.amplitudes[0, strongest_first], expected, atol=1e-6)


@pytest.mark.parametrize("backward", [False, True])
def test_the_subspace_is_the_covariances_above_the_floor(backward):
    # The clean windows take the low-rank factor, and the noisy ones the whole eigenproblem.
    rng, size, floor = np.random.default_rng(2), 64, 1e-6
    tones = np.exp(1j * np.outer(np.arange(80), [0.15, -0.75, 1.05]))
    windows = np.array([[1, 0, 0], [1, 0.03, 0.02], [1, 1, 0], [1, 0.03, 0]]) @ tones.T
    windows += complex_noise(rng, windows.shape, 1.0) * np.array([[0], [1e-5], [1e-4], [0.1]])
    subspace = Covariance(windows, 6, backward, floor).subspace(6)
    assert subspace.ranks.tolist() == [1, 3, 2, 6]
    for window, basis, rank in zip(windows, subspace.basis, subspace.ranks, strict=True):
        rows = np.lib.stride_tricks.sliding_window_view(window, size)
        rows = np.vstack([rows, rows[:, ::-1].conj()]) if backward else rows
        expected = np.linalg.svd(rows).Vh[:rank]
        np.testing.assert_allclose(basis.conj().T @ basis, expected.conj().T @ expected, atol=1e-8)


def music_repeated(windows, nominal_rad, orders, **options):
    """Return the frequency of Section IV, with a whole MUSIC in each step."""
    (count, length), rest = windows.shape, windows
    radians, amplitudes = np.empty((count, 3)), np.empty((count, 3), complex)
    for step in range(3):
        tones = published.music(rest, len(orders) - step, **options)
        eligible = step > 0 or np.abs(tones.radians / nominal_rad - 1) < 0.5
        best = np.arange(count), np.abs(tones.amplitudes * eligible).argmax(axis=1)
        radians[:, step], amplitudes[:, step] = tones.radians[best], tones.amplitudes[best]
        turns = np.exp(1j * np.outer(radians[:, step], np.arange(1, length + 1)))
        rest = rest - amplitudes[:, [step]] * turns
    return published.wls(published.Tones(radians, amplitudes), nominal_rad, length, orders).radians


@pytest.mark.parametrize(("length", "backward"), [(20, False), (40, True), (80, True)])
def test_iwls_is_music_repeated_on_the_residual(length, backward):
    noise = complex_noise(np.random.default_rng(3), (100, length), experiments.NOISE_VARIANCE)
    windows = experiments.voltage(length) + noise
    expected = music_repeated(windows, RADIANS, ORDERS, backward=backward)
    found = published.iwls(windows, RADIANS, backward=backward).radians
    assert np.abs(found - expected).max() < 0.01 * expected.std()


def test_iwls_is_music_repeated_also_on_an_offset_fault_current():
    n, radians, orders = np.arange(1, 81), 2 * np.pi / 40, (*ORDERS, -1, 0, 2, -2, 3, -3)
    turning = np.exp(1j * (radians * n + np.linspace(0, 6, 40)[:, None]))
    windows = turning + 0.9 * turning.conj() + 2 * np.exp(-n / np.linspace(60, 400, 40)[:, None])
    expected = music_repeated(windows, radians, orders, floor=1.6e-6)
    found = published.iwls(windows, radians, orders, floor=1.6e-6).radians
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("backward", [False, True])
def test_taking_out_a_tone_that_the_window_lacks_gives_the_residuals_subspace(backward):
    n = np.arange(1, 81)
    window = (np.exp(0.15j * n) + 0.8 * np.exp(-0.15j * n) + 1.5 * np.exp(-n / 60))[None]
    covariance = Covariance(window, 8, backward, 1e-10)
    covariance.take_out(np.array([[0.01]]), np.array([[0.9 + 0.1j]]))
    residual = window - (0.9 + 0.1j) * np.exp(0.01j * n)
    (basis,) = covariance.subspace(8).basis
    (expected,) = Covariance(residual, 8, backward, 1e-10).subspace(8).basis
    np.testing.assert_allclose(basis.conj().T @ basis, expected.conj().T @ expected, atol=1e-7)


def test_wls_is_equations_12_and_13():
    orders, sizes = np.array([1, -5, 17]), np.array([1.0, 0.2, 0.1])
    radians, phases = orders * 0.1 + [1e-3, -2e-3, 4e-3], orders * 2.0 + [0.01, 0.03, -0.05]
    tones = published.Tones(radians[None], (sizes * np.exp(1j * phases))[None])
    weights = orders * sizes**2 / np.sum(orders**2 * sizes**2)
    estimate = published.wls(tones, 0.1, 40, orders.tolist())
    assert np.ravel(estimate) == pytest.approx([weights @ radians, weights @ phases])


def test_no_fundamental_is_made_up():
    fifth_alone = np.exp(5j * RADIANS * np.arange(1, 81))[None]
    assert np.isnan(published.fundamental(published.esprit(fifth_alone, 6), RADIANS)).all()


@pytest.mark.parametrize(("length", "bound_db"), [(20, -70.8), (40, -82.3), (80, -91.4)])
def test_figure_3(length, bound_db):
    errors = experiments.errors_db(np.random.default_rng(1), length, 500)
    db = {name: frequency_db for name, (frequency_db, _) in errors.items()}
    assert db["bound"] == pytest.approx(bound_db, abs=0.1)
    assert errors["harmonic ML"] == pytest.approx(errors["bound"], abs=1)
    assert db["MUSIC"] < bound_db + 6
    if length == experiments.QUARTER:
        assert db["IWLS"] + 1.5 < db["MUSIC"] < db["WLS on MUSIC"]
    else:
        assert db["WLS on MUSIC"] + 1.5 < db["MUSIC"]
        assert db["WLS on ESPRIT"] + 1.5 < db["ESPRIT"]


def test_harmonic_ml_with_free_phases():
    angles = np.outer(RADIANS * np.arange(1, 41), ORDERS) + np.arange(6)
    window = (1e4 * np.exp(1j * angles) @ AMPLITUDES)[None]
    start = published.Fundamental(np.array([1.03 * RADIANS]), np.array([0.1]))
    free, locked = (likelihood.harmonic_ml(window, start, locked=each) for each in (False, True))
    assert (free.radians[0], free.phase_rad[0]) == pytest.approx((RADIANS, 0), abs=1e-9)
    assert free.cost < locked.cost


def test_the_bound_is_the_inverse_fisher_matrix():
    def model(x):
        return np.exp(1j * np.outer(x[1] * np.arange(1, 21) + x[0], ORDERS)) @ x[2:]

    bound = bounds.covariance(AMPLITUDES, RADIANS, PHASE_RAD, count=20, noise_variance=1e-4)
    expected = numerical_bound(model, [PHASE_RAD, RADIANS, *AMPLITUDES], 1e-4)
    np.testing.assert_allclose(bound, expected, rtol=1e-5)


@pytest.mark.parametrize("condition", [True, False])
def test_harmonic_ml_reaches_the_bound_on_a_quarter_cycle_of_a_record(condition):
    scenario = replace(PAPER, duration_s=3, snr_db=60)
    params = {"condition": condition}
    outcome = outcome_of(scenario, "harmonic-ml", window_cycles=0.25, rate=200, params=params)
    inside = outcome.between(0.1, 2.9)
    # A phase's noise has the variance 1e-6 / 2 of a unit peak, and α + jβ has 4/3 of that.
    covariances = [
        bounds.covariance(AMPLITUDES, RADIANS, phase, count=20, noise_variance=2e-6 / 3)
        for phase in RADIANS * np.array([10, 30, 50, 70])
    ]
    bound_hz2 = np.mean(covariances, axis=0)[1, 1] * (4000 / (2 * np.pi)) ** 2
    excess = np.mean(outcome.frequency_error_hz(scenario)[inside] ** 2) / bound_hz2
    assert abs(10 * np.log10(excess)) < 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("window_cycles", [0.25, 0.5, 1, 2])
def test_a_short_window_is_right_or_flagged(method, window_cycles):
    for scenario in (UNLIKE_THE_PAPER, replace(UNLIKE_THE_PAPER, offsets_pu=(0.05, 0, 0))):
        outcome = outcome_of(scenario, method, window_cycles=window_cycles)
        assert (outcome.frequency_error_hz(scenario)[outcome.valid] < 0.05).all()
        assert (outcome.vector_error(scenario)[outcome.valid] < 0.01).all()
        if window_cycles >= (1 if any(scenario.offsets_pu) else 0.5):
            assert outcome.valid[outcome.between(0.04, 0.26)].all()


def test_a_quarter_cycle_is_sound_again_within_a_cycle_of_a_sag():
    sag = Event(0.15, (Sag("B", 0.4, phase_jump_deg=-15, duration_s=0.2),))
    scenario = replace(PAPER, sample_rate_hz=6400, harmonics=(), snr_db=70, events=(sag,))
    outcome = outcome_of(scenario, "harmonic-ml", window_cycles=0.25, rate=400)
    assert outcome.vector_error(scenario)[outcome.between(0.153, 0.29)].max() < 0.01
    assert outcome.valid[outcome.between(0.17, 0.29)].all()


def test_the_orders_are_a_parameter():
    scenario = Scenario(duration_s=0.3, frequency_hz=50.4, harmonics=(Harmonic(4, 0.05),))
    blind, told = (
        outcome_of(scenario, "harmonic-ml", window_cycles=1, params={"orders": orders})
        for orders in ("1", "4")
    )
    assert blind.frequency_error_hz(scenario)[blind.between(0.1, 0.2)].max() > 0.05
    assert told.frequency_error_hz(scenario)[told.between(0.1, 0.2)].max() < 1e-6


def test_a_window_of_too_few_samples_is_unidentifiable():
    outcome = outcome_of(Scenario(sample_rate_hz=400), "music", window_cycles=0.25)
    assert (outcome.quality & Quality.UNIDENTIFIABLE).all()
    assert np.isnan(outcome.frequency_hz).all()


def test_a_window_of_too_many_samples_is_refused():
    scenario = Scenario(duration_s=0.1, sample_rate_hz=100e3)
    with pytest.raises(NothingToAnalyseError, match="4000 samples is too long"):
        outcome_of(scenario, "music", params={"condition": False})


@pytest.mark.parametrize("method", ["wls-music", "wls-esprit", "iwls"])
@pytest.mark.parametrize("window_cycles", [1, 2])
def test_the_angle_of_equation_13_reaches_the_rows(method, window_cycles):
    # A fifth harmonic that is 20° from its locked phase draws (13) away from the fundamental.
    scenario = replace(PAPER, frequency_hz=50.4, harmonics=(Harmonic(5, 0.1, 20),))
    fitted, paper = (
        outcome_of(scenario, method, window_cycles=window_cycles, params={"phasors": source})
        for source in ("fitted", "paper")
    )
    inside = paper.between(0.06, 0.24)
    turn = np.exp(1j * np.radians(20) * 5 * 0.1**2 / (1 + 25 * 0.1**2))
    np.testing.assert_allclose(paper.phasors[:, inside] / fitted.phasors[:, inside], turn, 1e-3)
    assert fitted.valid[inside].all()
    assert (paper.quality[inside] == Quality.POOR_FIT).all()

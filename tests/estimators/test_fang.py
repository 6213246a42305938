import numpy as np
import pytest

from benchmarks.papers import fang as experiments
from pmutool import Quality
from pmutool.estimators.fang import bounds, published
from pmutool.synth import Scenario
from tests.estimators.fisher import numerical_bound
from tests.estimators.outcomes import outcome_of


def test_table_i():
    ours = [experiments.table_error_hz(rate, count) for rate, count, _ in experiments.TABLE_I]
    assert ours == pytest.approx([1.7856e-3, 1.7856e-3, 4.4626e-4, 4.4626e-4, 1.1156e-4], rel=1e-4)


def test_the_exact_form_is_exact_all_round_the_circle():
    true_hz = np.linspace(-239, 239, 500)
    windows = experiments.tones(true_hz, 8, 480)
    np.testing.assert_allclose(published.zpdft(windows, 480), true_hz, atol=1e-9)
    np.testing.assert_allclose(published.candan(windows, 480), true_hz, atol=0.5)


def test_the_series_leads_from_the_closed_form_to_the_exact_one():
    window = experiments.tones(74.0, 8, 480)
    errors_hz = [abs(published.zpdft(window, 480, "series", n) - 74) for n in (1, 2, 3, 4)]
    assert errors_hz[0] == published.zpdft(window, 480, "closed") - 74
    assert (np.diff(np.log10(errors_hz)) < -2).all()


@pytest.mark.parametrize("count", [8, 32])
@pytest.mark.parametrize("snr_db", [20, 40])
def test_zpdft_is_near_the_bound_and_beats_candan(count, snr_db):
    errors_db = experiments.errors_db(np.random.default_rng(1), count, snr_db, 8000)
    assert 0 < errors_db["exact"] - errors_db["bound"] < 0.5
    assert 1.8 < errors_db["Candan"] - errors_db["exact"] < 2.7


def test_the_bound_is_the_inverse_fisher_matrix():
    def model(x):
        return x[1] * np.exp(1j * x[2]) * experiments.tones(x[0], 8, 480)

    bound = bounds.frequency_variance_hz2(count=8, sample_rate_hz=480, snr=4 / 0.01)
    assert bound == pytest.approx(numerical_bound(model, [65, 2, 0.4], 0.01)[0, 0], rel=1e-6)


def test_table_i_holds_on_a_record_without_conditioning():
    scenario = Scenario(sample_rate_hz=480, nominal_hz=60, frequency_hz=65)
    params = {"condition": False, "form": "closed"}
    outcome = outcome_of(scenario, "zpdft", window_cycles=1, params=params)
    assert outcome.frequency_hz[outcome.between(0.1, 0.9)] == pytest.approx(65.0017856, abs=1e-7)


@pytest.mark.parametrize("method", ["zpdft", "candan"])
@pytest.mark.parametrize("shape", [{"unbalance_pu": 0.5}, {"voltage_channels": ("a",)}], ids=str)
def test_the_image_is_taken_out_or_else_flagged(method, shape):
    scenario = Scenario(frequency_hz=48, **shape)
    outcome = outcome_of(scenario, method)
    assert outcome.valid[outcome.between(0.1, 0.9)].all()
    assert outcome.frequency_error_hz(scenario)[outcome.valid].max() < 0.005

    raw = outcome_of(scenario, method, params={"condition": False})
    wrong = raw.between(0.1, 0.9) & ~(raw.frequency_error_hz(scenario) < 0.05)
    assert wrong.any()
    assert (raw.quality[wrong] & Quality.POOR_FIT).all()

import numpy as np
import pytest

from benchmarks.papers import xia as experiments
from pmutool import Quality
from pmutool.dsp.clarke import clarke
from pmutool.errors import UsageError
from pmutool.estimators.xia import bounds, kernels, published
from pmutool.synth import Event, Harmonic, Modulation, Sag, Scenario, synthesize
from tests.estimators.fisher import numerical_bound
from tests.estimators.outcomes import outcome_of

SAG = Event(0.6, (Sag("C", 0.5, duration_s=0.6),))


@pytest.mark.parametrize("method", experiments.TABLE_1)
def test_table_1(method):
    rng = np.random.default_rng(1)
    ours = [experiments.table_error_percent(rng, method, snr_db, 8) for snr_db in (50, 40, 30)]
    assert ours == pytest.approx(experiments.TABLE_1[method][:3], rel=0.1)


def test_only_aclms_is_exact_in_a_type_c_sag():
    tracks = experiments.type_c_tracks()
    settled = {method: each[-experiments.CYCLE :] - 50 for method, each in tracks.items()}
    assert (settled["CLMS"].mean(), np.ptp(settled["CLMS"])) == pytest.approx((-3, 2.9), abs=0.1)
    assert (settled["LMP"].mean(), np.ptp(settled["LMP"])) == pytest.approx((0, 2.9), abs=0.1)
    assert np.ptp(settled["LMMP"]) < np.ptp(settled["LMP"])
    assert np.abs(settled["ACLMS"]).max() < 1e-3
    assert np.abs(tracks["ACLMS"] - 50).max() == pytest.approx(2.1, abs=0.1)


def ellipse(count=400, forward=1.0, backward=0.3j, radians=0.3):
    turning = np.exp(1j * radians * np.arange(count))
    return forward * turning + backward * turning.conj()


def test_lmmp_with_equal_step_sizes_is_clms():
    steps = np.full(399, 0.05)
    lmmp = published.lmmp(ellipse(), steps, steps, 1j)
    np.testing.assert_allclose(lmmp, published.clms(ellipse(), steps, 1j), atol=1e-12)


def test_wlar_is_exact_on_an_ellipse_and_declines_a_line():
    weights = published.wlar(np.array([ellipse(9), ellipse(9, backward=1.0)]))
    for by_angle in (False, True):
        radians = published.widely_linear_frequency_hz(*weights, 2 * np.pi, by_angle=by_angle)
        np.testing.assert_allclose(radians, [0.3, np.nan])


@pytest.mark.parametrize(
    ("kernel", "rest"),
    [
        (kernels.clms, (1j,)),
        (kernels.lmp, (1j, True)),
        (kernels.lmmp, (np.full(399, 0.02), 1j)),
        (kernels.aclms, (1j, 0j)),
    ],
)
def test_compiled_kernels_give_the_same_numbers(kernel, rest):
    arguments = (ellipse(), np.full(399, 0.05), *rest)
    # Not bit for bit: on some processors numpy fuses a product and a sum.
    np.testing.assert_allclose(
        kernel.compiled(*arguments), kernel.interpreted(*arguments), rtol=0, atol=1e-14
    )


def test_the_bound_is_the_inverse_fisher_matrix():
    def model(x):
        return ellipse(30, x[1] + 1j * x[2], x[3] + 1j * x[4], 2 * np.pi * x[0] / 1000)

    bound = bounds.frequency_variance_hz2(
        1.0, 0.3j, 50.0, count=30, sample_rate_hz=1000, noise_variance=0.01
    )
    assert bound == pytest.approx(numerical_bound(model, [50, 1, 0, 0, 0.3], 0.01)[0, 0], rel=1e-6)


@pytest.mark.parametrize(
    ("rate_hz", "frequency_hz", "voltage_v"),
    [(1000, 48, 230), (1000, 52, 127e3), (6400, 48, 127e3), (6400, 52, 0.23), (100e3, 48.7, 230)],
)
def test_aclms_through_a_deep_sag_with_harmonics_and_an_offset(rate_hz, frequency_hz, voltage_v):
    scenario = Scenario(
        duration_s=1.8,
        sample_rate_hz=rate_hz,
        frequency_hz=frequency_hz,
        voltage_v=voltage_v,
        harmonics=(Harmonic(5, 0.05), Harmonic(7, 0.03)),
        offsets_pu=(0.05, 0, 0),
        snr_db=60,
        events=(SAG,),
    )
    outcome = outcome_of(scenario, "aclms")
    error_hz = outcome.frequency_error_hz(scenario)
    for start_s in (0.0, 0.6, 1.2):
        settled = outcome.between(start_s + 0.04, start_s + 0.56)
        assert outcome.valid[settled].all()
        assert error_hz[settled].mean() < 0.01
    assert error_hz[outcome.valid].max() < 0.02


@pytest.mark.parametrize("method", ["clms", "lmmp"])
def test_a_strictly_linear_value_in_a_sag_stays_in_its_row_and_is_flagged(method):
    outcome = outcome_of(Scenario(duration_s=1.2, events=(SAG,)), method)
    inside = outcome.between(0.9, 1.1)
    assert (outcome.quality[inside] & Quality.POOR_FIT).all()
    assert (outcome.frequency_hz[inside] < 48).all()


def test_lmp_does_not_drift_in_lasting_unbalance():
    scenario = Scenario(duration_s=20, sample_rate_hz=400, frequency_hz=50.5, unbalance_pu=0.1)
    outcome = outcome_of(scenario, "lmp")
    early, late = (outcome.frequency_hz[outcome.between(s, s + 0.99)] for s in (1, 18))
    assert late.mean() == pytest.approx(50.5, abs=0.01)
    assert np.ptp(late) == pytest.approx(np.ptp(early), rel=0.01)


@pytest.mark.parametrize("method", ["clms", "aclms", "wlar"])
def test_a_changing_magnitude_is_not_read_as_frequency(method):
    scenario = Scenario(changes=(Modulation(2.0, magnitude_pu=0.1),))
    outcome = outcome_of(scenario, method)
    assert outcome.frequency_error_hz(scenario)[outcome.between(0.3, 0.9)].max() < 0.01


def test_without_conditioning_aclms_is_the_published_recursion():
    scenario = Scenario(sample_rate_hz=5000, voltage_v=0.5**0.5, frequency_hz=51, unbalance_pu=0.2)
    params = {"condition": False, "time_constant_cycles": 1}
    ours = outcome_of(scenario, "aclms", params=params)
    voltage = clarke(synthesize(scenario).analog())
    weights = published.aclms(voltage, np.full(4999, 0.01), np.exp(2j * np.pi / 100), 0j)
    track_hz = published.widely_linear_frequency_hz(*weights, 5000)
    # Report n lies at sample 100·n, and the weights lag by 1/μ samples.
    expected_hz = (track_hz[98:4000:100] + track_hz[99:4000:100]) / 2
    np.testing.assert_allclose(ours.frequency_hz[:40], expected_hz, atol=1e-9)


def test_without_conditioning_aclms_diverges_on_kilovolts_and_says_so():
    outcome = outcome_of(Scenario(voltage_v=11e3, snr_db=60), "aclms", params={"condition": False})
    assert not outcome.valid.any()
    assert np.isnan(outcome.frequency_hz[outcome.between(0.1, 1)]).all()


RECURSIONS = {
    "clms": lambda voltage, sizes: published.clms(voltage, sizes, 1),
    "lmp": lambda voltage, sizes: published.lmp(voltage, sizes, 1),
    "lmmp magnitude": lambda voltage, sizes: published.lmmp(voltage, sizes, 0.05, 1),
    "lmmp phase": lambda voltage, sizes: published.lmmp(voltage, 0.05, sizes, 1),
    "aclms": lambda voltage, sizes: published.aclms(voltage, sizes, 1, 0),
}


@pytest.mark.parametrize("run", RECURSIONS.values(), ids=RECURSIONS)
def test_a_recursion_takes_one_step_size_or_one_for_each_step(run):
    expected = run(ellipse(), np.full(399, 0.05))
    for sizes in (0.05, [0.05] * 400):
        np.testing.assert_allclose(run(ellipse().tolist(), sizes), expected, atol=1e-14)


@pytest.mark.parametrize("run", RECURSIONS.values(), ids=RECURSIONS)
def test_a_recursion_refuses_arrays_of_the_wrong_shape(run):
    for sizes in (np.full(398, 0.05), [0.05], np.full((399, 2), 0.05)):
        with pytest.raises(UsageError, match="each of the 399 predictions"):
            run(ellipse(), sizes)
    for voltage in ([], np.ones((3, 400))):
        with pytest.raises(UsageError, match="the voltage has the shape"):
            run(voltage, 0.05)

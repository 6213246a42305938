import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmutool.dsp.clarke import SEQUENCES, clarke, noncircularity
from pmutool.dsp.phasors import phasor_filter
from pmutool.dsp.resample import interpolate, interpolate_evenly
from pmutool.dsp.sinusoid import SineModel, Terms
from pmutool.dsp.windows import latch, median, runs, touches


def test_clarke_turns_a_balanced_set_into_a_circle_and_drops_the_zero_sequence():
    angles = np.linspace(0, 7, 50)
    phases = np.cos(angles - 2 * np.pi / 3 * np.arange(3)[:, None]) + 0.3 * np.sin(angles)
    assert clarke(phases) == pytest.approx(np.exp(1j * angles))


def test_noncircularity_of_a_type_c_sag():
    lag = -0.5 - 0.7j * np.sqrt(3) / 2
    positive, negative, _ = SEQUENCES @ np.array([1, lag, lag.conjugate()])
    assert noncircularity(positive, negative) == pytest.approx(0.3423, abs=1e-4)


@given(st.floats(8, 300), st.floats(0.8, 1.2), st.floats(-3, 3), st.floats(0, 1))
def test_the_phasor_filter_is_exact_for_a_tone(samples_per_cycle, frequency_pu, angle, fraction):
    step = 2 * np.pi * frequency_pu / samples_per_cycle
    samples = np.sqrt(2) * np.cos(step * np.arange(1000) + angle)
    position = np.array([500 + fraction])
    phasor = phasor_filter(samples_per_cycle)(samples, position, frequency_pu)
    assert phasor == pytest.approx(np.exp(1j * (step * position + angle)), abs=3e-5)


def test_a_window_that_leaves_the_samples_gives_no_phasor():
    phasors = phasor_filter(16.0)(np.ones(100), np.array([10.0, 50.0, 90.0]))
    assert np.isnan(phasors).tolist() == [True, False, True]


@given(st.floats(0, 0.999))
def test_interpolation_of_a_sine_at_eight_samples_a_cycle(fraction):
    row = np.sin(np.pi / 4 * np.arange(60))
    values = interpolate_evenly(row, fraction, 59)
    positions = fraction + np.arange(59)
    assert values == pytest.approx(interpolate(row, positions), abs=1e-12)
    assert values[3:-3] == pytest.approx(np.sin(np.pi / 4 * positions)[3:-3], abs=2e-4)


@given(st.lists(st.booleans(), min_size=1, max_size=30), st.integers(0, 29), st.integers(0, 5))
def test_a_span_touches_the_runs_just_where_it_holds_a_true(mask, first, length):
    touched = touches(np.array([first]), np.array([first + length]), runs(np.array(mask)))
    assert touched[0] == any(mask[first : first + length + 1])


@pytest.mark.parametrize("hop", [8, 16, 32, 5])
def test_a_long_series_of_phasors_equals_its_single_readings(hop):
    samples = np.random.default_rng(0).normal(size=(2, 3000))
    samples[0, 700] = np.nan
    positions = np.arange(3.25, 3020, hop)
    positions[[4, 20]] += 3
    read = phasor_filter(16.0)
    singly = np.hstack([read(samples, at[None], 1.02) for at in positions])
    assert read(samples, positions, 1.02) == pytest.approx(singly, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize("cycles", [0.05, 0.3, 0.7, 1.0, 4.0])
def test_the_sine_model_is_least_squares_however_short_its_window(cycles):
    time_cycles = np.linspace(-cycles / 2, cycles / 2, 200)
    samples = 3 - 2 * time_cycles + np.sqrt(2) * (5j * np.exp(2j * np.pi * time_cycles)).real
    model = SineModel(time_cycles, Terms(offset=2, highest_harmonic=2))
    assert model.basis.T @ model.basis == pytest.approx(np.eye(6), abs=1e-11)
    assert model.fundamental(samples) == pytest.approx(5j, abs=1e-6)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_the_median_is_numpys(count):
    values = np.random.default_rng(count).normal(size=(3, count))
    values[1, 0] = np.nan
    np.testing.assert_array_equal(median(values), np.median(values, axis=1))


@pytest.mark.parametrize("initial", [False, True])
def test_a_latch_keeps_its_state_between_sets_and_resets(initial):
    sets, resets = np.array([[0, 0, 0, 1, 0, 0, 1, 0], [0, 1, 0, 0, 0, 1, 1, 0]], dtype=bool)
    assert latch(sets, resets, initial).tolist() == [initial, 0, 0, 1, 1, 0, 1, 1]

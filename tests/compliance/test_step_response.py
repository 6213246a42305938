"""The figures of a step response, on shapes whose figures are known."""

import numpy as np
import pytest

from pmutool.compliance.step_response import delay_s, overshoot_percent, response_time_s

T = np.arange(-100, 101) / 100


def test_the_response_time_runs_from_the_first_exit_to_the_final_return():
    twin_peaks = np.maximum(1 - 10 * abs(abs(T) - 0.3), 0)
    assert response_time_s(T, twin_peaks, 0.25) == pytest.approx(2 * 0.375)
    assert response_time_s(T, twin_peaks, 1.5) == 0


def test_a_null_is_outside_the_limit_up_to_its_neighbours():
    assert response_time_s(T, np.where(abs(T) < 0.105, np.nan, 0), 1) == pytest.approx(0.22)


def test_an_error_that_never_returns_has_no_response_time():
    assert response_time_s(T, 2.0 * (T > 0), 1) == np.inf


@pytest.mark.parametrize("shift_s", [-0.123, 0.047])
def test_the_delay_is_that_of_the_halfway_point_between_the_settled_levels(shift_s):
    progress = 0.02 + np.clip(0.5 + 4 * (T - shift_s), 0, 1)
    assert delay_s(T, progress) == pytest.approx(abs(shift_s))
    assert overshoot_percent(progress) == pytest.approx(0, abs=1e-9)


def test_overshoot_counts_on_both_sides_of_the_step():
    assert overshoot_percent((T >= 0) + 0.07 * (T == 0.1)) == pytest.approx(7)
    assert overshoot_percent((T >= 0) - 0.08 * (T == -0.1)) == pytest.approx(8)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_an_estimate_that_ignores_the_step_has_no_figures(value):
    progress = np.full(T.size, value)
    assert delay_s(T, progress) == overshoot_percent(progress) == np.inf

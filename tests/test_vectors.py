"""The Clarke vector and its noncircularity, against closed forms."""

import numpy as np
import pytest

import pmutool
from tests.signals import RATE_HZ, record_of, three_phases, tone

BALANCED = np.array([*three_phases().values()])
TIME_S = np.arange(BALANCED.shape[1]) / RATE_HZ
CIRCLE = 100 * np.sqrt(2) * np.exp(2j * np.pi * 50 * TIME_S)


def test_a_balanced_set_draws_a_circle_whatever_its_zero_sequence():
    assert pmutool.clarke(BALANCED + tone(30, 10)) == pytest.approx(CIRCLE)
    assert pmutool.clarke(BALANCED.reshape(3, 4, -1)) == pytest.approx(CIRCLE.reshape(4, -1))
    assert pmutool.noncircularity(CIRCLE) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32, object])
def test_any_real_type_is_taken_without_overflow(dtype):
    phases = np.array([250, 100, 100], dtype)
    assert pmutool.clarke(phases) == pytest.approx(100) == pmutool.clarke(phases.tolist())
    assert pmutool.noncircularity(phases) == 1


def test_a_type_c_sag_has_the_noncircularity_of_its_sequences():
    depth = np.array([[1.0], [0.5], [0.0]])
    alpha, beta = CIRCLE.real + 0 * depth, depth * CIRCLE.imag * np.sqrt(3) / 2
    found = pmutool.noncircularity(pmutool.clarke([alpha, -alpha / 2 + beta, -alpha / 2 - beta]))
    assert found == pytest.approx(((1 - depth**2) / (1 + depth**2)).ravel())


def test_what_is_missing_gives_nan():
    masked = np.ma.array([1, 1], mask=[False, True])
    assert np.isnan(pmutool.clarke([masked, [1, 1], [1, 1]])).tolist() == [False, True]
    assert np.isnan(pmutool.noncircularity([[0, 0], [1, np.nan], [1, np.inf]])).all()


@pytest.mark.parametrize(
    ("function", "given", "complaint"),
    [
        (pmutool.clarke, BALANCED.T, "transpose"),
        (pmutool.clarke, 3, "first axis"),
        (pmutool.clarke, BALANCED + 0j, "real samples"),
        (pmutool.clarke, [[1, 2], [1], [1]], "one length"),
        (pmutool.clarke, ["va", "vb", "vc"], "numbers"),
        (pmutool.noncircularity, [], "last axis"),
        (pmutool.noncircularity, 1j, "last axis"),
    ],
)
def test_wrong_input_is_refused(function, given, complaint):
    with pytest.raises(pmutool.UsageError, match=complaint):
        function(given)


def test_a_group_s_vector_is_in_volts_and_turns_forwards():
    currents = three_phases(("ia", "ic", "ib"), rms=10)
    lines = three_phases(("vab", "vbc", "vca"), rms=0.1 * np.sqrt(3), angle_deg=30)
    record = record_of(currents | lines, units=dict.fromkeys(lines, "kV"))
    time_s, vector = pmutool.alpha_beta(record)
    assert (time_s, vector) == (pytest.approx(TIME_S), pytest.approx(CIRCLE))
    time_s, vector = pmutool.alpha_beta(record, "ib", start_s=0.07, end_s=0.14)
    assert (time_s[0], vector) == (0.07, pytest.approx(CIRCLE[224:448] / 10))
    assert pmutool.alpha_beta(record, start_s=9)[1].size == 0
    with pytest.raises(pmutool.UsageError, match="no group"):
        pmutool.alpha_beta(record, "ix")

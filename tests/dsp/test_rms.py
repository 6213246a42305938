import numpy as np
import pytest

from pmutool.dsp.rms import half_cycle_rms


@pytest.mark.parametrize("samples_per_cycle", [16, 16.67, 33.3, 127.97])
def test_a_sine_has_its_rms_at_any_rate(samples_per_cycle):
    angles = 2 * np.pi / samples_per_cycle * np.arange(3000) + np.array([[0.0], [1.0]])
    rms, _ = half_cycle_rms(
        np.sqrt(2) * np.cos(angles), 0.3, 14.7 * samples_per_cycle, samples_per_cycle / 2
    )
    assert rms.shape == (2, 28)
    np.testing.assert_allclose(rms, 1, atol=1 / samples_per_cycle**2)


def test_a_window_spans_two_half_cycles_up_to_the_last_sample():
    samples = np.repeat([1.0, 1.0, 3.0, 3.0], 4)[None]
    rms, means = half_cycle_rms(samples, 0, 16, 4)
    np.testing.assert_allclose([rms, means], [[[0, 1, 0]], [[1, 2, 3]]])


def test_a_missing_sample_spoils_its_own_windows_alone():
    samples = np.ones((1, 24))
    samples[0, 10] = np.nan
    rms, _ = half_cycle_rms(samples, 0, 24, 4)
    assert np.isnan(rms[0]).tolist() == [False, True, True, False, False]

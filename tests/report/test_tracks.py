import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmutool.report.tracks import Intervals, Sampled, Track, lay_out
from tests.report.pages import line_of, runs_of

RATE_HZ = 1000.0
TIME_S = np.arange(100_000) / RATE_HZ
WHOLE = [Sampled(0.0, 100.0, RATE_HZ)]


def kept(layout, values, block=TIME_S.size, time_s=TIME_S):
    track = Track(layout, 1)
    for start in range(0, time_s.size, block):
        track.add(time_s[start : start + block], values[None, start : start + block])
    return track


@given(st.integers(0, TIME_S.size - 1), st.sampled_from([-9.0, 9.0]))
def test_a_spike_of_one_sample_survives_where_it_was(place, height):
    values = np.sin(TIME_S)
    values[place] = height
    layout = lay_out(WHOLE, [(50.0, 50.1)], 4000)
    time_s, line, _ = line_of(kept(layout, values).as_data(), 0)
    assert line.size <= 4010
    assert line[np.abs(line).argmax()] == height
    assert abs(time_s[np.abs(line).argmax()] - TIME_S[place]) <= layout.cell_s / 2 + 1e-6


def test_what_is_kept_does_not_depend_on_the_blocks():
    values = np.random.default_rng(0).normal(size=TIME_S.size)
    layout = lay_out(WHOLE, [(10.0, 10.2), (70.0, 70.0)], 5000)
    assert kept(layout, values, 777).as_data() == kept(layout, values).as_data()


def test_the_first_moments_keep_every_sample_when_not_all_can():
    moments = [(start_s, start_s + 0.1) for start_s in range(95, 0, -5)]
    layout = lay_out(WHOLE, moments, 3000)
    time_s, line, thinned = line_of(kept(layout, TIME_S).as_data(), 0)
    np.testing.assert_allclose(line[~thinned], time_s[~thinned], rtol=1e-6)
    assert np.count_nonzero((time_s >= 94.9995) & (time_s < 95.0995) & ~thinned) == 100
    assert thinned[time_s < 20].all()
    assert 0 < layout.moments_left_out < len(moments)


def test_no_run_is_joined_across_a_gap():
    time_s = np.concatenate([TIME_S[:1000], TIME_S[1500:2000], TIME_S[5000:6000]])
    layout = lay_out([Sampled(0.0, 2.0, RATE_HZ), Sampled(5.0, 6.0, RATE_HZ)], [], 10_000)
    runs = runs_of(kept(layout, time_s, time_s=time_s).as_data())
    assert [(run.start_s, run.joined) for run in runs] == [
        (0, False),
        (1.5, False),
        (5, False),
    ]


def test_16_bits_keep_the_peak_and_the_missing_samples():
    values = 311 * np.sin(TIME_S)
    values[500] = np.nan
    _, line, _ = line_of(kept(lay_out(WHOLE, [], 1e6), values).as_data(coarse=True), 0)
    np.testing.assert_allclose(line, values, atol=311 / 65000)


def test_too_many_intervals_are_joined_and_none_is_lost():
    intervals, starts_s = Intervals(most=10), np.append(np.arange(100) / 100, 50.0)
    intervals.add(starts_s, starts_s + 0.001, np.append(np.tile([1, 4], 50), 8))
    assert intervals.rows == pytest.approx(np.array([[0, 0.991, 5], [50, 50.001, 8]]))
    assert intervals.joined_s > 0

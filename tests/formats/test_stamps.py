from types import SimpleNamespace

import numpy as np
import pytest

from pmutool.errors import RecordError
from pmutool.formats.stamps import segments_from_stamps
from pmutool.record import Segment


def fit(stamps, resolution_s=0.0):
    segments, notes = segments_from_stamps([stamps], resolution_s)
    times = [each.start_s + np.arange(each.count) / each.rate_hz for each in segments]
    return SimpleNamespace(segments=segments, notes=" ".join(notes), times=np.concatenate(times))


@pytest.mark.parametrize("rate_hz", [960, 1000, 6400, 7680, 15_360, 100_000])
@pytest.mark.parametrize("step_s", [1e-9, 1e-6, 1e-4, 1e-3, 1e-2])
def test_the_exact_rate_from_rounded_stamps(rate_hz, step_s):
    for cut, origin_s, declared_s in [
        (np.round, 0, step_s),
        (np.floor, 0, 0),
        (np.round, 1.7e9, 0),
    ]:
        stamps = origin_s + step_s * cut((0.1234567 + np.arange(rate_hz // 2) / rate_hz) / step_s)
        found = fit(stamps, declared_s)
        assert found.segments == (Segment(0, rate_hz // 2, 0, rate_hz),)
        # Half a second fixes the rate to 0.01 % if its ends are known to 50 µs.
        assert not found.notes or (step_s > 5e-5 and "uncertain by" in found.notes)


def test_a_round_period_and_a_rate_that_is_not_round():
    assert fit(np.arange(9000) * 156e-6, 1e-6).segments[0].rate_hz == pytest.approx(
        1 / 156e-6, 1e-12
    )
    (segment,) = fit(np.round(np.arange(9000) / 7678.4834, 6), 1e-6).segments
    assert segment.rate_hz == pytest.approx(7678.4834, rel=1e-7)


@pytest.mark.parametrize(
    ("rate_hz", "step_s"), [(6400, 1e-6), (6400, 1e-4), (960, 1e-3), (1000, 1e-3)]
)
@pytest.mark.parametrize("lost", [1, 500])
def test_a_gap_starts_a_segment(rate_hz, step_s, lost):
    true_s = np.delete(np.arange(rate_hz) / rate_hz, range(300, 300 + lost))
    found = fit(np.round(true_s / step_s) * step_s, step_s)
    assert [(each.first, each.rate_hz) for each in found.segments] == [(0, rate_hz), (300, rate_hz)]
    np.testing.assert_allclose(found.times, true_s, atol=1e-12)
    assert "a gap at" in found.notes


def test_scattered_losses_are_not_taken_for_rounding():
    true_s = np.delete(np.arange(2000) / 1000, [100, 370, 900, 1010, 1700])
    np.testing.assert_allclose(fit(true_s, 1e-3).times, true_s, atol=1e-12)


def test_regular_losses_at_a_period_that_is_no_clock_tick():
    true_s = np.flatnonzero(np.arange(2000) % 50 != 25) / 2500
    np.testing.assert_allclose(fit(true_s, 1e-6).times, true_s, atol=1e-12)


def test_changes_of_rate():
    true_s = np.cumsum(np.repeat([1 / 3200, 1 / 50, 1 / 3200], [640, 30, 640]))
    found = fit(np.round(true_s, 6), 1e-6)
    assert ([each.rate_hz for each in found.segments], found.notes) == ([3200, 50, 3200], "")
    np.testing.assert_allclose(found.times, true_s - true_s[0], atol=1e-6)


def test_a_rate_that_tracks_the_grid():
    true_s = np.cumsum(1 / (32 * (50 + 0.05 * np.sin(np.arange(16_000) / 1600))))
    found = fit(np.round(true_s, 6), 1e-6)
    np.testing.assert_allclose(found.times, true_s - true_s[0], atol=3e-6)
    assert len(found.segments) < 100


@pytest.mark.parametrize("periods", [0.02, 0.1, 0.3])
def test_jitter_is_smoothed_and_noted(periods):
    found = fit((np.arange(20_000) + np.random.default_rng(0).normal(0, periods, 20_000)) / 6400)
    assert found.segments == (Segment(0, 20_000, 0, 6400),)
    assert "jitter" in found.notes


def test_single_precision_and_blank_stamps():
    stamps = (np.arange(64_000) / 6400).astype(np.float32).astype(np.float64)
    stamps[[0, 500, -1]] = np.nan
    assert fit(stamps).segments == (Segment(0, 64_000, 0, 6400),)


def test_a_repeated_stamp_is_noted():
    assert "repeat at 0.5 s" in fit(np.insert(np.arange(1000) / 1000, 500, 0.5)).notes


def test_blocks_do_not_matter():
    stamps = np.round(np.delete(np.arange(400_000), [65_536, 300_000]) / 7680, 6)
    whole = segments_from_stamps([stamps], 1e-6)
    assert [(each.first, each.rate_hz) for each in whole[0]] == [
        (0, 7680),
        (65_536, 7680),
        (299_999, 7680),
    ]
    assert segments_from_stamps(np.array_split(stamps, 37), 1e-6) == whole


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (np.zeros(100), "do not advance"),
        (-np.arange(100.0), "do not advance"),
        (np.minimum(np.arange(1000.0), 900), "do not advance"),
        (np.arange(200.0) % 100, "backwards at sample 101"),
        (np.cumsum(np.random.default_rng(0).uniform(1e-5, 1e-3, 5000)), "too uneven"),
        (np.ones(0), "too few"),
        (np.ones(1), "too few"),
        (np.full(9, np.nan), "too few"),
    ],
)
def test_stamps_without_a_time_base(stamps, cause):
    with pytest.raises(RecordError, match=cause):
        fit(stamps)


def test_a_late_stamp_is_no_change_of_rate():
    stamps = np.arange(2000) / 1000
    stamps[700:703] += [3e-4, 2e-4, 1e-4]
    segments, notes = segments_from_stamps([stamps], 1e-6)
    assert [(each.count, each.rate_hz) for each in segments] == [(2000, 1000)]
    assert "out of step" in notes[0]

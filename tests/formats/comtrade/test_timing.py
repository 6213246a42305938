import re

import numpy as np
import pytest

from pmutool.errors import RecordError
from pmutool.formats.comtrade import timing
from pmutool.record import Segment
from tests.formats.comtrade.made import COUNT, RATE_HZ, VALUES, Made, assert_clean, table, told

N = np.arange(COUNT)
STAMPS = np.rint(N * 1e6 / RATE_HZ)
both_types = pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])


def unrated(stamps):
    return Made(rows=table(stamps)).edit("1\n1200,48", "0\n0,48")


@both_types
@pytest.mark.parametrize(
    "stamps",
    [
        np.full(COUNT, 2**32 - 1),
        np.zeros(COUNT),
        np.minimum(STAMPS, 9999),
        STAMPS % 10_000,
        (STAMPS - 9000) % 2**32,
        STAMPS - 20_000,
        STAMPS // 5000 * 5000,
        STAMPS // 1000 * 1000,
        np.where(N == 9, 10**6, STAMPS),
    ],
)
def test_a_good_rate_outranks_bad_stamps(tmp_path, data_type, stamps):
    record = Made(rows=table(stamps)).stored_as(data_type).read(tmp_path)
    assert_clean(record)
    assert record.segments == (Segment(0, COUNT, 0, RATE_HZ),)


def test_blank_stamps_need_no_note_but_contrary_ones_do(tmp_path):
    made = Made(rows=[[row[0], " ", *row[2:]] for row in table()])
    assert_clean(made.read(tmp_path))
    assert "stamps" not in told(made.read(tmp_path))
    assert "stamps disagree" in told(Made(rows=table(2 * STAMPS)).read(tmp_path))


@both_types
@pytest.mark.parametrize("numbers", [N, N * 0, N * 4, N % 20, np.minimum(N, 40), N + 5 * (N > 9)])
def test_odd_numbering_changes_nothing(tmp_path, data_type, numbers):
    rows = [[int(number), *row[1:]] for number, row in zip(numbers, table(), strict=True)]
    assert_clean(Made(rows=rows).stored_as(data_type).read(tmp_path))


@both_types
@pytest.mark.parametrize("origin", [0, -20_000, 2**32 - 20_000])
def test_no_rate_and_rounded_stamps(tmp_path, data_type, origin):
    assert_clean(unrated(STAMPS + origin).stored_as(data_type).read(tmp_path))


@pytest.mark.parametrize("year", [1997, 1998, 1999, 2000])
def test_the_time_multiplier_counts(tmp_path, year):
    made = unrated(np.rint(N * 4e6 / RATE_HZ)).edit("ASCII\n1", "ASCII\n0.25")
    assert_clean(made.edit("1999", str(year)).read(tmp_path))


@pytest.mark.parametrize("ticks_per_s", [1e9, 1e6])
def test_nine_decimals_mean_nanoseconds_unless_that_is_absurd(tmp_path, ticks_per_s):
    made = unrated(np.rint(N * ticks_per_s / RATE_HZ)).revised(2013).edit("0000\n", "0000000\n")
    assert_clean(made.read(tmp_path))


def test_no_rate_and_no_stamps_asks_for_the_rate(tmp_path):
    with pytest.raises(RecordError, match=r"no sample rate.*\n.*--sample-rate"):
        unrated(N * 0).read(tmp_path)
    assert_clean(unrated(N * 0).read(tmp_path, sample_rate_hz=RATE_HZ))
    assert_clean(unrated(N * 0).edit("0,48", "1200,48").read(tmp_path))


@pytest.mark.parametrize("lines", ["2\n1200,30\n50,48", "2\n1200,30\n50,18"])
@pytest.mark.parametrize("between_s", [1 / 1200, 1 / 50])
def test_two_rates(tmp_path, lines, between_s):
    times_s = np.where(N < 30, N / 1200, 29 / 1200 + between_s + (N - 30) / 50)
    record = Made(rows=table(np.rint(times_s * 1e6))).edit("1\n1200,48", lines).read(tmp_path)
    assert [(each.count, each.rate_hz) for each in record.segments] == [(30, 1200), (18, 50)]
    np.testing.assert_allclose(record.time_s(), times_s, atol=1e-12)
    assert record.warnings == ()


@pytest.mark.parametrize("found", [48, 47])
def test_counts_for_each_rate_that_happen_to_rise(tmp_path, found):
    made = Made(rows=table(N * 0)[:found]).edit("1\n1200,48", "2\n1200,18\n600,30")
    assert [each.count for each in made.read(tmp_path).segments] == [18, found - 18]


@pytest.mark.parametrize("jump_us", [3_000_000, -16_000])
def test_a_pause_between_segments_of_one_rate(tmp_path, jump_us):
    made = Made(rows=table(STAMPS + jump_us * (N >= 20)))
    record = made.edit("1\n1200,48", "3\n1200,20\n1200,30\n1200,48").read(tmp_path)
    assert_clean(record)
    assert [(each.first, each.after_pause) for each in record.segments] == [(0, False), (20, True)]
    assert "paused once" in told(record)


def test_counters_that_jump_throughout_are_not_followed(tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "_MOST_BREAKS", 3)
    record = Made(rows=table(STAMPS + N // 5 * 10**6)).read(tmp_path)
    assert record.segments == (Segment(0, COUNT, 0, RATE_HZ),)
    assert "jump throughout" in record.warnings[0]


@both_types
@pytest.mark.parametrize("declared", [48, 45])
def test_lost_rows_leave_a_gap(tmp_path, data_type, declared):
    kept = np.delete(N, [10, 12, 13])
    made = Made(rows=[table()[n] for n in kept]).edit(",48", f",{declared}")
    record = made.stored_as(data_type).read(tmp_path)
    np.testing.assert_array_equal(record.analog(), VALUES[:, kept])
    np.testing.assert_allclose(record.time_s(), kept / RATE_HZ, atol=1e-12)
    assert record.warnings == ("The data skips 3 samples, the first after sample 10.",)


@both_types
@pytest.mark.parametrize(
    ("declared", "count", "warning"),
    [
        (10**12, 48, "ends after 48 of 1,000,000,000,000"),
        (30, 30, "has 48 rows"),
        (47, 47, None),
        (0, 48, None),
    ],
)
def test_other_counts_than_declared(tmp_path, data_type, declared, count, warning):
    record = Made().edit(",48", f",{declared}").stored_as(data_type).read(tmp_path)
    np.testing.assert_array_equal(record.analog(), VALUES[:, :count])
    assert warning in record.warnings[0] if warning else not record.warnings


def long_record(folder, stamps, rates="1\n1200,{}"):
    rows = [[n + 1, int(stamp), 1, 2, 3, 0, 0] for n, stamp in enumerate(stamps)]
    made = Made(rows=rows).stored_as("BINARY").edit("1\n1200,48", rates.format(len(rows)))
    return made.read(folder, timezone="UTC")


@pytest.mark.parametrize("count", [3000, 20_000])
@pytest.mark.parametrize("late_hz", [600, 1190, 1300])
def test_stamps_are_compared_to_the_end_of_the_record(tmp_path, count, late_hz):
    steps = np.where(np.arange(count) < count - 900, 1e6 / 1200, 1e6 / late_hz)
    note = told(long_record(tmp_path, np.cumsum(steps)))
    from_s, drift_s = map(float, re.search(r"from (\S+) s on, by up to (\S+) s", note).groups())
    assert 0 <= from_s - (count - 905) / 1200 + 0.05 < 0.4
    assert drift_s == pytest.approx(900 * abs(1 / late_hz - 1 / 1200), rel=0.02)


def test_even_stamps_at_another_rate_are_named_with_it(tmp_path):
    # No writer rounds the CFG's period of 833.3 µs to 834.
    assert "They give 1199.04 Hz" in told(long_record(tmp_path, 834 * np.arange(4000)))


def test_a_rate_that_no_recorder_has_is_not_offered(tmp_path):
    made = Made(rows=table(np.arange(COUNT))).edit("ASCII\n1", "ASCII\n0.01")
    note = told(made.read(tmp_path))
    assert "disagree" in note
    assert "They give" not in note


def test_stamps_are_compared_with_each_rate(tmp_path):
    stamps = np.cumsum(np.repeat([1e6 / 1200, 1e6 / 600], 2000))
    assert not long_record(tmp_path, stamps, "2\n1200,2000\n600,{}").notes
    assert "disagree" in told(long_record(tmp_path, stamps, "2\n1200,2000\n800,{}"))


EXACT = np.arange(20_000) * 1e6 / RATE_HZ


@pytest.mark.parametrize(
    "stamps",
    [
        833 * np.arange(20_000),
        EXACT // 1000 * 1000,
        EXACT + 2**32 - 5e6,
        EXACT * (1 + 5e-5),
        np.where(np.arange(20_000) == 5000, EXACT + 700, EXACT),
    ],
    ids=["period cut to ticks", "milliseconds", "overflow", "rate of five digits", "one late"],
)
def test_stamps_that_are_only_rounded_agree(tmp_path, stamps):
    assert not long_record(tmp_path, stamps).notes

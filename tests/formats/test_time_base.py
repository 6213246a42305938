"""The time base of a table, weighed from its stamps, counter, declared rate and waveform."""

import re
from collections import Counter

import numpy as np
import pytest

import pmutool
from benchmarks import time_bases
from pmutool.errors import RecordError, UsageError
from pmutool.formats import read
from pmutool.formats.table import chunks, counter, rewrite, stamp_column
from pmutool.options import ReadOptions


def volts(time_s, frequency_hz=60.2):
    return 170 * np.cos(2 * np.pi * (frequency_hz * np.asarray(time_s) - np.c_[0:3] / 3) + 1)


@pytest.fixture
def opened(tmp_path):
    def open_table(columns, true_s, above="", noise_v=0.05, **options):
        """Write some columns beside three voltages that were sampled at `true_s`."""
        noise = np.random.default_rng(0).normal(0, noise_v, (3, 1 + np.unique(true_s).size))
        values = volts(true_s) + noise[:, np.unique(true_s, return_inverse=True)[1]]
        rows = zip(*columns.values(), *values.round(3), strict=True)
        lines = [",".join(map(str, row)) + "\n" for row in [[*columns, "Va", "Vb", "Vc"], *rows]]
        (tmp_path / "x.csv").write_text(above + "".join(lines))
        return read(tmp_path / "x.csv", ReadOptions(**options))

    return open_table


@pytest.fixture(params=[None, 301], ids=["whole", "in blocks"])
def any_blocks(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(chunks, "BLOCK_VALUES", 4 * request.param)
        for module in (counter, rewrite, stamp_column):
            monkeypatch.setattr(module, "SCAN_ROWS", request.param)


def fixed(time_s, decimals=7):
    return [f"{t:.{decimals}f}" for t in time_s]


def rates(record):
    return [each.rate_hz for each in record.segments]


def said(record):
    return " ".join(record.notes + record.warnings)


def test_a_damaged_table_is_never_silently_wrong(tmp_path):
    outcomes = Counter(time_bases.trial(range(150), tmp_path).values())
    assert set(outcomes) == {"right", "doubt stated", "refused"}
    assert outcomes["right"] > 120


@pytest.mark.parametrize("row", [0, 1, 300, 598, 599])
@pytest.mark.parametrize("wrong", ["1e30", "1711368900.5", "17113680", "0"])
def test_one_wrong_stamp_moves_neither_rate_nor_clock(opened, row, wrong):
    time_s = np.arange(600) / 2000
    stamps = fixed(1_711_368_000 + time_s, 6)
    stamps[row] = wrong
    record = opened({"time": stamps}, time_s)
    assert (rates(record), record.start_time[:26]) == ([2000], "2024-03-25T12:00:00.000000")
    assert record.sample_count == 600 - (row == 599)
    assert f"line {row + 2}" in record.warnings[0]


def test_unlabelled_totals_are_no_samples(opened):
    time_s = np.arange(402) / 2400
    record = opened({"t [s]": [*fixed(time_s[:400]), "33.25", ""]}, time_s)
    assert (rates(record), record.sample_count) == ([2400], 400)
    assert "totals" in record.warnings[0]


def whole_seconds(seconds, rate_hz=2400):
    time_s = 0.6 + np.arange(int(seconds * rate_hz)) / rate_hz
    return {"time": [f"2024-03-25 12:00:{int(t):02}" for t in time_s]}, time_s


def test_whole_seconds_fix_a_rate_only_from_two_changes_on(opened):
    with pytest.raises(RecordError, match=r"(?s)too coarse.*--sample-rate"):
        opened(*whole_seconds(1.2))
    assert rates(opened(*whole_seconds(1.2), sample_rate_hz=2400)) == [2400]
    declared = opened(*whole_seconds(1.2), "Sample rate: 2.4 kHz\n")
    assert (rates(declared), "uncertain" in said(declared)) == ([2400], False)
    record = opened(*whole_seconds(1.6))
    assert rates(record) == [2400]
    assert re.search(r"±0\.0[2-9]\d* Hz at 50 Hz", said(record))


def test_coarse_stamps_that_end_on_a_power_of_ten(opened):
    time_s = np.arange(2400) / 2400
    assert rates(opened({"t [s]": fixed(time_s, 2)}, time_s)) == [2400]


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("has_stamps", [False, True])
def test_a_counter_shows_lost_rows_across_its_wraps(opened, has_stamps):
    slots = np.delete(np.arange(1500), [301, 511, 512, 900, 901, 902])
    numbers = slots % 256
    numbers[700] = 13
    columns = {"Counter": numbers} | ({"t [s]": fixed(slots / 4800, 3)} if has_stamps else {})
    record = opened(columns, slots / 4800, "fs = 4800\n")
    np.testing.assert_allclose(record.time_s(), slots / 4800, atol=1e-12)
    assert "skips 6 samples, the first before line 304" in record.warnings[0]


@pytest.mark.parametrize("rate_hz", [1000, 5000])
def test_regular_losses_are_not_taken_for_rounding(opened, rate_hz):
    time_s = np.flatnonzero(np.arange(1200) % 40 != 20) / rate_hz
    np.testing.assert_allclose(opened({"t [s]": fixed(time_s, 4)}, time_s).time_s(), time_s)


def test_numbers_that_skip_where_the_waveform_does_not(opened):
    frames = np.arange(800) + np.arange(800) // 50
    record = opened({"No.": frames}, np.arange(800) / 4800, sample_rate_hz=4800)
    assert (rates(record), record.warnings) == ([4800], ())
    assert "not used" in said(record)


def test_frequent_single_losses_still_give_a_frequency(opened):
    slots = np.flatnonzero(np.arange(1500) % 37 != 20)
    tables = pmutool.estimate(opened({"n": slots}, slots / 2880, "fs = 2880\n"), "dft")
    frequency_hz = tables.frequency["frequency_hz"].drop_null().to_numpy()
    assert frequency_hz == pytest.approx(60.2, abs=0.005)
    assert len(frequency_hz) > 25
    assert tables.sags.num_rows == 0


@pytest.mark.parametrize(
    ("above", "rate_hz", "words"),
    [
        ("Sample rate: 7680\n", 7680, "add up a rounded step"),
        ("", 1e6 / 130, "±0.38 Hz at 50 Hz"),
        ("Sample rate: 15360\n", 1e6 / 130, "declares 15360 Hz"),
    ],
)
def test_stamps_that_add_up_a_cut_period(opened, above, rate_hz, words):
    record = opened({"t [us]": 130 * np.arange(900)}, np.arange(900) / 7680, above)
    assert rates(record) == [pytest.approx(rate_hz)]
    assert words in said(record)


@pytest.mark.parametrize(
    ("step", "doubt"),
    [
        ("0.000130", "±0.23 Hz at 60 Hz"),
        ("0.000020", "±1.5 Hz at 60 Hz"),
        ("1.302083e-04", None),
        ("0.00025", None),
        ("30 us", None),
    ],
)
def test_the_digits_of_a_declared_step(opened, step, doubt):
    record = opened({}, np.arange(99) / 7680, f"Line frequency: 60\ndt: {step}\n")
    assert doubt in said(record) if doubt else not record.notes


def test_a_declared_step_of_two_digits_is_refused_unless_the_stamps_settle_it(opened):
    time_s = np.arange(900) / 25_600
    with pytest.raises(RecordError, match=r"(?s)too few digits.*--sample-rate"):
        opened({}, time_s, "dt: 0.000039\n")
    record = opened({"t [s]": fixed(time_s, 6)}, time_s, "dt: 0.000039\n")
    assert (rates(record), record.notes) == ([25_600], ())


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("burst", [1, 6, 40])
@pytest.mark.parametrize("rate_hz", [4800, 3012.7])
def test_times_of_arrival_give_one_rate(opened, burst, rate_hz):
    random, index = np.random.default_rng(burst), np.arange(3000)
    latency_s = np.repeat(random.exponential(2e-4, 3000 // burst), burst)
    sent_s = (index // burst + 1) * burst / rate_hz
    arrival_s = np.maximum.accumulate(sent_s + latency_s + index % burst * 3e-6)
    record = opened({"t [s]": fixed(arrival_s, 6)}, index / rate_hz)
    stated = re.search(r"uncertain by ([\d.]+) %", said(record))
    doubt = float(stated[1]) / 100 if stated else 1e-4
    assert (record.sample_count, doubt < 0.005) == (3000, True)
    assert rates(record) == [pytest.approx(rate_hz, rel=doubt)]


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("key", ["t [s]", "Sample"])
@pytest.mark.parametrize(
    "rows", [np.arange(2100) // 3, np.r_[0:400, 350:700], np.r_[0:90, 89:700]], ids=len
)
def test_repeated_rows_are_dropped(opened, rows, key):
    column = rows if key == "Sample" else fixed(rows / 5760)
    record = opened({key: column}, rows / 5760, "fs: 5760\n")
    assert (rates(record), record.sample_count) == ([5760], 700)
    np.testing.assert_allclose(record.analog(), volts(np.arange(700) / 5760), atol=0.3)
    assert f"dropped ({len(rows) - 700:,})" in said(record)


def test_equal_rows_of_a_dead_line_under_coarse_stamps_stay(tmp_path):
    time_s = np.arange(4000) / 4800
    rows = zip(fixed(time_s, 3), np.where(time_s > 0.8, volts(time_s)[0], 0), strict=True)
    (tmp_path / "x.csv").write_text("t [s],Va\n" + "".join(f"{t},{v}\n" for t, v in rows))
    record = read(tmp_path / "x.csv")
    assert (rates(record), record.sample_count) == ([4800], 4000)


def assert_beats_straight_lines(record, time_s):
    truth = volts(record.time_s())
    straight = [np.interp(record.time_s(), time_s, row) for row in volts(time_s)]
    assert np.std(record.analog() - truth) < np.std(straight - truth) / 3
    assert np.abs(record.analog() - truth).max() < 1.05 * np.abs(straight - truth).max()


SOLVERS = {
    "random": np.random.default_rng(1).uniform(2e-5, 4e-4, 1500),
    "fine at events": np.tile(np.r_[[1e-4] * 290, 3e-5, 0, 1e-8 * 4.0 ** np.arange(7)], 5),
    "smooth": 2e-4 * (1.3 + np.sin(np.arange(1500) / 9)),
}


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("solver", SOLVERS)
def test_variable_steps_are_resampled(opened, solver):
    time_s = np.cumsum(np.r_[0, SOLVERS[solver]])
    record = opened({"time": time_s, "Trip": 1 * (time_s > 0.1)}, time_s, noise_v=0)
    assert len(record.segments) == 1
    assert record.duration_s == pytest.approx(time_s[-1], abs=3e-4)
    assert_beats_straight_lines(record, time_s)
    assert record.time_s()[record.status()[0].argmax()] == pytest.approx(0.1, abs=8e-4)
    assert "resampled" in said(record)


def test_resampling_leaves_a_gap_open(opened):
    time_s = np.cumsum(np.r_[0, SOLVERS["random"][:700], 0.0437, SOLVERS["random"][700:]])
    record = opened({"time": time_s}, time_s, noise_v=0)
    assert len(record.segments) == 2
    assert_beats_straight_lines(record, time_s)


@pytest.mark.parametrize(
    ("time_s", "words"),
    [
        (np.r_[0:300, 411:700] / 2000, "have gaps"),
        (np.arange(600) % 300 / 2000, "go backwards"),
        (np.arange(600) / 2400, "give 2400 Hz"),
    ],
)
def test_a_given_rate_says_what_it_overrides(opened, time_s, words):
    true_s = time_s if "gaps" in words else np.arange(600) / 2000
    record = opened({"t [s]": fixed(time_s)}, true_s, sample_rate_hz=2000)
    assert rates(record) == [2000]
    assert words in said(record)


def test_the_report_rate_has_a_bound(opened):
    record = opened({}, np.arange(600) / 2400, sample_rate_hz=2400)
    with pytest.raises(UsageError, match="limit is 100,000"):
        pmutool.estimate(record, "dft", rate=1e9)
    with pytest.raises(RecordError, match="24000 a second"):
        pmutool.estimate(record, "dft", rate=24_001)

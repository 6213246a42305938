import numpy as np
import pytest

import pmutool
from pmutool import Quality, Record
from pmutool.channels.overloads import OverloadFilter
from pmutool.measure import measure
from tests.measure.trials import PEAK, Healthy
from tests.sags.signals import HEALTHY, found_in, phasors, record_of, sag, stepped, waves

TWO_GROUPS = [f"{bus}/v{phase}" for bus in ("one", "two") for phase in "abc"]


def screened(record):
    measured = measure(record)
    return measured.record.analog(), measured.bad_data.notes()


def current_of(row, rate_hz=3200.0):
    return Record.from_arrays({"i": row}, sample_rate_hz=rate_hz, nominal_hz=50, units={"i": "A"})


@pytest.mark.parametrize("seed", range(40))
def test_stuck_samples_anywhere_make_no_event(seed):
    healthy = Healthy.draw(seed)
    assert healthy.analyse() == ([], [])
    healthy.stick(most_cycles=12)
    events, notes = healthy.analyse()
    assert events == []
    assert all(note.startswith("Stuck") for note in notes)


@pytest.mark.parametrize("seed", range(20))
def test_overload_marks_anywhere_make_a_warning_and_no_event(seed):
    healthy = Healthy.draw(seed)
    healthy.mark()
    events, (warning,) = healthy.analyse()
    assert events == []
    assert warning.startswith("Overload marks")


@pytest.mark.parametrize(
    ("value", "text"),
    [(None, "missing on vb, from 0.250 to 0.262 s"), (9.9e37, "on vb, first at 0.250 s")],
)
def test_bad_samples_are_flagged_and_named(value, text):
    samples = stepped([])
    samples[1, 800:840] = value or samples[1, 800]
    tables = pmutool.estimate(record_of(samples))
    rows = tables.frequency.to_pandas()
    flagged = rows[rows.quality & Quality.MISSING_SAMPLES != 0].time_s
    assert 0.15 < flagged.min() <= flagged.max() < 0.36
    assert any(text in note for note in tables.records.to_pylist()[0]["notes"])


def test_a_stall_also_hides_the_phase_that_is_at_zero():
    samples = waves([], angle_rad=np.pi / 2).round(6)
    samples[:, 640:660] = samples[:, 640:641]
    missing = np.isnan(screened(record_of(samples))[0])
    assert samples[0, 640] == 0
    assert missing[:, 640:660].all()
    assert missing.sum() == 60


def test_a_stall_also_hides_a_light_load():
    samples = np.vstack([stepped([]), np.rint(stepped([]) / 40)])
    samples[:, 640:670] = samples[:, 640:641]
    channels = dict(zip(["va", "vb", "vc", "ia", "ib", "ic"], samples, strict=True))
    record = measure(Record.from_arrays(channels, sample_rate_hz=3200)).record
    assert np.isnan(record.analog(640, 670, [3, 4, 5])).all()
    assert np.isfinite(record.analog(0, 635)).all()


def test_a_sag_is_measured_across_stuck_samples():
    samples = sag(phasors("B", 0.5), 0.2, 0.4)
    samples[:, 950:990] = samples[:, 950:951]
    (event,) = found_in(record_of(samples)).events
    assert (event["residual_pu"], event["duration_s"]) == pytest.approx((0.5, 0.2), abs=0.003)


def test_nothing_depends_on_where_blocks_are_cut(monkeypatch):
    samples = stepped([(1.5, HEALTHY * 1.5), (1.6, HEALTHY)], 2).clip(-400, 400)
    samples[0, 700:730], samples[1, 1500:4000] = samples[0, 700], samples[1, 1500]
    samples[2, 5500:5504], samples[:, :333] = 9.9e37, 0
    whole, notes = screened(record_of(samples))
    assert np.isnan(whole).sum(axis=1).tolist() == [363, 2833, 337]
    monkeypatch.setattr("pmutool.record.BLOCK_VALUES", 600)
    for starts in (range(0, 6400, 79), range(6399, -1, -79)):
        measured = measure(record_of(samples))
        parts = {start: measured.record.analog(start, start + 79) for start in starts}
        np.testing.assert_array_equal(np.hstack([parts[at] for at in sorted(parts)]), whole)
        assert measured.bad_data.notes() == notes
        assert "vc, first at 1.719 s" in measured.survey.warnings[0]


ANGLE = 2 * np.pi * 49.9 * np.arange(3200) / 3200 + 0.4
SINE = np.sin(ANGLE)
TRUE_CURRENTS = {
    "breaker opens": np.where(40 * np.pi > ANGLE, 1000 * SINE, 0),
    "breaker opens, with an offset": np.where(40 * np.pi > ANGLE, 1000 * SINE, 0) + 30,
    "inrush": 2000 * np.maximum(SINE - 1 + 1.5 * np.exp(-ANGLE / 150), 0) * (ANGLE > 20),
    "rectifier": 2048 + 5000 * (SINE - SINE.clip(-0.8, 0.8)),
    "half wave": 2048 + 1000 * np.maximum(SINE, 0),
    "phase cut": 1000 * SINE * (ANGLE % np.pi > 1.2),
    "six pulse": 1000 * np.sign(SINE) * (np.abs(SINE) > 0.5),
    "staircase": 1000 * np.repeat(SINE[::7], 7)[:3200],
    "light load": 5 * SINE,
    "light load after a fault": np.where(ANGLE < 30, 9000, 6) * SINE,
}


@pytest.mark.parametrize("name", TRUE_CURRENTS)
def test_currents_that_dwell_are_true(name):
    record = current_of(np.rint(TRUE_CURRENTS[name]))
    assert measure(record).groups
    assert screened(record)[1] == []


@pytest.mark.parametrize("bias", [0, 2048])
@pytest.mark.parametrize("end_s", [0.21, 0.3, 1])
def test_a_computed_dead_line_is_true(end_s, bias):
    record = record_of(sag(0, 0.2, end_s, snr_db=None) + bias)
    assert screened(record)[1] == []


@pytest.mark.parametrize("zeros", [slice(0, 700), slice(1300, None), slice(0, 20)])
@pytest.mark.parametrize(("groups", "snr_db"), [(2, None), (1, 50)])
def test_zero_padding_is_no_interruption(zeros, groups, snr_db):
    samples = np.vstack([stepped([], snr_db=snr_db, seed=seed) for seed in range(groups)])
    samples[:3, zeros] = 0
    record = record_of(samples, TWO_GROUPS[: 3 * groups])
    kept, (note,) = screened(record)
    np.testing.assert_array_equal(np.isnan(kept), samples == 0)
    assert "padding" in note
    assert found_in(record).events == []


@pytest.mark.parametrize(
    ("line", "bus"),
    [
        ([(0.3, HEALTHY * [0, 1, 1])], []),
        ([(0.2, phasors("B", 0.4)), (0.3, 0)], []),
        ([(0, 0), (0.3, HEALTHY)], [(0.3, HEALTHY * 0.92)]),
    ],
    ids=["bolted fault", "trip", "closing"],
)
def test_zeros_with_a_cause_are_no_padding(line, bus):
    samples = np.vstack([stepped(steps, snr_db=None) for steps in (line, bus)])
    assert screened(record_of(samples, TWO_GROUPS))[1] == []


@pytest.mark.parametrize("rate_hz", [800.0, 6400.0, 100e3])
@pytest.mark.parametrize(("crest", "is_clipped"), [(0.95, False), (0.8, True)])
def test_flat_topped_mains_at_eight_bits_is_not_clipped(rate_hz, crest, is_clipped):
    steps = np.rint(120 * (stepped([], 0.2, rate_hz=rate_hz) / PEAK).clip(-crest, crest))
    measured = measure(record_of(2.7 * steps, rate_hz=rate_hz))
    assert measured.is_clipped(measured.groups[0], 0, 1) == is_clipped
    assert np.isfinite(measured.record.analog()).all()


@pytest.mark.parametrize("rate_hz", [1000.0, 4000.0])
def test_the_first_crest_of_an_offset_fault_current_is_clipped(rate_hz):
    since_s = np.arange(0, 0.5, 1 / rate_hz) - 0.2
    fault = np.exp(-np.abs(since_s) / 0.02) - np.cos(2 * np.pi * 50 * since_s)
    current = np.where(since_s < 0, 200 * np.sin(2 * np.pi * 50 * since_s), 8000 * fault)
    measured = measure(current_of(np.rint(current).clip(-10500, 10500), rate_hz))
    spans_s = [(0, 0.19), (0.2, 0.22), (0.25, 0.5)]
    assert [measured.is_clipped(measured.groups[0], *s) for s in spans_s] == [False, True, False]
    assert "clipped on i, from 0.20" in measured.bad_data.notes()[0]


def test_a_mark_is_hidden_in_whatever_order_the_samples_are_read():
    samples = stepped([])
    samples[1, 800] = 9.9e37
    overloads = OverloadFilter(record_of(samples))
    for start, stop, channels in [(0, 500, [0, 1]), (900, 1000, [1]), (0, 1000, [0, 2])]:
        assert np.isfinite(overloads.analog(start, stop, channels)).all()
    for _ in range(2):
        assert np.argwhere(np.isnan(overloads.analog(0, 1000, [0, 1]))).tolist() == [[1, 800]]

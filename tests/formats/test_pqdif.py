import json
import struct
from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats import read
from pmutool.formats.pqdif import reader, structure
from pmutool.options import ReadOptions
from pmutool.record import Segment
from tests.cli.running import pmutool_cli
from tests.formats import made_pqdif
from tests.formats.made_pqdif import (
    DAY,
    SECOND,
    STAMP,
    START,
    MadePqdif,
    Wave,
    settings,
    sine,
    steps,
    trend,
)
from tests.formats.mutations import trial

TIMES_S = np.arange(256) / 15_360
VA = Wave(b"VA", sine(TIMES_S), steps(256, 15_360))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.pqd"


def record_of(path, *waves, options=None, **others):
    return read(MadePqdif([list(waves)], **others).save(path), options)


def told(record):
    return " ".join(record.notes + record.warnings)


def test_the_public_example(public_records):
    paths = pmutool.list_records(public_records / "secha/example.pqd")
    record = pmutool.read(public_records / "secha/example.pqd/1")
    rows = dict(zip((each.name for each in record.channels), record.analog(), strict=True))
    assert (len(paths), record.segments) == (20, (Segment(0, 1536, 0.0, 15_360.0),))
    assert np.sqrt(np.mean(rows["Waveform VAB"] ** 2)) == pytest.approx(34_872.14, abs=0.005)
    assert np.sqrt(np.mean(rows["Waveform IA"][::2] ** 2)) == pytest.approx(599.79, abs=0.005)
    assert "27 observations of trends" in told(record)


@pytest.mark.parametrize("compression", [(2, 1), (0, 0)])
def test_scaled_values_shared_times_and_the_clock(path, compression):
    raw = np.rint(sine(TIMES_S, peak=30_000)).astype("<i2")
    vb = Wave("Фаза Б".encode("cp1251"), raw, None, phase=2, scale=0.5, offset=3.0)
    current = Wave(b"", VA.values, None, phase=4, quantity=2)
    record = record_of(path, VA, vb, current, trend(), settings=settings(), compression=compression)
    np.testing.assert_array_equal(record.analog(), [VA.values, 0.5 * raw + 3, VA.values])
    described = [(each.name, each.unit, each.phase, each.resolution) for each in record.channels]
    assert described == [("VA", "V", "A", 0), ("Фаза Б", "V", "B", 0.5), ("IN", "A", "N", 0)]
    assert record.segments == (Segment(0, 256, 0.0, 15_360.0),)
    assert (record.name, record.station, record.nominal_hz) == ("x.pqd", "North", 60)
    assert (record.start_time, record.trigger_s, record.utc_offset_s) == (START, 0.01, None)
    assert "no waveforms were left out: 1" in told(record)
    zoned = read(path, ReadOptions(timezone="+02:00"))
    assert (zoned.start_time, zoned.utc_offset_s) == (START.replace("T05", "T03"), 7200)


@pytest.mark.parametrize(
    "times",
    [
        {"times": np.array([1, 256, 4], "<i4"), "time_method": 6, "time_scale": 1 / 61_440},
        {"times": steps(256, 256), "time_units": 3},
        {"times": TIMES_S.astype("<f4"), "time_method": 1},
        {"times": np.array([(DAY, SECOND + t) for t in TIMES_S], STAMP), "time_method": 1},
        {"times": steps(2e9, 15_360)},
    ],
    ids=["scaled steps", "cycles", "seconds", "stamps", "too many steps"],
)
def test_each_way_to_store_the_time(path, times):
    record = record_of(path, replace(VA, **times), settings=settings())
    np.testing.assert_allclose(record.time_s(), TIMES_S, atol=1e-8)
    assert record.start_time == START


def test_several_rates_in_one_series(path):
    record = record_of(path, replace(VA, times=steps(100, 1000, 100, 500, 56, 2000)))
    assert [(each.count, each.rate_hz) for each in record.segments] == [
        (100, 1000),
        (100, 500),
        (56, 2000),
    ]
    assert record.time_s()[[100, 200]] == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize(("rate_hz", "error"), [(7680, 2e-4), (1920, 0.2), (10_000, 2e-4)])
def test_a_slower_channel_is_interpolated(path, rate_hz, error):
    """A cubic that is continued for one step errs by (2π · 60 / rate)⁴ of the peak."""
    count = int(np.ceil(rate_hz / 60))
    slow = Wave(b"IA", sine(np.arange(count) / rate_hz, 1), steps(count, rate_hz), quantity=2)
    record = record_of(path, slow, VA)
    np.testing.assert_allclose(record.analog()[0, :248], sine(TIMES_S[:248], 1), atol=1e-4)
    np.testing.assert_allclose(record.analog()[0], sine(TIMES_S, 1), atol=error)
    np.testing.assert_array_equal(record.analog()[1], VA.values)
    assert f"IA, sampled at {rate_hz} Hz" in told(record)
    assert not record.warnings


def test_channels_of_different_spans_lose_nothing(path):
    times_s = np.arange(-64, 256) / 7680
    long = Wave(b"IA", sine(times_s), steps(320, 7680), time_method=6, time_offset=times_s[0])
    record = record_of(path, VA, long)
    np.testing.assert_array_equal(record.analog()[1, ::2], long.values)
    np.testing.assert_array_equal(
        record.analog()[0], np.pad(VA.values, (128, 255), constant_values=np.nan)
    )
    assert record.trigger_s == pytest.approx(0.01 + 64 / 7680)
    assert record.start_time.startswith("2021-03-04T05:06:07.24166666")


def test_lost_samples_are_warned_of(path):
    assert "no time" in record_of(path, replace(VA, times=steps(200, 15_360))).warnings[0]
    bursts = replace(VA, times=TIMES_S + (TIMES_S > 0.008) / 60, time_method=1)
    slow = Wave(b"IA", sine(2 * TIMES_S), steps(256, 7680))
    assert "has gaps" in record_of(path, bursts, slow).warnings[0]


def test_a_given_rate_keeps_the_channels_in_step(path):
    slow = Wave(b"IA", VA.values[::2], steps(128, 1), time_units=21)
    record = record_of(path, VA, slow, options=ReadOptions(sample_rate_hz=1000))
    assert record.segments == (Segment(0, 256, 0.0, 1000),)
    np.testing.assert_allclose(*record.analog(), atol=1e-3)


def test_the_monitors_settings(path):
    plain = record_of(path, VA, settings=settings())
    assert (plain.channels[0].side, "calibration" in told(plain)) == (None, False)
    record = record_of(path, VA, settings=settings(transducer=1, calibration=1), trigger_s=204)
    (channel,) = record.channels
    assert (channel.primary, channel.secondary, channel.side) == (13_800, 120, "secondary")
    assert record.trigger_s is None
    assert "calibration" in told(record)
    assert "trigger lies outside" in told(record)


def test_observations_are_records_in_the_order_of_the_links(path):
    made = MadePqdif([[VA], [trend()], [replace(VA, name=b"VB")]], order=[0, 4, 2, 1, 3])
    made.save(path)
    MadePqdif([[trend()]]).save(trends := path.with_name("trends.pqdif"))
    shown = json.loads(pmutool_cli("info", path.parent, "--json").stdout)
    found = [(each["record"], each["analog_channels"][0]["name"]) for each in shown]
    assert found == [("x.pqd/0", "VA"), ("x.pqd/2", "VB")]
    assert "also holds 1 observation of trends" in " ".join(shown[0]["notes"])
    with pytest.raises(NotARecordError, match="no waveform, only 1 observation"):
        read(trends)


def test_a_damaged_observation_costs_only_itself(path):
    made = MadePqdif([[VA], [VA]])
    bodies = made.bodies()
    bodies[2][1] = bodies[2][1][:40]
    with pytest.raises(RecordError, match="runs past the end"):
        read(made.save(path, bodies) / "0")
    assert read(path / "1").sample_count == 256


@pytest.mark.parametrize("damage", ["cut short", "loop"])
def test_a_broken_chain_keeps_what_came_before(path, damage):
    content = MadePqdif([[VA], [VA], [VA]]).content()
    last = content.rfind(content[:16])
    looped = content[: last + 40] + struct.pack("<i", last) + content[last + 44 :]
    path.write_bytes(looped if damage == "loop" else content[: last + 10])
    assert damage in read(path / "1").warnings[0]


@pytest.mark.parametrize(
    ("made", "message"),
    [
        (MadePqdif([[VA]], compression=(1, 1)), "compressed as a whole"),
        (MadePqdif([[VA]], compression=(2, 64)), "PKZIP"),
        (MadePqdif([[replace(VA, time_method=0)]]), "no storage method"),
        (MadePqdif([[replace(VA, times=None)]]), "no values"),
        (MadePqdif([[replace(VA, time_units=3)]]), "no known unit"),
        (MadePqdif([[VA] * 257]), "over 256 waveforms"),
        (MadePqdif([[VA, replace(VA, times=steps(256, 1e-3))]]), "over 8,000,000 values"),
        (MadePqdif([[replace(VA, times=steps(*[1, 960] * 1001))]]), "over 1,000 rates"),
    ],
)
def test_refusals(path, made, message):
    with pytest.raises(RecordError, match=message):
        read(made.save(path))


def test_a_channel_beyond_the_definitions_is_refused(path):
    made = MadePqdif([[VA], [VA]])
    container, _, *observations = made.bodies()
    with pytest.raises(RecordError, match="refers to channel 0, but defines 0"):
        read(made.save(path, [container, *observations]))


def test_collections_that_contain_themselves_are_refused(path):
    made = MadePqdif([[VA]])
    bodies = made.bodies()
    entry = made_pqdif.guid("3d786f91 c") + struct.pack("<4Bii", 1, 0, 0, 0, 0, 0)
    bodies[2][1] = struct.pack("<i", 5000) + 5000 * entry
    with pytest.raises(RecordError, match="overlap or loop"):
        read(made.save(path, bodies))


@pytest.mark.parametrize(
    ("size", "copies", "message"), [(2 << 20, 1, "over 1 MB"), (1 << 20, 9, "500 times")]
)
def test_huge_expansions_are_refused(path, monkeypatch, size, copies, message):
    for module in (reader, structure):
        monkeypatch.setattr(module, "MAX_BODY_BYTES", 1 << 20)
    made = MadePqdif([[VA]])
    container, source, (kind, _) = made.bodies()
    with pytest.raises(RecordError, match=message):
        read(made.save(path, [container, source, *[(kind, bytes(size))] * copies]))


def test_mutants_give_a_record_or_our_own_error(path):
    outcomes, _ = trial(path, made_pqdif.mutant, range(300))
    assert min(outcomes[True], outcomes[False]) > 50

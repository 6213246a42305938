"""What holds for every format."""

import gzip
import subprocess
import sys
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmutool
from pmutool.errors import NotARecordError, OutputError, PmutoolError, RecordError, UsageError
from pmutool.formats import FORMATS, is_candidate, read, record_files, write
from pmutool.options import ReadOptions
from pmutool.record import (
    ArraySource,
    Channel,
    DeclaredBus,
    DeviceFinding,
    Line,
    Record,
    Segment,
    StatusChannel,
)
from tests.formats import made_cev, made_pqdif, made_tables
from tests.formats.waves import COUNT, RATE_HZ, START_NS, TIME_S, VOLTS, names, units

ENDINGS = [".cfg", ".cff", ".h5", ".csv", ".csv.gz", ".tsv", ".parquet"]
LOSSLESS = [".h5", ".parquet"]


def full_record():
    """A record that uses every field."""
    analog = np.vstack([VOLTS, VOLTS[0] / 100])
    analog[1, 7] = np.nan
    relay = {"circuit": "Bus 1", "primary": 2000.0, "secondary": 1.0, "side": "secondary"}
    return Record(
        name="full",
        channels=(
            Channel("UL1", "V", "A", **relay),
            Channel("f1/ia", "A", circuit="f1"),
            Channel("A相电压", "kV", "B", skew_s=1e-5, resolution=0.01, **relay),
            Channel("f2/ia", "A", circuit="f2"),
        ),
        status_channels=(
            StatusChannel("Trip (Z1)", "A", "Bus 1"),
            StatusChannel("IN", normal=True),
        ),
        segments=(Segment(0, 100, 0.0, RATE_HZ), Segment(100, 60, 0.063125, RATE_HZ / 2)),
        source=ArraySource(analog, np.array([TIME_S > 0.05, TIME_S < 0])),
        station="Nord",
        device="R7",
        start_time_ns=START_NS + 123_456_789,
        trigger_s=0.05,
        nominal_hz=50.0,
        lines=(Line("Süd", "f1/ia", None, 80.0, 4 + 32j, None, currents_reversed=True),),
        device_finding=DeviceFinding("AG", 0.84, "pu"),
        is_filtered=True,
        buses=(
            DeclaredBus("west", ((1, "f1"), (-1, "f2"))),
            DeclaredBus("east", ((1, "f2"), (1, "UL1"))),
        ),
    )


@pytest.fixture(params=ENDINGS)
def stored(request, tmp_path):
    write(full_record(), path := tmp_path / f"full{request.param}")
    return path


def save_zic(record, path):
    write(record, cff := path.with_suffix(".cff"))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.write(cff, cff.name)
    cff.unlink()


READ_ONLY = {".zic": save_zic, ".pqd": made_pqdif.save_record, ".cev": made_cev.save_record}
CONVERTED = {
    ".xlsx": made_tables.save_workbook,
    ".xls": made_tables.save_workbook,
    ".mat": made_tables.save_matlab,
    ".tdms": made_tables.save_tdms,
}
READ_ONLY |= CONVERTED
"""For each format that pmutool cannot write, a function that stores what it can of a record."""
READ_ENDINGS = [*ENDINGS, *READ_ONLY]


def save(record, path):
    READ_ONLY.get(path.suffix, write)(record, path)
    return path


@pytest.fixture(params=READ_ENDINGS)
def readable(request, tmp_path):
    return save(full_record(), tmp_path / f"full{request.param}")


def test_every_format_is_tried():
    assert all(set(READ_ENDINGS) & set(each.endings) for each in FORMATS.values())


def test_samples_names_and_times_come_back(stored):
    record, back = full_record(), read(stored)
    assert (names(back), units(back)) == (names(record), units(record))
    assert [each.name for each in back.status_channels] == ["Trip (Z1)", "IN"]
    assert (back.channels[0].side, back.channels[0].primary) == ("secondary", 2000)
    assert back.start_time_ns == record.start_time_ns
    assert (back.path, back.name, back.warnings) == (stored, stored.name, ())
    np.testing.assert_allclose(back.analog(), record.analog(), atol=0.005)
    np.testing.assert_array_equal(back.status(), record.status())
    np.testing.assert_allclose(back.time_s(), record.time_s(), atol=1e-9)


@pytest.mark.parametrize("ending", LOSSLESS)
def test_binary_formats_lose_nothing(tmp_path, ending):
    record = full_record()
    record = replace(record, segments=(record.segments[0], Segment(100, 60, 0.5, 799.9, True)))
    assert not write(record, tmp_path / f"full{ending}")
    back = read(tmp_path / f"full{ending}")
    kept = vars(record).keys() - {"name", "source", "path", "format", "buses", "_segment_columns"}
    assert {key: getattr(back, key) for key in kept} == {key: getattr(record, key) for key in kept}
    assert {bus.name: set(bus.members) for bus in back.buses} == {
        bus.name: set(bus.members) for bus in record.buses
    }


@pytest.mark.parametrize("ending", sorted(set(ENDINGS) - set(LOSSLESS)))
def test_the_others_say_what_they_lose(tmp_path, ending):
    losses = " ".join(write(full_record(), tmp_path / f"full{ending}")).lower()
    assert all(each in losses for each in ("bus", "line data", "fault type", "filtered"))


def test_a_slice_agrees_with_the_whole(readable):
    record = read(readable)
    analog, status = record.analog(), record.status()
    for start, stop in [(150, 160), (0, 1), (99, 101), (5, 5), (0, COUNT)]:
        np.testing.assert_array_equal(
            record.analog(start, stop, [3, 1, 3]), analog[[3, 1, 3], start:stop]
        )
        np.testing.assert_array_equal(record.status(start, stop), status[:, start:stop])
    assert record.analog(0, 9, []).shape == (0, 9)


def test_a_given_rate_replaces_the_time_base(readable):
    record = read(readable, ReadOptions(sample_rate_hz=1000))
    assert record.segments == (Segment(0, COUNT, 0.0, 1000),)
    assert names(record) == names(full_record())


@pytest.mark.skipif(sys.platform != "linux", reason="lists the open files through /proc")
def test_no_file_stays_open(readable):
    record = read(readable)
    record.analog()
    targets = {each.resolve().parent for each in readable.joinpath("/proc/self/fd").iterdir()}
    assert readable.parent.resolve() not in targets


def test_a_search_finds_each_record_once(readable):
    siblings = frozenset(each.name for each in readable.parent.iterdir())
    assert [name for name in siblings if is_candidate(name, siblings)] == [readable.name]
    assert set(record_files(readable.name, siblings)) == siblings
    assert all(read(readable.with_name(name)).path == readable for name in siblings)


@pytest.mark.parametrize("ending", [".cff", ".h5", ".csv", ".csv.gz", ".parquet", ".pqd", ".cev"])
@pytest.mark.parametrize("misleading", ["x.txt", "x.h5", "x.bin", "x"])
def test_content_outranks_the_ending(tmp_path, ending, misleading):
    path = save(full_record(), tmp_path / f"full{ending}").rename(tmp_path / misleading)
    assert names(read(path)) == names(full_record())


@pytest.mark.parametrize("ending", READ_ENDINGS)
@pytest.mark.parametrize(
    "content",
    [b"", b"Read me first.\n", b"\x89PNG\r\n\x1a\n" + bytes(range(256)), gzip.compress(b"")],
    ids=["empty", "prose", "picture", "packed nothing"],
)
def test_other_files_are_declined(tmp_path, ending, content):
    (path := tmp_path / f"x{ending}").write_bytes(content)
    with pytest.raises(RecordError) as caught:
        read(path)
    assert caught.value.path == str(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.EVE", b"\x01", "SEL(?s:.*)COMTRADE"),
        ("x.PL4", b"\x01\0\x01", "ATP plot file .PL4(?s:.*)COMTRADE"),
        ("x.reh", b"\x01", "REVAL(?s:.*)COMTRADE"),
        ("x.csv", b"PK\x03\x04 vnd.oasis.opendocument.spreadsheet", "spreadsheet(?s:.*)XLSX"),
        ("x.txt", b"Nord,R7,1999\n4,3A,1D\n", r"COMTRADE header(?s:.*)\.cfg"),
    ],
)
def test_a_foreign_format_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(NotARecordError, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize("ending", ENDINGS)
def test_paths_that_cannot_be_used(tmp_path, ending):
    with pytest.raises(RecordError, match="no such file"):
        read(tmp_path / f"absent{ending}")
    (tmp_path / "file").touch()
    with pytest.raises(OutputError):
        write(full_record(), tmp_path / "file" / f"x{ending}")


@pytest.mark.parametrize("name", ["x.xlsx", "x.mat", "x"])
def test_an_ending_that_is_not_written(tmp_path, name):
    with pytest.raises(UsageError, match="ending"):
        write(full_record(), tmp_path / name)


def test_one_signal_gives_the_same_tables_in_each_format(tmp_path):
    time_s = np.arange(1920) / 3840
    sag = np.where((time_s > 0.2) & (time_s < 0.3), 0.5, 1)
    waves = [np.cos(2 * np.pi * (59.9 * time_s - k / 3)) * (1 if k else sag) for k in range(3)]
    analog = {f"v{phase}": np.rint(9000 * wave) for phase, wave in zip("abc", waves, strict=True)}
    record = Record.from_arrays(analog, sample_rate_hz=3840, units=dict.fromkeys(analog, "kV"))
    record = replace(record, start_time_ns=START_NS + 1_234_000, nominal_hz=60.0)
    expected = pmutool.estimate(record, "dft")
    assert expected["sags"].num_rows == 1
    for ending in READ_ENDINGS:
        save(record, tmp_path / f"x{ending}")
        tables = pmutool.estimate(read(tmp_path / f"x{ending}"), "dft")
        for name in ("frequency", "phasors", "sags", "sag_stages"):
            frames = (each[name].drop_columns("record").to_pandas() for each in (tables, expected))
            pd.testing.assert_frame_equal(*frames, rtol=1e-6, atol=1e-4, obj=f"{ending} {name}")


AWKWARD = ["time", "time_s", "t", "status", "status/a", "a", "a/b", ".", "/", "n", "1", "0.5", "V"]
NAME = st.sampled_from(AWKWARD) | st.text(
    st.sampled_from(list("aV1 /()[],;\"'=-_#\\\t\né电")), min_size=1, max_size=8
).filter(lambda name: name == name.strip())


@pytest.mark.parametrize("ending", [".h5", ".csv", ".parquet"])
@given(
    labels=st.lists(NAME, min_size=1, max_size=5, unique=True),
    unit=st.sampled_from(["", "kV", "s", "furlong", "m/s"]),
    flags=st.integers(0, 2),
    rate_hz=st.sampled_from([50.0, 960.0, 4096.0, 15360.0, 1e6]),
    count=st.integers(20, 200),
    power=st.integers(-30, 30),
)
def test_any_record_comes_back(
    tmp_path_factory, ending, labels, unit, flags, rate_hz, count, power
):
    random = np.random.default_rng(count)
    record = Record.from_arrays(
        {name: random.normal(size=count) * 10.0**power for name in labels[flags:]},
        status={name: random.random(count) < 0.5 for name in labels[:flags]},
        units=dict.fromkeys(labels[flags:], unit),
        sample_rate_hz=rate_hz,
    )
    write(record, path := tmp_path_factory.getbasetemp() / f"any{ending}")
    back = read(path)
    assert (back.channels, back.status_channels) == (record.channels, record.status_channels)
    assert back.segments == record.segments
    np.testing.assert_array_equal(back.analog(), record.analog())
    np.testing.assert_array_equal(back.status(), record.status())


def mutated(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at = int(random.integers(random.choice([min(300, len(data)), len(data)]) + 1))
        noise = random.choice([random.bytes(2), b'"', b",", b"\n", b"-", b"e99", b"\xff" * 4])
        data[at : at + random.choice([0, len(noise), len(noise), 9, len(data)])] = noise
    return bytes(data)


def test_a_mutated_file_gives_a_record_or_our_own_error(readable):
    original, random = readable.read_bytes(), np.random.default_rng(7)
    # Each of the converted formats starts a process.
    for _ in range(2 if readable.suffix in CONVERTED else 60):
        readable.write_bytes(mutated(original, random))
        with suppress(PmutoolError):
            record = read(readable)
            assert record.analog().shape == (len(record.channels), record.sample_count)
            assert record.status().shape == (len(record.status_channels), record.sample_count)
            assert (np.diff(record.time_s()) > -1e-12).all()


def test_pandas_is_never_imported(tmp_path):
    script = f"""
import sys, pathlib
sys.modules["pandas"] = None  # The comtrade package imports it if it can.
import comtrade
del sys.modules["pandas"]
from pmutool.formats import read, write
record = read(pathlib.Path(sys.argv[1]))
for ending in {ENDINGS}:
    write(record, path := pathlib.Path(sys.argv[1] + ending))
    read(path).analog()
sys.exit("pandas" in sys.modules)
"""
    write(full_record(), tmp_path / "full.parquet")
    subprocess.run([sys.executable, "-c", script, tmp_path / "full.parquet"], check=True)

from dataclasses import replace
from pathlib import Path

import comtrade
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmutool import record as record_module
from pmutool.errors import OutputError, RecordError, UsageError
from pmutool.formats import write
from pmutool.formats.registry import WriteOptions
from pmutool.record import ArraySource, Channel, DeclaredBus, Record, Segment, StatusChannel
from tests.formats.comtrade.made import Made, assert_clean, read

KINDS = [(1999, "ASCII"), (1999, "BINARY")]
KINDS += [(2013, each) for each in ("ASCII", "BINARY", "BINARY32", "FLOAT32")]
PRECISION = {"ASCII": 1 / 99_998, "BINARY": 1 / 32_767, "BINARY32": 2**-31, "FLOAT32": 2**-23}


@pytest.mark.parametrize("name", ["w.cfg", "W.CFG", "w.cff"])
@pytest.mark.parametrize(("revision", "data_type"), KINDS)
def test_stored_integers_survive_and_the_package_agrees(tmp_path, name, revision, data_type):
    made = Made().revised(2013)
    made.rows[3][2] = ""
    source = made.read(tmp_path)
    notes = write(source, tmp_path / name, WriteOptions(revision, data_type))
    back = read(tmp_path / name)
    peer = comtrade.load(str(tmp_path / name), use_double_precision=True)
    for analog, status in [(back.analog(), back.status()), (peer.analog, peer.status)]:
        np.testing.assert_array_equal(analog, source.analog())
        np.testing.assert_array_equal(status, source.status())
    np.testing.assert_allclose(peer.time, source.time_s(), atol=1e-12)
    assert back.format == f"COMTRADE {revision} {data_type}"
    assert [replace(each, resolution=0.5) for each in back.channels] == list(source.channels)
    for field in ("status_channels", "segments", "start_time", "trigger_s", "station", "device"):
        assert getattr(back, field) == getattr(source, field)
    assert len(notes) == 2 * (revision == 1999)  # It loses the zone and the time quality.


@st.composite
def records(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    segments, first, start_s = [], 0, 0.0
    for _ in range(draw(st.integers(1, 3))):
        rate_hz = draw(st.sampled_from([50.0, 960.0, 6400.0, 7678.4833984375, 1e6]))
        segments.append(Segment(first, draw(st.integers(5, 40)), start_s, rate_hz))
        first = segments[-1].stop
        start_s = segments[-1].end_s + 1 / rate_hz + draw(st.sampled_from([0, 0, 0.25]))
    analog_count, status_count = draw(st.integers(0, 3)), draw(st.integers(1, 35))
    size = 10.0 ** rng.integers(-12, 42, (analog_count, 1))
    analog = size * (rng.normal(size=(analog_count, first)) + draw(st.sampled_from([0, 100])))
    analog[rng.random(analog.shape) < 0.1] = np.nan
    name = draw(st.text(st.characters(categories=["L", "N", "S"]), max_size=5))
    return Record(
        name="random",
        channels=tuple(Channel(f"{name}{n}a", side="secondary") for n in range(analog_count)),
        status_channels=tuple(StatusChannel(f"{name}{n}d") for n in range(status_count)),
        segments=tuple(segments),
        source=ArraySource(analog, rng.random((status_count, first)) < 0.5),
        start_time_ns=draw(st.none() | st.integers(10**17, 4 * 10**18)),
    )


@pytest.mark.parametrize(("revision", "data_type"), KINDS)
@settings(max_examples=20)
@given(source=records(), name=st.sampled_from(["w.cfg", "w.cff"]))
def test_round_trip(tmp_path_factory, revision, data_type, source, name):
    path = tmp_path_factory.mktemp("trip") / name
    write(source, path, WriteOptions(revision, data_type))
    back = read(path)
    peak = np.fmax.reduce(np.abs(source.analog()), axis=1, keepdims=True)
    np.testing.assert_allclose(
        back.analog() / peak, source.analog() / peak, 0, PRECISION[data_type]
    )
    np.testing.assert_array_equal(back.status(), source.status())
    np.testing.assert_allclose(back.time_s(), source.time_s(), rtol=0, atol=5e-9)
    assert [replace(each, resolution=0) for each in back.channels] == list(source.channels)
    assert back.status_channels == source.status_channels
    clock_ns = source.start_time_ns
    assert back.start_time_ns == (clock_ns and clock_ns - clock_ns % 1000 * (revision == 1999))
    assert back.warnings == ()
    assert comtrade.load(str(path), ignore_warnings=True).total_samples == source.sample_count


@pytest.mark.parametrize(
    ("values", "resolution", "data_type"),
    [
        ([0, 0.1, 6553.4], 0.1, "BINARY"),
        ([0, 0.1, 6553.5], 0.1, "BINARY32"),
        ([0, 0.125, 3e9], 0, "FLOAT32"),
        ([7.7, 7.7, np.nan], 0, "BINARY"),
    ],
)
def test_the_default_is_the_smallest_exact_type(tmp_path, values, resolution, data_type):
    source = Record.from_arrays({"v": values}, sample_rate_hz=1)
    source = replace(source, channels=(Channel("v", resolution=resolution),))
    assert "rounded" not in " ".join(write(source, tmp_path / "w.cfg", WriteOptions()))
    back = read(tmp_path / "w.cfg")
    assert back.format.endswith(data_type)
    np.testing.assert_allclose(back.analog()[0], values, rtol=1e-15, atol=1e-12)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
def test_2000_channels_in_several_blocks(tmp_path, monkeypatch, data_type):
    monkeypatch.setattr(record_module, "BLOCK_VALUES", 8000)
    values = np.random.default_rng(0).normal(size=(2000, 10))
    source = Record.from_arrays({f"v{n}": row for n, row in enumerate(values)}, sample_rate_hz=50)
    write(source, tmp_path / "w.cfg", WriteOptions(data_type=data_type))
    np.testing.assert_allclose(read(tmp_path / "w.cfg").analog(), values, atol=1e-4)


def test_what_is_lost_is_said(tmp_path):
    source = replace(
        Record.from_arrays({'"a,\nb"': np.sin(np.arange(40))}, sample_rate_hz=50),
        segments=(Segment(0, 20, 0, 50), Segment(20, 20, 0.4, 50, after_pause=True)),
        buses=(DeclaredBus("bus", ((1, "a"),)),),
    )
    notes = " ".join(write(source, tmp_path / "w.cfg", WriteOptions()))
    for loss in ("7 digits", "names were replaced", "unknown side", "no clock", "pause", "buses"):
        assert loss in notes
    back = read(tmp_path / "w.cfg")
    assert (back.channels[0].name, back.segments) == ("'a; b'", source.segments)


@pytest.mark.parametrize(
    ("revision", "data_type"), [(1991, None), (1999, "FLOAT32"), (None, "HEX")]
)
def test_impossible_options(tmp_path, revision, data_type):
    with pytest.raises(UsageError):
        write(Made().read(tmp_path), tmp_path / "w.cfg", WriteOptions(revision, data_type))


def test_a_failure_while_writing_keeps_the_old_pair(tmp_path):
    class Failing(ArraySource):
        def status(self, start, stop):
            raise RecordError("gone")

    source = Made().read(tmp_path)
    with pytest.raises(RecordError):
        write(replace(source, source=Failing(source.analog(), None)), source.path, WriteOptions())
    assert sorted(each.name for each in tmp_path.iterdir()) == ["r.cfg", "r.dat"]
    assert_clean(read(source.path))


@pytest.mark.parametrize("refused", [".cfg", ".dat"])
def test_no_file_appears_without_the_other(tmp_path, monkeypatch, refused):
    move = Path.replace

    def refuse(path, target):
        if target.suffix == refused:
            raise PermissionError(13, "no")
        return move(path, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(OutputError):
        write(Made().read(tmp_path), tmp_path / "out" / "w.cfg", WriteOptions())
    assert not list((tmp_path / "out").iterdir())

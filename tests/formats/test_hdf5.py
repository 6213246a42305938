import pickle

import h5py
import numpy as np
import pytest

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats import WriteOptions, read, write
from pmutool.options import ReadOptions
from pmutool.record import DeclaredBus, Record
from tests.formats.waves import (
    COUNT,
    NAMES,
    RATE_HZ,
    START,
    START_NS,
    TIME_S,
    VOLTS,
    assert_holds_signal,
    names,
    units,
)

VECTORS = dict(zip(NAMES, VOLTS, strict=True))
COUNTS = np.rint(VOLTS * 100).astype(np.int32)
STAMPS_NS = START_NS + np.rint(TIME_S * 1e9).astype(np.int64)
RATE = {"@fs": RATE_HZ}


@pytest.fixture
def opened(tmp_path):
    def open_items(items, **options):
        """Store {"path": dataset, "path@attribute": value}, and read it."""
        with h5py.File(tmp_path / "wave.h5", "w") as file:
            for key, value in items.items():
                path, _, attribute = key.partition("@")
                if attribute:
                    holder = file[path or "/"] if (path or "/") in file else file.create_group(path)
                    holder.attrs[attribute] = value
                elif callable(value):
                    value(file, path)
                else:
                    file[path] = value
        return read(tmp_path / "wave.h5", ReadOptions(**options))

    return open_items


def inside(group, items):
    return {f"{group}/{key}": value for key, value in items.items()}


def compound(**columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def test_our_layout_written_by_hand(opened):
    record = opened(
        {
            "@sample_rate_hz": RATE_HZ,
            "@nominal_hz": 50,
            "@start_time": "2024-03-25T13:00:00+01:00",
            "@station": "North",
            "f1/ia": VOLTS[0],
            "f1/ia@unit": "A",
            "f1/ib": VOLTS[1],
            "f1@bus": "main",
            "f2/ia": VOLTS[2],
            "f2@bus": np.bytes_("main"),
            "f2@sign": -1,
            "status/trip": TIME_S > 0.05,
            "status/idle": np.zeros(COUNT),
        }
    )
    assert_holds_signal(record)
    assert names(record) == ["f1/ia", "f1/ib", "f2/ia"]
    assert [each.circuit for each in record.channels] == ["f1", "f1", "f2"]
    assert units(record) == ["A", "", ""]
    assert record.buses == (DeclaredBus("main", ((1, "f1"), (-1, "f2"))),)
    assert [each.name for each in record.status_channels] == ["idle", "trip"]
    np.testing.assert_array_equal(record.status()[1], TIME_S > 0.05)
    assert (record.station, record.nominal_hz, record.start_time) == ("North", 50, START)
    assert record.notes == record.warnings == ()


SAME_SIGNAL = {
    "time_s": VECTORS | {"time_s": TIME_S},
    "32-bit time": VECTORS | {"t": TIME_S.astype(np.float32)},
    "time in ms": VECTORS | {"Time": TIME_S * 1e3, "Time@units": "ms"},
    "time whose unit the rate tells": VECTORS | RATE | {"time": TIME_S * 1e6},
    "time in another group": VECTORS | {"axes/time": TIME_S},
    "rate as text": VECTORS | {"@Sampling Rate": "1.6 kHz"},
    "rate as a dataset": VECTORS | {"fs": RATE_HZ},
    "rate on the datasets": VECTORS | {f"{name}@sampleRate": [RATE_HZ] for name in NAMES},
    "rate on one dataset": VECTORS | {"Vb@dt": 1 / RATE_HZ},
    "rate among settings": VECTORS | {"meta@sampling_frequency": RATE_HZ},
    "settings beside": VECTORS | RATE | {"ratios": [1.0, 2.0, 3.0], "notes": "text"},
    "columns": {name: row[:, None] for name, row in VECTORS.items()} | RATE,
    "big-endian": {name: row.astype(">f8") for name, row in VECTORS.items()} | RATE,
    "soft link and loop": VECTORS
    | RATE
    | {"alias": h5py.SoftLink("/Va"), "g/up": lambda file, path: file.update({path: file["/"]})},
    "matrix by rows": {"data": VOLTS, "data@channel_names": NAMES} | RATE,
    "matrix by columns": {"data": VOLTS.T, "channels": np.bytes_(NAMES), "time": TIME_S},
    "matrix with its time": {"m": np.c_[TIME_S, VOLTS.T], "m@columns": "t,Va,Vb,Vc", "m@unit": "V"},
    "matrix of counts": {"m": COUNTS, "m@names": NAMES, "m@scale": [0.01] * 3} | RATE,
    "compound": {"table": compound(time=TIME_S, **VECTORS, note=np.bytes_(["x"] * COUNT))},
    "scale and offset": dict(zip(NAMES, COUNTS - 500, strict=True))
    | {f"{name}@scale_factor": 0.01 for name in NAMES}
    | {f"{name}@add_offset": 5 for name in NAMES}
    | RATE,
    "scale of the group": dict(zip(NAMES, COUNTS, strict=True))
    | {"@scale": 0.01, "time_us": np.rint(TIME_S * 1e6).astype(int)},
}


@pytest.mark.parametrize("form", SAME_SIGNAL)
def test_each_form_gives_the_same_signal(opened, form):
    record = opened(SAME_SIGNAL[form])
    assert names(record) == NAMES
    assert_holds_signal(record)
    assert not record.warnings


@pytest.mark.parametrize(
    "items",
    [
        {"timestamp": STAMPS_NS},
        {"time": STAMPS_NS.astype("datetime64[ns]").astype("S")},
        {"time": TIME_S * 1e3, "time@units": "milliseconds since 2024-03-25 12:00:00"},
        RATE | {"@t0": START_NS / 1e9},
    ],
    ids=["epoch", "text", "netCDF", "attribute"],
)
def test_clocks(opened, items):
    record = opened(VECTORS | items)
    assert record.start_time == START
    assert_holds_signal(record)


def test_names_in_groups_and_tables(opened):
    assert names(opened(inside("a/b", VECTORS) | RATE)) == ["a/b/Va", "a/b/Vb", "a/b/Vc"]
    assert names(opened({"V": VOLTS} | RATE)) == ["V 1", "V 2", "V 3"]
    two = {"f1": VOLTS[:2], "f2": VOLTS[:2], "@channels": ["Ia (kA)", "Ib (kA)"]}
    record = opened(two | RATE)
    assert names(record) == ["f1/Ia", "f1/Ib", "f2/Ia", "f2/Ib"]
    assert units(record) == ["kA"] * 4


def test_a_fill_value_is_missing(opened):
    record = opened({"v": np.int16([5, -32768, 7]), "v@_FillValue": -32768, "v@scale": 0.5} | RATE)
    np.testing.assert_array_equal(record.analog(), [[2.5, np.nan, 3.5]])
    assert record.channels[0].resolution == 0.5


@pytest.mark.parametrize(
    "other",
    [
        {"b/v": VOLTS[0, :50]},
        {"b/v": VOLTS[0], "b@fs": 50.0},
        {"b/v": VOLTS[0], "b/time": TIME_S * 2},
    ],
    ids=["length", "rate", "time"],
)
def test_another_time_base_is_left_out_with_a_warning(opened, other):
    record = opened(inside("a", VECTORS | {"time": TIME_S}) | RATE | other)
    assert_holds_signal(record)
    assert "b/v" in record.warnings[0]


def test_a_group_with_its_own_rate_does_not_borrow_a_time(opened):
    record = opened(inside("a", VECTORS | {"time": TIME_S}) | {"b/v": VOLTS[0], "b@fs": 50.0})
    assert_holds_signal(record)


def test_the_time_column_chooses_among_time_bases(opened):
    items = inside("a", VECTORS | {"time": TIME_S}) | {"b/v": VOLTS[0], "b/time": TIME_S * 2}
    record = opened(items, time_column="b/time")
    assert (names(record), record.segments[0].rate_hz) == (["b/v"], RATE_HZ / 2)


def test_no_time_base(opened):
    with pytest.raises(RecordError, match=r"--sample-rate.*--time-column"):
        opened(VECTORS)
    assert_holds_signal(opened(VECTORS, sample_rate_hz=RATE_HZ))


def test_matlab(opened):
    def text(word):
        return np.array([[ord(letter)] for letter in word], np.uint16)

    def cell(file, path):
        refs = [file.create_dataset(f"#refs#/{name}", data=text(name)).ref for name in NAMES]
        file[path] = np.array([refs], h5py.ref_dtype)

    items = {"data": VOLTS, "names": cell, "unit": text("kV"), "fs": [[RATE_HZ]]}
    items |= {"trip": np.zeros((1, COUNT), np.uint8)}
    kinds = ["double", "cell", "char", "double", "logical"]
    items |= {f"{name}@MATLAB_class": kind for name, kind in zip(items, kinds, strict=True)}
    record = opened(items)
    assert (names(record), record.format) == (NAMES, "MATLAB 7.3")
    assert units(record) == ["kV"] * 3
    assert [each.name for each in record.status_channels] == ["trip"]
    assert_holds_signal(record)


def pickled(value):
    return np.bytes_(pickle.dumps(value, protocol=0))


def test_a_pandas_frame(opened):
    frame = {
        "@pandas_type": "frame",
        "/axis0": np.bytes_(NAMES),
        "/axis1": STAMPS_NS,
        "/axis1@kind": "datetime64[ns]",
        "/axis1@name": pickled(None),
        "/axis1@tz": "Europe/Berlin",
        "/block0_items": np.bytes_(["Vc", "Va"]),
        "/block0_values": VOLTS[[2, 0]].T,
        "/block0_values@transposed": 1,
        "/block1_items": np.bytes_(["Vb"]),
        "/block1_values": VOLTS[[1]].T,
        "/block1_values@transposed": 1,
    }
    record = opened({f"df{key}": value for key, value in frame.items()})
    assert (names(record), record.start_time, record.notes) == (NAMES, START, ())
    assert_holds_signal(record)


def test_a_pandas_frame_whose_time_is_a_column(opened):
    frame = {
        "df/axis1": np.arange(COUNT),
        "df/block0_items": np.bytes_(["Va", "time"]),
        "df/block0_values": [VOLTS[0], TIME_S],
        "df/block1_items": np.bytes_(["Vb", "Vc"]),
        "df/block1_values": VOLTS[1:],
        "df@pandas_type": "frame",
    }
    assert_holds_signal(opened(frame))


def test_a_pandas_table_is_read_without_running_its_pickles(opened, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    table = np.zeros(COUNT, [("index", "f8"), ("values_block_0", "f8", (3,))])
    table["index"], table["values_block_0"] = TIME_S, VOLTS.T
    record = opened(
        {
            "df/table": table,
            "df/table@values_block_0_kind": pickled(NAMES),
            "df@pandas_type": "frame_table",
            "df@info": pickled(Trap()),
        }
    )
    assert names(record) == NAMES
    assert_holds_signal(record)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kind", ["link", "virtual", "external"])
def test_other_files_are_not_followed(opened, tmp_path, kind):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["v"] = VOLTS[0]
    layout = h5py.VirtualLayout((COUNT,), "f8")
    layout[:] = h5py.VirtualSource(other, "v", (COUNT,))
    outside = {
        "link": h5py.ExternalLink(other, "v"),
        "virtual": lambda file, path: file.create_virtual_dataset(path, layout),
        "external": lambda file, path: file.create_dataset(path, (COUNT,), "f8", external=other),
    }[kind]
    record = opened(VECTORS | RATE | {"outside": outside})
    assert names(record) == NAMES
    assert "outside" in record.warnings[0]
    with pytest.raises(RecordError, match="other files"):
        opened(RATE | {"outside": outside})


def packed_with_a_plugin(file, path):
    data = file.create_dataset(path, (4,), "f8", compression=32001, allow_unknown_filter=True)
    data.id.write_direct_chunk((0,), bytes(9))


def unwritten(*shape, **options):
    return lambda file, path: file.create_dataset(path, shape, "f8", **options)


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ({"v": unwritten(10**12, chunks=(1000,))}, "limit"),
        ({"v": unwritten(10**9, 10**9, chunks=(10, 10))}, "limit"),
        ({"v": unwritten(100)}, "never written"),
        ({"v": packed_with_a_plugin}, "compressed with"),
        ({"g/" * 40 + "v": VOLTS[0]}, "limit"),
        ({"v": VOLTS[0], "@pmutool_format_version": 2}, "format version 2"),
        ({"f/v": VOLTS[0], "f@bus": "b", "f@sign": 0}, "sign of f"),
    ],
)
def test_refusals(opened, items, cause):
    with pytest.raises(RecordError, match=cause):
        opened(items | RATE)


def test_a_file_without_samples_is_no_record(opened):
    with pytest.raises(NotARecordError):
        opened({"@author": "nobody", "gain": 3.0})


def test_a_channel_may_be_stored_under_another_name(tmp_path):
    record = Record.from_arrays({"BUS VA": VOLTS[0], "f1/ia": VOLTS[1]}, sample_rate_hz=RATE_HZ)
    write(record, tmp_path / "out.h5", WriteOptions(datasets={"BUS VA": "bus/va"}))
    with h5py.File(tmp_path / "out.h5") as file:
        assert file.attrs["sample_rate_hz"] == RATE_HZ
        np.testing.assert_array_equal([file["bus/va"], file["f1/ia"]], VOLTS[:2])
    assert read(tmp_path / "out.h5").channels == record.channels


def test_the_attribute_calibration_factor(opened):
    items = {"Va": COUNTS[0], "Va@calibration_factor": 0.01, "Vb": VOLTS[1] / 4, "Vc": VOLTS[2]}
    record = opened(items | {"Vb@Calibration Factor": 4} | RATE)
    assert_holds_signal(record)
    assert record.channels[0].resolution == 0.01


@pytest.mark.parametrize("fill", [None, -9999, 0])
def test_samples_that_were_never_written_are_missing(opened, fill):
    def partly(file, path):
        data = file.create_dataset(path, (COUNT, 3), "i4", chunks=(16, 2), fillvalue=fill)
        data[:40], data[100:, :2] = COUNTS.T[:40], COUNTS.T[100:, :2]

    record = opened({"m": partly, "m@scale": 0.01} | RATE)
    expected = VOLTS.copy()
    expected[:, 40:100] = expected[2, 100:] = np.nan
    np.testing.assert_allclose(record.analog(), expected)
    assert "never written" in record.warnings[0]


@pytest.mark.parametrize(("fill", "expected"), [(-1e9, np.nan), (0, 0)])
def test_the_fill_value_of_a_dataset_is_missing_unless_it_is_zero(opened, fill, expected):
    def stored(file, path):
        file.create_dataset(path, data=np.float32([5, fill, 7]), fillvalue=fill)

    np.testing.assert_array_equal(opened({"v": stored} | RATE).analog(), [[5, expected, 7]])


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        *((mode, {}) for mode in ("r", "r+", "a", "w")),
        ("r", {"swmr": True}),
        ("r+", {"locking": True}),
        ("r", {"locking": "best-effort"}),
    ],
)
def test_a_file_that_the_caller_has_open(opened, mode, options):
    path = opened(VECTORS | RATE).path
    with h5py.File(path, mode, **options) as file:
        if mode == "w":
            file.update(VECTORS | {"fs": RATE_HZ})
        assert_holds_signal(read(path))
        np.testing.assert_array_equal(file["Va"], VOLTS[0])

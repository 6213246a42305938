import pickle
import struct

import numpy as np
import pytest

from pmutool.errors import RecordError
from pmutool.formats.comtrade import ascii_samples, sections
from tests.formats.comtrade.made import STATUS, VALUES, Made, assert_clean, told

every_type = pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])


@pytest.fixture
def as_if_long(monkeypatch):
    monkeypatch.setattr(ascii_samples, "CHUNK_BYTES", 100)
    monkeypatch.setattr(sections, "_HELD_BYTES", 0)


@every_type
@pytest.mark.usefixtures("as_if_long")
def test_ranges_in_any_order(tmp_path, data_type):
    record = pickle.loads(pickle.dumps(Made().stored_as(data_type).read(tmp_path)))
    assert_clean(record)
    for start, stop in np.random.default_rng(0).integers(0, 49, (30, 2)).tolist():
        np.testing.assert_array_equal(
            record.analog(start, stop, [2, 0]), VALUES[[2, 0], start:stop]
        )
        np.testing.assert_array_equal(record.status(start, stop), STATUS[:, start:stop])
    assert record.channels[0].resolution == (0 if data_type == "FLOAT32" else 0.5)


@every_type
@pytest.mark.usefixtures("as_if_long")
def test_a_file_that_shrinks_or_goes_is_an_error(tmp_path, data_type):
    record = Made().stored_as(data_type).read(tmp_path)
    (tmp_path / "r.dat").write_bytes(b"")
    with pytest.raises(RecordError, match="shrunk"):
        record.analog()
    (tmp_path / "r.dat").unlink()
    with pytest.raises(RecordError, match="no such file"):
        record.analog()


@pytest.mark.parametrize(
    ("year", "data_type", "raw", "is_missing"),
    [
        (1991, "ASCII", 999999, True),
        (1991, "ASCII", "", True),
        (1999, "ASCII", 99999, True),
        (1999, "ASCII", "  99999 ", True),
        (1999, "ASCII", 999999, True),
        (2013, "ASCII", "", True),
        (2013, "ASCII", "    ", True),
        (2013, "ASCII", "NaN", True),
        (2013, "ASCII", "inf", True),
        (2013, "ASCII", 99999, False),
        (2013, "ASCII", "+000025", False),
        (1991, "BINARY", -1, False),
        (1999, "BINARY", -(2**15), True),
        (2013, "BINARY32", -(2**31), True),
        (2013, "BINARY32", -(2**15), False),
        (2013, "FLOAT32", -3.4028234663852886e38, True),
        (2013, "FLOAT32", np.nan, True),
        (2013, "FLOAT32", np.inf, True),
    ],
)
def test_missing_markers(tmp_path, year, data_type, raw, is_missing):
    made, expected = Made().revised(year).stored_as(data_type), VALUES.copy()
    made.rows[7][3] = raw
    expected[1, 7] = np.nan if is_missing else 0.5 * float(raw) + 2
    record = made.read(tmp_path)
    np.testing.assert_array_equal(record.analog(), expected)
    assert record.warnings == ()


def test_the_marker_of_1991_counts_outside_the_range(tmp_path):
    made = Made().revised(1991).stored_as("BINARY").edit("-32767", "0")
    made.rows[0][2] = -1
    assert np.flatnonzero(np.isnan(made.read(tmp_path).analog())).tolist() == [0]


def test_real_numbers_have_no_resolution(tmp_path):
    made = Made().revised(2013)
    made.rows[-1][2] = "-1.25e-1"
    record = made.read(tmp_path)
    assert record.analog()[0, -1] == 1.9375
    assert [each.resolution for each in record.channels] == [0, 0.5, 0.5]


@every_type
@pytest.mark.parametrize("padding", [b"", b"\0" * 999, b"\x1a" * 999])
def test_a_truncated_file_gives_its_whole_rows(tmp_path, data_type, padding):
    made = Made().stored_as(data_type)
    made.rows = made.rows[:31]
    for cut in range(2, 14):
        record = made.read(tmp_path, dat=made.dat()[:-cut] + padding)
        np.testing.assert_array_equal(record.analog(), VALUES[:, :30])
        assert record.warnings == ("The data ends after 30 of 48 samples.",)


def test_a_cut_inside_the_last_number_is_not_read(tmp_path):
    made = Made().edit("5,3A,2D", "3,3A,0D").edit("1,Trip,A,Bay,0\n2,Closed,,,1\n", "")
    made.rows = [row[:5] for row in made.rows[:31]]
    record = made.read(tmp_path, dat=made.dat()[:-2])
    np.testing.assert_array_equal(record.analog(), VALUES[:, :30])


@every_type
@pytest.mark.parametrize("tail", [b"\x1a", b"\r\n", b"END", b"\0" * 99, b"\x1a" * 99])
def test_trailing_bytes(tmp_path, data_type, tail):
    made = Made().stored_as(data_type)
    assert_clean(made.read(tmp_path, dat=made.dat() + tail))


@pytest.mark.parametrize(
    ("declared", "stored"),
    [("ASCII", "BINARY"), ("ASCII", "BINARY32"), ("ASCII", "FLOAT32"), ("BINARY", "ASCII")],
)
def test_text_and_binary_are_told_by_the_bytes(tmp_path, declared, stored):
    record = Made(data_type=stored).edit("ASCII", declared).read(tmp_path)
    assert_clean(record)
    assert f"says {declared}, but the data is {stored}" in told(record)


@pytest.mark.parametrize(
    ("declared", "stored", "cause"),
    [
        ("FLOAT32", "BINARY32", "holds BINARY32"),
        ("BINARY32", "FLOAT32", "holds FLOAT32"),
    ],
)
def test_another_type_of_the_same_width_is_refused(tmp_path, declared, stored, cause):
    with pytest.raises(RecordError, match=cause):
        Made(data_type=stored).edit("ASCII", declared).read(tmp_path)


@every_type
def test_noise_is_refused(tmp_path, data_type):
    with pytest.raises(RecordError, match="belong together"):
        Made().stored_as(data_type).read(tmp_path, dat=np.random.default_rng(0).bytes(48 * 22))


@pytest.mark.parametrize(
    "change", [lambda row: row[:2] + row[3:], lambda row: [*row[:3], *row[2:]]]
)
def test_other_columns_are_refused(tmp_path, change):
    with pytest.raises(RecordError, match="but the CFG describes 7"):
        Made(rows=[change(row) for row in Made().rows]).read(tmp_path)


def test_status_padded_to_a_word(tmp_path):
    assert_clean(Made(rows=[row + [0] * 14 for row in Made().rows]).read(tmp_path))


def test_damaged_lines_are_missing_and_keep_the_time(tmp_path):
    made, expected = Made(), VALUES.copy()
    made.rows[25][3] = "1#2"
    made.rows[30:33] = [made.rows[30][:3]]
    made.rows[5].append("")
    made.rows[0][0] = "n/a"
    made.rows[40][5] = ""
    expected[1, 25] = expected[:, 30] = np.nan
    kept = np.delete(np.arange(48), [31, 32])
    record = made.read(tmp_path)
    np.testing.assert_array_equal(record.analog(), expected[:, kept])
    np.testing.assert_allclose(record.time_s(), kept / 1200)
    assert record.status()[0, 20:].all()
    assert "missing values: 4" in record.warnings[0]


@pytest.mark.parametrize("row", [20, 40])
def test_binary_data_ends_where_a_byte_was_lost(tmp_path, row):
    made = Made().stored_as("BINARY")
    record = made.read(tmp_path, dat=made.dat()[: 16 * row + 9] + made.dat()[16 * row + 10 :])
    np.testing.assert_array_equal(record.analog(), VALUES[:, :row])
    assert "garbled" in record.warnings[0]


def test_a_zeroed_stretch_is_missing_and_no_outage(tmp_path):
    made, expected = Made().stored_as("BINARY"), VALUES.copy()
    made.rows[35:39] = [[0] * 7] * 4
    expected[:, 35:39] = np.nan
    record = made.read(tmp_path)
    np.testing.assert_array_equal(record.analog(), expected)
    assert len(record.segments) == 1
    assert "zero bytes" in record.warnings[0]


@pytest.mark.usefixtures("as_if_long")
def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(RecordError, match="a line of the data is over"):
        Made().read(tmp_path, dat=Made().dat() + b"1," * 999)


@pytest.mark.parametrize(
    ("separator", "form", "marks", "has_thousands"),
    [
        (";", ",", ".,", True),
        (";", ",.2f", ".,", True),
        ("\t", ",", ",.", True),
        (";", ".3f", ",.", False),
        (";", ".3f", ".,", False),
        ("  ", "7", ",.", False),
    ],
)
def test_numbers_as_a_spreadsheet_saves_them(tmp_path, separator, form, marks, has_thousands):
    made = Made()
    lines = (
        separator.join([*(format(each, form) for each in row[:5]), *map(str, row[5:])]) + "\n"
        for row in made.rows
    )
    record = made.read(tmp_path, dat="".join(lines).translate(str.maketrans(",.", marks)).encode())
    assert_clean(record)
    assert ("thousands" in told(record)) == has_thousands


def test_bytes_in_the_wrong_order_are_refused(tmp_path):
    made = Made().stored_as("BINARY")
    swapped = np.frombuffer(made.dat(), "<u4,<u4,<i2,<i2,<i2,<u2").byteswap().tobytes()
    with pytest.raises(RecordError, match="does not fit"):
        made.read(tmp_path, dat=swapped)


def test_the_peak_of_a_channel_stretched_to_99999_is_no_marker(tmp_path):
    made = Made().edit("-32767,32767", "0,99999")
    raw = np.rint(99_999 * np.sin(np.pi * np.arange(48) / 24) ** 2)
    raw[24] = 99_999  # In a trough, so it is the marker.
    for row, value in zip(made.rows, raw, strict=True):
        row[2] = int(value)
    values = made.read(tmp_path).analog()[0]
    assert np.flatnonzero(np.isnan(values)).tolist() == [24]
    assert values[12] == values[36] == 0.5 * 99_999 + 2


@pytest.mark.parametrize(
    ("dash", "codec"),
    [("\u2013", "utf-8"), ("\u2013", "cp1252"), ("\u2014", "cp1252"), ("\u2010", "utf-8")],
)
def test_dashes_are_minus_signs_in_numbers_but_not_in_names(tmp_path, dash, codec):
    made = Made().edit("0.5,2", "5e-1,2").edit("North", "Nord - 2")
    cfg, dat = (text.replace("-", dash).encode(codec) for text in (made.cfg, made.dat().decode()))
    record = made.read(tmp_path, cfg, dat)
    assert_clean(record)
    assert record.station == f"Nord {dash} 2"
    assert "dashes as minus signs" in told(record)


@pytest.mark.parametrize(
    ("declared", "stored"),
    [("BINARY", "BINARY32"), ("BINARY", "FLOAT32"), ("BINARY32", "BINARY"), ("FLOAT32", "BINARY")],
)
def test_sample_numbers_prove_another_width(tmp_path, declared, stored):
    record = Made().stored_as(declared).read(tmp_path, dat=Made().stored_as(stored).dat())
    np.testing.assert_array_equal(record.analog(), VALUES)
    assert record.warnings == (f"The CFG says {declared}, but the data is {stored}.",)


def test_twice_the_channels_do_not_pass_for_32_bits(tmp_path):
    rows = (struct.pack("<II6hH", *row[:5], *row[2:5], 0) for row in Made().rows)
    with pytest.raises(RecordError, match="does not fit"):
        Made().stored_as("BINARY").read(tmp_path, dat=b"".join(rows))


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b"\r", b"\n\n", b",\n"])
@pytest.mark.parametrize("one", [b"1", b"01", b"3"])
def test_states_are_read_however_lines_end(tmp_path, line_end, one):
    made = Made()
    dat = made.dat().replace(b",1\n", b"," + one + b"\n").replace(b"\n", line_end, 30)
    np.testing.assert_array_equal(made.read(tmp_path, dat=dat).status(), STATUS)

import gzip
import re

import numpy as np
import pytest

from pmutool.errors import NotARecordError, OutputError, RecordError
from pmutool.formats import read, write
from pmutool.formats.csv import text_file
from pmutool.formats.table import chunks, limits
from pmutool.options import ReadOptions
from pmutool.record import Record
from tests import manifest
from tests.formats.waves import (
    COUNT,
    NAMES,
    RATE_HZ,
    START,
    TIME_S,
    VOLTS,
    assert_holds_signal,
    names,
    units,
)

HEADER = "time,Va,Vb,Vc\n"


def body(time=lambda t: f"{t:.6f}", number=lambda v: f"{v:.2f}", separator=",", end="\n"):
    return "".join(
        separator.join(([time(t)] if time else []) + [number(v) for v in row]) + end
        for t, row in zip(TIME_S.tolist(), VOLTS.T.tolist(), strict=True)
    )


def clock(form):
    return lambda t: form.format(f"{t:.6f}"[2:])


def with_line(number, text):
    lines = PLAIN.splitlines(keepends=True)
    lines[number - 1] = text.format(*lines[number - 1].strip().split(",")) + "\n"
    return "".join(lines)


def european(text):
    return text.translate(str.maketrans(".,", ",."))


PLAIN = HEADER + body()


@pytest.fixture
def opened(tmp_path):
    def open_text(content, name="wave.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, ReadOptions(**options))

    return open_text


SAME_SIGNAL = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned blanks": "  time (s)   Va   Vb   Vc\n" + body(number="{:12.2f}".format, separator=" "),
    "numpy": "# time Va Vb Vc\n" + body("{:.18e}".format, "{:.18e}".format, " "),
    "spaces after commas": PLAIN.replace(",", ", "),
    "decimal commas": european(PLAIN.replace(",", ";")),
    "decimal commas and tabs": european(PLAIN.replace(",", "\t")),
    "quoted decimal commas": HEADER + body(number=lambda v: european(f'"{v:.2f}"')),
    "thousands commas": HEADER + body(number='"{:,.2f}"'.format),
    "thousands points": european("time;Va;Vb;Vc\n" + body(number="{:,.2f}".format, separator=";")),
    "thousands spaces": HEADER + body(number=lambda v: f"{v:,.2f}".replace(",", "\xa0")),
    "true minus": PLAIN.replace("-", "−"),
    "minus behind": re.sub(r"-([\d.]+)", r"\1-", PLAIN),
    "accountants": re.sub(r"-([\d.]+)", r"(\1)", PLAIN),
    "fortran": HEADER + body(number=lambda v: f"{v:+.7E}".replace("E", "D")),
    "units beside numbers": HEADER + body(number="{:.2f} V".format),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', PLAIN),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "padding": PLAIN + "\x1a\0\0\0",
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "trailing commas in rows only": HEADER + body(end=",\n"),
    "empty rows": with_line(5, "{},{},{},{}\n\n,,,\n   ") + ",,,\n\n",
    "title": "Feeder 7, trip of 25 March\n\n" + PLAIN,
    "padded title": "Feeder 7,,,\nExported,2024-03-25 12:00,,\n,,,\n" + PLAIN,
    "numbers in the preamble": "160,3,1600,0\n" + PLAIN,
    "separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "totals": PLAIN + "Total,1.0,2.0,3.0\n",
    "comment among rows": with_line(9, "# relay armed\n{},{},{},{}"),
    "code fence": f"```csv\n{PLAIN}```\n",
    "line break in a label": 'time,"Va\n(V)",Vb,Vc\n' + body(),
    "a column of text": "time,Va,Vb,Vc,site\n" + body(end=",north\n"),
    "a column of nothing": "time,Va,Vb,Vc,remark\n" + body(end=",\n"),
    "row numbers": ",time,Va,Vb,Vc\n" + body(lambda t: f"{t * RATE_HZ:.0f},{t}"),
    "milliseconds": "Time [ms],Va,Vb,Vc\n" + body(lambda t: f"{t * 1e3:.3f}"),
    "microseconds": "t_us,Va,Vb,Vc\n" + body(lambda t: f"{t * 1e6:.0f}"),
    "slash unit": "t/ms,Va,Vb,Vc\n" + body(lambda t: f"{t * 1e3:.3f}"),
    "rounded time": HEADER + body("{:.4f}".format),
    "four significant digits": HEADER + body("{:.4g}".format),
    "time of day": HEADER + body(clock("12:00:00.{}")),
    "over midnight": HEADER
    + body(lambda t: str(np.datetime64(round(t * 1e6) - 50_000, "us"))[11:]),
    "pandas durations": HEADER + body(clock("0 days 00:00:00.{}")),
    "a late stamp": with_line(42, "0.025020,{1},{2},{3}"),
    "blank stamp": with_line(7, ",{1},{2},{3}"),
    "rate in the preamble": "Sample rate: 1.6 kHz\nVa,Vb,Vc\n" + body(None),
    "interval in the preamble": "Sample Interval,6.25e-4\nVa,Vb,Vc\n" + body(None),
    "Rigol": "X,Va,Vb,Vc,Start,Increment,\nSequence,Volt,Volt,Volt,-1e-2,6.25e-4,\n"
    + body(lambda t: f"{t * RATE_HZ:.0f}", end=",\n"),
    "Keysight": "x-axis,Va,Vb,Vc\nsecond,Volt,Volt,Volt\n" + body(lambda t: f"{t - 0.01:+.5E}"),
    "Yokogawa": '"Model","DL850"\n"TraceName","Va","Vb","Vc"\n"BlockSize",160,160,160\n'
    '"VUnit","V","V","V"\n"HResolution",6.25E-04,6.25E-04,6.25E-04\n"HUnit","s","s","s"\n'
    + body(lambda t: ""),
    "logger": 'TOA5,site,CR1000,7\nTIMESTAMP,Va,Vb,Vc\nTS,V,V,V\n"",Smp,Smp,Smp\n' + body(),
}


@pytest.mark.parametrize("form", SAME_SIGNAL)
def test_each_form_gives_the_same_signal(opened, form):
    record = opened(SAME_SIGNAL[form])
    assert names(record) == NAMES
    assert_holds_signal(record)
    assert not record.warnings
    assert not record.status_channels
    assert set(units(record)) <= {"", "V", "Volt"}


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("utf-8-sig", "Spannung ü"),
        ("utf-16", "Напряжение А"),
        ("utf-16-be", "Spannung ü"),
        ("cp1252", "Spannung ü"),
        ("gbk", "A相电压"),
        ("cp1251", "Напряжение А"),
        ("cp866", "Напряжение А"),
        ("latin-1", "Tensión línea"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_packed_or_not(opened, encoding, label, pack):
    record = opened(pack(PLAIN.replace("Va", label).encode(encoding)))
    assert names(record) == [label, "Vb", "Vc"]
    assert_holds_signal(record)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("t,Va (kV),Vb [V],Vc（A）", [("Va", "kV"), ("Vb", "V"), ("Vc", "A")]),
        ("t,Va_kV,Vb in V,Vc/kV", [("Va", "kV"), ("Vb", "V"), ("Vc", "kV")]),
        ("t,Va,Vb,Ic\ns,kV,[kV],-", [("Va", "kV"), ("Vb", "kV"), ("Ic", "")]),
        ("t,I (A),I (B),I (C)", [("I (A)", ""), ("I (B)", ""), ("I (C)", "")]),
        ("t,V(A),V_A,U (L1)", [("V(A)", ""), ("V_A", ""), ("U (L1)", "")]),
        ("t,f1/va,f1/ia,bus/VA", [("f1/va", ""), ("f1/ia", ""), ("bus/VA", "")]),
        ("My,own,title,here\nTime,V,A,W", [("V", ""), ("A", ""), ("W", "")]),
        ("t,Ia,Ia,", [("Ia", ""), ("Ia 2", ""), ("column 4", "")]),
        (",F1,,F2\nt,Ia,Ib,Ia", [("F1/Ia", ""), ("F1/Ib", ""), ("F2/Ia", "")]),
        ("x-axis,1,2,3\nsecond,Volt,Volt,Volt", [("1", "Volt"), ("2", "Volt"), ("3", "Volt")]),
    ],
)
def test_names_and_units(opened, header, expected):
    record = opened(f"{header}\n{body()}")
    assert list(zip(names(record), units(record), strict=True)) == expected
    assert_holds_signal(record)


def test_no_header(opened):
    record = opened(body())
    assert names(record) == ["column 2", "column 3", "column 4"]
    assert_holds_signal(record)
    assert_holds_signal(opened(body(None), sample_rate_hz=RATE_HZ))


def test_settings_beside_the_first_rows(opened):
    settings = ["Record Length,1.6e2,Points", "Sample Interval,6.25e-4,s", "Source,CH1,"]
    settings += [",,"] * COUNT
    record = opened("".join(map("{},{}\n".format, settings, body().splitlines())))
    assert_holds_signal(record)


def test_one_column_with_decimal_commas(opened):
    text = "Va\n" + european("\n".join(f"{v:.2f}" for v in VOLTS[0]))
    np.testing.assert_array_equal(opened(text, sample_rate_hz=RATE_HZ).analog(), VOLTS[:1])


def test_two_columns_of_counts_are_not_one_with_decimals(opened):
    counts = np.rint(VOLTS[:2] + 2048).astype(int)
    text = "".join(f"{a},{b}\n" for a, b in counts.T)
    np.testing.assert_array_equal(opened(text, sample_rate_hz=RATE_HZ).analog(), counts)


@pytest.mark.parametrize(
    ("time", "options"),
    [
        (clock("2024-03-25T12:00:00.{}Z"), {}),
        (clock("2024-03-25T17:30:00.{}+05:30"), {"timezone": "Asia/Tokyo"}),
        (clock("2024-03-25 13:00:00.{}"), {"timezone": "Europe/Berlin"}),
        (clock("25/03/2024 12:00:00.{}"), {}),
        (clock("3/25/24 12:00:00.{} PM"), {}),
        (clock('"25.03.2024 12:00:00,{}"'), {}),
        (clock("25-Mar-2024 12:00:00.{}"), {}),
        (clock("2024/3/25 12:00:00.{}000"), {}),
        (lambda t: f"{1711368000 + t:.6f}", {}),
        (lambda t: f"{1711368000e3 + t * 1e3:.3f}", {}),
        (lambda t: str(1711368000 * 10**9 + round(t * 1e9)), {}),
    ],
)
def test_clocks(opened, time, options):
    record = opened(HEADER + body(time), **options)
    assert record.start_time == START
    assert_holds_signal(record)


def test_a_spreadsheet_s_days(opened):
    record = opened(HEADER + body(lambda t: repr(45376.5 + t / 86400)))
    assert record.start_time == START
    assert_holds_signal(record)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,Va,Vb,Vc\n" + body(clock("25.03.2024,12:00:00.{}")),
        "stamp,t (s),Va,Vb,Vc\n" + body("2024-03-25 12:00:00,{}".format),
        "# start_time: 2024-03-25 12:00:00\n" + PLAIN,
    ],
    ids=["date and time", "coarse clock", "preamble"],
)
def test_a_clock_without_a_zone_is_utc_with_a_note(opened, text):
    record = opened(text)
    assert record.start_time == START
    assert any("--timezone" in note for note in record.notes)
    assert_holds_signal(record)


def test_an_oscilloscope_counts_from_its_trigger(opened):
    assert opened(SAME_SIGNAL["Keysight"]).trigger_s == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        ("Va,Vb,Vc\n" + body(None), "--sample-rate", {"sample_rate_hz": RATE_HZ}),
        (PLAIN.replace("time", "Aika"), "--time-column", {"time_column": "aika"}),
        (HEADER + body(lambda t: f"{t * 1e3:.3f}"), "--time-unit", {"time_unit": "ms"}),
        (
            HEADER + body(clock("01/02/2024 12:00:00.{}")),
            "--date-order",
            {"date_order": "day-first"},
        ),
        (HEADER + body(lambda t: "0"), "--sample-rate", {"sample_rate_hz": RATE_HZ}),
        (HEADER + body("{:.6f}h?".format), "--sample-rate", {"sample_rate_hz": RATE_HZ}),
    ],
    ids=["no time", "unknown name", "no unit", "date order", "stuck", "unreadable"],
)
def test_a_doubt_names_the_option_that_settles_it(opened, text, flag, options):
    with pytest.raises(RecordError, match=flag) as caught:
        opened(text)
    assert not isinstance(caught.value, NotARecordError)
    assert caught.value.path.endswith("wave.csv")
    assert_holds_signal(opened(text, **options))


def test_a_gap_stays_a_gap(opened):
    lines = PLAIN.splitlines(keepends=True)
    record = opened("".join(lines[:51] + lines[71:]))
    np.testing.assert_allclose(record.time_s(), np.delete(TIME_S, range(50, 70)), atol=1e-9)


@pytest.mark.parametrize("line", [2, 9])
@pytest.mark.parametrize(
    ("cell", "is_damage"),
    [("", 0), ("NaN", 0), ("n/a", 0), ("inf", 0), ("#DIV/0!", 1), ("ca. 5", 1), ("5 mV", 1)],
)
def test_a_cell_without_a_number_is_missing_and_never_zero(opened, line, cell, is_damage):
    record = opened(with_line(line, f"{{0}},{{1}},{cell},{{3}}"))
    expected = VOLTS.copy()
    expected[1, line - 2] = np.nan
    np.testing.assert_array_equal(record.analog(), expected)
    assert any(f"line {line}" in each for each in record.warnings) == is_damage
    assert is_damage or any("missing" in each for each in record.notes)


@pytest.mark.parametrize("line", [2, 9])
def test_a_bad_time_costs_no_sample(opened, line):
    record = opened(with_line(line, "#REF!,{1},{2},{3}"))
    assert_holds_signal(record)
    assert f"line {line}" in record.warnings[0]


def test_a_second_time_that_differs_is_named(opened):
    record = opened("time,time_b,Va,Vb\n" + "".join(f"{t},{t * 2},5,6\n" for t in TIME_S))
    assert (names(record), record.segments[0].rate_hz) == (["Va", "Vb"], RATE_HZ)
    assert any("time_b differs" in note for note in record.notes)


@pytest.mark.parametrize("row", ["{0},{2},{3}", "{0},1,{1},{2},{3}"])
def test_a_row_with_shifted_fields_is_missing(opened, row):
    record = opened(with_line(9, row))
    expected = VOLTS.copy()
    expected[:, 7] = np.nan
    np.testing.assert_array_equal(record.analog(), expected)
    assert "line 9" in record.warnings[0]


def test_a_cut_file_gives_its_whole_rows(opened):
    record = opened(PLAIN[:-12])
    np.testing.assert_array_equal(record.analog(), VOLTS[:, :-1])
    assert "cut short" in record.warnings[0]
    record = opened(gzip.compress(PLAIN.encode())[:-200])
    np.testing.assert_array_equal(record.analog(), VOLTS[:, : record.sample_count])
    assert 0 < record.sample_count < COUNT
    assert "cut short" in record.warnings[0]


def test_decimal_commas_between_commas_are_refused(opened):
    with pytest.raises(RecordError, match="names 4 columns, but the rows have 8"):
        opened(HEADER + body().replace(".", ","))


def test_status_channels_and_dead_inputs(opened):
    rows = [f"{k / 1000},{k},0,0,0,{int(k > 5)},0,{k > 5}" for k in range(10)]
    record = opened("\n".join(["t,Line R,Line S,IN,spare (A),Trip,Close,Open", *rows]))
    assert names(record) == ["Line R", "Line S", "IN", "spare"]
    assert [each.name for each in record.status_channels] == ["Trip", "Close", "Open"]
    assert record.status().sum(axis=1).tolist() == [4, 0, 4]


@pytest.mark.parametrize("header", ["", "time,Va,Time overcurrent\n"])
def test_a_contact_that_closes_is_no_time(opened, header):
    record = opened(header + "".join(f"{k / 1000},{k % 7},{int(k > 5)}\n" for k in range(20)))
    assert record.status().sum(axis=1).tolist() == [14]


def test_a_channel_that_wakes_late_is_analog(opened):
    rows = [f"{k / 1000},{2.5 * (k == 5999)}" for k in range(6000)]
    assert names(opened("\n".join(["t,feeder", *rows]))) == ["feeder"]


@pytest.mark.parametrize(
    "text",
    [
        "Records of 2024\n\nSee section 2.1, and call 555 0100 for help.\n1. Unpack\n2. Read\n",
        "path,samples,duration_s\na.cfg,100,0.5\nb.cfg,300,0.25\nc.cfg,50,1.5\n",
        "time,event\n2024-03-25 12:00:00,trip\n2024-03-25 12:00:05,close\n",
        "".join(f"2024-03-25 12:00:0{k} INFO copied {3 * k} files ok\n" for k in range(9)),
        HEADER,
    ],
    ids=["prose", "listing", "event log", "program log", "header alone"],
)
@pytest.mark.parametrize("rate_hz", [None, RATE_HZ])
def test_other_text_is_no_record(opened, text, rate_hz):
    with pytest.raises(NotARecordError):
        opened(text, sample_rate_hz=rate_hz)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", ["windows", "empty rows", "aligned blanks", "time of day"])
def test_a_long_file_is_read_again_from_its_offsets(opened, monkeypatch, form, encoding):
    monkeypatch.setattr(text_file, "PIECE_BYTES", 500)
    monkeypatch.setattr(chunks, "_KEPT_BYTES", 0)
    record = opened(SAME_SIGNAL[form].encode(encoding))
    for start in np.random.default_rng(1).permutation(COUNT)[:20]:
        part = record.analog(start, start + 40, [2, 0])
        np.testing.assert_array_equal(part, VOLTS[[2, 0], start : start + 40])


def test_a_file_that_changes_under_us_is_refused(opened, monkeypatch):
    monkeypatch.setattr(text_file, "PIECE_BYTES", 500)
    monkeypatch.setattr(chunks, "_KEPT_BYTES", 0)
    record = opened(PLAIN)
    record.path.write_text(PLAIN[:200])
    with pytest.raises(RecordError, match="changed while"):
        record.analog()


@pytest.mark.parametrize(
    "text",
    ["1" * (2 << 20), "1," * 10_001 + "1\n", "remark\n" * 1001 + PLAIN],
    ids=["line", "columns", "preamble"],
)
def test_limits(opened, text):
    with pytest.raises(RecordError, match="limit"):
        opened(text)


def test_a_gzip_bomb_is_refused(opened, monkeypatch):
    monkeypatch.setattr(limits, "UNCHECKED_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(RecordError, match="unpacks to more"):
        opened(gzip.compress(b"0,0\n" * (1 << 21)), "wave.csv.gz")


def test_written_names_stay_text_and_come_back(tmp_path):
    odd = ["=1+1", "@sum", "-x", "'=y", "[red]x", "\x1b[31mx", "a;=b", 'q"r,s', "\\x1b", "V (kV)"]
    record = Record.from_arrays(dict.fromkeys(odd, VOLTS[0]), sample_rate_hz=RATE_HZ)
    write(record, tmp_path / "odd.csv")
    header = (tmp_path / "odd.csv").read_text().splitlines()[0]
    assert header.isprintable()
    assert not re.search(r'[,;]"?[=+@-]', header)
    assert names(read(tmp_path / "odd.csv")) == odd


def test_what_we_write_needs_no_options_in_numpy(tmp_path, opened):
    write(opened(HEADER + body(clock("2024-03-25T12:00:00.{}Z"))), tmp_path / "out.csv")
    table = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table.T, [TIME_S, *VOLTS])


def test_public_files(public_records):
    paths = [public_records / name for name in manifest.matching("mitdev/*.csv")]
    for path in paths:
        record = read(path)
        table = np.loadtxt(path, delimiter=",", skiprows=1).T
        assert [each.rate_hz for each in record.segments] == [960]
        np.testing.assert_array_equal(record.analog(), table[1:-1])
        np.testing.assert_array_equal(record.status(), table[-1:])


@pytest.mark.parametrize("label", ["TIME MS", "timeMs", "b:tnow in ms"])
def test_a_time_unit_without_brackets(tmp_path, label):
    (path := tmp_path / "x.csv").write_text(f"{label},Va,Vb,Vc\n" + body(lambda t: f"{1e3 * t:f}"))
    np.testing.assert_allclose(read(path).time_s(), TIME_S, atol=1e-9)


@pytest.mark.parametrize(
    ("cells", "values"),
    [("20.000 512 -1.500", [20_000, 512, -1500]), ("20.000 0.512 -1.500", [20, 0.512, -1.5])],
)
def test_points_in_whole_numbers_beside_semicolons(tmp_path, cells, values):
    rows = "".join(f"{k};{cell}\n" for k, cell in enumerate(cells.split()))
    (path := tmp_path / "x.csv").write_text(f"time [ms];Va\n{rows}")
    assert read(path).analog()[0].tolist() == values


def test_a_picture_is_refused_with_a_remedy(tmp_path):
    (path := tmp_path / "x.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    with pytest.raises(NotARecordError, match="try: a COMTRADE"):
        read(path)


KEYED = '"Model","R9"\n"SampleRate",1.6,"kHz"\n{}\n"Points",160\n'
LVM = (
    "LabVIEW Measurement\t\nTime\t12:00:00\n***End_of_Header***\t\n\t\n",
    "Channels\t3\t\t\t\nSamples\t80\t80\t80\t\nY_Unit_Label\tkV\tkV\tkV\t\n"
    "X_Dimension\tTime\tTime\tTime\t\nDelta_X\t6.25E-4\t6.25E-4\t6.25E-4\t\n"
    "***End_of_Header***\t\t\t\t\nX_Value\tVa\tVb\tVc\tComment\n",
)


def in_blocks(rows):
    lines = rows.splitlines(keepends=True)
    return "".join([*LVM, *lines[:80], "\t\n", LVM[1], *lines[80:]])


NAMED_IN_KV = {
    "keys": KEYED.format("TraceName,Va,Vb,Vc\nUnit,kV,kV,kV") + body(None),
    "keys, and rows that end in a comma": KEYED.format("TraceName,Va,Vb,Vc\nUnit,kV,kV,kV")
    + body(None, end=",\n"),
    "keys and a time": "VERT_UNITS,s,kV,kV,kV\nSIGNAL,TIME,Va,Vb,Vc\nDATA\n" + body(),
    "keys between blanks": "fs: 1600\nChannel Va Vb Vc\nUnit kV kV kV\n"
    + body(None, separator=" "),
    "unknown keys": "Kanal,Zeit,Va,Vb,Vc\nEinheit,s,kV,kV,kV\n" + body(),
    "a comment column without cells": "t,Va (kV),Vb (kV),Vc (kV),Comment\n" + body(),
    "repeated header": in_blocks(body(separator="\t")),
    "repeated header without a time": in_blocks(body(lambda t: "", separator="\t")),
    "repeated header, decimal commas": european(in_blocks(body(lambda t: "", separator="\t"))),
    "in ms": "in ms,Va in kV,Vb in kV,Vc in kV\n" + body(lambda t: f"{1e3 * t:.3f}"),
    "(s)": "(s),Va (kV),Vb (kV),Vc (kV)\n" + body(),
}


@pytest.mark.parametrize("form", NAMED_IN_KV)
def test_each_name_and_unit_is_on_its_column(opened, form):
    record = opened(NAMED_IN_KV[form])
    assert (names(record), units(record), record.warnings) == (NAMES, ["kV"] * 3, ())
    assert_holds_signal(record)


def test_settings_beside_the_samples_name_each_channel(opened):
    def block(name, unit, values):
        settings = ["Record Length,160,Points", "", f"Source,{name},", f"Vertical Units,{unit},"]
        settings += ["Horizontal Units,ms,"] + [""] * COUNT
        rows = zip(settings, TIME_S * 1e3, values, strict=False)
        return [f"{setting or ',,'},{t:.3f},{v}," for setting, t, v in rows]

    blocks = map(block, ["CH1", "CH2", "MATH"], ["V", "A", "kV"], VOLTS)
    record = opened("".join(",".join(row) + "\n" for row in zip(*blocks, strict=True)))
    assert (names(record), units(record)) == (["CH1", "CH2", "MATH"], ["V", "A", "kV"])
    assert_holds_signal(record)


def test_a_name_too_many_gives_a_warning(opened):
    record = opened("time,Va,Vb,Vc,Vn\n" + body())
    assert names(record) == NAMES
    assert "without Vn" in record.warnings[0]


def test_a_second_table_does_not_continue_the_first(opened):
    record = opened(PLAIN + "time,Ia,Ib,Ic\n" + body(lambda t: f"{t + 0.1:.6f}"))
    assert_holds_signal(record)
    assert "second table" in record.warnings[0]


def test_channels_that_look_like_something_else_come_back(tmp_path):
    ramp = np.arange(COUNT, dtype=float)
    analog = {
        "Time": 5 + ramp / 800,
        "n": ramp,
        "lag": ramp,
        "Aux": ramp > 9,
        "void": ramp * np.nan,
    }
    record = Record.from_arrays(analog, units={"lag": "ms"}, sample_rate_hz=RATE_HZ)
    write(record, tmp_path / "x.csv")
    back = read(tmp_path / "x.csv")
    assert (back.channels, back.segments) == (record.channels, record.segments)
    np.testing.assert_array_equal(back.analog(), record.analog())


def test_nothing_is_written_that_would_be_refused(tmp_path):
    (path := tmp_path / "x.csv").write_text("kept")
    with pytest.raises(OutputError, match="could not read it back"):
        write(Record.from_arrays({"Va": [230.0]}, sample_rate_hz=RATE_HZ), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]

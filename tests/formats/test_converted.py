"""Workbooks, MATLAB and TDMS files: what is their own, beyond the contract suite."""

import struct
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
import xlsxwriter
from nptdms import ChannelObject, RootObject, TdmsWriter
from scipy.io import savemat

import pmutool
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats import read
from pmutool.formats.table import limits
from pmutool.options import ReadOptions
from tests.formats.made_tables import save_sheets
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

ROWS = np.vstack([TIME_S, VOLTS]).T.tolist()
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the memory")


@pytest.mark.parametrize("ending", [".xlsx", ".xls"])
def test_each_sheet_with_a_waveform_is_a_record(tmp_path, ending):
    framed = [[], [None, "Feeder 7"], [None, "t", *NAMES], [None, "s", "kV", "kV", "kV"]]
    framed += [[None, *row] for row in ROWS] + [[None, "Total", 1, 2, 3]]
    framed[49][1] = 77.0
    path = save_sheets(
        tmp_path / f"book{ending}",
        Notes=[["Recorded at the north yard"]],
        Framed=framed,
        Empty=[],
        Bare=ROWS,
        Spectrum=[["order", "percent"], *([2 * k + 1, 1 / (k + 1)] for k in range(20))],
        Trend=[["time [s]", "Va"], *([60 * k, 230 + k % 3] for k in range(20))],
    )
    assert pmutool.list_records(path) == [path / "Framed", path / "Bare"]
    assert pmutool.list_records(path / "Bare") == [path / "Bare"]
    with pytest.raises(RecordError, match="no record named 'Notes'"):
        pmutool.list_records(path / "Notes")
    record = read(path / "Framed")
    assert (names(record), units(record)) == (NAMES, ["kV"] * 3)
    assert record.format == ending[1:].upper()
    assert "line 50" in record.warnings[0]
    assert "3 sheets without a timed waveform (Notes, Spectrum, Trend)" in record.notes[-1]
    assert_holds_signal(record)
    assert_holds_signal(read(path / "Bare"))


def test_a_sheet_without_a_time_opens_with_a_rate(tmp_path):
    path = save_sheets(tmp_path / "x.xlsx", Notes=[["Hello"]], Data=[NAMES, *VOLTS.T.tolist()])
    with pytest.raises(RecordError, match="--sample-rate"):
        read(path)
    assert_holds_signal(read(path, ReadOptions(sample_rate_hz=RATE_HZ)))


def test_cells_of_dates_and_truth_values(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "x.xlsx", {"default_date_format": "hh:mm:ss.000"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["When", "Va", "Trip"])
        for k in range(COUNT):
            when = datetime(2024, 3, 25, 12) + timedelta(milliseconds=2 * k)
            sheet.write_row(k + 1, 0, [when, VOLTS[0, k], k >= 100])
    record = read(tmp_path / "x.xlsx", ReadOptions(timezone="UTC"))
    assert (record.start_time, record.segments[0].rate_hz) == (START, 500)
    assert record.status().sum(axis=1).tolist() == [COUNT - 100]


def test_text_with_the_ending_of_a_workbook(tmp_path):
    text = "".join("\t".join(map(str, row)) + "\n" for row in [["t", *NAMES], *ROWS])
    (tmp_path / "x.xls").write_text(text, "utf-16")
    assert_holds_signal(read(tmp_path / "x.xls"))


def test_a_workbook_of_words_is_no_record(tmp_path):
    with pytest.raises(NotARecordError):
        read(save_sheets(tmp_path / "x.xlsx", A=[["one", "two"]], B=[["three"]]))


@on_linux
def test_cells_in_the_far_corners_of_a_sheet_meet_the_limit(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "x.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_048_575, 90, 2)
    with pytest.raises(RecordError, match="needs over 256 MB, which is the limit"):
        read(tmp_path / "x.xlsx")


@on_linux
def test_a_sheet_that_expands_hugely_meets_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CONVERTER_BYTES", 16 << 20)
    path = save_sheets(tmp_path / "x.xlsx", Data=[["x" * 30_000] * 30] * 100)
    assert sum(each.file_size for each in zipfile.ZipFile(path).infolist()) < 1 << 20
    with pytest.raises(RecordError, match="limit"):
        read(path)


def test_the_limit_on_time(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CONVERTER_S", 0)
    monkeypatch.setattr(limits, "CONVERTER_S_PER_MB", 0)
    with pytest.raises(RecordError, match=r"takes over 0 s.*limit"):
        read(save_sheets(tmp_path / "x.xlsx", Data=ROWS))


def structures(*rows):
    return np.array([tuple(row.values()) for row in rows], [(key, object) for key in rows[0]])


def test_simulink_s_structure_with_time(tmp_path):
    signals = structures(
        {"values": VOLTS[:2].T, "dimensions": 2, "label": "<Vab>", "blockName": "grid/Scope"},
        {"values": VOLTS[2][None, None], "dimensions": [1, 1], "label": "", "blockName": "grid/Vc"},
    )
    scope = {"time": TIME_S[:, None], "signals": signals, "blockName": "grid/Scope"}
    savemat(tmp_path / "x.mat", {"bus": scope, "tout": TIME_S}, do_compression=True)
    record = read(tmp_path / "x.mat")
    assert (names(record), record.format) == (["bus/Vab 1", "bus/Vab 2", "bus/Vc"], "MATLAB")
    assert_holds_signal(record)


def test_matlab_vectors_beside_other_variables(tmp_path):
    variables = dict(zip(NAMES, VOLTS, strict=True)) | {"Fs": RATE_HZ, "units": "kV"}
    variables |= {"trip": TIME_S > 0.05, "spectrum": np.fft.fft(VOLTS[0]), "nothing": []}
    savemat(tmp_path / "x.mat", variables | {"info": {"station": "North"}})
    record = read(tmp_path / "x.mat")
    assert (names(record), units(record), record.station) == (NAMES, ["kV"] * 3, "North")
    assert [each.name for each in record.status_channels] == ["trip"]
    assert_holds_signal(record)


def test_complex_matlab_arrays_are_named(tmp_path):
    savemat(tmp_path / "a.mat", {"t": TIME_S, "va": VOLTS[0], "vs": VOLTS[0] + 1j * VOLTS[1]})
    (warning,) = read(tmp_path / "a.mat").warnings
    assert warning == "Complex arrays are no sampled waveforms, and were left out: vs."
    savemat(tmp_path / "b.mat", {"vs": 1j * VOLTS})
    with pytest.raises(NotARecordError, match="only complex arrays"):
        read(tmp_path / "b.mat")


def test_version_4_with_the_time_in_the_first_row(tmp_path):
    savemat(tmp_path / "x.mat", {"ans": np.transpose(ROWS)}, format="4")
    assert_holds_signal(read(tmp_path / "x.mat"))


@on_linux
def test_a_matlab_array_that_lies_about_its_size(tmp_path):
    savemat(path := tmp_path / "x.mat", {"c": np.array([[1.0, "a", 3.0]], object)})
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<2i", 1, 3), struct.pack("<2i", 30_000, 30_000))
    )
    with pytest.raises(RecordError, match="limit"):
        read(path)


def test_tdms_waveforms_with_scaling_and_a_cut(tmp_path):
    properties = {
        "wf_increment": 1 / RATE_HZ,
        "wf_start_time": np.datetime64("2024-03-25T11:59:59.5"),
        "wf_start_offset": 0.5,
        "unit_string": "Volts",
        "gain": 8.0,
        "NI_Scaling_Status": "unscaled",
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 0.01,
        "NI_Scale[0]_Linear_Y_Intercept": 0.0,
    }
    with TdmsWriter(path := tmp_path / "x.tdms") as writer:
        for counts in np.split(np.rint(VOLTS * 100).astype(np.int32), 4, axis=1):
            rows = zip(NAMES, counts, strict=True)
            channels = [ChannelObject("bus", name, row, properties) for name, row in rows]
            writer.write_segment([RootObject({"station": "North"}), *channels])
    record = read(path)
    assert (names(record), units(record)) == ([f"bus/{each}" for each in NAMES], ["Volts"] * 3)
    assert (record.start_time, record.station, record.warnings) == (START, "North", ())
    assert_holds_signal(record)
    path.write_bytes(path.read_bytes()[:-40])
    record = read(path)
    np.testing.assert_allclose(record.analog(), VOLTS[:, :-10])
    assert "cut short" in record.warnings[0]


@pytest.mark.parametrize("name", ["BCGV.xlsx", "ABV.xls"])
def test_public_workbooks(public_records, name):
    record = read(public_records / "tanbir" / name)
    assert (len(record.channels), record.sample_count) == (3, 1081)
    assert record.segments[0].rate_hz == pytest.approx(12_000, rel=1e-6)

"""Workbooks and CSV files, read back by other libraries and compared with the Parquet tables."""

import csv
import json
import shutil
from datetime import datetime

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import pmutool
from pmutool.results.registry import TABLES
from pmutool.results.table import COUNT, NUMBER, TEXT, TEXTS, TIME, Column, Table
from pmutool.results.writer import replace_table
from pmutool.spreadsheets import xlsx
from tests.cli.running import ROOT, SAMPLES, pmutool_cli

KINDS = {"name": TEXT, "time": TIME, "length_km": NUMBER, "parts": TEXTS, "quality": COUNT}
ODDITIES = Table("oddities", "oddity", tuple(Column(*each, "") for each in KINDS.items()))
LIKE_FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "{=1}", " =1", "a;=1"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "results"
    for name in ("record.csv", "bus.h5"):
        for command in ("estimate", "kcl-check", "harmonics"):
            pmutool_cli(command, SAMPLES / name, "-o", folder)
    return folder


@pytest.fixture
def exported(tmp_path):
    """Return a function that exports rows of a table which `export` has never heard of."""

    def export(rows, name):
        pmutool_cli("sags", SAMPLES / "record.cfg", "-o", tmp_path / "results")
        replace_table(tmp_path / "results", ODDITIES, ODDITIES.from_rows(rows), {})
        table = "oddities" if name.endswith("csv") else ()
        pmutool.export(tmp_path / "results", tmp_path / name, table=table)
        return tmp_path / name

    TABLES.append(ODDITIES)
    yield export
    TABLES.remove(ODDITIES)


def stored(results, name):
    rows = pd.read_parquet(results / name)
    keys = [key for key in ("record", "command") if key in rows]
    return rows.sort_values(keys, kind="stable", ignore_index=True)


def test_a_workbook_has_the_values_of_the_tables(results, tmp_path):
    counts = pmutool.export(results, tmp_path / "all.xlsx")
    sheets = pd.read_excel(tmp_path / "all.xlsx", None, engine="openpyxl")
    assert list(sheets) == [*counts, "about"]
    assert set(counts) == {
        *("faults", "status_changes", "sags", "sag_stages", "kcl", "harmonics", "power", "records")
    }
    for name, count in counts.items():
        expected, found = stored(results, name), sheets[name]
        assert len(found) == len(expected) == count
        for column, values in expected.items():
            if values.dtype.kind == "M":
                gaps = found[column].astype("datetime64[ns]") - values.dt.tz_localize(None)
                # openpyxl rounds to milliseconds.
                assert (gaps.abs() <= pd.Timedelta("1ms")).tolist() == values.notna().tolist()
            elif values.dtype.kind == "f":
                np.testing.assert_allclose(found[column].astype(float), values, rtol=1e-15)
            elif column not in ("notes", "members", "alternatives"):
                assert found[column].dropna().tolist() == [v for v in values.dropna() if v != ""]


def test_a_sheet_has_a_frozen_header_with_units_and_filters(results, tmp_path):
    counts = pmutool.export(results, tmp_path / "power.xlsx", table="power")
    sheet = openpyxl.load_workbook(tmp_path / "power.xlsx")["power"]
    assert sheet.freeze_panes == "B2"
    assert sheet.auto_filter.ref == sheet.dimensions == f"A1:L{counts['power'] + 1}"
    formats = {cell.value: cell.number_format for cell in sheet[1]}
    assert "(W)" in formats["active_w"]
    assert "(UTC)" in formats["time"]
    assert sheet.column_dimensions["D"].width > len("2025-03-14 09:26:53.100")


def test_a_csv_file_has_the_exact_values(results, tmp_path):
    result = pmutool_cli("export", results, tmp_path / "p.csv", "--table", "phasors", "--json")
    expected = stored(results, "phasors")
    assert json.loads(result.stdout)["rows"] == {"phasors": len(expected)}
    found = duckdb.read_csv(str(tmp_path / "p.csv"), dtype={"time": "text"}).df()
    np.testing.assert_array_equal(found["magnitude"], expected["magnitude"])
    assert pd.to_datetime(found["time"]).tolist() == expected["time"].tolist()


def test_text_stays_text_in_a_workbook(exported):
    names = [
        *LIKE_FORMULAS,
        "https://example.com",
        "<r><t>x</t></r>",
        "<r>&</r>",
        "007",
        "母线",
        "\x1b",
    ]
    path = exported([{"name": name} for name in names], "x.xlsx")
    cells = openpyxl.load_workbook(path)["oddities"]["A"][1:]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    expected = [name.replace("\r", r"\r").replace("\x1b", r"\x1b") for name in names]
    assert [cell.value for cell in cells] == expected


def test_no_csv_cell_starts_a_formula(exported):
    rows = [{"name": name, "parts": [name], "length_km": -1.5} for name in LIKE_FORMULAS]
    with exported(rows, "x.csv").open(encoding="utf-8-sig", newline="") as file:
        found = list(csv.DictReader(file))
    assert [row["length_km"] for row in found] == ["-1.5"] * len(rows)
    texts = [part for row in found for key in ("name", "parts") for part in row[key].split(";")]
    assert not any(text.startswith(tuple("=+-@\t\r ")) for text in texts)
    assert found[0]["name"] == "'=1+1"


def test_what_excel_has_no_value_for(exported):
    rows = [
        {"time": pd.Timestamp("1899-12-31 12:00").value, "length_km": -np.inf, "quality": 18},
        {"time": 0, "length_km": np.nan, "parts": ["f1", "-f2"], "quality": 0},
        {"name": "😀" * 20_000, "time": pd.Timestamp("1900-03-01").value + 5 * 10**8},
    ]
    with pytest.warns(pmutool.PmutoolWarning, match="cuts 1 cell"):
        path = exported(rows, "x.xlsx")
    _, old, epoch, long = CalamineWorkbook.from_path(path).get_sheet_by_name("oddities").to_python()
    assert old == ["", "1899-12-31T12:00:00.000000000Z", "-inf", "", 18, "transient, low signal"]
    assert epoch == ["", datetime(1970, 1, 1).date(), "", "f1, -f2", 0, ""]
    assert long[:2] == ["😀" * 16_380 + " [cut]", datetime(1900, 3, 1, 0, 0, 0, 500_000)]


def test_a_table_too_long_for_a_sheet_is_refused_with_the_way_out(results, tmp_path, monkeypatch):
    count = len(stored(results, "harmonics"))
    monkeypatch.setattr(xlsx, "MOST_ROWS", count - 1)
    with pytest.raises(pmutool.UsageError, match=r"harmonics.csv --table harmonics.*--table sags"):
        pmutool.export(results, tmp_path / "x.xlsx")
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(xlsx, "MOST_ROWS", count)
    assert pmutool.export(results, tmp_path / "x.xlsx")["harmonics"] == count


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["x.xlsx", "--table", "harmonics"], "`pmutool harmonics ARCHIVE -o results`"),
        (["x.xlsx", "--table", "sag"], "unknown table"),
        (["x.csv"], "--table sags, sag_stages or records"),
        (["x.xls"], "NAME.xlsx"),
        (["results/sags/x.xlsx"], "inside a table"),
        (["record.csv", "--table", "sags", "--force"], "a record that the results came from"),
        (["old.xlsx"], "--force"),
        (["open.xlsx", "--force"], "close it"),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pmutool_cli("sags", shutil.copy(SAMPLES / "record.csv", "."), "-o", "results")
    for name in ("old.xlsx", "open.xlsx", "~$open.xlsx"):
        (tmp_path / name).write_text("mine")

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before, result = files(), pmutool_cli("export", "results", *arguments)
    assert result.exit_code == 2
    assert words in result.stderr
    assert files() == before


def test_a_folder_without_results_names_the_command_to_run(tmp_path):
    with pytest.raises(pmutool.UsageError, match="pmutool estimate"):
        pmutool.export(tmp_path, tmp_path / "x.xlsx")


def test_a_full_disk_leaves_the_old_workbook(results, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "x.xlsx").write_text("mine")
    monkeypatch.setattr("zipfile.ZipFile.write", fail)
    with pytest.raises(pmutool.OutputError, match="no space left"):
        pmutool.export(results, tmp_path / "x.xlsx", table="sags", force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_damaged_file_is_named_in_the_workbook(results, tmp_path):
    copy = shutil.copytree(results, tmp_path / "results")
    largest = max((copy / "sags").iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    with pytest.warns(pmutool.PmutoolWarning, match="Rows are missing"):
        pmutool.export(copy, tmp_path / "x.xlsx", table="sags")
    assert largest.name in openpyxl.load_workbook(tmp_path / "x.xlsx")["about"]["D2"].value


def test_a_folder_of_release_1_is_exported(tmp_path):
    old = ROOT / "tests/fixtures/1.0/results"
    assert pmutool.export(old, tmp_path / "x.xlsx")["sags"] == len(stored(old, "sags")) > 0


def test_an_output_named_like_a_spreadsheet_is_a_folder_with_a_warning(tmp_path):
    result = pmutool_cli("sags", SAMPLES / "record.cfg", "-o", tmp_path / "sags.csv")
    assert "pmutool export" in result.stderr
    assert len(stored(tmp_path / "sags.csv", "sags")) == 1

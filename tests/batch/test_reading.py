"""The calls by which other commands read a results folder, and add a derived table to it."""

import shutil

import pytest

from pmutool.results.reader import FolderReader
from pmutool.results.schemas.sags import SAGS
from pmutool.results.table import COUNT, TEXT, Column, Table
from pmutool.results.writer import replace_table
from tests.cli.running import ROOT, table_in

TOTALS = Table("totals", "station", (Column("station", TEXT, ""), Column("sags", COUNT, "")))


@pytest.fixture
def old_results(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/1.0/results", tmp_path / "results")


def test_chosen_columns_are_read_and_a_later_column_is_null(old_results):
    later = Table("sags", "", (*SAGS.columns, Column("later", COUNT, "")))
    (old_results / "sags/cut.parquet").write_bytes(b"PAR1")
    reader = FolderReader(old_results)
    rows = reader.read(later, ["later", "record"])
    assert rows.to_pylist() == [{"later": None, "record": "bus.h5"}]
    assert reader.damaged == ["sags/cut.parquet"]
    assert not reader.has(TOTALS)
    assert reader.read(TOTALS).shape == (0, 2)


def test_a_derived_table_is_replaced_whole(old_results):
    for stations in (["north", "south"], ["east"], []):
        rows = TOTALS.from_rows([{"station": each, "sags": 1} for each in stations])
        replace_table(old_results, TOTALS, rows, {})
        assert table_in(old_results, "totals").station.tolist() == stations

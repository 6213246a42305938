"""How rows lie in files: many records in each, mended when damaged, and migrated when old."""

import json
import shutil
from dataclasses import replace

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pmutool
from pmutool.errors import OutputError
from pmutool.results import shelf
from pmutool.results.folder import Part
from pmutool.results.schemas.methods import COMPARISON
from pmutool.results.table import COUNT, Column
from pmutool.results.writer import open_folder, replace_rows
from tests.batch import sequences
from tests.cli.running import ROOT, SAMPLES, assert_same_tables, pmutool_cli, table_in
from tests.signals import record_of, three_phases

RELEASE = ROOT / "tests/fixtures/1.0"


def estimate(path, output, *options):
    result = pmutool_cli("estimate", "-m", "dft", path, "-o", output, "--json", *options)
    assert result.exit_code == 0, result.stderr
    return result


def redone(result):
    return [
        each["record"] for each in json.loads(result.stdout)["records"] if "unchanged" not in each
    ]


def homes(directory):
    files = directory.glob("*.parquet")
    return {r: f.name for f in files for r in pq.read_table(f)["record"].to_pylist()}


def test_records_share_files_and_stay_in_them(archive, tmp_path, record_at, monkeypatch):
    monkeypatch.setattr(shelf, "FULL_RECORDS", 3)
    out = tmp_path / "out"
    estimate(archive / "south", out)
    estimate(archive, out)
    before = homes(out / "phasors")
    assert len(set(before.values())) == 2
    record_at(archive / "south/trip.cfg", 50.4)
    assert redone(estimate(archive, out)) == ["trip.cfg"]
    assert homes(out / "phasors") == before


def test_a_file_with_many_rows_is_not_rewritten_for_new_records(archive, tmp_path, monkeypatch):
    out = tmp_path / "out"
    estimate(archive / "south", out)
    (first,) = (out / "phasors").glob("rows-*")
    before = first.read_bytes()
    monkeypatch.setattr(shelf, "FULL_ROWS", 4 * pq.read_table(first).num_rows)
    estimate(archive, out)
    assert first.read_bytes() == before
    assert len(set(homes(out / "phasors").values())) == 2
    assert len(set(homes(out / "sags").values())) == 1


def test_records_that_are_stored_together_keep_their_own_rows(tmp_path):
    phases = three_phases(duration_s=0.3)
    records = {
        "a.h5": replace(record_of(phases, nominal_hz=50), start_time_ns=1_700_000_000 * 10**9 + 7),
        "b.h5": replace(record_of({"ia": phases["vb"][:900]}, nominal_hz=50), start_time_ns=None),
        "c.h5": replace(record_of(phases, nominal_hz=50), start_time_ns=10**18),
    }
    for name, record in records.items():
        pmutool.write(record, tmp_path / "archive" / name)
    estimate(tmp_path / "archive", tmp_path / "out")
    alone = [pmutool.estimate(pmutool.read(tmp_path / "archive" / name), "dft") for name in records]
    assert alone[1].phasors["time"].null_count == alone[1].phasors.num_rows > 0
    for name in ("frequency", "phasors"):
        stored = pq.read_table(tmp_path / "out" / name).sort_by("record")
        assert stored.equals(pa.concat_tables(each[name] for each in alone))


def test_a_record_that_grows_long_gets_a_file_of_its_own(archive, tmp_path, record_at):
    out = tmp_path / "out"
    estimate(archive, out, "--rate", "sample")
    record_at(archive / "c.h5", duration_s=8)
    for output in (out, tmp_path / "clean"):
        estimate(archive, output, "--rate", "sample")
    files = homes(out / "phasors")
    assert list(files.values()).count(files["c.h5"]) == 1
    assert_same_tables(out, tmp_path / "clean")


def test_a_copy_without_hidden_files_knows_as_much(archive, tmp_path):
    first = json.loads(estimate(archive / "north", tmp_path / "out").stdout)
    copy = shutil.copytree(tmp_path / "out", tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    estimate(archive / "south/trip.cfg", copy)
    assert sorted(table_in(copy, "sags").record) == ["south/trip.cfg", "trip.cfg"]
    again = json.loads(estimate(archive / "north", copy).stdout)
    assert again["records"] == [{**first["records"][0], "unchanged": True}]


@pytest.mark.parametrize("table", ["phasors", "records", "_summaries"])
@pytest.mark.parametrize("damage", [lambda d: b"", lambda d: d[:99] + bytes([d[99] ^ 1]) + d[100:]])
def test_a_damaged_file_is_named_kept_aside_and_mended(archive, tmp_path, table, damage):
    out = tmp_path / "out"
    estimate(archive, out)
    clean = shutil.copytree(out, tmp_path / "clean")
    assert not redone(estimate(archive, out))
    (path,) = (out / table).glob("rows-*")
    for each in (path, out / table / "empty.parquet", out / "pmutool-results.json"):
        each.write_bytes(damage(each.read_bytes().ljust(100, b"?")))
    errors = estimate(archive / "north", out).stderr
    assert f"{table}/{path.name} is damaged" in errors
    assert ("missing from a table for 4 records" in errors) == (table != "_summaries")
    assert len(list(out.glob(f".pmutool/damaged/*/{path.name}"))) == 1
    assert len(redone(estimate(archive, out))) == 4
    assert_same_tables(out, clean)


def test_a_record_that_is_in_two_files_is_kept_once(archive, tmp_path):
    out = tmp_path / "out"
    estimate(archive, out)
    shutil.copy(out / "sags/rows-000001.parquet", out / "sags/rows-000007.parquet")
    assert not redone(estimate(archive, out))
    assert len(table_in(out, "sags")) == 5


def test_a_new_column_shows_in_every_reader_and_an_unknown_one_is_refused(tmp_path):
    later = replace(COMPARISON, columns=(*COMPARISON.columns, Column("later", COUNT, "")))
    for table, row in ((COMPARISON, {"record": "a"}), (later, {"record": "b", "later": 1})):
        replace_rows(
            tmp_path, row["record"], [(Part(table, row["record"], {}), table.from_rows([row]))]
        )
        (tmp_path / "comparison/notes.txt").unlink(missing_ok=table is COMPARISON)
        (tmp_path / "comparison/notes.txt").write_text("the user's own")
    (tmp_path / "comparison/notes.txt").unlink()
    query = f"select record, later from '{tmp_path}/comparison/*.parquet' order by record"
    assert duckdb.sql(query).fetchall() == [("a", None), ("b", 1)]
    assert pd.read_parquet(tmp_path / "comparison").later.sum() == 1
    with pytest.raises(OutputError, match="has the column later"), open_folder(tmp_path, []):
        pass
    polars = pytest.importorskip("polars")
    for source in ("comparison", "comparison/*.parquet"):
        assert polars.read_parquet(tmp_path / source)["later"].to_list() == [None, 1]


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(RELEASE / "results", tmp_path / "old")


def test_the_index_leaves_version_1_as_it_is(old, tmp_path):
    before = {path: path.is_file() and path.read_bytes() for path in old.rglob("*")}
    assert pmutool_cli("report", old, "-o", tmp_path / "index.html").exit_code == 0
    assert {path: path.is_file() and path.read_bytes() for path in old.rglob("*")} == before


def test_a_record_of_release_1_0_is_redone_where_it_is_now(old):
    result = estimate(RELEASE / "bus.h5", old)
    assert redone(result) == ["bus.h5"]
    assert "The rows of kcl-check come from another release for 1 record" in result.stderr
    assert list(table_in(old, "records").record) == ["bus.h5"] * 3
    for directory in (path.parent for path in old.glob("*/empty.parquet")):
        assert len({tuple(pq.read_schema(path).names) for path in directory.iterdir()}) == 1


def test_another_record_of_that_name_leaves_its_rows_alone(old):
    assert redone(estimate(SAMPLES / "bus.h5", old)) == ["samples/bus.h5"]
    assert set(table_in(old, "sags").record) == {"bus.h5", "samples/bus.h5"}


def test_a_migration_may_be_killed_at_any_step(old, tmp_path):
    rows = {
        path.parent.name: table_in(old, path.parent.name) for path in old.glob("*/empty.parquet")
    }
    for step in range(1, 9):
        folder = shutil.copytree(old, tmp_path / f"killed {step}")
        process = sequences.start(sequences.ANALYSES[0], tmp_path / "absent", folder, step)
        process.join(60)
        assert process.exitcode not in (0, 1)
        copy = shutil.copytree(
            folder, tmp_path / f"copy {step}", ignore=shutil.ignore_patterns(".*")
        )
        for each in (folder, copy):
            with open_folder(each, []):
                assert all(table_in(each, n)[r.columns].equals(r) for n, r in rows.items())


def test_a_sync_tool_s_copies_of_a_file_double_no_rows(archive, tmp_path):
    out = tmp_path / "out"
    estimate(archive, out)
    clean = shutil.copytree(out, tmp_path / "clean")
    for path in [*out.glob("sags/rows-*"), *out.glob("records/rows-*")]:
        for mark in (" (1)", "-LAPTOP", ".sync-conflict-20240503"):
            shutil.copy(path, path.with_stem(path.stem + mark))
    result = pmutool_cli("export", out, tmp_path / "sags.csv", "--table", "sags")
    assert (len(pd.read_csv(tmp_path / "sags.csv")), result.stderr) == (5, "")
    assert estimate(archive, out).stderr.count("is a copy of another file") == 6
    assert len(list(out.glob(".pmutool/damaged/*/*"))) == 6
    assert_same_tables(out, clean)


@pytest.mark.parametrize("lost", ["sags", "records"])
def test_readers_tell_of_a_file_that_is_gone(archive, tmp_path, lost):
    out = tmp_path / "out"
    estimate(archive, out)
    next(out.glob(f"{lost}/rows-*")).unlink()
    told = "Rows of estimate with dft are missing for 5 records: c.h5"
    assert told in pmutool_cli("export", out, tmp_path / "all.xlsx").stderr
    pmutool_cli("report", out, "-o", tmp_path / "index.html")
    assert told in (tmp_path / "index.html").read_text(encoding="utf-8")

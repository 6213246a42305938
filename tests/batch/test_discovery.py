import json
import shutil
import zipfile

import duckdb
import pandas as pd
import pytest

from pmutool.batch import sources
from tests.cli.running import pmutool_cli, table_in

NAMES = ["c.h5", "d.csv", "north/trip.cfg", "south/old/b.cff", "south/trip.cfg"]


@pytest.fixture
def run(tmp_path):
    def run_sags(*paths, output=tmp_path / "out", status=0, stdin=None):
        result = pmutool_cli("sags", *paths, "-o", output, "--json", stdin=stdin)
        assert result.exit_code == status, result.stderr
        return sorted(table_in(output, "records").record), json.loads(result.stdout)

    return run_sags


def test_a_folder_with_other_files_in_it(run, archive):
    (archive / "notes.pdf").write_bytes(b"%PDF")
    (archive / "list.csv").write_text("name,owner\nnorth,us\n")
    (archive / "north/trip.hdr").write_text("belongs to the record")
    names, summary = run(archive)
    assert names == NAMES
    assert summary["counts"]["passed_over"] == 2


@pytest.mark.parametrize("output", ["results", "."])
def test_results_inside_the_archive_are_never_read(run, archive, output):
    run(archive, output=archive / output)
    names, summary = run(archive, archive / "**" / "*.parquet", output=archive / output)
    assert names == NAMES
    assert summary["counts"]["passed_over"] == 0


def test_patterns_are_expanded_by_us(run, archive):
    assert run(archive / "**" / "*.cfg")[0] == ["north/trip.cfg", "south/trip.cfg"]


def test_a_record_is_run_once_however_often_it_is_named(run, archive):
    (archive / "north/trip.hdr").write_text("free text")
    assert run(*sorted((archive / "north").iterdir()), archive / "north")[0] == ["trip.cfg"]


@pytest.mark.parametrize("separator", ["\n", "\r\n", "\0"])
def test_paths_on_standard_input(run, archive, separator):
    (archive / "notes.pdf").write_bytes(b"%PDF")
    listing = separator.join(str(p) for p in sorted(archive.rglob("*")) if p.is_file())
    names, _ = run("-", stdin=listing)
    assert names == ["b.cff", "c.h5", "d.csv", "south/trip.cfg", "trip.cfg"]


def test_equal_names_from_separate_runs_add_up(run, archive):
    run(archive / "north")
    shutil.rmtree(archive / "north")
    assert run(archive / "south/trip.cfg")[0] == ["south/trip.cfg", "trip.cfg"]


def test_an_archive_that_moved_is_not_counted_twice(run, archive):
    run(archive)
    assert run(archive.rename(archive.with_name("moved")))[0] == NAMES


def test_zip_files_give_the_rows_of_the_folder(run, archive, tmp_path):
    zipped = shutil.make_archive(str(tmp_path / "all"), "zip", archive)
    assert run(zipped)[0] == [f"all.zip/{name}" for name in NAMES]
    run(archive, output=tmp_path / "plain")
    depths = [sorted(table_in(tmp_path / f, "sags").residual_pu) for f in ("out", "plain")]
    assert len(depths[0]) == 5
    assert depths[0] == depths[1]


def test_a_members_name_cannot_steer_any_file(run, archive, tmp_path):
    with zipfile.ZipFile(archive / "z.zip", "w") as packed:
        packed.write(archive / "d.csv", "x")
        packed.writestr("../../../escape.csv", (archive / "d.csv").read_bytes())
    before = set(tmp_path.rglob("*"))
    assert run(archive / "z.zip")[0] == ["z.zip/escape.csv"]
    assert all(path.is_relative_to(tmp_path / "out") for path in set(tmp_path.rglob("*")) - before)


def test_a_zip_that_unpacks_past_the_limit_is_refused(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_ANY_RATIO_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "z.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("zeros.csv", b"0" * (4 << 20))
    assert "over the limit" in run(tmp_path / "z.zip", status=3)[1]["records"][0]["message"]


def test_bad_files_cost_only_themselves(run, archive):
    (archive / "broken.zip").write_bytes(b"PK not really")
    (archive / "north/trip.dat").unlink()
    _, summary = run(archive, archive / "absent.cfg", status=3)
    assert (summary["counts"]["ok"], summary["counts"]["failed"]) == (4, 3)


def test_every_table_opens_in_every_reader_even_with_no_rows(tmp_path, record_at):
    output = tmp_path / "out"
    pmutool_cli("estimate", record_at(tmp_path / "calm.h5", depth=1), "-o", output, "-m", "dft")
    for name, has_rows in [("frequency", True), ("records", True), ("sags", False)]:
        counts = {
            len(table_in(output, name)),
            len(pd.read_parquet(output / name)),
            duckdb.sql(f"select count(*) from '{output / name}/*.parquet'").fetchall()[0][0],
        }
        assert len(counts) == 1
        assert (counts != {0}) == has_rows

import json
import os
import shutil
import zipfile

import duckdb
import pandas as pd
import pytest

from pmutool.formats import zipped
from tests.cli.running import pmutool_cli, table_in

NAMES = ["c.h5", "d.csv", "north/trip.cfg", "south/old/b.cff", "south/trip.cfg"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")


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


def test_a_record_that_is_reached_another_way_is_not_counted_twice(run, archive):
    run(archive / "north/trip.cfg")
    names, summary = run(archive)
    assert names == sorted({*NAMES, "trip.cfg"} - {"north/trip.cfg"})
    assert summary["counts"]["unchanged"] == 1


def test_the_working_directory_does_not_matter(run, archive, monkeypatch):
    run(archive)
    monkeypatch.chdir(archive / "north")
    names, summary = run("..")
    assert (names, summary["counts"]["unchanged"]) == (NAMES, 5)


@posix_only
@pytest.mark.parametrize("pattern", ["", "**", "**/*"])
def test_folders_that_link_to_each_other_and_pipes_are_no_trap(run, archive, pattern):
    for number in range(2):
        (archive / f"north/to south {number}").symlink_to("../south")
        (archive / f"south/to north {number}").symlink_to("../north")
    os.mkfifo(archive / "pipe.csv")
    assert len(run(archive / pattern)[0]) == 5


def test_a_pattern_below_a_folder_with_brackets(run, archive):
    moved = archive.rename(archive.with_name("faults [2024]"))
    assert run(moved / "*" / "*.cfg")[0] == ["north/trip.cfg", "south/trip.cfg"]


def test_deleted_and_hidden_records_are_left_alone(run, archive, tmp_path):
    (archive / "north").rename(archive / "$RECYCLE.BIN")
    (archive / "south").rename(archive / ".snapshot")
    packed = shutil.make_archive(str(tmp_path / "z"), "zip", archive)
    assert run(archive, packed)[0] == ["c.h5", "d.csv", "z.zip/c.h5", "z.zip/d.csv"]


def test_each_other_file_is_counted_once(run, archive, monkeypatch):
    monkeypatch.chdir(archive)
    (archive / "~$notes.xlsx").write_bytes(b"PK")
    listing = "\n".join([".", *(str(p.relative_to(archive)) for p in archive.rglob("*"))])
    names, summary = run("-", stdin=listing)
    assert (names, summary["counts"]["passed_over"]) == (NAMES, 1)


def test_an_empty_path_is_not_the_working_directory(run, archive, monkeypatch):
    monkeypatch.chdir(archive)
    assert run("", status=3)[0] == []


@pytest.mark.parametrize("command", ["info", "sags"])
def test_finding_nothing_is_said_even_when_quiet(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = pmutool_cli(command, ".", "--quiet")
    assert result.exit_code == 0
    assert "No record was found" in result.stderr


def test_an_archive_that_moved_is_not_counted_twice(run, archive):
    run(archive)
    assert run(archive.rename(archive.with_name("moved")))[0] == NAMES


def test_zip_files_give_the_rows_of_the_folder(run, archive, tmp_path):
    packed = shutil.make_archive(str(tmp_path / "all"), "zip", archive)
    assert run(packed)[0] == [f"all.zip/{name}" for name in NAMES]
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


def test_zip_members_as_other_programs_write_them(run, archive, tmp_path):
    cfg, dat = ((archive / f"north/trip.{ending}").read_bytes() for ending in ("cfg", "dat"))
    path = tmp_path / "z.zip"
    with zipfile.ZipFile(path, "w") as packed:
        for stem in ("win\\trip", "??????", "aux", "locked", "damaged"):
            packed.writestr(f"{stem}.cfg", cfg)
            packed.writestr(f"{stem}.dat", dat, zipfile.ZIP_LZMA)
        packed.writestr("alone.cfg", cfg)
        packed.getinfo("locked.dat").flag_bits |= 1
        spot = packed.getinfo("damaged.dat").header_offset + 60
    data = path.read_bytes().replace(b"??????", "故障".encode())
    path.write_bytes(data[:spot] + b"\xff" * 20 + data[spot + 20 :])
    messages = {r["record"][6:]: r["message"] for r in run(path, status=3)[1]["records"]}
    assert {n for n in messages if not messages[n]} == {"win/trip.cfg", "故障.cfg", "aux.cfg"}
    assert messages["locked.cfg"].startswith("is encrypted")
    assert messages["damaged.cfg"].startswith("cannot be unpacked")
    assert " alone.dat" in messages["alone.cfg"]


@pytest.mark.parametrize(
    ("name", "stored_as", "given"),
    [
        ("故障", "gbk", "gbk"),
        ("站/故\u4e57", "gbk", "gbk"),  # The last character's second byte is a backslash.
        ("Север", "cp866", "cp866"),
        ("故障", "utf-8", "gbk"),
        ("Süd", "cp437", "utf-8"),
    ],
)
def test_names_in_a_zip_follow_the_encoding(run, archive, tmp_path, name, stored_as, given):
    raw, path = name.encode(stored_as), tmp_path / "z.zip"
    with zipfile.ZipFile(path, "w") as packed:
        for ending in ("cfg", "dat"):
            packed.write(archive / f"north/trip.{ending}", f"{'?' * len(raw)}.{ending}")
        packed.write(archive / "d.csv", "é.csv")  # This name is flagged as UTF-8.
    path.write_bytes(path.read_bytes().replace(b"?" * len(raw) + b".", raw + b"."))
    expected = {f"z.zip/{name}.cfg", "z.zip/é.csv"}
    assert set(run(path, "--encoding", given)[0]) == expected
    shown = json.loads(pmutool_cli("info", path, "--json", "--encoding", given).stdout)
    assert {each["record"] for each in shown} == expected


def test_a_zip_that_unpacks_past_the_limit_is_refused(run, tmp_path, monkeypatch):
    monkeypatch.setattr(zipped, "_ANY_RATIO_BYTES", 1 << 20)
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

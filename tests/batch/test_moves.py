"""A record is counted once, wherever it goes, and a changed or absent file is dealt with."""

import json
import os
import shutil

import pytest

from tests.cli.running import pmutool_cli, table_in
from tests.formats.test_recipe import parsed, toy_file  # noqa: F401

NAMES = ["c.h5", "d.csv", "north/trip.cfg", "south/old/b.cff", "south/trip.cfg"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(out):
    def run_sags(*paths):
        assert pmutool_cli("sags", *paths, "-o", out).exit_code == 0
        names = sorted(table_in(out, "records").record)
        assert sorted(table_in(out, "sags").record) == names
        return names

    return run_sags


def test_a_file_that_was_replaced_moves_with_its_archive(run, archive, record_at, tmp_path):
    run(archive)
    record_at(archive / "north/trip.cfg", 50.4)
    moved = archive.rename(tmp_path / "moved")
    assert run(moved / "south") == NAMES
    assert run(moved) == NAMES
    record_at(moved / "c.h5", 50.4)
    errors = pmutool_cli("sags", moved.rename(archive), "-o", tmp_path / "out").stderr
    assert "their files may have changed: c.h5" in errors
    assert run(archive) == NAMES


def test_a_subfolder_that_was_run_first_moves_with_its_archive(run, archive, tmp_path):
    run(archive / "north")
    names = run(archive)
    assert run(archive.rename(tmp_path / "moved")) == names


def test_twins_keep_their_own_names(run, archive, out, tmp_path):
    for name in ("a", "b", "c"):
        shutil.copytree(archive / "north", tmp_path / "twins" / name)
    run(tmp_path / "twins")
    assert len(run((tmp_path / "twins").rename(tmp_path / "moved"))) == 3
    assert all(
        r.source.replace("\\", "/").endswith(r.record)
        for r in table_in(out, "records").itertuples()
    )


def test_a_new_file_where_a_record_was_is_another_record(run, archive, record_at):
    run(archive)
    (archive / "north").rename(archive / "kept")
    assert run(archive) == NAMES
    record_at(archive / "north/trip.cfg", 50.4)
    assert len(run(archive / "north")) == 6


def test_an_archive_that_is_packed_is_not_counted_twice(run, archive, tmp_path):
    run(archive)
    packed = shutil.make_archive(str(tmp_path / "all"), "zip", archive)
    shutil.rmtree(archive)
    assert run(packed) == NAMES


@posix_only
def test_links_to_a_file_and_from_the_old_place(run, archive, tmp_path):
    for ending in ("cfg", "dat"):
        (archive / f"south/z.{ending}").symlink_to(f"../north/trip.{ending}")
    assert run(archive) == NAMES
    archive.symlink_to(archive.rename(tmp_path / "moved"))
    assert run(archive) == run(tmp_path / "moved") == NAMES


@posix_only
def test_records_that_link_to_one_header_are_still_two(run, archive):
    (archive / "south/trip.cfg").unlink()
    (archive / "south/trip.cfg").symlink_to("../north/trip.cfg")
    assert run(archive) == NAMES


def test_another_letter_case_is_the_same_record_only_if_it_is_the_same_file(
    run, archive, record_at
):
    if not (archive / "C.h5").exists():  # A hard link behaves as if case were ignored.
        os.link(archive / "c.h5", archive / "C.h5")
    assert run(archive / "c.h5", archive / "C.h5") == run(archive / "C.h5") == ["c.h5"]
    if not (archive / "D.csv").exists():
        shutil.copy(archive / "d.csv", archive / "D.csv")
        assert run(archive / "d.csv", archive / "D.csv") == ["D.csv", "c.h5", "d.csv"]


def test_other_methods_lose_their_rows_of_a_file_that_changed(archive, out, record_at):
    pmutool_cli("estimate", "-m", "dft", archive, "-o", out)
    record_at(archive / "north/trip.cfg", 50.4)
    os.utime(archive / "c.h5", (1, 1))
    errors = pmutool_cli("sags", archive, "-o", out).stderr
    assert "The rows of estimate with dft are removed for 1 record" in errors
    assert set(table_in(out, "frequency").record) == set(NAMES) - {"north/trip.cfg"}
    assert len(table_in(out, "records")) == 9


@pytest.mark.parametrize("absent", ["north/trip.dat", pytest.param("d.csv", marks=posix_only)])
def test_a_file_that_is_absent_for_now_keeps_its_rows(archive, out, tmp_path, absent):
    command = ("estimate", "-m", "dft", archive, "-o", out, "--json")
    if absent == "d.csv":  # It is a link to a share that goes away.
        (archive / absent).symlink_to((archive / absent).rename(tmp_path / absent))
    gone = (archive / absent).resolve()
    pmutool_cli(*command)
    before = {name: table_in(out, name) for name in ("frequency", "sags", "records")}
    gone.rename(tmp_path / "away")
    result = pmutool_cli(*command)
    assert result.exit_code == 3
    assert "keeps the rows" in result.stderr
    assert all(table_in(out, name).equals(rows) for name, rows in before.items())
    assert pmutool_cli("sags", archive, "-o", out).exit_code == 3
    assert set(table_in(out, "sags").record) == set(table_in(out, "frequency").record) == set(NAMES)
    (tmp_path / "away").rename(gone)
    assert json.loads(pmutool_cli(*command).stdout)["counts"]["unchanged"] == 5


@pytest.mark.usefixtures("parsed")
def test_a_file_of_several_records_may_gain_and_lose_some(tmp_path, out):
    def records_after(*parts):
        toy_file(tmp_path / "x.toy", *parts)
        result = pmutool_cli("sags", tmp_path / "x.toy", "-o", out)
        return sorted(table_in(out, "records").record), "are removed" in result.stderr

    assert records_after("a") == (["x.toy"], False)
    assert records_after("a", "b") == (["x.toy/a", "x.toy/b"], True)
    assert records_after("a", "b", "c") == (["x.toy/a", "x.toy/b", "x.toy/c"], False)
    assert records_after("a", "c") == (["x.toy/a", "x.toy/c"], True)
    moved = (tmp_path / "x.toy").rename(tmp_path / "out/x.toy")
    assert pmutool_cli("sags", moved / "c", "-o", out).exit_code == 0
    assert pmutool_cli("sags", moved, "-o", out).exit_code == 0
    assert sorted(table_in(out, "records").record) == ["x.toy/a", "x.toy/c"]


def test_a_renamed_record_is_counted_once_and_a_copy_twice(run, archive, out):
    run(archive)
    for ending in ("cfg", "dat"):
        (archive / f"north/trip.{ending}").rename(archive / f"south/2024 storm.{ending}")
    assert "were renamed: north/trip.cfg" in pmutool_cli("sags", archive, "-o", out).stderr
    assert run(archive) == NAMES
    assert table_in(out, "records").source.str.endswith("2024 storm.cfg").sum() == 1
    shutil.copy(archive / "c.h5", archive / "z.h5")
    assert run(archive / "z.h5") == [*NAMES, "z.h5"]


def test_a_new_record_of_a_deleted_one_s_size_is_another_record(run, archive, record_at):
    run(archive)
    (archive / "c.h5").unlink()
    record_at(archive / "z.h5", 50.4)
    assert run(archive) == [*NAMES, "z.h5"]


def test_a_record_that_was_spoilt_is_said_to_lose_its_rows(run, archive, out):
    run(archive)
    (archive / "north/trip.dat").write_bytes(b"")
    assert "rows of its last run are removed" in pmutool_cli("sags", archive, "-o", out).stderr
    assert len(table_in(out, "sags")) == 4

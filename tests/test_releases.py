"""What each release offered and stored still works. A release's fixtures are never edited."""

import shutil

import numpy as np
import pyarrow.dataset as ds
import pytest

import pmutool
from tests.cli.running import ROOT, SAMPLES, pmutool_cli, table_in
from tests.public_names import public_names

RELEASES = sorted(path for path in (ROOT / "tests" / "fixtures").iterdir() if path.is_dir())
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@every_release
def test_no_public_name_is_gone_or_changed(release):
    pinned = set((release / "public_names.txt").read_text(encoding="utf-8").splitlines())
    assert len(pinned) > 500
    assert sorted(pinned - public_names()) == []


@every_release
def test_its_hdf5_record_and_site_file_open_whole(release):
    record = pmutool.read(release / "bus.h5")
    assert (len(record.channels), record.sample_count) == (12, 240)
    assert record.start_time.startswith("2025-03-14T09:26:53")
    tables = pmutool.check_kcl(record)
    assert set(tables.kcl["kind"].to_pylist()) == {"declared"}
    assert set(tables.kcl["verdict"].to_pylist()) == {"pass"}

    tables = pmutool.estimate(record, config=release / "site.toml")
    assert set(tables.frequency["group"].to_pylist()) == {"busbar", "f1", "f2", "f3"}
    assert tables.sags["reference_v"].to_pylist() == pytest.approx([110e3 / np.sqrt(3)])
    buses = pmutool.check_kcl(record, config=release / "site.toml").kcl["bus"].to_pylist()
    assert set(buses) == {"main"}


@every_release
def test_its_results_folder_keeps_its_rows_when_a_run_is_added(release, tmp_path):
    results = shutil.copytree(release / "results", tmp_path / "results")
    names = [path.parent.name for path in results.glob("[!_]*/empty.parquet")]
    before = {name: ds.dataset(results / name).to_table().to_pandas() for name in names}
    before = {name: rows for name, rows in before.items() if len(rows)}
    assert len(before) >= 7
    assert pmutool_cli("estimate", SAMPLES / "record.cfg", "-o", results).exit_code == 0
    for name, rows in before.items():
        after = table_in(results, name)
        kept = after[after.record == "bus.h5"] if "record" in after else after
        assert kept[rows.columns].reset_index(drop=True).equals(rows)
    assert pmutool_cli("report", results, "-o", tmp_path / "index.html").exit_code == 0
    assert "bus.h5" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_a_site_file_s_line_reaches_its_fault():
    release = ROOT / "tests" / "fixtures" / "1.1"
    faults = pmutool.find_faults(pmutool.read(release / "bus.h5"), config=release / "site.toml")
    (row,) = (each for each in faults.faults.to_pylist() if each["line"])
    assert (row["group"], row["line"]) == ("f1", "north-south")

"""`pmutool incidents`, its Python call and an archive's summary, on files of solved lines."""

import json
import shutil
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

import pmutool
from pmutool.synth import Closing, Flashover, LineCase, Opening, Recorder, ShortCircuit, solve_line
from pmutool.synth.circuit.files import write_line
from tests.cli.running import pmutool_cli
from tests.faults.circuits import START_TIME_NS


def table_in(folder, name):
    return pq.read_table(folder / name)


def solved(fault_type, location, after_s, reclose):
    """Both ends trip, and North may reclose onto the fault. South's clock is an hour and 3 s on."""
    case, trip = LineCase(), (Opening(0.16, "abc"),)
    again = (Closing(0.55, "abc"), Opening(0.62, "abc")) * reclose
    return solve_line(
        replace(
            case,
            near=replace(case.near, recorder=Recorder(vt_side="line"), operations=trip + again),
            far=replace(
                case.far,
                recorder=Recorder(sample_rate_hz=4000, clock_offset_s=3603),
                operations=trip,
            ),
            fault=ShortCircuit((Flashover(0.1, fault_type, 2),), location),
            duration_s=0.9,
            start_time_ns=START_TIME_NS + after_s * 10**9,
        )
    )


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two faults on one line, analysed with no line data. The site file names the line."""
    root = tmp_path_factory.mktemp("incidents")
    (records := root / "records").mkdir()
    write_line(solved("BG", 0.25, 0, reclose=True), records / "one.cfg")
    write_line(solved("CA", 0.75, 500, reclose=False), records / "two.cfg")
    site = (records / "one.toml").read_text().replace('"one.cfg"', '"*"')
    (root / "site.toml").write_text(site)
    pmutool_cli("faults", records, "-o", root / "results")
    result = pmutool_cli("sags", records, "-o", root / "results", "--json")
    return root, json.loads(result.stdout)


@pytest.fixture
def results(archive, tmp_path):
    return shutil.copytree(archive[0] / "results", tmp_path / "results")


def test_the_command_locates_with_lines_that_the_run_did_not_know(archive, results):
    result = pmutool_cli("incidents", results, "--config", archive[0] / "site.toml")
    said = " ".join(result.stdout.split())
    assert "B-G fault on north-south, 60.0 km from South" in said
    assert "The clock at North is 1 h and 3.00 s behind" in said
    assert "2 incidents in 4 records" in said
    rows = table_in(results, "incidents")
    assert rows["record"].to_pylist() == ["one-far.cfg", "one.cfg", "two-far.cfg", "two.cfg"]
    assert rows["incident"].to_pylist() == [1, 1, 2, 2]
    assert rows["shots"].to_pylist() == [1, 2, 1, 1]
    assert rows["distance_km"].to_pylist() == pytest.approx([60, 20, 20, 60], abs=0.1)
    sites = table_in(results, "sites").select(["station", "sarfi_90", "sarfi_10", "switched_off"])
    assert [tuple(row.values()) for row in sites.to_pylist()] == [
        ("North", 2, 0, 2),
        ("South", 2, 0, 0),
    ]


def test_json_and_python_agree(results):
    tables = pmutool.find_incidents(results, write=False)
    assert not (results / "incidents").exists()
    summary = json.loads(pmutool_cli("incidents", results, "--json").stdout)
    assert (summary["counts"]["incidents"], summary["counts"]["located"]) == (2, 0)
    assert table_in(results, "incidents").to_pydict() == tables.incidents.to_pydict()
    worst = summary["worst_incidents"][0]["records"]
    assert min(row["residual_pu"] for row in worst) == min(
        tables.incidents["residual_pu"].to_pylist()
    )


def test_a_runs_summary_ranks_real_sags_and_counts_incidents(archive):
    summary = archive[1]
    assert summary["disturbances"]["switched_off"] == 2
    assert summary["disturbances"]["incidents"] == len(summary["worst_events"]) == 2
    assert all(row["kind"] == "sag" and row["residual_pu"] > 0.2 for row in summary["worst_events"])


def test_a_later_run_says_that_the_tables_are_stale(archive, results):
    pmutool.find_incidents(results)
    run = ("sags", archive[0] / "records", "-o", results)
    assert "out of date" not in pmutool_cli(*run).stderr
    assert "run `pmutool incidents` again" in pmutool_cli(*run, "--force").stderr


def test_a_line_that_fits_no_fault_is_named(archive, results, tmp_path):
    (site := tmp_path / "x.toml").write_text(
        (archive[0] / "site.toml").read_text().replace("IA", "IX")
    )
    with pytest.warns(pmutool.PmutoolWarning, match="the line north-south"):
        pmutool.find_incidents(results, config=site)


def test_a_folder_without_the_tables_names_the_command(archive, tmp_path):
    record = archive[0] / "records/two.cfg"
    pmutool_cli("harmonics", record, "-o", tmp_path)
    result = pmutool_cli("incidents", tmp_path)
    assert (result.exit_code, "`pmutool faults ARCHIVE" in result.stderr) == (2, True)
    assert not (tmp_path / "incidents").exists()
    pmutool_cli("faults", record, "-o", tmp_path)
    with pytest.warns(pmutool.PmutoolWarning, match="`pmutool sags` has not analysed"):
        assert pmutool.find_incidents(tmp_path).sites["sarfi_90"].to_pylist() == [None]


def test_the_two_ends_of_a_real_fault(public_records, tmp_path):
    pmutool_cli("faults", public_records / "py3comtrade", "-o", tmp_path, "-q")
    pmutool_cli("incidents", tmp_path)
    xtz, ygz = table_in(tmp_path, "incidents").drop_columns("time").to_pylist()
    assert (xtz["incident"], ygz["incident"], xtz["shots"], xtz["doubtful"]) == (1, 1, 2, False)
    assert ygz["clock_offset_s"] - xtz["clock_offset_s"] == pytest.approx(7, abs=0.01)
    assert xtz["distance_km"] == pytest.approx(31.6, abs=0.2)


def test_lost_rows_and_old_incidents_are_told(archive, results, tmp_path):
    def export_errors():
        return pmutool_cli("export", results, tmp_path / "all.xlsx", "--force").stderr

    pmutool_cli("incidents", results)
    assert export_errors() == ""
    next(results.glob("sags/rows-*")).unlink()
    assert "older than the faults and sags" in export_errors()
    said = " ".join(pmutool_cli("incidents", results).stdout.split())
    assert "Rows of sags are missing for 4 records" in said
    assert "older than" not in export_errors()


def test_a_station_with_no_voltages_has_no_count_of_sags(archive, tmp_path):
    (site := tmp_path / "site.toml").write_text('[[site]]\nstation = "North"\nignore = ["*v?"]\n')
    records = archive[0] / "records/two*.cfg"
    pmutool_cli("estimate", "-m", "dft", records, "--config", site, "-o", tmp_path / "out")
    pmutool_cli("incidents", tmp_path / "out")
    assert table_in(tmp_path / "out", "sites")["sarfi_90"].to_pylist() == [None, 1]

import json
import shutil

import pyarrow.parquet as pq
import pytest

import pmutool
from pmutool.batch import sources
from tests.cli.running import assert_same_tables, pmutool_cli, table_in


@pytest.fixture
def redone(archive, tmp_path):
    def run(*options, command=("estimate", "-m", "dft"), output=tmp_path / "out"):
        result = pmutool_cli(*command, archive, "-o", output, "--json", *options)
        summaries = json.loads(result.stdout)["records"]
        return sorted(each["record"] for each in summaries if not each.get("unchanged"))

    assert len(run()) == 5
    return run


def test_only_what_changed_is_redone(redone, archive, record_at, tmp_path):
    assert redone() == []
    record_at(archive / "north/trip.cfg", 50.5, depth=1)
    assert redone() == ["north/trip.cfg"]
    redone(output=tmp_path / "clean")
    assert_same_tables(tmp_path / "out", tmp_path / "clean")


@pytest.mark.parametrize("options", [["--force"], ["--rate", "25"], ["--timezone", "+01:00"]])
def test_other_options_redo_everything_and_double_nothing(redone, options, tmp_path):
    assert len(redone(*options)) == 5
    assert len(table_in(tmp_path / "out", "records")) == 5
    assert not table_in(tmp_path / "out", "frequency").duplicated(["record", "time_s"]).any()


def test_an_edited_site_file_or_a_new_version_redoes_everything(redone, tmp_path, monkeypatch):
    site = tmp_path / "site.toml"
    for nominal_hz in (50, 49):
        site.write_text(f"[[site]]\nnominal_hz = {nominal_hz}")
        assert len(redone("--config", site)) == 5
    monkeypatch.setattr(sources, "__version__", "99")
    assert len(redone("--config", site)) == 5


def test_rows_that_were_deleted_or_replaced_come_back(redone, tmp_path):
    shutil.rmtree(tmp_path / "out/phasors")
    assert len(redone()) == 5
    redone("--threshold", "0.3", command=["sags"])
    assert len(table_in(tmp_path / "out", "sags")) == 0
    assert len(redone()) == 5
    assert len(table_in(tmp_path / "out", "sags")) == 5


def test_methods_add_up_and_share_their_sags(redone, tmp_path):
    redone(command=["estimate", "-m", "aclms"])
    redone(command=["sags"])
    assert redone() == []
    assert set(table_in(tmp_path / "out", "frequency").method) == {"dft", "aclms"}
    assert len(table_in(tmp_path / "out", "sags")) == 5
    assert len(table_in(tmp_path / "out", "records")) == 15


def test_a_record_that_went_bad_loses_its_stale_rows(redone, archive, tmp_path):
    (archive / "d.csv").write_text("no longer a record")
    assert redone() == ["d.csv"]
    assert "d.csv" not in set(table_in(tmp_path / "out", "frequency").record)
    assert table_in(tmp_path / "out", "records").set_index("record").status["d.csv"] == "failed"


def test_files_carry_versions_and_parameters(redone, tmp_path):
    metadata = pq.read_schema(next((tmp_path / "out/frequency").glob("*.dft.parquet"))).metadata
    assert metadata[b"pmutool.schema_version"] == b"2"
    assert metadata[b"pmutool.version"].decode() == pmutool.__version__
    settings = json.loads(metadata[b"pmutool.parameters"])["settings"]
    assert settings["parameters"] == {"window_cycles": 1.0}


def test_a_folder_of_a_later_version_is_left_alone(archive, tmp_path):
    (tmp_path / "pmutool-results.json").write_text('{"version": 3}')
    result = pmutool_cli("sags", archive, "-o", tmp_path)
    assert result.exit_code == 2
    assert "upgrade" in result.stderr
    assert not (tmp_path / "sags").exists()

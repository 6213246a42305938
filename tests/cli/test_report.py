import json
import shutil

import pytest

from pmutool.report import page
from tests.cli.running import SAMPLES, pmutool_cli
from tests.report.pages import words_of

RECORD = SAMPLES / "record.cfg"


def test_a_record_gets_one_file_that_may_ask_for_nothing(tmp_path):
    result = pmutool_cli("report", RECORD, "-o", tmp_path / "new" / "report.html")
    assert result.exit_code == 0
    assert "Sag on phases b and c" in result.stdout
    (written,) = (tmp_path / "new").iterdir()
    assert "default-src 'none'; script-src 'sha256-" in written.read_text(encoding="utf-8")


def test_the_options_reach_the_analysis_and_the_page(tmp_path):
    options = ("-m", "dft", "--rate", "25", "--threshold", "0.5", "--json")
    result = pmutool_cli("report", RECORD, "-o", tmp_path / "r.html", *options)
    headlines = [each["headline"] for each in json.loads(result.stdout)["findings"]]
    assert "No sag, swell or interruption" in headlines
    method = words_of(tmp_path / "r.html", "method")
    assert all(each in method for each in ("dft:", "25 a second", "threshold_pu = 0.5"))


def test_a_results_folder_gets_an_index_of_all_its_runs(tmp_path):
    results, index = tmp_path / "results", tmp_path / "index.html"
    (tmp_path / "cut.cfg").write_text("a,b,1999\n")
    pmutool_cli("estimate", SAMPLES, tmp_path / "cut.cfg", "-m", "dft", "-o", results)
    pmutool_cli("kcl-check", SAMPLES / "bus.h5", "-o", results)
    pmutool_cli("compliance", "-m", "iec-p", "--test", "voltage-magnitude", "-o", results)
    result = pmutool_cli("report", results, "-o", index, "--quiet")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "3 of 4 records analysed" in words_of(index, "findings")
    assert "cut.cfg" in words_of(index, "failed")
    assert "estimate dft 3 0 1" in words_of(index, "runs")
    assert "threshold_pu = 0.9" in words_of(index, "runs")
    assert "iec-p, class P" in words_of(index, "compliance")

    refused = pmutool_cli("report", results, "-o", index, "--threshold", "0.8")
    assert refused.exit_code == 2
    assert "are for a record" in refused.stderr


@pytest.mark.parametrize(
    ("name", "target"), [("r.csv", "r.csv"), ("r.html", "r.html"), ("r.csv", "")]
)
def test_no_input_is_written_over(tmp_path, name, target):
    record = shutil.copy(SAMPLES / "record.csv", tmp_path / name)
    assert pmutool_cli("report", record, "-o", tmp_path / target).exit_code == 2
    assert pmutool_cli("compare", record, "--report", tmp_path / target).exit_code == 2
    assert record.read_bytes() == (SAMPLES / "record.csv").read_bytes()


def test_a_failure_leaves_the_old_page(tmp_path, monkeypatch):
    def write_half(path, content):
        path.write_text("<html>")
        raise OSError(28, "No space left on device")

    (tmp_path / "r.html").write_text("old")
    assert pmutool_cli("report", tmp_path / "absent.cfg", "-o", tmp_path / "r.html").exit_code == 3
    monkeypatch.setattr(page.Path, "write_bytes", write_half)
    result = pmutool_cli("report", RECORD, "-o", tmp_path / "r.html")
    assert "cannot be written" in result.stderr
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_compare_writes_its_page(tmp_path):
    result = pmutool_cli("compare", RECORD, "-m", "dft,kcl-ml", "--report", tmp_path / "c.html")
    assert result.exit_code == 0
    assert "TVE (%) dft" in words_of(tmp_path / "c.html")
    assert "declined: kcl-ml needs a bus" in words_of(tmp_path / "c.html")

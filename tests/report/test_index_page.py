import json

import pytest

from pmutool import PmutoolError, UsageError
from pmutool.report import index, write_report
from pmutool.results.folder import MARKER
from tests.report.pages import data_of, event_row, results_of, run_row, words_of


@pytest.fixture
def index_of(tmp_path):
    def write(root=None, **tables):
        write_report(root or results_of(tmp_path / "results", **tables), tmp_path / "index.html")
        return tmp_path / "index.html"

    return write


def test_several_runs_on_a_record_make_one_line(index_of):
    page = index_of(
        records=[
            run_row("one", command="estimate", method="dft", station="North"),
            run_row("one", command="estimate", method="kcl-ml", status="skipped", station="North"),
            run_row("two", station="South"),
            run_row("two", command="kcl-check", status="failed", message="no f9", duration_s=None),
        ],
        sags=[
            event_row("one", 0.3, itic="below"),
            event_row("one", 1.3, kind="swell", sag_type=None),
        ],
        kcl=[{"record": "one", "bus": "b", "verdict": "fail", "cause": "ct_saturation"}],
    )
    findings = words_of(page, "findings")
    assert "1 of 2 records analysed Of the others, 1 failed." in findings
    assert "1 sag and 1 swell in 1 record Outside the ITIC curves: 1." in findings
    assert "do not add up in 1 record" in findings
    assert "two kcl-check: no f9" in words_of(page, "failed")
    assert "B swell All stations 2 2 1 1 North 1 2 1 1 South 1 0" in words_of(page, "counts")
    records = data_of(page)["records"]
    assert (records["record"], records["lowest_pu"]) == (["two", "one"], [None, 0.3])
    assert records["diagnosis"] == ["", "b: CT saturation"]


def test_a_dead_line_is_no_sag(index_of):
    dead = {"kind": "interruption", "event": 1, "duration_s": 0.7}
    judged = {"itic": "below", "semi_f47": "below", "open_end": True}
    page = index_of(
        records=[run_row("tripped"), run_row("opened")],
        sags=[event_row(name, 0.0, **dead, **judged) for name in ("tripped", "opened")],
        stages=[
            event_row("tripped", 0.6, event=1, stage=1, cause="phase-to-ground fault"),
            event_row("tripped", 0.0, **dead, stage=2, start_s=0.3, cause="dead line"),
            event_row("opened", 0.0, **dead, stage=1, start_s=0.3, cause="dead line"),
        ],
    )
    findings = words_of(page, "findings")
    assert "1 sag in 1 record Outside the ITIC curves: 1. Below the SEMI F47 curve: 0." in findings
    assert "The deepest sag is to 0.60 pu for 100 ms, in tripped." in findings
    assert "switched off in 2 records" in findings
    assert data_of(page)["records"]["lowest_pu"] == [0.6, None]


def test_what_is_left_out_is_said_and_still_counted(index_of, monkeypatch):
    monkeypatch.setattr(index, "MOST_RECORDS", 5)
    monkeypatch.setattr(index, "MOST_EVENTS", 8)
    page = index_of(
        records=[run_row(f"r{k}", station=f"s{k}") for k in range(40)],
        sags=[event_row(f"r{k}", k / 50) for k in range(40)],
    )
    assert "the 8 deepest of 40 events" in words_of(page, "events")
    assert "holds 5 of 40 records" in words_of(page, "records")
    assert "20 other stations 20 20 20" in words_of(page, "counts")
    data = data_of(page)
    assert data["events"]["residual_pu"] == [k / 50 for k in range(8)]
    assert [data["records"]["record"][k] for k in data["owners"]] == [f"r{k}" for k in range(8)]


def test_the_curves_are_those_of_the_standards(index_of):
    curves = data_of(index_of())["curves"]
    assert curves["itic_lower"] == [[0.02, 0], [0.5, 0.7], [10, 0.8], [None, 0.9]]
    assert [0.2, 0.5] in curves["semi_f47"]


def test_a_folder_without_tables_has_an_index(index_of):
    assert "No record has been run" in words_of(index_of())


def test_a_damaged_file_is_named(index_of, tmp_path):
    root = results_of(tmp_path / "results", [run_row("one")], [event_row("one")])
    (root / "sags" / "cut.parquet").write_bytes(b"PAR1")
    findings = words_of(index_of(root), "findings")
    assert (
        "1 file of the tables cannot be read Left out of every count: sags/cut.parquet" in findings
    )
    assert "1 sag in 1 record" in findings


def test_other_folders_and_versions_are_refused(index_of, tmp_path):
    with pytest.raises(UsageError, match="holds no results"):
        index_of(tmp_path)
    (tmp_path / MARKER).write_text(json.dumps({"version": 99}))
    with pytest.raises(PmutoolError, match="version 99"):
        index_of(tmp_path)
    assert not (tmp_path / "index.html").exists()

"""What a run over many records tells the user."""

import json

from pmutool.batch.tally import Tally
from pmutool.channels import survey
from pmutool.cli.views.progress import _Throughput
from tests.cli.running import pmutool_cli


def test_a_bus_counts_once_by_its_worst_phase():
    rows = [("west", "pass"), ("east", "pass"), ("east", "fail"), ("east", "warn")]
    tally = Tally()
    found = [{"bus": bus, "verdict": verdict, "kind": "declared"} for bus, verdict in rows]
    neutral = {"bus": "f1 neutral", "verdict": "pass", "kind": "neutral"}
    tally.add({"record": "r", "status": "ok", "kcl": [*found, neutral]})
    assert list(tally.as_json()["verdicts"].items()) == [("fail", 1), ("pass", 1)]


def test_the_time_left_forgets_the_records_that_a_rerun_skipped():
    pace = _Throughput(10_600)
    statuses = [pace.status(10_000 + 2 * time_s, time_s) for time_s in range(1, 61)]
    assert statuses[-1] == "10,120 of 10,600 records, 2.0 a second, 0:04:00 left"


def test_a_bug_in_info_costs_one_record(archive, monkeypatch):
    sound = survey.survey
    monkeypatch.delenv("PMUTOOL_DEBUG", raising=False)
    monkeypatch.setattr(survey, "survey", lambda r, o: 1 / 0 if r.name == "c.h5" else sound(r, o))
    result = pmutool_cli("info", archive, "--json")
    assert result.exit_code == 3
    assert "c.h5: unexpected ZeroDivisionError" in result.stderr
    assert len(json.loads(result.stdout)) == 4

"""A toy table, added by the recipe in docs/architecture.md, shows wherever tables do."""

import json
from dataclasses import dataclass

import pytest

import pmutool
from pmutool.analysis import STEPS, AnalysisStep
from pmutool.results.registry import TABLES
from pmutool.results.table import NUMBER, RECORD, TEXT, Column, Table
from tests.cli.running import SAMPLES, pmutool_cli, table_in


@dataclass(frozen=True)
class Level:
    group: str
    prefault_rms: float


LEVELS = Table(
    "levels",
    "group and its prefault level",
    (RECORD, Column("group", TEXT, "The group"), Column("prefault_rms", NUMBER, "Of phase a")),
    commands=("estimate", "sags"),
    result=Level,
)


def levels(study):
    for group in study.measured.groups:
        yield Level(group.name, abs(next(study.measured.steady_spans(group)).phasors[0]))


@pytest.fixture(autouse=True)
def _registered():
    TABLES.append(LEVELS)
    STEPS.append(AnalysisStep(("levels",), levels))
    yield
    TABLES.pop()
    STEPS.pop()


def test_it_is_returned_in_python():
    table = pmutool.find_sags(pmutool.read(SAMPLES / "record.cfg")).levels
    assert table["prefault_rms"][0].as_py() == pytest.approx(110e3 / 3**0.5, rel=0.01)


def test_it_reaches_the_folder_the_json_the_summaries_and_the_index(tmp_path):
    results, record = tmp_path / "results", SAMPLES / "record.cfg"
    assert "prefault_rms" in pmutool_cli("sags", record, "-o", results).stdout
    assert table_in(results, "levels").group.tolist() == ["bus", "f1"]

    printed = json.loads(pmutool_cli("sags", record, "-o", results, "--json").stdout)
    assert "levels" in printed["tables"]
    assert [row["group"] for row in printed["records"][0]["levels"]] == ["bus", "f1"]

    summary = pmutool_cli("sags", record, SAMPLES / "bus.h5", "-o", results).stdout
    assert f"{len(table_in(results, 'levels'))} in levels" in summary

    pmutool_cli("report", results, "-o", tmp_path / "index.html")
    assert LEVELS.row_per in (tmp_path / "index.html").read_text(encoding="utf-8")

"""`pmutool compliance`."""

import json

import pyarrow.dataset
import pytest
from typer.testing import CliRunner

from pmutool.cli.app import make_app
from tests.cli.running import pmutool_cli


@pytest.fixture
def compliance(tmp_path):
    def run(arguments):
        quick = ["--sample-rate", "800", "-o", str(tmp_path)]
        return CliRunner().invoke(make_app(), ["compliance", *quick, *arguments.split()])

    return run


def rows_in(folder):
    return pyarrow.dataset.dataset(folder / "compliance").to_table().to_pylist()


def test_a_pass_shows_every_test_and_the_look_ahead_in_80_columns(compliance, tmp_path):
    result = compliance("--method iec-p --class P")
    assert result.exit_code == 0
    assert "look-ahead 20.0 ms" in result.stdout
    assert "FAIL" not in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80
    rows = rows_in(tmp_path)
    assert {row["verdict"] for row in rows} == {"pass"}
    assert len({row["test"] for row in rows if row["test"] in result.stdout}) == 9


def test_a_failure_exits_with_1_and_names_its_signal(compliance):
    result = compliance("--method iec-p --single-phase --test frequency")
    assert result.exit_code == 1
    assert "FAIL: 2 of 4 checks" in result.stdout
    assert "frequency 48 Hz" in result.stdout


def test_json_and_the_table_agree(compliance, tmp_path):
    result = compliance("-m iec-m --class M --nominal-frequency 60 --rate 30 --test ramp --json")
    summary, rows = json.loads(result.stdout), rows_in(tmp_path)
    assert (summary["verdict"], summary["report_rate_hz"]) == ("pass", 30)
    assert [check["limit"] for check in summary["checks"]] == [1, 0.01, 0.2, 0]
    for check, row in zip(summary["checks"], rows, strict=True):
        assert check.items() <= row.items()
    assert rows[0]["margin_percent"] == pytest.approx(100 * (1 - rows[0]["worst"]))


def test_other_runs_add_up_and_a_repeated_run_replaces_its_rows(compliance, tmp_path):
    for arguments in ("", "", "--snr 80", "--window 2", "--test frequency"):
        assert compliance(f"-m dft --test ramp --quiet {arguments}").stdout == ""
    assert len(rows_in(tmp_path)) == 4 * 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-m iec", "unknown method"),
        ("--test storm", "no test 'storm'"),
        ("--rate 60", "not a standard rate"),
        ("--snr nan", "SNR"),
    ],
)
def test_wrong_usage_is_explained_and_writes_nothing(compliance, tmp_path, arguments, message):
    result = compliance(arguments)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr


def test_report_writes_a_page(tmp_path):
    page = tmp_path / "ramp.html"
    arguments = ("-m", "iec-p", "--test", "ramp", "-o", tmp_path, "--report", page)
    assert pmutool_cli("compliance", *arguments).exit_code == 0
    assert "iec-p" in page.read_text(encoding="utf-8")

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from rich.cells import cell_len
from typer.main import get_command

import pmutool
from pmutool.cli.app import make_app
from pmutool.estimators.registry import METHODS
from tests.cli.running import SAMPLES, assert_same_tables, pmutool_cli, start_pmutool, table_in
from tests.signals import record_of, three_phases


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("record.cfg", "record.dat"):
        shutil.copy(SAMPLES / name, tmp_path)


def test_the_main_job():
    result = pmutool_cli("estimate", "record.cfg")
    assert result.exit_code == 0
    assert "pmutool-out" in result.stdout
    assert "sag" in result.stdout
    tables = pmutool.estimate(pmutool.read("record.cfg"))
    for name in ("frequency", "phasors", "sags", "sag_stages"):
        assert tables[name].num_rows
        assert table_in("pmutool-out", name).equals(tables[name].to_pandas())


def test_json_is_alone_on_standard_output_and_quiet_prints_nothing():
    (summary,) = json.loads(pmutool_cli("estimate", "record.cfg", "--json").stdout)["records"]
    assert (summary["record"], summary["status"]) == ("record.cfg", "ok")
    assert pmutool_cli("estimate", "record.cfg", "--quiet").output == ""


def test_twenty_groups_fit_eighty_columns():
    analog = {}
    for number in range(20):
        phases = three_phases([f"220kV 母线 section number {number}/v{p}" for p in "abc"])
        next(iter(phases.values()))[400:800] *= 0.5
        analog |= phases
    pmutool.write(record_of(analog), "many.h5")
    for command in ("estimate", "info"):
        lines = pmutool_cli(command, "many.h5").stdout.splitlines()
        assert max(map(cell_len, lines)) <= 80
        assert "…" not in "".join(lines)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["lonely.cfg"], 3, ["lonely.cfg", "DAT", "try:"]),
        (["empty.cfg"], 3, ["empty.cfg", "empty"]),
        (["picture.png"], 3, ["picture.png", "try:"]),
        (["absent.cfg"], 3, ["absent.cfg", "no such file"]),
        (["record.cfg", "-m", "aclsm"], 2, ["aclsm", "aclms"]),
        (["record.cfg", "-m", "aclms", "--param", "mu=1"], 2, ["'mu'", "time_constant_cycles"]),
        (["record.cfg", "--param", "mu"], 2, ["mu=VALUE"]),
        (["record.cfg", "--timezone", "Mars"], 2, ["Mars", "Europe/Berlin"]),
        (["record.cfg", "--config", "absent.toml"], 2, ["absent.toml"]),
        (["record.cfg", "-j", "-1"], 2, ["0 for all cores"]),
        (["record.cfg", "-o", "record.dat/out"], 2, ["record.dat", "cannot be written"]),
    ],
)
def test_expected_errors_take_one_glance(tmp_path, arguments, status, words):
    shutil.copy("record.cfg", "lonely.cfg")
    (tmp_path / "empty.cfg").touch()
    (tmp_path / "picture.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    result = pmutool_cli("estimate", *arguments)
    assert result.exit_code == status
    assert len(result.output.splitlines()) <= 2
    assert all(word in result.stderr for word in words), result.stderr


def test_a_truncated_dat_gives_a_warning_even_when_quiet(tmp_path):
    data = (tmp_path / "record.dat").read_bytes()
    (tmp_path / "record.dat").write_bytes(data[: len(data) // 2])
    result = pmutool_cli("estimate", "record.cfg", "--quiet")
    assert result.exit_code == 0
    assert result.stderr.startswith("warning: record.cfg")
    assert (
        table_in("pmutool-out", "records").samples[0]
        == pmutool.read(SAMPLES / "record.cfg").sample_count // 2
    )


@pytest.mark.parametrize("command", ["info", "estimate", "sags"])
def test_names_stay_text_in_the_terminal(command):
    phases = three_phases([f"[red]x\x1b[2J:smile: V{p}" for p in "abc"])
    next(iter(phases.values()))[400:800] *= 0.5
    pmutool.write(record_of(phases), "odd.parquet")
    output = pmutool_cli(command, "odd.parquet").output
    assert "\x1b" not in output
    assert "[red]x\\x1b[2J:smile:" in output


def test_info_json():
    (described,) = json.loads(pmutool_cli("info", "--json", "record.cfg").stdout)
    assert described == pmutool.info(pmutool.read("record.cfg"))
    assert described.keys() >= {"record", "start_time", "duration_s", "samples", "nominal_hz"}
    assert all(
        "name" in each for each in described["analog_channels"] + described["status_channels"]
    )


def test_the_printed_site_file_changes_no_result(tmp_path):
    text = pmutool_cli("info", "--toml", "record.cfg").stdout
    assert tomllib.loads(text)["site"][0]["groups"]
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    pmutool_cli("estimate", "record.cfg", "-o", "plain")
    pmutool_cli("estimate", "record.cfg", "-o", "site", "--config", "site.toml")
    assert_same_tables("plain", "site")


def test_methods_lists_the_registry():
    described = json.loads(pmutool_cli("methods", "--json").stdout)
    assert [each["name"] for each in described] == list(METHODS)
    assert all(each["good_for"] and each["fails"] for each in described)
    assert "time_constant_cycles=" in pmutool_cli("methods", "aclms").stdout


@pytest.mark.parametrize("command", get_command(make_app()).commands)
def test_help_has_examples(command):
    assert f"  pmutool {command} " in pmutool_cli(command, "--help").stdout


def test_version():
    assert pmutool_cli("--version").stdout == f"pmutool {pmutool.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pyarrow"}),
        (["estimate", "record.cfg"], {"numba", "scipy", "h5py", "plotly"}),
        (["estimate", "record.cfg", "-m", "aclms"], {"numba", "scipy", "h5py", "plotly"}),
    ],
)
def test_slow_libraries_stay_off_the_common_path(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "pmutool", *arguments]
    log = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted


def test_a_folder_of_the_users_own_is_not_made_a_table(tmp_path):
    (tmp_path / "records").mkdir()
    for name in ("record.cfg", "record.dat"):
        shutil.move(name, "records")
    result = pmutool_cli("estimate", "records", "-o", ".")
    assert result.exit_code == 2
    assert "holds other files" in result.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "record.cfg",
        "record.dat",
        "records",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("options", [[], ["--json"]])
def test_output_that_goes_nowhere_is_no_failed_check(options):
    with start_pmutool("info", "record.cfg", *options) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
    with Path("/dev/full").open("w") as full:
        process = start_pmutool("info", "record.cfg", *options, stdout=full)
        assert process.communicate()[1].startswith("error: the disk is full")
    assert process.returncode == 3

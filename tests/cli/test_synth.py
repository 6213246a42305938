"""`pmutool synth`, and the samples that it makes."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import pmutool
from pmutool.cli.app import make_app
from pmutool.synth import scenario_of
from pmutool.synth.catalogue import LINE_PRESETS, PRESETS

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def synth(arguments):
    return CliRunner().invoke(make_app(), ["synth", *shlex.split(arguments)])


def commands_in(page):
    return re.findall(r"(?m)^pmutool synth (.*)$", (ROOT / page).read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["record.cfg", "bus.h5", "record.csv"])
def test_a_sample_is_what_its_documented_command_makes(name):
    (command,) = (each for each in commands_in("samples/README.md") if name in each)
    assert synth(command).exit_code == 0
    made, kept = pmutool.read(Path("samples", name)), pmutool.read(ROOT / "samples" / name)
    assert_allclose(made.analog(), kept.analog(), rtol=1e-6, atol=1e-6)
    assert_array_equal(made.status(), kept.status())
    assert [each.name for each in made.channels] == [each.name for each in kept.channels]
    assert (made.start_time, made.buses) == (kept.start_time, kept.buses)
    assert scenario_of(kept).edges_s == scenario_of(made).edges_s


def test_the_sample_bus_passes_its_check():
    result = CliRunner().invoke(make_app(), ["kcl-check", str(ROOT / "samples" / "bus.h5")])
    assert result.exit_code == 0
    assert "pass" in result.stdout


def test_a_name_alone_gives_a_fault_and_says_what_it_is():
    result = synth("record.cfg")
    record = pmutool.read("record.cfg")
    assert "type C sag to 0.5 pu" in result.stdout
    assert [each.unit for each in record.channels] == list("VVVAAA")
    assert record.status().any(axis=1).tolist() == [True, True]
    assert abs(record.analog(channels=[4])).max() > 4000 * np.sqrt(2)


@pytest.mark.parametrize("name", PRESETS)
def test_every_scenario_is_listed_and_written(name):
    assert name in synth("--list").stdout
    assert synth(f"a.h5 -s {name} --duration 1 --sample-rate 1000").exit_code == 0
    assert scenario_of(pmutool.read("a.h5")).sample_count == 1000


def test_options_reach_the_samples():
    result = synth(
        "a.h5 -s healthy --param flicker-pu=0 --param drift_hz=0 --duration 0.5 --sample-rate 1000"
        " --nominal-frequency 60 --frequency 61 --voltage 100 --wiring single --unbalance 0"
        " --harmonics 3=0.1 --snr inf --json"
    )
    assert json.loads(result.stdout)["files"] == ["a.h5", "a.h5.truth.json"]
    angle = 2 * np.pi * 61 * np.arange(500) / 1000 + np.radians(20)
    expected = 100 * np.sqrt(2) * (np.cos(angle) + 0.1 * np.cos(3 * angle))
    assert_allclose(pmutool.read("a.h5").analog(), [expected], atol=1e-8)


def test_a_truth_file_makes_the_record_again():
    synth("a.h5 -s bus --param error=saturation --seed 3")
    assert synth("b.h5 -s a.h5.truth.json --quiet").stdout == ""
    assert_array_equal(pmutool.read("a.h5").analog(), pmutool.read("b.h5").analog())


@pytest.mark.parametrize("name", ["a.cfg", "a.dat", "a.cfg.truth.json"])
def test_no_file_is_replaced_without_force(name):
    Path(name).write_bytes(b"mine")
    result = synth("a.cfg")
    assert (result.exit_code, [each.name for each in Path().iterdir()]) == (2, [name])
    assert "--force" in result.stderr
    assert Path(name).read_bytes() == b"mine"
    assert synth("a.cfg --force").exit_code == 0
    assert Path(name).read_bytes() != b"mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.wav", "names no format"),
        ("a.h5 -s storm", "unknown scenario"),
        ("a.h5 -s absent.json", "absent.json"),
        ("a.h5 -s a.json --param cycles=2", "takes no --param"),
        ("a.h5 --param voltage_pu=50", "0 to 1"),
        ("a.h5 --harmonics 5", "unknown harmonics"),
        ("a.h5 --harmonics 5=nan", "harmonic's level"),
        ("a.h5 --snr nan", "SNR"),
        ("a.h5 --duration 1e300", "sample count"),
        ("a.h5 --duration 1e-9", "no samples"),
        ("a.h5 --nominal-frequency -50", "nominal frequency"),
        ("a.h5 -s line-fault --param type=ax", "unknown fault type"),
        ("a.h5 -s line-fault --wiring lines", "neither --wiring"),
        ("a.h5 -s line-fault --nominal-frequency -50", "nominal frequency"),
        ("a.h5 -s line-swing --duration 3600", "a time in seconds"),
        ("a.h5 -s line-swing --duration 60 --sample-rate 1e5", "at most 5 s"),
    ],
)
def test_wrong_usage_is_explained_and_leaves_nothing(arguments, message):
    result = synth(arguments)
    assert (result.exit_code, list(Path().iterdir())) == (2, [])
    assert message in result.stderr


@pytest.mark.parametrize("name", LINE_PRESETS)
def test_a_line_scenario_writes_both_ends_and_their_site_file(name):
    assert name in synth("--list").stdout
    summary = json.loads(synth(f"a.cfg -s {name} --sample-rate 2000 --json").stdout)
    assert summary["files"] == ["a.cfg", "a.dat", "a-far.cfg", "a-far.dat", "a.toml"]
    near, far = pmutool.read("a.cfg"), pmutool.read("a-far.cfg")
    assert (near.station, far.station, far.sample_count) == ("North", "South", 2000)
    assert (summary["faults"]["North"] is None) == (name in ("line-inrush", "line-swing"))
    sites = tomllib.loads(Path("a.toml").read_text(encoding="utf-8"))["site"]
    assert [site["file"] for site in sites] == ["a.cfg", "a-far.cfg"]
    assert sites[0]["lines"] == sites[1]["lines"]


def test_a_line_fault_tells_its_truth_and_replaces_no_site_file():
    result = synth("a.csv.gz -s line-fault --param type=cag --param location_pu=0.25")
    assert re.search(r"North +CAG fault at 0.400 s, .* forward, at 20.0 km", result.stdout)
    assert re.search(r"South +CAG fault at 0.450 s, .* forward, at 60.0 km", result.stdout)
    assert Path("a-far.csv.gz").exists()
    site = tomllib.loads(Path("a.toml").read_text(encoding="utf-8"))["site"][0]
    line = {"length_km": 80, "z1_ohm": [4, 32], "z0_ohm": [20, 100]}
    assert site["lines"] == {"north-south": {"currents": "IA", "voltages": "VA", **line}}
    assert synth("a.h5 -s line-fault").exit_code == 2
    assert not Path("a.h5").exists()

"""The truth beside a record."""

import json
from dataclasses import replace

import pytest

from pmutool import formats
from pmutool.errors import RecordError, UsageError
from pmutool.synth import (
    Sag,
    Scenario,
    read_scenario,
    scenario_of,
    synthesize,
    truth_path,
    write_with_truth,
)
from pmutool.synth.catalogue import PRESETS, named_scenario
from pmutool.synth.sidecar import write_scenario


def short(name, **params):
    return named_scenario(name, params, duration_s=0.5, sample_rate_hz=1000.0)


@pytest.mark.parametrize("scenario", [*map(short, PRESETS), short("bus", error="saturation")])
def test_a_scenario_comes_back_from_its_file(tmp_path, scenario):
    write_scenario(scenario, tmp_path / "a.json")
    assert read_scenario(tmp_path / "a.json") == scenario


@pytest.mark.parametrize("ending", ["cfg", "cff", "h5", "csv", "csv.gz", "parquet"])
def test_the_truth_is_found_beside_a_record_of_any_format(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    write_with_truth(short("trip"), path)
    assert scenario_of(formats.read(path)) == short("trip")
    truth_path(path).unlink()
    assert scenario_of(formats.read(path)) is None


def test_the_truth_takes_the_clock_that_the_format_made_up(tmp_path):
    write_with_truth(short("steady"), tmp_path / "a.cfg")
    record = formats.read(tmp_path / "a.cfg")
    assert scenario_of(record).start_time_ns == record.start_time_ns


@pytest.mark.parametrize(
    "other", [short("sag", voltage_pu="0.51"), short("fault"), replace(short("sag"), duration_s=1)]
)
def test_the_truth_of_other_samples_is_refused(tmp_path, other):
    write_with_truth(short("sag"), tmp_path / "a.h5")
    formats.write(synthesize(other), tmp_path / "a.h5")
    with pytest.raises(RecordError, match="does not describe"):
        scenario_of(formats.read(tmp_path / "a.h5"))


def read(tmp_path, scenario, version=1):
    (tmp_path / "a.json").write_text(json.dumps({"version": version, "scenario": scenario}))
    return read_scenario(tmp_path / "a.json")


def test_a_file_written_by_hand_needs_only_what_differs(tmp_path):
    stage = {"kind": "Sag", "sag_type": "F", "characteristic_pu": 0.4}
    scenario = read(tmp_path, {"events": [{"start_s": 0, "stages": [stage]}]})
    assert scenario.events[0].stages == (Sag("F", 0.4),)
    assert replace(scenario, events=()) == Scenario()


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (None, "scenario cannot be null"),
        ({"snr": 3}, "no field 'snr'"),
        ({"snr_db": "high"}, 'scenario.snr_db cannot be "high"'),
        ({"snr_db": float("nan")}, "cannot be NaN"),
        ({"snr_db": 10**400}, "holds no scenario"),
        ({"snr_db": {}}, "cannot be an object"),
        ({"offsets_pu": [1]}, "needs 3 values"),
        ({"changes": [{}]}, r'changes\[0\] needs a "kind"'),
        ({"events": [{}]}, "start_s"),
        ({"duration_s": -1}, "above zero"),
    ],
)
def test_a_wrong_file_is_refused_with_the_place(tmp_path, scenario, message):
    with pytest.raises(UsageError, match=message) as caught:
        read(tmp_path, scenario)
    assert caught.value.path.endswith("a.json")


def test_another_version_is_refused(tmp_path):
    with pytest.raises(UsageError, match="version"):
        read(tmp_path, {}, version=2)

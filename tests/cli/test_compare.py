import json
import shutil

from pmutool.compare import DEFAULT_METHODS
from pmutool.estimators.registry import METHODS
from pmutool.synth import Scenario, random_bus, truth_path, write_with_truth
from tests.cli.running import SAMPLES, pmutool_cli, table_in

RECORD = SAMPLES / "record.cfg"


def stored(scenario, path):
    write_with_truth(scenario, path)
    return path


def test_the_default_methods_are_shown_with_their_errors():
    result = pmutool_cli("compare", RECORD)
    assert result.exit_code == 0
    assert all(f"\n{method} " in result.stdout for method in DEFAULT_METHODS)
    assert "TVE" in result.stdout
    assert "real time" in result.stdout


def test_json_holds_every_method(tmp_path):
    path = stored(Scenario(duration_s=0.5, sample_rate_hz=1600), tmp_path / "steady.h5")
    result = json.loads(pmutool_cli("compare", path, "-m", "all", "--json").stdout)
    assert [run["method"] for run in result["methods"]] == list(METHODS)
    assert [run["method"] for run in result["methods"] if run["declined"]] == ["kcl-ml", "kcl-wls"]
    assert max(score["errors"]["worst_hz"] for score in result["groups"][0]["scores"]) < 0.005


def test_many_groups_fit_80_columns_and_one_screen(tmp_path):
    scenario = Scenario(duration_s=0.3, sample_rate_hz=1000, buses=(random_bus(12),), snr_db=30)
    arguments = ["compare", stored(scenario, tmp_path / "bus.h5"), "-m", "dft,phase-wls+kcl"]
    lines = pmutool_cli(*arguments).stdout.splitlines()
    assert max(map(len, lines)) <= 80
    assert len(lines) < 45
    assert sum(line.startswith("f12 ") for line in lines) == 1
    in_full = pmutool_cli(*arguments, "--group", "f12").stdout
    assert "f12  current" in in_full
    assert "f11" not in in_full


def test_a_refusal_is_shown_with_its_reason():
    result = pmutool_cli("compare", RECORD, "-m", "dft", "-m", "kcl-ml")
    assert result.exit_code == 0
    assert "kcl-ml needs a bus" in result.stdout


def test_a_truth_of_other_samples_is_left_out(tmp_path):
    path = stored(Scenario(duration_s=0.2), tmp_path / "steady.h5")
    shutil.copy(truth_path(RECORD), truth_path(path))
    result = pmutool_cli("compare", path, "-m", "dft")
    assert "stored truth is left out" in result.stdout
    assert "TVE" not in result.stdout


def test_exit_statuses(tmp_path):
    assert pmutool_cli("compare", RECORD, "-m", "dtf").exit_code == 2
    missing = pmutool_cli("compare", tmp_path / "none.cfg")
    assert missing.exit_code == 3
    assert "none.cfg" in missing.stderr


def test_the_table_holds_the_figures_of_the_json(tmp_path):
    arguments = (SAMPLES / "record.cfg", "-m", "robust", "-m", "dft", "-o", tmp_path, "--json")
    dft = json.loads(pmutool_cli("compare", *arguments).stdout)["groups"][0]["scores"][1]
    row = table_in(tmp_path, "comparison").set_index(["group", "method"]).loc["bus", "dft"]
    assert row.error_worst_hz == dft["errors"]["worst_hz"]
    assert row.disagreement_rms_vector_pu == dft["disagreement"]["rms_vector_pu"]

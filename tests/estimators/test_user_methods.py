"""A user's own estimator: from a script, a file or an entry point, here and on workers."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import threading
from functools import partial
from typing import Literal

import numpy as np
import pytest

import pmutool
from pmutool.compare import compare
from pmutool.compliance import check_compliance
from pmutool.estimators.fang.published import zpdft
from pmutool.estimators.settings import EstimateSettings
from pmutool.estimators.user import loading
from tests.cli.running import ROOT, SAMPLES, pmutool_cli, table_in
from tests.signals import record_of, three_phases

RECORD = record_of(three_phases(frequency_hz=49.5))
SOURCE = """
import numpy as np

BIAS_HZ = 0.0

def turn(windows, sample_rate_hz, *, more_hz=0.0):
    step = np.sum(windows[:, 1:] * windows[:, :-1].conj(), axis=1)
    return np.angle(step) * sample_rate_hz / (2 * np.pi) + BIAS_HZ + more_hz
"""


def turn(windows, sample_rate_hz, *, more_hz=0.0):
    """The mean turn from one value to the next."""
    step = np.sum(windows[:, 1:] * windows[:, :-1].conj(), axis=1)
    return np.angle(step) * sample_rate_hz / (2 * np.pi) + more_hz


def middle_hz(method, **keywords):
    return pmutool.estimate(RECORD, method, **keywords).frequency["frequency_hz"][10].as_py()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with two records. What is imported from it is forgotten afterwards."""
    (tmp_path / "in").mkdir()
    for name in "ab":
        pmutool.write(RECORD, tmp_path / "in" / f"{name}.cfg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


def install(folder, package, entries):
    (info := folder / f"{package}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[pmutool.methods]\n{entries}\n")


def run_hz(*arguments):
    result = pmutool_cli("estimate", "in", "-o", "out", *arguments)
    assert result.exit_code == 0, result.output
    return table_in("out", "frequency").frequency_hz.median()


def test_a_function_gets_all_that_the_same_published_method_gets():
    pmutool.register_method("mine", zpdft, one_tone=True, shortest_cycles=0.5)
    record = pmutool.read(SAMPLES / "record.cfg")
    mine, built_in = (pmutool.estimate(record, method) for method in ("mine", "zpdft"))
    assert set(mine.frequency["method"].to_pylist()) == {"mine"}
    for table in ("frequency", "phasors"):
        assert mine[table].drop_columns("method").equals(built_in[table].drop_columns("method"))


def test_each_way_to_register_returns_the_function():
    assert pmutool.register_method(turn) is turn
    assert pmutool.register_method("named")(turn) is turn
    pmutool.register_method("bound", partial(turn, more_hz=0.25))
    pmutool.register_method("keyword", lambda w, *, sample_rate_hz: list(turn(w, sample_rate_hz)))
    found_hz = [middle_hz(name) for name in ("turn", "named", "bound", "keyword")]
    assert found_hz == pytest.approx([49.5, 49.5, 49.75, 49.5], abs=1e-6)
    assert pmutool.describe_methods()[-2]["summary"] == "The mean turn from one value to the next"


def test_a_wrong_estimate_is_flagged_and_fails_the_standard():
    pmutool.register_method(turn)
    for more_hz, is_good in ((0.0, True), (1.0, False)):
        params = {"more_hz": more_hz}
        quality = pmutool.estimate(RECORD, "turn", params=params).frequency["quality"][10]
        assert (quality.as_py() == 0) == is_good
        score = compare(RECORD, ["dft", "turn"], params=params).groups[0].scores[1]
        assert score.disagreement.worst_with_flagged_hz == pytest.approx(more_hz, abs=0.01)
        assert check_compliance("turn", params=params, tests="ramp").passed == is_good


def test_keywords_are_typed_by_their_annotation_or_default():
    seen = []

    @pmutool.register_method("mine", window_cycles=3)
    def _(w, fs, nominal_hz, a: "float" = 1, b=2, c=False, d="x", e: Literal["p", "q"] = "p",
          f: int | None = None, g=(1, 2), h=np.hanning):  # fmt: skip
        seen.append((w.shape[1], fs, nominal_hz, a, b, c, d, e, f, g))
        return turn(w, fs)

    texts = {"a": "0.5", "b": "3", "c": "yes", "d": "Hann", "e": "q", "f": "7", "g": "5,7"}
    middle_hz("mine", params=texts)
    assert seen[0] == (24, 400, 50, 0.5, 3, True, "Hann", "q", 7, (5, 7))
    for wrong in ({"b": 0.5}, {"e": "r"}, {"h": 1}):
        with pytest.raises(pmutool.UsageError, match="mine"):
            middle_hz("mine", params=wrong)


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda w, fs: 1 // 0, r"raised ZeroDivisionError: .*test_user_methods.py, line \d+"),
        (lambda w, fs: sys.exit(1), "raised SystemExit"),
        (lambda w, fs: 50.0, r"returned shape \(\)"),
        (lambda w, fs: w.real, r"returned shape \(\d+, 16\)"),
        (lambda w, fs: w[:, 0], "returned complex numbers"),
        (lambda w, fs: None, "returned None"),
        (lambda w, fs: (w[:, 0].real, 1), r"returned \("),
    ],
)
def test_a_faulty_function_is_named(function, complaint):
    pmutool.register_method("mine", function)
    with pytest.raises(pmutool.UsageError, match=f"the method mine {complaint}"):
        middle_hz("mine")


def test_what_is_not_finite_is_null_and_flagged():
    pmutool.register_method("mine", lambda w, fs: np.full(len(w), np.inf))
    rows = pmutool.estimate(RECORD, "mine").frequency
    assert rows["frequency_hz"].null_count == len(rows) > 0
    assert all(rows["quality"].to_pylist())


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("aclms", turn), "built in"),
        (("Robust", turn), "built in"),
        (("all", turn), "built in"),
        (("a+kcl", turn), "cannot be called"),
        (("../a", turn), "cannot be called"),
        ((lambda w, fs: w,), "cannot be called"),
        (("mine", 3), "must be a function"),
        (("mine", lambda w: w), "sample rate"),
        (("mine", lambda w, lag=1: w), "sample rate"),
        (("mine", lambda w, fs, lag: w), "lag of the method mine has no default"),
        (("mine", lambda w, fs, condition=1: w), "applies itself"),
    ],
)
def test_a_wrong_registration_is_refused(arguments, complaint):
    with pytest.raises(pmutool.UsageError, match=complaint):
        pmutool.register_method(*arguments)


def test_entry_points_load_when_needed_and_break_only_themselves(folder, monkeypatch):
    (folder / "lab.py").write_text(f"{SOURCE}\nprint('loading')")
    (folder / "cracked.py").write_text("raise SystemExit('no licence')")
    install(folder, "lab", "lab-turn = lab:turn\nbad = cracked:f\ndft = lab:turn\ntwin = lab:turn")
    install(folder, "other", "twin = other:f\nnumber = lab:BIAS_HZ")
    install(folder, "damaged", "no sign of equality")
    with monkeypatch.context() as patch:
        patch.delattr(loading, "distributions")
        assert middle_hz("dft", window_cycles=2) == pytest.approx(49.5, abs=0.01)
    assert run_hz("-m", "lab-turn", "--param", "more_hz=0.25") == pytest.approx(49.75, abs=1e-3)
    with pytest.raises(pmutool.UsageError, match=r"bad = cracked:f failed to load.*no licence"):
        middle_hz("bad")
    with pytest.warns(pmutool.PmutoolWarning) as caught:
        pmutool.describe_methods()
    assert [str(each.message).split()[2] for each in caught] == ["bad", "dft", "number", "twin"]
    listed = pmutool_cli("methods", "--json")
    assert json.loads(listed.stdout)[-1]["name"] == "lab-turn"
    assert "no licence" in listed.stderr


def test_a_file_s_method_works_in_each_command(folder):
    decorated = "import pmutool\n@pmutool.register_method('short', window_cycles=1)\ndef turn"
    (folder / "mine.py").write_text(SOURCE.replace("def turn", decorated))
    for name in ("mine.py:turn", "mine.py:short"):
        (described,) = json.loads(pmutool_cli("methods", name, "--json").stdout)
        assert (described["name"], described["parameters"][0]["default"]) == ("short", "1.0")
    compared = pmutool_cli("compare", "in/a.cfg", "-m", "aclms,mine.py:turn", "--json")
    assert [run["method"] for run in json.loads(compared.stdout)["methods"]] == ["aclms", "short"]
    tested = pmutool_cli("compliance", "-m", "mine.py:turn", "--test", "ramp", "-o", "out")
    assert tested.exit_code == 0, tested.output
    assert set(table_in("out", "compliance").method) == {"short"}
    shutil.copy("mine.py", "copy_of_mine.py")
    for names, complaint in [
        ("mine.py", "mine.py:FUNCTION"),
        ("mine.py:other", "one of short"),
        ("absent.py:turn", "cannot be read"),
        ("mine.py:turn,copy_of_mine.py:turn", "both called short"),
    ]:
        refused = pmutool_cli("compare", "in/a.cfg", "-m", names)
        assert (refused.exit_code, complaint in refused.stderr) == (2, True)


def test_a_run_is_resumed_only_while_the_function_is_unchanged(folder):
    def run(file, source):
        (folder / file).write_text(source)
        sys.modules.pop("helper", None)
        loading._contents.cache_clear()  # As a new process would find them.
        (folder / "called").unlink(missing_ok=True)
        return round(run_hz("-m", "mine.py:mine"), 3), (folder / "called").exists()

    wrapper = "import helper\ndef mine(w, fs):\n open('called', 'w').close()\n return helper.turn"
    (folder / "helper.py").write_text(SOURCE)
    assert run("mine.py", f"{wrapper}(w, fs)") == (49.5, True)
    assert run("mine.py", f"{wrapper}(w, fs)") == (49.5, False)
    assert run("mine.py", f"{wrapper}(w, fs) + 0.1") == (49.6, True)
    assert run("helper.py", SOURCE.replace("HZ = 0.0", "HZ = 0.2")) == (49.8, True)


def test_a_function_that_cannot_be_pickled_runs_here_and_is_never_resumed():
    lock = threading.Lock()
    pmutool.register_method("mine", lambda w, fs: lock and turn(w, fs))
    assert middle_hz("mine") == pytest.approx(49.5)
    one, other = (EstimateSettings.choose("mine") for _ in range(2))
    assert one.fingerprint != other.fingerprint
    with pytest.raises(pmutool.UsageError, match="mine cannot be sent to a worker"):
        pickle.dumps(one)


def test_a_script_s_function_reaches_the_workers_and_may_use_pandas(folder):
    script = f"""{SOURCE}
def with_pandas(windows, sample_rate_hz, more_hz=0.0):
    import pandas
    return pandas.Series(turn(windows, sample_rate_hz, more_hz=more_hz))

if __name__ == "__main__":
    import pmutool.cli
    pmutool.register_method("mine", with_pandas)
    pmutool.cli.main()
"""
    (folder / "script.py").write_text(script)
    command = "script.py estimate in -o out -m mine --param more_hz=0.25 -j 2"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, *command.split()], env=environment, check=True, timeout=120)
    by_record = table_in("out", "frequency").groupby("record", observed=True).frequency_hz.median()
    assert by_record.tolist() == pytest.approx([49.75, 49.75], abs=1e-3)

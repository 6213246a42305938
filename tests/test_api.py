import inspect
import subprocess
import sys
from dataclasses import is_dataclass, replace
from datetime import datetime
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pmutool
from pmutool import synth
from pmutool.compare import compare
from tests.cli.running import ROOT, SAMPLES
from tests.public_names import FUNCTIONS
from tests.signals import record_of, three_phases


def test_a_record_does_not_follow_the_arrays_that_it_was_built_from():
    row = np.arange(5.0)
    record = pmutool.Record.from_arrays({"va": row}, sample_rate_hz=10)
    row[:] = 0
    record.analog()[:] = 0
    assert record.analog(1, 3).tolist() == [[1, 2]]
    assert record.time_s(3).tolist() == [0.3, 0.4]


@pytest.mark.parametrize(
    ("analog", "header", "complaint"),
    [
        ({"va": [1, 2], "vb": [1]}, {}, "one length"),
        ({"va": [[1, 2]]}, {}, "one-dimensional"),
        ({"va": [1j, 2]}, {}, "real samples"),
        ({"va": [1, 2]}, {"units": {"vb": "V"}}, "do not exist"),
        ({"va": [1, 2]}, {"start_time": datetime(2024, 1, 1)}, "time zone"),
        ({"va": [1, 2]}, {"start_time": "noon"}, "ISO 8601"),
        ({"va": [1, 2]}, {"units": {"va": 1}}, "a dict of text"),
        ({"va": ["x", "y"]}, {}, "'va' must hold numbers"),
        ({"va": [1, 2]}, {"names": ["vb"]}, "names of its own"),
        (np.ones((3, 9)), {}, "names no channels"),
        (np.ones((3, 9)), {"names": ["va", "vb"]}, "does not hold 2 channels"),
        (np.ones((2, 9)), {"names": ["va", "va"]}, "two channels"),
        (pd.DataFrame({"t": pd.date_range("2024", periods=2)}), {}, "not times"),
        (pd.DataFrame({"va": [1, 2]}, pd.date_range("2024", periods=2)), {}, "step evenly"),
    ],
)
def test_wrong_arrays_are_refused(analog, header, complaint):
    with pytest.raises(pmutool.UsageError, match=complaint):
        pmutool.Record.from_arrays(analog, sample_rate_hz=10, **header)


def test_tables_by_key_and_by_attribute():
    tables = pmutool.check_kcl(pmutool.read(SAMPLES / "bus.h5"))
    assert list(tables) == ["kcl", "kcl_residuals", "records"]
    assert tables.kcl is tables["kcl"]
    assert set(tables.kcl["verdict"].to_pylist()) == {"pass"}
    for table in tables.values():
        table.validate(full=True)


def test_write_overwrites_only_when_told(tmp_path):
    record = record_of(three_phases())
    pmutool.write(record, tmp_path / "r.h5")
    with pytest.raises(pmutool.OutputError, match="exists"):
        pmutool.write(record, tmp_path / "r.h5")


def test_a_path_in_place_of_a_record_says_what_to_do():
    with pytest.raises(pmutool.UsageError, match=r"pmutool\.read"):
        pmutool.estimate("record.cfg")


def test_a_declared_bus_with_no_current_anywhere_is_inconclusive():
    idle = {f"f{number}/i{phase}": np.zeros(1280) for number in (1, 2) for phase in "abc"}
    tables = pmutool.check_kcl(record_of(idle, nominal_hz=50), buses="f1,f2")
    assert set(tables.kcl["verdict"].to_pylist()) == {"inconclusive"}


def test_frames_and_named_arrays_give_the_record_that_a_dict_gives():
    rows, names = np.array([[1, 2, np.nan], [4, 5, 6]]), ["va", "ia"]
    frame = pd.DataFrame(rows.T, columns=names)
    masked = np.ma.array(np.nan_to_num(rows), mask=np.isnan(rows)).astype(np.int16)
    unnamed = [(each, names) for each in (rows, rows.T, rows.tolist(), masked)]
    named = [frame, frame.astype("Int64"), pa.table(frame), frame.to_records(index=False)]
    for given, own in [*unnamed, *((each, None) for each in named)]:
        record = pmutool.Record.from_arrays(given, names=own, sample_rate_hz=10)
        assert [each.name for each in record.channels] == names
        np.testing.assert_array_equal(record.analog(), rows)
    frame.index = pd.date_range("2024-01-01 01:00", periods=3, freq="100ms", tz="Europe/Berlin")
    start_time = pmutool.Record.from_arrays(frame, sample_rate_hz=10).start_time
    assert start_time == "2024-01-01T00:00:00.000000000Z"
    assert record_of({"va": [1]}, start_time=start_time).start_time == start_time


def test_channels_by_name_or_place():
    record = record_of({"va": [1], "vb": [2], "vc": [3]})
    assert record.analog(channels=["vc", 0, -2, record.channels[0]]).ravel().tolist() == [
        3,
        1,
        2,
        1,
    ]
    assert record.analog(channels="vb").tolist() == [[2]]
    for wrong in ("vx", 3, [0.0], [True, False, True]):
        with pytest.raises(pmutool.UsageError, match="one of va, vb, vc"):
            record.analog(channels=wrong)
    with pytest.raises(pmutool.UsageError, match="channels="):
        record.analog("va")


def test_reprs_are_short_and_text_stays_text():
    text = "<img src=x>\x1b[2J"
    record = record_of(three_phases([f"{text}/v{p}" for p in "abc"]), name=text)
    record = replace(record, station=text, notes=(text,), start_time_ns=1_700_000_000_000_000_001)
    tables = pmutool.estimate(record, "dft")
    for each in (record, tables, compare(record, "dft")):
        assert len(repr(each)) < 250
        assert repr(each).isprintable()
        assert "&lt;img" in each._repr_html_()
        assert "<img" not in each._repr_html_()
    assert "2023-11-14 22:13:20.000000001Z" in tables._repr_html_()
    assert "frequency" in dir(tables)


def test_compare_takes_the_keywords_of_estimate():
    keywords = inspect.signature(pmutool.estimate).parameters.keys() - {"method"}
    assert keywords <= inspect.signature(compare).parameters.keys()
    result = compare(pmutool.read(SAMPLES / "bus.h5"), ["dft", "kcl-ml"], kcl=True, groups="f1")
    assert [score.method for score in result.groups[0].scores] == ["dft+kcl", "kcl-ml"]


def is_called_by_users(name):
    public = resolve_name(name)
    is_result = "\nAttributes\n" in inspect.getdoc(public) or name.endswith(("Channel", "Stage"))
    return inspect.isfunction(public) or (is_dataclass(public) and not is_result)


PUBLIC = [f"{module}:{name}" for module, names in FUNCTIONS.items() for name in names]


@pytest.mark.parametrize("name", list(filter(is_called_by_users, PUBLIC)))
def test_an_argument_of_the_wrong_kind_is_a_usage_error(name):
    public = resolve_name(name)
    with pytest.raises(pmutool.UsageError, match="must"):
        public(**dict.fromkeys(inspect.signature(public).parameters, object()))


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: synth.Event(0.1, synth.Sag("C", 0.5)), "a list of Stages, not a Sag"),
        (lambda: synth.Scenario(harmonics={5: 0.04}), "a list of Harmonics, not a dict"),
        (lambda: synth.Scenario(tones=map(synth.Tone, [25])), "a list of Tones"),
        (lambda: synth.Ct(gain=(1, -1)), "a list of 3 numbers"),
        (lambda: pmutool.SagSettings("0.9"), "`threshold_pu` of SagSettings must be a number"),
        (lambda: pmutool.read("a.csv", date_order="dmy"), "day-first"),
        (lambda: pmutool.read("a.csv", time_unit="sec"), "unknown time unit"),
        (lambda: pmutool.estimate(record_of({"va": [1]}), np.mean), "register_method"),
        (lambda: pmutool.estimate(record_of({"va": [1]}), kcl="no"), "True or False"),
    ],
)
def test_a_usual_mistake_is_explained(call, complaint):
    with pytest.raises(pmutool.UsageError, match=complaint):
        call()


def test_numpy_numbers_lists_and_the_home_folder_are_taken(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    scenario = synth.Scenario(duration_s=np.float32(0.5), harmonics=[synth.Harmonic(np.int8(5), 0)])
    synth.write_with_truth(scenario, "~/a.cfg")
    assert (tmp_path / "a.cfg").exists()
    tables = pmutool.estimate(pmutool.read("~/a.cfg"), "dft", rate=np.int64(10), window_cycles="2")
    assert tables.frequency.num_rows == 5


def test_a_warning_points_at_the_caller():
    with pytest.warns(pmutool.PmutoolWarning) as caught:
        pmutool.estimate(record_of({"va": [0, 0]}))
    assert caught[0].filename == __file__


def test_a_built_in_method_loads_nothing_for_users_methods():
    program = (
        "import sys, pmutool.process; pmutool.process.keep_lean();"
        "pmutool.estimate(pmutool.read('samples/record.cfg'));"
        "assert not {'cloudpickle', 'pmutool.estimators.user'} & sys.modules.keys();"
        "import cloudpickle"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True, timeout=60)

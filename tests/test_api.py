from datetime import datetime

import numpy as np
import pytest

import pmutool
from tests.cli.running import SAMPLES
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

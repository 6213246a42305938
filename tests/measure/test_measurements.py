"""What is measured once and shared, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool import record as record_module
from pmutool.measure import measure
from pmutool.measure.prefault import prefault_phasors
from pmutool.report import write_report

RATE_HZ = 3200
TIME_S = np.arange(RATE_HZ) / RATE_HZ
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))


def waves(name, before, during, start_s=0.3, end_s=0.5):
    """Return three phases whose RMS phasors are `during` for a while, and `before` otherwise."""
    inside = (start_s <= TIME_S) & (end_s > TIME_S)
    phasors = np.where(inside, np.array(during)[:, None], np.array(before)[:, None])
    rows = np.sqrt(2) * (phasors * np.exp(2j * np.pi * 49.9 * TIME_S)).real
    return {name.format(phase): row for phase, row in zip("abc", rows, strict=True)}


def record_of(*groups, **status):
    channels = {name: row for group in groups for name, row in group.items()}
    return pmutool.Record.from_arrays(channels, sample_rate_hz=RATE_HZ, status=status)


def faulted(**status):
    voltages = waves("v{}", 230 * BALANCED, 230 * BALANCED * [0.5, 1, 1])
    currents = waves("i{}", 100 * BALANCED, 100 * BALANCED * [20, 1, 1], start_s=0.25)
    return record_of(voltages, currents, **status)


@pytest.fixture(params=["held whole", "read in blocks"])
def _either_way(request, monkeypatch):
    if request.param == "read in blocks":
        monkeypatch.setattr(record_module, "BLOCK_VALUES", 700)


@pytest.mark.usefixtures("_either_way")
def test_steady_spans_have_the_phasors_of_voltages_and_currents():
    measured = measure(faulted())
    for group, start_s, sizes in zip(
        measured.groups, (0.3, 0.25), ([230, 115, 230], [100, 2000, 100]), strict=True
    ):
        before, during, after = spans = list(measured.steady_spans(group))
        assert [abs(span.phasors[0]) for span in spans] == pytest.approx(sizes, rel=0.005)
        # A window reaches 0.75 cycles ahead, and the last three readings may go: 45 ms.
        assert start_s - 0.045 < before.end_s < start_s < during.start_s < start_s + 0.03
        assert 0.455 < during.end_s < 0.5 < after.start_s < 0.53


@pytest.mark.parametrize("current_hz", [49.9, 49.92, 50.2, 47.0])
def test_each_group_is_fitted_at_its_own_frequency(current_hz):
    rows = np.sqrt(2) * (100 * BALANCED[:, None] * np.exp(2j * np.pi * current_hz * TIME_S)).real
    currents = dict(zip(("ia", "ib", "ic"), rows, strict=True))
    measured = measure(record_of(waves("v{}", 230 * BALANCED, 230 * BALANCED), currents))
    found = prefault_phasors(measured, measured.groups, event_s=1.0)
    for group, size in zip(measured.groups, (230, 100), strict=True):
        assert np.abs(found[group.name].phasors) == pytest.approx(size, rel=3e-4)


def test_one_clean_cycle_is_a_prefault_span_and_less_is_none():
    def prefault(start_s):
        record = record_of(waves("i{}", BALANCED, 9 * BALANCED, start_s=start_s))
        return measure(record).survey.steady_start_s

    assert prefault(0.02) == pytest.approx((0, 0.02), abs=0.001)
    assert prefault(0.012) is None


@pytest.mark.usefixtures("_either_way")
def test_status_changes_come_in_time_order():
    record = faulted(closed=TIME_S < 0.5, trip=(TIME_S >= 0.375) & (TIME_S < 0.625))
    changes = [each[1:] for each in measure(record).status_changes()]
    found = [np.concatenate(column).tolist() for column in zip(*changes, strict=True)]
    assert found == [[1, 0, 1], [0.375, 0.5, 0.625], [True, False, False]]


@pytest.mark.parametrize(
    ("voltages", "currents", "tied"),
    [
        (["v{}"], ["f1/i{}", "f2/i{}"], ["v", "v"]),
        (["north/v{}", "south/v{}"], ["south/i{}", "north/i{}"], ["south V", "north V"]),
        (["V{}1", "V{}2"], ["I{}2", "I{}1"], ["V2", "V1"]),
        (["bus1/v{}", "bus2/v{}"], ["f1/i{}"], [None]),
    ],
)
def test_a_circuit_ties_currents_to_their_voltages(voltages, currents, tied):
    record = record_of(*(waves(name, BALANCED, BALANCED) for name in voltages + currents))
    groups = pmutool.info(record)["groups"]
    assert [group["voltage_group"] for group in groups[len(voltages) :]] == tied


class CountingSource:
    def __init__(self, source):
        self.source, self.values, self.states = source, 0, 0

    def analog(self, start, stop, channels):
        self.values += (stop - start) * len(channels)
        return self.source.analog(start, stop, channels)

    def status(self, start, stop):
        self.states += stop - start
        return self.source.status(start, stop)


def test_a_short_record_is_read_once(tmp_path):
    record = faulted(trip=TIME_S > 0.3)
    for run in (pmutool.estimate, lambda each: write_report(each, tmp_path / "page.html")):
        counting = CountingSource(record.source)
        run(replace(record, source=counting))
        assert counting.values == 6 * TIME_S.size
        assert counting.states <= TIME_S.size

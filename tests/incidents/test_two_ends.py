"""The distance from both ends, against lines that are solved as circuits."""

from dataclasses import replace

import pytest

from pmutool.synth import (
    Flashover,
    Infeed,
    LineCase,
    LineEnd,
    Opening,
    OverheadLine,
    Recorder,
    ShortCircuit,
)
from tests.faults.circuits import START_TIME_NS, Drawn, two_ended_fault, with_errors
from tests.incidents.lines import ends_of, rows_by_record, with_line

LINE = OverheadLine(200, 8 + 70j, 50 + 220j, 10.3, 7)
TRIP = (Opening(0.19, "abc"),)


def loaded_line(location=0.3, far_recorder=None, **far_changes):
    """Return a B-G fault on 200 km, with a heavy load and a far clock that is 4 s ahead."""
    recorder = Recorder(sample_rate_hz=4000, clock_offset_s=4.0, **far_recorder or {})
    far = LineEnd("South", Infeed(2 + 20j, 3 + 25j, angle_deg=-25), recorder, operations=TRIP)
    case = LineCase(
        line=LINE,
        near=LineEnd("North", Infeed(1 + 12j, 2 + 15j), Recorder(), operations=TRIP),
        far=replace(far, **far_changes),
        fault=ShortCircuit(
            (Flashover(0.1, "BG", 10),), location, 0.19 + 0.05 * (location != "far")
        ),
        start_time_ns=START_TIME_NS,
    )
    return Drawn(case, "three-pole", LINE)


@pytest.mark.parametrize("seed", range(0, 110, 11))
def test_each_type_is_located_whatever_the_rates_and_clocks(seed, tmp_path):
    drawn = two_ended_fault(seed)
    rows, case = rows_by_record(tmp_path, ends_of(drawn)), drawn.case
    near, far = rows["near"], rows["far"]
    assert near["incident"] == far["incident"]
    offset_s = far["clock_offset_s"] - near["clock_offset_s"]
    assert offset_s == pytest.approx(case.far.recorder.clock_offset_s, abs=0.003)
    assert near["distance_pu"] == pytest.approx(case.fault.location, abs=0.002)
    assert near["distance_km"] + far["distance_km"] == pytest.approx(case.line.length_km)


def test_the_interval_holds_the_fault_despite_errors(tmp_path):
    held = 0
    for seed in range(8):
        drawn = with_errors(two_ended_fault(seed))
        near = rows_by_record(tmp_path / str(seed), ends_of(drawn))["near"]
        length_km = drawn.case.line.length_km
        held += (
            near["distance_low_km"]
            < drawn.case.fault.location * length_km
            < near["distance_high_km"]
        )
        assert near["distance_high_km"] - near["distance_low_km"] < 0.1 * length_km
    assert held >= 7


def test_the_time_after_the_far_end_opens_is_not_used(tmp_path):
    drawn = loaded_line(operations=(Opening(0.15, "abc"),))
    near = rows_by_record(tmp_path, ends_of(drawn))["near"]
    assert near["distance_km"] == pytest.approx(60, abs=0.4)
    assert near["remark"] is None


def test_reversed_cts_are_found_from_the_load_and_corrected(tmp_path):
    near = rows_by_record(tmp_path, ends_of(loaded_line(far_recorder={"ct_gain": (-1, -1, -1)})))[
        "near"
    ]
    assert near["distance_km"] == pytest.approx(60, abs=0.2)
    assert "CTs at South are reversed" in near["remark"]


def test_cts_that_the_line_calls_reversed_need_no_remark(tmp_path):
    near, (_, far) = ends_of(loaded_line(far_recorder={"ct_gain": (-1, -1, -1)}))
    rows = rows_by_record(tmp_path, [near, ("far", with_line(far, LINE, currents_reversed=True))])
    assert (rows["far"]["distance_km"], rows["far"]["remark"]) == (
        pytest.approx(140, abs=0.2),
        None,
    )


@pytest.mark.parametrize("names", ["BCA", "ACB"])
def test_ends_that_name_the_phases_differently(names, tmp_path):
    near, (_, far) = ends_of(loaded_line())
    samples = {
        f"{kind}{name}": far.analog(channels=f"{kind}{phase}")[0]
        for kind in "VI"
        for name, phase in zip("ABC", names, strict=True)
    }
    renamed = type(far).from_arrays(
        samples, sample_rate_hz=4000, nominal_hz=50, units=dict(zip(samples, "VVVAAA", strict=True))
    )
    renamed = replace(with_line(renamed, LINE), station="South", start_time_ns=far.start_time_ns)
    row = rows_by_record(tmp_path, [near, ("far", renamed)])["near"]
    assert row["distance_km"] == pytest.approx(60, abs=0.2)
    assert "name the phases alike" in row["remark"]


@pytest.mark.parametrize(
    ("drawn", "reason"),
    [
        (loaded_line("far"), "outside the line, behind South"),
        (loaded_line("far", {"ct_gain": (-1, -1, -1)}), "does not leave it"),
        (loaded_line(far_recorder={"ct_gain": (0.2, 0.2, 0.2)}), "does not leave it"),
        (loaded_line(far_recorder={"vt_gain": (0.5, 0.5, 0.5)}), "VT ratios"),
    ],
)
def test_no_distance_where_the_ends_do_not_enclose_the_fault(drawn, reason, tmp_path):
    rows = rows_by_record(tmp_path, ends_of(drawn))
    assert [row["distance_pu"] for row in rows.values()] == [None, None]
    assert reason in rows["near"]["remark"]


@pytest.mark.parametrize(
    ("drawn", "complaint"),
    [
        (loaded_line(far_recorder={"ct_gain": (0.8, 0.8, 0.8)}), "loads differ"),
        (replace(loaded_line(), stated_line=replace(LINE, z1_ohm=5 + 45j)), "does not fit Z1"),
    ],
)
def test_wrong_data_widen_the_interval_and_are_named(drawn, complaint, tmp_path):
    near = rows_by_record(tmp_path, ends_of(drawn))["near"]
    assert complaint in near["remark"]
    assert near["distance_low_km"] < 60 < near["distance_high_km"]


def test_two_devices_at_one_end_are_not_two_ends(tmp_path):
    (_, near), _ = ends_of(loaded_line())
    records = [
        ("a", near),
        ("b", replace(near, device="relay")),
        ("c", replace(near, station="N2")),
    ]
    rows = rows_by_record(tmp_path, records).values()
    assert [(row["incident"], row["distance_km"]) for row in rows] == [(1, None)] * 3


def test_ends_that_name_no_station(tmp_path):
    records = [
        (name, replace(each, station="", device="")) for name, each in ends_of(loaded_line())
    ]
    assert rows_by_record(tmp_path, records)["near"]["distance_km"] == pytest.approx(60, abs=0.2)

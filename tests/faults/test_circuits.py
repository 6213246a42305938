"""Faults on lines that are solved as circuits. `benchmarks/faults.py` runs the whole sets."""

from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool import record as record_module
from pmutool.faults import series
from pmutool.faults.find import find_faults
from pmutool.measure import measure
from pmutool.synth import (
    Closing,
    Flashover,
    Infeed,
    LineCase,
    Opening,
    Recorder,
    Saturation,
    ShortCircuit,
    solve_line,
)
from tests.faults import circuits
from tests.faults.trials import faults_in, trial

LINE = LineCase().line
CYCLE_S = 0.02


def solved(*stages, near=(), far=None, duration_s=0.5, recorder=None, **fault):
    """Return the near end of the default line, whose far breaker does as the near one."""
    case = LineCase(duration_s=duration_s, frequency_hz=49.9)
    recorder = recorder or Recorder(snr_db=60)
    return solve_line(
        replace(
            case,
            near=replace(case.near, operations=near, recorder=recorder),
            far=replace(case.far, operations=near if far is None else far, recorder=None),
            fault=ShortCircuit(stages, **{"location": 0.4, **fault}),
        )
    )[0]


def tripped(fault_type="BG", poles="abc", **more):
    return solved(Flashover(0.1, fault_type, 2), near=(Opening(0.16, poles, trip_s=0.12),), **more)


def only(record, names, change=lambda name, row: row, **renamed):
    """Return a record of some channels alone."""
    rows = dict(zip((each.name for each in record.channels), record.analog(), strict=True))
    channels = {renamed.get(name, name): change(name, rows[name]) for name in names.split()}
    rate_hz = record.segments[0].rate_hz
    return pmutool.Record.from_arrays(channels, sample_rate_hz=rate_hz, nominal_hz=50)


@pytest.mark.parametrize("seed", range(0, 100, 3))
def test_a_drawn_fault_is_typed_timed_and_located(seed):
    drawn = circuits.plain_fault(seed)
    (end,) = drawn.solve()
    found = trial(drawn, end)
    assert found.right
    assert found.inception_cycles < 1 / 8
    assert found.clearing_cycles < 1 / 4
    assert found.current_pu < 0.03
    assert found.inside == 1 or end.fault.direction == "reverse"


@pytest.mark.parametrize("seed", [*range(21), 20_080, 20_283])
def test_load_energising_inrush_and_swings_are_no_faults(seed):
    assert faults_in(circuits.non_fault(seed).solve()[0].record) == []


def test_the_interval_holds_the_truth_despite_errors_and_resistance():
    draws = [circuits.fault_with_errors(seed) for seed in range(15)]
    draws += [circuits.resistive_fault(seed) for seed in range(15)]
    trials = [trial(each, each.solve()[0]) for each in draws]
    assert np.nanmean([each.inside for each in trials]) >= 0.9
    plain, resistive = np.median([each.width_pu for each in trials[:15]]), trials[15:]
    assert np.nanmedian([each.width_pu for each in resistive]) > 2 * plain


def test_a_single_pole_trip_and_its_reclosing():
    end = solved(
        Flashover(0.1, "BG", 2),
        near=(Opening(0.16, "b", trip_s=0.12), Closing(0.5, "b")),
        end_s=0.3,
        duration_s=0.7,
    )
    (fault,) = faults_in(end.record, LINE)
    assert (fault.fault_type, fault.opened_phases, fault.direction) == ("BG", "b", "forward")
    assert fault.relay_time_s == pytest.approx(0.02, abs=0.001)
    assert fault.breaker_time_s == pytest.approx(end.opened_s["b"] - 0.12, abs=0.002)
    assert fault.reclose_s == pytest.approx(0.5, abs=CYCLE_S / 2)
    assert fault.distance_km == pytest.approx(0.4 * LINE.length_km, abs=0.4)
    assert complex(fault.resistance_ohm, fault.reactance_ohm).imag == pytest.approx(12.8, rel=0.03)


@pytest.mark.parametrize("vt_side", ["bus", "line"])
@pytest.mark.parametrize(("fault_type", "poles"), [("CG", "c"), ("AB", "abc"), ("ABC", "abc")])
def test_reclosing_onto_the_fault_is_a_second_fault(vt_side, fault_type, poles):
    operations = (Opening(0.16, poles), Closing(0.5, poles), Opening(0.56))
    end = solved(
        Flashover(0.1, fault_type, 1),
        near=operations,
        far=operations[:1],
        duration_s=0.7,
        recorder=Recorder(snr_db=60, vt_side=vt_side),
    )
    first, second = faults_in(end.record, LINE)
    assert [(f.fault, f.fault_type) for f in (first, second)] == [(1, fault_type), (2, fault_type)]
    assert second.start_s == pytest.approx(0.5, abs=CYCLE_S / 8)
    assert "reclosed onto the fault" in second.remark
    assert second.distance_low_km < 0.4 * LINE.length_km < second.distance_high_km


def test_an_evolving_fault_has_the_type_of_its_widest_stage():
    end = solved(Flashover(0.1, "AG", 2), Flashover(0.17, "CAG", 2), near=(Opening(0.25),))
    (fault,) = faults_in(end.record, LINE)
    assert (fault.fault_type, fault.phases, fault.ground) == ("CAG", "ac", True)
    assert fault.start_s == pytest.approx(0.1, abs=CYCLE_S / 8)
    assert "began as AG" in fault.remark
    assert fault.distance_km == pytest.approx(32, abs=1)


def test_a_growing_fault_is_one_fault():
    stages = [Flashover(0.1 + 0.03 * k, "CG", ohm) for k, ohm in enumerate((900, 500, 250, 90, 3))]
    (fault,) = faults_in(solved(*stages, near=(Opening(0.3),)).record, LINE)
    assert fault.fault_type == "CG"
    assert fault.end_s == pytest.approx(0.305, abs=0.006)
    assert fault.distance_km == pytest.approx(32, abs=1)


def test_a_restrike_prolongs_the_fault():
    operations = (Opening(0.16), Closing(0.18, "b"), Opening(0.195, "b"))
    end = solved(Flashover(0.1, "BG", 2), near=operations, recorder=Recorder(status=False))
    (fault,) = faults_in(end.record)
    assert fault.end_s == pytest.approx(0.2, abs=0.006)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "BCG"])
@pytest.mark.parametrize("names", ["VA VB VC IA IB IC", "IA IB IC"])
def test_a_fault_under_way_at_the_first_sample(fault_type, names):
    end = solved(Flashover(-0.1, fault_type, 1), near=(Opening(0.1),))
    (fault,) = faults_in(only(end.record, names))
    assert (fault.fault_type, fault.open_start, fault.start_s) == (fault_type, True, 0)
    assert fault.end_s == pytest.approx(0.105, abs=0.006)
    assert fault.prefault_current_a is None


def test_a_pole_that_is_open_at_the_first_sample_is_no_fault():
    operations = (Opening(-0.2, "b"), Closing(0.2, "b"))
    recorder = Recorder(vt_side="line", snr_db=60)
    record = solved(Flashover(9, "AG", 1), near=operations, recorder=recorder).record
    assert faults_in(record) == faults_in(only(record, "IA IB IC")) == []


@pytest.mark.parametrize("prefault_cycles", [1.1, 1.6, 2.2])
def test_one_cycle_before_the_fault_is_enough(prefault_cycles):
    start_s = prefault_cycles * CYCLE_S
    (fault,) = faults_in(solved(Flashover(start_s, "CA", 1), near=(Opening(0.12),)).record, LINE)
    assert (fault.fault_type, fault.open_start) == ("CA", False)
    assert fault.start_s == pytest.approx(start_s, abs=CYCLE_S / 8)
    assert fault.distance_km == pytest.approx(32, abs=1)


@pytest.mark.parametrize("fault_type", ["AG", "BCG"])
def test_the_voltages_name_the_phases_at_a_weak_infeed(fault_type):
    case = LineCase(fault=ShortCircuit((Flashover(0.1, fault_type, 1),), 0.2))
    trip = (Opening(0.18),)
    weak = replace(case.near, infeed=Infeed(40 + 1500j, 1 + 20j), operations=trip)
    near, _ = solve_line(replace(case, near=weak, far=replace(case.far, operations=trip)))
    (fault,) = faults_in(near.record)
    assert (fault.fault_type, fault.direction) == (fault_type, "forward")


def test_currents_alone_in_any_unit():
    end = tripped("BCG")
    (fault,) = faults_in(only(end.record, "IA IB IC", lambda _, row: row / 2000))
    assert (fault.fault_type, fault.direction, fault.reactance_ohm) == ("BCG", None, None)
    assert fault.current_a == pytest.approx(end.fault.current_a / 2000, rel=0.01)


def test_two_cts():
    (fault,) = faults_in(only(tripped("AB").record, "IA IC"))
    assert fault.phases == "ab"
    assert "two CTs" in fault.remark
    (fault,) = faults_in(only(tripped("AG").record, "VA VB VC IA IC"))
    assert (fault.fault_type, fault.reactance_ohm) == ("AG", None)


def test_a_residual_current_alone():
    end = tripped("CG", recorder=Recorder(residual=True, snr_db=60))
    (fault,) = faults_in(only(end.record, "IN"))
    assert (fault.fault_type, fault.ground) == (None, True)
    assert fault.start_s == pytest.approx(0.1, abs=CYCLE_S / 8)
    assert fault.current_a == pytest.approx(abs(sum(end.fault.phasors[3:])), rel=0.02)
    assert faults_in(only(end.record, "VA VB VC IN"))[0].fault_type == "CG"


def test_phases_that_rotate_a_c_b_keep_their_names():
    swapped = only(tripped("BG").record, "VA VC VB IA IC IB", VB="VC", VC="VB", IB="IC", IC="IB")
    (fault,) = faults_in(swapped, LINE)
    assert (fault.fault_type, fault.direction) == ("CG", "forward")
    assert fault.distance_km == pytest.approx(32, abs=0.4)


def test_a_saturated_ct_widens_the_interval():
    (sound,) = faults_in(tripped("AG").record, LINE)
    recorder = Recorder(saturation=Saturation(knee_a=2500))
    (fault,) = faults_in(tripped("AG", recorder=recorder).record, LINE)
    assert fault.fault_type == "AG"
    assert "CT has saturated" in fault.remark
    assert fault.distance_low_km < min(32, sound.distance_low_km)
    assert fault.distance_high_km > max(32, sound.distance_high_km)


def test_a_fault_beyond_the_line_gets_no_distance():
    short = replace(LINE, length_km=16, z1_ohm=LINE.z1_ohm / 5, z0_ohm=LINE.z0_ohm / 5)
    (fault,) = faults_in(tripped().record, short)
    assert fault.distance_km is None
    assert "beyond it" in fault.remark


def test_feeders_that_see_one_fault_share_its_number():
    record = tripped("CG").record
    rows = dict(zip((each.name for each in record.channels), record.analog(), strict=True))
    channels = {f"bus/v{p.lower()}": rows[f"V{p}"] for p in "ABC"}
    for name, share in (("incomer1", -0.6), ("line", 1.0), ("incomer2", -0.4)):
        channels |= {f"{name}/i{p.lower()}": share * rows[f"I{p}"] for p in "ABC"}
    rng, rate_hz = np.random.default_rng(0), record.segments[0].rate_hz
    channels = {name: row + rng.normal(0, 0.5, row.size) for name, row in channels.items()}
    found = faults_in(pmutool.Record.from_arrays(channels, sample_rate_hz=rate_hz))
    assert [(each.fault, each.group, each.main, each.direction) for each in found] == [
        (1, "line", True, "forward"),
        (1, "incomer1", False, "reverse"),
        (1, "incomer2", False, "reverse"),
    ]


def test_no_result_depends_on_blocks_or_sections(monkeypatch):
    operations = (Opening(1.06, "b"), Closing(1.4, "b"), Opening(1.46))
    record = solved(Flashover(1.0, "BG", 2), near=operations, duration_s=2).record
    whole = faults_in(record, LINE)
    monkeypatch.setattr(record_module, "BLOCK_VALUES", 3000)
    monkeypatch.setattr(series, "_OWN_READINGS", 51)
    monkeypatch.setattr(series, "LONGEST_FAULT_READINGS", 30)
    parts = faults_in(record, LINE)
    assert len(parts) == len(whole) == 2
    for one, other in zip(whole, parts, strict=True):
        assert one.opened_phases == other.opened_phases
        for name in ("start_s", "duration_s", "current_a", "distance_km"):
            assert getattr(one, name) == pytest.approx(getattr(other, name), rel=1e-4)


def test_progress_is_reported_for_each_section(monkeypatch):
    monkeypatch.setattr(series, "_OWN_READINGS", 10)
    monkeypatch.setattr(series, "_LEAD_READINGS", 5)
    monkeypatch.setattr(series, "LONGEST_FAULT_READINGS", 10)
    shares = []
    find_faults(measure(tripped().record), shares.append)
    steps = np.diff([0, *shares])
    assert 0 <= steps.min() <= steps.max() < 0.5
    assert shares[-1] == 1


@pytest.mark.parametrize(("poles", "cause"), [("b", "open pole"), ("abc", "dead line")])
def test_a_long_line_that_beats_after_the_trip_has_one_fault(poles, cause):
    line = replace(LINE, length_km=280, z1_ohm=8 + 84j, z0_ohm=70 + 270j, compensation_pu=0.85)
    case, trip = LineCase(line=line, duration_s=1.2), (Opening(0.16, poles),)
    near = replace(case.near, operations=trip, recorder=Recorder(vt_side="line", snr_db=60))
    fault = ShortCircuit((Flashover(0.1, "BG", 1),), 0.3, end_s=0.2)
    end, _ = solve_line(
        replace(case, near=near, far=replace(case.far, operations=trip), fault=fault)
    )
    tables = pmutool.estimate(end.record)
    assert tables.faults["fault_type"].to_pylist() == ["BG"]
    first, *later = tables.sag_stages.to_pylist()
    assert (first["cause"], first["fault_phases"]) == ("phase-to-ground fault", "b")
    assert first["duration_s"] == pytest.approx(end.opened_s["b"] - 0.1, abs=CYCLE_S / 2)
    assert {(stage["cause"], stage["cause_confidence"]) for stage in later} == {(cause, 1.0)}
    assert tables.sags["main_stage"][0].as_py() == 1

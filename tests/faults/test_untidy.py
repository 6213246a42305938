"""Faults behind miswired inputs, weak sources and unusual contacts, and their look-alikes."""

import numpy as np
import pytest

import pmutool
from pmutool.faults.wiring import LoadCheck, check_load, has_lost_vt
from pmutool.measure import measure
from tests.channels import waves
from tests.faults.test_circuits import LINE, only, tripped
from tests.faults.test_sketches import GROUND_FAULT, LOAD, causes, circuit, record_of, rows
from tests.faults.trials import faults_in
from tests.sags.signals import HEALTHY, phasors

ALL = "VA VB VC IA IB IC"
TIME_S = np.arange(3200) / 3200


def faults_of(record):
    return pmutool.find_faults(record).faults.to_pylist()


@pytest.mark.parametrize("name", ["IA", "IB", "IC"])
def test_a_ct_that_the_load_shows_reversed_is_turned_round(name):
    end = tripped("BC")
    (fault,) = faults_in(only(end.record, ALL, lambda n, row: -row if n == name else row), LINE)
    assert (fault.fault_type, fault.direction) == ("BC", "forward")
    assert fault.distance_km == pytest.approx(end.fault.distance_km, abs=1)
    assert f"{name} reversed" in fault.remark


@pytest.mark.parametrize(
    ("change", "renamed"),
    [
        (lambda name, row: 0.3 * row if name == "VB" else row, {}),
        (lambda name, row: row, {"VB": "VC", "VC": "VB"}),
        (lambda name, row: row, {"VA": "VB", "VB": "VC", "VC": "VA"}),
    ],
    ids=["a lost VT", "two VTs swapped", "VTs one phase round"],
)
def test_voltages_that_do_not_fit_the_currents_give_no_direction(change, renamed):
    (fault,) = faults_in(only(tripped("BC").record, ALL, change, **renamed), LINE)
    assert (fault.fault_type, fault.direction, fault.distance_km) == ("BC", None, None)
    assert "voltages" in fault.remark


@pytest.mark.parametrize(("sign", "direction"), [(1, "forward"), (-1, "reverse")])
def test_an_earthed_transformer_alone_feeds_zero_sequence(sign, direction):
    # V0 = −0.7/3 across j0.08 pu behind the terminal.
    fed = LOAD + sign * (0.7 / 3) / 0.08j
    record = circuit([(0.3, phasors("B", 0.3)), (0.4, HEALTHY)], [(0.3, fed), (0.4, LOAD)])
    assert [(f["fault_type"], f["direction"]) for f in faults_of(record)] == [("AG", direction)]


def test_a_ground_fault_on_the_phase_without_a_ct_gets_no_current():
    (fault,) = faults_in(only(tripped("BG").record, "VA VB VC IA IC"))
    assert (fault.fault_type, fault.current_a, fault.opened_phases) == ("BG", None, "abc")


@pytest.mark.parametrize("cycles", [2.6, 3.6, 4.6, 5.1])
def test_inrush_that_is_tripped_is_no_fault_and_the_trip_is_told(cycles):
    on = (TIME_S > 0.3) & (0.3 + cycles / 50 > TIME_S)
    fluxes = [np.sin(100 * np.pi * TIME_S - turn) for turn in (0, 2.094, 4.189)]
    a, b, c = (
        on * k * np.maximum(flux - 0.4, 0) for k, flux in zip((900, -500, 300), fluxes, strict=True)
    )
    noise = np.random.default_rng(0).normal(0, 0.2, (3, 3200))
    channels = dict(zip(("ia", "ib", "ic"), noise + np.array([a, b, c]), strict=True))
    tables = pmutool.find_faults(record_of(channels, status={"TRIP": TIME_S > 0.33}))
    assert tables.faults.num_rows == 0
    assert "TRIP tripped at 0.330 s" in str(tables.records.to_pylist())


def test_a_motor_that_comes_up_to_speed_is_no_fault():
    fading = np.interp(TIME_S, [0.3, 0.3001, 0.42, 0.52], [1, 5, 4.6, 1.2])
    currents = {name: row * fading for name, row in rows("ia ib ic", [], LOAD).items()}
    assert faults_of(record_of(currents)) == []


def test_a_generator_s_current_is_given_before_it_has_decayed():
    size = np.where(TIME_S > 0.3, 3 + 7 * np.exp(-np.abs(TIME_S - 0.3) / 0.04), 1)
    currents = {name: row * size for name, row in rows("ia ib ic", [], LOAD).items()}
    (fault,) = faults_of(record_of(rows("va vb vc", [(0.3, phasors("A", 0.1))]) | currents))
    # The first and the second cycle have 8.5 and 6.3 times the load, and the last has 3.
    assert 6.3 < fault["current_a"] / 230 < 8.5


def test_a_feeder_takes_the_trip_that_is_named_after_it():
    channels = rows("F1/ia F1/ib F1/ic", [(0.3, GROUND_FAULT), (0.4, 0)], LOAD)
    channels |= rows("F2/ia F2/ib F2/ic", [], 0.7 * LOAD, seed=1)
    status = {"F2 Trip": TIME_S >= 0.305, "F1 Trip": TIME_S >= 0.34, "50DD OP": TIME_S >= 0.302}
    (fault,) = faults_of(record_of(channels, status=status))
    assert fault["trip_s"] == pytest.approx(0.34, abs=1e-3)


def test_a_blown_fuse_may_leave_half_the_voltage():
    tables = pmutool.estimate(circuit([(0.3, phasors("B", 0.45))], []))
    assert causes(tables)[0][0] == "lost VT signal"


def compensated_network(*, ends_s):
    """Phase a to ground on F1, with 1 µF a phase on F1, 5 µF on F2, and a coil of 140 %."""
    omega, peak_v, after_s = 100 * np.pi, 11_500 * 2**0.5, np.maximum(TIME_S - 0.3, 0)
    supply = (peak_v * HEALTHY[:, None] * np.exp(1j * omega * TIME_S)).real
    decay = np.exp(-np.maximum(TIME_S - ends_s, 0) / 0.12)
    v0 = -supply[0] * (1 - np.exp(-after_s / 0.001)) * decay
    charging = np.gradient(v0, TIME_S)
    coil = 1.4 * omega**2 * 6e-6 * np.cumsum(v0) / 3200 + 1e-5 * v0
    fault_a = -3 * (6e-6 * charging + coil) * (ends_s > TIME_S)
    load = 60 * (HEALTHY[:, None] * np.exp(1j * (omega * TIME_S - 0.3))).real
    f1, f2 = load + 1e-6 * charging + np.outer([1, 0, 0], fault_a), 0.8 * load + 5e-6 * charging
    values = np.vstack([supply + v0, f1, f2])
    values += np.random.default_rng(0).normal(0, 1e-4, values.shape) * values.max(axis=1)[:, None]
    names = "va vb vc F1/ia F1/ib F1/ic F2/ia F2/ib F2/ic"
    return record_of(dict(zip(names.split(), values, strict=True)))


def test_a_compensated_network_s_fault_ends_before_its_neutral_has_rung_down():
    (fault,) = faults_of(compensated_network(ends_s=0.5))
    assert (fault["fault_type"], fault["group"][:2], fault["direction"]) == ("AG", "F1", "forward")
    assert fault["duration_s"] == pytest.approx(0.2, abs=0.02)


def test_a_cross_country_fault_is_a_fault_of_its_own():
    shifted, double = HEALTHY - HEALTHY[0], np.array([0.1, -0.1, 1.5 * HEALTHY[2]])
    channels = rows("va vb vc", [(0.2, shifted), (0.4, double), (0.5, shifted)])
    for feeder, phase in (("F1", [9, 0, 0]), ("F2", [0, -9, 0])):
        names = " ".join(f"{feeder}/i{p}" for p in "abc")
        load = LOAD * (0.8 if feeder == "F2" else 1)
        steps = [(0.4, load + np.array(phase) * np.exp(-0.7j)), (0.5, load)]
        channels |= rows(names, steps, load, seed=int(feeder[1]))
    found = [(f["fault_type"], round(f["start_s"], 1)) for f in faults_of(record_of(channels))]
    assert sorted(found) == [("AG", 0.2), ("AG", 0.4), ("BG", 0.4)]


def cut(end, first_s, last_s):
    kept = (end.record.time_s() >= first_s) & (end.record.time_s() < last_s)
    return only(end.record, ALL, lambda name, row: row[kept])


@pytest.mark.parametrize("zeros", [56, 64, 72])
def test_a_current_that_is_zero_for_the_last_cycle_is_no_fault(zeros):
    channels = rows("va vb vc", []) | rows("ia ib ic", [], LOAD, seed=1)
    channels["ic"][-zeros:] = 0
    assert faults_of(record_of(channels)) == []


@pytest.mark.parametrize("cycles_after", [0.8, 1.25, 1.75, 2.5, 5])
def test_a_record_may_end_soon_after_the_clearing(cycles_after):
    end = tripped("CG")
    (fault,) = faults_in(cut(end, 0, end.fault.clearing_s + cycles_after / 50))
    assert (fault.fault_type, fault.open_end) == ("CG", False)
    assert fault.end_s == pytest.approx(end.fault.clearing_s, abs=0.005)
    assert fault.current_a == pytest.approx(end.fault.current_a, rel=0.03)
    assert fault.opened_phases in (None, "abc")


@pytest.mark.parametrize("first_s", [0.076, 0.079, 0.11, 0.125])
def test_a_record_may_start_just_before_or_in_the_fault(first_s):
    (fault,) = faults_in(cut(tripped("AG", "a"), first_s, 1))
    assert fault.fault_type == "AG"
    assert fault.opened_phases in (None, "a")
    assert "other poles" not in (fault.remark or "")


def test_an_inverter_s_limited_current_is_no_sign_of_a_lost_vt():
    sag = [(0.3, phasors("B", 0.3)), (0.45, HEALTHY)]
    tables = pmutool.estimate(circuit(sag, [(0.3, 1.15 * LOAD * np.exp(-1j)), (0.45, LOAD)]))
    assert causes(tables) == [("phase-to-ground fault", "a")]


def test_a_swell_after_a_load_rejection_is_no_dead_line():
    tables = pmutool.estimate(circuit([(0.3, 1.22 * HEALTHY)], [(0.3, 0)]))
    assert causes(tables) == [(None, None)]


def test_ferroresonance_names_no_phase():
    (fault,) = faults_of(record_of(rows("va vb vc", [(0.3, HEALTHY - 1.4 * HEALTHY[0])])))
    assert (fault["fault_type"], fault["confidence"] < 0.5) == (None, True)
    assert "ferroresonance" in fault["remark"]


@pytest.mark.parametrize(("load_pu", "is_lost"), [(1.0, True), (0.3, False), (0.5, False)])
def test_a_voltage_that_is_low_from_the_start_beside_balanced_load_is_a_lost_vt(load_pu, is_lost):
    volts, amps = 6350 * HEALTHY * [1, 0.3, 1], 200 * HEALTHY * [1, load_pu, 1]
    volts, amps = (waves.stepped(rows, rows) for rows in (volts, amps))
    record = pmutool.Record.from_arrays(
        waves.named("V{}", volts) | waves.named("I{}", amps), sample_rate_hz=3200
    )
    (cause,) = pmutool.find_sags(record).sag_stages["cause"].to_pylist()
    assert (cause == "lost VT signal") == is_lost


def test_a_missing_first_reading_shows_no_wiring_error():
    channels = rows("ia ib ic", [], LOAD)
    channels["ia"][:100] = np.nan
    measured = measure(record_of(channels))
    (group,), first = measured.groups, next(measured.phasors(measured.groups))
    # Each overflow leaves C's errno set, and then `abs` of a complex NaN raises OverflowError.
    float("1e999")
    assert check_load(group, first, 1.0) == LoadCheck()
    voltages, load = [complex("nan"), 0.1, 1], LOAD.tolist()
    float("1e999")
    assert not has_lost_vt(voltages, load)

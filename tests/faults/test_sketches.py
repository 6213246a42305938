"""Faults and their look-alikes, sketched as steps between phasors."""

import json
import re

import numpy as np
import pytest

import pmutool
from pmutool.faults import find
from tests.cli.running import pmutool_cli, table_in
from tests.sags.signals import HEALTHY, phasors, waves

LOAD = HEALTHY * np.exp(-0.3j)
GROUND_FAULT = LOAD + np.array([12 * np.exp(-1.4j), 0, 0])


def rows(names, steps, healthy=HEALTHY, **options):
    samples = waves([(0.0, healthy), *steps], 1.0, snr_db=60, frequency_hz=50.05, **options)
    return dict(zip(names.split(), samples, strict=True))


def record_of(channels, **more):
    return pmutool.Record.from_arrays(channels, sample_rate_hz=3200, nominal_hz=50, **more)


def circuit(voltages, currents, **more):
    return record_of(rows("va vb vc", voltages) | rows("ia ib ic", currents, LOAD, seed=1), **more)


def causes(tables):
    return [(row["cause"], row["fault_phases"]) for row in tables.sag_stages.to_pylist()]


def test_a_fault_on_a_stiff_bus_makes_no_sag():
    tables = pmutool.estimate(circuit([], [(0.3, GROUND_FAULT), (0.4, LOAD)]))
    (fault,) = tables.faults.to_pylist()
    assert (fault["fault_type"], fault["direction"], tables.sags.num_rows) == ("AG", "forward", 0)
    assert fault["current_a"] == pytest.approx(230 * abs(GROUND_FAULT[0]), rel=0.005)
    assert fault["prefault_current_a"] == pytest.approx(230, rel=0.005)


def test_a_load_that_follows_a_sag_feeds_no_fault():
    sag = phasors("C", 0.5)
    record = circuit([(0.3, sag), (0.4, HEALTHY)], [(0.3, sag * np.exp(-0.3j)), (0.4, LOAD)])
    tables = pmutool.estimate(record)
    assert tables.faults.num_rows == 0
    assert causes(tables) == [("phase-to-phase fault", "bc")]
    assert tables.sags["cause_confidence"].to_pylist() == [0.5]


def constant_power(voltages):
    return LOAD * (HEALTHY / voltages).conj()


@pytest.mark.parametrize("load", [constant_power, lambda voltages: LOAD * voltages / HEALTHY])
def test_a_plain_load_in_a_sag_is_not_even_measured(load, monkeypatch):
    sag, measured = phasors("A", 0.8), []
    monkeypatch.setattr(find, "measure_disturbance", lambda *given: measured.append(given))
    pmutool.find_faults(circuit([(0.3, sag), (0.4, HEALTHY)], [(0.3, load(sag)), (0.4, LOAD)]))
    assert not measured
    pmutool.find_faults(circuit([(0.3, sag), (0.4, HEALTHY)], [(0.3, load(sag)), (0.4, 0)]))
    assert measured


def test_a_feeder_that_first_follows_a_sag_can_still_have_its_own_fault():
    sag = phasors("A", 0.7)
    currents = [(0.3, 0.7 * LOAD), (0.4, LOAD), (0.6, GROUND_FAULT), (0.7, LOAD)]
    faults = pmutool.find_faults(circuit([(0.3, sag), (0.4, HEALTHY)], currents)).faults
    assert faults["start_s"].to_pylist() == [pytest.approx(0.6, abs=0.002)]


def test_a_pole_that_carries_fault_current_is_not_open():
    voltages = [(0.3, phasors("B", 0.3)), (0.4, phasors("B", 0.02))]
    tables = pmutool.estimate(circuit(voltages, [(0.3, GROUND_FAULT)]))
    assert set(causes(tables)) == {("phase-to-ground fault", "a")}
    assert tables.faults["open_end"].to_pylist() == [True]


@pytest.mark.parametrize(("left", "opened"), [(0, "abc"), (0.06j * HEALTHY, None)])
def test_a_line_that_keeps_its_charging_current_was_not_opened_here(left, opened):
    sag = [(0.3, phasors("B", 0.6)), (0.4, HEALTHY)]
    record = circuit(sag, [(0.3, GROUND_FAULT), (0.4, left), (0.8, 0)])
    (fault,) = pmutool.find_faults(record).faults.to_pylist()
    assert (fault["fault_type"], fault["opened_phases"]) == ("AG", opened)


@pytest.mark.parametrize(("size", "end_s", "reclose_s"), [(1, 1.0, 0.7), (0.2, 0.725, None)])
def test_a_flicker_of_current_in_an_open_pole_is_no_reclosing(size, end_s, reclose_s):
    opened = LOAD * [0, 1, 1]
    currents = [(0.3, GROUND_FAULT), (0.4, opened), (0.7, LOAD * [size, 1, 1]), (end_s, opened)]
    (fault,) = pmutool.find_faults(circuit([], currents)).faults.to_pylist()
    assert fault["opened_phases"] == "a"
    assert fault["reclose_s"] == pytest.approx(reclose_s, abs=0.01)


def test_a_phase_that_loses_its_voltage_and_keeps_its_load_has_lost_its_vt():
    tables = pmutool.estimate(circuit([(0.3, phasors("B", 0.01))], []))
    assert (causes(tables)[0][0], tables.faults.num_rows) == ("lost VT signal", 0)


def test_a_bus_voltage_is_not_dead_because_its_feeder_is():
    sag = [(0.6, phasors("A", 0.5)), (0.7, HEALTHY)]
    assert causes(pmutool.estimate(circuit(sag, [(0.2, 0)]))) == [("three-phase fault", "abc")]


def test_ringing_after_a_trip_is_no_part_of_the_fault():
    channels = rows("va vb vc", [(0.2, phasors("A", 0.25)), (0.28, 0)])
    after_s = np.arange(3200) / 3200 - 0.28
    ringing = 300 * (after_s > 0) * np.exp(-np.abs(after_s) / 0.025) * np.cos(1400 * after_s)
    stages = pmutool.find_sags(record_of({k: v + ringing for k, v in channels.items()})).sag_stages
    assert stages["cause"].to_pylist() == ["three-phase fault", "dead line"]
    assert stages["duration_s"][0].as_py() == pytest.approx(0.08, abs=0.005)


@pytest.mark.parametrize(("size_pu", "cause"), [(0.5, "phase-to-ground"), (0.2, "phase-to-phase")])
def test_type_d_is_a_ground_fault_only_above_a_third(size_pu, cause):
    record = record_of(rows("va vb vc", [(0.3, phasors("D", size_pu)), (0.4, HEALTHY)]))
    assert pmutool.find_sags(record).sags["cause"].to_pylist() == [f"{cause} fault"]


def line_voltages(steps):
    a, b, c = rows("a b c", steps).values()
    return {"Uab": a - b, "Ubc": b - c, "3U0": a + b + c}


@pytest.mark.parametrize("phase", "abc")
def test_a_recorded_neutral_voltage_shows_a_ground_fault_beside_steady_line_voltages(phase):
    shifted = HEALTHY - 0.9 * HEALTHY["abc".index(phase)]
    (fault,) = pmutool.find_faults(
        record_of(line_voltages([(0.2, shifted), (0.6, HEALTHY)]))
    ).faults.to_pylist()
    assert (fault["fault_type"], fault["group"]) == (f"{phase.upper()}G", None)
    assert (fault["start_s"], fault["duration_s"]) == pytest.approx((0.2, 0.4), abs=0.005)


def test_a_recorded_neutral_voltage_settles_the_cause_of_a_sag_in_line_voltages():
    record = record_of(line_voltages([(0.3, phasors("B", 0.3, "b")), (0.4, HEALTHY)]))
    (event,) = pmutool.find_sags(record).sags.to_pylist()
    assert (event["cause"], event["fault_phases"]) == ("phase-to-ground fault", "b")
    assert event["cause_confidence"] > 0.5


def test_an_unearthed_network_names_the_feeder_with_the_fault():
    """The healthy feeder's charging current flows back through the faulted one."""
    charging = 0.02j * -HEALTHY[1]
    channels = rows("bus/va bus/vb bus/vc", [(0.3, HEALTHY - HEALTHY[1])])
    channels |= rows("sound/ia sound/ib sound/ic", [(0.3, LOAD + charging)], LOAD, seed=1)
    faulted = 0.8 * LOAD - 3 * charging * np.array([0, 1, 0])
    channels |= rows("hit/ia hit/ib hit/ic", [(0.3, faulted)], 0.8 * LOAD, seed=2)
    (fault,) = pmutool.find_faults(record_of(channels)).faults.to_pylist()
    assert (fault["group"], fault["fault_type"], fault["direction"]) == ("hit", "BG", "forward")
    assert (fault["distance_km"], fault["open_end"]) == (None, True)


def test_the_command_tells_the_story_and_writes_the_contacts(tmp_path):
    time_s = np.arange(3200) / 3200
    status = {"TRIP": (time_s >= 0.32) & (time_s < 0.45), "52A": time_s < 0.36, "=x": time_s > 0.9}
    voltages = [(0.3, phasors("B", 0.5)), (0.37, HEALTHY)]
    record = circuit(voltages, [(0.3, GROUND_FAULT), (0.37, LOAD * [0, 1, 1])], status=status)
    pmutool.write(record, tmp_path / "r.h5")
    printed = " ".join(
        pmutool_cli("faults", tmp_path / "r.h5", "-o", tmp_path / "o").stdout.split()
    )
    assert "A-G fault at 0.300 s, 2.87 kA, forward, trip after 20 ms" in printed
    assert float(re.search(r"cleared after (\d+) ms by pole A", printed)[1]) == pytest.approx(
        70, abs=2
    )
    assert "under `lines` in a site file" in printed
    changes = table_in(tmp_path / "o", "status_changes")
    assert changes[["channel", "state"]].to_numpy().tolist() == [
        ["TRIP", True],
        ["52A", False],
        ["TRIP", False],
        ["=x", True],
    ]
    assert changes.role.fillna("").tolist() == ["trip", "breaker", "trip", ""]


def test_the_summary_has_prefault_magnitudes_or_none(tmp_path):
    def positive(record):
        pmutool.write(record, tmp_path / "r.h5", force=True)
        printed = pmutool_cli("estimate", tmp_path / "r.h5", "-o", tmp_path / "o", "--json").stdout
        return [group["positive"] for group in json.loads(printed)["records"][0]["groups"]]

    sag = phasors("B", 0.5)
    assert positive(circuit([(0.025, sag)], [(0.025, GROUND_FAULT)])) == pytest.approx(
        [230, 230], rel=0.01
    )
    begun = circuit([(0, sag), (0.2, HEALTHY)], [(0, GROUND_FAULT), (0.2, LOAD)])
    assert positive(begun) == [None, None]

"""The bus check on the public records."""

import pytest

from pmutool import formats
from tests import manifest
from tests.kcl import field
from tests.kcl.trials import bus_rows, checked, failures, found_buses


def test_both_buses_of_a_double_bus_pass_an_outside_fault(public_records):
    record = formats.read(public_records / field.XTZ)
    rows = checked(record).findings["kcl"]
    assert found_buses(rows) == {frozenset(field.signed_groups(record, b)) for b in field.XTZ_BUSES}
    assert {row["verdict"] for row in rows if row["kind"] != "neutral"} == {"pass"}
    assert not any(row["cause"] for row in rows)


def test_a_bus_is_found_through_a_power_swing(public_records):
    record = formats.read(public_records / "wisp/2.cfg")
    rows = checked(record).findings["kcl"]
    assert frozenset(field.signed_groups(record, (20, 28, 36, -40, 48))) in found_buses(rows)
    assert not failures(rows)


@pytest.mark.parametrize(
    "name",
    [
        "py3comtrade/ygz.cfg",
        "go-comtrade/test1.cfg",
        "go-comtrade/test2.cfg",
        "comtradehandler/Comtrade1.cfg",
        "comtrade-io/ascii_1991.cfg",
        "wisp/3.cfg",
    ],
)
def test_no_bus_is_invented_and_no_neutral_fails(public_records, name):
    rows = checked(formats.read(public_records / name)).findings["kcl"]
    assert not found_buses(rows)
    assert not failures(rows)


def faulted_phases(rows):
    return "".join(dict.fromkeys(row["phase"] for row in rows if row["cause"] == "internal_fault"))


def test_a_line_is_found_without_its_differential_channel(public_records):
    rows = bus_rows(formats.read(public_records / "comtrade-jl/1991-ascii-sel.cfg"))
    assert found_buses(rows) == {frozenset(("+IL", "+IX"))}
    assert [row["verdict"] for row in rows] == ["pass", "pass", "fail"]
    assert faulted_phases(rows) == "c"


def test_a_fault_shows_over_a_lines_charging_current(public_records):
    record = formats.read(public_records / "go-comtrade/test1.cfg")
    assert faulted_phases(bus_rows(record, field.signed_groups(record, (1, 5)))) == "c"


@pytest.mark.parametrize(("place", "phases"), [("POSEX", ""), ("D05_GND", "c"), ("D11_D17", "ac")])
def test_winding_faults_are_inside_and_the_others_pass(public_records, place, phases):
    for name in manifest.matching(f"mitdev/*{place}*.csv"):
        rows = checked(formats.read(public_records / name)).findings["kcl"]
        assert found_buses(rows) == {frozenset(("+IGERN", "+IGERT"))}
        assert faulted_phases(rows) == phases
        assert sum(row["verdict"] in ("warn", "fail") for row in rows) == len(phases)


@pytest.mark.parametrize("error", field.ERRORS)
def test_errors_planted_in_real_currents(public_records, error):
    record = formats.read(public_records / field.XTZ)
    one, other = field.XTZ_BUSES
    for phase, (bus, position) in enumerate(((other, 33), (one, 9), (other, 25))):
        assert field.outcome(record, bus, position, error, phase) == "right"


def test_pulses_without_a_waveform_get_no_warning_and_no_advice(public_records):
    sink = checked(formats.read(public_records / "comtrade-io/ascii_1991.cfg"))
    assert {row["verdict"] for row in sink.findings["kcl"]} == {"inconclusive"}
    assert "parallel" not in " ".join(sink.notes)

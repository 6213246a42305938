"""Declared buses, written by hand: verdicts, causes and the two tables."""

import json

import numpy as np
import pytest

from pmutool import record as record_module
from pmutool.errors import NothingToAnalyseError, RecordError, UsageError
from pmutool.kcl.settings import KclSettings
from pmutool.record import Record
from pmutool.results.schemas.kcl import KCL, KCL_RESIDUALS
from tests.kcl.by_hand import RATE_HZ, closed, fault, measured, members, record_of, times_s, wave
from tests.kcl.trials import bus_rows, checked, failures

BUS = members(1, 2, 3, 4)


def loaded():
    return closed([wave(300, -20), wave(200, -35), wave(450, -8)])


def fed(current, into_f1=False):
    """Return the loaded bus with a fault that f3 and f4 feed, on f1 or else inside."""
    shares = (float(into_f1), 0, -0.3, -0.7)
    return [load + share * current for load, share in zip(loaded(), shares, strict=True)]


def recorded(currents, **errors):
    return record_of(measured(currents, np.random.default_rng(1), **errors))


def rows_of(currents, **errors):
    return bus_rows(recorded(currents, **errors), BUS[: len(currents)])


def with_gain(currents, feeder, gains):
    currents[feeder - 1] = currents[feeder - 1] * np.reshape(gains, (-1, 1))
    return currents


def verdicts(rows):
    return [row["verdict"] for row in rows]


@pytest.mark.parametrize("errors", [{}, {"ct_error": 0, "noise_a": 0}, {"ct_error": 0.04}])
@pytest.mark.parametrize("start_s", [0, 0.15])
def test_a_through_fault_passes(errors, start_s):
    assert verdicts(rows_of(fed(fault(9000, "ab", start_s), True), **errors)) == ["pass"] * 3


@pytest.mark.parametrize(
    ("gains", "cause", "suspect", "phases", "factor"),
    [
        ((1, -1, 1), "reversed_polarity", "f2/ib", "b", None),
        ((-1, 1, -1), "reversed_polarity", "f2", "ac", None),
        (-1, "reversed_polarity", "f2", "abc", None),
        ((1, 1, 1.8), "ratio_error", "f2/ic", "c", 1.8),
        (2, "ratio_error", "f2", "abc", 2),
        ((0, 1, 1), "dead_channel", "f2/ia", "a", None),
        ((np.nan, 1, 1), "dead_channel", "f2/ia", "a", None),
        (0, "dead_channel", "f2", "abc", None),
    ],
)
def test_steady_load_is_enough_to_name_a_wrong_gain(gains, cause, suspect, phases, factor):
    rows = rows_of(with_gain(loaded(), 2, gains), ct_error=0.005)
    failed = [row for row in rows if row["verdict"] == "fail"]
    assert failures(rows) == {(cause, suspect)}
    assert "".join(row["phase"] for row in failed) == phases
    assert failed[0]["factor"] == (factor and pytest.approx(factor, rel=0.05))


@pytest.mark.parametrize("order", [[0, 2, 1], [1, 2, 0]])
def test_swapped_and_rolled_phases(order):
    currents = loaded()
    currents[2] = currents[2][order]
    assert failures(rows_of(currents)) == {("swapped_phases", "f3")}


def test_a_late_channel_gives_its_skew():
    currents = loaded()
    currents[2] = wave(450, -8, times_s() + 0.001)
    rows = rows_of(currents)
    assert failures(rows) == {("time_skew", "f3")}
    assert rows[0]["skew_s"] == pytest.approx(0.001, rel=0.05)


def test_each_phase_has_its_own_cause():
    currents = with_gain(with_gain(fed(fault(8000, "bc")), 2, (1, -1, 1)), 1, (2, 1, 1))
    assert [(row["phase"], row["cause"], row["suspect"]) for row in rows_of(currents)] == [
        ("a", "ratio_error", "f1/ia"),
        ("b", "reversed_polarity", "f2/ib"),
        ("b", "internal_fault", None),
        ("c", "internal_fault", None),
    ]


def test_a_reversed_phase_fails_even_within_the_tolerance():
    currents = with_gain(closed([wave(1500, -20), wave(40, -35)]), 2, (1, -1, 1))
    rows = rows_of(currents, ct_error=0.003)
    assert failures(rows) == {("reversed_polarity", "f2/ib")}
    assert rows[1]["residual_pu"] < 0.05


def test_suspects_that_fit_equally_are_all_named():
    ((cause, suspect),) = failures(rows_of([wave(300), wave(300)]))
    assert cause == "reversed_polarity"
    assert sorted(suspect.split(" or ")) == ["f1", "f2"]


def test_proportional_loads_leave_a_ratio_error_open():
    currents = with_gain(closed([wave(size, -25) for size in (170, 250, 410)]), 2, 1.63)
    row = rows_of(currents, ct_error=0, noise_a=0)[0]
    assert row["verdict"] == "fail"
    assert {"f2", "f3"} <= set(row["suspect"].split(" or "))


def test_ideal_cts_tell_two_feeders_of_much_the_same_angle_apart():
    currents = with_gain(closed([wave(300, -20), wave(420, -21), wave(450, -8)]), 1, 1.8)
    assert failures(rows_of(currents, ct_error=0, noise_a=0.1)) == {("ratio_error", "f1")}


def test_a_missing_load_beside_a_through_fault_blames_no_ct():
    currents = closed([wave(200, -23), wave(300, -20), wave(450, -8) + fault(6000), wave(90, -35)])
    row = rows_of(currents[1:], ct_error=0.005)[0]
    assert row["cause"] != "ratio_error"
    assert "a feeder is missing" in row["detail"]


def test_a_missing_feeder_is_named_if_the_record_has_it():
    assert failures(rows_of(loaded()[1:])) == {("missing_feeder", None)}
    assert failures(bus_rows(recorded(loaded()), members(1, 3, 4))) == {("missing_feeder", "f2")}


def test_a_relays_differential_current_is_no_missing_feeder():
    ends = measured([wave(200), -wave(200) + wave(60, 90)], np.random.default_rng(1))
    rows = bus_rows(record_of([*ends, sum(ends)]), members(1, 2))
    assert "f3" not in {row["suspect"] for row in rows}
    assert verdicts(rows) == ["fail"] * 3


@pytest.mark.parametrize(
    ("phases", "rms_a", "start_s", "end_s"),
    [("b", 8000, 0.15, 0.25), ("ac", 400, 0.1, 1), ("a", 8000, 0, 1), ("abc", 8000, 0, 0.1)],
)
def test_a_fault_inside_gives_its_phases_start_and_current(phases, rms_a, start_s, end_s):
    rows = rows_of(fed(fault(rms_a, phases, start_s, end_s)))
    failed = [row for row in rows if row["verdict"] == "fail"]
    assert failures(rows) == {("internal_fault", None)}
    assert "".join(row["phase"] for row in failed) == phases
    for row in failed:
        assert row["start_s"] == pytest.approx(start_s, abs=0.004)
        assert row["end_s"] == pytest.approx(min(end_s, 0.4), abs=0.004)
        assert row["current_a"] == pytest.approx(rms_a, rel=0.05)


@pytest.mark.parametrize(("angle_deg", "cause"), [(-80, "internal_fault"), (-15, "missing_feeder")])
def test_the_voltage_tells_a_lasting_fault_from_a_missing_supply(angle_deg, cause):
    currents = {"f1/i": wave(3100, angle_deg), "f2/i": wave(1300, angle_deg + 5), "v": wave(230)}
    channels = {f"{n}{p}": x for n, xs in currents.items() for p, x in zip("abc", xs, strict=True)}
    rows = bus_rows(Record.from_arrays(channels, sample_rate_hz=RATE_HZ), members(1, 2))
    assert failures(rows) == {(cause, None)}
    assert rows[0]["alternatives"]


@pytest.mark.parametrize("span_s", [(0.15, 0.25), (0, 1)])
def test_saturation_is_told_from_a_fault_inside(span_s):
    outside, inside = fed(fault(8000, "a", *span_s), True), fed(fault(12000, "a", *span_s))
    outside[0], inside[3] = (7000 * np.tanh(x / 7000) for x in (outside[0], inside[3]))
    assert failures(rows_of(outside)) == {("ct_saturation", "f1/ia")}
    assert failures(rows_of(inside)) == {("internal_fault", None)}


def test_a_channel_that_dies_is_no_fault():
    currents = loaded()
    currents[1][2] *= times_s() < 0.2
    row = rows_of(currents)[2]
    assert (row["cause"], row["suspect"]) == ("dead_channel", "f2/ic")
    assert row["start_s"] == pytest.approx(0.2, abs=0.004)


def test_a_surge_warns_and_a_gap_or_a_wild_sample_passes():
    currents = loaded()
    currents[1][0, 600:602] += [15000, 5000]
    currents[1][2, 900] += 20000
    currents[1][1, 600:640] = np.nan
    assert verdicts(rows_of(currents)) == ["warn", "pass", "pass"]


def test_the_tail_of_a_ct_after_the_trip_is_no_residual():
    currents = [each * (times_s() < 0.25) for each in fed(fault(9000), True)]
    currents[0][0] += 60 * np.exp(-(times_s() - 0.25).clip(0) / 0.1) * (times_s() >= 0.25)
    assert verdicts(rows_of(currents)) == ["pass"] * 3


def test_a_filter_that_rings_out_after_the_trip_does_not_prolong_the_fault():
    time_s = times_s()
    currents = [each * (time_s < 0.25) for each in fed(fault(9000))]
    currents[0] += wave(4) * (np.abs(time_s - 0.28) < 0.03)
    rows = rows_of(currents, noise_a=0)
    assert verdicts(rows) == ["fail", "pass", "pass"]
    assert rows[0]["end_s"] == pytest.approx(0.25, abs=0.004)


def test_too_little_current_or_time_is_inconclusive():
    assert verdicts(rows_of([wave(2), -wave(2)], noise_a=2)) == ["inconclusive"] * 3
    assert verdicts(rows_of([each[:, :80] for each in loaded()])) == ["inconclusive"] * 3


def test_a_pass_names_the_members_that_it_cannot_vouch_for():
    assert rows_of(closed([wave(900), wave(5)]))[0]["detail"].endswith("an error in f2")


def test_a_pass_over_the_tolerance_says_why():
    row = rows_of([wave(60), -wave(60)], noise_a=12)[0]
    assert (row["verdict"], row["residual_pu"] > 0.05) == ("pass", True)
    assert "no more than noise explains" in row["detail"]


def test_the_tolerance_moves_the_verdict():
    record = recorded(with_gain(loaded(), 4, 1.15), ct_error=0)
    assert verdicts(bus_rows(record, BUS)) == ["fail"] * 3
    assert verdicts(bus_rows(record, BUS, tolerance_pu=0.1)) == ["pass"] * 3


@pytest.mark.parametrize(
    ("gain", "verdict", "cause"),
    [
        (1, "pass", None),
        (-1, "pass", None),
        (0.2, "warn", "ratio_error"),
        (0, "inconclusive", None),
    ],
)
def test_a_neutral_is_held_against_its_phases(gain, verdict, cause):
    phases = wave(300) + fault(3000)
    row = checked(recorded([np.vstack([phases, gain * phases.sum(axis=0)])])).findings["kcl"][-1]
    assert (row["bus"], row["kind"], row["phase"]) == ("f1 neutral", "neutral", "n")
    assert (row["verdict"], row["cause"]) == (verdict, cause)
    assert row["factor"] == (pytest.approx(gain, rel=0.03) if gain else None)


@pytest.mark.parametrize("pickup_pu", [0, 0.002])
def test_an_unwired_neutral_is_named_and_is_no_warning(pickup_pu):
    phases = wave(300) + fault(5000, "b")
    record = recorded([np.vstack([phases, pickup_pu * phases[1]])], noise_a=0.1)
    row = checked(record).findings["kcl"][-1]
    assert (row["verdict"], row["cause"]) == ("inconclusive", None)
    assert "unwired" in row["detail"]


def test_the_neutral_of_another_circuit_warns():
    currents = np.vstack([wave(300) + fault(3000), fault(2000, "c")[2]])
    row = checked(recorded([currents])).findings["kcl"][-1]
    assert (row["verdict"], row["cause"]) == ("warn", "unknown")


@pytest.mark.parametrize(("gain", "verdict"), [(1, "inconclusive"), (-1, "fail")])
def test_a_silent_neutral_shows_only_a_reversed_phase(gain, verdict):
    currents = with_gain([np.vstack([wave(300), 0 * times_s()])], 1, (1, gain, 1, 1))
    row = checked(recorded(currents)).findings["kcl"][-1]
    assert (row["verdict"], row["suspect"]) == (verdict, "f1/ib" if gain < 0 else None)


def test_the_residual_table_has_the_closed_form():
    sink = checked(record_of([wave(300), -wave(200)]), members(1, 2))
    table = sink.table(KCL_RESIDUALS).to_pydict()
    assert table["phase"][:4] == ["a", "b", "c", "a"]
    np.testing.assert_allclose(table["time_s"][::3], np.arange(1, 20) / 50)
    np.testing.assert_allclose(table["residual_a"], 100)
    np.testing.assert_allclose(table["total_a"], 500)
    np.testing.assert_allclose(table["restraint_a"], 25, rtol=1e-3)


def test_rows_are_plain_values_for_every_column():
    rows = rows_of(with_gain(fed(fault(8000, "b")), 1, (2, 1, 1)))
    assert json.loads(json.dumps(rows, allow_nan=False)) == rows
    assert {type(v) for row in rows for v in row.values()} == {str, float, list, type(None)}
    assert set(rows[0]) == set(KCL.schema.names) - {"record", "time"}


def test_results_do_not_depend_on_the_block_size(monkeypatch):
    record = recorded(with_gain(fed(fault(8000, "b")), 1, (2, 1, 1)))
    whole = checked(record, BUS)
    monkeypatch.setattr(record_module, "BLOCK_VALUES", 1500)
    pieces = checked(record, BUS)
    for one, other in zip(whole.findings["kcl"], pieces.findings["kcl"], strict=True):
        for column, value in one.items():
            assert other[column] == (pytest.approx(value) if type(value) is float else value)
    assert pieces.table(KCL_RESIDUALS)["time_s"] == whole.table(KCL_RESIDUALS)["time_s"]


def test_a_long_record_keeps_its_worst_episodes():
    time_s = times_s(15.0, 800)
    leak = wave(2000 + 100 * time_s, -80, time_s) * (np.abs(time_s % 1 - 0.55) < 0.05)
    load = wave(300, 0, time_s)
    sink = checked(record_of([load[:1], -(load + leak)[:1]], rate_hz=800), members(1, 2))
    rows = sink.findings["kcl"]
    assert [row["cause"] for row in rows] == ["internal_fault"] * 10
    assert rows[-1]["start_s"] == pytest.approx(14.5, abs=0.004)
    assert "worst 10 episodes" in sink.notes[0]


def test_crosstalk_from_an_internal_fault_leaves_the_other_phases_healthy():
    currents = fed(fault(20000, "a"))
    currents[3][1:] += 0.02 * currents[3][0]
    assert verdicts(rows_of(currents)) == ["fail", "pass", "pass"]


def line_ends(length_km, load_pu):
    """Solve a lossless 400 kV line of 300 Ω. The load is a share of the surge impedance load."""
    angle_rad, natural_a = 2 * np.pi * 50 * length_km / 3e5, 231e3 / 300
    sending = natural_a * (load_pu * np.cos(angle_rad) + 1j * np.sin(angle_rad))
    return [wave(np.abs(sending), np.degrees(np.angle(sending))), -wave(natural_a * load_pu)]


@pytest.mark.parametrize("length_km", [150, 400])
def test_an_internal_fault_shows_over_a_lines_charging_current(length_km):
    near, far = line_ends(length_km, np.where(times_s() < 0.08, 1.3, 0.5))
    rows = rows_of([near + fault(5000, "b", 0.33, 1), far + fault(2000, "b", 0.33, 1)])
    (found,) = (row for row in rows if row["cause"] != "missing_feeder")
    assert (found["cause"], found["phase"]) == ("internal_fault", "b")
    assert found["start_s"] == pytest.approx(0.33, abs=0.004)


@pytest.mark.parametrize("load_pu", [0.5, 0.7, 1])
def test_charging_current_is_no_fault_when_the_load_falls(load_pu):
    rows = rows_of(line_ends(300, np.where(times_s() < 0.2, 1.3, load_pu)))
    assert {row["cause"] for row in rows} == {"missing_feeder"}


def test_a_line_at_its_surge_impedance_load_is_not_taken_for_a_skew():
    row = rows_of(line_ends(300, 1))[0]
    assert row["cause"] != "time_skew"
    assert "charging current" in row["detail"]


def test_charging_current_is_no_fault_when_one_end_opens():
    assert verdicts(rows_of(line_ends(60, times_s() < 0.2), ct_error=0.002)) == ["pass"] * 3


@pytest.mark.parametrize(
    ("bus", "message"),
    [
        (["f1", "F2"], r"groups are f1, f2, f3, lone\s+try: 'f2'"),
        (["f1/ia", "f1/ib"], "the group f1 twice"),
        (["f1", "lone"], "cannot add f1"),
    ],
)
def test_a_wrong_member_is_explained(bus, message):
    record = record_of([*loaded()[:3], wave(100)[:1]], ["f1", "f2", "f3", "lone"])
    with pytest.raises(RecordError, match=message):
        checked(record, bus)


@pytest.mark.parametrize("column", ["{}_i{}", "{}i{}", "{}_current_{}"])
def test_a_member_may_be_the_feeder_in_its_column_names(column):
    channels = {
        column.format(f"f{number}", phase): row
        for number, rows in enumerate(loaded(), 1)
        for phase, row in zip("abc", rows, strict=True)
    }
    units = dict.fromkeys(channels, "A")
    record = Record.from_arrays(channels, sample_rate_hz=RATE_HZ, units=units)
    assert verdicts(bus_rows(record, BUS)) == ["pass"] * 3


def test_a_record_without_currents_is_passed_over():
    with pytest.raises(NothingToAnalyseError):
        checked(Record.from_arrays({"va": wave(230)[0]}, sample_rate_hz=RATE_HZ))


@pytest.mark.parametrize("tolerance_pu", [0, 5, np.nan])
def test_the_tolerance_is_a_share(tolerance_pu):
    with pytest.raises(UsageError, match="between 0 and 1"):
        KclSettings(tolerance_pu=tolerance_pu)

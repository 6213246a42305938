"""Buses that nobody declares: those that are there are found, and no others."""

import numpy as np
import pytest

from pmutool.kcl.lattice import reduced
from tests.kcl import by_hand
from tests.kcl.by_hand import closed, fault, loads, measured, members, record_of, wave
from tests.kcl.trials import bus_rows, checked, failures, found_buses, found_names


def noisy(currents, **errors):
    return measured(currents, np.random.default_rng(2), **errors)


def five(kind="steady"):
    return closed(loads(4, np.random.default_rng(3), kind))


def buses(*sets):
    return {frozenset(members(*numbers)) for numbers in sets}


@pytest.mark.parametrize("kind", ["steady", "proportional", "wandering"])
@pytest.mark.parametrize("errors", [{}, {"ct_error": 0, "noise_a": 0}])
def test_a_bus_is_found_among_idle_groups(kind, errors):
    rows = bus_rows(record_of(noisy(five(kind) + [wave(0)] * 6, **errors)))
    assert found_buses(rows) == buses(range(1, 6))
    assert {row["verdict"] for row in rows} == {"pass"}


def test_single_channels_form_a_bus():
    rows = bus_rows(record_of([each[:1] for each in noisy(five())]))
    assert [(row["phase"], row["verdict"], len(row["members"])) for row in rows] == [
        ("single", "pass", 5)
    ]


def test_the_healthy_phases_find_a_bus_with_a_wrong_one():
    currents = noisy(five())
    currents[1] = currents[1][[0, 2, 1]]
    assert failures(bus_rows(record_of(currents))) == {("swapped_phases", "f2")}


def test_three_healthy_cycles_find_a_faulted_bus():
    currents = five()
    currents[4] -= fault(9000, "abc", 0.06, 1)
    assert failures(bus_rows(record_of(noisy(currents)))) == {("internal_fault", None)}


def test_a_feeder_that_carries_only_the_fault_is_a_member():
    rows = bus_rows(record_of(noisy(closed([wave(300), fault(5000)]))))
    assert found_buses(rows) == buses((1, 2, 3))
    assert not failures(rows)


def test_a_reversed_group_warns_until_it_is_declared():
    currents = noisy(five())
    currents[4] *= -1
    record = record_of(currents)
    told = {(row["verdict"], row["cause"], row["suspect"]) for row in bus_rows(record)}
    assert told == {("warn", "reversed_polarity", "f5")}
    assert {row["verdict"] for row in bus_rows(record, members(1, 2, 3, 4, -5))} == {"pass"}


def test_a_coupler_parts_two_buses_and_is_no_warning():
    coupler, *own = loads(5, np.random.default_rng(4))
    left, right = closed([coupler, *own[:2]])[1:], closed([-coupler, *own[2:]])[1:]
    rows = bus_rows(record_of(noisy([*left, *right, coupler], ct_error=0.005)))
    assert found_buses(rows) == buses((1, 2, 3, 7), (4, 5, 6, -7))
    assert {row["verdict"] for row in rows} == {"pass"}


def test_three_buses_are_found_among_32_shuffled_groups():
    record, truth = by_hand.station(0)
    assert len(record.channels) == 3 * 32
    assert found_names(bus_rows(record)) == truth


@pytest.mark.parametrize("kind", ["steady", "wandering"])
def test_unrelated_currents_give_no_bus(kind):
    for seed in range(8):
        rows = bus_rows(by_hand.unrelated(seed, kind))
        assert {(row["kind"], row["verdict"]) for row in rows} == {("candidate", "inconclusive")}


def test_one_of_millions_of_steady_sets_that_close_is_no_bus():
    rows = bus_rows(record_of(noisy(loads(32, np.random.default_rng(5)))))
    assert not found_buses(rows)


def test_the_nearest_candidate_is_given():
    currents = noisy(five())
    currents[4] *= 1.25
    (row, *_) = bus_rows(record_of(currents))
    assert (row["verdict"], row["members"]) == ("inconclusive", members(1, 2, 3, 4, 5))
    assert row["residual_pu"] == pytest.approx(0.25 / 2.25, rel=0.1)


@pytest.mark.parametrize(("kind", "factor"), [("steady", 2), ("wandering", 0.37)])
def test_a_bus_that_closes_only_with_a_fitted_ratio_warns_until_declared(kind, factor):
    currents = noisy(five(kind), ct_error=0.005)
    currents[4] *= factor
    rows = bus_rows(record_of(currents))
    assert found_buses(rows) == buses(range(1, 6))
    told = {(row["verdict"], row["cause"], row["suspect"]) for row in rows}
    assert told == {("warn", "ratio_error", "f5")}
    assert failures(bus_rows(record_of(currents), members(*range(1, 6)))) == {("ratio_error", "f5")}


@pytest.mark.parametrize(("angle_deg", "verdict"), [(-22, "warn"), (-45, "fail")])
def test_only_a_bus_that_closed_convincingly_can_fail(angle_deg, verdict):
    currents = closed([wave(300, -20), wave(200, angle_deg)])
    currents[2] = 1.01 * currents[2] - fault(6000)
    row = bus_rows(record_of(noisy(currents, ct_error=0)))[0]
    assert (row["verdict"], row["cause"]) == (verdict, "internal_fault")


def test_two_ends_are_a_line_and_no_bus():
    rows = bus_rows(record_of(noisy([wave(300) + fault(4000), -wave(300) + fault(2500)])))
    assert {row["bus"] for row in rows} == {"line1"}
    assert failures(rows) == {("internal_fault", None)}
    assert "inside the line" in rows[0]["detail"]


def test_a_line_relays_aligned_currents_are_a_line():
    local, remote = noisy([wave(300) + fault(4000), -wave(300) + fault(2500)])
    aligned = [np.roll(each, 24, axis=1) for each in (local, remote)]
    rows = bus_rows(record_of([local, *aligned, sum(aligned)]))
    assert found_buses(rows) == buses((2, 3))
    assert failures(rows) == {("internal_fault", None)}


def test_currents_that_have_all_stopped_are_no_bus():
    time_s = by_hand.times_s()
    tripped = [
        wave(size, angle) * (time_s < 0.2) for size, angle in ((300, 0), (410, -30), (170, -9))
    ]
    assert not found_buses(bus_rows(record_of([*tripped, wave(250, -17)])))


def test_loads_of_one_power_factor_that_cancel_are_no_bus():
    sizes_a = (310, -450, 220, -180, 390, -290)
    assert not found_buses(bus_rows(record_of(noisy([wave(size, -25) for size in sizes_a]))))


def test_a_steady_bus_with_several_sources_is_found():
    for seed in range(4):
        record, count = by_hand.several_sources(seed)
        assert found_buses(bus_rows(record)) == buses(range(1, count + 1))


def test_no_nearest_set_is_given_where_none_is_near():
    rows = bus_rows(record_of(noisy([wave(200), wave(900, -30)])))
    assert [(row["verdict"], row["members"]) for row in rows] == [("inconclusive", [])] * 3


def test_a_transformer_with_two_breakers_is_no_bus_with_a_wrong_ratio():
    currents = noisy(closed(loads(2, np.random.default_rng(3), "wandering")))
    currents[2] *= 2
    sink = checked(record_of(currents))
    assert {row["verdict"] for row in sink.findings["kcl"]} == {"inconclusive"}
    assert "as a transformer's may" in sink.notes[0]


def test_parallel_lines_are_no_bus_but_may_be_in_one():
    line, other = wave(200) + fault(2000), wave(330, -30)
    sink = checked(record_of(noisy([line, line, other, other])))
    assert not found_buses(sink.findings["kcl"])
    assert "f1 and f2, f3 and f4" in sink.notes[0]
    assert found_buses(bus_rows(record_of(noisy(closed([line, line, other]))))) == buses(
        range(1, 5)
    )


def test_equal_neutral_currents_are_not_called_parallel_circuits():
    currents = noisy([(wave(200) + fault(2000))[:1]] * 2)
    assert "parallel" in " ".join(checked(record_of(currents, ["I east", "I west"])).notes)
    assert "parallel" not in " ".join(checked(record_of(currents, ["T1 3I0", "T2 3I0"])).notes)


@pytest.mark.parametrize("terms", [(1,), (0, 1), (0, 1, 2, 3, 4)])
def test_copies_sums_and_differential_currents_are_set_aside(terms):
    currents = noisy(five("wandering"))
    sink = checked(record_of([*currents, sum(currents[term] for term in terms)]))
    assert found_buses(sink.findings["kcl"]) == buses(range(1, 6))
    assert all(row["verdict"] == "pass" for row in sink.findings["kcl"])


def test_a_sum_without_noise_is_known_by_its_name():
    one, other = wave(200), wave(330, -30)
    assert found_buses(bus_rows(record_of([one, other, one + other])))
    assert not found_buses(bus_rows(record_of([one, other, one + other], ["f1", "f2", "sum"])))


def test_lattice_reduction_finds_a_planted_relation():
    rng = np.random.default_rng(6)
    vectors, signs = rng.normal(size=(20, 6)), np.append(rng.integers(-1, 2, 19), 1)
    vectors[-1] = -signs[:-1] @ vectors[:-1]
    basis = reduced(np.eye(20), 1e5 * vectors)
    assert abs(np.linalg.det(basis)) == pytest.approx(1)
    assert np.array_equal(basis[0] * basis[0, -1], signs)

"""Differential current that is neither a fault nor a CT's error: transformers and bad data."""

import numpy as np
import pytest

from tests.kcl import by_hand, trials
from tests.kcl.by_hand import closed, fault, measured, members, record_of, wave
from tests.kcl.trials import bus_rows, checked, failures


def causes(rows):
    return {row["cause"] for row in rows} - {None}


def test_inrush_blames_no_ct_and_fails_nothing():
    for seed in range(15):
        rows = bus_rows(by_hand.transformer(seed), members(1, 2))
        assert (causes(rows), failures(rows)) == ({"inrush"}, set()), seed


def test_a_fault_fed_through_a_saturating_ct_is_no_inrush():
    for seed in range(15):
        found = causes(bus_rows(trials.recorded(trials.saturated_infeed(seed))))
        assert "internal_fault" in found, seed
        assert "inrush" not in found, seed


@pytest.mark.parametrize("seed", [10042, 10274, 10747])
def test_one_sided_pulses_from_a_saturated_ct_are_no_inrush(seed):
    rows = bus_rows(trials.recorded(trials.planted("saturation", seed).scenario))
    assert causes(rows) == {"ct_saturation"}


def test_a_transformer_that_is_switched_onto_a_fault_fails():
    rng = np.random.default_rng(1)
    infeed = by_hand.inrush(rng, by_hand.times_s()) + fault(6000, "b", 0.1, 1)
    rows = bus_rows(record_of(measured([wave(200) + infeed, -wave(200)], rng)), members(1, 2))
    assert (rows[1]["phase"], rows[1]["cause"]) == ("b", "internal_fault")


def test_a_delta_tertiarys_zero_sequence_is_no_internal_fault():
    outside = fault(5000, "a")
    sides = [wave(300) + outside - 0.6 * outside.mean(axis=0), -wave(300) - outside]
    rows = bus_rows(record_of(measured(sides, np.random.default_rng(1))))
    assert (causes(rows), failures(rows)) == ({"missing_feeder"}, set())


def bus_with_neutrals(rng, faulted, inside=False):
    """Return four feeders with neutrals. The first has a fault beyond it, or the bus has one."""
    current = faulted * fault(rng.uniform(5000, 12000), "a")
    shares = (float(not inside), 0, -0.3, -0.7)
    loads = closed([wave(300, -20), wave(200, -35), wave(450, -8)])
    feeders = [load + share * current for load, share in zip(loads, shares, strict=True)]
    return measured([np.vstack([each, each.sum(axis=0)]) for each in feeders], rng)


def spoil(kind, currents, rng):
    feeder = currents[rng.integers(4)]
    rows = slice(None) if rng.random() < 0.5 else slice(at := int(rng.integers(3)), at + 1)
    start = int(rng.integers(100, 1100))
    stop = start + int(rng.integers(8, 60))
    if kind == "stuck":
        feeder[rows, start:stop] = feeder[rows, start, None]
    elif kind == "overload":
        feeder[rows, start:stop] = 9.9e37
    elif kind == "padding":
        feeder[:, : start // 3] = 0
    else:
        for each in currents[: rng.integers(1, 5)]:
            rail_a = max(rng.uniform(0.3, 0.8) * np.abs(each).max(), 1.2 * np.abs(each[1]).max())
            each[:3] = each[:3].clip(-rail_a, rail_a)
    return record_of(currents)


@pytest.mark.parametrize("kind", ["stuck", "overload", "padding", "clipping"])
def test_bad_data_fails_no_bus_and_blames_no_ct(kind):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        record = spoil(kind, bus_with_neutrals(rng, kind == "clipping" or seed % 2), rng)
        rows = checked(record, *[members(1, 2, 3, 4)] * (seed % 3 > 0)).findings["kcl"]
        assert not causes(rows), seed


def test_a_clipped_fault_inside_still_fails_as_a_lower_bound():
    currents = bus_with_neutrals(np.random.default_rng(1), True, inside=True)
    currents[3] = currents[3].clip(-6000, 6000)
    row = bus_rows(record_of(currents), members(1, 2, 3, 4))[0]
    assert (row["verdict"], row["cause"]) == ("fail", "internal_fault")
    assert "f4/ia is clipped" in row["alternatives"][0]

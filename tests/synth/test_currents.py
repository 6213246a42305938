"""Feeders, buses and CTs, against Kirchhoff's law and the closed forms of fault currents."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmutool.errors import UsageError
from pmutool.record import DeclaredBus
from pmutool.synth import (
    Bus,
    Ct,
    Event,
    Feeder,
    Harmonic,
    OpenPole,
    Sag,
    Saturation,
    Scenario,
    random_bus,
    synthesize,
    truth_at,
)

BUS = random_bus(4, seed=3, ct_error=0)
T = np.arange(2560) / 6400
FAULTED = (T >= 0.1) & (T < 0.2)
W = 2 * np.pi * 50


def on_bus(bus=BUS, location="f3", **fields):
    fault = Event(0.1, (Sag("B", 0.3, "b"),), location, fault_current_a=8000)
    return Scenario(duration_s=0.4, voltage_channels=(), buses=(bus,), events=(fault,), **fields)


def currents(scenario):
    return synthesize(scenario).analog().reshape(-1, 3, T.size)


def fault_alone(*stages, start_s=0.1, ct=None, **fields):
    """The currents of an unloaded feeder with a fault of 1000 A."""
    event = Event(start_s, stages, "f1", fault_current_a=1000, **fields)
    feeder = Feeder("f1", load_a=0, ct=ct or Ct())
    return currents(Scenario(duration_s=0.4, feeders=(feeder,), events=(event,)))[1]


def test_a_bus_balances_through_an_outside_fault():
    feeders = currents(on_bus(harmonics=(Harmonic(5, 0.05),)))
    assert abs(feeders[2, 1]).max() > 11000
    assert_allclose(feeders.sum(axis=0), 0, atol=1e-8)


def test_a_fault_inside_the_bus_leaves_its_current_on_its_phase():
    truth = truth_at(on_bus(location="bus1"), [0.05, 0.15, 0.25])
    residual = sum(truth.circuits[feeder.name] for feeder in BUS.feeders)
    assert_allclose(abs(residual), [[0, 0, 0], [0, 8000, 0], [0, 0, 0]], atol=1e-8)


def test_the_declaration_has_signs_and_omits_a_missing_feeder():
    scenario = on_bus(BUS.with_feeder("f2", sign=-1).with_feeder("f4", channels=()))
    members = ((1, "f1"), (-1, "f2"), (1, "f3"))
    assert synthesize(scenario).buses == (DeclaredBus("bus1", members),)
    f1, f2, f3 = currents(scenario)
    assert_allclose(f1 - f2 + f3, -currents(on_bus())[3], atol=1e-8)
    assert synthesize(on_bus(replace(BUS, declared=False))).buses == ()


def test_the_fault_current_is_that_of_a_switched_rl_circuit():
    since, lag = T[FAULTED] - 0.1, np.arctan(W * 0.05)
    expected = 1000 * np.sqrt(2) * (np.cos(W * since - lag) - np.cos(lag) * np.exp(-since / 0.05))
    a, b, c = fault_alone(Sag("B", 0.3), time_constant_s=0.05)
    assert_allclose(a[FAULTED], expected, atol=1e-8)
    assert_allclose([b, c, a * ~FAULTED], 0, atol=1e-8)


def test_a_fault_between_phases_returns_through_the_other_phase():
    a, b, c = fault_alone(Sag("C", 0.5), offset_pu=1, time_constant_s=1e3)
    assert_allclose([a, b + c], 0, atol=1e-8)
    assert abs(b[FAULTED].mean()) == pytest.approx(1000 * np.sqrt(2), rel=1e-3)


def test_the_current_stays_continuous_when_a_fault_evolves():
    stages = (Sag("B", 0.5, duration_s=0.045), Sag("A", 0.2, duration_s=0.4))
    steepest = 1000 * np.sqrt(2) * (W + 2 / 0.04) / 6400
    assert abs(np.diff(fault_alone(*stages, start_s=0.105))).max() < steepest


def test_an_open_pole_carries_no_current_and_the_neutral_carries_the_rest():
    feeder = Feeder("f1", 100, channels=("a", "b", "c", "n"))
    scenario = Scenario(feeders=(feeder,), events=(Event(0.1, (OpenPole("a", 0.2),)),))
    phasors = truth_at(scenario, [0.15]).phasors
    assert_allclose([abs(phasors[f"f1/i{p}"][0]) for p in "abcn"], [0, 100, 100, 100], atol=1e-9)


@pytest.mark.parametrize(
    ("ct", "expected"),
    [
        (Ct(gain=(-1, 2, 0)), lambda true: true * np.array([[-1], [2], [0]])),
        (Ct(wiring="acb"), lambda true: true[[0, 2, 1]]),
        (Ct(skew_s=0.005), lambda true: np.roll(true, -32, axis=1)),
        (Ct(angle_deg=(90, 90, 90)), lambda true: np.roll(true, -32, axis=1)),
    ],
)
def test_ct_errors_show_in_samples_and_truth_alike(ct, expected):
    healthy = replace(on_bus(), events=())
    faulty = replace(healthy, buses=(BUS.with_feeder("f2", ct=ct),))
    assert_allclose(currents(faulty)[1], expected(currents(healthy)[1]), atol=1e-8)
    rebuilt = np.sqrt(2) * (truth_at(faulty, T).circuits["f2"] * np.exp(1j * W * T)).real
    assert_allclose(currents(faulty)[1], rebuilt, atol=1e-8)


def test_random_ct_errors_stay_within_their_bound():
    cts = [feeder.ct for feeder in random_bus(12, seed=1, ct_error=0.01).feeders]
    assert 0.008 < abs(np.array([ct.gain for ct in cts]) - 1).max() <= 0.01
    assert 0.008 < abs(np.radians([ct.angle_deg for ct in cts])).max() <= 0.01


def test_a_feeder_can_have_noise_of_its_own():
    noise = currents(on_bus(BUS.with_feeder("f2", noise_a=5.0))) - currents(on_bus())
    assert_allclose(noise.std(axis=(1, 2)), [0, 5, 0, 0], atol=0.15)


@pytest.mark.parametrize("remanence_pu", [0, -0.5])
def test_a_core_saturates_when_the_integral_of_its_current_reaches_the_knee(remanence_pu):
    core = Ct(saturation=Saturation(knee_a=5000, remanence_pu=remanence_pu))
    true = fault_alone(Sag("B", 0.3), start_s=0.105)[0]
    seen = fault_alone(Sag("B", 0.3), start_s=0.105, ct=core)[0]
    flux_pu = remanence_pu + W * np.cumsum(true) / 6400 / (5000 * np.sqrt(2))
    onset = np.argmax(abs(flux_pu) > 1)
    assert onset > 0.11 * 6400
    assert np.argmax(seen != true) == onset
    assert abs(seen - true).max() > 1000


def test_saturation_does_not_depend_on_the_range_read():
    scenario = on_bus(BUS.with_feeder("f3", ct=Ct(saturation=Saturation(6000))))
    pieces = [synthesize(scenario).analog(start, start + 512) for start in range(0, 2560, 512)]
    assert_array_equal(np.hstack(pieces), synthesize(scenario).analog())
    assert not np.allclose(currents(scenario), currents(on_bus()))


def test_a_bus_that_cannot_balance_is_refused():
    with pytest.raises(UsageError, match="cannot balance"):
        Bus("bus1", (Feeder("f1"), Feeder("f2")))

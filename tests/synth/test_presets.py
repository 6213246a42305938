"""The named scenarios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pmutool.errors import UsageError
from pmutool.synth import synthesize, truth_at
from pmutool.synth.catalogue import PRESETS, named_scenario

CT_ERRORS = ("reversed-phase", "reversed-group", "ratio", "swapped", "dead", "skew", "saturation")


@pytest.mark.parametrize("name", PRESETS)
def test_each_follows_the_nominal_frequency_and_keeps_its_edges_in_the_record(name):
    scenario = named_scenario(name, {}, nominal_hz=60.0, duration_s=1.0)
    assert scenario.sample_rate_hz == 7680
    assert_allclose(truth_at(scenario, [0, 0.5]).frequency_hz, 60, atol=0.5)
    assert all(0 < edge_s < 1 for edge_s in scenario.edges_s[:2])
    assert np.isfinite(synthesize(scenario).analog()).all()


@pytest.mark.parametrize("phase", "abc")
def test_the_evolving_fault_spreads_from_its_phase_to_the_next(phase):
    truth = truth_at(named_scenario("evolving", {"phase": phase}), [0.44, 0.52, 0.6])
    sagged = abs(truth.circuits["bus"]) < 0.9 * 63500
    expected = np.roll([[1, 1, 1], [0, 1, 1], [0, 0, 1]], "abc".index(phase), axis=0)
    assert sagged.tolist() == expected.astype(bool).tolist()


def test_a_fault_is_cleared_at_a_zero_of_its_current():
    scenario = named_scenario("fault", {"type": "b"})
    (event,) = scenario.events
    last = int(event.end_s * 6400)
    current = synthesize(scenario).analog(last - 128, last + 1, [3])[0]
    assert 0.12 <= event.end_s - event.start_s < 0.14
    assert abs(current[-1]) < 0.15 * abs(current).max()


@pytest.mark.parametrize("error", ["none", *CT_ERRORS, "missing"])
def test_only_a_bus_without_an_error_balances(error):
    record = synthesize(named_scenario("bus", {"error": error}, snr_db=None))
    feeders = record.analog()[3:].reshape(-1, 3, record.sample_count)
    residual_pu = abs(feeders.sum(axis=0)).max() / abs(feeders).max()
    assert residual_pu < 0.01 if error == "none" else residual_pu > 0.3


def test_the_ramp_is_centred_on_the_nominal_frequency():
    truth = truth_at(named_scenario("ramp", {"rocof_hz_per_s": "-1"}), [0, 2.5, 5])
    assert_allclose(truth.frequency_hz, [52, 50, 48])


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("storm", {}, "unknown scenario"),
        ("sag", {"depth": "1"}, "unknown parameter"),
        ("steady", {"depth": "1"}, "no parameters"),
        ("sag", {"cycles": "nan"}, "must be a number"),
        ("bus", {"feeders": "2.5"}, "whole number"),
        ("bus", {"feeder": "f9"}, "unknown feeder"),
        ("sag", {"start_s": "3"}, "must lie in the record"),
    ],
)
def test_wrong_names_and_values_are_refused(name, params, message):
    with pytest.raises(UsageError, match=message):
        named_scenario(name, params)

from dataclasses import replace

import numpy as np
import pytest

import pmutool
from benchmarks.papers import decibels
from pmutool import Quality
from pmutool.synth import Bus, Ct, Event, Feeder, Sag, Scenario, random_bus, synthesize
from tests.estimators.joint import estimated
from tests.signals import record_of, three_phases, tone

INNER_FAULT = Event(0.4, (Sag("B", 0.3, duration_s=0.2),), location="bus1", fault_current_a=8000)


def scenario_with(bus, **fields):
    return Scenario(sample_rate_hz=1600, frequency_hz=49.8, buses=(bus,), snr_db=60, **fields)


def feeders(loads_a, noises_a, duration_s=1.0):
    rng = np.random.default_rng(0)
    return {
        name: rng.normal(row, noises_a[feeder])
        for feeder, load_a in loads_a.items()
        for name, row in three_phases(
            [f"{feeder}/i{phase}" for phase in "abc"], load_a, duration_s=duration_s
        ).items()
    }


def test_two_buses_with_a_coupler_close_at_once():
    loads_a = {"f1": 500, "f2": -200, "tie": -300, "f3": -100, "f4": -200}
    noises_a = {"f1": 1, "f2": 1, "tie": 10, "f3": 1, "f4": 1}
    record = record_of(feeders(loads_a, noises_a, duration_s=12), nominal_hz=50)
    found = estimated(record, "kcl-ml", buses=["f1,f2,tie", "-tie,f3,f4"])
    assert not any(each.between(0.1, 11.9).quality.any() for each in found.values())
    f1, f2, tie, f3, f4 = (found[name].between(0.1, 11.9).phasors for name in loads_a)
    assert max(np.abs(f1 + f2 + tie).max(), np.abs(f3 + f4 - tie).max()) < 1e-9
    # The coupler is measured three times: by itself, and by each bus.
    expected = 2 / (3 * 64) / (1 / 100 + 1 / 2 + 1 / 2)
    assert abs(decibels(tie.var(axis=1).mean() / expected)) < 0.5


def test_a_bus_that_fails_does_not_lift_its_neighbour():
    loads_a = {"f1": 500, "f2": 200, "tie": -300, "f3": -100, "f4": -200}
    record = record_of(feeders(loads_a, dict.fromkeys(loads_a, 1)), nominal_hz=50)
    found = estimated(record, "kcl-ml", buses=["f1,f2,tie", "-tie,f3,f4"])
    f1, _, tie, f3, f4 = (found[name].between(0.1, 0.9) for name in loads_a)
    assert (f1.quality == Quality.KCL_LIFTED).all()
    assert not f3.quality.any()
    assert np.abs(f3.phasors + f4.phasors - tie.phasors).max() < 1e-9


@pytest.mark.parametrize("noise_a", [0.0, 1.0])
def test_an_idle_member_takes_no_share(noise_a):
    loads_a = {"f1": 300, "f2": -300, "spare": 0}
    record = record_of(feeders(loads_a, dict.fromkeys(loads_a, noise_a)), nominal_hz=50)
    found = estimated(record, "kcl-wls", buses=["f1,f2,spare"])
    f1, f2 = (found[name].between(0.1, 0.9) for name in ("f1", "f2"))
    assert found.keys() == {"f1", "f2"}
    assert not f1.quality.any()
    assert np.abs(f1.phasors + f2.phasors).max() < 1e-9
    np.testing.assert_allclose(np.abs(f1.phasors), 300, atol=0.3)


def test_single_channels_on_the_secondary_side_close_in_primary_amperes():
    rng = np.random.default_rng(0)
    analog = {"f1/i": rng.normal(tone(5), 0.01), "f2/i": rng.normal(tone(-1), 0.01)}
    fields = {
        name: {"unit": "A", "side": "secondary", "primary": ratio, "secondary": 1.0}
        for name, ratio in (("f1/i", 100.0), ("f2/i", 500.0))
    }
    record = record_of(analog, fields=fields, nominal_hz=50)
    found = estimated(record, "kcl-ml", buses=["f1/i,f2/i"], side="secondary")
    f1, f2 = (each.between(0.1, 0.3) for each in found.values())
    assert not f1.quality.any()
    np.testing.assert_allclose(np.abs(f1.phasors), 5, rtol=1e-3)
    assert np.abs(100 * f1.phasors + 500 * f2.phasors).max() < 1e-9


def test_a_gap_lifts_the_constraint_and_stays_in_its_channel():
    loads_a = {"f1": 300, "f2": -100, "f3": -200}
    analog = feeders(loads_a, dict.fromkeys(loads_a, 0.5))
    analog["f2/ib"][1600] = np.nan
    found = estimated(record_of(analog, nominal_hz=50), "dft", kcl=True, buses=["f1,f2,f3"])
    other = found["f3"].between(0.1, 0.9)
    assert set(other.quality) == {0, Quality.KCL_LIFTED}
    assert np.abs(other.time_s[other.quality != 0] - 0.5).max() < 0.11
    np.testing.assert_allclose(np.abs(other.phasors), 200, atol=0.3)


@pytest.mark.parametrize("gain", [(1, -1, 1), (2, 2, 2), (1, 1, 0), (1.25, 1, 1)])
def test_a_wrong_ct_is_not_spread_over_the_other_feeders(gain):
    scenario = scenario_with(random_bus(4, seed=1).with_feeder("f2", ct=Ct(gain=gain)))
    free, constrained = (estimated(scenario, method) for method in ("ml", "kcl-ml"))
    for name in ("f1", "f2", "f3", "f4"):
        assert (constrained[name].quality & Quality.KCL_LIFTED).all()
        np.testing.assert_array_equal(constrained[name].phasors, free[name].phasors)


def test_the_ct_error_of_large_feeders_does_not_swamp_a_small_noisy_one():
    large = Feeder("f2", 2000, noise_a=0.5, ct=Ct(gain=(1.01, 1.01, 1.01)))
    members = (Feeder("f1", None, noise_a=0.5), large, Feeder("f3", 30, noise_a=0.5))
    scenario = scenario_with(Bus("bus1", members))
    found = {k: v.between(0.1, 0.9) for k, v in estimated(scenario, "kcl-ml").items()}
    assert np.abs(sum(found[name].phasors for name in ("f1", "f2", "f3"))).max() < 1e-9
    assert np.abs(found["f3"].errors(scenario, "f3")).max() < 0.01 * 30


def test_a_fault_outside_the_bus_lifts_nothing():
    scenario = scenario_with(random_bus(5, seed=2), events=(replace(INNER_FAULT, location="f3"),))
    found = estimated(scenario, "kcl-ml")
    assert not any((each.quality & Quality.KCL_LIFTED).any() for each in found.values())


@pytest.mark.parametrize("seed", range(4))
def test_switching_makes_no_edge_and_no_wrong_row(seed):
    scenario = scenario_with(random_bus(3 + seed, seed=seed), events=(INNER_FAULT,))
    free, constrained = (estimated(scenario, "dft", kcl=kcl) for kcl in (False, True))
    for name in constrained.keys() - {"bus"}:
        found, plain = constrained[name], free[name]
        assert not (found.quality & ~plain.quality & Quality.TRANSIENT).any()
        assert (found.between(0.38, 0.62).quality & Quality.KCL_LIFTED).all()
        sound = found.quality == 0
        assert sound.sum() > 20
        assert np.abs(found.frequency_hz - plain.frequency_hz)[sound].max() < 0.005


def test_the_result_does_not_depend_on_the_block_size(monkeypatch):
    scenario = replace(scenario_with(random_bus(3), events=(INNER_FAULT,)), sample_rate_hz=1234)
    record = synthesize(replace(scenario, duration_s=2))
    whole = estimated(record, "kcl-ml")
    monkeypatch.setattr("pmutool.record.BLOCK_VALUES", 1)
    for name, found in estimated(record, "kcl-ml").items():
        for column, expected in zip(found, whole[name], strict=True):
            np.testing.assert_allclose(column, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("path", "buses"),
    [
        ("py3comtrade/xtz.cfg", [(9, 13, 21, 25), (17, -25, 29, 33)]),
        ("wisp/2.cfg", [(20, 28, 36, -40, 48)]),
    ],
)
@pytest.mark.filterwarnings("ignore::pmutool.PmutoolWarning")
def test_healthy_field_buses_close_with_small_corrections(public_records, path, buses):
    record = pmutool.read(public_records / path)
    named = [[f"{k:+}"[0] + record.channels[abs(k) - 1].name for k in bus] for bus in buses]
    free, constrained = (estimated(record, m, buses=named) for m in ("ml", "kcl-ml"))
    for name, found in constrained.items():
        # At the bottom of its swings, wisp/2 leaves more than CTs of class 1 would.
        assert np.mean(found.quality & Quality.KCL_LIFTED != 0) < 0.05
        moved = np.abs(found.phasors - free[name].phasors) / np.abs(found.phasors).max(axis=0)
        assert np.median(moved[:, found.quality & Quality.KCL_LIFTED == 0]) < 0.015

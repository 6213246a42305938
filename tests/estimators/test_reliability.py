"""An unflagged ROCOF is right, and a voltage that has left the grid is flagged, by any method."""

from dataclasses import replace

import numpy as np
import pytest

import pmutool
from benchmarks.robust import disturbed, errors_of, pooled
from pmutool import Quality
from pmutool.synth import Event, Modulation, Ramp, Sag, Scenario
from tests.signals import record_of

# One of each kind: with its own ROCOF and deviation, with its own ROCOF, a window, a recursion.
METHODS = ["robust", "iec-p", "zpdft", "aclms"]
RATE_HZ = 2400


@pytest.mark.parametrize("method", METHODS)
def test_no_unflagged_rocof_is_far_off(method):
    errors = pooled(disturbed(30), method)
    given = (errors.quality == 0) & np.isfinite(errors.rocof_hz_per_s)
    sizes = np.abs(errors.rocof_hz_per_s[given])
    assert sizes.size > 20
    assert sizes.max() < 1
    assert np.mean(sizes < 2 * errors.rocof_std_hz_per_s[given]) > 0.9


@pytest.mark.parametrize("method", ["robust", "dft", "zpdft"])
@pytest.mark.parametrize("change", [Ramp(-2.0), Modulation(1.0, magnitude_pu=0.1, angle_rad=0.3)])
def test_a_true_rocof_is_given(method, change):
    errors = errors_of(Scenario(frequency_hz=51, snr_db=60, changes=(change,)), method)
    settled = (errors.time_s > 0.2) & (errors.time_s < 0.8)
    assert np.abs(errors.rocof_hz_per_s[settled]).max() < 0.3


def test_a_short_noisy_fault_keeps_its_frequency_and_loses_its_rocof():
    fault = Event(0.3, (Sag("B", 0.5, duration_s=0.05),))
    scenario = Scenario(sample_rate_hz=960, nominal_hz=60, frequency_hz=60.02, snr_db=50)
    errors = errors_of(replace(scenario, events=(fault,)))
    inside = (errors.time_s > 0.305) & (errors.time_s < 0.345) & (errors.quality == 0)
    assert inside.any()
    assert np.isnan(errors.rocof_hz_per_s[inside]).all()
    assert (errors.rocof_std_hz_per_s[inside] > 0.25).all()


def beside_a_bus(method, level, slip_hz, rocof_hz_per_s):
    """Return the rows of a bus at 59.9 Hz, and of a line's VT that leaves it at 0.4 s."""
    time_s = np.arange(round(1.4 * RATE_HZ)) / RATE_HZ
    since_s = np.maximum(time_s - 0.4, 0)
    turns = 59.9 * time_s - np.arange(3)[:, None] / 3
    slip = slip_hz * since_s + rocof_hz_per_s * since_s**2 / 2
    line = np.where(since_s > 0, level, 1) * np.cos(2 * np.pi * (turns[0] + slip))
    samples = np.vstack([np.cos(2 * np.pi * turns), line])
    samples += np.random.default_rng(0).normal(0, 3e-4, samples.shape)
    channels = dict(zip(("va", "vb", "vc", "v line"), samples, strict=True))
    record = record_of(channels, RATE_HZ, nominal_hz=60)
    table = pmutool.estimate(record, method)["frequency"].to_pandas()
    table = table[table.time_s.between(0.8, 1.2)]
    return table[table.group != "v line"], table[table.group == "v line"]


@pytest.mark.parametrize("method", ["robust", "zpdft"])
@pytest.mark.parametrize("run_down", [(0.3, -1, 0), (1.0, 0, -2), (0.6, 0.1, 0.8)])
def test_a_line_that_runs_down_beside_a_steady_bus_is_off_the_grid(method, run_down):
    bus, line = beside_a_bus(method, *run_down)
    assert len(line) == len(bus) > 20
    assert (line.quality & Quality.OFF_GRID).all()
    assert not bus.quality.any()


@pytest.mark.parametrize("other", [(0.3, 0, 0), (1.0, 0.4, 0)], ids=["a sag", "another grid"])
def test_a_voltage_that_is_in_step_or_steady_is_not(other):
    bus, line = beside_a_bus("robust", *other)
    assert len(line) == len(bus) > 20
    assert not line.quality.any()
    assert not bus.quality.any()

"""Voltages that look like a fault or a dead line, and are something else."""

import numpy as np
import pytest

from pmutool.record import Record
from tests.sags.signals import HEALTHY, VOLTS, found_in, phasors, pick, record_of, stepped


@pytest.mark.parametrize("slip_hz", [1.0, 2.0, 3.0])
def test_a_load_at_the_electrical_centre_of_a_pole_slip_is_not_switched_off(slip_hz):
    """Midway between two equal sources, the voltage is their mean."""
    times_s = np.arange(round(3200 * (0.6 + 2 / slip_hz))) / 3200
    angle_rad = 2 * np.pi * np.clip((times_s - 0.3) * slip_hz, 0, 2)
    mean = (1 + np.exp(1j * angle_rad)) / 2 * np.exp(2j * np.pi * 50 * times_s)
    waves = np.sqrt(2) * (HEALTHY[:, None] * mean).real
    noise = np.random.default_rng(1).normal(size=(2, *waves.shape))
    rows = [*(VOLTS * (waves + 0.002 * noise[0])), *(100 * (waves + 0.05 * noise[1]))]
    channels = dict(zip(("va", "vb", "vc", "ia", "ib", "ic"), rows, strict=True))
    found = found_in(Record.from_arrays(channels, sample_rate_hz=3200, nominal_hz=50))
    assert {stage["cause"] for stage in found.stages} == {"gradual change"}


def test_a_low_voltage_that_stays_after_a_fault_may_be_a_dead_line():
    samples = stepped([(0.2, phasors("B", 0.5)), (0.3, 0.15 * HEALTHY)])
    _, last = found_in(record_of(samples)).stages
    assert pick(last, "cause_confidence", "remark") == (0.5, "or a dead line")


def test_a_fault_that_spreads_and_is_cleared_is_no_dead_line():
    samples = stepped([(0.2, phasors("B", 0.5)), (0.3, 0.15 * HEALTHY), (0.4, HEALTHY)])
    _, last = found_in(record_of(samples)).stages
    assert pick(last, "cause", "cause_confidence", "remark") == ("three-phase fault", 0.8, None)


def test_a_fading_voltage_at_the_records_end_is_no_sure_fault():
    samples = stepped([(0.2, phasors("B", 0.5))], duration_s=0.345)
    turning = np.exp((2j * np.pi * 50 - 20) * np.arange(144) / 3200)
    samples[:, -144:] = 0.8 * VOLTS * np.sqrt(2) * (HEALTHY[:, None] * turning).real
    first, last = found_in(record_of(samples)).stages
    assert pick(first, "cause", "cause_confidence") == ("phase-to-ground fault", 0.8)
    assert pick(last, "cause_confidence", "remark") == (0.5, "or a breaker that opens")


def test_a_phase_that_drops_further_just_before_the_records_end_is_no_sure_fault():
    samples = stepped([(0.2, phasors("B", 0.7)), (0.3, phasors("B", 0.2))], duration_s=0.34)
    _, last = found_in(record_of(samples)).stages
    assert pick(last, "cause_confidence", "remark") == (0.5, "or a breaker that opens")

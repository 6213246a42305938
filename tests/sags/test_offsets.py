"""A DC offset is not voltage, and a clipped wave is larger than it reads."""

import numpy as np
import pytest

from tests.measure.trials import PEAK, Healthy
from tests.sags.signals import (
    HEALTHY,
    VOLTS,
    found_in,
    only_event,
    phasors,
    pick,
    random_case,
    record_of,
    sag,
    stepped,
)


@pytest.mark.parametrize("seed", range(21))
def test_a_bias_changes_no_event(seed):
    record = random_case(seed).record
    bias = PEAK * np.random.default_rng(seed).uniform(-4, 4, (3, 1))
    rate_hz = record.segments[0].rate_hz
    biased = record_of(record.analog() + bias, rate_hz=rate_hz, nominal_hz=record.nominal_hz)
    (plain,), (event,) = found_in(record).events, found_in(biased).events
    names = [name for name, value in plain.items() if isinstance(value, str | float)]
    assert pick(event, *names) == pytest.approx(pick(plain, *names), abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_an_offset_that_comes_and_decays_makes_no_event(seed):
    healthy = Healthy.draw(seed)
    healthy.add_offset()
    assert healthy.analyse()[0] == []


@pytest.mark.parametrize("snr_db", [None, 50])
def test_a_bias_hides_no_interruption(snr_db):
    event = only_event(sag(0, snr_db=snr_db) + 2.5 * PEAK)
    assert event["kind"] == "interruption"
    assert pick(event, "start_s", "duration_s") == pytest.approx((0.2, 0.1), abs=0.001)


@pytest.mark.parametrize("decay_s", [0.3, 30])
def test_a_trapped_charge_is_a_dead_line(decay_s):
    samples = sag(0, 0.2, 0.5, 0.7)
    samples[:, 640:1600] += PEAK * np.outer([1, -1, 1.2], np.exp(-np.arange(960) / 3200 / decay_s))
    event = only_event(samples)
    assert pick(event, "kind", "cause", "itic") == ("interruption", "dead line", "below")
    assert pick(event, "start_s", "duration_s") == pytest.approx((0.2, 0.3), abs=0.001)
    assert event["highest_pu"] < 0.1


def test_a_sag_keeps_its_depth_under_a_decaying_offset():
    samples = sag(phasors("B", 0.6), 0.2, 0.3)
    samples[0, 640:] += 0.3 * PEAK * np.exp(-np.arange(1280) / 320)
    event = only_event(samples)
    assert pick(event, "sag_type", "phases") == ("B", "a")
    assert event["residual_pu"] == pytest.approx(0.6, abs=0.02)
    assert pick(event, "start_s", "duration_s") == pytest.approx((0.2, 0.1), abs=0.002)


def test_a_clipped_swell_is_a_lower_bound():
    swell = sag(HEALTHY * 1.7)
    assert only_event(swell)["remark"] is None
    event = only_event(swell.clip(-1.25 * PEAK, 1.25 * PEAK))
    assert 1.1 < event["highest_pu"] < 1.6
    assert "lower bound" in event["remark"]


def test_clipping_makes_no_sag():
    low_range = stepped([]).clip(-0.7 * PEAK, 0.7 * PEAK)
    assert found_in(record_of(low_range), nominal_voltage_v=VOLTS).events == []
    pushed = stepped([]) + 0.8 * PEAK * np.interp(np.arange(1920), [500, 900], [0, 1])
    assert found_in(record_of(pushed.clip(None, 1.2 * PEAK))).events == []

"""The voltages and their truth, against closed forms and Bollen's tables."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmutool.errors import UsageError
from pmutool.synth import (
    DeadLine,
    Event,
    FrequencyDip,
    Harmonic,
    Modulation,
    OpenPole,
    Ramp,
    Sag,
    Scenario,
    Status,
    Step,
    Swell,
    Tone,
    UnearthedFault,
    synthesize,
    time_at_angle,
    truth_at,
)

UNIT = Scenario(duration_s=0.4, voltage_v=1 / np.sqrt(2))
T = np.arange(UNIT.sample_count) / UNIT.sample_rate_hz
SHIFT = np.radians([[0], [-120], [120]])
W = 2 * np.pi * 50
A = np.exp(2j * np.pi / 3)


def during(stage, time_s=0.15, **fields):
    scenario = Scenario(voltage_v=1, events=(Event(0.1, (stage,)),), **fields)
    return truth_at(scenario, [time_s])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"frequency_hz": 51, "angle_deg": 30}, np.cos(2 * np.pi * 51 * T + np.pi / 6 + SHIFT)),
        ({"changes": (Ramp(-1),)}, np.cos(W * T - np.pi * T**2 + SHIFT)),
        (
            {"changes": (Modulation(2, 0.1, 0.2),)},
            (1 + 0.1 * np.cos(4 * np.pi * T))
            * np.cos(W * T + 0.2 * np.cos(4 * np.pi * T - np.pi) + SHIFT),
        ),
        (
            {"changes": (Step(0.2, 0.1, 10),)},
            (1 + 0.1 * (T >= 0.2)) * np.cos(W * T + np.radians(10) * (T >= 0.2) + SHIFT),
        ),
        (
            {"harmonics": (Harmonic(5, 0.1),)},
            np.cos(W * T + SHIFT) + 0.1 * np.cos(5 * (W * T + SHIFT)),
        ),
        (
            {"tones": (Tone(20),)},
            np.cos(W * T + SHIFT) + 0.1 * np.cos(2 * np.pi * 20 * T + SHIFT),
        ),
        ({"unbalance_pu": 0.02}, np.cos(W * T + SHIFT) + 0.02 * np.cos(W * T - SHIFT)),
        ({"offsets_pu": (0, 0.05, 0)}, np.cos(W * T + SHIFT) + np.array([[0], [0.05], [0]])),
        ({"voltage_channels": ("ab",)}, np.sqrt(3) * np.cos(W * T + np.pi / 6)[None]),
    ],
)
def test_samples_follow_the_closed_form(fields, expected):
    assert_allclose(synthesize(replace(UNIT, **fields)).analog(), expected, atol=1e-11)


@pytest.mark.parametrize(
    "change",
    [Ramp(1, 0.5, 1), FrequencyDip(0.4, 0.5, 1), Modulation(3, 0.1, 0.1), Step(0.5, 0, 0, 0.3)],
)
def test_frequency_and_rocof_are_the_derivatives_of_the_angle(change):
    times, step = np.arange(0.013, 3, 0.1), 1e-4
    before, now, after = (
        truth_at(Scenario(changes=(change,)), times + shift) for shift in (-step, 0, step)
    )
    turned = np.angle(after.sequence("bus") / before.sequence("bus"))
    assert_allclose(now.frequency_hz, 50 + turned / (4 * np.pi * step), atol=1e-6)
    slope = (after.frequency_hz - before.frequency_hz) / (2 * step)
    assert_allclose(now.rocof_hz_per_s, slope, atol=1e-5)
    assert np.ptp(now.frequency_hz) > 0.25


def test_angles_count_from_a_cosine_that_peaks_on_the_second():
    off_nominal = truth_at(Scenario(frequency_hz=51), [0, 0.1, 0.2])
    assert_allclose(np.angle(off_nominal.phasors["bus/va"], deg=True), [0, 36, 72], atol=1e-9)
    quarter_cycle_late = truth_at(Scenario(start_time_ns=7 * 10**9 + 5_000_000), [0])
    assert_allclose(quarter_cycle_late.phasors["bus/va"], [-230j], atol=1e-9)


@pytest.mark.parametrize("turns", range(3))
@pytest.mark.parametrize("sag_type", "ABCDEFG")
def test_sags_have_bollens_sequence_components(sag_type, turns):
    v = 0.5 * np.exp(-0.3j)
    pos, neg, zero = {
        "A": (v, 0, 0),
        "B": ((2 + v) / 3, -(1 - v) / 3, -(1 - v) / 3),
        "C": ((1 + v) / 2, (1 - v) / 2, 0),
        "D": ((1 + v) / 2, -(1 - v) / 2, 0),
        "E": ((1 + 2 * v) / 3, (1 - v) / 3, (1 - v) / 3),
        "F": ((1 + 2 * v) / 3, -(1 - v) / 3, 0),
        "G": ((1 + 2 * v) / 3, (1 - v) / 3, 0),
    }[sag_type]
    truth = during(Sag(sag_type, 0.5, "abc"[turns], np.degrees(-0.3)))
    found = [truth.sequence("bus", which)[0] for which in ("pos", "neg", "zero")]
    assert_allclose(found, [pos, neg * A**turns, zero * A ** (2 * turns)], atol=1e-12)


@pytest.mark.parametrize(
    ("stage", "magnitudes"),
    [
        (Swell(1.3, "bc"), [1, 1.3, 1.3]),
        (UnearthedFault("b"), [np.sqrt(3), 0, np.sqrt(3)]),
        (OpenPole("c", induced_pu=0.1), [1, 1, 0.1]),
        (DeadLine(), [0, 0, 0]),
        (DeadLine(ring_pu=0.9, time_constant_s=0.05), [0.9 / np.e] * 3),
    ],
)
def test_other_stages_have_their_magnitudes(stage, magnitudes):
    assert_allclose(abs(during(stage).circuits["bus"][:, 0]), magnitudes, atol=1e-12)


def test_a_dead_line_rings_at_its_own_frequency_and_has_no_harmonics():
    event = Event(0.1, (DeadLine(1, ring_hz=40, time_constant_s=0.2, duration_s=0.3),))
    scenario = replace(UNIT, events=(event,), harmonics=(Harmonic(5, 0.1),))
    since = T[T >= 0.1] - 0.1
    expected = np.exp(-since / 0.2) * np.cos(2 * np.pi * 40 * since + SHIFT)
    assert_allclose(synthesize(scenario).analog()[:, T >= 0.1], expected, atol=1e-11)
    assert truth_at(scenario, [0.05, 0.2]).live.tolist() == [True, False]


def test_stages_follow_each_other_and_the_truth_matches_the_samples():
    stages = (Sag("B", 0.4, duration_s=0.1), Sag("E", 0.3, "c", -15, duration_s=0.1))
    scenario = replace(UNIT, frequency_hz=49.7, events=(Event(0.1, stages),))
    truth = truth_at(scenario, T)
    assert truth.edges_s == (0.1, 0.2, 0.3)
    rebuilt = np.sqrt(2) * (truth.circuits["bus"] * np.exp(1j * W * T)).real
    assert_allclose(synthesize(scenario).analog(), rebuilt, atol=1e-11)
    assert_allclose(abs(truth.phasors["bus/va"][::640]) * np.sqrt(2), [1, 0.4, 0.3, 1])


@pytest.mark.parametrize(("follows", "level"), [(False, 0.1), (True, 0.05)])
def test_a_harmonic_keeps_its_level_through_a_sag_or_follows_it(follows, level):
    sag = Event(0, (Sag("A", 0.5, duration_s=1),))
    scenario = replace(UNIT, events=(sag,), harmonics=(Harmonic(7, 0.1, follows_events=follows),))
    expected = 0.5 * np.cos(W * T + SHIFT) + level * np.cos(7 * (W * T + SHIFT))
    assert_allclose(synthesize(scenario).analog(), expected, atol=1e-11)


def test_a_harmonic_that_would_alias_is_left_out_with_a_note():
    clean = Scenario(sample_rate_hz=400)
    record = synthesize(replace(clean, harmonics=(Harmonic(7, 0.1),)))
    assert_array_equal(record.analog(), synthesize(clean).analog())
    assert "7" in record.notes[0]
    assert "aliased" in synthesize(replace(clean, tones=(Tone(250),))).notes[0]


def test_noise_has_the_stated_ratio_and_is_independent_between_channels():
    clean = Scenario(duration_s=8, voltage_channels=("a", "b", "ab"))
    noise = synthesize(replace(clean, snr_db=40)).analog() - synthesize(clean).analog()
    assert_allclose(noise.std(axis=1), [2.3, 2.3, 2.3 * np.sqrt(3)], rtol=0.015)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.02
    assert abs(np.corrcoef(noise[0, :8192], noise[0, 8192:16384])[0, 1]) < 0.05


def test_noise_depends_on_the_seed_but_not_on_the_range_or_the_length():
    scenario = Scenario(duration_s=3, snr_db=30, seed=4)
    whole = synthesize(scenario).analog()
    hour = synthesize(replace(scenario, duration_s=3600))
    assert_array_equal(hour.analog(8000, 17000, [2, 0]), whole[[2, 0], 8000:17000])
    assert hour.analog(-5).shape == (3, 5)
    assert hour.analog(5, 5).shape == (3, 0)
    assert not np.allclose(synthesize(replace(scenario, seed=5)).analog(), whole)


def test_status_channels_flip_at_their_times():
    status = (Status("trip", (0.1, 0.3)), Status("closed", (0.2,), normal=True))
    assert_array_equal(
        synthesize(replace(UNIT, status=status)).status(), [(T >= 0.1) & (T < 0.3), T < 0.2]
    )


def test_time_at_angle_finds_the_point_on_the_wave():
    assert time_at_angle(Scenario(), 0.1, 0) == pytest.approx(0.1)
    assert time_at_angle(Scenario(angle_deg=180), 0.1, 90) == pytest.approx(0.115)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Sag("H", 0.5), "unknown sag type"),
        (lambda: Sag("A", 50), "0 to 1"),
        (lambda: Scenario(sample_rate_hz=0), "sample rate"),
        (lambda: Scenario(voltage_channels=("x",)), "unknown voltage channel"),
        (lambda: Scenario(events=(Event(0, (Swell(1.2),), location="f9"),)), "unknown location"),
        (lambda: Scenario(events=(Event(0, (Swell(2),)), Event(0.05, (Swell(2),)))), "overlap"),
    ],
)
def test_impossible_scenarios_are_refused(build, message):
    with pytest.raises(UsageError, match=message):
        build()

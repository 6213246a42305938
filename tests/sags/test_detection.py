import cmath
import json
from dataclasses import replace

import numpy as np
import pytest

from pmutool.errors import UsageError
from pmutool.record import Segment
from pmutool.sags import SagSettings
from pmutool.synth import Event, Harmonic, Modulation, Sag, Scenario, synthesize
from tests.sags.signals import (
    HEALTHY,
    TYPES,
    found_in,
    only_event,
    phasors,
    pick,
    record_of,
    sag,
    stepped,
    waves,
)

SAMPLE_S = 1 / 3200


def span(event):
    return pytest.approx((event["start_s"], event["start_s"] + event["duration_s"]), abs=SAMPLE_S)


def test_a_healthy_hour_has_no_event():
    scenario = Scenario(
        duration_s=3600,
        sample_rate_hz=800,
        harmonics=(Harmonic(5, 0.05), Harmonic(7, 0.04)),
        unbalance_pu=0.02,
        changes=(Modulation(8.8, 0.02), Modulation(0.002, 0.04, angle_rad=200)),
        snr_db=40,
    )
    found = found_in(synthesize(scenario))
    assert (found.events, found.notes) == ([], [])


@pytest.mark.parametrize(
    ("state", "kind", "residual_pu", "phases"),
    [
        (HEALTHY * 0.89, "sag", 0.89, "abc"),
        (HEALTHY * [1, 0.02, 0.02], "sag", 0.02, "bc"),
        (HEALTHY * 0.05, "interruption", 0.05, "abc"),
        (HEALTHY * [1.3, 1, 1], "swell", 1.3, "a"),
    ],
)
def test_the_polyphase_rules(state, kind, residual_pu, phases):
    event = only_event(sag(state))
    assert pick(event, "kind", "phases", "open_start", "open_end") == (kind, phases, False, False)
    assert event["residual_pu"] == pytest.approx(residual_pu, abs=0.004)
    assert span(event) == (0.2, 0.3)
    assert event["interruption_s"] == pytest.approx(0.1 * (kind == "interruption"), abs=SAMPLE_S)
    assert event["rms_duration_s"] == pytest.approx(0.1, abs=0.021)


@pytest.mark.parametrize("state", [HEALTHY * 0.91, HEALTHY * 1.09, HEALTHY * cmath.rect(1, 1)])
def test_no_event_within_the_thresholds(state):
    assert found_in(record_of(sag(state))).events == []


def test_the_thresholds_can_be_set():
    assert only_event(sag(HEALTHY * 0.93), threshold_pu=0.95)["kind"] == "sag"
    assert only_event(sag(HEALTHY * 1.07), swell_threshold_pu=1.05)["kind"] == "swell"
    assert only_event(sag(HEALTHY * 0.05), interruption_threshold_pu=0.01)["kind"] == "sag"


@pytest.mark.parametrize(("hysteresis_pu", "end_s"), [(0.02, 0.4), (0.0, 0.3)])
def test_hysteresis_holds_an_event_open(hysteresis_pu, end_s):
    samples = stepped([(0.2, HEALTHY * 0.5), (0.3, HEALTHY * 0.91), (0.4, HEALTHY)])
    assert span(only_event(samples, hysteresis_pu=hysteresis_pu)) == (0.2, end_s)


def test_sags_two_cycles_apart_are_two_events():
    steps = [(0.1, phasors("C", 0.5)), (0.16, HEALTHY), (0.2, phasors("B", 0.4)), (0.3, HEALTHY)]
    first, second = found_in(record_of(stepped(steps))).events
    assert [pick(each, "event", "sag_type") for each in (first, second)] == [(1, "C"), (2, "B")]
    assert (span(first), span(second)) == ((0.1, 0.16), (0.2, 0.3))


@pytest.mark.parametrize("cycles", [0.5, 0.75, 1, 1.5])
def test_a_brief_sag_is_timed_and_typed(cycles):
    event = only_event(sag(phasors("C", 0.4, "b", -15), 0.203, 0.203 + cycles / 50))
    assert span(event) == (0.203, 0.203 + cycles / 50)
    assert pick(event, "sag_type", "special_phase") == ("C", "b")
    assert event["characteristic_pu"] == pytest.approx(0.4, abs=0.005)


@pytest.mark.parametrize("start_s", [0.2, 0.585])
def test_an_event_that_runs_out_of_the_record(start_s):
    event = only_event(stepped([(start_s, phasors("B", 0.3))]))
    assert pick(event, "open_start", "open_end", "sag_type") == (False, True, "B")
    assert span(event) == (start_s, 0.6 - SAMPLE_S)


@pytest.mark.parametrize("cycles_left", [0.6, 0.9, 1.2, 1.6])
def test_a_recovery_just_before_the_record_ends(cycles_left):
    end_s = 0.6 - cycles_left / 50
    event = only_event(sag(phasors("B", 0.3), end_s=end_s))
    assert pick(event, "open_end", "sag_type") == (False, "B")
    assert span(event) == (0.2, end_s)


@pytest.mark.parametrize(
    ("missing", "open_start", "open_end", "seen_s"),
    [
        (np.s_[:, 600:700], True, False, (700 * SAMPLE_S, 0.3)),
        (np.s_[:, 900:1100], False, True, (0.2, 899 * SAMPLE_S)),
        (np.s_[:, 750:800], False, False, (0.2, 0.3)),
        (np.s_[:, 500:1100:37], False, False, (0.2, 0.3)),
        (np.s_[0, 300:], False, False, (0.2, 0.3)),
    ],
)
def test_missing_samples(missing, open_start, open_end, seen_s):
    healthy, sagging = stepped([]), sag(phasors("B", 0.4, "b"))
    healthy[missing] = sagging[missing] = np.nan
    assert found_in(record_of(healthy)).events == []
    event = only_event(sagging)
    assert pick(event, "open_start", "open_end", "phases") == (open_start, open_end, "b")
    assert span(event) == seen_s
    assert event["residual_pu"] == pytest.approx(0.4, abs=0.005)


def test_an_event_across_a_change_of_rate():
    steps = [(0.15, phasors("G", 0.5, "c", 12)), (0.3, HEALTHY)]
    slow, fast = stepped(steps, rate_hz=1000.0), stepped(steps, rate_hz=4000.0)
    record = replace(
        record_of(np.hstack([slow[:, :200], fast[:, 800:]])),
        segments=(Segment(0, 200, 0.0, 1000.0), Segment(200, 1600, 0.2, 4000.0)),
    )
    found = found_in(record)
    (event,), (_,) = found.events, found.stages
    assert pick(event, "start_s", "duration_s") == pytest.approx((0.15, 0.15), abs=0.001)
    assert event["phase_jump_deg"] == pytest.approx(12, abs=0.3)


@pytest.mark.parametrize(("pause_s", "count"), [(1.0, 1), (60.0, 2)])
def test_an_event_on_both_sides_of_a_pause(pause_s, count):
    segments = (Segment(0, 960, 0.0, 3200.0), Segment(960, 960, 0.3 + pause_s, 3200.0))
    record = replace(record_of(sag(phasors("C", 0.5), end_s=0.4)), segments=segments)
    events = found_in(record).events
    assert [event["sag_type"] for event in events] == ["C"] * count
    assert events[0]["open_end"] == events[-1]["open_start"] == (count == 2)


def test_the_block_size_changes_nothing(monkeypatch):
    events = (
        Event(1.0, (Sag("C", 0.5),)),
        Event(6.9, (Sag("B", 0.3, duration_s=70), Sag("E", 0.5))),
    )
    record = synthesize(Scenario(duration_s=80, sample_rate_hz=830, snr_db=50, events=events))
    usual = found_in(record)
    monkeypatch.setattr("pmutool.record.BLOCK_VALUES", 3001)
    for module in ("excerpts", "trace"):
        monkeypatch.setattr(f"pmutool.measure.{module}.PART_SAMPLES", 999)
    small = found_in(record)
    assert [stage["sag_type"] for stage in usual.stages] == ["C", "B", "E"]
    for one, other in zip(usual.events + usual.stages, small.events + small.stages, strict=True):
        assert one == {
            name: pytest.approx(value) if isinstance(value, float) else value
            for name, value in other.items()
        }


def test_any_mixture_gives_orderly_plain_rows():
    rng = np.random.default_rng(1)
    count = 0
    for seed in range(250):
        rate_hz, duration_s = float(rng.choice([300, 1234, 3200])), rng.choice([0.06, 0.2, 0.8])
        states = [
            HEALTHY,
            0,
            HEALTHY * rng.uniform(0, 2, 3),
            phasors(TYPES[seed % 7], rng.uniform()),
        ]
        times_s = np.sort(rng.uniform(-0.02, duration_s, rng.integers(1, 9)))
        steps = [(time_s, states[rng.integers(4)]) for time_s in times_s]
        samples = waves(steps, duration_s, rate_hz=rate_hz, snr_db=[None, 30][seed % 2])
        gap = rng.integers(samples.shape[1])
        samples[seed % 3 :, gap : gap + rng.integers(40)] = np.nan
        found = found_in(record_of(samples, rate_hz=rate_hz))
        json.dumps([found.events, found.stages], allow_nan=False)
        for row in found.events + found.stages:
            assert {type(value) for value in row.values()} <= {int, float, str, bool, type(None)}
            assert 0 <= row["start_s"] < row["start_s"] + row["duration_s"] < duration_s + 0.004
        count += len(found.events)
    assert count > 100


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"threshold_pu": 90}, "0.9 for 90 %"),
        ({"swell_threshold_pu": 110}, "1.1 for 110 %"),
        ({"hysteresis_pu": 2}, "0.02 for 2 %"),
        ({"interruption_threshold_pu": 0.95}, "between 0 and 0.9"),
        ({"threshold_pu": float("nan")}, "not nan"),
        ({"nominal_voltage_v": 0}, "above zero"),
    ],
)
def test_wrong_settings(given, message):
    with pytest.raises(UsageError, match=message):
        SagSettings(**given)


def test_a_sag_and_the_swell_after_it_keep_their_own_figures():
    event = only_event(stepped([(0.1, HEALTHY * 0.5), (0.2, HEALTHY * 1.3), (0.4, HEALTHY)]))
    assert event["duration_s"] == pytest.approx(0.3, abs=0.001)
    assert event["rms_duration_s"] == pytest.approx(0.1, abs=0.011)
    assert pick(event, "kind", "itic") == ("sag", "above")
    assert "overvoltage to 1.30 pu for 0.200 s" in event["remark"]
    assert "the sag is below it" in event["remark"]

import numpy as np
import pytest

from pmutool.sags import indices
from pmutool.synth import DeadLine, Event, OpenPole, Sag, Scenario, synthesize
from tests.sags.signals import (
    HEALTHY,
    found_in,
    only_event,
    phasors,
    pick,
    record_of,
    sag,
    stepped,
    waves,
)

FAULT = Sag("B", 0.5, "c", duration_s=0.06)
GROUND_FAULT = ("phase-to-ground fault", "c")


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ((FAULT, OpenPole("c", 0.15, duration_s=0.4)), [GROUND_FAULT, ("open pole", "c")]),
        ((FAULT, DeadLine(0.9, duration_s=0.6)), [GROUND_FAULT, ("dead line", None)]),
        ((FAULT, DeadLine(0.6, 35, 0.5, duration_s=0.3)), [GROUND_FAULT, ("dead line", None)]),
        ((FAULT, DeadLine(0.9, 47, 1.0, duration_s=0.5)), [GROUND_FAULT, ("dead line", None)]),
        (
            (FAULT, OpenPole("c", duration_s=0.4), Sag("B", 0.3, "c"), DeadLine()),
            [GROUND_FAULT, ("open pole", "c"), GROUND_FAULT, ("dead line", None)],
        ),
    ],
)
def test_a_trip_is_typed_by_its_fault(stages, expected):
    truth = Event(0.2, stages)
    found = found_in(synthesize(Scenario(snr_db=50, events=(truth,))))
    (event,) = found.events
    assert [pick(stage, "cause", "fault_phases") for stage in found.stages] == expected
    starts_s = [stage["start_s"] for stage in found.stages]
    assert starts_s == pytest.approx(truth.edges_s[:-1], abs=0.001)
    assert pick(event, "sag_type", "phases", "main_stage") == ("B", "c", 1)
    assert event["main_residual_pu"] == pytest.approx(0.5, abs=0.005)
    assert event["residual_pu"] == min(stage["residual_pu"] for stage in found.stages)


@pytest.mark.parametrize(
    ("stage", "cause"),
    [(DeadLine(1.0, duration_s=0.5), "dead line"), (OpenPole("b", 0.15), "open pole")],
)
def test_a_switching_is_no_fault(stage, cause):
    found = found_in(synthesize(Scenario(snr_db=50, events=(Event(0.2, (stage,)),))))
    assert [pick(row, "cause", "sag_type") for row in found.stages] == [(cause, None)]


def test_an_evolving_fault_is_typed_by_its_deepest_stage():
    steps = [
        (0.1, phasors("B", 0.6)),
        (0.16, phasors("E", 0.3, "c", -10)),
        (0.2, phasors("A", 0.5)),
    ]
    found = found_in(record_of(stepped([*steps, (0.3, HEALTHY)])))
    assert [stage["sag_type"] for stage in found.stages] == ["B", "E", "A"]
    sizes_pu = [stage["characteristic_pu"] for stage in found.stages]
    assert sizes_pu == pytest.approx([0.6, 0.3, 0.5], abs=0.003)
    assert pick(found.events[0], "sag_type", "early_type", "main_stage") == ("E", "B", 2)


def test_a_ringing_onset_is_no_stage():
    samples = sag(phasors("B", 0.5))
    since_s = np.arange(samples.shape[1] - 640) / 3200
    samples[0, 640:] += 150 * np.exp(-since_s / 0.005) * np.cos(2 * np.pi * 420 * since_s)
    (stage,) = found_in(record_of(samples)).stages
    assert pick(stage, "start_s", "characteristic_pu") == pytest.approx((0.2, 0.5), rel=0.005)


def test_a_motor_start_ends_where_the_rms_is_back():
    since_s = np.arange(6400) / 3200 - 0.2
    found = found_in(
        record_of(stepped([], 2) * (1 - 0.25 * np.exp(-since_s / 0.3) * (since_s > 0)))
    )
    (stage,) = found.stages
    assert stage["duration_s"] == pytest.approx(0.3 * np.log(0.25 / 0.08), abs=0.012)
    assert "motor" in stage["remark"]


@pytest.mark.parametrize("swing_s", [0.3, 1.5])
def test_a_swing_is_no_fault(swing_s):
    turns = np.clip((np.arange(6400) / 3200 - 0.3) / swing_s, 0, 1)
    (stage,) = found_in(record_of(stepped([], 2) * (1 - 0.5 * np.sin(np.pi * turns) ** 2))).stages
    assert pick(stage, "cause", "fault_phases", "phase_jump_deg") == ("gradual change", None, None)
    assert stage["residual_pu"] == pytest.approx(0.5, abs=0.015)


def test_the_indices_of_a_rectangular_sag():
    event = only_event(sag(phasors("E", 0.6), 0.1, 0.4))
    assert event["energy_s"] == pytest.approx(2 * (1 - 0.6**2) * 0.3, rel=0.005)
    assert event["severity"] == pytest.approx(0.4 / 0.3, rel=0.01)
    assert pick(event, "category", "itic", "semi_f47") == ("instantaneous sag", "below", "below")


@pytest.mark.parametrize(
    ("size_pu", "end_s", "verdicts"),
    [
        (0.6, 0.25, ("below", "within")),
        (0.75, 0.5, ("within", "within")),
        (0.75, 0.9, ("below", "below")),
        (0.85, 9.0, (None, None)),
        (1.15, 0.5, ("within", None)),
        (1.15, 0.9, ("above", None)),
        (1.25, 0.2, ("above", None)),
    ],
)
def test_the_tolerance_curves(size_pu, end_s, verdicts):
    assert pick(only_event(sag(HEALTHY * size_pu, 0.1, end_s, 1.2)), "itic", "semi_f47") == verdicts


@pytest.mark.parametrize(
    ("kind", "duration_s", "expected"),
    [
        ("sag", 0.005, None),
        ("swell", 0.59, "instantaneous swell"),
        ("sag", 0.61, "momentary sag"),
        ("interruption", 0.1, "momentary interruption"),
        ("sag", 3.1, "temporary sag"),
        ("sag", 61, "undervoltage"),
        ("interruption", 61, "sustained interruption"),
    ],
)
def test_the_categories_of_ieee_1159(kind, duration_s, expected):
    assert indices.category(kind, duration_s, 50.0) == expected


@pytest.mark.parametrize(("time_constant_s", "special"), [(0.6, "a"), (1.0, "b"), (0.8, "c")])
def test_a_generator_that_loses_flux_still_shows_a_phase_to_phase_fault(time_constant_s, special):
    """The healthy phase falls with the machine's EMF, so the ellipse alone reads type G."""
    samples = waves([(0.2, phasors("C", 0.1, special))], 0.5)
    after_s = np.maximum(np.arange(samples.shape[1]) / 3200 - 0.2, 0)
    emf_pu = np.where(after_s > 0, 0.76 * np.exp(-after_s / time_constant_s), 1.0)
    (event,) = found_in(record_of(samples * emf_pu)).events
    assert pick(event, "sag_type", "alternative_type") == ("G", "C")
    assert event["cause"] == "phase-to-phase fault"
    assert event["fault_phases"] == "abc".replace(special, "")

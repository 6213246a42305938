import numpy as np
import pytest

from tests.sags.signals import (
    HEALTHY,
    LIMITS,
    TYPES,
    errors,
    found_in,
    only_event,
    phasors,
    pick,
    random_case,
    record_of,
    sag,
)

LINES = ("vab", "vbc", "vca")


def lines_of(samples):
    return samples - np.roll(samples, -1, axis=0)


@pytest.mark.parametrize(
    ("count", "how"),
    [(420, {}), (84, {"snr_db": None}), (84, {"lead_cycles": (1, 2)})],
    ids=["40 dB", "no noise", "short lead"],
)
def test_random_sags(count, how):
    for seed in range(count):
        case = random_case(seed, **how)
        found = found_in(case.record)
        (event,), (_,) = found.events, found.stages
        assert pick(event, "sag_type", "special_phase") == (case.sag_type, case.special), seed
        for name, error in errors(case, event).items():
            assert error <= LIMITS[name], (seed, name)


def test_the_first_quarter_cycle_tells_the_type():
    for seed in range(84):
        case = random_case(seed, snr_db=50, fewest_samples=64, distorted=False)
        (event,) = found_in(case.record).events
        assert pick(event, "early_type", "early_special_phase") == (case.sag_type, case.special)


def test_the_early_type_knows_nothing_of_what_follows():
    samples = sag(phasors("E", 0.4, "b"))
    samples[:, 640:658] = sag(phasors("C", 0.4, "b"))[:, 640:658]
    assert pick(only_event(samples), "early_type", "sag_type") == ("C", "E")


def test_a_shallow_sag_in_noise_is_right_or_unsure():
    events = unsure = 0
    for seed in range(140):
        case = random_case(seed, snr_db=30, sizes_pu=(0.8, 0.9))
        for event in found_in(case.record).events:
            right = pick(event, "sag_type", "special_phase") == (case.sag_type, case.special)
            sure = event["confidence"] >= 0.95
            assert right or not sure, seed
            assert sure or (event["alternative_type"] and event["remark"]), seed
            events, unsure = events + 1, unsure + (not sure)
    assert 20 < unsure < events


@pytest.mark.parametrize(
    ("sag_type", "expected", "pn_factor_pu", "zero_pu"),
    [
        ("A", ("A", "abc", "three-phase fault", "abc"), 0.5, 0),
        ("B", ("Db", "b", "phase-to-ground fault", "b"), 1, 1 / 6),
        ("C", ("Cb", "ac", "phase-to-phase fault", "ac"), 1, 0),
        ("E", ("Cb", "ac", "two-phase-to-ground fault", "ac"), 2.5 / 3, 1 / 6),
        ("F", ("Db", "abc", "two-phase-to-ground fault", None), 2.5 / 3, 0),
        ("G", ("Cb", "abc", "two-phase-to-ground fault", "ac"), 2.5 / 3, 0),
    ],
)
def test_what_a_type_suggests(sag_type, expected, pn_factor_pu, zero_pu):
    event = only_event(sag(phasors(sag_type, 0.5, "b")))
    assert pick(event, "dip_class", "phases", "cause", "fault_phases") == expected
    assert event["pn_factor_pu"] == pytest.approx(pn_factor_pu, abs=0.003)
    assert event["zero_sequence_pu"] == pytest.approx(zero_pu, abs=0.003)
    assert event["confidence"] > 0.99
    assert event["alternative_type"] is None


@pytest.mark.parametrize("sag_type", "CD")
def test_noncircularity_of_the_paper(sag_type):
    # Xia, Douglas and Mandic (2012), (11), at V = 0.7.
    event = only_event(sag(phasors(sag_type, 0.7)))
    assert event["noncircularity"] == pytest.approx(0.3423, abs=0.002)


@pytest.mark.parametrize("channels", [3, 2])
@pytest.mark.parametrize(
    ("sag_type", "seen", "rival", "size_pu"),
    [("B", "D", "B", 0.6), ("E", "G", "E", 0.4), ("C", "C", None, 0.4), ("F", "F", None, 0.4)],
)
def test_line_voltages_name_both_types(channels, sag_type, seen, rival, size_pu):
    samples = lines_of(sag(phasors(sag_type, 0.4, "b")))
    event = only_event(samples[:channels], LINES[:channels])
    assert pick(event, "sag_type", "alternative_type", "special_phase") == (seen, rival, "b")
    assert event["characteristic_pu"] == pytest.approx(size_pu, abs=0.003)
    assert (event["confidence"] <= 0.5) == bool(rival)
    assert event["zero_sequence_pu"] is None


def test_two_line_voltages_show_a_sag_of_the_third():
    event = only_event(lines_of(sag(phasors("C", 0.7, "b")))[:2], LINES[:2])
    assert event["phases"] == "ca"
    assert event["residual_pu"] == pytest.approx(0.7, abs=0.005)


@pytest.mark.parametrize("sag_type", TYPES[1:])
def test_reverse_rotation_keeps_the_labels_of_the_record(sag_type):
    event = only_event(sag(phasors(sag_type, 0.4, "b", -20))[[0, 2, 1]])
    assert pick(event, "sag_type", "special_phase") == (sag_type, "c")
    assert event["phase_jump_deg"] == pytest.approx(-20, abs=0.3)


def test_one_channel_has_a_depth_and_a_jump_but_no_type():
    event = only_event(sag(phasors("B", 0.4, "a", -10))[:1], ["v"])
    assert pick(event, "kind", "sag_type", "phases") == ("sag", None, None)
    assert pick(event, "residual_pu", "phase_jump_deg") == pytest.approx((0.4, -10), rel=0.02)


def test_a_reversed_input_gives_no_type():
    event = only_event(sag(phasors("B", 0.4, "b")) * [[1], [-1], [1]])
    assert pick(event, "sag_type", "phases") == (None, "b")


def test_a_dead_input_makes_no_event_and_no_type():
    samples = sag(phasors("B", 0.4, "b"))
    samples[0] = np.random.default_rng(0).normal(0, 0.3, samples.shape[1])
    found = found_in(record_of(samples))
    assert [pick(event, "sag_type", "phases") for event in found.events] == [(None, "b")]
    assert "dead inputs" in found.notes[0]


def test_a_ground_fault_on_an_unearthed_network():
    event = only_event(sag(HEALTHY - 0.9 * HEALTHY[1]))
    assert pick(event, "kind", "sag_type", "fault_phases") == ("sag", None, "b")
    assert event["cause"] == "unearthed-network ground fault"
    assert event["highest_pu"] == pytest.approx(abs(1 - 0.9 * HEALTHY[1]), abs=0.005)

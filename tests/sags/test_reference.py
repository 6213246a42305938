import numpy as np
import pytest

from pmutool.channels.site import GroupSettings, Site
from pmutool.channels.survey import SurveyOptions
from tests.sags.signals import HEALTHY, VOLTS, found_in, phasors, pick, record_of, sag, stepped

FAULT = sag(phasors("B", 0.4, "b"))


@pytest.mark.parametrize("declared_v", [240, 240 * 3**0.5])
def test_a_declared_voltage_is_line_to_line_or_phase_to_neutral(declared_v):
    found = found_in(record_of(FAULT), nominal_voltage_v=declared_v)
    (event,) = found.events
    assert pick(event, "reference", "reference_v") == ("declared", pytest.approx(240))
    assert event["residual_pu"] == pytest.approx(0.4 * VOLTS / 240, abs=0.003)
    assert event["characteristic_pu"] == pytest.approx(0.4, abs=0.003)
    assert found.notes == []


def test_the_site_file_comes_before_the_option():
    record = record_of(FAULT, ("bus/va", "bus/vb", "bus/vc"))
    site = Site(groups={"bus": GroupSettings(nominal_voltage_v=220)})
    (event,) = found_in(record, SurveyOptions(sites=(site,)), nominal_voltage_v=240).events
    assert event["reference_v"] == 220


@pytest.mark.parametrize("declared_v", [100, 110e3])
def test_a_declared_voltage_that_does_not_fit_is_set_aside(declared_v):
    found = found_in(record_of(FAULT), nominal_voltage_v=declared_v)
    assert [pick(each, "reference", "open_end") for each in found.events] == [("pre-event", False)]
    assert "does not fit" in found.notes[0]


def test_one_option_for_two_voltage_levels():
    names = [f"{bus}/v{phase}" for bus in ("high", "low") for phase in "abc"]
    found = found_in(record_of(np.vstack([FAULT, 0.8 * FAULT]), names), nominal_voltage_v=VOLTS)
    seen = [pick(event, "group", "reference", "open_end") for event in found.events]
    assert seen == [("high", "declared", False), ("low", "pre-event", False)]


def test_a_record_below_its_declared_voltage_is_one_open_event_with_a_note():
    found = found_in(record_of(stepped([(0, HEALTHY * 0.8)])), nominal_voltage_v=VOLTS)
    (event,) = found.events
    assert pick(event, "open_start", "open_end", "cause") == (True, True, None)
    assert "already a sag or swell" in found.notes[0]


@pytest.mark.parametrize(
    ("state", "kind", "sag_type"),
    [
        (HEALTHY * 0.6, "sag", "A"),
        (phasors("C", 0.5, "b", -20), "sag", "C"),
        (HEALTHY - 0.9 * HEALTHY[0], "sag", None),
        (0, "interruption", None),
    ],
)
def test_a_record_that_starts_inside_an_event(state, kind, sag_type):
    (event,) = found_in(record_of(sag(state, 0, 0.2))).events
    assert pick(event, "kind", "sag_type", "reference") == (kind, sag_type, "post-event")
    assert pick(event, "open_start", "open_end", "start_s") == (True, False, 0)
    assert pick(event, "duration_s", "reference_v") == pytest.approx((0.2, VOLTS), rel=0.005)


def test_a_line_that_is_energised_after_the_opening():
    samples = stepped([(0, 0), (70, HEALTHY)], 100, rate_hz=400.0)
    (event,) = found_in(record_of(samples, rate_hz=400.0)).events
    assert pick(event, "kind", "open_start", "open_end") == ("interruption", True, False)
    assert event["duration_s"] == pytest.approx(70, abs=0.005)


@pytest.mark.parametrize("state", [phasors("C", 0.5), HEALTHY - 0.9 * HEALTHY[0]])
def test_a_record_that_lies_wholly_inside_a_fault(state):
    found = found_in(record_of(stepped([(0, state)])))
    (event,) = found.events
    assert pick(event, "reference", "open_start", "open_end") == ("estimated", True, True)
    assert event["residual_pu"] == pytest.approx(abs(state).min(), abs=0.01)
    assert "guess" in found.notes[0]


def test_a_line_that_is_switched_onto_a_fault():
    found = found_in(record_of(stepped([(0, 0), (0.2, phasors("B", 0.3, "b")), (0.28, 0)])))
    assert [stage["cause"] for stage in found.stages][::2] == ["dead line"] * 2
    assert pick(found.events[0], "sag_type", "phases", "reference") == ("B", "b", "estimated")


@pytest.mark.parametrize("swell_pu", [1.2, 1.3, 1.4])
def test_a_swell_to_the_end_is_no_recovery(swell_pu):
    found = found_in(record_of(stepped([(0.1, HEALTHY * swell_pu)])))
    (event,) = found.events
    assert pick(event, "kind", "reference", "open_end") == ("swell", "pre-event", True)
    assert "If the record starts in a sag" in found.notes[0]


@pytest.mark.parametrize("swell_pu", [1.5, 2.0])
def test_a_saturated_overvoltage_is_not_normal(swell_pu):
    samples = stepped([(0, HEALTHY * swell_pu)], harmonics=[(5, 0.25)], harmonics_sag=True)
    samples[:, :200] = stepped([])[:, :200]
    (event,) = found_in(record_of(samples)).events
    assert pick(event, "kind", "reference_v") == ("swell", pytest.approx(VOLTS, rel=0.01))


@pytest.mark.parametrize("cycles", [1, 1.3, 2, 6])
@pytest.mark.parametrize("standing", [[1, 1, 1], [1.04, 0.93, 1]])
@pytest.mark.parametrize("state", [HEALTHY * 0.7, HEALTHY * 1.25, phasors("E", 0.2), 0])
def test_a_steady_start_gives_the_reference(cycles, standing, state):
    start = HEALTHY * standing
    (event,) = found_in(record_of(stepped([(0, start), (cycles / 50, state)]))).events
    assert pick(event, "reference", "open_start", "open_end") == ("pre-event", False, True)
    assert event["reference_v"] == pytest.approx(VOLTS * np.mean(standing), rel=0.005)
    assert event["start_s"] == pytest.approx(cycles / 50, abs=0.002)


def test_a_distorted_supply_may_start_in_a_sag():
    samples = sag(HEALTHY * 0.5, 0, 0.2, harmonics=[(5, 0.25)], harmonics_sag=True)
    (event,) = found_in(record_of(samples)).events
    assert pick(event, "kind", "reference") == ("sag", "post-event")


def test_a_record_that_starts_in_a_shallow_sag():
    (event,) = found_in(record_of(sag(phasors("B", 0.85), 0, 0.2))).events
    assert pick(event, "kind", "reference", "open_start") == ("sag", "post-event", True)


def test_a_transformer_error_is_no_event():
    found = found_in(record_of(stepped([]) * [[1], [0.85], [1]]))
    assert found.events == []
    assert "phases are unequal" in found.notes[0]


def test_the_reference_follows_a_slow_drift():
    samples = sag(HEALTHY * 0.5, 599, 599.2, 600, rate_hz=400.0)
    samples *= np.linspace(1, 0.8, samples.shape[1])
    (event,) = found_in(record_of(samples, rate_hz=400.0)).events
    # A one-minute filter lags a ramp by one minute.
    assert event["reference_v"] == pytest.approx(0.82 * VOLTS, rel=0.005)


def test_a_neutral_voltage_is_not_searched():
    names = ("bus/va", "bus/vb", "bus/vc", "tertiary/v")
    found = found_in(record_of(np.vstack([FAULT, FAULT.sum(axis=0) + 0.01 * FAULT[0]]), names))
    assert [event["group"] for event in found.events] == ["bus"]

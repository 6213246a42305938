"""What every method in the registry must do."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pmutool
from pmutool import PmutoolWarning, Quality
from pmutool.errors import NothingToAnalyseError
from pmutool.estimators.registry import METHODS, method_named
from pmutool.measure import Measurements, measure
from pmutool.record import ArraySource
from pmutool.synth import Event, Harmonic, Ramp, Sag, Scenario, random_bus, synthesize
from tests import manifest
from tests.estimators.outcomes import outcomes_of, plan_of

pytestmark = pytest.mark.parametrize("method", METHODS)

BUS = random_bus(2, ct_error=0.0)
STEADY = Scenario(duration_s=0.6, sample_rate_hz=1600, frequency_hz=51.5, angle_deg=20)
EVENTFUL = replace(
    STEADY,
    duration_s=1.2,
    frequency_hz=49.6,
    snr_db=60,
    harmonics=(Harmonic(5, 0.03),),
    events=(Event(0.503, (Sag("B", 0.5, phase_jump_deg=-10, duration_s=0.3),)),),
)
# No unflagged frequency may be further off than this, whatever the signal.
WRONG_HZ = 0.05
# As docs/methods.md says.
INEXACT_OFF_NOMINAL = {"dft"}


def suited(scenario, method):
    """Return the scenario, with a bus if the method needs one."""
    return replace(scenario, buses=(BUS,)) if method_named(method).imposes_kcl else scenario


def edited(scenario, edit):
    record = synthesize(scenario)
    return replace(record, source=ArraySource(edit(record.analog().copy()), record.status()))


@cache
def measured(scenario):
    return measure(synthesize(scenario))


def outcomes_for(measured, method, **choices):
    """Return each group's outcome. There is at least one, so a loop over them checks something."""
    found = outcomes_of(plan_of(measured, method, **choices))
    assert found
    return found


def outcomes(scenario, method, **choices):
    return outcomes_for(measured(scenario), method, **choices)


def assert_whole_where_unflagged(outcome):
    assert np.isfinite(outcome.frequency_hz[outcome.valid]).all()
    assert np.isfinite(outcome.phasors[:3, outcome.valid]).all()
    assert not np.isinf([outcome.frequency_hz, outcome.rocof_hz_per_s]).any()
    assert (np.diff(outcome.time_s) > 0).all()


def test_it_describes_itself(method):
    (described,) = pmutool.describe_methods([method])
    assert 0 < len(described["summary"]) <= 60
    assert described["good_for"]
    assert described["fails"]
    defaults = {each["name"]: each["default"] for each in described["parameters"]}
    spelled_out = plan_of(measured(suited(STEADY, method)), method, params=defaults)
    assert spelled_out.settings.parameters == method_named(method).defaults


@pytest.mark.parametrize(
    ("nominal_hz", "frequency_hz", "rate_hz"),
    [(50, 51.5, 6400), (50, 48.5, 1111.1), (60, 58.5, 480), (60, 61.5, 1000), (60, 61.5, 44100)],
)
def test_a_clean_signal_off_nominal(method, nominal_hz, frequency_hz, rate_hz):
    scenario = replace(
        suited(STEADY, method),
        nominal_hz=nominal_hz,
        frequency_hz=frequency_hz,
        sample_rate_hz=rate_hz,
        start_time_ns=1_700_000_000_123_456_789,
    )
    loosened = 10 if method in INEXACT_OFF_NOMINAL else 1
    for outcome in outcomes(scenario, method):
        assert outcome.valid[outcome.between(0.3, 0.4)].all()
        assert outcome.vector_error(scenario)[outcome.valid].max() < 0.01 * loosened
        assert outcome.frequency_error_hz(scenario)[outcome.valid].max() < 0.005 * loosened


def test_each_value_belongs_to_its_time_stamp(method):
    # At 1 Hz/s, a quarter cycle of delay left in would be an error of 5 mHz.
    scenario = replace(suited(STEADY, method), frequency_hz=49.7, changes=(Ramp(1.0),))
    for outcome in outcomes(scenario, method):
        settled = outcome.between(0.3, 0.4)
        assert outcome.frequency_error_hz(scenario)[settled].mean() < 0.005
        assert outcome.rocof_hz_per_s[settled].mean() == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_the_scale_does_not_matter(method, scale):
    scenario = suited(replace(STEADY, snr_db=70), method)
    scaled = outcomes_for(measure(edited(scenario, lambda x: scale * x)), method)
    for outcome, usual in zip(scaled, outcomes(scenario, method), strict=True):
        assert usual.valid.any()  # Two arrays of NaN would be equal too.
        np.testing.assert_array_equal(outcome.quality, usual.quality)
        np.testing.assert_allclose(outcome.frequency_hz, usual.frequency_hz, atol=1e-6)
        np.testing.assert_allclose(outcome.phasors / scale, usual.phasors, rtol=1e-6)


def with_a_gap(samples):
    samples[1::3, 500:520] = np.nan
    return samples


def test_a_gap_is_flagged_and_then_forgotten(method):
    scenario = suited(replace(STEADY, duration_s=1.0, frequency_hz=50.2), method)
    for outcome in outcomes_for(measure(edited(scenario, with_a_gap)), method):
        assert (outcome.quality[outcome.between(0.31, 0.33)] & Quality.MISSING_SAMPLES).all()
        assert outcome.valid[outcome.between(0.65, 0.8)].all()
        assert outcome.frequency_error_hz(scenario)[outcome.valid].max() < 0.005
        assert_whole_where_unflagged(outcome)


def test_no_wrong_value_passes_in_an_unbalanced_sag(method):
    scenario = suited(EVENTFUL, method)
    for outcome in outcomes(scenario, method):
        assert outcome.valid[outcome.between(0.3, 0.36)].all()
        assert outcome.frequency_error_hz(scenario)[outcome.valid].max() < WRONG_HZ
        assert outcome.vector_error(scenario)[outcome.valid].max() < 0.01


def test_a_dead_group_has_no_frequency(method):
    def switched_off(samples):
        samples[:, 480:] = 0.0
        return samples

    record = edited(suited(STEADY, method), switched_off)
    for outcome in outcomes_for(measure(record), method):
        dead = outcome.between(0.4, 0.5)
        assert np.isnan(outcome.frequency_hz[dead]).all()
        assert (outcome.quality[dead] & Quality.LOW_SIGNAL).all()


def test_all_zeros_are_skipped_with_a_reason(method):
    with pytest.warns(PmutoolWarning, match="no channel"):
        tables = pmutool.estimate(edited(suited(STEADY, method), np.zeros_like), method)
    assert tables.records["status"].to_pylist() == ["skipped"]
    assert tables.frequency.num_rows == 0


def test_a_short_record_gives_no_wrong_value(method):
    # The lengths grow until the method answers: its first unflagged values are the most at risk.
    for cycles in (1.6, 2.2, 3.5, 5, 7, 10):
        scenario = suited(replace(STEADY, duration_s=cycles / 50, frequency_hz=50.2), method)
        found = outcomes(scenario, method, rate=400)
        if any(outcome.valid.any() for outcome in found):
            break
        assert all((outcome.quality & Quality.SETTLING).all() for outcome in found)
    for outcome in found:
        assert outcome.valid.any(), "ten cycles give no unflagged value"
        assert outcome.frequency_error_hz(scenario)[outcome.valid].max() < 0.005
        assert outcome.vector_error(scenario)[outcome.valid].max() < 0.01
        assert_whole_where_unflagged(outcome)


@pytest.mark.parametrize("rate_hz", [300, 365])
def test_under_eight_samples_a_cycle(method, rate_hz):
    scenario = suited(replace(STEADY, sample_rate_hz=rate_hz, frequency_hz=50.2), method)
    for outcome in outcomes(scenario, method):
        assert outcome.valid[outcome.between(0.3, 0.4)].all()
        assert outcome.frequency_error_hz(scenario)[outcome.valid].max() < WRONG_HZ
        assert_whole_where_unflagged(outcome)


@pytest.mark.parametrize("channels", [("b",), ("ab", "bc"), ("a", "b", "c", "n")], ids="+".join)
def test_other_wirings_are_served_or_refused_with_a_reason(method, channels):
    scenario = replace(STEADY, frequency_hz=50.2, voltage_channels=channels)
    if method_named(method).imposes_kcl:
        reason = "needs a bus"
    elif method == "cond-ml" and len(channels) < 3:
        reason = "cond-ml cannot use"
    else:
        (outcome,) = outcomes(scenario, method)
        assert outcome.valid[outcome.between(0.3, 0.4)].all()
        assert outcome.frequency_error_hz(scenario)[outcome.valid].max() < WRONG_HZ
        assert outcome.vector_error(scenario)[outcome.valid].max() < 0.01
        return
    with pytest.raises(NothingToAnalyseError, match=reason):
        outcomes(scenario, method)


@pytest.mark.parametrize(
    ("rate", "duration_s"), [(None, 1.5), (0.8, 4.0), ("sample", 1.5)], ids=str
)
def test_the_block_size_does_not_matter(method, rate, duration_s, monkeypatch):
    scenario = replace(suited(EVENTFUL, method), duration_s=duration_s, sample_rate_hz=810)
    record = edited(scenario, with_a_gap)
    at_once = outcomes_for(measure(record), method, rate=rate)
    monkeypatch.setattr("pmutool.record.BLOCK_VALUES", 100)
    in_pieces = outcomes_for(measure(record), method, rate=rate)
    for whole, pieced in zip(at_once, in_pieces, strict=True):
        assert pieced.blocks > whole.blocks
        assert whole.valid.any()
        np.testing.assert_array_equal(pieced.time_s, whole.time_s)
        np.testing.assert_array_equal(pieced.quality, whole.quality)
        np.testing.assert_allclose(pieced.frequency_hz, whole.frequency_hz, atol=1e-6)
        np.testing.assert_allclose(pieced.rocof_hz_per_s, whole.rocof_hz_per_s, atol=1e-4)
        np.testing.assert_allclose(pieced.phasors, whole.phasors, rtol=1e-6)


def first_part(whole, duration_s=0.5):
    """Return measurements that are cut to the start of the record, where most have their event."""
    cut = [
        replace(each, count=min(each.count, round(duration_s * each.rate_hz)))
        for each in whole.stretches[:1]
    ]
    return Measurements(replace(whole.survey, stretches=tuple(cut)))


@pytest.fixture(scope="module")
def public(public_records):
    """The start of each public file that holds one waveform record."""
    names = [name for name, expect in manifest.listed("expect").items() if expect == "ok"]
    return {name: first_part(measure(pmutool.read(public_records / name))) for name in names}


def median_before_the_event_hz(plan, channel):
    joint = [each for each in plan.joint_groups if any(g.answers_to(channel) for g in each)]
    if not joint:
        return None
    each_cycle = replace(plan, joint_groups=joint, settings=replace(plan.settings, rate=None))
    (outcome,) = [each for each in outcomes_of(each_cycle) if channel in each.channels]
    before = np.cumsum((outcome.quality & Quality.TRANSIENT > 0) & (outcome.time_s > 0.1)) == 0
    valid_hz = outcome.frequency_hz[before & outcome.valid]
    return np.median(valid_hz) if valid_hz.size else None


@pytest.mark.filterwarnings("ignore::pmutool.PmutoolWarning")
def test_the_public_records(method, public):
    errors_hz = {}
    unflagged = 0
    # Few reports keep the test quick, but at a slow rate the window of iec-m outlasts that part.
    rate = None if method == "iec-m" else 4
    for name, each in public.items():
        try:
            plan = plan_of(each, method, rate=rate)
        except NothingToAnalyseError:
            continue
        for outcome in outcomes_of(plan):
            assert_whole_where_unflagged(outcome)
            unflagged += outcome.valid.sum()
        steady = manifest.FILES[name].get("steady")
        if steady and (hz := median_before_the_event_hz(plan, steady["channel"])):
            errors_hz[name] = abs(hz - steady["frequency_hz"])
    assert unflagged
    # Seven have a reference. Only one of those has a bus, and in three the event comes early.
    assert len(errors_hz) >= (1 if method_named(method).imposes_kcl else 4)
    assert max(errors_hz.values()) < WRONG_HZ, errors_hz

from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool.compare import compare
from pmutool.compare.scoring import MOST_POINTS
from pmutool.synth import Event, Feeder, Sag, Scenario, random_bus, synthesize, truth_at
from tests.estimators.joint import estimated
from tests.signals import record_of

SCENARIO = Scenario(
    duration_s=2,
    sample_rate_hz=1600,
    frequency_hz=49.3,
    snr_db=50,
    events=(Event(0.9, (Sag("C", 0.5, duration_s=0.3),)),),
)
RECORD = synthesize(SCENARIO)


@pytest.mark.parametrize("block_values", [1, 1 << 20])
def test_the_scores_are_those_of_the_tables(monkeypatch, block_values):
    ml, dft = (estimated(RECORD, method)["bus"] for method in ("ml", "dft"))
    monkeypatch.setattr("pmutool.record.BLOCK_VALUES", block_values)
    (group,) = compare(RECORD, ["ml", "dft"], truth=SCENARIO).groups
    first, score = group.scores
    sound, both = dft.where(dft.quality == 0), (dft.quality | ml.quality) == 0

    assert (score.method, score.reports, score.unflagged) == ("dft", 100, sound.time_s.size)
    assert score.mean_frequency_hz == pytest.approx(sound.frequency_hz.mean())
    assert score.spread_hz == pytest.approx(sound.frequency_hz.std())
    assert first.disagreement is None
    apart_hz = np.abs(dft.frequency_hz - ml.frequency_hz)[both]
    assert score.disagreement.worst_hz == pytest.approx(apart_hz.max())
    assert score.disagreement.rms_hz == pytest.approx(np.sqrt(np.mean(apart_hz**2)))

    assert score.errors.worst_hz == pytest.approx(np.abs(sound.frequency_hz - 49.3).max())
    worst_of_all_hz = np.nanmax(np.abs(dft.frequency_hz - 49.3))
    assert score.errors.worst_with_flagged_hz == pytest.approx(worst_of_all_hz)
    # Phase a keeps its 230 V in a sag of type C.
    worst_pu = np.abs(sound.errors(SCENARIO, "bus")).max() / 230
    assert score.errors.worst_vector_pu == pytest.approx(worst_pu)
    np.testing.assert_allclose(score.track.frequency_hz, dft.frequency_hz)
    positive = truth_at(SCENARIO, dft.time_s).sequence("bus")
    np.testing.assert_allclose(group.truth.magnitude, np.abs(positive))


def test_a_long_track_is_thinned_but_keeps_its_extremes():
    full = estimated(RECORD, "dft", rate="sample")["bus"]
    (score,) = compare(RECORD, "dft", rate="sample").groups[0].scores
    assert score.track.time_s.size <= MOST_POINTS < score.reports == full.time_s.size
    assert 0 < np.diff(score.track.time_s).min() <= np.diff(score.track.time_s).max() < 0.01
    for extreme in (np.nanmin, np.nanmax):
        assert extreme(score.track.frequency_hz) == extreme(full.frequency_hz)
    assert score.errors is None


def test_the_truth_follows_another_nominal_frequency():
    result = compare(RECORD, ["ml"], truth=SCENARIO, nominal_hz=49)
    assert result.groups[0].scores[0].errors.worst_vector_pu < 0.003


def test_a_method_that_declines_gives_its_reason():
    record = synthesize(replace(SCENARIO, voltage_channels=("a",), feeders=(Feeder("f1"),)))
    result = compare(record, ["dft", "cond-ml", "kcl-ml"])
    assert [[score.method for score in group.scores] for group in result.groups] == [
        ["dft"],
        ["dft", "cond-ml"],
    ]
    assert [run.run_time_s is None for run in result.methods] == [False, False, True]
    assert "needs a bus" in result.methods[2].declined
    assert any("three phases" in note for note in result.notes)
    assert "three phases" in compare(record, ["cond-ml"], groups=["bus/va"]).methods[0].declined


def test_a_record_with_nothing_to_analyse_is_declined_by_all():
    result = compare(record_of({"va": np.zeros(2000)}, nominal_hz=50), ["dft", "kcl-ml"])
    assert not result.groups
    assert all("no channel carries" in run.declined for run in result.methods)


def test_one_member_of_a_bus_can_be_chosen():
    bus = random_bus(3, ct_error=0).with_feeder("f2", noise_a=20)
    scenario = replace(SCENARIO, buses=(bus,), events=())
    result = compare(synthesize(scenario), ["ml", "ml+kcl", "kcl-ml"], groups="f2", truth=scenario)
    (group,) = result.groups
    free, with_kcl, constrained = (score.errors.rms_vector_pu for score in group.scores)
    assert with_kcl == constrained < free / 3


def test_a_parameter_goes_to_the_methods_that_have_it():
    short, long = (
        compare(RECORD, ["iec-p", "ml"], window_cycles=cycles).groups[0].scores for cycles in (2, 8)
    )
    assert short[0].spread_hz == long[0].spread_hz
    assert long[1].spread_hz < short[1].spread_hz / 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": []}, "no method"),
        ({"methods": ["mll"]}, "unknown method"),
        ({"params": {"unknown": "angles"}}, "has a parameter 'unknown'"),
        ({"groups": ["f9"]}, "no group"),
        ({"truth": Scenario(voltage_channels=("ab",))}, "no channel 'bus/va'"),
    ],
)
def test_wrong_usage_is_named(options, cause):
    with pytest.raises(pmutool.UsageError, match=cause):
        compare(RECORD, **{"methods": ["dft"]} | options)

"""The default method against the truth of synthetic records."""

from dataclasses import replace

import numpy as np
import pytest

import pmutool
from benchmarks.robust import (
    EDGE_CYCLES,
    circuit_errors,
    errors_of,
    offset_faults,
    pooled,
    sags,
    steady_noise,
)
from pmutool import record as record_module
from pmutool.compliance import Conditions, run_compliance
from pmutool.estimators.base import Setup
from pmutool.estimators.robust.continuity import Continuity, continuity_flags
from pmutool.estimators.robust.evaluation import FitValues
from pmutool.estimators.robust.method import Robust
from pmutool.estimators.settings import EstimateSettings
from pmutool.measure import measure
from pmutool.quality import Quality
from pmutool.synth import (
    DeadLine,
    Event,
    Feeder,
    Harmonic,
    Modulation,
    OpenPole,
    Ramp,
    Sag,
    Scenario,
    Tone,
    synthesize,
    truth_at,
)
from tests.signals import phasors_of, record_of, three_phases

SAG = Event(0.303, (Sag("C", 0.5, "b", phase_jump_deg=-15, duration_s=0.113),))
GRID = Scenario(
    duration_s=0.8,
    frequency_hz=49.7,
    harmonics=(Harmonic(5, 0.04), Harmonic(7, 0.03)),
    snr_db=60,
    events=(SAG,),
)
RICH = tuple(
    Harmonic(order, level, 40.0 * order, follows_events=True)
    for order, level in {2: 0.02, 3: 0.05, 4: 0.01, 5: 0.06, 11: 0.035, 13: 0.03, 25: 0.015}.items()
)


def assert_true_throughout(errors, frequency_hz=0.01, tve_percent=1.0):
    away = errors.edge_cycles > EDGE_CYCLES
    assert np.abs(errors.frequency_hz).max() <= frequency_hz
    assert errors.tve_percent[away].max() <= tve_percent
    assert not errors.quality[away].any()


def assert_honest(errors):
    valid = errors.quality == 0
    assert (np.abs(errors.frequency_hz[valid]) < 5 * errors.std_hz[valid]).all()
    assert errors.tve_percent[valid].max() < 1


def test_sags_of_every_type_leave_no_false_swing():
    assert_true_throughout(pooled(sags(70), "robust"))


def test_fully_offset_fault_currents():
    assert_true_throughout(pooled(offset_faults(24), "robust", "f1"))


@pytest.mark.parametrize(
    "change",
    [
        {"snr_db": None},
        {"sample_rate_hz": 400, "harmonics": (Harmonic(3, 0.04),)},
        {"sample_rate_hz": 1000, "nominal_hz": 60, "frequency_hz": 60.4},
        {"sample_rate_hz": 4410},
        {"sample_rate_hz": 100_000},
        {"frequency_hz": 45.2},
        {"frequency_hz": 51.9, "harmonics": RICH},
        {"voltage_channels": ("a",)},
        {"voltage_channels": ("ab", "bc")},
        {"voltage_channels": ("a", "b", "c", "n")},
        {"offsets_pu": (0.05, 0.0, -0.2), "unbalance_pu": 0.1},
        {"changes": (Ramp(-2.0),)},
        {"tones": (Tone(317, 0.02),)},
        {"duration_s": 0.3, "frequency_hz": 49.55, "events": (replace(SAG, start_s=0.069),)},
        {"events": (Event(0.305, (Sag("B", 0.96, duration_s=0.1),)),)},
        {"events": (Event(0.305, (Sag("E", 0.5, duration_s=0.042),)),)},
        {"events": (Event(0.305, (Sag("B", 0.4, duration_s=0.06), OpenPole("a", 0.15))),)},
    ],
    ids=lambda change: ",".join(change),
)
def test_every_report_from_the_first_to_the_last(change):
    errors = errors_of(replace(GRID, **change))
    assert errors.time_s[0] == 0
    assert_true_throughout(errors)
    assert_honest(errors)


@pytest.mark.parametrize("options", [{"rate": "sample"}, {"performance_class": "M"}])
def test_other_settings_keep_clear_of_the_edges_too(options):
    assert_true_throughout(errors_of(GRID, **options))


@pytest.mark.parametrize("cycles", [1.5, 2.9, 7.0, 7.1, 30.0])
def test_any_window(cycles):
    errors = errors_of(replace(GRID, snr_db=80, sample_rate_hz=4410), window_cycles=cycles)
    assert_true_throughout(errors)


def test_a_longer_window_is_quieter():
    steady = replace(GRID, events=(), duration_s=3)
    spreads = [np.std(errors_of(steady, window_cycles=n).frequency_hz[20:-20]) for n in (2, 4, 20)]
    assert spreads[0] > 2 * spreads[1] > 4 * spreads[2]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"voltage_channels": ("a",), "sample_rate_hz": 800},
        {"snr_db": 30},
        {"snr_db": 70, "sample_rate_hz": 12_800, "frequency_hz": 49.88},
    ],
)
def test_the_standard_deviation_is_honest(change):
    errors = pooled((replace(each, duration_s=4, **change) for each in steady_noise(8)), "robust")
    assert 0.9 <= np.mean(np.abs(errors.frequency_hz) <= 2 * errors.std_hz) <= 0.99
    assert np.mean(errors.quality != 0) < 0.01


def test_noise_is_within_3_db_of_the_bound():
    errors = errors_of(replace(GRID, events=(), duration_s=20, sample_rate_hz=3200))
    # The Cramér–Rao bound for three real tones of 256 samples at 60 dB.
    bound_hz = np.sqrt(12 / (3 * 1e6 * 256**3)) * 3200 / (2 * np.pi)
    assert bound_hz < np.std(errors.frequency_hz) < 2**0.5 * bound_hz


@pytest.mark.parametrize("duration_s", [0.004, 0.012, 0.02, 0.028])
def test_a_sag_too_short_to_measure_is_flagged(duration_s):
    event = Event(0.2985, (Sag("A", 0.4, phase_jump_deg=20, duration_s=duration_s),))
    errors = errors_of(replace(GRID, events=(event,)), rate=200)
    inside = (errors.time_s >= event.start_s) & (errors.time_s < event.end_s)
    assert (errors.quality[inside] & Quality.TRANSIENT).all()
    assert not errors.quality[errors.edge_cycles > 1].any()
    assert_honest(errors)


@pytest.mark.parametrize(("ring_hz", "time_constant_s"), [(42, 0.1), (48.4, 1.5), (52, 0.4)])
@pytest.mark.parametrize("rate", [10, 50])
def test_a_ring_down_is_not_the_grid_until_the_line_is_back(ring_hz, time_constant_s, rate):
    ring = DeadLine(0.9, ring_hz, time_constant_s, duration_s=1.0)
    event = Event(0.303, (Sag("B", 0.4, duration_s=0.06), ring))
    errors = errors_of(replace(GRID, events=(event,), duration_s=2), rate=rate)
    ringing = (errors.time_s > 0.39) & (errors.time_s < event.end_s)
    assert (errors.quality[ringing] & (Quality.OFF_GRID | Quality.LOW_SIGNAL)).all()
    assert not errors.quality[errors.time_s > event.end_s + 0.01].any()
    assert_honest(errors)


def test_a_swing_after_a_fault_is_followed():
    swing = Modulation(1.0, magnitude_pu=0.15, angle_rad=0.8)
    errors = errors_of(replace(GRID, changes=(swing,), duration_s=3))
    assert np.abs(errors.frequency_hz).max() < 0.03
    assert np.mean(errors.quality != 0) < 0.1
    assert not (errors.quality & Quality.OFF_GRID).any()


@pytest.mark.parametrize("swing_hz", [3.0, 5.0])
def test_the_swing_of_a_motor_after_a_fault_is_not_taken_for_the_frequency(swing_hz):
    # After clearing, the rotor's angle returns as a damped oscillation, and the current follows it.
    time_s = np.arange(4800) / 3200
    since_s = np.maximum(time_s - 0.5, 0)
    swing = 0.3 * np.exp(-since_s / 0.1) * np.exp(2j * np.pi * swing_hz * since_s)
    envelope = np.select([time_s < 0.4, time_s < 0.5], [1, -4j], 1 + swing)
    angles = 2 * np.pi * (50 * time_s - np.arange(3)[:, None] / 3)
    currents = dict(zip(("ia", "ib", "ic"), (envelope * np.exp(1j * angles)).real, strict=True))
    record = pmutool.Record.from_arrays(currents, sample_rate_hz=3200, nominal_hz=50)
    table = pmutool.estimate(record)["frequency"].to_pandas()
    assert (table.frequency_hz[table.quality == 0] - 50).abs().max() < 0.15
    assert not table.quality[table.time_s > 0.85].any()


def test_line_faults_leave_no_unflagged_frequency_10_mhz_off():
    errors = circuit_errors(range(70))
    valid = ~errors["flagged"]
    assert np.abs(errors["frequency_hz"][valid]).max() < 0.01
    assert np.nanmax(np.abs(errors["rocof_hz_per_s"][valid])) < 1
    assert valid[errors["in_fault"]].mean() > 0.85


@pytest.mark.parametrize("time_constant_s", [0.01, 0.03])
def test_a_dc_offset_in_a_faulted_voltage_is_fitted(time_constant_s):
    time_s = np.arange(2000) / 4000
    faulted, since_s = (time_s >= 0.203) & (time_s < 0.275), np.abs(time_s - 0.203)
    offset = 0.1 * np.exp(-since_s / time_constant_s) * np.array([[1], [-0.8], [-0.2]])
    waves = np.cos(2 * np.pi * (49.9 * time_s - np.arange(3)[:, None] / 3))
    samples = np.where(faulted, 0.6 * waves + offset, waves)
    samples += np.random.default_rng(0).normal(0, 5e-4, samples.shape)
    record = record_of(dict(zip(("va", "vb", "vc"), samples, strict=True)), 4000)
    table = pmutool.estimate(record)["frequency"].to_pandas()
    assert not table.quality.any()
    assert (table.frequency_hz - 49.9).abs().max() < 0.005


@pytest.mark.parametrize("firing_deg", [50, 90, 130])
@pytest.mark.parametrize(("rate_hz", "frequency_hz"), [(2400, 50.08), (4000, 49.93)])
def test_a_dimmer_sampled_without_a_filter_is_right_or_flagged(firing_deg, rate_hz, frequency_hz):
    # The cut falls on whole samples, so the fundamental of the samples slips against the grid.
    angle = 2 * np.pi * frequency_hz * np.arange(rate_hz) / rate_hz
    current = np.sin(angle) * (angle % np.pi > np.radians(firing_deg))
    record = record_of({"i": current}, rate_hz, nominal_hz=50)
    table = pmutool.estimate(record)["frequency"].to_pandas()
    wrong = (table.frequency_hz - frequency_hz).abs() > np.fmin(4 * table.frequency_std_hz, 0.05)
    assert table.frequency_hz.notna().mean() > 0.5
    assert table.quality[wrong].all()


def test_a_group_gets_the_same_values_alone_as_beside_others():
    feeders = (Feeder("f1", noise_a=8.0), Feeder("f2"))
    made = synthesize(replace(GRID, feeders=feeders, events=(replace(SAG, location="f1"),)))
    channels = dict(zip((channel.name for channel in made.channels), made.analog(), strict=True))

    def table(prefix):
        own = {name: row for name, row in channels.items() if name.startswith(prefix)}
        record = record_of(own, GRID.sample_rate_hz, nominal_hz=50)
        return pmutool.estimate(record)["frequency"].to_pandas()

    together = table("")
    for prefix in ("bus", "f1", "f2"):
        alone = table(prefix)
        beside = together[together.group == alone.group[0]]
        for column in ("quality", "frequency_hz", "frequency_std_hz", "rocof_std_hz_per_s"):
            np.testing.assert_allclose(beside[column], alone[column], rtol=1e-6)


def test_a_group_with_a_neutral_shares_its_fit_with_one_without():
    currents = three_phases(("ia", "ib", "ic"), 10.0, frequency_hz=49.6)
    currents["ia"] = 2 * currents["ia"]
    channels = three_phases(frequency_hz=50.3) | currents | {"in": sum(currents.values())}
    tables = pmutool.estimate(record_of(channels, nominal_hz=50))
    magnitudes = tables.phasors.to_pandas().groupby("channel").magnitude
    expected = {"ia": 20, "ib": 10, "ic": 10, "in": 10, "va": 100, "vb": 100, "vc": 100}
    assert magnitudes.min().to_dict() == pytest.approx(expected, rel=1e-4)
    assert magnitudes.max().to_dict() == pytest.approx(expected, rel=1e-4)


def test_long_runs_of_windows_between_edges_have_the_right_phasors():
    index = np.arange(9 * 3200)
    rms = np.where((index >= 9000) & (index < 9700), 50.0, 100.0)
    channels = three_phases(rms=rms, frequency_hz=50.05, duration_s=9)
    time_s, phasors = phasors_of(pmutool.estimate(record_of(channels, nominal_hz=50)), "a")
    assert time_s.size > 440
    true = rms[np.rint(time_s * 3200).astype(int)] * np.exp(2j * np.pi * 0.05 * time_s)
    np.testing.assert_allclose(phasors, true, rtol=1e-4)


def test_positions_far_outside_the_samples_have_no_values():
    channels = three_phases() | three_phases(("ia", "ib", "ic"))
    measured = measure(record_of(channels, nominal_hz=50))
    (stretch,), groups = measured.stretches, measured.groups
    robust = Robust(Setup(tuple(groups), 3200.0, 50.0, 50.0, "P"), Robust.defaults)
    blocks = measured.read(stretch, groups, 0, stretch.count)
    for found in robust.estimate(blocks, np.array([-700.0, 600.0, 2000.0])):
        np.testing.assert_allclose(found.frequency_hz, [np.nan, 50, np.nan], rtol=1e-6)
        np.testing.assert_allclose(abs(found.phasors[0]), [np.nan, 100, np.nan], rtol=1e-4)


def test_uncertain_reports_near_an_edge_are_compared_with_the_last_valid_one():
    near = np.isin(np.arange(12), [5, 6])
    zeros = FitValues._make([np.zeros(12)] * len(FitValues._fields))
    frequency_pu = np.where(near, 1.01, 1.0)
    values = zeros._replace(frequency_pu=frequency_pu, curved=near, proven=~near)
    quality, _ = continuity_flags([Continuity(True)], values, np.arange(12.0), ~near, near, near)
    assert quality.tolist() == (near * int(Quality.TRANSIENT)).tolist()


def flags_of(scenario, **options):
    """Return the flags of the frequency and of the first phasor."""
    tables = pmutool.estimate(synthesize(scenario), **options)
    frequency, phasors = tables["frequency"].to_pandas(), tables["phasors"].to_pandas()
    return frequency.quality.to_numpy(), phasors.groupby("time_s").quality.first().to_numpy()


def test_on_an_edge_only_the_phasor_is_flagged():
    frequency, phasor = flags_of(GRID, rate=1000)
    assert not frequency.any()
    assert phasor[303] == phasor[416] == Quality.TRANSIENT


def test_an_edge_between_two_frequencies_flags_both():
    event = Event(0.303, (DeadLine(0.6, 45, 0.3, duration_s=1.0),))
    frequency, phasor = flags_of(replace(GRID, events=(event,)), rate=1000)
    assert (frequency[302:305] & phasor[302:305] & Quality.TRANSIENT).all()


def test_a_good_phasor_is_not_flagged_for_a_noisy_frequency():
    noisy = replace(GRID, events=(), snr_db=28, sample_rate_hz=4000, voltage_channels=("a",))
    frequency, phasor = flags_of(noisy, window_cycles=1.5)
    spared = (frequency == Quality.POOR_FIT) & (phasor == 0)
    assert spared.mean() > 0.25
    assert np.median(errors_of(noisy, window_cycles=1.5).tve_percent[spared]) < 1


def with_gap(scenario, rows, start_s, end_s):
    made = synthesize(scenario)
    samples = np.array(made.analog())
    rate_hz = scenario.sample_rate_hz
    samples[rows, round(start_s * rate_hz) : round(end_s * rate_hz)] = np.nan
    channels = dict(zip((channel.name for channel in made.channels), samples, strict=True))
    return pmutool.Record.from_arrays(channels, sample_rate_hz=rate_hz, nominal_hz=50)


@pytest.mark.parametrize("rows", [1, slice(None)])
def test_windows_keep_clear_of_a_gap_and_nothing_is_made_up_inside(rows):
    record = with_gap(replace(GRID, events=()), rows, 0.31, 0.51)
    table = pmutool.estimate(record)["frequency"].to_pandas()
    inside = table.time_s.between(0.31, 0.51)
    assert table.frequency_hz[inside].isna().all()
    assert (table.quality[inside] & Quality.MISSING_SAMPLES).all()
    assert not table.quality[~inside].any()
    assert (table.frequency_hz[~inside] - 49.7).abs().max() < 0.005


def test_the_neutral_has_a_phasor():
    event = replace(SAG, stages=(Sag("B", 0.4, duration_s=0.2),))
    scenario = replace(GRID, voltage_channels=("a", "b", "c", "n"), events=(event,))
    table = pmutool.estimate(synthesize(scenario))["phasors"].to_pandas()
    rows = table[(table.component == "n") & table.time_s.between(0.31, 0.49)]
    found = rows.magnitude * np.exp(1j * np.radians(rows.angle_deg))
    assert len(rows) == 9
    np.testing.assert_allclose(found, truth_at(scenario, rows.time_s).phasors["bus/vn"], rtol=2e-3)


@pytest.mark.parametrize("sample_rate_hz", [300, 333, 410, 1200])
@pytest.mark.parametrize("name", ["va", "ia"])
def test_wild_samples_are_flagged(sample_rate_hz, name):
    rng = np.random.default_rng(sample_rate_hz)
    time_s = np.arange(6 * sample_rate_hz) / sample_rate_hz
    part = np.searchsorted(np.sort(rng.uniform(2, 6, 60)), time_s)
    tones_hz, sizes = rng.uniform(20, 80, 61), rng.choice([0, 0.01, 1, 30], 61)
    wild = sizes[part] * np.cos(2 * np.pi * tones_hz[part] * time_s + part) + (part % 7 == 3)
    samples = np.where(part == 0, np.cos(2 * np.pi * 50 * time_s), wild)
    samples[part % 11 == 5] = np.nan
    record = pmutool.Record.from_arrays(
        {name: samples}, sample_rate_hz=sample_rate_hz, nominal_hz=50
    )
    table = pmutool.estimate(record, nominal_hz=50)["frequency"].to_pandas()
    valid = table[table.quality == 0]
    tones_hz[0] = 50
    true_hz = tones_hz[part[np.rint(valid.time_s * sample_rate_hz).astype(int)]]
    np.testing.assert_allclose(valid.frequency_hz, true_hz, atol=0.15)


@pytest.mark.parametrize("performance_class", ["P", "M"])
def test_faults_and_ring_downs_do_not_depend_on_the_block_size(performance_class, monkeypatch):
    ring = Event(1.15, (Sag("B", 0.4, duration_s=0.05), DeadLine(0.9, 48, 2.0, duration_s=1.6)))
    events = (replace(SAG, start_s=0.5), replace(ring, location="f1"))
    feeder = Feeder("f1", noise_a=8.0)
    scenario = replace(GRID, duration_s=4, sample_rate_hz=1600, events=events, feeders=(feeder,))

    def table():
        found = pmutool.estimate(synthesize(scenario), performance_class=performance_class)
        return found["frequency"].to_pandas().sort_values(["group", "time_s"])

    whole = table()
    monkeypatch.setattr(record_module, "BLOCK_VALUES", 600)
    cut = table()
    assert cut.quality.tolist() == whole.quality.tolist()
    for column in ("frequency_hz", "frequency_std_hz", "rocof_hz_per_s", "rocof_std_hz_per_s"):
        np.testing.assert_allclose(cut[column], whole[column], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("performance_class", "nominal_hz", "rate", "single_phase"),
    [("P", 50, 50, True), ("P", 60, 60, False), ("M", 60, 60, False), ("M", 50, 25, True)],
)
def test_the_standard_is_met(performance_class, nominal_hz, rate, single_phase):
    settings = EstimateSettings.choose(performance_class=performance_class, rate=rate)
    conditions = Conditions(
        nominal_hz=nominal_hz, sample_rate_hz=1000, single_phase=single_phase, observation_s=0.5
    )
    assert run_compliance(settings, conditions).failures == []

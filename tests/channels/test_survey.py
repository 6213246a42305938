from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool.record import Segment
from tests.signals import RATE_HZ, phasors_of, record_of, three_phases, tone


def notes_of(record, **options):
    return " ".join(pmutool.info(record, **options)["notes"])


def test_dead_inputs_and_levels_are_left_out_with_a_note():
    rng = np.random.default_rng(0)
    analog = three_phases(duration_s=2)
    count = analog["va"].size
    analog |= {f"U{p} spare": rng.normal(size=count) for p in "abc"}
    analog["VDC"] = 110 + tone(0.5, duration_s=2)
    analog["Ia mag"] = np.where(np.arange(count) < 3000, 5.0, 40.0)
    described = pmutool.info(record_of(analog))
    assert len(described["groups"]) == 1
    assert "Left out as dead inputs: Ua spare, Ub spare, Uc spare." in described["notes"]
    assert "Left out as no voltage or current waveforms: VDC, Ia mag." in described["notes"]


@pytest.mark.parametrize("rate_hz", [400.0, 1000.0, 12800.0])
def test_noise_is_never_a_waveform(rate_hz):
    noise = np.random.default_rng(1).normal(size=(12, int(5 * rate_hz)))
    record = record_of({f"I{k}x": row for k, row in enumerate(noise)}, rate_hz, nominal_hz=50)
    assert pmutool.info(record)["groups"] == []


def test_a_short_burst_between_the_probes_is_found():
    burst = tone(500, duration_s=60, rate_hz=1000)
    burst[:13_300] = burst[13_380:] = 0
    analog = three_phases(duration_s=60, rate_hz=1000) | {"I fault": burst}
    assert pmutool.info(record_of(analog, 1000))["groups"][1]["name"] == "I fault"


def test_reverse_rotation_is_the_positive_sequence():
    record = record_of(three_phases(("va", "vc", "vb")))
    assert "a-c-b" in notes_of(record)
    tables = pmutool.estimate(record, "dft")
    assert phasors_of(tables, "pos")[1] == pytest.approx(100)
    assert np.angle(phasors_of(tables, "b")[1], deg=True) == pytest.approx(120)


def test_a_reversed_voltage_is_pointed_out():
    analog = three_phases()
    assert "never 120° apart" in notes_of(record_of(analog | {"vb": -analog["vb"]}))


@pytest.mark.parametrize("names", [("Vab", "Vbc"), ("Vab", "Vbc", "Vca"), ("Vab", "Vcb")])
def test_line_voltages_give_the_sequences_of_the_phases(names):
    phases = dict(zip("abc", (tone(100), tone(80, -120), tone(100, 120)), strict=True))
    record = record_of({name: phases[name[1]] - phases[name[2]] for name in names})
    tables = pmutool.estimate(record, "dft")
    assert phasors_of(tables, "pos")[1] == pytest.approx(280 / 3)
    assert abs(phasors_of(tables, "neg")[1]) == pytest.approx(20 / 3)
    assert "zero" not in tables.phasors["component"].to_pylist()


@pytest.mark.parametrize(
    ("header_hz", "waveform_hz", "nominal_hz", "noted"),
    [
        (50, 49.0, 50, False),
        (50, 54.9, 50, False),
        (60, 55.1, 60, False),
        (50, 60.0, 60, True),
        (None, 50.2, 50, True),
        (59.998, 60.0, 60, True),
        (None, 16.7, 16.7, True),
        (50, 400.0, 400, True),
    ],
)
def test_nominal_frequency(header_hz, waveform_hz, nominal_hz, noted):
    record = record_of(three_phases(frequency_hz=waveform_hz), nominal_hz=header_hz)
    described = pmutool.info(record)
    assert described["nominal_hz"] == nominal_hz
    assert any(" Hz" in note for note in described["notes"]) == noted


def test_a_neutrals_third_harmonic_does_not_overrule_the_header():
    shape = {"duration_s": 0.03, "rate_hz": 1000.0}
    analog = three_phases(**shape) | {"vn": tone(6, frequency_hz=150, **shape)}
    assert pmutool.info(record_of(analog, 1000.0, nominal_hz=50))["nominal_hz"] == 50


def test_a_long_ring_down_does_not_overrule_the_header():
    row = np.concatenate(
        [tone(frequency_hz=60, duration_s=0.1), tone(frequency_hz=47, duration_s=1)]
    )
    assert pmutool.info(record_of({"va": row}, nominal_hz=60))["nominal_hz"] == 60


def test_scattered_missing_samples_are_flagged_and_hide_no_group():
    analog = three_phases()
    for row in analog.values():
        row[::37] = np.nan
    quality = pmutool.estimate(record_of(analog), "dft").frequency["quality"].to_numpy()
    assert quality.size
    assert (quality & pmutool.Quality.MISSING_SAMPLES).all()


@pytest.mark.parametrize(("onset_s", "angle_deg"), [(0.046, 90), (0.048, 30), (0.054, 240)])
def test_an_offset_fault_current_at_the_opening_does_not_overrule_the_header(onset_s, angle_deg):
    since_s = np.arange(1280) / RATE_HZ - onset_s
    fault = 700 * (np.exp(-since_s / 0.02) - np.cos(2 * np.pi * 60 * since_s)) * (since_s > 0)
    record = record_of({"ia": tone(100, angle_deg, 60) + fault}, nominal_hz=60)
    assert pmutool.info(record)["nominal_hz"] == 60


def test_the_option_wins_over_the_waveform_with_a_note():
    described = pmutool.info(record_of(three_phases()), nominal_hz=60)
    assert described["nominal_hz"] == 60
    assert any("far from the 60 Hz" in note for note in described["notes"])


@pytest.mark.parametrize(
    ("stored", "side", "rms"),
    [("secondary", "primary", 1e7), ("primary", "primary", 1e5), ("primary", "secondary", 1e3)],
)
def test_sides(stored, side, rms):
    fields = {"va": {"unit": "kV", "primary": 1e4, "secondary": 100.0, "side": stored}}
    tables = pmutool.estimate(record_of({"va": tone()}, fields=fields), "dft", side=side)
    assert phasors_of(tables, "single")[1] == pytest.approx(rms)


@pytest.mark.parametrize("rate_hz", [400.0, 3200.0])
@pytest.mark.parametrize("skew_s", [100e-6, 900e-6, -40e-6])
def test_skew_is_taken_out(rate_hz, skew_s):
    analog = three_phases(rate_hz=rate_hz)
    analog["vb"] = tone(100, -120 + 360 * 50 * skew_s, rate_hz=rate_hz)
    tables = pmutool.estimate(record_of(analog, rate_hz, {"vb": {"skew_s": skew_s}}), "dft")
    assert phasors_of(tables, "b")[1] == pytest.approx(100 * np.exp(-2j * np.pi / 3), rel=3e-4)


def timed(segments):
    """Return a record of three 50 Hz phases that were sampled at the segments' times."""
    blank = replace(record_of({"x": np.zeros(segments[-1].stop)}), segments=segments)
    angles = 2 * np.pi * 50 * blank.time_s()
    analog = {f"v{p}": 141.42136 * np.cos(angles - 2 * np.pi * k / 3) for k, p in enumerate("abc")}
    return analog, lambda rows: replace(record_of(rows, nominal_hz=50), segments=segments)


def test_a_rate_that_wanders_does_not_move_the_frequency():
    segments, start_s = [], 0.0
    for k, rate_hz in enumerate([1200.0, 1203.0, 1206.0, 1201.0, 1196.0]):
        segments.append(Segment(120 * k, 120, start_s, rate_hz))
        start_s += 120 / rate_hz
    analog, build = timed(tuple(segments))
    assert phasors_of(pmutool.estimate(build(analog), "dft"), "pos")[1] == pytest.approx(100, 1e-4)


def test_a_short_gap_is_flagged_as_missing_and_keeps_the_clock():
    analog, build = timed((Segment(0, 640, 0.0, RATE_HZ), Segment(640, 640, 0.2131, RATE_HZ)))
    tables = pmutool.estimate(build(analog), "dft")
    time_s, phasors = phasors_of(tables, "a")
    assert phasors == pytest.approx(100, rel=1e-5)
    assert time_s.max() > 0.3
    (row,) = [row for row in tables.frequency.to_pylist() if abs(row["time_s"] - 0.2) < 1e-9]
    assert row["quality"] & pmutool.Quality.MISSING_SAMPLES
    assert row["frequency_hz"] is None


@pytest.mark.parametrize("slow_hz", [50.0, 600.0])
def test_envelope_segments_give_no_rows(slow_hz):
    analog, build = timed((Segment(0, 1280, 0.0, RATE_HZ), Segment(1280, 300, 0.42, slow_hz)))
    for row in analog.values():
        row[1280:] = 100.0
    tables = pmutool.estimate(build(analog), "dft")
    assert max(tables.frequency["time_s"].to_pylist()) < 0.4
    assert tables.sags.num_rows == 0
    assert "envelopes" in notes_of(build(analog))


def test_a_slower_segment_that_holds_waveforms_is_analysed():
    analog, build = timed((Segment(0, 1280, 0.0, RATE_HZ), Segment(1280, 300, 0.4014, 600.0)))
    time_s, phasors = phasors_of(pmutool.estimate(build(analog), "dft"), "a")
    assert time_s.max() > 0.8
    assert phasors == pytest.approx(100, rel=1e-5)


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (record_of({}, status={"trip": [0, 1, 1]}), "no analog channels"),
        (record_of({"va": tone()[:20]}, nominal_hz=50), "too short"),
        (record_of({"va": np.full(500, 230.0)}, 10.0, nominal_hz=50), "trend"),
        (record_of({"va": np.zeros(2000)}), "no channel carries"),
        (record_of({"va": np.full(2000, np.nan)}, nominal_hz=50), "no channel carries"),
    ],
)
def test_nothing_to_analyse_is_skipped_with_the_reason(record, reason):
    with pytest.warns(pmutool.PmutoolWarning, match=reason):
        tables = pmutool.estimate(record)
    assert tables.records["status"].to_pylist() == ["skipped"]
    assert tables.frequency.num_rows == 0

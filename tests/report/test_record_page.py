from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool import record as record_module
from pmutool.analysis import Analysis
from pmutool.estimators.settings import EstimateSettings
from pmutool.record import Segment
from pmutool.report import gather, write_report
from pmutool.report.diagrams import draw_stage
from pmutool.synth import Ct, Event, OpenPole, Sag, Scenario, random_bus, synthesize
from tests.report.pages import data_of, line_ends, line_of, runs_of, unpacked, words_of
from tests.signals import RATE_HZ, phasors_of, record_of, three_phases, tone

FAULT = Event(0.2, (Sag("B", 0.4, "b", duration_s=0.1),))


@pytest.fixture
def page_of(tmp_path):
    def write(source, **options):
        write_report(source, tmp_path / "page.html", **options)
        return tmp_path / "page.html"

    return write


def scene(**fields):
    return synthesize(Scenario(**{"duration_s": 0.6, "sample_rate_hz": 3200, **fields}))


def test_the_findings_give_the_fault_and_what_followed(page_of):
    event = Event(0.2, (*FAULT.stages, OpenPole("b", duration_s=0.15)))
    words = words_of(page_of(scene(events=(event,), frequency_hz=49.9)), "findings")
    assert "Sag on phase b for 100 ms, down to 0.40 pu, then open pole" in words
    assert "From 0.200 s, 0.40 pu for 100 ms: phase-to-ground fault on phase b (type B)" in words
    assert "below the ITIC curve" in words
    assert "49.900 Hz on average" in words


def test_a_dead_line_is_not_judged_as_a_sag(page_of):
    path = page_of(line_ends()[0].record)
    findings = words_of(path, "findings")
    assert "then dead line" in findings
    # The sag lasts 0.1 s and stays above 0.5 pu, so it is within the SEMI F47 curve.
    assert "SEMI F47" not in findings
    assert "fault" in words_of(path, "stages")
    assert "dead line" not in words_of(path, "stages")


def test_a_healthy_record_is_called_so(page_of):
    words = words_of(page_of(scene(buses=(random_bus(3, seed=1),))), "findings")
    assert "No sag, swell or interruption" in words
    assert "The currents of bus1 add up" in words


def test_a_reversed_ct_is_named_and_its_residual_drawn(page_of):
    bus = random_bus(4, seed=1).with_feeder("f2", ct=Ct(gain=(1, -1, 1)))
    page = page_of(scene(buses=(bus,)), buses="f1,f2,f3,f4")
    assert "do not add up on phase b: reversed polarity" in words_of(page, "findings")
    assert "f2/ib" in words_of(page, "buses")
    phases = data_of(page)["buses"][0]["phases"]
    beyond = {p: line_of(track, 0)[1] > line_of(track, 1)[1] for p, track in phases.items()}
    assert beyond["b"].all()
    assert not beyond["a"].any()


def test_the_lines_hold_the_samples_their_rms_and_the_frequency(page_of):
    waves = three_phases(frequency_hz=50.0)
    (group,) = data_of(page_of(record_of(waves)))["groups"]
    time_s, samples, _ = line_of(group["waveform"], 1)
    np.testing.assert_allclose(time_s, np.arange(samples.size) / RATE_HZ, atol=1e-9)
    np.testing.assert_allclose(samples, waves["vb"], atol=0.003)
    np.testing.assert_allclose(line_of(group["rms"], 1)[1], 100, rtol=1e-6)
    assert np.nanmedian(line_of(group["frequency"], 0)[1]) == pytest.approx(50, abs=1e-4)


def test_a_flagged_frequency_is_kept_apart_and_its_stretch_marked(page_of):
    waves = three_phases()
    for wave in waves.values():
        wave[600:700] = np.nan
    (group,) = data_of(page_of(record_of(waves), method="dft"))["groups"]
    time_s, sound_hz, _ = line_of(group["frequency"], 0)
    assert np.isnan(sound_hz[abs(time_s - 0.2) < 0.021]).all()
    stretches = unpacked(group["flagged"]).reshape(-1, 3)
    ((_, _, bits),) = [row for row in stretches if row[0] < 0.2 < row[1]]
    assert int(bits) & pmutool.Quality.MISSING_SAMPLES


@pytest.mark.parametrize("channels", [("a", "b", "c"), ("ab", "bc")])
def test_a_stage_is_drawn_as_its_type_has_it(channels):
    sag = Sag("C", 0.5, "a", phase_jump_deg=-20, duration_s=0.1)
    record = scene(events=(Event(0.2, (sag,)),), frequency_hz=49.6, voltage_channels=channels)
    gathered = gather.Gathered(
        record, Analysis("estimate", settings=EstimateSettings.choose("dft"))
    )
    (event,) = gathered.study.sags
    diagram = draw_stage(gathered.measured, event, event.stages[0])
    # Bollen's type C: Va = 1, and Vb, Vc = −1/2 ∓ j√3/2·V.
    across = 0.5j * np.sqrt(3) * 0.5 * np.exp(np.radians(-20) * 1j)
    expected = np.array([1, -0.5 - across, -0.5 + across])
    ellipse_radii = np.abs(1 + 2 * across / (1j * np.sqrt(3)) * np.array([1, -1])) / 2
    if len(channels) == 2:
        expected = (expected - np.roll(expected, -1)) / (np.sqrt(3) * np.exp(1j * np.pi / 6))
    np.testing.assert_allclose(diagram.phasors, expected, atol=0.005)
    np.testing.assert_allclose(np.abs(diagram.circle), 1, atol=0.005)
    for points in (diagram.ellipse, diagram.samples):
        assert np.abs(points).max() == pytest.approx(ellipse_radii.sum(), abs=0.01)
        assert np.abs(points).min() == pytest.approx(np.ptp(ellipse_radii), abs=0.01)


def test_the_harmonics_of_each_stage_are_its_own(page_of):
    waves = three_phases(frequency_hz=49.5, duration_s=0.6)
    waves["va"][640:1120] *= 0.5
    waves["va"][640:1120] += tone(4.0, frequency_hz=5 * 49.5, duration_s=0.6)[640:1120]
    spectra = data_of(page_of(record_of(waves)))["groups"][0]["spectra"]
    spans_s = unpacked(spectra["spans"]).reshape(-1, 2)
    distortion, _, *orders = unpacked(spectra["values"]).reshape(len(spans_s), 3, -1)[:, 0].T
    during = (spans_s[:, 0] > 0.2) & (spans_s[:, 1] < 0.35)
    assert 0 < during.sum() < len(during)
    np.testing.assert_allclose(orders[0], np.where(during, 50, 100), rtol=1e-3)
    np.testing.assert_allclose([distortion, orders[4]], [4.0 * during] * 2, atol=0.02)


def test_a_long_record_keeps_its_spike_and_all_of_its_event(page_of, monkeypatch):
    monkeypatch.setattr(gather, "WAVEFORM_VALUES", 18_000)
    monkeypatch.setattr(gather, "REPORT_VALUES", 4000)
    waves = three_phases(duration_s=20)
    waves["va"][32_000:32_320] *= 0.5
    waves["vb"][50_001] = 150.0
    page = page_of(record_of(waves), method="dft")
    (group,) = data_of(page)["groups"]
    time_s, samples, thinned = line_of(group["waveform"], 0)
    assert samples.size < 6100
    during = (time_s > 9.9999) & (time_s < 10.0999)
    np.testing.assert_allclose(samples[during], waves["va"][32_000:32_320], atol=0.003)
    assert thinned[time_s > 19].all()
    assert line_of(group["waveform"], 1)[1].max() == pytest.approx(150)
    assert line_of(group["rms"], 0)[1].min() == pytest.approx(50, abs=0.01)
    assert "too long to show every sample" in words_of(page)


def test_the_plots_do_not_depend_on_the_block_size(page_of, monkeypatch):
    record = record_of(three_phases(), status={"trip": np.arange(1280) % 400 > 250})
    whole = data_of(page_of(record, method="dft"))
    monkeypatch.setattr(record_module, "BLOCK_VALUES", 1000)
    parts = data_of(page_of(record, method="dft"))
    assert parts["status"] == whole["status"]
    for name in ("waveform", "rms", "frequency"):
        one, other = (line_of(each["groups"][0][name], 0)[:2] for each in (whole, parts))
        np.testing.assert_allclose(one, other, rtol=1e-6)


def test_one_second_of_a_large_recorder_stays_under_6_mb(page_of):
    waves = {}
    for bay in range(16):
        names = [f"bay{bay}/{'vi'[bay > 1]}{phase}" for phase in "abc"]
        waves |= three_phases(names, 100 + 7 * bay, 11 * bay, duration_s=1, rate_hz=10_000)
    page = page_of(record_of(waves, rate_hz=10_000), method="dft")
    assert line_of(data_of(page)["groups"][-1]["waveform"], 2)[1].size == 10_000
    assert page.stat().st_size < 6e6


def test_the_cursor_has_the_tables_phasors_in_noise_too(page_of):
    record = scene(frequency_hz=50.4, snr_db=26)
    readings = data_of(page_of(record))["groups"][0]["readings"]
    times_s, expected = phasors_of(pmutool.estimate(record), "a")
    shown = unpacked(readings["phasors"]).view(complex)[::3]
    places = unpacked(readings["time_s"]).searchsorted(times_s - 1e-6)
    sure = unpacked(readings["doubts"])[::3][places] == 0
    assert sure.sum() > 20
    np.testing.assert_allclose(shown[places][sure], expected[sure], rtol=1e-5)


def test_a_two_cycle_fault_has_sure_phasors_only_within_it(page_of):
    waves = three_phases() | three_phases(("ia", "ib", "ic"), 10, -20)
    # The fault starts and ends at a zero of its current, so it has no DC offset.
    fault = slice(640, 768)
    waves["ia"][fault] += tone(200, -90)[fault]
    waves["va"][fault] *= 0.5
    data = data_of(page_of(record_of(waves)))
    readings = data["groups"][1]["readings"]
    time_s, doubts = unpacked(readings["time_s"]), unpacked(readings["doubts"])[::3]
    currents_a = unpacked(readings["phasors"]).view(complex)[::3]
    assert doubts[np.abs(time_s - data["cursors"][0]).argmin()] == 0
    truth_a = 10 * np.exp(np.radians(-20) * 1j) - 200j * (np.abs(time_s - 0.22) < 0.02)
    np.testing.assert_allclose(currents_a[doubts == 0], truth_a[doubts == 0], rtol=0.005)


def test_a_pause_is_a_gap_that_no_line_crosses(page_of):
    segments = (Segment(0, 640, 0.0, RATE_HZ), Segment(640, 640, 1.0, RATE_HZ))
    data = data_of(page_of(replace(record_of(three_phases()), segments=segments)))
    assert data["gaps"] == [pytest.approx([0.2, 1.0])]
    for name in ("waveform", "rms", "frequency"):
        assert [run.joined for run in runs_of(data["groups"][0][name])] == [False, False]


def test_of_300_status_channels_those_that_change_are_shown(page_of):
    status = {f"s{k}": np.full(1280, k % 2 == 0) for k in range(300)}
    status["s7"], status["s200"] = np.arange(1280) >= 640, np.arange(1280) < 320
    page = page_of(record_of(three_phases(("ia", "ib", "ic")), status=status))
    words = words_of(page, "findings")
    assert "2 of 300 status channels change “s200” goes off at 0.100 s; “s7” goes on" in words
    assert "No voltages recorded" in words
    shown = {
        each["name"]: unpacked(each["on"])[:2] for each in data_of(page)["status"] if each["shown"]
    }
    assert list(shown) == ["s200", "s7"]
    assert shown["s7"] == pytest.approx([0.2, 1279 / RATE_HZ])


def test_a_skipped_record_says_why_and_shows_its_channels(page_of):
    page = page_of(record_of({"va": np.linspace(230, 220, 50)}, rate_hz=1.0))
    assert "Skipped: nothing to analyse" in words_of(page, "findings")
    (channel,) = data_of(page)["plain"]
    np.testing.assert_allclose(line_of(channel["track"], 0)[1], np.linspace(230, 220, 50))


@pytest.mark.parametrize("samples", [[], [1.0], [np.nan] * 100])
def test_a_record_with_next_to_nothing_has_a_page(page_of, samples):
    assert "Skipped" in words_of(page_of(record_of({"va": samples})), "findings")


def test_a_method_that_declines_leaves_the_rest(page_of):
    words = words_of(page_of(scene(events=(FAULT,)), method="kcl-ml"), "findings")
    assert "down to 0.40 pu" in words
    assert "needs a bus" in words


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("py3comtrade/xtz.cfg", "down to 0.67 pu"),
        ("wisp/3.cfg", "phase-to-ground fault on phase b"),
        ("comtrade-jl/1991-ascii-sel.cfg", "kA in IC."),
        ("iosc/osc1.cfg", "Sag on phase a for 460 ms, down to 0.87 pu"),
        ("comtrade-jl/1999-binary-hif-sel.cfg", "Skipped"),
    ],
)
def test_public_records(page_of, public_records, name, expected):
    assert expected in words_of(page_of(public_records / name), "findings")

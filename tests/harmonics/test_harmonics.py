"""Harmonics and power against closed forms, on tidy and untidy records."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool import Quality
from pmutool.harmonics.spectrum import span_spectrum
from tests.cli.running import SAMPLES, pmutool_cli
from tests.harmonics import closed_forms as forms
from tests.harmonics.closed_forms import AMPERES, VOLTS, channels, columns, measured


def notes(tables):
    return " ".join(tables.records["notes"][0].as_py())


def with_channels(waves, rate_hz, change):
    record = pmutool.Record.from_arrays(waves, sample_rate_hz=rate_hz, nominal_hz=50)
    return replace(record, channels=tuple(replace(c, **change(c.name)) for c in record.channels))


@pytest.mark.parametrize("duration_s", [1.0, 0.15, 0.04])
@pytest.mark.parametrize("frequency_hz", [47.0, 49.83, 53.0])
@pytest.mark.parametrize(("rate_hz", "highest"), [(1000, 7), (6400, 50)])
def test_closed_forms(rate_hz, highest, frequency_hz, duration_s):
    tables = measured(channels(frequency_hz, rate_hz, duration_s, highest), rate_hz)
    harmonic, power = forms.errors_percent(tables, highest)
    assert harmonic < 0.05
    assert power < 0.1
    rows = columns(tables.harmonics, channel="va")
    assert not rows["quality"].any()
    assert rows["window_s"] == pytest.approx(min(10 / frequency_hz, duration_s), rel=3e-4)
    true_thd = np.linalg.norm(forms.true_percent(VOLTS, highest))
    assert rows["thd_percent"] == pytest.approx(true_thd, abs=0.05)


def test_windows_of_twelve_cycles_follow_a_ramp_without_gaps():
    waves = channels(59.0, 7680, 3.0, ramp_hz_per_s=0.5)
    rows = columns(measured(waves, 7680, 60).harmonics, channel="va")
    assert rows["window_s"] == pytest.approx(12 / (59 + 0.5 * rows["time_s"]), rel=3e-4)
    ends_s, starts_s = (rows["time_s"] + side * rows["window_s"] / 2 for side in (1, -1))
    assert starts_s[1:] == pytest.approx(ends_s[:-1])
    assert len(starts_s) == 14


def test_a_subgroup_holds_the_two_lines_beside_its_order_and_no_others():
    turns = np.arange(6400) / 128
    wave = forms.wave({1: 100, 5: 12, 4.9: 3, 5.1: 4, 7.3: 5}, turns)
    rows = columns(measured({"va": wave}, 6400).harmonics)
    assert rows["h5_percent"] == pytest.approx(13, abs=0.01)
    assert rows["thd_percent"] == pytest.approx(13, abs=0.01)
    assert rows["rms"] == pytest.approx(np.hypot(100, np.hypot(13, 5)), rel=1e-4)


@pytest.mark.parametrize(("rate_hz", "highest"), [(800, 7), (200, None)])
def test_orders_beyond_the_sample_rate_are_null(rate_hz, highest):
    rows = measured(channels(50, rate_hz, 1.0, highest or 1), rate_hz).harmonics.to_pylist()
    assert {row["highest_order"] for row in rows} == {highest}
    assert {row[f"h{(highest or 1) + 1}_percent"] for row in rows} == {None}
    assert {row["quality"] for row in rows} == {0 if highest else Quality.UNIDENTIFIABLE}
    assert rows[0]["fundamental"] == pytest.approx(230, rel=5e-4)


def test_a_sag_is_flagged_and_the_cycles_before_it_are_fitted():
    waves = channels(50, 6400, 1.5)
    waves["va"][700:4500] *= 0.5
    tables = measured(waves, 6400)
    for rows in (columns(tables.harmonics, channel="ib"), columns(tables.power)):
        starts_s, ends_s = (rows["time_s"] + side * rows["window_s"] / 2 for side in (-1, 1))
        in_sag = (ends_s > 700 / 6400) & (starts_s < 4500 / 6400)
        assert (rows["quality"] & Quality.TRANSIENT != 0).tolist() == in_sag.tolist()
    prefault = columns(tables.harmonics, channel="va", quality=0)
    assert 0.09 < prefault["window_s"][0] < 0.11
    assert abs(forms.percent(prefault) - forms.true_percent(VOLTS)).max() < 0.05


def test_a_fault_is_flagged_without_voltages_too():
    waves = {k: v for k, v in channels(50, 3200, 0.3, highest=1).items() if k[0] == "i"}
    waves["ia"][320:640] *= 8
    rows = columns(measured(waves, 3200).harmonics, channel="ia")
    assert rows["fundamental"].max() == pytest.approx(320, rel=1e-3)
    assert rows["fundamental"][rows["quality"] == 0] == pytest.approx([40, 40], rel=1e-3)


def test_a_step_in_a_record_of_two_cycles_is_flagged():
    waves = channels(50, 6400, 0.044)
    waves["ia"][150:] *= 1.5
    table = measured(waves, 6400).harmonics
    assert columns(table, channel="ia")["quality"].tolist() == [Quality.POOR_FIT]


def test_a_phase_jump_spoils_no_unflagged_window():
    for at in range(2400, 2760, 60):
        waves = {k: np.delete(v, range(at, at + 9)) for k, v in channels(50, 6400, 1.1).items()}
        rows = columns(measured(waves, 6400).harmonics, channel="va", quality=0)
        assert len(rows["time_s"]) >= 3
        assert abs(forms.percent(rows) - forms.true_percent(VOLTS)).max() < 0.05


def test_missing_and_clipped_samples_flag_their_own_channel():
    waves = channels(50, 6400, 2.0, highest=1)
    waves["ia"][1500:1700] = np.nan
    waves["ib"][6500:7500] = np.clip(2 * waves["ib"][6500:7500], -80, 80)
    tables = measured(waves, 6400)
    gap = columns(tables.harmonics, channel="ia")
    assert gap["quality"][1] & Quality.MISSING_SAMPLES
    assert np.isnan(gap["thd_percent"][1])
    assert columns(tables.harmonics, channel="va")["quality"][1] == 0
    assert columns(tables.power)["quality"][1] & Quality.MISSING_SAMPLES
    assert (columns(tables.harmonics, channel="ib")["quality"] & Quality.CLIPPED).any()
    assert not (columns(tables.harmonics, channel="ic")["quality"] & Quality.CLIPPED).any()


@pytest.mark.parametrize("duration_s", [1.0, 0.1])
def test_a_thd_that_is_noise_is_flagged(duration_s):
    waves = channels(50, 3200, duration_s, highest=1)
    waves["ia"] += np.random.default_rng(1).normal(0, 2, waves["ia"].size)
    table = measured(waves, 3200).harmonics
    assert (columns(table, channel="ia")["quality"] & Quality.POOR_FIT).all()
    assert not columns(table, channel="va")["quality"].any()


def test_a_neutral_of_triplen_harmonics_has_an_rms_and_no_percentages():
    waves = channels(50, 6400, 1.0)
    waves["in"] = waves["ia"] + waves["ib"] + waves["ic"]
    rows = columns(measured(waves, 6400).harmonics, channel="in")
    assert rows["rms"] == pytest.approx(3 * AMPERES[3], rel=1e-4)
    assert np.isnan(rows["thd_percent"]).all()
    assert (rows["quality"] == Quality.LOW_SIGNAL).all()


def test_skew_changes_neither_power_nor_high_orders():
    waves = channels(50, 6400, 1.0, current_skew_s=70e-6)
    record = with_channels(waves, 6400, lambda name: {"skew_s": 70e-6 * (name[0] == "i")})
    harmonic, power = forms.errors_percent(pmutool.measure_harmonics(record))
    assert harmonic < 0.05
    assert power < 0.1


def test_power_follows_the_units_and_the_side_and_ignores_offsets():
    waves = {name: wave + 20 for name, wave in channels(50, 6400, 0.5).items()}
    kinds = {"v": {"unit": "kV", "primary": 100}, "i": {"unit": "A", "primary": 600}}
    record = with_channels(waves, 6400, lambda n: dict(kinds[n[0]], secondary=1, side="secondary"))
    for side, scale in (("primary", 6e7), ("secondary", 1e3)):
        found = forms.powers(pmutool.measure_harmonics(record, side=side))
        assert found[0] == pytest.approx(scale * forms.true_power(), rel=1e-3)


@pytest.mark.parametrize("lines", [("ab", "bc"), ("ab", "bc", "ca"), ()])
def test_line_voltages_and_two_cts_give_the_power_of_three_wires(lines):
    waves = channels(50.2, 3200, 0.5, highest=2)
    kept = {f"v{x}{y}": waves[f"v{x}"] - waves[f"v{y}"] for x, y in lines}
    kept = kept or {name: waves[name] for name in ("va", "vb", "vc")}
    tables = measured({**kept, "ia": waves["ia"], "ic": waves["ic"]}, 3200)
    assert forms.powers(tables)[0] == pytest.approx(forms.true_power(2), rel=1e-3)
    assert set(tables.harmonics["channel"].to_pylist()) == {*kept, "ia", "ic"}
    assert "without a CT" in notes(tables)


def test_a_single_phase_has_its_power():
    waves = channels(50, 6400, 0.5)
    tables = measured({"voltage": waves["va"], "current": waves["ia"]}, 6400)
    assert forms.powers(tables)[0] == pytest.approx(forms.true_power() / 3, rel=1e-3)


def test_a_lost_vt_and_swapped_phases_flag_the_power():
    waves = channels(50, 3200, 0.5, highest=1)
    lost = measured({**waves, "vb": 0 * waves["vb"]}, 3200)
    assert (columns(lost.power)["quality"] & Quality.LOW_SIGNAL).all()
    swapped = measured({**waves, "ib": waves["ic"], "ic": waves["ib"]}, 3200)
    assert (columns(swapped.power)["quality"] & Quality.UNIDENTIFIABLE).all()


def test_currents_without_their_voltages_have_harmonics_and_no_power():
    waves = channels(48, 6400, 0.5)
    alone = {name: wave for name, wave in waves.items() if name[0] == "i"}
    other_side = {("LV " if name[0] == "i" else "HV ") + name: w for name, w in waves.items()}
    for given, channel in ((alone, "ia"), (other_side, "LV ia")):
        tables = measured(given, 6400)
        rows = columns(tables.harmonics, channel=channel)
        assert abs(forms.percent(rows) - forms.true_percent(AMPERES)).max() < 0.05
        assert not tables.power.num_rows
        assert "No power is given" in notes(tables)


def test_a_filtered_report_has_power_and_no_harmonics():
    record = pmutool.Record.from_arrays(channels(50, 800, 1.0, highest=1), sample_rate_hz=800)
    tables = pmutool.measure_harmonics(replace(record, is_filtered=True))
    assert set(tables.harmonics["thd_percent"].to_pylist()) == {None}
    assert forms.powers(tables)[0] == pytest.approx(forms.true_power(1), rel=1e-3)
    assert "filtered the harmonics out" in notes(tables)


def test_each_sample_rate_has_its_own_windows_and_orders():
    fast, slow = channels(50, 6400, 0.5, highest=7), channels(50, 800, 0.5, highest=7)
    waves = {name: np.r_[fast[name], slow[name]] for name in fast}
    segments = (
        pmutool.record.Segment(0, 3200, 0, 6400),
        pmutool.record.Segment(3200, 400, 0.5, 800),
    )
    record = replace(pmutool.Record.from_arrays(waves, sample_rate_hz=6400), segments=segments)
    rows = columns(pmutool.measure_harmonics(record).harmonics, channel="va")
    assert rows["highest_order"].tolist() == [50, 50, 7, 7]
    assert rows["h5_percent"] == pytest.approx(100 * 13 / 230, abs=0.05)


def test_no_result_depends_on_where_blocks_are_cut(monkeypatch):
    waves = channels(49.3, 1600, 8.0, highest=13)
    for start in range(900, 12000, 1370):
        waves["va"][start : start + 200] *= 0.6
    whole = measured(waves, 1600)
    monkeypatch.setattr(pmutool.record, "BLOCK_VALUES", 6000)
    cut = measured(waves, 1600)
    expected, found = (columns(each.harmonics, channel="va") for each in (whole, cut))
    assert (expected["window_s"] < 0.15).sum() >= 8
    orders = [np.argsort(rows["time_s"]) for rows in (expected, found)]
    for name in ("time_s", "thd_percent", "quality"):
        assert found[name][orders[1]] == pytest.approx(expected[name][orders[0]], abs=1e-4)


def test_the_spectrum_of_a_span():
    samples = np.array([forms.wave(VOLTS, np.arange(400) * 51.5 / 6400)])
    spectra = span_spectrum(samples, 128)
    assert 6400 / spectra.cycle_samples[0] == pytest.approx(51.5, abs=2e-3)
    assert spectra.magnitudes[0, 0] == pytest.approx(
        [VOLTS.get(h, 0) for h in range(1, 51)], abs=0.01
    )


def test_the_command_gives_the_generators_harmonics(tmp_path):
    arguments = ("harmonics", SAMPLES / "record.cfg", "-o", tmp_path)
    assert "h5 2.0, h7 1.0" in pmutool_cli(*arguments).stdout
    (record,) = json.loads(pmutool_cli(*arguments, "--json").stdout)["records"]
    assert record["distortion"][0]["thd_percent"] == pytest.approx(np.hypot(2, 1), abs=0.02)
    assert record["circuits"][0]["voltage_group"] == "bus"
    assert "voltage THD 2.2 %" in pmutool_cli("harmonics", SAMPLES, "-o", tmp_path).stdout

"""The steady start decides sets, rotation and nominal frequency, and skips are true."""

import numpy as np
import pytest

import pmutool
from pmutool.estimators.registry import METHODS
from tests.channels.waves import BALANCED, filtered_noise, named, stepped, surveyed
from tests.cli.running import pmutool_cli
from tests.signals import RATE_HZ, phasors_of, record_of, tone


def polar(sizes, angles_deg):
    return np.multiply(sizes, np.exp(1j * np.radians(angles_deg)))


@pytest.mark.parametrize("cycles", [1, 1.6, 3, 7.3])
@pytest.mark.parametrize(("hz", "rate_hz"), [(50.2, 1000), (59.9, 7680)])
def test_the_steady_start_ends_shortly_before_the_fault(cycles, hz, rate_hz):
    shape = {"span_s": (cycles / round(hz), 1), "hz": hz, "rate_hz": rate_hz}
    supply = 230 * BALANCED * [1, 0.97, 1.02]
    analog = named("V{}", stepped(supply, supply * [0.5, 1, 1], **shape))
    start_s, end_s = surveyed(analog, rate_hz).steady_start_s
    assert start_s == 0
    assert max(cycles - 1.6, 0.9) < end_s * round(hz) <= cycles


def test_a_long_fault_does_not_outvote_the_rotation():
    load = polar([300, 250, 330], [0, -112, 125])
    rows = stepped(load, 2000 * BALANCED.conj() + 200 * BALANCED, span_s=(0.021, 1))
    assert surveyed(named("I{}", rows)).groups[0].rotation == "abc"


@pytest.mark.parametrize(("hz", "header_hz"), [(60, None), (60, 60), (50, 60)])
@pytest.mark.parametrize("ring_hz", [47, 330])
def test_one_clean_cycle_before_ringing_gives_the_set_and_the_frequency(hz, header_hz, ring_hz):
    time_s = np.arange(1200) / 6000
    rows = stepped(BALANCED, BALANCED, hz=hz, rate_hz=6000, duration_s=0.2)
    ring = np.exp(-time_s / 0.1) * np.cos(2 * np.pi * ring_hz * time_s + np.c_[[0, 1, 2]])
    rows = 9e4 * np.where(time_s < 1 / hz, rows, ring)
    found = surveyed(dict(zip(("x", "yy", "zzz"), rows, strict=True)), 6000, nominal_hz=header_hz)
    (group,) = found.groups
    assert [member.live for member in group.members] == [True] * 3
    assert found.nominal_hz == hz


@pytest.mark.parametrize("seed", range(4))
def test_noise_on_an_idle_channel_does_not_outvote_the_header(seed):
    rng = np.random.default_rng(seed)
    fault = stepped(0 * BALANCED, 900 * BALANCED, (1.3, 1.4), 60, duration_s=2)
    analog = named("I{}", fault + rng.normal(size=fault.shape))
    found = surveyed(analog | {"I9": 3 * filtered_noise(rng, 6400, 35 + 5 * seed)}, nominal_hz=60)
    assert (found.nominal_hz, [group.name for group in found.groups]) == (60, ["I"])


def test_a_phase_that_carries_current_only_between_the_probes_is_alive():
    rows = stepped([100, 0, 0], [100, 900, 0], (1.33, 1.41), duration_s=9)
    assert [m.live for m in surveyed(named("I{}", rows)).groups[0].members] == [True, True, False]


@pytest.mark.parametrize(
    ("load", "fault", "groups"),
    [
        (polar([100, 60, 150], [-20, -30, 156]), polar([900, 700, 500], [0, 65, 235]), 3),
        (polar([100, 100, 0], [0, 180, 0]), polar([900, 900, 0], [0, 180, 0]), 2),
        (polar([100, 45, 140], [0, -60, -120]), polar([100, 45, 140], [0, -60, -120]), 3),
        (polar([100, 70, 120], [0, -105, 130]), polar([900, 900, 120], [0, 180, 130]), 1),
    ],
)
@pytest.mark.parametrize("first", [1, 5])
def test_numbered_cts_are_a_set_if_their_load_is_120_degrees_apart(load, fault, groups, first):
    rows = stepped(load, fault, span_s=(0.03, 1))
    assert len(surveyed({f"I{first + k}": row for k, row in enumerate(rows)}).groups) == groups


@pytest.mark.parametrize("names", [("Ia", "Ic"), ("IL2", "IL3")])
def test_two_cts_make_a_set_whose_third_phase_is_dead(names, tmp_path):
    record = record_of({names[0]: tone(100), names[1]: tone(90, 120 if "Ic" in names else -120)})
    described = pmutool.info(record)
    (group,) = described["groups"]
    assert (group["wiring"], tuple(group["channels"].values())) == ("phases", names)
    assert len(described["analog_channels"]) == 2
    assert abs(phasors_of(pmutool.estimate(record), "c")[1]) == pytest.approx(90, rel=1e-3)
    path, config = tmp_path / "two.cfg", tmp_path / "site.toml"
    pmutool.write(record, path)
    config.write_text(pmutool_cli("info", "--toml", path).stdout)
    assert (
        pmutool.info(pmutool.read(path), config=config)["groups"][0]["channels"]
        == group["channels"]
    )


def test_feeders_a_and_b_of_one_phase_are_not_two_cts():
    assert len(surveyed({"IA": tone(100), "IB": tone(70, -15)}).groups) == 2


@pytest.mark.parametrize("steps", [4, 9])
def test_a_light_load_of_a_few_steps_tells_the_frequency(steps):
    rng = np.random.default_rng(steps)
    row = np.rint(tone(steps / 2**0.5, 0, 60) + 0.5 * rng.normal(size=1280))
    found = surveyed({"Ia": row}, fields={"Ia": {"resolution": 1.0}})
    assert (found.nominal_hz, len(found.groups)) == (60, 1)


@pytest.mark.parametrize("cycles", [0.4, 0.9, 1.0, 1.1])
@pytest.mark.parametrize("header_hz", [None, 50])
def test_about_one_cycle_is_too_short_and_gets_no_invented_frequency(cycles, header_hz):
    row = tone(100, 0, 50, cycles / 50) + tone(300, 0, 250, cycles / 50)
    described = pmutool.info(record_of({"Ia": row}, nominal_hz=header_hz))
    assert described["nothing_to_analyse"].startswith("too short")
    assert described["nominal_hz"] == header_hz


def four_a_cycle(hz):
    rows = stepped(230 * BALANCED, 230 * BALANCED * [0.6, 1, 1], (0.5, 0.7), hz, 200, 1.2)
    return record_of(named("V{}", rows), 200)


@pytest.mark.parametrize("hz", [50, 49.7])
def test_four_samples_a_cycle_show_a_sag(hz):
    (sag,) = pmutool.find_sags(four_a_cycle(hz)).sags.to_pylist()
    found = sag["start_s"], sag["duration_s"], sag["residual_pu"]
    assert found == pytest.approx((0.5, 0.2, 0.6), abs=0.01)


@pytest.mark.parametrize("method", [name for name in METHODS if not name.startswith("kcl")])
def test_four_samples_a_cycle_give_the_frequency(method):
    rows = pmutool.estimate(four_a_cycle(49.9), method).frequency.to_pandas()
    steady = rows[rows.time_s.between(0.25, 0.35)]
    assert len(steady) > 3
    assert steady.frequency_hz.to_numpy() == pytest.approx(49.9, abs=0.005)


def test_noise_at_four_samples_a_cycle_is_no_waveform():
    noise = np.random.default_rng(5).normal(size=(40, 400))
    assert not surveyed({f"I{k}x": row for k, row in enumerate(noise)}, 200, nominal_hz=50).groups


@pytest.mark.parametrize("start_s", [0.1, 0.11, 0.12, 0.125])
def test_the_highest_rms_of_a_two_cycle_fault(start_s):
    rows = stepped(100 * BALANCED, 5000 * BALANCED, (start_s, start_s + 0.04))
    (group,) = pmutool.info(record_of(named("I{}", rows), RATE_HZ))["groups"]
    assert group["highest_rms"] == pytest.approx(5000, rel=0.01)


@pytest.mark.parametrize("rate_hz", [200, 1000])
def test_a_record_whose_every_window_holds_an_edge_keeps_its_phases_and_its_bus(rate_hz):
    shape = {"span_s": (0.041, 0.062), "rate_hz": rate_hz, "duration_s": 0.08}
    one, other = (stepped(i * BALANCED, i * BALANCED - [2000j, 0, 0], **shape) for i in (90, 200j))
    analog = named("I{}1", one) | named("I{}2", other) | named("I{}3", one + other)
    groups = surveyed(analog, rate_hz, nominal_hz=50).groups
    assert [(g.derived, all(m.live for m in g.members)) for g in groups] == [(None, True)] * 3


def test_a_residual_voltage_of_two_cycles_is_alive():
    rows = stepped(230 * BALANCED, 230 * BALANCED * [0.5, 1, 1], (0.1, 0.14))
    (group,) = surveyed(named("U{}", rows) | {"3U0": rows.sum(axis=0)}).groups
    assert group.neutral.live


def test_skew_is_taken_out_before_unnamed_channels_are_grouped():
    analog = {"x": tone(100), "yy": tone(100, -120 + 45), "zzz": tone(100, 120 + 90)}
    fields = {"yy": {"skew_s": 0.0025}, "zzz": {"skew_s": 0.005}}
    assert len(surveyed(analog, fields=fields).groups) == 1

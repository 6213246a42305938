"""Waveforms that are no measured supply, and measured ones that resemble them."""

import numpy as np
import pytest

import pmutool
from tests.channels.waves import BALANCED, filtered_noise, marks, named, stepped, surveyed
from tests.signals import phasors_of, record_of

VOLTAGES = stepped(6350 * BALANCED, 6350 * BALANCED * [0.4, 1, 1])


def feeders(noise_a, count=3, seed=0):
    """Return the currents of separate CTs, which all see a fault on phase a."""
    rng = np.random.default_rng(seed)
    loads = rng.uniform(80, 300, count) * np.exp(1j * rng.uniform(-0.6, 0.2, count))
    faults = rng.uniform(800, 2000, count) * -1j
    rows = [
        stepped(i * BALANCED, i * BALANCED + [f, 0, 0]) for i, f in zip(loads, faults, strict=True)
    ]
    return [each + noise_a * rng.normal(size=each.shape) for each in rows]


def late(rows, samples):
    return np.roll(rows, samples, axis=-1)


@pytest.mark.parametrize(("noise_a", "lag"), [(1.0, 0), (1.0, 1), (0.0, 1), (0.0, 2)])
@pytest.mark.parametrize("count", [2, 3])
def test_a_sum_is_derived_and_still_a_circuit(noise_a, lag, count):
    terms = feeders(noise_a, count) if noise_a or count == 2 else feeders(0.01, count)
    analog = named("I{}L", late(sum(terms), lag))
    for k, rows in enumerate(terms):
        analog |= named(f"I{{}}{k + 1}", rows)
    found = surveyed(analog)
    names = "I1 and I2" if count == 2 else "I1, I2 and I3"
    assert [group.derived for group in found.groups] == [f"the sum of {names}"] + [None] * count
    assert len(found.circuits) == count + 1


@pytest.mark.parametrize("noise_a", [0.0, 1.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_bus_of_separate_cts_is_not_derived(noise_a, sign):
    one, other = feeders(0, 2)
    rng = np.random.default_rng(1)
    analog = named("I{}1", one) | named("I{}2", other) | named("I{}3", sign * (one + other))
    assert not marks({k: row + noise_a * rng.normal(size=row.size) for k, row in analog.items()})


def test_two_vts_that_share_the_grids_own_noise_are_both_measured():
    rng = np.random.default_rng(2)
    bus = VOLTAGES + 30 * rng.normal(size=VOLTAGES.shape)
    one, other = (bus + 3 * rng.normal(size=bus.shape) for _ in range(2))
    assert not marks(named("V{}1", one) | named("V{}2", other))


def test_a_phase_angle_of_one_sample_is_no_delay():
    load = stepped(100 * BALANCED, 100 * BALANCED)
    assert not marks(named("I{}1", load) | named("I{}2", late(load, 1)))


@pytest.mark.parametrize("lag", [0, 1])
def test_an_incremental_voltage_makes_no_event(lag):
    volts = stepped(BALANCED, BALANCED) * np.interp(np.arange(1600), [500, 900], [6350, 3000])
    analog = named("U{}", late(volts - late(volts, 64), lag)) | named("V{}", volts)
    assert marks(analog) == {"U": "the incremental quantity of V"}
    assert pmutool.find_sags(record_of(analog)).sags["group"].to_pylist() == ["V"]
    assert "U" in pmutool.estimate(record_of(analog), "dft").frequency["group"].to_pylist()


@pytest.mark.parametrize(("noise_a", "seed"), [(0.5, 0), *((0.0, seed) for seed in range(4))])
def test_a_line_differentials_aligned_currents_leave_the_local_circuit(noise_a, seed):
    local, remote = feeders(noise_a, 2, seed)
    aligned = -(late(local, 30) + late(local, 31)) / 2
    analog = named("I{}", local) | named("I{}L", aligned) | named("I{}X", remote)
    analog |= named("I{}T", aligned + remote)
    assert marks(analog).keys() == {"IL", "IX", "IT"}
    found = surveyed(analog)
    assert [each.currents.name for each in found.circuits] == ["I"]
    derived, ends = (note for note in found.notes if note.startswith("Taken as"))
    assert derived.endswith("join no bus: IT (the differential current of IL and IX).")
    assert ends.endswith(
        "compared only with each other: IL (a delayed copy of I); "
        "IX (a remote current, delayed for a differential)."
    )


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("V1MEM", "a memory voltage"),
        ("VFAULT", "the voltage across a fault"),
        ("TACS VOUT", "a control signal"),
        ("I_BIAS", "a restraint current"),
        ("Idiff", "a differential current"),
        ("MEMPHIS V", None),
        ("ID", None),
        ("Ires", None),
        ("LINE SUM I", None),
        ("DIFF CT I", None),
    ],
)
def test_names_of_a_loaded_channel(name, reason):
    load, other = feeders(0, 2)
    analog = {name: (0.9 * VOLTAGES if "V" in name else other)[1]}
    assert marks(analog | named("V{}", VOLTAGES) | named("I{}2", load)).get(name) == reason


def test_a_doubtful_name_counts_without_load_and_only_currents_stay_a_circuit():
    spill = named("ID{}", stepped(2 * BALANCED, [900, 2, 2]))
    assert marks(spill | named("I{}", feeders(0, 1)[0])) == {"ID": "a differential current"}
    (circuit,) = surveyed(named("IDIFF {}", spill.values())).circuits
    assert circuit.currents.derived


def test_pickup_is_no_supply_but_a_low_voltage_bus_and_a_neutral_are():
    rng = np.random.default_rng(3)
    analog = named("V{}", 10 * VOLTAGES) | named("V{} LV", VOLTAGES / 30)
    analog |= named("V{} spare", VOLTAGES[[0, 0, 0]] / [[30], [50], [40]])
    analog["3U0 T1"] = VOLTAGES.sum(axis=0) / 10 + 20 * rng.normal(size=1600)
    assert marks(analog, fields={"3U0 T1": {"circuit": "T1"}}) == {
        "V spare": "too weak for a supply"
    }


def test_the_site_file_overrules_the_mark(tmp_path):
    config = tmp_path / "site.toml"
    config.write_text("[[site]]\ngroups.V.derived = true\ngroups.V1MEM.derived = false")
    record = record_of(named("V{}", VOLTAGES) | {"V1MEM": VOLTAGES[0]})
    assert pmutool.find_sags(record, config=config).sags["group"].to_pylist() == ["V1MEM"]


def test_a_sync_input_beside_two_unwired_ones_is_a_single_channel():
    analog = named("V{}Y", VOLTAGES) | named("V{}Z", VOLTAGES[[1, 1, 1]] * [[0], [1], [0.004]])
    assert [(g.name, g.wiring) for g in surveyed(analog).groups][1:] == [("VBZ", "single")]


def test_an_angle_and_filtered_noise_are_no_voltages():
    angle = 360 * (np.arange(6400) / 64 % 1)
    analog = {
        "x": angle,
        "y": angle - 180,
        "U7": filtered_noise(np.random.default_rng(4), 6400, 50),
    }
    assert not surveyed(analog, nominal_hz=50).groups


@pytest.mark.parametrize("weights", [(2, -1, -1), (0, 1, -1), (0.3, 0.9, -0.2)])
@pytest.mark.parametrize("is_computed", [True, False])
def test_a_combination_of_phases_is_derived_unless_it_has_its_own_noise(weights, is_computed):
    rng = np.random.default_rng(5)
    volts, other = (VOLTAGES + 10 * rng.normal(size=VOLTAGES.shape) for _ in range(2))
    analog = named("V{}", volts) | {"U7": weights @ (volts if is_computed else other) / 2}
    assert marks(analog) == ({"U7": "a combination of the phases of V"} if is_computed else {})


@pytest.mark.parametrize("name", ["Valpha", "u_beta", "Vα", "Vpos", "Vq"])
def test_a_component_without_noise_is_known_by_its_name(name):
    alone = {name: [2, -1, -1] @ VOLTAGES / 3}
    assert list(marks(named("V{}", VOLTAGES) | alone)) == [name]
    assert not marks(alone)


def pole_voltages(modulation):
    time_s = np.arange(15_000) / 50e3
    carrier = 2 * np.abs(2 * (1950 * time_s % 1) - 1) - 1
    wanted = modulation * (BALANCED[:, None] * np.exp(2j * np.pi * 50 * time_s)).real
    return record_of(named("V{}", 350 * np.sign(wanted - carrier)), 50e3)


def test_a_pole_voltage_is_a_waveform_or_is_called_too_distorted():
    _, positive = phasors_of(pmutool.estimate(pole_voltages(0.8)), "pos", only_sound=False)
    assert np.median(np.abs(positive)) == pytest.approx(0.8 * 350 / 2**0.5, rel=0.02)
    assert "too distorted: only 13 %" in pmutool.info(pole_voltages(0.5))["nothing_to_analyse"]


def events_of(analog):
    sags = pmutool.find_sags(record_of(analog)).sags.to_pylist()
    faults = pmutool.find_faults(record_of(analog)).faults.to_pylist()
    words = [(row["group"], row["kind"], row["phases"], row["sag_type"]) for row in sags]
    numbers = [[row[k] for k in ("start_s", "duration_s", "residual_pu")] for row in sags]
    words += [(row["group"], row["phases"], row["ground"]) for row in faults]
    numbers += [[row["start_s"], row["duration_s"], 0] for row in faults]
    return words, np.array(numbers)


@pytest.mark.parametrize("seed", range(8))
def test_more_channels_or_another_offset_order_or_scale_change_no_event_or_fault(seed):
    rng = np.random.default_rng(seed)
    start_s, depths = rng.uniform(0.03, 0.3), rng.permutation([rng.uniform(0.1, 0.8), 1, 1])
    shape = {"span_s": (start_s, start_s + rng.uniform(0.05, 0.2)), "duration_s": 1.0}
    shape["hz"] = rng.choice([50, 60]) + rng.uniform(-0.3, 0.3)
    volts = stepped(230 * BALANCED, 230 * BALANCED * depths, **shape)
    amps = stepped(10 * BALANCED, 10 * BALANCED * np.where(depths < 1, 2 - 8j, 1), **shape)
    volts, amps = (
        rows + 0.002 * rows.std() * rng.normal(size=rows.shape) for rows in (volts, amps)
    )
    analog = named("V{}", volts) | named("I{}", amps)
    words, numbers = events_of(analog)
    assert len(words) == 2
    cycle = round(3200 / shape["hz"])
    additions = [
        named("U{} spare", np.zeros_like(volts)),
        named("U{} spare", rng.normal(size=volts.shape)),
        {
            "Ux": filtered_noise(rng, 3200, rng.uniform(20, 70)),
            "Ix": 0.1 * filtered_noise(rng, 3200, 55),
        },
        named("V{}2", volts),
        named("V{}sec", np.pad(volts, ((0, 0), (1, 0)), "edge")[:, :-1] / 4),
        {"Vsync": volts[depths.argmin()]},
        named("U{}", (volts - late(volts, cycle)) * (np.arange(3200) >= cycle)),
        {"Valpha": [2, -1, -1] @ volts / 3, "U7": [0, 1, -1] @ volts / 3**0.5},
        named("I{} spare", 0.01 * rng.normal(size=amps.shape)),
        {"I1sum": amps.sum(axis=0)},
        named("V{}", volts + rng.uniform(-500, 500, (3, 1))) | named("I{}", amps + 2),
    ]
    for more, scale in zip(additions, 10 ** rng.uniform(-1, 3, len(additions)), strict=True):
        every = analog | more
        changed = events_of(
            {name: scale * every[name] for name in rng.permutation(list(every)).tolist()}
        )
        assert changed[0] == words, list(more)
        assert changed[1] == pytest.approx(numbers, abs=1e-3), list(more)

import pytest

import pmutool
from tests import manifest
from tests.sags.signals import found_in, pick

GROUND, OPEN, DEAD = "phase-to-ground fault", "open pole", "dead line"


def found_at(public_records, name):
    return found_in(pmutool.read(public_records / name))


# Depths are model-labelled, from plots and fits. The SEL relay names its fault itself.
@pytest.mark.parametrize(
    ("name", "phase", "depth_pu", "causes"),
    [
        ("py3comtrade/xtz.cfg", "a", 0.67, [GROUND]),
        ("py3comtrade/ygz.cfg", "a", 0.59, [GROUND, OPEN, GROUND, DEAD]),
        ("wisp/3.cfg", "b", 0.31, [GROUND, OPEN, DEAD]),
        ("go-comtrade/test1.cfg", "c", 0.57, [GROUND, OPEN]),
        ("comtrade-jl/1991-ascii-sel.cfg", "c", 0.64, [GROUND, DEAD]),
        ("pnnl-oedisi/f1_1b274run.cfg", "b", 0.39, [GROUND]),
    ],
)
def test_ground_faults(public_records, name, phase, depth_pu, causes):
    found = found_at(public_records, name)
    event = found.events[0]
    assert pick(event, "sag_type", "early_type", "phases") == ("B", "B", phase)
    assert event["main_residual_pu"] == pytest.approx(depth_pu, abs=0.02)
    own = [stage for stage in found.stages if pick(stage, "group", "event") == (event["group"], 1)]
    assert [stage["cause"] for stage in own] == causes


def test_a_fault_that_spreads_in_reverse_rotation(public_records):
    stages = found_at(public_records, "comtrade-jl/1999-ascii-pq.cfg").stages
    assert [pick(stage, "sag_type", "fault_phases") for stage in stages] == [
        ("B", "c"),
        ("E", "bc"),
    ]


def test_an_arcing_fault_on_an_unearthed_network(public_records):
    sags = [each for each in found_at(public_records, "wisp/1.cfg").events if each["kind"] == "sag"]
    expected = ("unearthed-network ground fault", "b")
    assert [pick(each, "cause", "fault_phases") for each in sags] == [expected] * 4


def test_a_power_swing_suggests_no_fault(public_records):
    stages = found_at(public_records, "wisp/2.cfg").stages
    assert {stage["cause"] for stage in stages if stage["kind"] != "swell"} == {"gradual change"}


def test_laboratory_faults_have_the_phases_in_their_names(public_records):
    checked = 0
    for name in manifest.matching("mitdev/*_POSEX*.csv"):
        phases = name.split("_TYPE_")[1].split("_")[0].removesuffix("G").lower()
        for event in found_at(public_records, name).events:
            if event["group"] == "VGER":
                assert event["fault_phases"] == phases, name
                checked += 1
    assert checked == 7


@pytest.mark.parametrize(
    "name",
    [
        "go-comtrade/test2.cfg",
        "comtrade-io/ascii_1991.cfg",
        "comtradehandler/Comtrade1.cfg",
        "drewsilcock/real_1999_bin.cfg",
        "ieeecomtrade/keating_1999.CFG",
    ],
)
def test_noise_and_steady_voltages_make_no_event(public_records, name):
    assert found_at(public_records, name).events == []

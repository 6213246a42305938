import cmath
import json
import math
import random
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import pmutool
from pmutool.channels.survey import survey
from pmutool.formats import read, write
from pmutool.record import DeviceFinding, Line, Record
from tests.cli.running import pmutool_cli
from tests.formats.mutations import mutate_text

SETTINGS = {"RID": "R 7", "TID": "North", "CTR": "200", "PTR": "1000.0", "Z1MAG": "2.00"}
SETTINGS |= {"Z1ANG": "80.00", "Z0MAG": "6.00", "Z0ANG": "70.00", "LL": "31.00"}
Z1, Z0 = cmath.rect(10, math.radians(80)), cmath.rect(30, math.radians(70))
DMF = """<?xml version="1.0" encoding="UTF-8"?>
<scl:ComtradeModel>
<scl:Bus idx="2"><scl:ACVChn ua_idx="4" ub_idx="5" uc_idx="6"/></scl:Bus>
<!-- <scl:Line line_name="old" LinLen="1"><scl:RX x1="1"/></scl:Line> -->
<scl:Line line_name="东&amp;西" bus_ID="2" LinLen="50">
  <scl:RX r1="0.04" x1="0.3" r0="0.0" x0="0.0"/>
  <scl:ACC_Bran ="1" ia_idx="1" ib_idx="2" ic_idx="3" dir="NEG"/>
</scl:Line>
<scl:Line line_name="unknown" bus_ID="2" LinLen="0.0"><scl:RX r1="0" x1="0"/></scl:Line>
</scl:ComtradeModel>
"""
DMF_LINE = Line("东&西", "IA", "VA", 50, 2 + 15j, None, currents_reversed=True)


def waves(peak_a=1000.0):
    angle = 2 * np.pi * (np.arange(96) / 16 - np.arange(3)[:, None] / 3)
    analog = dict(zip(("IA", "IB", "IC"), peak_a * np.cos(angle), strict=True))
    analog |= dict(zip(("VA", "VB", "VC"), 100 * np.cos(angle), strict=True))
    analog["VDC"] = np.full(96, 125.0)
    units = {name: "A" if name[0] == "I" else "V" for name in analog}
    return Record.from_arrays(analog, sample_rate_hz=960, nominal_hz=60, units=units)


@pytest.fixture
def beside(tmp_path):
    def opened(text, ending=".hdr", record=None):
        write(record or waves(), tmp_path / "r.cfg")
        (tmp_path / f"r{ending}").write_bytes(text.encode() if isinstance(text, str) else text)
        return read(tmp_path / "r.cfg")

    return opened


def sel(form="{} = {}\n", **changes):
    pairs = (SETTINGS | changes).items()
    return "FID=SEL-000\n" + "".join(form.format(*pair) for pair in pairs if pair[1] is not None)


@pytest.mark.parametrize(
    "text",
    [
        *map(sel, ["{:6}={:12}", "{:8}:= {} ", '{} := "{}"\r\n', '"{}",{}\r\n', '{},"{}"\n']),
        json.dumps([{"Name": name, "Value": value} for name, value in SETTINGS.items()]),
        sel(CTR=None, PTR=None, CTRW="200", CTRX="50", PTRY="1000", PTRZ="7"),
        sel(CTR=None, CTRW="50", CTRX="200", LINEI="IX"),
    ],
)
def test_sel_settings_give_primary_ohms(beside, text):
    (line,) = beside(text).lines
    assert (line.name, line.currents, line.voltages) == ("North R 7", "IA", "VA")
    assert (line.z1_ohm, line.z0_ohm) == pytest.approx((Z1, Z0))
    assert line.length_km is None


def test_a_length_needs_its_unit(beside):
    (line,) = beside(sel(LLUNIT="MI", ESERCMP="Y")).lines
    assert (line.length_km, line.series_compensated) == (pytest.approx(49.89, abs=0.01), True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (sel(EVENT="CG T", LOCATION="12.5"), ("CG", 12.5, None)),
        (sel(EVENT="ABC", LOCATION="0.84", LL="1.00"), ("ABC", 0.84, "pu")),
        (sel(EVENT="TRIP", LOCATION="-5", LL="100.00"), (None, -5, "%")),
        (sel(EVENT="AG", LOCATION="$$$$.$$"), ("AG", None, None)),
        (sel(EVENT="ER", LOCATION="$$$$.$$"), None),
        (sel(LL="100", LLUNIT="km") + "Event: BCG T     Location:  +7.25   ", ("BCG", 7.25, "km")),
        (sel() + "TW Location: $$$$.$$(mi) Z-Based Location: 2.5(ME) From: X", (None, 2.5, None)),
        (sel(Z_BASED_LOCATION="9.00(SE)", TW_LOCATION="8.07(km)"), (None, 8.07, "km")),
        ("Fault location\nLine AB\nA-C-N\n32,4 km\n\nSpan 0.4 km", ("CAG", 32.4, "km")),
        ("Fault location: L1, BG, 7 km\n", ("BG", 7, "km")),
        ("Fault location   | Not measured\nReach | 80 km", None),
        ("Fault location: none\nLine length 80 km", None),
        (
            "<FaultReport><name>故障相别</name><value>BN</value>"
            "<name>故障测距</name> <value>3.2</value> <unit>kM</unit></FaultReport>",
            ("BG", 3.2, "km"),
        ),
    ],
)
def test_the_devices_finding(beside, text, expected):
    assert beside(text).device_finding == (expected and DeviceFinding(*expected))


@pytest.mark.parametrize(
    ("text", "ending", "note"),
    [
        (sel(PTR=None), ".hdr", "ratio is missing"),
        (sel(Z1ANG="8x"), ".hdr", "not a number"),
        (sel(Z1ANG="-80"), ".hdr", "positive reactance"),
        (sel() + sel(Z1MAG="9"), ".hdr", "several groups"),
        (sel(EFLOC="N"), ".hdr", "locator is off"),
        (sel(LINEI="COMB", CTRW="200", CTRX="400"), ".hdr", "two CTs"),
        (sel() + "\0\1\2", ".HDR", "is not text"),
        pytest.param(sel() + " " * (4 << 20), ".hdr", "over 4 MB", id="huge"),
        (DMF.replace("<scl:C", '<!DOCTYPE x [<!ENTITY a "b">]><scl:C'), ".dmf", "DOCTYPE"),
        (DMF[: DMF.index("<scl:ACC")], ".dmf", "cut short"),
        (DMF.replace('x1="0.3"', 'x1="O.3"'), ".dmf", "positive reactance"),
        (DMF.replace('ia_idx="1"', 'ia_idx="70"'), ".dmf", "not in the record"),
        (DMF.replace('NEG"/>', 'NEG"/><ACC_Bran ia_idx="2"/>'), ".dmf", "several CTs"),
        ("Notes", ".dmf", "no ComtradeModel"),
    ],
)
def test_a_bad_companion_costs_only_its_own_facts(beside, text, ending, note):
    record = beside(text, ending)
    assert (record.lines, record.warnings) == ((), ())
    assert note in record.notes[-1]
    np.testing.assert_allclose(record.analog(), waves().analog(), atol=1e-3)


def test_mutated_companions_never_cost_the_record(beside, tmp_path):
    beside(DMF, ".dmf")
    texts = {"r.dmf": DMF, "r.hdr": sel(LOCATION="3", IA="1000", **{"SAM/CYC_A": "16"})}
    for seed in range(150):
        for name, text in texts.items():
            (tmp_path / name).write_bytes(mutate_text(text.encode(), random.Random(seed)))
        assert not any(line.flaw for line in read(tmp_path / "r.cfg").lines)


def test_a_dmf_gives_its_known_lines(beside):
    assert beside(DMF, ".DMF").lines == (DMF_LINE,)


@pytest.mark.parametrize("name", ["p.zic", "p.zip"])
def test_companions_are_unpacked_and_a_damaged_one_is_passed_over(beside, tmp_path, name):
    beside(DMF, ".dmf")
    with zipfile.ZipFile(tmp_path / name, "w") as packed:
        packed.writestr("r.hdr", sel())
        for each in ("r.cfg", "r.dat", "r.dmf"):
            packed.write(tmp_path / each, each)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(b"Z1MAG", b"Z2MAG"))
    (info,) = json.loads(pmutool_cli("info", "--json", tmp_path / name).stdout)
    assert info["lines"] == [DMF_LINE.as_json()]
    assert "The HDR was not read: it is damaged, or is not text." in info["notes"]


def test_a_cff_holds_its_hdr(tmp_path):
    write(waves(), path := tmp_path / "r.cff")
    path.write_bytes(path.read_bytes().replace(b"HDR ---\r\n", b"HDR ---\r\n" + sel().encode()))
    assert read(path).lines[0].z1_ohm == pytest.approx(Z1)


def test_a_changed_companion_is_seen_by_resume(beside, tmp_path):
    def notes():
        run = pmutool_cli("sags", "--json", "-o", tmp_path / "out", tmp_path / "r.cfg")
        return run.stdout.count("several groups")

    beside(sel())
    assert not notes()
    (tmp_path / "r.hdr").write_text(sel() + sel(Z1MAG="9"))
    assert notes()


@pytest.mark.parametrize(
    ("peak_a", "factor", "note"),
    [(1020, math.sqrt(2), "multiplied by √2"), (1420, 1, None), (2000, 1, "may still be")],
)
def test_root_two_is_restored_only_on_proof(beside, peak_a, factor, note):
    text = sel(IA="1000", IB="20", **{"SAM/CYC_A": "16"})
    record = beside(text, record=waves(peak_a))
    assert record.analog().max(axis=1)[[0, 3, 6]] == pytest.approx(
        [peak_a * factor, 100 * factor, 125]
    )
    assert [note in each for each in record.notes if "√2" in each] == [True] * bool(note)
    # The old HDR still stands beside the converted record.
    again = beside(text, record=replace(record.held(), name="again"))
    np.testing.assert_allclose(again.analog(), record.analog(), atol=1e-3)


def test_the_public_sel_record(public_records):
    record = pmutool.read(public_records / "comtrade-jl/1991-ascii-sel.cfg")
    assert record.device_finding == DeviceFinding("CG", 0.84, "pu")
    assert abs(record.lines[0].z1_ohm) == pytest.approx(1.78 * 600 / 240)
    assert record.is_filtered
    in_fault = record.analog(80, 96, [2])
    assert np.sqrt(np.mean(in_fault**2)) == pytest.approx(3626, rel=0.01)


def test_two_public_records_are_the_ends_of_one_line(public_records):
    for name in ("xtz", "ygz"):
        found = survey(pmutool.read(public_records / f"py3comtrade/{name}.cfg"))
        (circuit,) = [each for each in found.circuits if each.line and each.line.name == "xgx"]
        assert circuit.line.z1_ohm == pytest.approx((0.0422 + 0.3084j) * 52.27)
        assert circuit.voltages.members[0].index == 0
        assert "xgx" in circuit.currents.members[0].name

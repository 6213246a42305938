import pytest

import pmutool
from tests.signals import record_of, three_phases, tone


def groups_of(analog, **header):
    return pmutool.info(record_of(analog, **header))["groups"]


VOLTAGES = """
VA VB VC; va vb vc; VAY VBY VCY; VA(kV) VB(kV) VC(kV); F5-VA F6-VB F7-VC
LINE_ULA LINE_ULB LINE_ULC; bus/va bus/vb bus/vc
U1 U2 U3; UL1E UL2E UL3E; uL1 uL2 uL3; V1N V2N V3N; Van Vbn Vcn; VR VS VT; VR VY VB; U_U U_V U_W
A相电压 B相电压 C相电压; Uа Uв Uс; UА UВ UС; Uж Uз Uк; 2-VGERA 3-VGERB 4-VGERC; VaBus1 VbBus1 VcBus1
Voltage_Red Voltage_White Voltage_Blue; Voltage_Red Voltage_Yellow Voltage_Blue; BusVa BusVb BusVc
Phase_A_Voltage Phase_B_Voltage Phase_C_Voltage; 220kV_I_Ua 220kV_I_Ub 220kV_I_Uc
CH1_UL1 CH2_UL2 CH3_UL3; Spannung_L1 Spannung_L2 Spannung_L3; V_a V_b V_c; Vabc_1 Vabc_2 Vabc_3
VA VB VV; Vpoc_a Vpoc_b Vpoc_c; A相電圧 B相電圧 C相電圧
"""
CURRENTS = """
IA IB IC; IAW IBW ICW; F1-IA F2-IB F3-IC; W1_CT_IL1 W1_CT_IL2 W1_CT_IL3; IR IS IT; I1 I2 I3
IaBus1 IbBus1 IcBus1; A相电流 B相电流 C相电流; Ia Iв Ic
IGERAN IGERBN IGERCN
110kV_Ia 110kV_Ib 110kV_Ic
Current_A Current_B Current_C; Ia1 Ib1 Ic1; Unit1_Ia Unit1_Ib Unit1_Ic; Iabc:1 Iabc:2 Iabc:3
Istator_a Istator_b Istator_c; Intensidad_A Intensidad_B Intensidad_C; IA_VT1 IB_VT1 IC_VT1
Amps_A Amps_B Amps_C; A相電流 B相電流 C相電流
"""


def sets_in(text):
    return [each.split() for each in text.replace("\n", ";").split(";") if each.strip()]


@pytest.mark.parametrize(
    ("quantity", "names"),
    [("voltage", names) for names in sets_in(VOLTAGES)]
    + [("current", names) for names in sets_in(CURRENTS)],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_names_alone_give_the_quantity_and_phases_in_any_order(quantity, names):
    analog = three_phases(names)
    shuffled = {name: analog[name] for name in (names[2], names[0], names[1])}
    (group,) = groups_of(shuffled)
    assert group["channels"] == dict(zip("abc", names, strict=True))
    assert (group["quantity"], group["rotation"]) == (quantity, "abc")


@pytest.mark.parametrize("neutral", ["IN", "IG", "IE", "3I0", "3Io", "I0", "In", "Ires"])
@pytest.mark.parametrize("phases", [("IA", "IB", "IC"), ("IL1", "IL2", "IL3")])
def test_neutral_joins_its_phases(phases, neutral):
    voltages = three_phases()
    (currents, _) = groups_of({**three_phases(phases), **voltages, neutral: tone(3)})
    assert currents["channels"]["n"] == neutral


def test_interleaved_sets_stay_apart():
    voltages, currents = three_phases(("Ua", "Ub", "Uc")), three_phases(("Ia", "Ib", "Ic"), 5)
    order = ["Ua", "Ia", "Ub", "Ib", "Uc", "Ic"]
    groups = groups_of({name: (voltages | currents)[name] for name in order})
    assert [list(group["channels"].values()) for group in groups] == [order[::2], order[1::2]]


@pytest.mark.parametrize(
    "pattern", ["I{p}{f}", "F{f}_I{p}", "I{p}_Bus{F}", "Feeder {F} I{p}", "I{f}{n}", "I{f}_L{n}"]
)
def test_feeder_numbers_and_letters_are_not_taken_for_phases(pattern):
    feeders = [
        [pattern.format(p=p, n=n + 1, f=f + 1, F="ABC"[f]) for n, p in enumerate("abc")]
        for f in range(3)
    ]
    analog = {
        k: v for f, names in enumerate(feeders) for k, v in three_phases(names, f + 1).items()
    }
    assert [list(group["channels"].values()) for group in groups_of(analog)] == feeders


@pytest.mark.parametrize(
    ("names", "components"),
    [
        (("Vab", "Vbc", "Vca"), ("ab", "bc", "ca")),
        (("U12", "U23", "U31"), ("ab", "bc", "ca")),
        (("UL1-L2", "UL2-L3", "UL3-L1"), ("ab", "bc", "ca")),
        (("U21", "U32"), ("ab", "bc")),
        (("VRS", "VST"), ("ab", "bc")),
    ],
)
def test_line_voltages(names, components):
    (group,) = groups_of(three_phases(names))
    assert group["channels"] == dict(zip(components, names, strict=True))
    assert group["wiring"] == "lines"


def test_numbered_sequences_are_not_phases():
    groups = groups_of({"U1": tone(100), "U2": tone(2, 40), "U3": tone(1, 10)})
    assert [group["wiring"] for group in groups] == ["single"] * 3


def test_one_phase_of_three_feeders_is_not_a_set():
    groups = groups_of({"I1": tone(100, -20), "I2": tone(60, -28), "I3": tone(160, 157)})
    assert [group["wiring"] for group in groups] == ["single"] * 3


def test_numbered_currents_with_one_reversed_stay_a_set():
    analog = three_phases(("I1", "I2", "I3"))
    (group,) = groups_of(analog | {"I2": -analog["I2"]})
    assert list(group["channels"]) == ["a", "b", "c"]


def test_phase_and_circuit_fields_group_nameless_channels():
    names = ("x", "yy", "zzz")
    fields = {
        n: {"phase": p, "circuit": "line", "unit": "A"} for n, p in zip(names, "CAB", strict=True)
    }
    (group,) = groups_of(three_phases(("yy", "zzz", "x")), fields=fields)
    assert (group["name"], group["channels"]) == ("line", {"a": "yy", "b": "zzz", "c": "x"})


def test_waveforms_group_channels_that_nothing_else_does():
    described = pmutool.info(record_of(three_phases(("north", "east", "down"))))
    (group,) = described["groups"]
    assert list(group["channels"].values()) == ["north", "east", "down"]
    assert any("from their waveforms" in note for note in described["notes"])
    assert any("Taken as voltages" in note for note in described["notes"])


@pytest.mark.parametrize(
    ("unit", "quantity", "factor"),
    [
        ("kV", "voltage", 1e3),
        ("KV", "voltage", 1e3),
        ("кВ", "voltage", 1e3),
        ("В", "voltage", 1),
        ("volt", "voltage", 1),
        ("mV", "voltage", 1e-3),
        ("kV pri", "voltage", 1e3),
        ("Amps", "current", 1),
        ("KA", "current", 1e3),
        ("кА", "current", 1e3),
        ("ampere", "current", 1),
        ("mA", "current", 1e-3),
        ("Amper", "current", 1),
        ("ｋＶ", "voltage", 1e3),
        ("В втор.", "voltage", 1),
        ("V AC", "voltage", 1),
    ],
)
def test_units(unit, quantity, factor):
    (group,) = groups_of({"x": tone(2)}, units={"x": unit})
    assert (group["quantity"], group["unit"]) == (
        quantity,
        {"voltage": "V", "current": "A"}[quantity],
    )
    assert group["highest_rms"] == pytest.approx(2 * factor)


@pytest.mark.parametrize("unit", ["Hz", "deg", "MW", "kVA", "MVAr", "Nm", "%"])
def test_other_units_are_left_out_even_if_they_oscillate(unit):
    assert groups_of({"Va": tone()}, units={"Va": unit}) == []


def test_a_circuit_names_its_currents_and_then_its_voltages():
    analog = three_phases(("f/va", "f/vb", "f/vc")) | three_phases(("f/ia", "f/ib", "f/ic"))
    analog |= three_phases(("bus/va", "bus/vb", "bus/vc"))
    assert [group["name"] for group in groups_of(analog)] == ["f V", "f", "bus"]


def lopsided_group(names, phases=("",) * 4, circuits=("",) * 4):
    """Return the one group of currents whose waveforms are too unequal to show that they are."""
    waves = (tone(100), tone(30, -120), tone(100, 120), tone(5))
    fields = {
        name: {"phase": phase, "circuit": circuit, "unit": "A"}
        for name, phase, circuit in zip(names, phases, circuits, strict=False)
    }
    (group,) = groups_of(dict(zip(names, waves, strict=False)), fields=fields)
    assert group["channels"] == dict(zip("abcn", names, strict=False))
    return group


@pytest.mark.parametrize(
    "phases",
    ["iL1,iL2,iL3,3i0", "R,Y,B,N", "RN,YN,BN,E", "Fase A,Fase B,Fase C,N", "ф.А,ф.В,ф.С,0"],
)
def test_phase_fields_in_other_spellings(phases):
    lopsided_group(("x", "yy", "zzz", "wwww"), phases.split(","))


def test_a_neutral_joins_where_the_circuit_field_numbers_the_inputs():
    lopsided_group(("IL1", "IL2", "IL3", "IE"), "ABCN", "1234")


def test_a_neutral_of_another_circuit_stays_alone():
    fields = {name: {"circuit": "line"} for name in ("IA", "IB", "IC")} | {"IN": {"circuit": "T1"}}
    groups = groups_of(three_phases(("IA", "IB", "IC")) | {"IN": tone(3)}, fields=fields)
    assert [group["wiring"] for group in groups] == ["phases", "single"]


@pytest.mark.parametrize(
    ("names", "title"),
    [
        (("BUSA-LOADA", "BUSB-LOADB", "BUSC-LOADC"), "BUS-LOAD"),
        (("Bay Ia", "Bay  Ib", "Bay Ic"), "Bay I"),
        (("Ia Т1", "Iв Т1", "Iс Т1", "Iн Т1"), "I Т1"),
        (("Current A", "Current B", "Current C", "Ground Current"), "Current"),
    ],
)
def test_names_that_differ_in_more_than_one_spot(names, title):
    assert lopsided_group(names)["name"] == title


def test_voltages_to_neutral_are_not_named_like_the_neutral():
    assert groups_of(three_phases(("Van", "Vbn", "Vcn")))[0]["name"] == "V"


@pytest.mark.parametrize(("unit", "kept"), [("xIn", "pu"), ("per unit", "pu"), ("Ie", "Ie")])
def test_a_phase_current_in_a_vendor_s_unit_keeps_that_unit(unit, kept):
    (group,) = groups_of({"Ia": tone(2), "VIB1": tone()}, units={"Ia": unit, "VIB1": "mm/s"})
    assert (group["quantity"], group["unit"]) == ("current", kept)
    assert group["highest_rms"] == pytest.approx(2)


def test_a_unit_in_the_name_counts_where_the_field_has_none():
    assert groups_of({"VA(kV)": tone(2)})[0]["highest_rms"] == pytest.approx(2000)

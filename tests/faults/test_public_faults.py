"""Faults in records from real devices. The labels are the publishers' or model-labelled."""

import pytest

import pmutool

pytestmark = pytest.mark.filterwarnings("ignore::pmutool.PmutoolWarning")


def main_faults(folder, pattern):
    (path,) = folder.glob(pattern)
    return [
        row for row in pmutool.find_faults(pmutool.read(path)).faults.to_pylist() if row["main"]
    ]


@pytest.mark.parametrize(
    ("pattern", "types", "start_s", "end_s", "more"),
    [
        ("py3comtrade/xtz.cfg", "AG AG", 0.21, 0.25, {"group": "xgx214", "opened_phases": "a"}),
        ("py3comtrade/ygz.cfg", "AG AG", 0.21, 0.25, {"group": "xgx", "reclose_s": 1.34}),
        ("comtrade-jl/1991-ascii-sel.cfg", "CG", 0.051, 0.116, {"current_a": 3626}),
        ("wisp/3.cfg", "BG", 0.46, 0.52, {"opened_phases": "b", "reclose_s": None}),
        ("go-comtrade/test1.cfg", "CG", 0.97, 1.02, {"opened_phases": "c", "reclose_s": 6.07}),
        ("iosc/R020*.cfg", "BCG", 0.086, 0.415, {}),
        ("iosc/R071*.cfg", "ABG", 0.093, 0.186, {"current_a": 1970}),
        ("iosc/osc1.cfg", "AG", 0.495, 0.957, {"current_a": 681, "trip_s": 0.917}),
        ("dc-offset/Sample.cfg", "CG", 0.97, 1.058, {"current_a": 3830, "trip_s": 1.011}),
        ("jackzhang/cfg_file.CFG", "BG", 0.10, 0.14, {"opened_phases": "b"}),
        ("nor/NOR-T2_osc1.cfg", "AG", 0.0, 1.18, {"open_start": True}),
    ],
)
def test_field_faults(public_records, pattern, types, start_s, end_s, more):
    faults = main_faults(public_records, pattern)
    assert [row["fault_type"] for row in faults] == types.split()
    first = faults[0]
    # The labels' times are good to half a cycle. Their currents include the DC offset.
    assert first["start_s"] == pytest.approx(start_s, abs=0.01)
    assert first["start_s"] + first["duration_s"] == pytest.approx(end_s, abs=0.01)
    for name, value in more.items():
        near = {"rel": 0.06} if name == "current_a" else {"abs": 0.012}
        assert first[name] == (
            pytest.approx(value, **near) if name[-2:] in ("_a", "_s") and value else value
        )


def test_the_sel_fault_lies_where_the_relay_says(public_records):
    (fault,) = main_faults(public_records, "comtrade-jl/1991-ascii-sel.cfg")
    assert (fault["device_fault_type"], fault["device_location"]) == ("CG", 0.84)
    assert fault["distance_pu"] == pytest.approx(0.84, abs=0.02)


def test_the_two_ends_of_a_line_agree_within_their_intervals(public_records):
    near, far = (main_faults(public_records, f"py3comtrade/{n}.cfg")[0] for n in ("xtz", "ygz"))
    assert near["distance_low_km"] + far["distance_low_km"] < 52.27
    assert near["distance_high_km"] + far["distance_high_km"] > 52.27


def test_the_laboratorys_outside_faults_have_their_publishers_types(public_records):
    paths = sorted(public_records.glob("mitdev/*POSEX*.csv"))
    assert len(paths) == 8
    for path in paths:
        (fault,) = main_faults(path.parent, path.name)
        assert fault["fault_type"] == path.name.split("_")[5].replace("ABCG", "ABC"), path.name


@pytest.mark.parametrize(
    "pattern",
    [
        "wisp/2.cfg",
        "emthub/XfmrSat.hdf5",
        "comtradehandler/Comtrade1.cfg",
        "comtrade-io/ascii_1991.cfg",
        "drewsilcock/real_1999_bin.cfg",
    ],
)
def test_swings_switching_and_drift_are_no_faults(public_records, pattern):
    assert main_faults(public_records, pattern) == []

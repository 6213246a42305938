import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

import pmutool
from pmutool.conversion import convert_record
from pmutool.errors import OutputError
from tests.cli.running import SAMPLES, pmutool_cli
from tests.signals import record_of, three_phases


@pytest.fixture
def source(tmp_path):
    for ending in ("cfg", "dat"):
        shutil.copy(SAMPLES / f"record.{ending}", tmp_path)
    return tmp_path / "record.cfg"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_same_results(one, other):
    tables, others = (pmutool.estimate(pmutool.read(path), "dft") for path in (one, other))
    for name in ("frequency", "phasors", "sags"):
        frames = (each[name].drop_columns("record").to_pandas() for each in (tables, others))
        pd.testing.assert_frame_equal(*frames, check_exact=True)


@pytest.mark.parametrize("ending", [".cff", ".h5", ".parquet"])
def test_a_converted_record_gives_the_same_tables(source, ending):
    target = source.with_name(f"out{ending}")
    result = pmutool_cli("convert", source, target)
    assert (result.exit_code, result.stderr) == (0, "")
    assert_same_results(source, target)


def test_hdf5_follows_the_layout_and_keeps_the_names(source):
    pmutool_cli("convert", source, target := source.with_name("out.h5"))
    record = pmutool.read(source)
    with h5py.File(target) as file:
        circuits = [each for name, each in file.items() if name != "status"]
        assert {name for each in circuits for name in each} >= {"va", "vb", "vc", "ia", "ib", "ic"}
        va = next(each["va"] for each in circuits if "va" in each)
        assert va.attrs["name"] == record.channels[0].name
        np.testing.assert_array_equal(va, record.analog()[0])
        assert len(file["status"]) == len(record.status_channels)


def test_declared_buses_survive(tmp_path):
    pmutool_cli("convert", SAMPLES / "bus.h5", tmp_path / "bus.parquet")
    pmutool_cli("convert", tmp_path / "bus.parquet", tmp_path / "bus.h5")
    assert pmutool.read(tmp_path / "bus.h5").buses == pmutool.read(SAMPLES / "bus.h5").buses != ()


def test_what_is_lost_is_said_even_when_quiet(source):
    result = pmutool_cli("convert", source, source.with_name("out.csv"), "--quiet")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "cannot hold: station" in result.stderr


def test_reading_options_and_comtrade_choices(tmp_path):
    (tmp_path / "in.csv").write_text("[red]x\n1.5\n2.5\n-4\n")
    arguments = ("convert", tmp_path / "in.csv", tmp_path / "out.cfg")
    result = pmutool_cli(*arguments)
    assert result.exit_code == 3
    assert "--sample-rate" in result.stderr
    choices = ("--revision", 1999, "--data-type", "ASCII", "--nominal-frequency", 60)
    result = pmutool_cli(*arguments, "--sample-rate", 960, *choices, "--json")
    assert json.loads(result.stdout)["files"] == [
        str(tmp_path / f"out.{e}") for e in ("cfg", "dat")
    ]
    record = pmutool.read(tmp_path / "out.cfg")
    assert (record.format, record.nominal_hz) == ("COMTRADE 1999 ASCII", 60)
    assert (record.channels[0].name, record.segments[0].rate_hz) == ("[red]x", 960)


@pytest.mark.parametrize(("present", "target"), [("out.h5", "out.h5"), ("out.dat", "out.cfg")])
def test_only_force_overwrites(source, present, target):
    (present := source.with_name(present)).write_text("mine")
    result = pmutool_cli("convert", source, source.with_name(target))
    assert (result.exit_code, present.read_text()) == (2, "mine")
    assert "--force" in result.stderr
    assert pmutool_cli("convert", source, source.with_name(target), "--force").exit_code == 0
    assert pmutool.read(source.with_name(target)).channels == pmutool.read(source).channels


@pytest.mark.parametrize("given", ["record.cfg", "record.dat"])
@pytest.mark.parametrize("target", ["record.cfg", "RECORD.CFG", "linked.cfg"])
def test_the_input_is_never_overwritten(source, given, target):
    source.with_name("linked.dat").hardlink_to(source.with_suffix(".dat"))
    before = contents(source.parent)
    result = pmutool_cli("convert", source.with_name(given), source.with_name(target), "--force")
    assert result.exit_code == 2
    assert "record that is read" in result.stderr
    assert contents(source.parent) == before


@pytest.mark.parametrize(
    "arguments", [("out.xlsx",), ("out.h5", "--revision", 1999), ("out.cfg", "--revision", 1991)]
)
def test_wrong_usage_writes_nothing(source, arguments):
    before = contents(source.parent)
    result = pmutool_cli("convert", source, source.with_name(arguments[0]), *arguments[1:])
    assert result.exit_code == 2
    assert contents(source.parent) == before


@pytest.mark.parametrize("name", ["py3comtrade/xtz.cfg", "wisp/3.cfg"])
def test_a_relay_s_record_gives_the_same_tables_in_hdf5(public_records, tmp_path, name):
    pmutool_cli("convert", public_records / name, tmp_path / "out.h5")
    assert_same_results(public_records / name, tmp_path / "out.h5")


def test_the_library_call_spares_its_input_too(source):
    before = contents(source.parent)
    with pytest.raises(OutputError, match="record that is read"):
        convert_record(pmutool.read(source), source, force=True)
    assert contents(source.parent) == before


def test_a_record_from_arrays_is_laid_out_by_its_groups(tmp_path):
    convert_record(record_of(three_phases(("Bus UL1", "Bus UL2", "Bus UL3"))), tmp_path / "x.h5")
    with h5py.File(tmp_path / "x.h5") as file:
        assert file["Bus U/vb"].attrs["name"] == "Bus UL2"

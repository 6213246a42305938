"""The whole way of the data on records from real devices."""

import csv
import json

import numpy as np
import pytest

import pmutool
from tests.cli.running import pmutool_cli, table_in

pytestmark = pytest.mark.filterwarnings("ignore::pmutool.PmutoolWarning")


@pytest.fixture(scope="module")
def expected(public_records):
    with (public_records / "expected.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_folder_ends_with_every_record_ok_or_skipped(public_records, expected, tmp_path):
    result = pmutool_cli("estimate", public_records, "-o", tmp_path, "--json")
    assert result.exit_code == 0
    records = table_in(tmp_path, "records").set_index("record")
    assert sorted(records.index) == sorted(row["path"] for row in expected)
    assert dict(
        records[records.status != "ok"].message.str.extract("(short|trend|no channel)")[0]
    ) == {
        "comtrade-io/cff/ascii_cff_2013.cff": "short",
        "dparrini/sample_bin.cfg": "short",
        "comtrade-jl/1999-binary-hif-sel.cfg": "trend",
        "dparrini/cff/sample_float32.cff": "trend",
        "nazir/test1.ascii.cfg": "no channel",
        "nazir/test1.binary.cfg": "no channel",
        "wisp/5.cfg": "no channel",
    }
    assert json.loads(result.stdout)["counts"]["failed"] == 0


def test_dft_matches_the_reference_rms(public_records, expected):
    rows = [row for row in expected if row["rms_as_stored"]]
    assert rows
    for row in rows:
        record = pmutool.read(public_records / row["path"])
        (channel,) = [each for each in record.channels if each.name == row["channel"]]
        phasors = pmutool.estimate(record, "dft", side=channel.side).phasors.to_pandas()
        own = phasors[phasors.channel == channel.name].dropna(subset="magnitude")
        magnitude = np.interp(float(row["at_s"]), own.time_s, own.magnitude)
        assert magnitude == pytest.approx(float(row["rms_as_stored"]), rel=0.005), row["path"]


@pytest.mark.parametrize("method", ["dft", "aclms", "robust"])
@pytest.mark.parametrize(
    ("path", "waveform", "magnitude", "angle", "factor", "until_s"),
    [
        ("wisp/3.cfg", "F{n}-V{P}", "SRC 1  V{p}g Mag", "SRC 1  V{p}g Angle", 1e3, 0.4),
        ("drewsilcock/real_1999_bin.cfg", "J1 -I{P}", "J1 I{p}", "J1 I{p} Angle", 1, 0.4),
    ],
)
def test_phasors_agree_with_the_relays_own(
    public_records, method, path, waveform, magnitude, angle, factor, until_s
):
    record = pmutool.read(public_records / path)
    names = [channel.name for channel in record.channels]
    steady = record.analog()[:, (record.time_s() > 0.2) & (record.time_s() < until_s)]
    phasors = pmutool.estimate(record, method).phasors.to_pandas()
    phasors = phasors[phasors.time_s.between(0.2, until_s)]
    ours, relays = [], []
    for n, p in enumerate("abc", start=5):
        own = phasors[phasors.channel == waveform.format(n=n, P=p.upper())]
        ours.append((own.magnitude * np.exp(1j * np.radians(own.angle_deg))).to_numpy())
        size, degrees = (steady[names.index(each.format(p=p))] for each in (magnitude, angle))
        relays.append(factor * size * np.exp(1j * np.radians(degrees)))
    # Each against its own phase a, as the relay's reference is not the clock.
    ours, relays = (
        (np.array(x) * np.exp(-1j * np.angle(x[0]))).mean(axis=1) for x in (ours, relays)
    )
    assert np.abs(ours) == pytest.approx(np.abs(relays), rel=0.01)
    assert np.angle(ours / relays, deg=True) == pytest.approx(0, abs=1)


@pytest.mark.parametrize(
    ("path", "voltages", "currents"),
    [
        ("py3comtrade/xtz.cfg", 2, 7),
        ("wisp/3.cfg", 2, 1),
        ("wisp/4.CFG", 1, 0),
        ("go-comtrade/test2.cfg", 0, 1),
        ("comtrade-io/ascii_1991.cfg", 0, 4),
    ],
)
def test_groups(public_records, path, voltages, currents):
    groups = pmutool.info(pmutool.read(public_records / path))["groups"]
    quantities = [group["quantity"] for group in groups]
    assert (quantities.count("voltage"), quantities.count("current")) == (voltages, currents)

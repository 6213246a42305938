"""The whole way of the data on records from real devices."""

import hashlib
import json
import shutil
from collections import Counter

import numpy as np
import pytest

import pmutool
from tests import manifest
from tests.cli.running import pmutool_cli, table_in

pytestmark = pytest.mark.filterwarnings("ignore::pmutool.PmutoolWarning")


def test_an_absent_or_changed_file_is_named_and_a_further_one_is_ignored(tmp_path):
    entry = {"repository": "owner/name", "sha256": hashlib.sha256(b"1").hexdigest()}
    for name, content in {"same": b"1", "changed": b"2", "further": b"3"}.items():
        (tmp_path / name).write_bytes(content)
    files = dict.fromkeys(["same", "changed", "absent"], entry)
    changed, absent = manifest.mismatches(tmp_path, files)
    assert changed.startswith(f"changed has SHA-256 {hashlib.sha256(b'2').hexdigest()}, not")
    assert absent == "absent is absent: get absent from owner/name on GitHub"


def outcome(rows, expected):
    """Return a file's rows of the records table in the form of the manifest's `expect`."""
    if len(rows) != 1:
        counts = sorted(Counter(row.status for row in rows).items())
        return ", ".join(f"{count} {status}" for status, count in counts) or "no record"
    (row,) = rows
    if row.status == "ok":
        return "ok"
    reason = expected.partition(": ")[2]
    return f"{row.status}: {reason if reason and reason in row.message else row.message}"


def test_each_file_gives_what_the_manifest_expects(public_records, tmp_path):
    for name in manifest.FILES:
        (copy := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(public_records / name, copy)
    result = pmutool_cli("estimate", tmp_path / "in", "-o", tmp_path / "out", "--json")
    rows = list(table_in(tmp_path / "out", "records").itertuples())
    expected = dict.fromkeys(manifest.FILES, "no record") | manifest.listed("expect")
    # The name of a record begins with that of its file.
    found = {
        name: outcome([row for row in rows if row.record.startswith(name)], expect)
        for name, expect in expected.items()
    }
    assert found == expected
    assert result.exit_code == 0
    assert json.loads(result.stdout)["counts"]["failed"] == 0


def test_dft_matches_the_reference_rms(public_records):
    references = manifest.listed("steady")
    assert references
    for name, steady in references.items():
        record = pmutool.read(public_records / name)
        (channel,) = [each for each in record.channels if each.name == steady["channel"]]
        phasors = pmutool.estimate(record, "dft", side=channel.side).phasors.to_pandas()
        own = phasors[phasors.channel == channel.name].dropna(subset="magnitude")
        magnitude = np.interp(steady["at_s"], own.time_s, own.magnitude)
        assert magnitude == pytest.approx(steady["rms"], rel=0.005), name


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

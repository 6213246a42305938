"""The default method on the public records."""

import numpy as np
import pytest

import pmutool
from pmutool.quality import Quality
from tests import manifest

pytestmark = pytest.mark.filterwarnings("ignore::pmutool.errors.PmutoolWarning")

FAULTS = ["py3comtrade/xtz.cfg", "py3comtrade/ygz.cfg", "wisp/3.cfg", "go-comtrade/test1.cfg"]


def frequency_table(path):
    return pmutool.estimate(pmutool.read(path))["frequency"].to_pandas()


def test_steady_values_match_an_independent_fit(public_records):
    expected = manifest.listed("steady")
    assert len(expected) >= 7
    for path, steady in expected.items():
        record = pmutool.read(public_records / path)
        channel = next(c for c in record.channels if c.name.split() == steady["channel"].split())
        tables = pmutool.estimate(record, side=channel.side or "primary")
        phasors, frequency = tables["phasors"].to_pandas(), tables["frequency"].to_pandas()
        own = phasors[phasors.channel == channel.name]
        nearest = own.loc[(own.time_s - steady["at_s"]).abs().idxmin()]
        same = frequency[(frequency.group == nearest.group) & (frequency.time_s == nearest.time_s)]
        assert nearest.quality == 0, path
        assert nearest.magnitude == pytest.approx(steady["rms"], rel=0.003), path
        assert same.frequency_hz.item() == pytest.approx(steady["frequency_hz"], abs=0.01), path


@pytest.mark.parametrize("path", FAULTS)
def test_no_false_swing_passes_in_a_real_fault(public_records, path):
    table = frequency_table(public_records / path)
    before_hz = manifest.FILES[path]["steady"]["frequency_hz"]
    assert (table.frequency_hz[table.quality == 0] - before_hz).abs().max() <= 0.15
    live = table[(table.quantity == "voltage") & (table.quality & Quality.LOW_SIGNAL == 0)]
    assert np.mean(live.quality == 0) >= 0.8


@pytest.mark.parametrize("path", FAULTS[2:])
def test_currents_that_soon_settle_are_mostly_unflagged(public_records, path):
    table = frequency_table(public_records / path)
    live = table[(table.quantity == "current") & (table.quality & Quality.LOW_SIGNAL == 0)]
    assert (live.quality == 0).groupby(live.group).mean().min() >= 0.8


def test_a_real_swing_is_followed(public_records):
    table = frequency_table(public_records / "wisp/2.cfg")
    for _, rows in table[table.quantity == "voltage"].groupby("group"):
        assert np.mean(rows.quality == 0) > 0.95
        assert np.ptp(rows.frequency_hz[(rows.quality == 0) & (rows.time_s > 2.5)]) > 1.8


def test_a_real_ring_down_is_flagged(public_records):
    table = frequency_table(public_records / "comtrade-jl/1991-ascii-sel.cfg")
    ringing = table[(table.quantity == "voltage") & (table.frequency_hz < 55)]
    assert len(ringing) >= 2
    assert (ringing.quality & Quality.OFF_GRID).all()

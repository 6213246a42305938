import comtrade
import numpy as np
import pytest

from pmutool.formats import write
from pmutool.formats.registry import WriteOptions
from tests import manifest
from tests.formats.comtrade.made import read

PEER_FAILS = {"wisp/1.cfg", "comtrade-io/cff/ascii_cff_2013.cff"}
PEER_MISSES_999999 = {"comtrade-jl/1991-ascii-sel.cfg", "go-comtrade/test2.cfg"}
PEER_LEAVES_DIVIDED_BY_ROOT_TWO = {"comtrade-jl/1991-ascii-sel.cfg"}
PEER_DROPS_MINUS_ONE = {"nazir/test1.binary.cfg"}
PEER_IGNORES_STAMPS_BETWEEN_RATES = {"py3comtrade/xtz.cfg", "py3comtrade/ygz.cfg"}


@pytest.fixture(scope="module")
def opened(public_records):
    records = {name: read(public_records / name) for name in manifest.listed("counts")}
    assert records
    return records


def test_counts_durations_and_names(opened):
    for name, counts in manifest.listed("counts").items():
        record = opened[name]
        found = (len(record.channels), len(record.status_channels), record.sample_count)
        assert found == (counts["analog"], counts["status"], counts["samples"]), name
        assert record.duration_s == pytest.approx(counts["duration_s"], rel=1e-5), name
        if steady := manifest.FILES[name].get("steady"):
            assert steady["channel"] in [each.name for each in record.channels]


def test_the_same_samples_as_text_and_as_binary(opened):
    text, binary = (opened[f"nazir/test1.{form}.cfg"] for form in ("ascii", "binary"))
    np.testing.assert_array_equal(text.analog(), binary.analog())
    np.testing.assert_array_equal(text.status(), binary.status())


def test_values_equal_the_packages(opened):
    for name in opened.keys() - PEER_FAILS:
        record = opened[name]
        peer = comtrade.load(
            str(record.path),
            encoding="latin-1",
            ignore_warnings=True,
            use_numpy_arrays=True,
            use_double_precision=True,
        )
        theirs = np.array(peer.analog)
        for row, channel in zip(theirs, peer.cfg.analog_channels, strict=True):
            if name in PEER_MISSES_999999:
                row[row == channel.a * 999_999 + channel.b] = np.nan
            is_alternating = channel.name not in ("FREQ", "VDC")
            if name in PEER_LEAVES_DIVIDED_BY_ROOT_TWO and is_alternating:
                row *= np.sqrt(2)
            if name in PEER_DROPS_MINUS_ONE:
                row[np.isnan(row)] = channel.b - channel.a
        np.testing.assert_array_equal(record.analog(), theirs, name)
        np.testing.assert_array_equal(record.status().ravel(), np.ravel(peer.status), name)
        if name not in PEER_IGNORES_STAMPS_BETWEEN_RATES:
            times_s = peer.time - peer.time[0]
            np.testing.assert_allclose(record.time_s(), times_s, rtol=0, atol=4e-6, err_msg=name)


def test_conversion_loses_no_value(opened, tmp_path):
    for name, record in opened.items():
        write(record, tmp_path / "w.cff", WriteOptions())
        back = read(tmp_path / "w.cff")
        np.testing.assert_allclose(back.analog(), record.analog(), 1e-12, 1e-9, err_msg=name)
        np.testing.assert_array_equal(back.status(), record.status(), name)
        np.testing.assert_allclose(back.time_s(), record.time_s(), 0, 4e-6, err_msg=name)
        assert back.start_time == record.start_time

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats import read, write
from pmutool.formats.parquet import reader
from pmutool.options import ReadOptions
from pmutool.record import Record
from tests.formats.waves import (
    COUNT,
    NAMES,
    RATE_HZ,
    START,
    START_NS,
    TIME_S,
    VOLTS,
    assert_holds_signal,
    names,
    units,
)

VECTORS = dict(zip(NAMES, VOLTS, strict=True))
ELAPSED = np.rint(TIME_S * 1e9).astype("timedelta64[ns]")
STAMPS = np.datetime64(START_NS, "ns") + ELAPSED


@pytest.fixture
def opened(tmp_path):
    def open_columns(columns, metadata=None, **options):
        pq.write_table(pa.table(columns, metadata=metadata), tmp_path / "w.parquet", 50)
        return read(tmp_path / "w.parquet", ReadOptions(**options))

    return open_columns


@pytest.mark.parametrize(
    ("time", "start"),
    [
        ({"time_s": TIME_S}, None),
        ({"Time [ms]": (TIME_S * 1e3).astype(np.float32)}, None),
        ({"since": ELAPSED}, None),
        ({"when": STAMPS.astype("datetime64[us]")}, START),
        ({"when": pa.array(STAMPS, pa.timestamp("ns", "Asia/Tokyo"))}, START),
        ({"time": STAMPS.astype(str)}, START),
        ({"timestamp": STAMPS.astype(np.int64)}, START),
    ],
)
def test_each_kind_of_time(opened, time, start):
    record = opened({"site": ["north"] * COUNT, "tags": [[1]] * COUNT} | time | VECTORS)
    assert (names(record), record.start_time) == (NAMES, start)
    assert_holds_signal(record)


def test_types_nulls_and_units(opened):
    columns = {
        "Va (kV)": [1.5, None, 2.5],
        "n": pa.array([200, 3, None], pa.uint8()),
        "d": [Decimal("0.25")] * 3,
        "trip": [False, None, True],
    }
    record = opened(columns, {"sample_rate": "1000"})
    assert units(record) == ["kV", "", ""]
    np.testing.assert_array_equal(
        record.analog(), [[1.5, np.nan, 2.5], [200, 3, np.nan], [0.25] * 3]
    )
    assert record.status().tolist() == [[False, False, True]]


@pytest.mark.parametrize("index", [STAMPS, TIME_S])
def test_a_pandas_index_is_the_time(tmp_path, index):
    pd.DataFrame(VECTORS, index=index).to_parquet(tmp_path / "w.parquet")
    assert_holds_signal(read(tmp_path / "w.parquet"))


def test_large_row_groups_are_read_from_a_copy(opened, monkeypatch):
    monkeypatch.setattr(reader, "_LARGEST_GROUP_VALUES", 100)
    monkeypatch.setattr(reader, "BLOCK_VALUES", 64)
    assert_holds_signal(opened({"t": TIME_S} | VECTORS))


def test_no_time_base(opened):
    with pytest.raises(RecordError, match=r"--sample-rate.*--time-column"):
        opened(VECTORS)


def test_results_are_no_record(opened):
    with pytest.raises(NotARecordError, match="results"):
        opened({"record": ["a"] * COUNT, "group": ["g"] * COUNT, "time_s": TIME_S} | VECTORS)


def test_a_newer_version_is_refused(opened):
    with pytest.raises(RecordError, match="format version 2"):
        opened({"t": TIME_S} | VECTORS, {"pmutool_format_version": "2"})


def test_our_file_still_reads_right_after_another_tool_cut_it(tmp_path):
    path = tmp_path / "w.parquet"
    start = pd.Timestamp(START).to_pydatetime()
    write(Record.from_arrays(VECTORS, sample_rate_hz=RATE_HZ, start_time=start), path)
    pq.write_table(pq.read_table(path).slice(16), path)
    record = read(path)
    assert (record.sample_count, record.start_time_ns) == (COUNT - 16, START_NS + 10**7)

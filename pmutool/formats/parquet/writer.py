"""Write a record as one Parquet table, with what the columns cannot say in its metadata."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pmutool.atomic import atomic_path
from pmutool.formats.parquet.reader import read
from pmutool.formats.registry import WriteOptions
from pmutool.formats.table.arrow import to_arrow
from pmutool.formats.table.labels import label_of
from pmutool.formats.table.metadata import Attributes, channel_attributes, record_attributes
from pmutool.formats.table.read_back import read_back
from pmutool.record import Record
from pmutool.wording import unique


def write(record: Record, path: Path, options: WriteOptions) -> Sequence[str]:
    with atomic_path(path) as scratch:
        _write(record, scratch)
        return read_back(read, scratch, path, record)


def _write(record: Record, path: Path) -> None:
    schema = _schema(record)
    with (
        path.open("wb") as file,
        pq.ParquetWriter(
            file,
            schema,
            compression="zstd",
            use_dictionary=False,
            write_statistics=["time_s"],
            write_page_checksum=True,
        ) as writer,
    ):
        for start, stop in record.blocks():
            time_s = record.time_s(start, stop)
            rows = [time_s, *record.analog(start, stop), *record.status(start, stop)]
            if record.start_time_ns is not None:
                rows.insert(1, record.start_time_ns + np.rint(time_s * 1e9).astype(np.int64))
            arrays = list(map(to_arrow, rows, schema.types))
            writer.write_table(pa.Table.from_arrays(arrays, schema=schema))


def _schema(record: Record) -> pa.Schema:
    """Units stand in the labels too, since most tools drop the metadata."""
    columns: list[tuple[str, pa.DataType, Attributes]] = [("time_s", pa.float64(), {})]
    if record.start_time_ns is not None:
        zone = None if record.utc_offset_s is None else "UTC"
        columns.append(("time", pa.timestamp("ns", tz=zone), {}))
    columns += [
        (label_of(each), pa.float64(), channel_attributes(each)) for each in record.channels
    ]
    columns += [
        (each.name, pa.bool_(), channel_attributes(each)) for each in record.status_channels
    ]
    labels = unique(label for label, _, _ in columns)
    fields = [
        pa.field(label, kind, metadata=_as_text(attributes.items()))
        for label, (_, kind, attributes) in zip(labels, columns, strict=True)
    ]
    lists = {
        "segments": json.dumps([astuple(each) for each in record.segments], default=float),
        "buses": json.dumps([astuple(each) for each in record.buses], default=int),
    }
    return pa.schema(fields, _as_text((record_attributes(record) | lists).items()))


def _as_text(pairs: Iterable[tuple[str, object]]) -> dict[str, str]:
    return {key: str(value) for key, value in pairs}

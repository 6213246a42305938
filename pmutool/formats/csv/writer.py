"""Write one row of labels and then numbers alone, which every tool opens without options."""

import csv
import gzip
import io
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pmutool.atomic import atomic_path
from pmutool.formats.csv.reader import read
from pmutool.formats.dates import written_start
from pmutool.formats.registry import WriteOptions
from pmutool.formats.table.arrow import to_arrow
from pmutool.formats.table.assemble import is_binary
from pmutool.formats.table.chunks import HEAD_ROWS, block_rows
from pmutool.formats.table.columns import SourceColumn
from pmutool.formats.table.labels import ANALOG_MARK, STATUS_UNIT, escape, is_counter_name, label_of
from pmutool.formats.table.read_back import read_back
from pmutool.formats.table.time_column import may_be_time
from pmutool.record import Channel, Record

_GZIP_LEVEL = 4
"""Higher levels take several times as long and gain a few percent on digits."""


def write(record: Record, path: Path, options: WriteOptions) -> Sequence[str]:
    with atomic_path(path) as scratch:
        _write(record, scratch, path.name.lower())
        return _losses(record) + read_back(read, scratch, path, record)


def _write(record: Record, path: Path, name: str) -> None:
    separator = "\t" if name.endswith((".tsv", ".tsv.gz")) else ","
    style = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    with (
        path.open("wb") as plain,
        gzip.GzipFile("", "wb", _GZIP_LEVEL, plain, mtime=0)
        if name.endswith(".gz")
        else nullcontext(plain) as file,
    ):
        file.write(_header(record, separator))
        for start, stop in record.blocks():
            sink = pa.BufferOutputStream()
            pyarrow.csv.write_csv(_block(record, start, stop), sink, style)
            file.write(sink.getvalue())


def _header(record: Record, separator: str) -> bytes:
    time = f"time [s since {written_start(record)}]" if record.start_time else "time_s"
    flags = [Channel(each.name, STATUS_UNIT) for each in record.status_channels]
    line = io.StringIO()
    labels = [time, *map(escape, [*_analog_labels(record), *map(label_of, flags)])]
    csv.writer(line, delimiter=separator, lineterminator="\n").writerow(labels)
    # Excel reads UTF-8 only after a byte-order mark.
    return line.getvalue().encode("ascii" if line.getvalue().isascii() else "utf-8-sig", "replace")


def _analog_labels(record: Record) -> Iterator[str]:
    """Mark each channel that would be read back as a time, a counter or a status."""
    head = record.analog(0, min(HEAD_ROWS, block_rows(len(record.channels) or 1)))
    for channel, values in zip(record.channels, head, strict=True):
        is_like_status = channel.unit == STATUS_UNIT or (not channel.unit and is_binary(values))
        is_like_time = may_be_time(SourceColumn(channel, "")) or is_counter_name(channel.name)
        yield label_of(
            channel, is_marked=is_like_status or is_like_time or channel.unit.endswith(ANALOG_MARK)
        )


def _block(record: Record, start: int, stop: int) -> pa.Table:
    numbers = [record.time_s(start, stop).round(12), *record.analog(start, stop)]
    arrays = [to_arrow(row, pa.float64()) for row in numbers]
    arrays += [to_arrow(row.astype(np.uint8), pa.uint8()) for row in record.status(start, stop)]
    return pa.Table.from_arrays(arrays, names=[""] * len(arrays))


def _losses(record: Record) -> list[str]:
    analog, status = record.channels, record.status_channels
    present = {
        "station and device": record.station or record.device,
        "nominal frequency": record.nominal_hz,
        "trigger time": record.trigger_s is not None,
        "time quality": record.time_quality is not None,
        "the clock's offset from UTC": record.utc_offset_s,
        "phase fields": any(each.phase for each in analog + status),
        "circuit fields": any(
            each.circuit not in ("", each.name.rpartition("/")[0]) for each in analog
        ),
        "skew": any(each.skew_s for each in analog),
        "ratios of primary values": any(
            each.side != "secondary" and each.primary != each.secondary for each in analog
        ),
        "normal states": any(each.normal for each in status),
        "pauses of the recorder": any(each.after_pause for each in record.segments),
        "declared buses": record.buses,
        "line data": record.lines,
        "the device's fault type and location": record.device_finding,
        "that the samples are filtered": record.is_filtered,
    }
    lost = [what for what, is_there in present.items() if is_there]
    return [f"CSV cannot hold: {', '.join(lost)}."] if lost else []

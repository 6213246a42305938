"""Read the columns of a Parquet file, a row group at a time."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pmutool.arrays import Floats
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.dates import TextClock, Timestamp
from pmutool.formats.table.arrow import to_floats
from pmutool.formats.table.assemble import assemble
from pmutool.formats.table.chunks import Chunks, block_rows, spooled
from pmutool.formats.table.columns import SampleTable, SourceColumn, checked_segments
from pmutool.formats.table.labels import channels_from_labels
from pmutool.formats.table.limits import check_columns, check_unpacked
from pmutool.formats.table.metadata import Metadata
from pmutool.options import ReadOptions
from pmutool.record import BLOCK_VALUES, Channel, DeclaredBus, Record

_LARGEST_GROUP_VALUES = 4 * BLOCK_VALUES
"""A row group is decoded from its start, so larger ones are first copied into small ones."""
_NS_PER_UNIT = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_IS_NUMBER = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
_RESULT_COLUMNS = {"group", "bus", "status"}
"""Each table of results has `record` and one of these."""

Decoder = Callable[[pa.ChunkedArray], Floats]


def read(path: Path, options: ReadOptions) -> Record:
    with _opened(path) as file:
        schema, count = file.schema_arrow, file.metadata.num_rows
        check_columns(len(schema))
        if len(set(schema.names)) < len(schema):
            raise RecordError("has several columns of one name", remedy="rename them")
        metadata = _metadata(schema.metadata)
        is_native = metadata.is_native
        if "record" in schema.names and _RESULT_COLUMNS & set(schema.names) and not is_native:
            raise NotARecordError("is a table of results, not a waveform record")
        # A constant column compresses to almost nothing, so the limit counts one column.
        check_unpacked(8 * count, path.stat().st_size)
        found = _columns(file, is_native, options) if count else {}
        cells = _cells(path, file, {name: decode for name, (_, decode) in found.items()})
    table = SampleTable(
        format="Parquet",
        columns=[column for column, _ in found.values()],
        cells=cells,
        metadata=metadata,
        text_labels=[name for name in schema.names if name not in found],
        starts_with_text=bool(found) and schema.names[0] not in found,
        segments=checked_segments(_listed(metadata, "segments", list), count) if is_native else (),
        buses=tuple(_listed(metadata, "buses", _bus)) if is_native else (),
    )
    return assemble(table, options)


@contextmanager
def _opened(path: Path, metadata: pq.FileMetaData = None) -> Iterator[pq.ParquetFile]:
    with path.open("rb") as stream:
        try:
            yield pq.ParquetFile(
                stream,
                metadata=metadata,
                buffer_size=1 << 16,
                pre_buffer=False,
                page_checksum_verification=True,
            )
        except (pa.ArrowException, OSError, ValueError, StopIteration) as error:
            reason = str(error).strip().partition("\n")[0][:100]
            raise RecordError(
                f"is a damaged Parquet file ({reason})", remedy="copy it again"
            ) from error


def _metadata(metadata: Mapping[bytes, bytes] | None) -> Metadata:
    pairs = {
        key.decode(errors="replace"): value.decode(errors="replace")
        for key, value in (metadata or {}).items()
    }
    with suppress(ValueError, TypeError, RecursionError):
        pairs |= json.loads(pairs.get("PANDAS_ATTRS", "{}"))
    return Metadata.of(pairs.items())


def _listed(metadata: Metadata, name: str, parse: Callable[[Any], Any]) -> list[Any]:
    try:
        return [parse(each) for each in json.loads(metadata.text(name) or "[]")]
    except (ValueError, TypeError, RecursionError):
        raise RecordError(f"its list of {name} is damaged", remedy="copy it again") from None


def _bus(entry: Sequence[Any]) -> DeclaredBus:
    name, members = entry
    return DeclaredBus(str(name), tuple((int(sign), str(member)) for sign, member in members))


def _columns(
    file: pq.ParquetFile, is_native: bool, options: ReadOptions
) -> dict[str, tuple[SourceColumn, Decoder]]:
    """Return the columns of numbers and of times, by name."""
    schema = file.schema_arrow
    labels = ["" if name.startswith("__index_level_") else name for name in schema.names]
    found: dict[str, tuple[SourceColumn, Decoder]] = {}
    for field, channel in zip(schema, channels_from_labels(labels), strict=True):
        is_flag = pa.types.is_boolean(field.type)
        if is_flag or any(test(field.type) for test in _IS_NUMBER):
            own = _metadata(field.metadata)
            column = SourceColumn.of(channel, field.name, own, is_flag=is_flag)
            found[field.name] = (column.as_native(own) if is_native else column, to_floats)
        elif times := _times(file, field, channel, options):
            found[field.name] = times
    return found


def _times(
    file: pq.ParquetFile, field: pa.Field, channel: Channel, options: ReadOptions
) -> tuple[SourceColumn, Decoder] | None:
    is_text = pa.types.is_string(field.type) or pa.types.is_large_string(field.type)
    if not is_text and not hasattr(field.type, "unit"):
        return None
    first = next(file.iter_batches(1, columns=[field.name], use_threads=False))
    if is_text:
        clock = TextClock.starting_at(first.column(0).to_pylist()[0] or "", options)
        if clock is None:
            return None
        column = SourceColumn.of_times(channel, field.name, clock.origin)
        return column, lambda texts: clock.column(texts.to_pylist())
    unit_ns, origin = _NS_PER_UNIT[field.type.unit], first.column(0)[0].value or 0
    timestamp = None
    if pa.types.is_timestamp(field.type):
        timestamp = Timestamp(origin * unit_ns, "utc" if field.type.tz else "local")
    column = SourceColumn.of_times(channel, field.name, timestamp)
    return column, lambda counts: to_floats(counts, origin) * unit_ns / 1e9


def _cells(path: Path, file: pq.ParquetFile, decoders: Mapping[str, Decoder]) -> Chunks:
    """Decode a row group at a time, or read from a copy where the groups are too large."""
    names, metadata = list(decoders), file.metadata
    counts = [metadata.row_group(k).num_rows for k in range(file.num_row_groups)]
    if sum(counts) != metadata.num_rows or min(counts, default=0) < 0:
        raise ValueError("its counts of rows disagree")

    def load(chunk: int, columns: Sequence[int]) -> list[Floats]:
        wanted = [names[k] for k in columns]
        with _opened(path, metadata) as again:
            table = again.read_row_group(chunk, wanted, use_threads=False)
            return [decoders[name](table[name]) for name in wanted]

    def blocks() -> Iterator[Floats]:
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(
                block_rows(len(names)), [group], names, use_threads=False
            ):
                table = pa.Table.from_batches([batch])
                yield np.array([decode(table[name]) for name, decode in decoders.items()])

    if max(counts, default=0) * len(names) <= _LARGEST_GROUP_VALUES:
        return Chunks(path, load, list(accumulate(counts, initial=0)))
    check_unpacked(8 * sum(counts) * len(names), path.stat().st_size)
    return spooled(path, blocks())

"""One Parquet file of a table. Its footer lists the records in it, and holds a checksum.

The footers are all that a results folder remembers, so the rows and what is known of them are
replaced, copied and lost together.
"""

import json
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from pmutool.results.folder import EMPTY, Settings, is_named_for
from pmutool.results.schemas import SCHEMA_VERSION
from pmutool.results.table import Table
from pmutool.version import __version__

ROW_GROUP_ROWS = 1 << 16

_FILTERED_ON = ["record", "time", "time_s"]
_RECORDS_KEY = "pmutool.records"
_SHELF_KEY = "pmutool.key"
_CHECKSUM_KEY = "pmutool.crc32"
_NO_CHECKSUM = "00000000"
# In the footer's Thrift encoding, these two bytes announce a value of eight bytes.
_BEFORE_CHECKSUM = _CHECKSUM_KEY.encode() + b"\x18\x08"
_CHUNK_BYTES = 1 << 20


class Origin(NamedTuple):
    """The input that a record's rows were made from. What is not known is empty."""

    file: str = ""
    """The main file's absolute path, free of links."""
    part: str = ""
    """The record's name within a file that holds several."""
    parts: int = 1
    """How many records the file holds."""
    stamp: str = ""
    """It changes with the files' paths, sizes and times. A record that failed has none."""
    content: str = ""
    """The size and CRC-32 of each file, as a word for each."""
    outline: str = ""
    """What stands in for `content` in rows that come from a folder of version 1."""
    run: int = 0
    """It counts the runs into the folder, so the highest tells where the record is."""


class Entry(NamedTuple):
    """A record in a file. Its rows follow those of the entry before, and there may be none."""

    record: str
    rows: int
    settings: Settings
    origin: Origin
    file: int = 0
    """The number in the file's name."""


class DamagedFileError(Exception):
    """A file of a table is not as it was written."""


class FileWriter:
    """A file while it is written, outside the tables."""

    def __init__(self, path: Path, table: Table) -> None:
        self.path = path
        texts = [each.name for each in table.columns if pa.types.is_string(each.kind)]
        # Parquet's own types say it all. Arrow's copy of the schema would double a small file.
        self._writer = pq.ParquetWriter(
            pa.OSFile(str(path), "wb"),
            table.schema,
            store_schema=False,
            use_dictionary=texts,
            write_statistics=_FILTERED_ON,
        )

    def write(self, rows: pa.Table) -> None:
        self._writer.write_table(rows, ROW_GROUP_ROWS)

    def finish(self, key: str, entries: Sequence[Entry]) -> None:
        """Write the footer. The entries are those of the rows written, in their order."""
        self._writer.add_key_value_metadata({_SHELF_KEY: key, **_metadata(entries)})
        self._close()
        with self.path.open("r+b") as file:
            position, checksum = _checksum(file)
            file.seek(position)
            file.write(checksum)

    def discard(self) -> None:
        with suppress(OSError):
            self._close()
        self.path.unlink(missing_ok=True)

    def _close(self) -> None:
        try:
            self._writer.close()
        finally:
            self._writer.where.close()


def write_file(
    path: Path, table: Table, key: str, rows: Iterable[pa.Table], entries: Sequence[Entry]
) -> None:
    writer = FileWriter(path, table)
    try:
        for each in rows:
            writer.write(each)
        writer.finish(key, entries)
    except BaseException:
        writer.discard()
        raise


def force_to_disk(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _metadata(entries: Sequence[Entry]) -> dict[str, str]:
    settings = {each: n for n, each in enumerate(dict.fromkeys(e.settings for e in entries))}
    records = [(e.record, e.rows, settings[e.settings], e.origin) for e in entries]
    latest = entries[-1].settings if entries else Settings(__version__, "{}")
    listing = {"settings": list(settings), "records": records}
    return {
        "pmutool.schema_version": str(SCHEMA_VERSION),
        "pmutool.version": latest.version,
        "pmutool.parameters": latest.parameters,
        _RECORDS_KEY: json.dumps(listing, separators=(",", ":")),
        _CHECKSUM_KEY: _NO_CHECKSUM,
    }


def _checksum(file: BinaryIO) -> tuple[int, bytes]:
    """Return where a file's checksum stands, and the CRC-32 of all of its other bytes."""
    end = max(file.seek(0, os.SEEK_END) - 8, 0)
    file.seek(end)
    footer_start = max(end - int.from_bytes(file.read(4), "little"), 0)
    file.seek(0)
    crc = 0
    while chunk := file.read(min(footer_start - file.tell(), _CHUNK_BYTES)):
        crc = zlib.crc32(chunk, crc)
    before, found, after = file.read().rpartition(_BEFORE_CHECKSUM)
    if not found:
        raise DamagedFileError
    crc = zlib.crc32(after[len(_NO_CHECKSUM) :], zlib.crc32(before, crc))
    return footer_start + len(before) + len(found), b"%08x" % crc


class FileReader:
    """A file of either version, with the columns that the table has today."""

    def __init__(self, source: pa.NativeFile) -> None:
        with _parsing():
            self._file = pq.ParquetFile(source)
            self._metadata = self._file.metadata.metadata or {}
            self.columns: list[str] = self._file.schema_arrow.names

    def entries(self, number: int = 0, shared: dict[Any, Any] | None = None) -> list[Entry]:
        """Return the records in the file. A file without a list counts as one unnamed record.

        Every table repeats the names and origins, so `shared` keeps one copy of each in memory.
        """
        if (text := self._metadata.get(_RECORDS_KEY.encode())) is None:
            version = self._metadata.get(b"pmutool.version", b"").decode(errors="replace")
            parameters = self._metadata.get(b"pmutool.parameters", b"{}").decode(errors="replace")
            rows = self._file.metadata.num_rows
            return [Entry("", rows, Settings(version, parameters), Origin())]
        listing, once = json.loads(text), ({} if shared is None else shared).setdefault
        settings = [once(each, each) for each in map(Settings._make, listing["settings"])]
        entries = []
        for record, rows, index, fields in listing["records"]:
            origin = Origin._make(fields)
            record, origin = once(record, record), once(origin, origin)
            entries.append(Entry(record, rows, settings[index], origin, number))
        return entries

    def is_stray(self, path: Path) -> bool:
        """Tell whether the file is one of ours under another name, as a sync tool's copy is."""
        key = self._metadata.get(_SHELF_KEY.encode())
        if key is None or path.name == EMPTY:
            return False
        return not is_named_for(path, key.decode(errors="replace"))

    def batches(self, schema: pa.Schema) -> Iterator[pa.Table]:
        """Yield the rows, a bounded number at a time. A column that the file lacks is null."""
        present = [name for name in schema.names if name in self.columns]
        for group in range(self._file.num_row_groups):
            with _parsing():
                rows = self._file.read_row_group(group, present, use_threads=False)
                count = self._file.metadata.row_group(group).num_rows
                arrays = [
                    rows[f.name] if f.name in present else pa.nulls(count, f.type) for f in schema
                ]
                rows = pa.Table.from_arrays(arrays, schema=schema)
                rows.validate()
            yield rows

    def read(self, schema: pa.Schema) -> pa.Table:
        return pa.concat_tables([pa.Table.from_batches([], schema), *self.batches(schema)])


@contextmanager
def open_file(path: Path, verify: bool) -> Iterator[FileReader]:
    """Yield a file to read, or raise `DamagedFileError`. Version 1 has no checksum to verify."""
    if verify:
        with path.open("rb") as file:
            position, checksum = _checksum(file)
            file.seek(position)
            if file.read(len(checksum)) != checksum:
                raise DamagedFileError
    with pa.OSFile(str(path)) as source:
        yield FileReader(source)


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, pa.ArrowException) as error:
        # Arrow gives an error number only where the system failed, and the file may be sound.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise DamagedFileError from error

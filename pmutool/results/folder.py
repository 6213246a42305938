"""The results folder: a folder of Parquet files for each table, each replaced in one step.

Every record has its own file in each table, so runs add up, a repeated run replaces only its own
rows, and no lock is needed.
"""

import hashlib
import json
import os
import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from pmutool.atomic import atomic_path, output_errors, patiently
from pmutool.errors import OutputError
from pmutool.results.schemas import SCHEMA_VERSION
from pmutool.results.sink import Sink
from pmutool.results.table import Table
from pmutool.version import __version__

MARKER = "pmutool-results.json"
"""The file that makes a folder a results folder, and holds its version."""

_EMPTY = "empty.parquet"
_FILTERED_ON = ["record", "time", "time_s"]
_REPEATED = ["record", "group", "quantity", "channel", "component", "method", "unit", "bus"]
_ROW_GROUP_ROWS = 1 << 16
_ABANDONED_AFTER_S = 24 * 3600


@dataclass(frozen=True)
class Part:
    """One run's share of a table. A run with the same `key` replaces it."""

    table: Table
    key: str
    parameters: Mapping[str, Any]

    @cached_property
    def _metadata(self) -> dict[str, str]:
        return {
            "pmutool.schema_version": str(SCHEMA_VERSION),
            "pmutool.version": __version__,
            "pmutool.parameters": json.dumps(self.parameters, sort_keys=True),
        }

    def open_writer(self, path: Path) -> pq.ParquetWriter:
        # Parquet's own types say it all. Arrow's copy of the schema would double a small file.
        writer = pq.ParquetWriter(
            pa.OSFile(str(path), "wb"),
            self.table.schema,
            store_schema=False,
            use_dictionary=_REPEATED,
            write_statistics=_FILTERED_ON,
        )
        writer.add_key_value_metadata(self._metadata)
        return writer


@lru_cache(maxsize=16)
def file_stem(record: str) -> str:
    """Return a file name for a record that is safe everywhere, whatever the record is called."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", record)[-40:].strip("-")
    digest = hashlib.blake2b(record.encode(errors="backslashreplace"), digest_size=8).hexdigest()
    return f"{readable or 'record'}-{digest}"


def _is_part_name(name: str) -> bool:
    return name == _EMPTY or bool(re.fullmatch(r"\..*|.*-[0-9a-f]{16}\..*parquet", name))


def is_results_part(folder: Path) -> bool:
    """Tell whether a folder is a table of some results, and so holds no records."""
    return (folder / _EMPTY).is_file() and (folder.absolute().parent / MARKER).is_file()


@dataclass(frozen=True)
class ResultsFolder:
    """The places of a results folder."""

    root: Path

    @cached_property
    def bookkeeping(self) -> Path:
        return self.root / ".pmutool"

    def path_of(self, record: str, part: Part) -> Path:
        key = f".{part.key}" if part.key else ""
        return self.root / f"{part.table.name}/{file_stem(record)}{key}.parquet"

    def scratch_path(self) -> Path:
        """Return a new path on the same file system, outside every table."""
        return self.bookkeeping / f"scratch/{os.urandom(12).hex()}"

    def require_known_version(self) -> None:
        marker = self.root / MARKER
        try:
            version = json.loads(marker.read_bytes())["version"]
        except (ValueError, KeyError, TypeError):
            version = None
        if version != SCHEMA_VERSION:
            raise OutputError(
                f"holds results of version {version}, and this pmutool knows {SCHEMA_VERSION}",
                path=self.root,
                remedy="upgrade pmutool, or choose another folder",
            )

    def prepare(self, tables: Iterable[Table]) -> None:
        """Make the folder, with a file of no rows in each table so that it always opens."""
        with output_errors(self.root):
            absent = [each for each in tables if not (self.root / each.name / _EMPTY).exists()]
            for table in absent:
                self._require_ours(self.root / table.name)
            if (self.root / MARKER).exists():
                self.require_known_version()
            else:
                with atomic_path(self.root / MARKER) as scratch:
                    scratch.write_text(json.dumps({"version": SCHEMA_VERSION}) + "\n")
            (self.bookkeeping / "scratch").mkdir(parents=True, exist_ok=True)
            self._sweep()
            for table in absent:
                self._add_table(table)

    def _require_ours(self, folder: Path) -> None:
        """Refuse to make a table of a folder such as the user's own `records`."""
        if folder.is_dir() and not all(map(_is_part_name, os.listdir(folder))):  # noqa: PTH208
            raise OutputError(
                "holds other files, and a table of that name would go there",
                path=folder,
                remedy="another output folder",
            )

    def _add_table(self, table: Table) -> None:
        scratch, folder = self.scratch_path(), self.root / table.name
        scratch.mkdir()
        empty = _OpenPart(scratch / _EMPTY, Part(table, "", {}))
        empty.add(table.from_rows([]))  # Some readers fail on a file with no row group at all.
        empty.flush()
        empty.close()
        try:
            scratch.rename(folder)
        except OSError:  # The folder is there already.
            (scratch / _EMPTY).replace(folder / _EMPTY)
            scratch.rmdir()

    def _sweep(self) -> None:
        """Remove what killed runs left. A younger file may belong to a run that goes on."""
        for left in (self.bookkeeping / "scratch").iterdir():
            with suppress(OSError):
                if time.time() - left.stat().st_mtime > _ABANDONED_AFTER_S:
                    left.unlink()


class _OpenPart:
    """A part's file while it is written."""

    def __init__(self, scratch: Path, part: Part) -> None:
        self.scratch = scratch
        self._writer = part.open_writer(scratch)
        self._waiting: list[pa.Table] = []
        self._waiting_rows = 0

    def add(self, rows: pa.Table) -> None:
        self._waiting.append(rows)
        self._waiting_rows += rows.num_rows
        if self._waiting_rows >= _ROW_GROUP_ROWS:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            self._writer.write_table(pa.concat_tables(self._waiting))
        self._waiting, self._waiting_rows = [], 0

    def close(self) -> None:
        try:
            self._writer.close()
        finally:
            self._writer.where.close()


class FolderSink(Sink):
    """Writes a record's rows to scratch files. Nothing shows in the tables before `publish`."""

    def __init__(self, folder: ResultsFolder, record: str, parts: Iterable[Part]) -> None:
        super().__init__(record)
        self._folder = folder
        self._parts = {part.table.name: part for part in parts}
        self._open: dict[str, _OpenPart] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.discard()

    def _write(self, table: Table, rows: pa.Table) -> None:
        with output_errors(self._folder.root):
            if table.name not in self._open:
                scratch = self._folder.scratch_path()
                self._open[table.name] = _OpenPart(scratch, self._parts[table.name])
            self._open[table.name].add(rows)

    def discard(self) -> None:
        """Forget the rows that are not published."""
        while self._open:
            _, file = self._open.popitem()
            with suppress(OSError):
                file.close()
            file.scratch.unlink(missing_ok=True)
        self.findings.clear()

    def publish(self, inspect: Callable[[Path], str]) -> dict[str, str]:
        """Put each part in place, or remove its old file if it has no rows now.

        Returns what `inspect` says of each part's file, looked at before anyone can replace it.
        """
        with output_errors(self._folder.root):
            for file in self._open.values():
                file.flush()
                file.close()
            marks = {}
            for name, part in self._parts.items():
                target = self._folder.path_of(self.record, part)
                if name in self._open:
                    marks[name] = inspect(self._open[name].scratch)
                    patiently(partial(self._open[name].scratch.replace, target))
                    del self._open[name]
                else:
                    patiently(partial(target.unlink, missing_ok=True))
            return marks

"""Read the tables of a results folder of any version, without changing the folder."""

import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import pyarrow as pa

from pmutool.errors import RecordError, UsageError
from pmutool.results.files import DamagedFileError, Entry, open_file
from pmutool.results.folder import MARKER, own_files, read_version, successor_of, visible_files
from pmutool.results.gaps import lost_records, run_name
from pmutool.results.schemas.faults import FAULTS
from pmutool.results.schemas.incidents import SITES
from pmutool.results.schemas.records import RECORDS, SUMMARIES
from pmutool.results.schemas.sags import SAGS
from pmutool.results.table import Table
from pmutool.wording import counted, some_of

_UNREADABLE = (OSError, DamagedFileError, ValueError, LookupError, TypeError)


class FolderReader:
    """The tables of a results folder. A damaged file is passed over, and named in `damaged`."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.damaged: list[str] = []
        """Such as "sags/rows-000001.parquet", for the tables read so far."""
        try:
            if not (root / MARKER).is_file():
                raise UsageError(
                    "holds no results",
                    path=root,
                    remedy="the folder that `pmutool estimate ARCHIVE -o FOLDER` wrote",
                )
            read_version(root)
        except OSError as error:
            raise RecordError(f"cannot be read: {error.strerror}", path=root) from error

    def has(self, table: Table) -> bool:
        return self._directory(table).is_dir()

    def read(self, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
        """Return all of a table's rows at once."""
        nothing = pa.Table.from_batches([], _schema_of(table, columns))
        return pa.concat_tables([nothing, *self.batches(table, columns)])

    def batches(self, table: Table, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Yield a table's rows, a bounded number at a time. A column that a file lacks is null."""
        return (rows for _, rows in self.batches_with_parameters(table, columns))

    def batches_with_parameters(
        self, table: Table, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table]]:
        """Yield each batch after the parameters, as JSON, that its rows were made with."""
        directory, schema = self._directory(table), _schema_of(table, columns)
        with_checksum = {file.path for file in own_files(directory) if file.number}
        for path in visible_files(directory):
            try:
                yield from _by_parameters(path, schema, path in with_checksum)
            except (OSError, DamagedFileError):
                if (name := f"{table.name}/{path.name}") not in self.damaged:
                    self.damaged.append(name)

    def losses(self, tables: Iterable[Table]) -> list[str]:
        """Return a sentence on each loss of rows from these tables, once they have been read."""
        damaged = (
            f"Rows are missing, because files are damaged: {some_of(self.damaged)}."
            " Run the analysis again to restore them."
        )
        return [damaged] if self.damaged else self.gaps(tables)

    def gaps(self, tables: Iterable[Table]) -> list[str]:
        """Return a sentence on each run whose records are not all in these tables."""
        tables = list(tables)
        commands = {command for table in tables for command in table.commands}
        files = (file for t in (RECORDS, SUMMARIES) for file in own_files(self._directory(t)))
        keys = {file.key for file in files if file.key.partition(".")[0] in commands}
        return [
            f"Rows of {run_name(key)} are missing for {counted(len(lost), 'record')}:"
            f" {some_of(sorted(lost))}. Run it again to restore them."
            for key in sorted(keys)
            if (lost := lost_records(key, tables, self._entries))
        ]

    def basis(self) -> dict[str, str]:
        """Return checksums of the inputs of `incidents` and `sites`, as their parameters."""
        basis = {}
        for table in (FAULTS, SAGS):
            entries = self._entries(table, "").values()
            known = (
                f"{e.record} {e.origin.content} {e.settings}" for e in entries if e.origin.content
            )
            basis[table.name] = f"{sum(zlib.crc32(each.encode()) for each in known):x}"
        return basis

    def has_old_incidents(self) -> bool:
        """Tell whether faults or sags have changed since `pmutool incidents` ran."""
        made = [json.loads(e.settings.parameters) for e in self._entries(SITES, "").values()]
        return any(each and each != self.basis() for each in made)

    def _entries(self, table: Table, key: str) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for file in own_files(self._directory(table)):
            if file.number and file.key == key:
                # The checksum is not verified here, so the list of records may be garbled.
                with suppress(*_UNREADABLE), open_file(file.path, verify=False) as opened:
                    if not opened.is_stray(file.path):
                        entries.update((entry.record, entry) for entry in opened.entries())
        return entries

    def _directory(self, table: Table) -> Path:
        directory = self._root / table.name
        return directory if directory.exists() else successor_of(directory)


def _schema_of(table: Table, columns: Sequence[str] | None) -> pa.Schema:
    return table.schema if columns is None else pa.schema(map(table.schema.field, columns))


def _by_parameters(path: Path, schema: pa.Schema, verify: bool) -> Iterator[tuple[str, pa.Table]]:
    with open_file(path, verify) as file:
        if file.is_stray(path):
            return
        batches, rows = file.batches(schema), pa.Table.from_batches([], schema)
        for parameters, entries in groupby(file.entries(), lambda e: e.settings.parameters):
            left = sum(entry.rows for entry in entries)
            while left:
                if not rows.num_rows and (rows := next(batches, None)) is None:
                    raise DamagedFileError
                count = min(left, rows.num_rows)
                yield parameters, rows.slice(0, count)
                rows, left = rows.slice(count), left - count

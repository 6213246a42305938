"""Where a record's results go, as rows."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa

from pmutool.atomic import output_errors
from pmutool.results.files import ROW_GROUP_ROWS, Entry, FileWriter, Origin
from pmutool.results.folder import Part, scratch_path
from pmutool.results.registry import tables_of_findings
from pmutool.results.rows import Series, row_of, tables_of
from pmutool.results.shelf import Share
from pmutool.results.table import Piece, Row, SeriesRows, Table


class Sink(ABC):
    """Takes results as they are made, and fills in their `record`, `method` and `time`."""

    def __init__(self, record: str) -> None:
        self.record = record
        self.method: str | None = None
        self.start_time_ns: int | None = None
        self.findings: dict[str, list[Row]] = {}
        """The rows of each table of findings that was filled, for the summary."""

    def add(self, results: Iterable[object], tables: Sequence[str]) -> None:
        """Take all the typed results of some tables."""
        rows: dict[str, list[Row]] = {name: [] for name in tables}
        for result in results:
            if isinstance(result, Series):
                self.add_series(result)
            else:
                table, row = row_of(result)
                rows[table.name].append(row)
        for table in tables_of_findings():
            if table.name in rows:
                self.findings[table.name] = rows[table.name]
                self.add_rows(table, rows[table.name])

    def add_series(self, series: Series) -> None:
        for table, columns, count in tables_of(series):
            if count:
                filled = self.record, self.method, self.start_time_ns
                self._write(table, [SeriesRows(series, columns, count, *filled)], count)

    def add_rows(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            self._write(table, [self._filled(table, row) for row in rows], len(rows))

    def _filled(self, table: Table, row: Row) -> Row:
        filled = {**row, "record": self.record}
        time_s = row.get(table.time_from or "")
        if self.start_time_ns is not None and time_s is not None:
            filled["time"] = self.start_time_ns + round(time_s * 1e9)
        return filled

    @abstractmethod
    def _write(self, table: Table, pieces: Sequence[Piece], rows: int) -> None: ...


class MemorySink(Sink):
    """Keeps the rows."""

    def __init__(self, record: str) -> None:
        super().__init__(record)
        self._pieces: defaultdict[str, list[Piece]] = defaultdict(list)
        self._rows: Counter[str] = Counter()
        self._built: defaultdict[str, list[pa.Table]] = defaultdict(list)

    def _write(self, table: Table, pieces: Sequence[Piece], rows: int) -> None:
        before = self._rows[table.name]
        self._pieces[table.name] += pieces
        self._rows[table.name] += rows
        if (before + rows) // ROW_GROUP_ROWS > before // ROW_GROUP_ROWS:
            self._keep(table, self._take(table))

    def _take(self, table: Table) -> pa.Table:
        return table.from_pieces(self._pieces.pop(table.name, []))

    def _keep(self, table: Table, rows: pa.Table) -> None:
        self._built[table.name].append(rows)

    def table(self, table: Table) -> pa.Table:
        self._keep(table, self._take(table))
        return pa.concat_tables(self._built[table.name])


class FolderSink(MemorySink):
    """Keeps a short record's rows for the folder's writer, and streams a long one's to files."""

    def __init__(self, record: str, scratch: Path) -> None:
        super().__init__(record)
        self._scratch = scratch
        self._files: dict[str, FileWriter] = {}

    def _keep(self, table: Table, rows: pa.Table) -> None:
        with output_errors(self._scratch):
            if table.name not in self._files:
                self._files[table.name] = FileWriter(scratch_path(self._scratch), table)
            self._files[table.name].write(rows)

    def share(self, part: Part, origin: Origin) -> Share:
        """Hand over all of the record's rows in one table."""
        name = part.table.name
        entry = Entry(self.record, self._rows[name], part.settings, origin)
        if name not in self._files:
            return Share(entry, self._pieces[name])
        if self._pieces[name]:
            self._keep(part.table, self._take(part.table))
        with output_errors(self._scratch):
            self._files[name].finish(part.key, [entry])
        return Share(entry, self._files.pop(name).path)

    def close(self) -> None:
        """Remove the files that were not handed over."""
        while self._files:
            self._files.popitem()[1].discard()

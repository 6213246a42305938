"""Where a record's results go, as rows."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from pmutool.results.columns import Repeat
from pmutool.results.registry import tables_of_findings
from pmutool.results.rows import Series, columns_of, row_of
from pmutool.results.table import Row, Table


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
        for table, values in columns_of(series):
            filled, time_s = {**values, "record": Repeat([self.record])}, values["time_s"]
            assert isinstance(time_s, np.ndarray)
            if table.by_method:
                filled["method"] = Repeat([self.method])
            if self.start_time_ns is not None:
                filled["time"] = self.start_time_ns + np.rint(time_s * 1e9).astype(np.int64)
            if time_s.size:
                self._write(table, table.from_columns(filled, time_s.size))

    def add_rows(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            self._write(table, table.from_rows([self._filled(table, row) for row in rows]))

    def _filled(self, table: Table, row: Row) -> Row:
        filled = {**row, "record": self.record}
        time_s = row.get(table.time_from or "")
        if self.start_time_ns is not None and time_s is not None:
            filled["time"] = self.start_time_ns + round(time_s * 1e9)
        return filled

    @abstractmethod
    def _write(self, table: Table, rows: pa.Table) -> None: ...


class MemorySink(Sink):
    """Keeps the rows."""

    def __init__(self, record: str) -> None:
        super().__init__(record)
        self._pieces: defaultdict[str, list[pa.Table]] = defaultdict(list)

    def _write(self, table: Table, rows: pa.Table) -> None:
        self._pieces[table.name].append(rows)

    def table(self, table: Table) -> pa.Table:
        return pa.concat_tables(self._pieces[table.name] or [table.from_rows([])])


class Tables(Mapping[str, pa.Table]):
    """Arrow tables by name: `tables["frequency"]`, or `tables.frequency`."""

    def __init__(self, tables: Mapping[str, pa.Table]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, name: str) -> pa.Table:
        return self._tables[name]

    def __getattr__(self, name: str) -> pa.Table:
        if name.startswith("_") or name not in self._tables:
            raise AttributeError(f"there is no table {name!r}")
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {table.num_rows} rows" for name, table in self.items())
        return f"<Tables {sizes}>"

"""Where an analysis sends its rows, notes and progress, one record at a time."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from pmutool.results.columns import Repeat, Values
from pmutool.results.table import Row, Table


class Sink(ABC):
    """Takes rows as they are made, and fills in their `record` and `time`."""

    def __init__(self, record: str, on_progress: Callable[[float], None] | None = None) -> None:
        self.record = record
        self.start_time_ns: int | None = None
        self.notes: list[str] = []
        self.findings: defaultdict[str, list[Row]] = defaultdict(list)
        """What the summary shows, by the name of its table."""
        self._on_progress = on_progress
        self._step = (0.0, 1.0)

    def add_columns(self, table: Table, values: Mapping[str, Values], count: int) -> None:
        """Add rows of a long table."""
        filled = {**values, "record": Repeat([self.record])}
        time_s = values.get(table.time_from or "")
        if self.start_time_ns is not None and isinstance(time_s, np.ndarray):
            filled["time"] = self.start_time_ns + np.rint(time_s * 1e9).astype(np.int64)
        if count:
            self._write(table, table.from_columns(filled, count))

    def add_rows(self, table: Table, rows: Sequence[Row]) -> None:
        """Add rows of a short table. They are kept for the summary too."""
        self.findings[table.name] += rows
        if rows:
            self._write(table, table.from_rows([self._filled(table, row) for row in rows]))

    def _filled(self, table: Table, row: Row) -> Row:
        filled = {**row, "record": self.record}
        time_s = row.get(table.time_from or "")
        if self.start_time_ns is not None and time_s is not None:
            filled["time"] = self.start_time_ns + round(time_s * 1e9)
        return filled

    def note(self, *notes: str) -> None:
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]

    def begin_step(self, start: float, stop: float) -> None:
        """Say which part of the record's whole work the coming progress stands for."""
        self._step = (start, stop)

    def progress(self, share: float) -> None:
        """Report how much of this step is done, from 0 to 1."""
        if self._on_progress:
            start, stop = self._step
            self._on_progress(start + share * (stop - start))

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

"""The definition of a table: its columns, what they mean, and how rows become Arrow."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pmutool.formats.table.arrow import to_arrow
from pmutool.results.columns import Values, from_python, from_values

TEXT = pa.string()
TEXTS = pa.list_(pa.field("element", pa.string()))
NUMBER = pa.float64()
NUMBERS = pa.list_(pa.field("element", pa.float64()))
COUNT = pa.int32()
BIG_COUNT = pa.int64()
FLAG = pa.bool_()
TIME = pa.timestamp("ns", tz="UTC")

Row = Mapping[str, Any]
"""Plain Python values, which JSON can hold, by column name."""


SeriesColumns = Callable[[Sequence[Any]], Mapping[str, Values]]
"""Makes a table's columns of many series at once, except `record`, `method` and `time`."""


class SeriesRows(NamedTuple):
    """The rows of a series over time, still as the analysis gave them."""

    series: object
    columns: SeriesColumns
    rows: int
    record: str
    method: str | None
    start_time_ns: int | None


Piece = Row | SeriesRows | pa.Table
"""Rows that wait to become Arrow, which costs much less for many records at once."""


class Column(NamedTuple):
    name: str
    kind: pa.DataType
    meaning: str


RECORD = Column("record", TEXT, "The path under the folder given, or the file's name")
QUALITY = Column("quality", COUNT, "Bit flags; 0 for a value to rely on")


@dataclass(frozen=True, eq=False)
class Table:
    """A table of the results. Its `record` and `time` columns are filled in by the sink."""

    name: str
    row_per: str
    columns: tuple[Column, ...]
    time_from: str | None = None
    """The column of seconds that `time` gives on the clock."""
    commands: tuple[str, ...] = ()
    """The commands that write it for each record."""
    settings: tuple[str, ...] = ()
    """The fields of `Analysis` that its rows depend on."""
    result: type | None = None
    """The class of which each instance makes one row; None for a series over time."""
    on_request: bool = False
    """A workbook has it only if it is named: it has rows for every cycle, or raw phasors."""

    @property
    def by_method(self) -> bool:
        """Whether each estimator has its own rows, which the others' runs leave alone."""
        return "settings" in self.settings

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.kind) for column in self.columns])

    @cached_property
    def _row_type(self) -> pa.DataType:
        return pa.struct(self.schema)

    @cached_property
    def _empty(self) -> pa.Table:
        return self.from_rows([])

    def from_rows(self, rows: Sequence[Row]) -> pa.Table:
        self._require_known(set().union(*rows))
        structs = from_python(self._row_type, rows)
        return pa.Table.from_batches([pa.RecordBatch.from_struct_array(structs)])

    def from_pieces(self, pieces: Sequence[Any]) -> pa.Table:
        """Return the rows of some pieces, which are all of one kind."""
        if pieces and isinstance(pieces[0], pa.Table):
            return pa.concat_tables(pieces).combine_chunks()
        if pieces and isinstance(pieces[0], SeriesRows):
            return self._from_series(pieces)
        return self.from_rows(pieces) if pieces else self._empty

    def _from_series(self, pieces: Sequence[SeriesRows]) -> pa.Table:
        series, columns, counts, records, methods, starts_ns = zip(*pieces, strict=True)
        values = {**columns[0](series), "record": [(each,) for each in records]}
        if self.by_method:
            values["method"] = [(each,) for each in methods]
        self._require_known(values)
        has_clock = np.repeat([each is not None for each in starts_ns], counts)
        time_ns = np.rint(np.multiply(values["time_s"], 1e9 * has_clock)).astype(np.int64)
        time_ns += np.repeat(np.array([each or 0 for each in starts_ns], np.int64), counts)
        arrays = [
            to_arrow(time_ns, kind, has_clock)
            if name == "time"
            else from_values(kind, values[name], counts)
            for name, kind, _ in self.columns
        ]
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def _require_known(self, names: Iterable[str]) -> None:
        if unknown := set(names).difference(self.schema.names):
            raise KeyError(f"the table {self.name} has no column {unknown}")

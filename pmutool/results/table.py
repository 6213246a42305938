"""The definition of a table: its columns, what they mean, and how rows become Arrow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa

from pmutool.results.columns import Values, to_arrow

TEXT = pa.string()
TEXTS = pa.list_(pa.field("element", pa.string()))
NUMBER = pa.float64()
COUNT = pa.int32()
BIG_COUNT = pa.int64()
FLAG = pa.bool_()
TIME = pa.timestamp("ns", tz="UTC")

Row = Mapping[str, Any]
"""Plain Python values, which JSON can hold, by column name."""


class Column(NamedTuple):
    name: str
    kind: pa.DataType
    meaning: str


RECORD = Column("record", TEXT, "The path under the folder given, or the file's name")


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

    @property
    def by_method(self) -> bool:
        """Whether each estimator has its own rows, which the others' runs leave alone."""
        return "settings" in self.settings

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.kind) for column in self.columns])

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.schema.names)

    @cached_property
    def _row_type(self) -> pa.DataType:
        return pa.struct(self.schema)

    def _require_known(self, names: Iterable[str]) -> None:
        if not self._names.issuperset(names):
            raise KeyError(f"the table {self.name} has no column {set(names) - self._names}")

    def from_columns(self, values: Mapping[str, Values], count: int) -> pa.Table:
        """Return `count` rows. A column that is not given is null."""
        self._require_known(values)
        arrays = [to_arrow(each.kind, values.get(each.name), count) for each in self.columns]
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def from_rows(self, rows: Sequence[Row]) -> pa.Table:
        for row in rows:
            self._require_known(row)
        structs = to_arrow(self._row_type, rows, len(rows))
        return pa.Table.from_batches([pa.RecordBatch.from_struct_array(structs)])

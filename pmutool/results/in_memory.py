"""The tables that a Python call returns."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from pmutool.notebook import html_table, html_text
from pmutool.wording import counted

_SHOWN_ROWS = 5


class Tables(Mapping[str, pa.Table]):
    """Arrow tables by name: `tables["frequency"]`, or `tables.frequency`.

    Parameters
    ----------
    tables : dict of pyarrow.Table
        By name. The analyses fill it in.

    Examples
    --------
    >>> tables = pmutool.find_sags(pmutool.read("samples/record.cfg"))
    >>> list(tables), tables.records["status"].to_pylist()
    (['sags', 'sag_stages', 'records'], ['ok'])
    """

    def __init__(self, tables: Mapping[str, pa.Table]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self._tables:
            raise KeyError(f"there is no table {name!r}, only {', '.join(self)}")
        return self._tables[name]

    def __getattr__(self, name: str) -> pa.Table:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return f"<Tables {', '.join(map(self._size, self))}>"

    def _repr_html_(self) -> str:
        return "".join(html_text(self._size(name)) + _first_rows(self[name]) for name in self)

    def _size(self, name: str) -> str:
        return f"{name}: {counted(self[name].num_rows, 'row')}"


def _first_rows(table: pa.Table) -> str:
    columns = map(_values, table.slice(0, _SHOWN_ROWS).columns)
    rows = list(zip(*columns, strict=True))
    return html_table(table.column_names, rows, table.num_rows - len(rows)) if rows else ""


def _values(column: pa.ChunkedArray) -> list[object]:
    if not pa.types.is_timestamp(column.type):
        return list(column.to_pylist())
    # Without pandas, pyarrow has no Python value for a time in nanoseconds.
    times = column.cast(pa.timestamp("ns")).cast(pa.string()).to_pylist()
    return [time and f"{time}Z" for time in times]

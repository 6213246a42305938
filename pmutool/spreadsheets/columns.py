"""The columns as a spreadsheet has them: lists as text, flags in words, and units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pyarrow as pa

from pmutool.quality import flag_names
from pmutool.results.table import NUMBER, QUALITY, TEXT, TIME, Column, Table

_FLAGS = Column("flags", TEXT, "The bits of `quality` in words")


class Notation(NamedTuple):
    unit: str
    number_format: str


# A column's name ends in its unit. The first ending that fits counts.
_NOTATIONS = {
    "_hz_per_s": Notation("Hz/s", "0.000"),
    "_hz": Notation("Hz", "0.000"),
    "_s": Notation("s", "0.0000##"),
    "_pu": Notation("pu", "0.000"),
    "_percent": Notation("%", "0.00"),
    "_deg": Notation("°", "0.0"),
    "_db": Notation("dB", "0.0"),
    "_km": Notation("km", "0.00"),
    "_ohm": Notation("Ω", "0.000"),
    "_a": Notation("A", "#,##0.00"),
    "_v": Notation("V", "#,##0.0"),
    "_w": Notation("W", "#,##0.0"),
    "_var": Notation("var", "#,##0.0"),
    "_va": Notation("VA", "#,##0.0"),
}


def notation_of(column: Column) -> Notation:
    if column.kind == TIME:
        return Notation("UTC", "yyyy-mm-dd hh:mm:ss.000")
    if column.kind != NUMBER:
        return Notation("", "General")
    known = (notation for ending, notation in _NOTATIONS.items() if column.name.endswith(ending))
    return next(known, Notation("", "#,##0.000"))


def shown_columns(table: Table) -> list[Column]:
    shown = []
    for column in table.columns:
        shown.append(column._replace(kind=TEXT) if pa.types.is_list(column.kind) else column)
        if column.name == QUALITY.name:
            shown.append(_FLAGS)
    return shown


def shown_arrays(rows: pa.Table) -> list[pa.Array]:
    """Return the values of `shown_columns`."""
    shown = []
    for name, column in zip(rows.column_names, rows.columns, strict=True):
        array = column.combine_chunks()
        shown.append(as_text(array, _joined) if pa.types.is_list(array.type) else array)
        if name == QUALITY.name:
            shown.append(as_text(array, lambda quality: ", ".join(flag_names(quality))))
    return shown


def as_text(array: pa.Array, to_text: Callable[[Any], str]) -> pa.Array:
    """Return the text of each value. An empty one is null, as a spreadsheet would have it."""
    values = array.to_pylist()
    return pa.array([None if value is None else to_text(value) or None for value in values], TEXT)


def _joined(values: list[object]) -> str:
    texts = list(map(str, values))
    return (" " if all(text.endswith(".") for text in texts) else ", ").join(texts)


def iso_times(times: pa.Array) -> pa.Array:
    """Return times as ISO 8601 text in UTC, to the nanosecond."""
    # Without its zone, a time needs no time zone database, which Windows lacks.
    texts = times.cast(pa.timestamp("ns")).cast(TEXT)
    return as_text(texts, lambda text: text.replace(" ", "T") + "Z")

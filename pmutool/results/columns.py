"""From the values that an analysis has to an Arrow column."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pmutool.formats.table.arrow import to_arrow

Texts = tuple[str | None, ...]
"""Texts that follow each other in turn down the rows of one series."""

Values = NDArray[Any] | list[Texts]
"""A column of several series: numbers with NaN for null, or the texts of each series."""

# The records of a station repeat the same names, so their columns are cached. Long ones are not,
# or memory would grow with a record's length.
_MOST_CACHED_ROWS = 4096


def storable(value: Any) -> Any:
    """Return a value with the bytes of any file name that were no UTF-8 spelled out."""
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, dict):
        return {name: storable(each) for name, each in value.items()}
    return [storable(each) for each in value] if isinstance(value, list) else value


def from_python(kind: pa.DataType, values: Sequence[Any]) -> pa.Array:
    """Return Python values as a column, with NaN and None as null."""
    try:
        return pa.array(values, kind, from_pandas=True)
    except UnicodeEncodeError:
        return pa.array(storable(list(values)), kind, from_pandas=True)


def from_values(kind: pa.DataType, values: Values, counts: Sequence[int]) -> pa.Array:
    """Return the column of several series, each of which has so many rows."""
    if isinstance(values, list):
        return _from_texts(values, counts)
    known = ~np.isnan(values) if values.dtype.kind == "f" else None
    if pa.types.is_floating(kind):
        values = values.astype(np.float64, casting="same_kind", copy=False)
    elif not pa.types.is_boolean(kind):
        whole = values if known is None else np.where(known, values, 0)
        values = whole.astype(f"i{kind.byte_width}", copy=False)
    return to_arrow(values, kind, known)


def _from_texts(values: list[Texts], counts: Sequence[int]) -> pa.Array:
    runs, before, total = [], values[0], 0
    for texts, count in zip(values, counts, strict=True):
        if texts != before:
            runs.append((before, total))
            before, total = texts, 0
        total += count
    runs.append((before, total))
    parts = [
        (_cached if rows <= _MOST_CACHED_ROWS else _repeated)(texts, rows) for texts, rows in runs
    ]
    return pa.concat_arrays(parts) if parts[1:] else parts[0]


def _repeated(texts: Texts, count: int) -> pa.Array:
    """Return so many rows of the texts in turn. On many rows `pa.repeat` takes twice as long."""
    turn = from_python(pa.string(), texts)
    while len(turn) < count:
        turn = pa.concat_arrays([turn] * min(-(-count // len(turn)), 16))
    return turn.slice(0, count)


_cached = lru_cache(maxsize=256)(_repeated)

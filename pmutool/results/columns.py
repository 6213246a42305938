"""From the values that an analysis has to an Arrow column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True)
class Repeat:
    """Texts that follow each other in turn down a column."""

    texts: Sequence[str | None]


Values = NDArray[Any] | Repeat | Sequence[Any] | None
"""A column: numbers with NaN for null, repeated texts, Python values with None, or all null."""


def _storable(value: Any) -> Any:
    """Return a value with the bytes of any file name that were no UTF-8 spelled out."""
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, dict):
        return {name: _storable(each) for name, each in value.items()}
    return [_storable(each) for each in value] if isinstance(value, list) else value


# Consecutive blocks repeat the same names, so their columns are cached.
@lru_cache(maxsize=256)
def _repeated(texts: tuple[str | None, ...], count: int) -> pa.Array:
    column = pa.array(_storable(list(texts)), pa.string())
    while len(column) < count:
        column = pa.concat_arrays([column] * min(-(-count // len(column)), 16))
    return column.slice(0, count)


def to_arrow(kind: pa.DataType, values: Values, count: int) -> pa.Array:
    """Return a column of `count` rows."""
    if values is None or not count:
        return pa.nulls(count, kind)
    if isinstance(values, Repeat):
        return _repeated(tuple(values.texts), count)
    try:
        return pa.array(values, kind, from_pandas=True)  # That is, with NaN as null.
    except UnicodeEncodeError:
        return pa.array(_storable(list(values)), kind, from_pandas=True)

"""From the values that an analysis has to an Arrow column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True)
class Repeat:
    """Texts that follow each other in turn down a column."""

    texts: Sequence[str | None]


Values = NDArray[Any] | Repeat | None
"""A column: numbers with NaN for null, repeated texts, or all null."""


def storable(value: Any) -> Any:
    """Return a value with the bytes of any file name that were no UTF-8 spelled out."""
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, dict):
        return {name: storable(each) for name, each in value.items()}
    return [storable(each) for each in value] if isinstance(value, list) else value


# Consecutive blocks repeat the same names, so their columns are cached.
@lru_cache(maxsize=256)
def _repeated(texts: tuple[str | None, ...], count: int) -> pa.Array:
    column = pa.array(storable(list(texts)), pa.string())
    while len(column) < count:
        column = pa.concat_arrays([column] * min(-(-count // len(column)), 16))
    return column.slice(0, count)


def to_arrow(kind: pa.DataType, values: NDArray[Any] | Sequence[Any]) -> pa.Array:
    """Return numbers or Python values as a column, with NaN and None as null."""
    try:
        return pa.array(values, kind, from_pandas=True)
    except UnicodeEncodeError:
        return pa.array(storable(list(values)), kind, from_pandas=True)


def joined(kind: pa.DataType, pieces: Sequence[Values], counts: Sequence[int]) -> pa.Array:
    """Return one column from its pieces, each of which has so many rows."""
    arrays = []
    for form, run in groupby(zip(pieces, counts, strict=True), lambda pair: type(pair[0])):
        alike: list[tuple[Any, int]] = list(run)
        if form is Repeat:
            arrays += [_repeated(tuple(repeat.texts), count) for repeat, count in alike]
        elif form is NoneType:
            arrays.append(pa.nulls(sum(count for _, count in alike), kind))
        else:
            arrays.append(to_arrow(kind, np.concatenate([numbers for numbers, _ in alike])))
    return arrays[0] if len(arrays) == 1 else pa.concat_arrays(arrays)

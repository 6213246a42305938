"""Arrow arrays straight from buffers. `pyarrow.array` would import pandas, which is slow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pmutool.arrays import Booleans

_DTYPES = {pa.float64(): np.float64, pa.int64(): np.int64, pa.int32(): np.int32}


@dataclass(frozen=True)
class Repeat:
    """Texts that follow each other in turn down a column."""

    texts: Sequence[str | None]


Values = NDArray[Any] | Repeat | Sequence[Any] | None
"""A column: numbers with NaN for null, repeated texts, Python values with None, or all null."""


def _bitmap(mask: Booleans) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def _fixed_width(kind: pa.DataType, values: NDArray[Any], valid: Booleans | None) -> pa.Array:
    if kind == pa.bool_():
        data = _bitmap(values.astype(np.bool_))
    else:
        data = pa.py_buffer(np.ascontiguousarray(values, dtype=_DTYPES.get(kind, np.int64)))
    validity = None if valid is None or valid.all() else _bitmap(valid)
    return pa.Array.from_buffers(kind, values.size, [validity, data])


def _offsets(lengths: Sequence[int], repeats: int) -> pa.Buffer:
    ends = np.cumsum([0, *lengths], dtype=np.int32)
    offsets = np.zeros(len(lengths) * repeats + 1, dtype=np.int32)
    starts = np.arange(repeats, dtype=np.int32) * ends[-1]
    np.add(starts[:, None], ends[1:], out=offsets[1:].reshape(repeats, len(lengths)))
    return pa.py_buffer(offsets)


def _texts(texts: Sequence[str | None], repeats: int = 1) -> pa.Array:
    encoded = [(text or "").encode(errors="backslashreplace") for text in texts]
    validity = None
    if None in texts:
        validity = _bitmap(np.tile([text is not None for text in texts], repeats))
    offsets = _offsets([len(each) for each in encoded], repeats)
    data = pa.py_buffer(b"".join(encoded) * repeats)
    return pa.Array.from_buffers(pa.string(), len(texts) * repeats, [validity, offsets, data])


def to_arrow(kind: pa.DataType, values: Values, count: int) -> pa.Array:
    """Return a column of `count` rows."""
    if values is None or not count:
        return pa.nulls(count, kind)
    if isinstance(values, Repeat):
        return _texts(values.texts, count // len(values.texts))
    if kind == pa.string():
        return _texts(list(values))
    if pa.types.is_list(kind):
        offsets = _offsets([len(each or ()) for each in values], 1)
        items = _texts([text for each in values for text in each or ()])
        return pa.Array.from_buffers(kind, count, [None, offsets], children=[items])
    if kind == pa.float64():
        numbers = np.asarray(values, dtype=np.float64)
        return _fixed_width(kind, numbers, np.isfinite(numbers))
    if isinstance(values, np.ndarray):
        return _fixed_width(kind, values, None)
    valid = np.array([value is not None for value in values])
    return _fixed_width(kind, np.array([value or 0 for value in values]), valid)

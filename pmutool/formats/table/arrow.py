"""Between Arrow and numpy through the buffers, because pyarrow's own calls import pandas."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Floats


def to_floats(column: pa.ChunkedArray, origin: int = 0) -> Floats:
    """Return numbers, flags or time counts less `origin`, with NaN for null."""
    values = np.empty(len(column))
    copy_column(column, values, origin)
    return values


def copy_column(column: pa.ChunkedArray, target: NDArray[Any], origin: int = 0) -> None:
    """Do as `to_floats` into `target`, which may be of another type if there are no nulls."""
    start = 0
    for array in filter(len, column.chunks):
        part = target[start : start + len(array)]
        if pa.types.is_decimal(array.type) or pa.types.is_null(array.type):
            array = array.cast(pa.float64(), safe=False)
        with np.errstate(invalid="ignore"):  # A signalling NaN is a missing sample like any other.
            part[:] = _stored(array) - origin if origin else _stored(array)
        if array.null_count:
            part[~_bits(array.buffers()[0], array)] = np.nan
        start += len(array)


def _stored(array: pa.Array) -> NDArray[Any]:
    kind, data = array.type, array.buffers()[1]
    if pa.types.is_boolean(kind):
        return _bits(data, array)
    letter = "f" if pa.types.is_floating(kind) else "i"
    letter = "u" if pa.types.is_unsigned_integer(kind) else letter
    width = kind.byte_width
    return np.frombuffer(data, f"{letter}{width}", len(array), array.offset * width)


def _bits(buffer: pa.Buffer, array: pa.Array) -> Booleans:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)


def to_arrow(values: NDArray[Any], kind: pa.DataType, known: Booleans | None = None) -> pa.Array:
    """Wrap values whose memory layout is that of `kind`. Those that are not `known` are null."""
    data = _packed(values) if pa.types.is_boolean(kind) else np.ascontiguousarray(values)
    validity = None if known is None else pa.py_buffer(_packed(known))
    return pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(data)])


def _packed(flags: NDArray[Any]) -> NDArray[np.uint8]:
    return np.packbits(flags, bitorder="little")

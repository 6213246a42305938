"""Between Arrow and numpy through the buffers, because pyarrow's own calls import pandas."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Floats


def to_floats(column: pa.ChunkedArray, origin: int = 0) -> Floats:
    """Return numbers, flags or time counts less `origin`, with NaN for null."""
    parts = [_to_floats(each, origin) for each in column.chunks if len(each)]
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])


def _to_floats(array: pa.Array, origin: int) -> Floats:
    kind = array.type
    if pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return _to_floats(array.cast(pa.float64(), safe=False), origin)
    validity, data = array.buffers()
    if pa.types.is_boolean(kind):
        stored: NDArray[Any] = _bits(data, array)
    else:
        letter = "f" if pa.types.is_floating(kind) else "i"
        letter = "u" if pa.types.is_unsigned_integer(kind) else letter
        width = kind.byte_width
        stored = np.frombuffer(data, f"{letter}{width}", len(array), array.offset * width)
    with np.errstate(invalid="ignore"):  # A signalling NaN is a missing sample like any other.
        values: Floats = (stored - origin if origin else stored).astype(np.float64)
    if array.null_count:
        values[~_bits(validity, array)] = np.nan
    return values


def _bits(buffer: pa.Buffer, array: pa.Array) -> Booleans:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)


def to_arrow(values: NDArray[Any], kind: pa.DataType) -> pa.Array:
    """Wrap values whose memory layout is that of `kind`."""
    data = np.packbits(values, bitorder="little") if pa.types.is_boolean(kind) else values
    return pa.Array.from_buffers(
        kind, len(values), [None, pa.py_buffer(np.ascontiguousarray(data))]
    )

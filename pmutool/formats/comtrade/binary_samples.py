"""Binary data: rows of one width, so that any range is one read."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Floats
from pmutool.errors import RecordError
from pmutool.formats.comtrade.header import CfgHeader
from pmutool.formats.comtrade.samples import NO_STAMP, PAIR_REMEDY, Samples, scale
from pmutool.formats.comtrade.sections import DatBytes
from pmutool.record.sources import as_index

VALUE_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
MISSING = {"BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": float(np.finfo(np.float32).min)}
_PROBE_ROWS = 32
_MOST_DECIMATION = 2**16 - 1
"""Sample numbers that step by more than this have their bytes in the wrong order."""
_SCAN_BYTES = 4 << 20
_BIT_PLACES = np.arange(8, dtype=np.uint8)[:, None]


@lru_cache(maxsize=16)
def row_type(data_type: str, analog_count: int, status_count: int) -> np.dtype[np.void]:
    """Return the layout of a row. Status channels fill whole 16-bit words, lowest bit first."""
    return np.dtype(
        [
            ("counters", "<u4", (2,)),
            ("analog", VALUE_TYPES[data_type], (analog_count,)),
            ("status", "u1", (2 * -(-status_count // 16),)),
        ]
    )


def open_binary(data: DatBytes, header: CfgHeader) -> "BinarySamples":
    """Return the samples in the CFG's data type, or in another one if the rows prove it."""
    cause = "is neither text nor binary rows of the CFG's channels"
    if header.data_type in VALUE_TYPES:
        declared = BinarySamples(data, header, header.data_type)
        if (mismatch := declared.mismatch()) is None:
            return declared.checked()
        cause = mismatch
    for data_type in VALUE_TYPES:
        samples = BinarySamples(data, header, data_type)
        if samples.mismatch() is None and (header.data_type == "ASCII" or samples.is_proven()):
            return samples.checked()
    raise RecordError(f"the data {cause}", remedy=PAIR_REMEDY)


class BinarySamples(Samples):
    """Reads BINARY, BINARY32 and FLOAT32 rows."""

    def __init__(self, data: DatBytes, header: CfgHeader, data_type: str) -> None:
        super().__init__(data_type)
        self._data, self._header = data, header
        self._row = row_type(data_type, len(header.channels), len(header.status_channels))
        self.count = data.size // self._row.itemsize
        self.holds_integers = [data_type != "FLOAT32"] * len(header.channels)
        self._has_zero_rows, self._declared = False, header.rates[-1][1]
        self._missing = np.full(len(header.channels), MISSING[data_type])
        if header.revision == 1991 and data_type == "BINARY":
            # Its marker, 0xFFFF, is also the value -1, so it counts only outside the range.
            self._missing[header.lowest >= 0] = -1

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        wanted, rows = as_index(channels), self._rows(start, stop)
        with np.errstate(invalid="ignore"):  # Damage can leave a signalling NaN.
            values = rows["analog"].T[wanted].astype(np.float64, order="C")
        missing = self._missing[wanted, None]
        if not (values.min(axis=1, keepdims=True, initial=0) > missing).all():
            values[values == missing] = np.nan
        scale(values, self._header, wanted, may_be_huge=self.data_type == "FLOAT32")
        if self._has_zero_rows:
            values[:, _zero_rows(rows, start)] = np.nan
        return values

    def status(self, start: int, stop: int) -> Booleans:
        packed = np.ascontiguousarray(self._rows(start, stop)["status"].T)
        bits = packed[:, None] >> _BIT_PLACES
        bits &= 1
        status: Booleans = bits.view(np.bool_).reshape(8 * len(packed), stop - start)
        return status[: len(self._header.status_channels)]

    def counters(self, start: int, stop: int) -> Floats:
        counters = self.stored_counters(start, stop).astype(np.float64)
        counters[1, counters[1] == NO_STAMP] = np.nan
        return counters

    def stored_counters(self, start: int, stop: int) -> NDArray[np.uint32]:
        return self._rows(start, stop)["counters"].T.copy()

    def mismatch(self) -> str | None:
        """Say how the rows contradict the CFG, if they do."""
        if not self.count:
            return None
        if not self._starts_counting and not self._is_oddly_numbered():
            width = self._row.itemsize
            return f"does not fit the CFG's rows of {width} bytes ({self.data_type})"
        if self.data_type != "BINARY":
            other = _type_of_words(self._rows(0, min(self.count, 8 * _PROBE_ROWS))["analog"])
            if other not in (None, self.data_type):
                return f"holds {other} values, but the CFG says {self.data_type}"
        return None

    def is_proven(self) -> bool:
        """Tell whether the rows show this data type, though the CFG names one of another width.

        The DAT of another record can have the same row width, so the values must fit the CFG too.
        """
        header = self._header
        is_other_width = (self.data_type == "BINARY") != (header.data_type == "BINARY")
        if not (is_other_width and self.count >= _PROBE_ROWS and self._starts_counting):
            return False
        raw = self._rows(0, min(self.count, 8 * _PROBE_ROWS))["analog"]
        in_range = ((raw >= header.lowest) & (raw <= header.highest)).mean() > 0.9
        return bool(in_range) and (
            self.data_type == "BINARY" or self.data_type == _type_of_words(raw)
        )

    def checked(self) -> "BinarySamples":
        """Leave out padding and garbled rows, and find stretches that a failed write left empty."""
        width, content = self._row.itemsize, self._data.unpadded_size()
        if self._data.read(self.count * width, content).strip():
            self.notes.append("Bytes after the last whole row of data were left out.")
        if not self._starts_counting:
            return self
        # A valid row may end in zeros. In a short, padded file, such a row may have been cut.
        count = min(self.count, -(-content // width))
        may_be_cut = count < self._declared and self._data.size > count * width
        is_cut = may_be_cut and content < self._data.size
        self.count = min(count, content // width) if is_cut else count
        self._cut_where_garbled()
        length = max(_SCAN_BYTES // width, 1)
        zero_rows = sum(
            len(_zero_rows(self._rows(start, min(start + length, self.count)), start))
            for start in range(0, self.count, length)
        )
        if zero_rows:
            self._has_zero_rows = True
            self.warnings.append(f"Rows of zero bytes were read as missing values: {zero_rows:,}.")
        return self

    def _cut_where_garbled(self) -> None:
        """Lost or added bytes shift all later rows, which would read as noise."""
        if self.count < 2 or self._counts_up(self.count - 2, 2):
            return
        near = bisect_left(range(self.count - 1), True, key=lambda row: not self._counts_up(row))
        numbers = self.counters(near, min(near + _PROBE_ROWS, self.count))[0]
        first_wrong = near + int(np.argmax(np.append(np.diff(numbers), 0) != 1)) + 1
        is_declared = first_wrong < min(self._declared, self.count - 1)
        if is_declared and not self._only_stamps_advance(first_wrong):
            self.count = first_wrong - 1  # The damage lies in the row before.
            self.warnings.append(f"The data is garbled after sample {self.count}.")

    def _rows(self, start: int, stop: int) -> NDArray[np.void]:
        width = self._row.itemsize
        return np.frombuffer(self._data.view(start * width, stop * width), self._row)

    @cached_property
    def _starts_counting(self) -> bool:
        return self._counts_up(0)

    def _counts_up(self, start: int, count: int = _PROBE_ROWS) -> bool:
        """Tell whether most sample numbers from a row on count up by one."""
        rows = self._rows(start, min(start + count, self.count))
        numbers: list[int] = rows["counters"][:, 0].tolist()
        if len(numbers) == 1:
            return numbers[0] <= start + 1
        return 2 * sum(b == a + 1 for a, b in pairwise(numbers)) >= len(numbers)

    def _only_stamps_advance(self, start: int) -> bool:
        """Tell whether the sample numbers from a row on stand still while the stamps advance."""
        numbers, stamps = np.diff(self.counters(start, min(start + _PROBE_ROWS, self.count)))
        return len(numbers) > 1 and not numbers.any() and bool((stamps > 0).all())

    def _is_oddly_numbered(self) -> bool:
        """Some writers leave the sample number fixed, and some keep it when they decimate."""
        steps = set(np.diff(self.counters(0, min(self.count, _PROBE_ROWS))[0]).tolist())
        is_decimated = len(steps) <= 1 and all(0 <= step <= _MOST_DECIMATION for step in steps)
        return self._only_stamps_advance(0) or (is_decimated and self.count == self._declared)


def _zero_rows(rows: NDArray[np.void], start: int) -> NDArray[np.intp]:
    """Return which rows are all zero. The first row of a record may validly be so."""
    unnumbered = np.flatnonzero(rows["counters"][:, 0] == 0)
    if not len(unnumbered):
        return unnumbered
    content = rows[unnumbered].view(np.uint8).reshape(len(unnumbered), -1)
    return unnumbered[~content.any(axis=1) & (unnumbered + start > 0)]


def _type_of_words(values: NDArray[np.generic]) -> str | None:
    """Tell 32-bit integers from floats, which have the same width, where the bits show it."""
    words = np.sort(np.ascontiguousarray(values).view("<i4"), axis=None).astype(np.int64)
    integers = words[np.diff(words, prepend=2**31) != 0]  # np.unique would import numpy.ma.
    if len(integers) < 16:
        return None
    # As floats, these integers would be NaN, or beyond 1e-33 and -1e33.
    if np.mean(np.abs(integers) < 2**27) > 0.9:
        return "BINARY32"
    # Read as integers, floats of 1e-9 to 1e9 all lie near ±1e9, and never pass through zero.
    exponents = integers >> 23 & 0xFF
    if integers[0] < 0 < integers[-1] and np.mean(np.abs(exponents - 127) <= 30) > 0.9:
        return "FLOAT32"
    return None

"""ASCII data: parsed in chunks of whole lines, with an index of where each chunk starts."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pyarrow import csv

from pmutool.arrays import Booleans, Floats
from pmutool.errors import RecordError
from pmutool.formats.comtrade.dialect import SAMPLE_BYTES, find_dialect
from pmutool.formats.comtrade.header import CfgHeader
from pmutool.formats.comtrade.samples import NO_STAMP, PAIR_REMEDY, Samples, scale
from pmutool.formats.comtrade.sections import DatBytes
from pmutool.formats.table.arrow import copy_column
from pmutool.record.sources import as_index

CHUNK_BYTES = 4 << 20
"""Also the longest line that is read."""
_CHUNKS_KEPT = 6
_PROBE_LINES = 16
_FIELD_BYTES = 64
"""More than any field takes, with its padding."""
_NUMBER = re.compile(rb"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d+)?")
_NEAR_PEAK = 90_000
"""At 10 or more samples a cycle, a sine from 0 to 99999 exceeds this next to its peak."""

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True, eq=False)
class _Chunk:
    numbers: Floats
    """A row for the sample numbers, the stamps and each analog channel, before scaling."""
    status: Booleans
    damaged: int


class AsciiSamples(Samples):
    """Reads comma-separated rows. Opening parses them all once, to count and check them."""

    def __init__(self, data: DatBytes, header: CfgHeader) -> None:
        super().__init__("ASCII")
        self._data, self._header = data, header
        self._numeric = 2 + len(header.channels)
        self._width = self._numeric + len(header.status_channels)
        self._offsets, self._firsts = [0], [0]
        self._kept: dict[int, _Chunk] = {}
        self._dialect = find_dialect(data.read(0, SAMPLE_BYTES), self._numeric)
        if self._dialect.thousands:
            mark = self._dialect.thousands.decode()
            self.notes.append(f"The {mark!r} in the data's numbers was read as a thousands mark.")
        self._columns = self._count_columns()
        self.holds_integers = self._index()

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        wanted = as_index(channels)
        raw = np.empty((len(channels), stop - start))
        self._gather(raw, start, lambda chunk, taken: chunk.numbers[2:][wanted, taken])
        scale(raw, self._header, wanted, may_be_huge=True)
        return raw

    def status(self, start: int, stop: int) -> Booleans:
        status = np.empty((self._width - self._numeric, stop - start), dtype=np.bool_)
        return self._gather(status, start, lambda chunk, taken: chunk.status[:, taken])

    def counters(self, start: int, stop: int) -> Floats:
        return self._gather(
            np.empty((2, stop - start)), start, lambda chunk, taken: chunk.numbers[:2, taken]
        )

    def _gather(
        self,
        out: NDArray[_Scalar],
        start: int,
        rows_of: Callable[[_Chunk, slice], NDArray[_Scalar]],
    ) -> NDArray[_Scalar]:
        row, stop = start, start + out.shape[1]
        while row < stop and len(out):
            at = bisect_right(self._firsts, row) - 1
            first, end = self._firsts[at], min(self._firsts[at + 1], stop)
            taken = slice(row - first, end - first)
            out[:, row - start : end - start] = rows_of(self._chunk(at), taken)
            row = end
        return out

    def _chunk(self, at: int) -> _Chunk:
        start, stop = self._offsets[at : at + 2]
        chunk = self._kept.pop(at, None) or self._parse(self._data.read(start, stop))
        if chunk.numbers.shape[1] < self._firsts[at + 1] - self._firsts[at]:
            raise RecordError("the data has changed since it was opened", remedy="read it again")
        self._keep(at, chunk)
        return chunk

    def _keep(self, at: int, chunk: _Chunk) -> None:
        self._kept[at] = chunk
        for oldest in list(self._kept)[:-_CHUNKS_KEPT]:
            self._kept.pop(oldest, None)

    def _index(self) -> list[bool]:
        """Parse every chunk, and return which analog channels hold whole numbers alone."""
        end, lacks_line_end = self._end_of_rows()
        damaged = 0
        fractional = np.zeros(self._numeric - 2, dtype=np.bool_)
        while (offset := self._offsets[-1]) < end:
            text = self._data.read(offset, min(offset + CHUNK_BYTES, end))
            if offset + len(text) < end:
                text = text[: _end_of_lines(text)]
                if not text:
                    raise RecordError(f"a line of the data is over {CHUNK_BYTES >> 20} MB long")
            chunk = self._parse(text)
            if b"." in text or b"e" in text or b"E" in text or self._dialect.separator != b",":
                fractional |= (chunk.numbers[2:] > np.floor(chunk.numbers[2:])).any(axis=1)
            damaged += chunk.damaged
            self._keep(len(self._offsets) - 1, chunk)
            self.count += chunk.numbers.shape[1]
            self._offsets.append(offset + len(text))
            self._firsts.append(self.count)
        is_short = 0 < self.count < self._header.rates[-1][1]
        if is_short and lacks_line_end and self._width == self._numeric:
            self.count -= 1  # The file may be cut inside the last number.
        if damaged:
            self.warnings.append(f"Damaged rows of data were read as missing values: {damaged:,}.")
        return [not each for each in fractional]

    def _end_of_rows(self) -> tuple[int, bool]:
        """Return where the last row with all its fields ends, and whether it lacks a line end."""
        end = self._data.unpadded_size()
        tail = self._data.read(max(end - _FIELD_BYTES * self._width, 0), end)
        tail = tail[_end_of_lines(tail) :]
        fields = self._dialect.plain(tail).split(b",")
        is_whole = len(fields) >= self._width and all(fields[self._numeric : self._width])
        return (end, True) if is_whole else (end - len(tail), False)

    def _count_columns(self) -> int:
        """Return how many fields the rows have, and refuse rows that the CFG does not describe."""
        probe = self._dialect.plain(
            self._data.read(0, min(_FIELD_BYTES * self._width * _PROBE_LINES, CHUNK_BYTES))
        )
        rows = [line.split(b",") for line in probe.splitlines()[:_PROBE_LINES] if _is_row(line)]
        if not rows:
            return self._width
        columns = max(map(len, rows), key=[len(each) for each in rows].count)
        usual = [each for each in rows if len(each) == columns]
        # Trailing commas are harmless, and so are status channels padded to a whole word.
        spare = {field for each in usual for field in each[self._width :]}
        states = {field for each in usual for field in each[self._numeric : self._width]}
        padded = spare <= {b"", b"0"} and states and states <= {b"0", b"1"}
        if columns < self._width or not (spare <= {b""} or padded):
            raise RecordError(
                f"the data has rows of {columns} fields, but the CFG describes {self._width}",
                remedy=PAIR_REMEDY,
            )
        if columns > self._width:
            self.notes.append("Spare fields at the end of the data rows were left out.")
        return columns

    def _parse(self, text: bytes) -> _Chunk:
        text = self._dialect.plain(text)
        is_full = self._columns == self._width > self._numeric
        status = _trailing_states(text, self._width - self._numeric) if is_full else None
        with suppress(pa.ArrowInvalid):
            table = self._read_csv(text, self._columns, with_status=status is None)
            if not any(each.null_count for each in (table[0], *table.columns[self._numeric :])):
                return self._as_chunk(table, status, damaged=0)
        text, damaged = self._regular(text)
        table = self._read_csv(text, self._width, with_status=True) if text else None
        return self._as_chunk(table, None, damaged)

    def _as_chunk(self, table: pa.Table | None, status: Booleans | None, damaged: int) -> _Chunk:
        count = 0 if table is None else table.num_rows
        numbers = np.empty((self._numeric, count))
        if status is None:
            status = np.empty((self._width - self._numeric, count), dtype=np.bool_)
        if table:
            for target, column in zip(chain(numbers, status), table.columns, strict=False):
                copy_column(column, target)
        self._mark_missing(numbers)
        return _Chunk(numbers, status, damaged)

    def _read_csv(self, text: bytes, columns: int, with_status: bool) -> pa.Table:
        names = [str(each) for each in range(columns)]
        types = [pa.float64()] * self._numeric
        types += [pa.uint8()] * (self._width - self._numeric) if with_status else []
        return csv.read_csv(
            pa.py_buffer(text),
            csv.ReadOptions(column_names=names, block_size=max(1 << 20, 1024 * columns)),
            csv.ParseOptions(quote_char=False),
            csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=False)),
                include_columns=names[: len(types)],
                null_values=[""],
            ),
        )

    def _regular(self, text: bytes) -> tuple[bytes, int]:
        """Rewrite the lines one by one, and count those that lost a value. Slow, and rare."""
        rows = [line for line in text.lower().splitlines() if _is_row(line)]
        if len(rows) * self._width > 2 * CHUNK_BYTES:
            raise RecordError("most rows of the data have too few fields", remedy=PAIR_REMEDY)
        lines, damaged = [], 0
        states = [b"0"] * (self._width - self._numeric)
        for row in rows:
            fields = row.split(b",")
            if len(fields) < self._width or any(fields[self._columns :]):
                fields = [b"?"] * self._width  # There is no way to tell which fields moved.
            numbers = [each if _is_number(each) else b"" for each in fields[: self._width]]
            given = [each.replace(b"nan", b"") for each in fields[: self._width]]
            damaged += numbers != given or not all(numbers[self._numeric :])
            # A status channel has no marker for a missing value, so it holds its state.
            states = [
                (b"1" if float(field) else b"0") if field else state
                for field, state in zip(numbers[self._numeric :], states, strict=True)
            ]
            lines.append(b",".join(numbers[: self._numeric] + states))
        return b"\n".join(lines), damaged

    def _mark_missing(self, numbers: Floats) -> None:
        counters, raw, header = numbers[:2], numbers[2:], self._header
        counters[(counters == NO_STAMP) | (np.abs(counters) > 1e18)] = np.nan
        # Each revision has a missing-value marker. That of another counts if it is out of range.
        for at in np.flatnonzero(~(raw.max(axis=1, initial=0) < 99_999)):
            row, highest = raw[at], header.highest[at]
            if header.revision == 1999 and (header.lowest[at], highest) == (0, 99_999):
                _mark_missing_except_peaks(row)
            elif header.revision == 1999 or (header.revision == 1991 and highest < 99_999):
                row[row == 99_999] = np.nan
            if header.revision == 1991 or highest < 999_999:
                row[row == 999_999] = np.nan


def _trailing_states(text: bytes, count: int) -> Booleans | None:
    """Return the last fields of all lines, if each is 0 or 1. Arrow takes far longer over them."""
    line_end = b"\r\n" if b"\r" in text else b"\n"
    codes = np.frombuffer(text if text.endswith(line_end) else text + line_end, np.uint8)
    pattern = np.frombuffer(b",1" * count + line_end, np.uint8)
    firsts = np.flatnonzero(codes == ord("\n")) + 1 - len(pattern)
    has_lone_return = np.count_nonzero(codes == ord("\r")) > len(firsts)
    if firsts[0] < 0 or has_lone_return:
        return None
    tails = sliding_window_view(codes, len(pattern))[firsts]
    # A 0 differs from a 1 in its lowest bit alone.
    if ((tails | (pattern == ord("1"))) != pattern).any():
        return None
    states: Booleans = tails[:, 1 : 2 * count : 2].T.copy() == ord("1")
    return states


def _mark_missing_except_peaks(raw: Floats) -> None:
    """ATP converters scale each channel from 0 to 99999, so a true peak equals the marker."""
    marked, known = np.flatnonzero(raw == 99_999), np.flatnonzero(raw < 99_999)
    around = np.interp(marked, known, raw[known]) if len(known) else np.zeros(len(marked))
    raw[marked[around < _NEAR_PEAK]] = np.nan


def _end_of_lines(text: bytes) -> int:
    return (text.rfind(b"\n") + 1) or (text.rfind(b"\r") + 1)


def _is_number(field: bytes) -> bool:
    return len(field) <= _FIELD_BYTES and _NUMBER.fullmatch(field) is not None


def _is_row(line: bytes) -> bool:
    """Tell a row from a blank line, a title or a line of commas."""
    fields = line.split(b",", 4)[:4]
    return _is_number(fields[0]) or sum(map(_is_number, fields)) > 1

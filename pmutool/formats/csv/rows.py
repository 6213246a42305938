"""Decode the rows of a table: with Arrow where they are regular, else cell by cell."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pmutool.arrays import Floats
from pmutool.formats.csv.cells import BLANKS, kind_of, padded, parse_number, split_line
from pmutool.formats.csv.layout import CsvLayout, Field
from pmutool.formats.csv.text_file import TextFile
from pmutool.formats.table.arrow import to_floats
from pmutool.formats.table.labels import is_electrical_name, is_time_name

_SUMMARY = re.compile(r"(?i)(grand )?totals?|sum(me)?|mean|average|avg|m(in|ax)(imum)?|合计|итого")
_MESSAGES = {
    "words": "Text among or below the rows was passed over",
    "cell": "Cells that hold no number are missing samples",
    "width": "Rows with too few or too many fields are missing samples",
    "table": "A second table with other columns begins, and was left out",
    "cut": "The last row is cut short and was left out",
}


@dataclass
class Defects:
    """What was wrong with the rows: how often, and the first case of each kind."""

    counts: Counter[str] = field(default_factory=Counter)
    firsts: dict[str, str] = field(default_factory=dict)

    def add(self, kind: str, line_number: int, text: str) -> None:
        self.counts[kind] += 1
        if kind not in self.firsts:
            self.firsts[kind] = f"line {line_number}: {text[:24]!r}"

    def sentences(self, *kinds: str) -> list[str]:
        return [
            f"{_MESSAGES[kind]} ({self.firsts[kind]}{f', and {count - 1} more' * (count > 1)})."
            for kind in kinds
            if (count := self.counts[kind])
        ]


@dataclass(frozen=True)
class _Piece:
    offset: int
    length: int
    first_line: int
    first_row: int
    is_regular: bool = False


class RowDecoder:
    """Decodes each piece of a file once in order, and remembers where to find it again."""

    def __init__(self, file: TextFile, layout: CsvLayout) -> None:
        self.defects = Defects()
        self._file = file
        self._layout = layout
        self._pieces: list[_Piece] = []
        self._line_number, self._row_count = layout.first_line + 1, 0
        above = [row for row in layout.header.rows if any(row)]
        self._header_rows = {tuple(filter(None, row)) for row in above}
        self._header_keys = {row[0] for row in above if kind_of(row[0]) == "text"}

    def add(self, offset: int, data: bytes) -> Floats:
        """Decode the next piece, and return a row for each field."""
        piece = _Piece(offset, len(data), self._line_number, self._row_count)
        cells = None if self._repeats_header(data) else self._by_arrow(data, self._layout.fields)
        # Arrow lets a stray quote swallow lines, and takes bare separators for a sample.
        is_regular = cells is not None and not np.isnan(cells).all(axis=0).any()
        if cells is None or not is_regular or (b'"' in data and len(_filled(data)) != len(cells.T)):
            cells, is_regular = self._by_cell(data, piece, self.defects), False
        self._pieces.append(replace(piece, is_regular=is_regular))
        self._line_number += data.count(b"\n") or data.count(b"\r")
        self._row_count += cells.shape[1]
        return cells

    def __call__(self, chunk: int, columns: Sequence[int]) -> Floats:
        piece = self._pieces[chunk]
        data = self._file.reread(piece.offset, piece.length)
        fields = [self._layout.fields[k] for k in columns]
        cells = self._by_arrow(data, fields) if piece.is_regular else None
        return self._by_cell(data, piece, Defects())[list(columns)] if cells is None else cells

    def line_of(self, row: int) -> int:
        """Return the number of the line that holds a row."""
        piece = self._pieces[bisect_right(self._pieces, row, key=lambda each: each.first_row) - 1]
        data = self._file.reread(piece.offset, piece.length)
        if piece.is_regular:
            return piece.first_line + _filled(data)[row - piece.first_row]
        return next(islice(self._rows(data, piece, Defects()), row - piece.first_row, None))[0]

    def _repeats_header(self, data: bytes) -> bool:
        """Arrow would take "Samples,400,400" for a sample if it does not read the first field."""
        if self._layout.fields[0].position == 0:
            return False
        return any(key.encode() in data for key in self._header_keys)

    def _by_arrow(self, data: bytes, fields: Sequence[Field]) -> Floats | None:
        marks = {each.mark for each in fields if each.clock is None}
        separator = self._layout.separator
        if len(marks) > 1:
            return None
        if separator == BLANKS:
            data = b"\n".join(b" ".join(line.split()) for line in data.splitlines())
        types = {str(each.position): pa.string() if each.clock else pa.float64() for each in fields}
        dates = [each.date_position for each in fields if each.date_position is not None]
        types |= {str(position): pa.string() for position in dates}
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=[str(k) for k in range(self._layout.width)],
                    use_threads=False,
                    block_size=len(data) + 1,
                ),
                pyarrow.csv.ParseOptions(delimiter=separator),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=[""],
                    decimal_point=marks.pop() if marks else ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        cells = np.empty((len(fields), table.num_rows))
        for row, each in zip(cells, fields, strict=True):
            row[:] = _from_arrow(table, each)
            if each.clock and np.isnan(row).any():
                return None
        return cells

    def _by_cell(self, data: bytes, piece: _Piece, defects: Defects) -> Floats:
        rows = [values for _, values in self._rows(data, piece, defects)]
        return np.array(rows, dtype=np.float64).reshape(-1, len(self._layout.fields)).T.copy()

    def _rows(
        self, data: bytes, piece: _Piece, defects: Defects
    ) -> Iterator[tuple[int, list[float]]]:
        """Yield the line number and the values of each row of samples."""
        fields, width = self._layout.fields, self._layout.width
        lines = data.splitlines()
        cut_number = None if data.endswith((b"\n", b"\r")) else piece.first_line + len(lines) - 1
        for number, line in enumerate(map(self._file.decode, lines), piece.first_line):
            row = split_line(line.strip("\0"), self._layout.separator)
            if not any(row):
                continue
            if row[0] in self._header_keys or self._is_text_row(row):
                if self._names_other_columns(row):
                    defects.add("table", number, line)
                    return
                defects.add("words", number, line)
            elif len(row) >= self._layout.filled_width and not any(row[width:]):
                row = padded(row, width)
                yield number, [_value(row, each, number, defects) for each in fields]
            elif number == cut_number:
                defects.add("cut", number, line)
            else:
                # The lost field is unknown, so every cell of the row may be shifted.
                defects.add("width", number, line)
                yield number, [math.nan] * len(fields)

    def _names_other_columns(self, row: list[str]) -> bool:
        """Tell a row of new names from a repeated header, and from a comment."""
        fields = self._layout.fields
        names = [row[each.position] for each in fields if each.position < len(row)]
        is_named = any(each.column.channel.name for each in fields)
        if not is_named or len(set(names)) < max(len(fields), 2) or row[0].startswith(("#", "%")):
            return False
        # The words of a remark fall into the fields too, where blanks separate them.
        is_like_names = any(is_time_name(name) or is_electrical_name(name) for name in names)
        is_new = tuple(filter(None, row)) not in self._header_rows
        return is_new and is_like_names and all(kind_of(name) == "text" for name in names)

    def _is_text_row(self, row: list[str]) -> bool:
        """Tell a comment, a repeated header or a row of totals from a row with a bad cell."""
        first = next(cell for cell in row if cell)
        if first[-1].isdigit() and first[0] in "0123456789+-." and " " not in first:
            return False
        if re.match("#[A-Z/0]{3,}[!?]", first):  # A spreadsheet's error, such as #REF!
            return False
        if _SUMMARY.fullmatch(first.rstrip(":")):
            return True
        found = [
            kind_of(row[each.position]) for each in self._layout.fields if each.position < len(row)
        ]
        if "number" not in found and "timestamp" not in found:
            return "missing" not in found
        return found[0] == "text" and sum(map(bool, row)) < max(self._layout.filled_width, 3)


def _filled(data: bytes) -> list[int]:
    """Return the indexes of the lines that are not blank."""
    return [k for k, line in enumerate(data.splitlines()) if line.strip()]


def _from_arrow(table: pa.Table, each: Field) -> Floats:
    column = table[str(each.position)]
    if each.clock is None:
        return to_floats(column)
    texts = column.to_pylist()
    if each.date_position is not None:
        texts = map("{} {}".format, table[str(each.date_position)].to_pylist(), texts)
    return each.clock.column(texts)


def _value(row: list[str], each: Field, line_number: int, defects: Defects) -> float:
    cell = row[each.position]
    if each.clock is None:
        value = parse_number(cell, each.mark, each.column.channel.unit)
    else:
        date = "" if each.date_position is None else row[each.date_position]
        value = each.clock.seconds(f"{date} {cell}")
        value = None if math.isnan(value) and cell else value
    if value is None:
        defects.add("cell", line_number, cell)
    return math.nan if value is None else value

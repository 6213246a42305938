"""Decode the rows of a table: with Arrow where they are regular, else cell by cell."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pmutool.arrays import Floats
from pmutool.formats.csv.cells import BLANKS, kind_of, padded, parse_number, split_line
from pmutool.formats.csv.layout import CsvLayout, Field
from pmutool.formats.csv.text_file import TextFile
from pmutool.formats.table.arrow import to_floats

_SUMMARY = re.compile(r"(?i)(grand )?totals?|sum(me)?|mean|average|avg|m(in|ax)(imum)?|合计|итого")
_MESSAGES = {
    "words": "Text among or below the rows was passed over",
    "cell": "Cells that hold no number are missing samples",
    "width": "Rows with too few or too many fields are missing samples",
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
    is_regular: bool


class RowDecoder:
    """Decodes each piece of a file once in order, and remembers where to find it again."""

    def __init__(self, file: TextFile, layout: CsvLayout) -> None:
        self.defects = Defects()
        self._file = file
        self._layout = layout
        self._pieces: list[_Piece] = []
        self._line_number = layout.first_line + 1

    def add(self, offset: int, data: bytes) -> Floats:
        """Decode the next piece, and return a row for each field."""
        cells = self._by_arrow(data, self._layout.fields)
        # Arrow lets a stray quote swallow lines, and takes bare separators for a sample.
        is_regular = cells is not None and not np.isnan(cells).all(axis=0).any()
        if (
            cells is None
            or not is_regular
            or (b'"' in data and _line_count(data) != cells.shape[1])
        ):
            cells, is_regular = self._by_cell(data, self.defects), False
        self._pieces.append(_Piece(offset, len(data), is_regular))
        self._line_number += data.count(b"\n") or data.count(b"\r")
        return cells

    def __call__(self, chunk: int, columns: Sequence[int]) -> Floats:
        piece = self._pieces[chunk]
        data = self._file.reread(piece.offset, piece.length)
        fields = [self._layout.fields[k] for k in columns]
        cells = self._by_arrow(data, fields) if piece.is_regular else None
        return self._by_cell(data, Defects())[list(columns)] if cells is None else cells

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

    def _by_cell(self, data: bytes, defects: Defects) -> Floats:
        fields, width = self._layout.fields, self._layout.width
        rows = []
        lines = data.splitlines()
        cut_number = None if data.endswith((b"\n", b"\r")) else self._line_number + len(lines) - 1
        for number, line in enumerate(map(self._file.decode, lines), self._line_number):
            row = split_line(line.strip("\0"), self._layout.separator)
            if not any(row):
                continue
            if self._is_text_row(row):
                defects.add("words", number, line)
            elif len(row) >= self._layout.filled_width and not any(row[width:]):
                row = padded(row, width)
                rows.append([_value(row, each, number, defects) for each in fields])
            elif number == cut_number:
                defects.add("cut", number, line)
            else:
                # The lost field is unknown, so every cell of the row may be shifted.
                defects.add("width", number, line)
                rows.append([math.nan] * len(fields))
        return np.array(rows, dtype=np.float64).reshape(-1, len(fields)).T.copy()

    def _is_text_row(self, row: list[str]) -> bool:
        """Tell a comment, a repeated header or a row of totals from a row with a bad cell."""
        first = next(cell for cell in row if cell)
        if first[-1].isdigit() and first[0] in "0123456789+-." and " " not in first:
            return False
        if _SUMMARY.fullmatch(first.rstrip(":")):
            return True
        found = [
            kind_of(row[each.position]) for each in self._layout.fields if each.position < len(row)
        ]
        if "number" not in found and "timestamp" not in found:
            return "missing" not in found and not re.match("#[A-Z/0]{3,}[!?]", first)
        return found[0] == "text" and sum(map(bool, row)) < max(self._layout.filled_width, 3)


def _line_count(data: bytes) -> int:
    return sum(map(bool, data.splitlines()))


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

"""Write tables as the sheets of a workbook, row by row."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from pmutool.results.table import TEXT, TIME, Column, Table
from pmutool.spreadsheets.columns import iso_times, notation_of, shown_arrays, shown_columns
from pmutool.spreadsheets.ordered import OrderedRows
from pmutool.wording import counted

MOST_ROWS = 1_048_575
"""What a sheet of Excel holds below its header."""

_MOST_CHARACTERS = 32_767
_CUT = " [cut]"
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
# Excel counts days from 1900, and takes that year for a leap year. Its dates hold from March on.
_DAYS_TO_1970, _FIRST_DAY, _DAY_NS = 25_569, 61, 86_400 * 10**9
# In characters: a filter's button, and the limit for a column of remarks.
_BUTTON_WIDTH, _WIDEST = 4, 60
_ABOUT = [Column(name, TEXT, "") for name in ("sheet", "column", "unit", "meaning")]


def write_workbook(
    tables: Sequence[OrderedRows], path: Path, scratch: Path, notes: Sequence[str]
) -> list[str]:
    """Write a sheet for each table, and one with the notes and the meaning of each column.

    Return notes on what a cell could not hold.
    """
    book = Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
    losses = []
    try:
        for ordered in tables:
            sheet = _Sheet(book, ordered.table.name, shown_columns(ordered.table))
            for rows in ordered:
                sheet.add([_cells(array) for array in shown_arrays(rows)])
            if sheet.cut:
                losses.append(
                    f"In {ordered.table.name}, Excel's limit of {_MOST_CHARACTERS:,} characters"
                    f" cuts {counted(sheet.cut, 'cell')}. A CSV file holds the whole text."
                )
        about: list[tuple[str | None, ...]] = [
            (None, None, None, note) for note in (*notes, *losses)
        ]
        about += [row for ordered in tables for row in _meanings(ordered.table)]
        _Sheet(book, "about", _ABOUT).add(list(zip(*about, strict=True)))
        book.close()
    except FileCreateError as error:
        raise error.args[0] from error
    finally:
        # Windows cannot remove the scratch files of a failed run while they are open.
        for sheet in book.worksheets():
            with suppress(OSError):
                sheet.row_data_fh.close()
    return losses


def _meanings(table: Table) -> Iterable[tuple[str | None, ...]]:
    yield table.name, None, None, f"A row for each {table.row_per}"
    for column in shown_columns(table):
        yield table.name, column.name, notation_of(column).unit or None, column.meaning


def _cells(array: pa.Array) -> list[Any]:
    """Return Python values, with times as Excel's days, or as text where it has no such date."""
    if array.type != TIME:
        return list(array.to_pylist())
    times_ns = array.cast(pa.int64()).to_pylist()
    days = [None if ns is None else (ns + _DAYS_TO_1970 * _DAY_NS) / _DAY_NS for ns in times_ns]
    pairs = zip(days, iso_times(array).to_pylist(), strict=True)
    return [day if day is None or day >= _FIRST_DAY else text for day, text in pairs]


class _Sheet:
    """A sheet with a frozen header and filters. Its columns fit the first rows."""

    def __init__(self, book: Workbook, name: str, columns: Sequence[Column]) -> None:
        self._sheet, self._columns, self._rows = book.add_worksheet(name), columns, 0
        self.cut = 0
        """How many texts were too long for a cell."""
        # The prefix keeps "=x" a text even after someone has edited its cell.
        self._text = book.add_format({"quote_prefix": True})
        notations = [notation_of(column) for column in columns]
        self._numbers = [book.add_format({"num_format": n.number_format}) for n in notations]
        self._headers = []
        for place, (column, (unit, _)) in enumerate(zip(columns, notations, strict=True)):
            # The cell shows the unit, and its value stays the column's name for programs.
            suffix = f" ({unit})" if unit else ""
            look = {"bold": True, "bg_color": "#E7ECF2", "num_format": f'@"{suffix}"'}
            self._sheet.write_string(0, place, column.name, book.add_format(look))
            self._headers.append(column.name + suffix)
        self._sheet.freeze_panes(1, 1)
        self._fit([[]] * len(columns))
        self._sheet.autofilter(0, 0, 0, len(columns) - 1)

    def add(self, cells: Sequence[Sequence[Any]]) -> None:
        """Append rows, which are given column by column."""
        if not self._rows:
            self._fit(cells)
        for values in zip(*cells, strict=True):
            self._rows += 1
            for place, value in enumerate(values):
                if value is not None:
                    self._write(place, value)
        self._sheet.autofilter(0, 0, self._rows, len(self._columns) - 1)

    def _fit(self, cells: Sequence[Sequence[Any]]) -> None:
        for place, (column, values) in enumerate(zip(self._columns, cells, strict=True)):
            shown = (f"{v:,.6f}" if isinstance(v, float) else str(v) for v in values)
            if column.kind == TIME:
                shown = (notation_of(column).number_format for _ in values)
            # A Chinese character takes two places, and three bytes.
            longest = max(((len(text) + len(text.encode())) // 2 for text in shown), default=0)
            width = max(len(self._headers[place]) + _BUTTON_WIDTH, min(longest + 2, _WIDEST))
            self._sheet.set_column(place, place, width)

    def _write(self, place: int, value: Any) -> None:
        if isinstance(value, str):
            self._write_text(place, value)
        elif isinstance(value, bool):
            self._sheet.write_boolean(self._rows, place, value)
        elif math.isfinite(value):
            self._sheet.write_number(self._rows, place, value, self._numbers[place])
        elif math.isinf(value):
            self._write_text(place, str(value))

    def _write_text(self, place: int, text: str) -> None:
        text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
        # Excel counts in UTF-16.
        if len(units := text.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
            text = units[: 2 * (_MOST_CHARACTERS - len(_CUT))].decode("utf-16-le", "ignore") + _CUT
            self.cut += 1
        if text.startswith("<r>") and text.endswith("</r>"):
            # As a plain string, xlsxwriter 3.2.0 would copy this into the sheet's XML as it is.
            self._sheet.write_rich_string(self._rows, place, text[0], text[1], text[2:], self._text)
        else:
            self._sheet.write_string(self._rows, place, text, self._text)

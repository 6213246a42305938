"""Write the sheets of a workbook as CSV, one after another. This runs in a child process."""

import csv
import re
from datetime import timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from pmutool.errors import RecordError


def convert(source: Path, target: Path) -> list[tuple[str, int, int]]:
    """Return the name of each sheet that is not empty, with the range of its bytes in `target`."""
    sheets = []
    with source.open("rb") as file, target.open("w", encoding="utf-8", newline="") as text:
        try:
            book = CalamineWorkbook.from_filelike(file)
        except PasswordError:
            raise RecordError("is protected by a password") from None
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for each in book.sheets_metadata:
            if each.typ == SheetTypeEnum.WorkSheet:
                sheet, start = book.get_sheet_by_name(each.name), text.tell()
                if sheet.height:
                    writer.writerows(map(_text, row) for row in sheet.iter_rows())
                    sheets.append((each.name, start, text.tell()))
    return sheets


def _text(cell: object) -> str:
    if isinstance(cell, float | int):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, timedelta):
        return f"{cell.days} days {cell - timedelta(cell.days)}"
    # Each row of the sheet stays one line, so that a warning's line is the row's number.
    return re.sub(r"[\0\t\r\n]", " ", str(cell))

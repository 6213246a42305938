"""Split lines into cells, and parse the number formats that people and spreadsheets write."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from pmutool.errors import RecordError
from pmutool.formats.dates import is_timestamp
from pmutool.formats.table.labels import is_unit
from pmutool.formats.thousands import marks_thousands

BLANKS = " "
"""As a separator, this stands for any run of white space."""

DecimalMark = Literal[".", ","]
Kind = Literal["empty", "missing", "number", "timestamp", "text"]

_MISSING = re.compile(r"[+-]?(?:nan|inf(?:inity)?)|#?n/?a|nat|null|none|-+|\?|[–—]")
_FLAGS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_FORMATTED = re.compile(
    r"(?P<open>\(?)(?P<sign>[+-]?) ?(?P<digits>[\d.,]*\d(?:[ ']\d{3})*[\d.,]*)"
    r"(?:[eEdD](?P<power>[+-]?\d+))?(?P<minus>-?)(?P<close>\)?) ?(?P<unit>[^\d\s]*)"
)
_DECIMALS = re.compile(r"[.,](?P<decimals>\d+)(?:[eEdD](?P<power>[+-]?\d\d?))?(?![\d.,])")
_LONGEST_NUMBER = 64
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}


def split_line(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip() for cell in cells]


def padded(row: Sequence[str], width: int) -> list[str]:
    return [*row, *[""] * width][:width]


@lru_cache(maxsize=2048)
def kind_of(cell: str) -> Kind:
    if not cell:
        return "empty"
    if _MISSING.fullmatch(cell.lower()):
        return "missing"
    unit = unit_beside(cell)
    if parse_number(cell, ".", unit) is not None or parse_number(cell, ",", unit) is not None:
        return "number"
    return "timestamp" if is_timestamp(cell) else "text"


def _formatted(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    return _FORMATTED.fullmatch(re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)))


def unit_beside(cell: str) -> str:
    """Return the unit in a cell such as "230 V"."""
    match = None if cell[-1:].isdigit() else _formatted(cell)
    return match["unit"] if match and is_unit(match["unit"]) else ""


def parse_number(cell: str, mark: DecimalMark, unit: str = "") -> float | None:
    """Return the number in a cell, NaN if it is marked as missing, or None if it is unreadable."""
    if "_" not in cell and (mark == "." or "." not in cell):
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            pass
    if not cell or _MISSING.fullmatch(cell.lower()):
        return math.nan
    match = _formatted(cell)
    if not match:
        return _FLAGS.get(cell.lower())
    is_closed = len(match["open"]) == len(match["close"])
    is_valid = is_closed and _DIGITS[mark].fullmatch(match["digits"])
    if not is_valid or match["unit"] not in ("", unicodedata.normalize("NFKC", unit)):
        return None
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
    negative = match["sign"] == "-" or match["minus"] or match["open"]
    return float(f"{'-' if negative else ''}{digits}e{match['power'] or 0}")


def last_digit(column: Sequence[str]) -> float:
    """Return the place of the last digit in a fixed format, or 0 if trailing zeros are dropped."""
    found = [match for cell in column if (match := _DECIMALS.search(cell))]
    counts = Counter(len(match["decimals"]) for match in found)
    is_padded = any(match["decimals"][1:].endswith("0") for match in found)
    if not found or not (is_padded or counts.most_common(1)[0][1] == len(column)):
        return 0.0
    # Zero is printed with the exponent 0, whatever the size of the other values.
    powers = [int(each["power"] or 0) for each in found if re.search("[1-9]", each.string)]
    return 10.0 ** (max(powers, default=0) - counts.most_common(1)[0][0])


def decimal_marks(columns: Sequence[Sequence[str]], separator: str) -> list[DecimalMark]:
    """Return each column's decimal mark: the one its cells prove, else that of the others."""
    if not any("," in cell for cells in columns for cell in cells):
        # Whole numbers have no decimal comma, but their thousands points imply one.
        is_european = separator == ";" and marks_thousands(".", columns)
        return ["," if is_european else "."] * len(columns)
    votes = [sum(map(_vote, cells)) for cells in columns]
    usual = sum(votes) or _vote_without_proof(
        [cell for each in columns for cell in each], separator
    )
    return ["," if (vote or usual) < 0 else "." for vote in votes]


def _vote(cell: str) -> int:
    """Return 1 if only a decimal point explains the cell, -1 if only a comma does, else 0."""
    unit = unit_beside(cell)
    return (parse_number(cell, ",", unit) is None) - (parse_number(cell, ".", unit) is None)


def _vote_without_proof(cells: Sequence[str], separator: str) -> int:
    doubtful = [cell for cell in cells if "," in cell and kind_of(cell) == "number"]
    if not doubtful:
        return 1
    # Semicolons imply a decimal comma. With thousands commas, small values would have none.
    if separator == ";" or not any(re.fullmatch(r"-?\d{2,3}", cell) for cell in cells):
        return -1
    raise RecordError(
        f"the comma in {doubtful[0]!r} could mark decimals or thousands",
        remedy="save the file without thousands separators, or with decimal points",
    )

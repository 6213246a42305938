"""The lines above the numbers: names, units, and an instrument's or an exporter's preamble."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from pmutool.errors import RecordError
from pmutool.formats.csv.cells import BLANKS, kind_of, padded, split_line
from pmutool.formats.table.labels import (
    bare_unit,
    channels_from_labels,
    is_time_name,
    is_unit,
    unescape,
)
from pmutool.formats.table.metadata import Metadata, metadata_key

_NAME_KEYS = ("tracename", "channelname", "channel", "name", "names", "signal")
_UNIT_KEYS = ("vunit", "unit", "units", "verticalunit", "verticalunits", "yunitlabel")
_KEYED_LINE = re.compile(r"(?P<key>[^:=,;\t]{1,60})[:=][,;\t]?(?P<value>.*)")
_HEADER_ROWS = 30
"""The names stand at most this far above the numbers."""

Row = list[str]


@dataclass(frozen=True)
class CsvHeader:
    """A label and a unit for each field of a row; either may be blank."""

    labels: list[str]
    units: list[str]
    metadata: Metadata


def read_header(lines: Sequence[str], separator: str, width: int, used: Sequence[int]) -> CsvHeader:
    """Interpret the lines above a table whose rows have `width` fields, with values in `used`."""
    lines = _join_quoted([line.lstrip("#%") for line in lines])
    lines = [line for line in lines if line.strip(f" \t{separator}")]
    rows = [_cells(line, separator, width) for line in lines]
    near = [row for row in rows[-_HEADER_ROWS:] if _covers(row, used)]
    units = _units_row(near, used)
    names = _names_row([row for row in near if row is not units], used)
    if not names and rows:
        _check_width(rows[-1], width)
    pairs = [*zip(names, units, strict=False), *map(_pair, lines, rows)]
    labels = padded([unescape(cell) for cell in names], width)
    if metadata_key(labels[0]) in _NAME_KEYS and used[0] and names is not rows[-1]:
        labels[0] = ""  # The first cell is the key of the row, not a column name.
    if names and (above := rows[: rows.index(names)]):
        labels = _with_circuits(labels, above[-1])
    if units and metadata_key(units[0]) in _UNIT_KEYS:
        units = ["", *units[1:]]
    return CsvHeader(labels, padded([bare_unit(cell) for cell in units], width), Metadata.of(pairs))


def _join_quoted(lines: Sequence[str]) -> list[str]:
    """Join the two lines of a label that has a line break inside its quotes."""
    joined: list[str] = []
    for line in lines:
        if joined and joined[-1].count('"') % 2 and '"' in line:
            joined[-1] += f" {line}"
        else:
            joined.append(line)
    return joined


def _cells(line: str, separator: str, width: int) -> Row:
    cells = split_line(line, separator)
    if separator != BLANKS or len(cells) == width:
        return cells
    # Where blanks separate the columns, a label may hold one too.
    for other in (re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[])", line.strip())):
        if len(other) == width:
            return other
    return []


def _covers(row: Row, used: Sequence[int]) -> bool:
    """Tell whether a row has a cell over most columns. A column of indexes may have none."""
    filled = sum(k < len(row) and bool(row[k]) for k in used)
    return len(row) > used[-1] and (2 * filled > len(used) or (filled == 1 and bool(row[-1])))


def _units_row(rows: Sequence[Row], used: Sequence[int]) -> Row:
    """Return the row that is labelled as one of units, else the nearest that is made of them."""
    keyed = [row for row in rows if metadata_key(row[0]) in _UNIT_KEYS]
    found = [row for above, row in pairwise(rows) if _are_units([row[k] for k in used], above)]
    return (keyed or found or [[]])[-1]


def _are_units(cells: Row, above: Row) -> bool:
    cells = [cell for cell in cells if bare_unit(cell)]
    known = sum(is_unit(cell) or bare_unit(cell) != cell for cell in cells)
    # "Time,V,A" below a title is a row of names, but "Time,V,A" below "Time,Ua,Ia" is not.
    is_named = any(is_time_name(cell) and not is_unit(cell) for cell in cells)
    return 2 * known > len(cells) and (not is_named or any(map(is_time_name, above)))


def _names_row(rows: Sequence[Row], used: Sequence[int]) -> Row:
    """Return the nearest row that names a time column, else a row of names, else of words."""
    rows = [row for row in reversed(rows) if _could_be_names([row[k] for k in used])]
    timed = (row for row in rows if any(is_time_name(row[k]) for k in used))
    keyed = (row for row in rows if metadata_key(row[0]) in _NAME_KEYS)
    return next(timed, None) or next(keyed, None) or (rows[0] if rows else [])


def _could_be_names(cells: Row) -> bool:
    """Channels may be named 1 and 2, but not 0.5, 1000 or 12:00, as in a preamble."""
    values = sum(kind_of(cell) in ("number", "timestamp") and len(cell) > 2 for cell in cells)
    return 2 * values < len(cells)


def _check_width(row: Row, width: int) -> None:
    if 1 < len(row) < width and all(kind_of(cell) == "text" for cell in row):
        raise RecordError(
            f"the header names {len(row)} columns, but the rows have {width} fields",
            remedy="name every column; if numbers hold commas, separate them with semicolons",
        )


def _with_circuits(labels: Row, above: Row) -> Row:
    """Where names repeat, a row above them says which circuit each belongs to."""
    names = [each.name for each in channels_from_labels(labels) if each.name]
    if len(set(names)) == len(names) or sum(map(bool, above)) < 2:
        return labels
    circuit, joined = "", []
    for label, cell in zip(labels, padded(above, len(labels)), strict=True):
        circuit = cell or circuit
        joined.append(f"{circuit}/{label}" if circuit and label else label)
    return joined


def _pair(line: str, row: Row) -> tuple[str, str]:
    """Return the name and value in a line such as "Rate: 6400 Hz" or "Rate,6.4,kHz"."""
    if match := _KEYED_LINE.fullmatch(line.strip('"')):
        return match["key"], match["value"].strip(' \t,;"')
    key, value, unit = padded(row, 3)
    return key, f"{value} {unit}" if is_unit(unit) else value

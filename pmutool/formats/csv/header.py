"""The lines above the numbers: names, units, and an instrument's or an exporter's preamble."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from pmutool.errors import RecordError
from pmutool.formats.csv.cells import BLANKS, kind_of, padded, split_line
from pmutool.formats.table.labels import (
    bare_unit,
    channels_from_labels,
    is_counter_name,
    is_electrical_name,
    is_time_name,
    is_unit,
    unescape,
)
from pmutool.formats.table.metadata import Metadata, metadata_key
from pmutool.wording import some_of

_NAME_KEYS = ("tracename", "channelname", "channel", "name", "names", "signal")
_UNIT_KEYS = ("vunit", "unit", "units", "verticalunit", "verticalunits", "vertunits", "yunitlabel")
_ROW_KEYS = (*_NAME_KEYS, *_UNIT_KEYS)
_SIDE_KEYS = ("source", "recordlength", "sampleinterval", *_UNIT_KEYS)
_NO_CHANNEL = re.compile(r"(?i)comments?|remarks?|notes?|start|increment")
"""These stand last in a row of names, over a column that the rows leave out."""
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
    rows: Sequence[Row] = ()
    """As they stand in the file, so that they are known when they come again."""
    warnings: Sequence[str] = ()


class _KeyedRow(NamedTuple):
    key: str
    """The first cell, which may say what the row is."""
    cells: Row
    """One over each column."""


def read_header(lines: Sequence[str], separator: str, width: int, used: Sequence[int]) -> CsvHeader:
    """Interpret the lines above a table whose rows have `width` fields, with values in `used`."""
    written = [split_line(line, separator) for line in lines]
    lines = _join_quoted([line.lstrip("#%") for line in lines])
    lines = [line for line in lines if line.strip(f" \t{separator}")]
    rows = [_cells(line, separator, width) for line in lines]
    near = [row for row in _aligned(rows[-_HEADER_ROWS:], width, used) if _covers(row.cells, used)]
    units = _units_row(near, used)
    names = _names_row([row for row in near if row.cells is not units], used)
    if not names and rows:
        _check_width(rows[-1], width)
    pairs = [*zip(names, units, strict=False), *map(_pair, lines, rows)]
    labels = padded([unescape(cell) for cell in names], width)
    for k in range(used[-1] + 1, width):
        if "=" in labels[k]:  # A setting such as "tInc = 1e-4" may follow the names.
            pairs.append(_pair(labels[k], []))
            labels[k] = ""
    if metadata_key(labels[0]) in _NAME_KEYS and used[0] and names is not rows[-1]:
        labels[0] = ""  # The first cell is the key of the row, not a column name.
    if names in rows and names and (above := rows[: rows.index(names)]):
        labels = _with_circuits(labels, above[-1])
    if units and metadata_key(units[0]) in _UNIT_KEYS:
        units = ["", *units[1:]]
    warnings = _differing_rates(rows, len(used))
    if surplus := [cell for cell in names[width:] if cell and not _NO_CHANNEL.fullmatch(cell)]:
        warnings.append(
            f"The header has more names than the rows have fields. They were taken from the left, "
            f"without {some_of(surplus)}; check that each name is on its column."
        )
    units = padded([bare_unit(cell) for cell in units], width)
    return CsvHeader(labels, units, Metadata.of(pairs), written, warnings)


def header_beside(first_rows: Iterable[Row], width: int, used: Sequence[int]) -> CsvHeader | None:
    """Read the settings that an oscilloscope puts in blank columns beside its first samples."""
    labels, units, pairs = [""] * width, [""] * width, []
    rows = [padded(row, width) for row in islice(first_rows, _HEADER_ROWS)]
    free = [k for k in range(width - 2) if k not in used and k + 1 not in used]
    blocks = [k for k in free if any(metadata_key(row[k]) in _SIDE_KEYS for row in rows)]
    for start, stop in pairwise([*blocks, width]):
        own = [_pair("", row[start : start + 3]) for row in rows if row[start]]
        settings, columns = Metadata.of(own), [k for k in used if start < k < stop]
        pairs += own
        if len(columns) == 2:
            time, channel = columns
            labels[time], units[time] = "time", settings.text("horizontal units")
            labels[channel] = settings.text("source", *_NAME_KEYS)
            units[channel] = bare_unit(settings.text(*_UNIT_KEYS))
    return CsvHeader(labels, units, Metadata.of(pairs)) if blocks else None


def _differing_rates(rows: Sequence[Row], columns: int) -> list[str]:
    """Warn of a header row that gives each channel its own rate or step, if they differ."""
    for key, *cells in filter(None, rows):
        rates = [Metadata.of([(key, cell)]).rate_hz for cell in cells if cell]
        if len(rates) in (columns - 1, columns) and all(rates) and len(set(rates)) > 1:
            return [
                f"The row {key} gives the channels different rates, but all were read on one time "
                "base; export each rate to a file of its own."
            ]
    return []


def _aligned(rows: Sequence[Row], width: int, used: Sequence[int]) -> list[_KeyedRow]:
    """Take the key off rows that begin with one where the rows of samples do not."""

    def length(row: Row) -> int:
        return max((k + 1 for k, cell in enumerate(row) if cell), default=0)

    long = [row for row in rows if length(row) == width + 1]
    has_keys = any(map(_begins_with_key, long))
    aligned = []
    for row in filter(None, rows):
        key = metadata_key(row[0])
        # A separator at the end of each row of samples makes the widths equal.
        is_hidden = key in _ROW_KEYS and used[0] == 0 and length(row) == used[-1] + 2
        is_shifted = is_hidden or (has_keys and row in long and not _NO_CHANNEL.fullmatch(row[-1]))
        aligned.append(_KeyedRow(key, row[1:] if is_shifted else row))
    return aligned


def _begins_with_key(row: Row) -> bool:
    """Tell whether the first cell or the last is the one too many."""
    if metadata_key(row[0]) in _ROW_KEYS:
        return True
    first, *names = channels_from_labels([row[0], *filter(None, row[1:])])
    if first.unit or is_unit(row[0]) or not first.name or is_electrical_name(first.name):
        return False
    if is_time_name(first.name) or is_counter_name(first.name):
        return False
    return all(is_unit(each.name) for each in names) or is_electrical_name(names[-1].name)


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
    is_keyed = len(cells) == width + 1 and metadata_key(cells[0]) in _ROW_KEYS
    if separator != BLANKS or len(cells) == width or is_keyed:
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


def _units_row(rows: Sequence[_KeyedRow], used: Sequence[int]) -> Row:
    """Return the row that is labelled as one of units, else the nearest that is made of them."""
    keyed = [row.cells for row in rows if row.key in _UNIT_KEYS]
    pairs = pairwise(row.cells for row in rows)
    found = [row for above, row in pairs if _are_units([row[k] for k in used], above)]
    return (keyed or found or [[]])[-1]


def _are_units(cells: Row, above: Row) -> bool:
    cells = [cell for cell in cells if bare_unit(cell)]
    known = sum(is_unit(cell) or bare_unit(cell) != cell for cell in cells)
    # "Time,V,A" below a title is a row of names, but "Time,V,A" below "Time,Ua,Ia" is not.
    is_named = any(is_time_name(cell) and not is_unit(cell) for cell in cells)
    return 2 * known > len(cells) and (not is_named or any(map(is_time_name, above)))


def _names_row(rows: Sequence[_KeyedRow], used: Sequence[int]) -> Row:
    """Return the nearest row that names a time column, else a row of names, else of words."""
    rows = [row for row in reversed(rows) if _could_be_names([row.cells[k] for k in used])]
    # LabVIEW names a time column that it leaves empty, below a row that says Time for each channel.
    last = [row for row in rows[:1] if row.key in ("xvalue", "index")]
    timed = [
        row for row in rows if 0 < sum(is_time_name(row.cells[k]) for k in used) < max(len(used), 2)
    ]
    keyed = [row for row in rows if row.key in _NAME_KEYS]
    return next((row.cells for row in (*last, *timed, *keyed, *rows)), [])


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
    names = [each.name for each in channels_from_labels(labels)]
    names = [name for name in names if name and not is_time_name(name)]
    if len(set(names)) == len(names) or sum(map(bool, above)) < 2:
        return labels
    circuit, joined = "", []
    for label, cell in zip(labels, padded(above, len(labels)), strict=True):
        circuit = cell or circuit
        joined.append(f"{circuit}/{label}" if circuit and label else label)
    return joined


def _pair(line: str, row: Row) -> tuple[str, str]:
    """Return the name and value in a line such as "Rate: 6400 Hz" or "Rate,6.4,kHz"."""
    is_repeated = len(row) > 2 and len(set(row[1:])) == 1  # There is a value for each channel.
    if (match := _KEYED_LINE.fullmatch(line.strip('"'))) and not (is_repeated and row[1]):
        return match["key"], match["value"].strip(' \t,;"')
    key, value, unit = padded(row, 3)
    return key, f"{value} {unit}" if is_unit(unit) else value

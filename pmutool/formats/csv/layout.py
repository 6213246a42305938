"""Work out from its first lines how a text file lays out its table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.csv import cells
from pmutool.formats.csv.cells import BLANKS, DecimalMark, Kind, kind_of, padded, split_line
from pmutool.formats.csv.header import CsvHeader, Row, header_beside, read_header
from pmutool.formats.dates import TextClock, parse_timestamp
from pmutool.formats.table.columns import SourceColumn
from pmutool.formats.table.labels import channels_from_labels
from pmutool.formats.table.limits import MAX_PREAMBLE_LINES, check_columns
from pmutool.formats.table.metadata import Metadata
from pmutool.options import ReadOptions
from pmutool.wording import some_of

HEAD_LINES = 2 * MAX_PREAMBLE_LINES + 100
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_SAMPLE_LINES = 31
_SAMPLE_CHARACTERS = 1 << 17
_KEY_ROWS = 64
_CHANNEL_KEY = re.compile(r"(?i)(?:ch(?:annel)?|phase|signal)[ _]?(?:id|no|number)?")
_VALUES = ("number", "timestamp")


@dataclass(frozen=True)
class Field:
    """Where a column stands in a row, and how its cells are read."""

    position: int
    column: SourceColumn
    mark: DecimalMark = "."
    clock: TextClock | None = None
    date_position: int | None = None
    """Where the date stands, if it is apart from the time of day."""


@dataclass(frozen=True)
class CsvLayout:
    separator: str
    width: int
    filled_width: int
    """A row may leave out the fields beyond this many, which are usually blank or text."""
    first_line: int
    fields: Sequence[Field]
    text_labels: Sequence[str]
    starts_with_text: bool
    header: CsvHeader


def find_layout(lines: Sequence[str], options: ReadOptions) -> CsvLayout:
    separator, sample = _separate(lines)
    width = len(sample[0])
    check_columns(width)
    kinds = [_column_kind([row[k] for row in sample]) for k in range(width)]
    used = [k for k, kind in enumerate(kinds) if kind in _VALUES]
    first_line = _first_line(lines, separator, kinds)
    header = read_header(lines[:first_line], separator, width, used)
    if not any(header.labels):
        first_rows = (split_line(line, separator) for line in lines[first_line:])
        header = header_beside(first_rows, width, used) or header
    sample.insert(0, padded(split_line(lines[first_line], separator), width))
    texts = [k for k, kind in enumerate(kinds) if kind == "text"]
    if len(texts) > len(used) and not any(header.labels):
        raise NotARecordError("holds more words than numbers, so no table of samples")
    _check_one_row_a_time(
        header, kinds, [split_line(x, separator) for x in lines[first_line:][:_KEY_ROWS]]
    )
    return CsvLayout(
        separator=separator,
        width=width,
        filled_width=used[-1] + 1,
        first_line=first_line,
        fields=_fields(header, kinds, sample, separator, options),
        text_labels=[header.labels[k] or f"column {k + 1}" for k in texts],
        starts_with_text=0 in texts,
        header=header,
    )


def _check_one_row_a_time(header: CsvHeader, kinds: Sequence[Kind], rows: Sequence[Row]) -> None:
    """Refuse a table whose rows take turns between channels, which would pass for a faster one."""
    for k, kind in enumerate(kinds):
        if kind == "text" or _CHANNEL_KEY.fullmatch(header.labels[k]):
            keys = [row[k] for row in rows if k < len(row)]
            period = len(set(keys))
            if 1 < period <= len(keys) // 4 and keys[period:] == keys[:-period]:
                raise NotARecordError(
                    f"its rows take turns between {some_of(keys[:period])} "
                    f"in {header.labels[k] or f'column {k + 1}'}",
                    remedy="give each channel a column, and each time one row",
                )


def _separate(lines: Sequence[str]) -> tuple[str, list[Row]]:
    """Return the separator that explains most of the text as values, and some rows of values."""
    filled = [line for line in lines if re.search(r"\d", line)]
    count = min(_SAMPLE_LINES, _SAMPLE_CHARACTERS // max(map(len, filled), default=1) + 3)
    sample = filled[:: -(len(filled) // count + 1)][::-1]
    best: tuple[float, str, list[Row]] = (0, ",", [])
    for separator in _SEPARATORS:
        if separator == "," or any(separator in line for line in sample):
            score, rows = _table_rows([split_line(line, separator) for line in sample])
            if score > best[0]:
                best = (score, separator, rows)
            if rows and len(rows) >= len(sample) - 1 and _are_all_values(rows):
                break
    _, separator, rows = best
    # Prose has occasional numbers, but not in the same field of every line.
    if not rows or 4 * len(rows) < len(sample):
        raise NotARecordError("holds no table of numbers")
    if separator == "," and _is_one_column(lines, rows):
        return ";", [[",".join(row)] for row in rows]
    return separator, rows


def _table_rows(rows: Sequence[Row]) -> tuple[float, list[Row]]:
    """Return the rows of the width that holds the most values, and how many characters they are."""
    for row in rows:
        check_columns(len(row) if len(row) > 1 and kind_of(row[1]) == "number" else 0)
    sizes = [sum(len(cell) + 1 for cell in row if kind_of(cell) in _VALUES) for row in rows]
    by_width: Counter[int] = Counter()
    for row, size in zip(rows, sizes, strict=True):
        by_width[len(row)] += size
    width, score = by_width.most_common(1)[0] if rows else (0, 0)
    return score, [row for row, size in zip(rows, sizes, strict=True) if size and len(row) == width]


def _are_all_values(rows: Sequence[Row]) -> bool:
    return len(rows[0]) > 1 and all(kind_of(cell) != "text" for row in rows for cell in row)


def _is_one_column(lines: Sequence[str], rows: Sequence[Row]) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers."""
    if not all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in rows):
        return False
    words = [line for line in lines if re.search(r"[^\W\d]", line)]
    if words and "," in words[-1]:
        return False
    # A second column of integers would have no leading zeros, and some values above 9.
    has_zeros = any(re.search(r",0\d", line) for line in lines)
    return has_zeros or all(len(row[1]) == 1 for row in rows)


def _column_kind(column: Sequence[str]) -> Kind:
    counts = Counter(map(kind_of, column))
    if 2 * (counts["empty"] + counts["missing"]) > len(column):
        return "empty"
    candidates: tuple[Kind, ...] = ("number", "timestamp", "text")
    return max(candidates, key=counts.__getitem__)


def _first_line(lines: Sequence[str], separator: str, kinds: Sequence[Kind]) -> int:
    """Return the first line that looks like a row of the table and has no names just below it."""
    used = [k for k, kind in enumerate(kinds) if kind in _VALUES]

    def found(row: Row) -> list[Kind]:
        fits = len(row) > used[-1] and not any(row[len(kinds) :])
        return [kind_of(row[k]) for k in used] if fits else []

    for number, line in enumerate(lines[: MAX_PREAMBLE_LINES + 1] if used else ()):
        row = split_line(line, separator)
        if found(row)[:1] != [kinds[used[0]]] and found(row)[:1] not in (["empty"], ["missing"]):
            continue
        # A setting has its name in a first column that the rows leave empty.
        is_setting = kinds[0] == "empty" and used[0] == 1 and kind_of(row[0]) == "text"
        values = sum(kind in _VALUES for kind in found(row))
        if is_setting or values < max(found(row).count("text"), 1) or _numbers_the_columns(row):
            continue
        below = [found(split_line(each, separator)) for each in lines[number + 1 : number + 3]]
        if len(used) == 1 or ["text"] * len(used) not in below:
            above = split_line(lines[number - 1], separator) if number else []
            return number - _is_damaged_row(above, found(above), used)
    if len(lines) > MAX_PREAMBLE_LINES:
        raise RecordError(
            f"has over {MAX_PREAMBLE_LINES:,} lines above its table, which is the limit",
            remedy="delete the lines above the column names",
        )
    raise NotARecordError("holds no table of numbers")


def _is_damaged_row(row: Row, kinds: Sequence[Kind], used: Sequence[int]) -> bool:
    """Tell a first row with a bad first cell from a setting or a row of names."""
    if not kinds or set(kinds[1:]) != {"number"} or kinds[0] != "text":
        return False
    has_fractions = any(not row[k].isdigit() for k in used[1:])
    return has_fractions and bool(re.search(r"^#[A-Z]+.*[!?]|\d[.,]\d", row[used[0]]))


def _numbers_the_columns(row: Row) -> bool:
    """pandas labels the columns 0, 1, 2 where it has no names."""
    row = row if row[0] else row[1:]
    return len(row) > 2 and row == [str(k) for k in range(len(row))]


def _fields(
    header: CsvHeader, kinds: list[Kind], sample: list[Row], separator: str, options: ReadOptions
) -> list[Field]:
    texts = list(zip(*sample, strict=True))
    marks = cells.decimal_marks(
        [column if kind == "number" else () for column, kind in zip(texts, kinds, strict=True)],
        separator,
    )
    fields = []
    for k, channel in enumerate(channels_from_labels(header.labels)):
        label = header.labels[k] or f"column {k + 1}"
        if kinds[k] == "timestamp":
            column = SourceColumn.of_times(channel, label, None)
            fields.append(Field(k, replace(column, last_digit=cells.last_digit(texts[k]))))
        elif kinds[k] == "number" or (kinds[k] == "empty" and _may_fill(header, k, kinds)):
            unit = header.units[k] or channel.unit or _usual_unit(texts[k])
            channel = replace(channel, name="") if label.isdigit() and k == 0 else channel
            column = SourceColumn.of(replace(channel, unit=unit), label, Metadata())
            column = replace(column, last_digit=cells.last_digit(texts[k]))
            fields.append(Field(k, column, marks[k]))
    return _with_clocks(fields, sample, options)


def _usual_unit(texts: Sequence[str]) -> str:
    units = Counter(cells.unit_beside(text) for text in texts if text)
    return max(units, key=units.__getitem__, default="")


def _may_fill(header: CsvHeader, k: int, kinds: Sequence[Kind]) -> bool:
    """Tell whether a column that is empty at first may be a channel."""
    if any(header.labels):
        return bool(header.labels[k]) and header.labels[k] not in ("Start", "Increment")
    return "number" in kinds[:k] and k < len(kinds) - 1


def _with_clocks(fields: list[Field], sample: list[Row], options: ReadOptions) -> list[Field]:
    """Give each column of dates and times its clock, and join a date to its time of day."""

    def first_text(field: Field) -> str:
        texts = (row[field.position] for row in sample)
        return next(text for text in texts if kind_of(text) == "timestamp")

    timestamps = [field for field in fields if field.column.role == "time"]
    dates = [field for field in timestamps if ":" not in first_text(field)]
    joined, finished = False, {}
    for field in timestamps:
        text = first_text(field)
        timestamp = parse_timestamp(text, "day-first")
        if dates and timestamp and not timestamp.has_date and "day" not in text:
            field, joined = replace(field, date_position=dates[0].position), True
            text = f"{first_text(dates[0])} {text}"
        clock = TextClock.starting_at(text, options)
        column = replace(field.column, origin=clock.origin if clock else None)
        finished[field.position] = replace(field, column=column, clock=clock)
    return [
        finished.get(field.position, field)
        for field in fields
        if not (joined and field is dates[0])
    ]

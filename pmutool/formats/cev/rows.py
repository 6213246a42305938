"""The rows of a CEV file: analog values, a mark, relay word bits in hex, and a checksum."""

import math
import re
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.errors import RecordError
from pmutool.formats.cev.report import ReportText, has_right_checksum
from pmutool.wording import counted

MAX_COLUMNS, MAX_VALUES = 1000, 1_000_000
MAX_BITS, MAX_STATES = 20_000, 32_000_000
# No relay measures this much. Larger numbers stand for "not computed", as 3.4e38 does.
_LARGEST_VALUE = 1e12
_MOST_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class ReportSamples:
    analog: Floats
    """As written, a row for each column."""
    steps: list[float]
    """The last digit's worth in each column."""
    bits: Booleans
    trigger_row: int | None
    warnings: list[str]


def parse_rows(report: ReportText) -> ReportSamples:
    width, bit_count = len(report.labels), len(report.bit_names)
    _check_size(len(report.rows), width, bit_count)
    rows = [row.split(b",", width + 3) for row in report.rows]
    # A row without bits may lack their field.
    is_shaped = [len(row) - width in (2, 3) for row in rows]
    is_sound = list(map(has_right_checksum, report.rows))
    warnings = []
    if 2 * sum(is_sound) < sum(is_shaped):
        warnings.append("Most rows fail their checksums, as in an edited file, and were used.")
        is_sound = is_shaped
    sound = [k for k in range(len(rows)) if is_shaped[k] and is_sound[k]]
    if not sound:
        raise RecordError("has no row of samples that fits its columns", remedy="fetch it again")
    count = sound[-1] + 1  # What follows is a row that was cut, or the terminal's prompt.
    if damaged := count - len(sound):
        warnings.append(f"Samples are missing in {counted(damaged, 'damaged row')}.")
    analog = np.full((width, count), np.nan)
    steps = []
    for place in range(width):
        cells = [rows[k][place] for k in sound]
        analog[place, sound] = list(map(_number, cells))
        decimals = max(len(cell.rstrip().partition(b".")[2]) for cell in cells)
        steps.append(10.0 ** -min(decimals, _MOST_DECIMALS))
    # ">" marks the trigger. "*" marks the row of the summary, and hides a ">" on the same row.
    marked = (k for mark in b">*" for k in range(count) if is_shaped[k] and mark in rows[k][width])
    words = {k: rows[k][width + 1].strip(b"\"' ") for k in sound if len(rows[k]) == width + 3}
    bits = _bits({k: word for k, word in words.items() if word}, bit_count, count, warnings)
    return ReportSamples(analog, steps, bits, next(marked, None), warnings)


def _check_size(count: int, width: int, bit_count: int) -> None:
    too_many_values = width > MAX_COLUMNS or count * width > MAX_VALUES
    if too_many_values or bit_count > MAX_BITS or count * bit_count > MAX_STATES:
        raise RecordError(
            f"has {count:,} rows of {width:,} values and {bit_count:,} bits, over the limit",
            remedy="fetch the event as COMTRADE",
        )


def _number(cell: bytes) -> float:
    try:
        value = float(cell)
    except ValueError:  # The relay writes a blank or $$$$.$$ where it has no value.
        return math.nan
    return value if abs(value) < _LARGEST_VALUE else math.nan


def _bits(words: dict[int, bytes], bit_count: int, count: int, warnings: list[str]) -> Booleans:
    """Unpack the hex words, first name first. A row without one keeps the states before it."""
    digits = 2 * math.ceil(bit_count / 8)
    fitting = re.compile(rb"[0-9A-Fa-f]{%d,%d}" % (math.ceil(bit_count / 4), digits))
    rows = [k for k, word in words.items() if fitting.fullmatch(word)]
    if len(rows) < len(words):
        warnings.append(f"The bits of {counted(len(words) - len(rows), 'row')} match no names.")
    if not rows:
        return np.empty((0, count), dtype=np.bool_)
    packed = bytes.fromhex(b"".join(words[k].ljust(digits, b"0") for k in rows).decode())
    latest = np.maximum(np.searchsorted(rows, np.arange(count), side="right") - 1, 0)
    held = np.frombuffer(packed, np.uint8).reshape(len(rows), -1)[latest]
    return np.unpackbits(held.T, axis=0, count=bit_count).view(np.bool_)

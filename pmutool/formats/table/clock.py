"""The unit of a time column, and the clock time of a table's first row."""

import re
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.dates import TextClock, Timestamp
from pmutool.formats.table.columns import SourceColumn
from pmutool.formats.table.labels import seconds_per, split_since
from pmutool.formats.table.rewrite import LONGEST_STEP_S
from pmutool.options import ReadOptions

_IN_CYCLES = re.compile(r"(?i)(?<![a-z])(?:cyc(?:les?)?|periods?)\W*$")
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_EPOCH_RANGE_S = (6e8, 3e9)
"""1989 to 2065. A time in this range counts from 1970."""
_SPREADSHEET_DAYS = (32_000, 61_000)
"""The same years as a spreadsheet counts them, from 30 December 1899."""
_SPREADSHEET_ORIGIN = Timestamp(-25_569 * 86_400 * 10**9, "local")


def _declared_unit_s(column: SourceColumn, options: ReadOptions) -> float | None:
    if column.role == "time":
        return 1.0
    name = column.channel.name.rpartition("/")[2]
    return seconds_per(options.time_unit or column.channel.unit or (name if name[2:] else ""))


def _epoch_unit_s(first: float, units_s: Iterable[float]) -> float | None:
    low, high = _EPOCH_RANGE_S
    return next((unit_s for unit_s in units_s if low < first * unit_s < high), None)


def _is_spreadsheet_date(known: Floats) -> bool:
    """As seconds, a step this small would be a rate of over 10 MHz."""
    low, high = _SPREADSHEET_DAYS
    return bool(low < known[0] < high and known[-1] - known[0] < 1e-7 * len(known))


def time_unit(
    column: SourceColumn, known: Floats, rate_hz: float | None, options: ReadOptions
) -> tuple[float, list[str]]:
    """Return the length of the column's unit in seconds, and what was assumed."""
    if unit_s := _declared_unit_s(column, options):
        return unit_s, []
    what = "The time" if column.channel.name else f"The time, taken from {column.label},"
    if unit_s := _epoch_unit_s(known[0], _UNITS_S):
        return unit_s, [f"{what} was read as counting from 1970 UTC."]
    if _is_spreadsheet_date(known):
        return 86_400.0, [f"{what} was read as a spreadsheet's count of days."]
    steps = np.diff(known)
    step = float(np.median(steps) or steps.mean()) if steps.size else 0.0
    if _IN_CYCLES.search(f"{column.label} {column.channel.unit}") and step > 0:
        if not rate_hz:
            raise RecordError(
                f"the time in {column.label} counts cycles, of {1 / step:.4g} samples each",
                remedy="--sample-rate with that number times the grid's frequency",
            )
        return 1 / (step * rate_hz), []
    if rate_hz:
        for unit_s in (*_UNITS_S, 1 / rate_hz):
            if 0.5 < step * unit_s * rate_hz < 2:
                return unit_s, []
    # As seconds, such a step gives no waveform, so it may be milliseconds.
    if step > LONGEST_STEP_S:
        raise RecordError(
            f"the time in {column.label} has no unit and steps by {step:.6g}",
            remedy="--time-unit s, ms, us or ns, or --sample-rate",
        )
    return 1.0, [f"{what} has no unit and was read as seconds."]


def first_stamp(head: Floats) -> float:
    """Return the stamp of the first row, extrapolated if it is blank."""
    rows = np.flatnonzero(np.isfinite(head))
    step = (head[rows[-1]] - head[rows[0]]) / max(rows[-1] - rows[0], 1)
    return float(head[rows[0]] - rows[0] * step)


def start_of(column: SourceColumn, head: Floats, options: ReadOptions) -> Timestamp | None:
    """Return the timestamp of the first row, if this column has a calendar."""
    if not np.isfinite(head).any():
        return None
    first = first_stamp(head)
    if column.role == "time":
        return column.origin.later(first) if column.origin and column.origin.has_date else None
    unit_s = _declared_unit_s(column, options)
    if clock := TextClock.starting_at(split_since(column.channel.unit)[1], options):
        return clock.origin.later(first * (unit_s or 1.0))
    if unit_s is None and _is_spreadsheet_date(head[np.isfinite(head)]):
        return _counted_from(_SPREADSHEET_ORIGIN, first, 86_400.0)
    return _from_epoch(first, [unit_s] if unit_s else _UNITS_S)


def _from_epoch(count: float, units_s: Iterable[float]) -> Timestamp | None:
    unit_s = _epoch_unit_s(count, units_s)
    return _counted_from(Timestamp(0, "utc"), count, unit_s) if unit_s else None


def _counted_from(origin: Timestamp, count: float, unit_s: float) -> Timestamp:
    """So large a count holds no more than microseconds, so the rest is rounding error."""
    microseconds = round(Fraction(count) * round(unit_s * 1e9) / 1000)
    return Timestamp(origin.ns + 1000 * microseconds, origin.clock)


def declared_start(text: str, options: ReadOptions) -> tuple[Timestamp | None, list[str]]:
    """Return the start time that an attribute gives, or a note that it is not a date."""
    try:
        return _from_epoch(float(text or 0), _UNITS_S), []
    except ValueError:
        clock = TextClock.starting_at(text, options)
    return (clock.origin, []) if clock else (None, [f"The start time {text[:40]!r} is not a date."])

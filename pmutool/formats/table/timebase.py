"""The time base of a table: its rate or its stamps, their unit, and its clock."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.dates import TextClock, Timestamp
from pmutool.formats.stamps import segments_from_stamps
from pmutool.formats.table.columns import SampleTable, SourceColumn
from pmutool.formats.table.labels import is_time_name, seconds_per, split_since
from pmutool.formats.table.time_column import column_labels, counts_rows, time_columns
from pmutool.options import ReadOptions
from pmutool.record import Segment
from pmutool.wording import some_of

HEAD_ROWS = 4096
"""Columns are judged by this many rows."""
_STAMP_BLOCK = 1 << 16
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_EPOCH_RANGE_S = (6e8, 3e9)
"""1989 to 2065. A time in this range counts from 1970."""
_SPREADSHEET_DAYS = (32_000, 61_000)
"""The same years as a spreadsheet counts them, from 30 December 1899."""
_SPREADSHEET_ORIGIN = Timestamp(-25_569 * 86_400 * 10**9, "local")
_LONGEST_STEP_IN_SECONDS = 0.0051
"""Four samples a cycle. As seconds, a longer step gives no waveform, so it may be milliseconds."""


@dataclass(frozen=True)
class TimeBase:
    segments: tuple[Segment, ...]
    start: Timestamp | None = None
    trigger_s: float | None = None
    notes: list[str] = field(default_factory=list)
    columns: frozenset[int] = frozenset()
    """Those that hold the time or count the rows, and so are no channels."""


def find_time_base(table: SampleTable, head: Floats, options: ReadOptions) -> TimeBase:
    """Return the time base of a table whose first rows are `head`."""
    times = time_columns(table, head, options)
    given_hz = options.sample_rate_hz
    if table.segments and not (given_hz or options.time_column):
        base = TimeBase(table.segments)
    elif times and not given_hz:
        base = _from_stamps(table, times[0], head[times[0]], options)
        base.notes.extend(_disagreements([table.columns[k] for k in times], head[times]))
    else:
        base = _from_rate(table, given_hz)
    clocks = (_start(table.columns[each], head[each], options) for each in times)
    start = next(filter(None, clocks), None)
    counters = [k for k, column in enumerate(table.columns) if counts_rows(column, head[k])]
    base = replace(base, columns=frozenset([*times, *counters]), start=start)
    return base if start else _with_declared_start(base, table, options)


def _from_rate(table: SampleTable, given_hz: float | None) -> TimeBase:
    rate_hz = given_hz or table.metadata.rate_hz
    if rate_hz:
        return TimeBase((Segment(0, table.cells.row_count, 0.0, rate_hz),))
    if unread := [label for label in table.text_labels if is_time_name(label)]:
        raise RecordError(
            f"the column {unread[0]} holds no times in a form that is known",
            remedy="--sample-rate, or write the times as seconds or as 2024-03-01 12:00:00.125",
        )
    raise RecordError(
        f"no time column and no sample rate; the columns are {column_labels(table)}",
        remedy="--sample-rate 6400, or name the time column with --time-column",
    )


def _from_stamps(table: SampleTable, k: int, head: Floats, options: ReadOptions) -> TimeBase:
    column, count = table.columns[k], table.cells.row_count
    known = head[np.isfinite(head)]
    if table.metadata.rate_hz and not np.diff(known).any():
        return _from_rate(table, None)
    if not known.size:
        raise RecordError(f"the column {column.label} holds no times", remedy="--sample-rate")
    unit_s, notes = _unit(column, known, table.metadata.rate_hz, options)
    tail = table.cells.read(max(count - HEAD_ROWS, 0), count, [k])[0]
    first = float(known[0])

    def blocks() -> Iterator[Floats]:
        for start in range(0, count, _STAMP_BLOCK):
            stamps = table.cells.read(start, min(start + _STAMP_BLOCK, count), [k])[0]
            yield (stamps - first) * unit_s

    resolution_s = _rounding_step(np.concatenate([known, tail])) * unit_s
    segments, more = segments_from_stamps(blocks(), resolution_s if resolution_s >= 1e-9 else 0.0)
    # An oscilloscope counts from its trigger.
    trigger_s = -first * unit_s if 0 < -first * unit_s <= segments[-1].end_s else None
    return TimeBase(segments, trigger_s=trigger_s, notes=notes + more)


def _disagreements(times: Sequence[SourceColumn], head: Floats) -> list[str]:
    """Some tools give each channel a time column of its own, but a record has one time base."""
    others = [
        column.label
        for column, stamps in zip(times, head, strict=True)
        if (column.role, column.channel.unit) == ("unknown", times[0].channel.unit)
        and not np.allclose(stamps, head[0], equal_nan=True)
    ]
    return [f"The time is {times[0].label}; {some_of(others)} differs and was not used."] * bool(
        others
    )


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


def _unit(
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
    if rate_hz:
        for unit_s in (*_UNITS_S, 1 / rate_hz):
            if 0.5 < step * unit_s * rate_hz < 2:
                return unit_s, []
    if step > _LONGEST_STEP_IN_SECONDS:
        raise RecordError(
            f"the time in {column.label} has no unit and steps by {step:.6g}",
            remedy="--time-unit s, ms, us or ns, or --sample-rate",
        )
    return 1.0, [f"{what} has no unit and was read as seconds."]


def _rounding_step(stamps: Floats) -> float:
    """Return the step to which the largest stamps were rounded, in print or as 32-bit numbers."""
    sizes = np.abs(stamps[np.isfinite(stamps)])
    sizes = sizes[(sizes > 1e-30) & (sizes < 1e30)]
    if not sizes.size:
        return 0.0
    decades = np.floor(np.log10(sizes))
    mantissas = sizes / 10**decades

    def has_decimals(count: int) -> bool:
        scaled = mantissas * 10.0**count
        return bool((np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled).all())

    decimals = next(filter(has_decimals, range(14)), 15)
    step = 10.0 ** float(decades.max() - decimals)
    if decimals > 6 and (sizes.astype(np.float32) == sizes).all():
        return float(np.spacing(np.float32(sizes.max())))
    return max(step, float(np.spacing(sizes.max())))


def _start(column: SourceColumn, head: Floats, options: ReadOptions) -> Timestamp | None:
    """Return the timestamp of the first row, if this column has a calendar."""
    first = float(head[0])
    if not abs(first) < 1e20:
        return None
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


def _with_declared_start(base: TimeBase, table: SampleTable, options: ReadOptions) -> TimeBase:
    text = table.metadata.start
    try:
        return replace(base, start=_from_epoch(float(text or 0), _UNITS_S))
    except ValueError:
        if clock := TextClock.starting_at(text, options):
            return replace(base, start=clock.origin)
    return replace(base, notes=[*base.notes, f"The start time {text[:40]!r} is no date."])


def checked_segments(rows: Iterable[Sequence[float]], count: int) -> tuple[Segment, ...]:
    """Return the segments that a file of ours lists, or none if they no longer fit its samples."""
    try:
        segments = [Segment(int(a), int(b), float(c), float(d), bool(e)) for a, b, c, d, e in rows]
    except (ValueError, TypeError, OverflowError):
        return ()
    is_valid = (
        bool(segments)
        and (segments[0].first, segments[0].start_s, segments[-1].stop) == (0, 0, count)
        and all(each.count > 0 and 1e-9 < each.rate_hz < math.inf for each in segments)
        and all(a.stop == b.first and a.start_s <= b.start_s < 1e12 for a, b in pairwise(segments))
    )
    return tuple(segments) if is_valid else ()

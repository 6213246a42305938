"""Tell which columns of a table hold the time, and which only count the rows."""

from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.table.columns import SampleTable, SourceColumn
from pmutool.formats.table.labels import is_counter_name, is_time_name, is_unit, seconds_per
from pmutool.formats.table.stamp_column import without_outliers
from pmutool.options import ReadOptions
from pmutool.wording import some_of

_NAMELESS = ("", "x", "index")


def has_name(column: SourceColumn, wanted: str) -> bool:
    names = (column.label, column.channel.name, column.channel.name.rpartition("/")[2])
    return wanted.strip("/ ").casefold() in (name.strip().casefold() for name in names)


def may_be_time(column: SourceColumn) -> bool:
    if column.role != "unknown":
        return column.role == "time"
    unit = column.channel.unit
    return seconds_per(unit) is not None or (
        is_time_name(column.channel.name) and not is_unit(unit)
    )


def time_columns(table: SampleTable, head: Floats, options: ReadOptions) -> list[int]:
    """Return the time columns, the best one first."""
    columns = table.columns
    found = [
        k
        for k, column in enumerate(columns)
        if column.role == "time"
        or ((may_be_time(column) or _is_unnamed_time(columns, head, k)) and _rises(head[k]))
    ]
    # A constant column with a one-letter name is no time, because T may be a dead phase.
    found = [k for k in found if columns[k].channel.name[1:] or np.ptp(head[k]) != 0]
    # A time column that does not rise is kept, so that the error can say what is wrong with it.
    found = found or [
        k
        for k, each in enumerate(columns)
        if may_be_time(each) and (each.channel.name[1:] or (np.diff(head[k]) < 0).all())
    ]
    found.sort(key=lambda k: (-len(np.unique(head[k])), not columns[k].channel.unit))
    if (wanted := options.time_column) is None:
        return found
    named = [k for k, column in enumerate(columns) if has_name(column, wanted)]
    if not named:
        raise RecordError(
            f"has no column of times named {wanted!r}; the columns are {column_labels(table)}",
            remedy="--time-column with one of them",
        )
    return [named[0], *found]


def _rises(values: Floats) -> bool:
    """A time rises. Phase T and the contact of a "time overcurrent" element do not."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    is_binary = ((known == 0) | (known == 1)).all()
    return not is_binary and bool(np.count_nonzero(steps < 0) <= 0.1 * np.count_nonzero(steps > 0))


def _is_unnamed_time(columns: Sequence[SourceColumn], head: Floats, k: int) -> bool:
    """Without a name, a time must never fall, and come first, after a count of rows, or last.

    Each matrix may begin with one, and a simulator may repeat it before each channel.
    """
    column = columns[k]
    is_nameless = column.is_numbered or column.channel.name.lower() in _NAMELESS
    if not is_nameless or counts_rows(column, head[k]):
        return False
    is_first = k == 0 or column.is_numbered or (k == 1 and counts_rows(columns[0], head[0]))
    if not is_first and k != len(columns) - 1 and not np.array_equal(head[k], head[0]):
        return False
    if any(map(may_be_time, columns)):
        return False
    stamps = without_outliers(head[k])
    if np.count_nonzero(np.isnan(stamps) & np.isfinite(head[k])) > 1 + len(stamps) // 100:
        return False
    steps = np.diff(stamps[np.isfinite(stamps)])
    # Coarse stamps may repeat in the first column of a table. Elsewhere most rows must rise.
    fewest = len(steps) / 2 if k > 1 or column.is_numbered else 0
    return bool((steps >= 0).all() and np.count_nonzero(steps) > fewest)


def counts_rows(column: SourceColumn, values: Floats) -> bool:
    if column.role != "unknown" or not is_counter_name(column.channel.name):
        return False
    steps = np.diff(values)
    ones, rises = np.count_nonzero(steps == 1), np.count_nonzero(steps > 0)
    if ones > 0.9 * len(values) - 1:
        return True
    # Lost and repeated rows disturb a counter. Without a name it could as well be a time in ms.
    is_named = column.channel.name.lower() not in _NAMELESS
    is_rising = rises > 0.2 * len(values) and np.count_nonzero(steps < 0) < 0.1 * rises
    return bool(is_named and is_rising and 2 * ones > rises)


def column_labels(table: SampleTable) -> str:
    return some_of([column.label for column in table.columns], most=7)

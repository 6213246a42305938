"""Turn what a caller passes into arrays: lists, masked arrays, 2-D arrays and data frames.

A frame is known by its `columns`, so no frame library is imported.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmutool.arguments import as_list, shown
from pmutool.errors import UsageError
from pmutool.wording import counted

# Loggers round their time stamps to as much as a millisecond.
_STAMP_ROUNDING_S = 1e-3


def as_numbers(values: Any, what: str, dtype: type = np.float64) -> NDArray[Any]:
    """Return an array of `dtype`, with NaN for what is masked, missing or infinite."""
    try:
        array = np.ma.asarray(values) if _has_masked_rows(values) else np.asanyarray(values)
    except (TypeError, ValueError):
        raise UsageError(f"the rows of {what} must be of one length") from None
    if array.dtype.kind == "c" and dtype is not np.complex128:
        raise UsageError(f"{what} must hold real samples, not complex ones")
    if array.dtype.kind in "mM":
        raise UsageError(f"{what} must hold numbers, not times")
    try:
        numbers: NDArray[Any] = np.ma.filled(array.astype(dtype), np.nan)
    except (TypeError, ValueError):
        found = shown(values) if array.ndim == 0 else f"values like {array.ravel()[:3].tolist()}"
        raise UsageError(f"{what} must hold numbers, not {found:.80}") from None
    numbers[np.isinf(numbers)] = np.nan
    return np.asarray(numbers)


def _has_masked_rows(values: object) -> bool:
    return isinstance(values, list | tuple) and np.ma.MaskedArray in set(map(type, values))


def named_rows(given: Any, what: str, names: Iterable[str] | None = None) -> dict[str, Any]:
    """Return the channels of a mapping, a frame or a structured array, or of rows with `names`."""
    labels = _labels(given)
    if labels is not None and names is not None:
        raise UsageError(f"`{what}` has names of its own", remedy="leave out `names`")
    if labels is None and names is None:
        remedy = '{"va": va, ...}, or for analog rows names=["va", ...]'
        raise UsageError(f"`{what}` is {shown(given)}, which names no channels", remedy=remedy)
    keys = [*map(str, (labels or ()) if names is None else as_list(names))]
    if twice := [key for key, count in Counter(keys).items() if count > 1]:
        raise UsageError(f"two channels are called {twice[0]!r}")
    if labels is not None:
        return {key: given[label] for key, label in zip(keys, labels, strict=True)}
    rows = np.atleast_2d(as_numbers(given, f"`{what}`"))
    if rows.ndim != 2 or len(keys) not in rows.shape:
        wanted = counted(len(keys), "channel")
        raise UsageError(f"an array of shape {rows.shape} does not hold {wanted}")
    return dict(zip(keys, rows if len(rows) == len(keys) else rows.T, strict=True))


def _labels(given: Any) -> list[Any] | None:
    if isinstance(given, Mapping):
        return list(given)
    if isinstance(given, np.ndarray):
        return list(given.dtype.names) if given.dtype.names else None
    # An Arrow table's `columns` are its values.
    labels = getattr(type(given), "column_names", None) and given.column_names
    labels = getattr(given, "columns", None) if labels is None else labels
    return None if labels is None else list(labels)


def start_of_index(given: Any, sample_rate_hz: float) -> datetime | None:
    """Check a frame's index of times against the rate, and return its start if it has a zone."""
    index: Any = getattr(given, "index", None)
    if getattr(getattr(index, "dtype", None), "kind", None) not in ("m", "M") or not len(index):
        return None
    time_s = np.asarray((index - index[0]).total_seconds())
    error_s = np.abs(time_s - np.arange(time_s.size) / sample_rate_hz)
    if not error_s.max() <= max(0.5 / sample_rate_hz, _STAMP_ROUNDING_S):
        raise UsageError(
            f"the frame's index does not step evenly at {sample_rate_hz:g} Hz:"
            f" its {time_s.size} samples span {time_s[-1]:g} s",
            remedy="the true rate, and a row of NaN for each missing sample",
        )
    return index[0] if getattr(index, "tz", None) else None


def as_moment(start_time: datetime | str) -> datetime:
    """Return a time that has a zone, from ISO 8601 text too."""
    try:
        moment = datetime.fromisoformat(start_time) if isinstance(start_time, str) else start_time
    except ValueError:
        cause = f"start_time {start_time!r} is not ISO 8601"
        raise UsageError(cause, remedy="2025-03-14T09:26:53Z") from None
    if moment.tzinfo is None:
        raise UsageError("start_time has no time zone", remedy="tzinfo=datetime.UTC, or a last Z")
    if not 1678 <= moment.year <= 2261:  # Nanoseconds since 1970 fit 64 bits in these years.
        raise UsageError(f"start_time must lie between 1678 and 2261, not in {moment.year}")
    return moment

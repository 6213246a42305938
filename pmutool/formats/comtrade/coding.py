"""Choose the data type, and the multiplier and offset of each channel, that lose least."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.record import Record

_LARGEST = {
    (1999, "BINARY"): 2**15 - 1,
    (1999, "ASCII"): 99_998,
    (2013, "BINARY"): 2**15 - 1,
    (2013, "BINARY32"): 2**31 - 1,
    (2013, "FLOAT32"): 2**24,
    (2013, "ASCII"): 2**31 - 1,
}
"""The largest whole number that each type holds, from the most compact type on."""
_LARGEST_FLOAT = 3e38
"""This stays clear of the most negative float, which marks a missing value."""
_ON_STEP = 1e-4
"""A value this close to a multiple of the resolution, in steps, is one."""


def data_types(revision: int) -> list[str]:
    """Return the data types that a revision has, and none for a revision that we do not write."""
    return [data_type for year, data_type in _LARGEST if year == revision]


@dataclass(frozen=True, eq=False)
class Coding:
    """How values are stored: value = gain · raw + offset, for each channel."""

    data_type: str
    gain: Floats
    offset: Floats
    limit: Floats
    """No raw value is larger in size."""
    is_whole: Booleans
    is_exact: Booleans

    def raw(self, values: Floats) -> Floats:
        """Return the numbers to store for a block of values, with NaN for a missing one."""
        raw = values / self.gain[:, None] - (self.offset / self.gain)[:, None]
        np.rint(raw, out=raw, where=self.is_whole[:, None])
        return np.clip(raw, -self.limit[:, None], self.limit[:, None], out=raw)


@dataclass(frozen=True, eq=False)
class _Ranges:
    """What one pass over the samples shows of each channel."""

    low: Floats
    high: Floats
    step: Floats
    """The resolution, where all values lie a whole number of steps apart; else NaN."""
    fits_float32: Booleans


def choose_coding(record: Record, revision: int, data_type: str | None) -> Coding:
    """Return the coding for a data type, or else the most compact one that is exact."""
    # Extreme values overflow on the way, and then fail the tests for exactness, as they should.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        ranges = _ranges(record)
        codings = {
            each: _coding(ranges, each, _LARGEST[revision, each])
            for each in ([data_type] if data_type else data_types(revision))
        }
    exact = (each for each in codings.values() if each.is_exact.all())
    return next(exact, codings[data_type or ("FLOAT32" if revision == 2013 else "ASCII")])


def _ranges(record: Record) -> _Ranges:
    step = np.array([each.resolution or np.nan for each in record.channels])
    anchor: Floats = np.full(len(step), np.nan)
    low = high = anchor
    fits_float32 = np.ones(len(step), dtype=np.bool_)
    for start, stop in record.blocks():
        values = record.analog(start, stop)
        low = np.fmin(low, np.fmin.reduce(values, axis=1))
        high = np.fmax(high, np.fmax.reduce(values, axis=1))
        anchor = np.where(np.isnan(anchor), low, anchor)
        steps = (values - anchor[:, None]) / step[:, None]
        step[(np.abs(steps - np.rint(steps)) > _ON_STEP).any(axis=1)] = np.nan
        fits_float32 &= ~(np.abs(values.astype(np.float32) - values) > 0).any(axis=1)
    return _Ranges(np.nan_to_num(low), np.nan_to_num(high), step, fits_float32)


def _coding(ranges: _Ranges, data_type: str, largest: int) -> Coding:
    low, high, step = ranges.low, ranges.high, ranges.step
    half_range, peak = high / 2 - low / 2, np.maximum(np.abs(low), np.abs(high))
    # The stored step is kept if the range fits: centred on zero if possible, else on the middle.
    near_zero = low - np.rint(low / step) * step
    near_zero[np.abs(near_zero) < 1e-14 * peak] = 0.0
    fits_about_zero = np.rint(peak / step) <= largest - (near_zero != 0)
    middle = low + np.rint(half_range / step) * step
    keeps_steps = np.rint(2 * half_range / step) <= 2 * largest
    limit = np.full(len(step), float(largest))
    if data_type == "FLOAT32":
        gain, offset = np.maximum(peak / _LARGEST_FLOAT, 1.0), np.zeros(len(step))
        limit[~keeps_steps] = _LARGEST_FLOAT
        is_exact, is_whole = keeps_steps | ranges.fits_float32, keeps_steps
    else:
        gain, offset = half_range / largest, low + half_range
        gain[gain == 0] = np.where(peak > 0, peak / largest, 1.0)[gain == 0]
        is_exact, is_whole = keeps_steps | (low == high), np.ones(len(step), dtype=np.bool_)
    return Coding(
        data_type,
        gain=np.where(keeps_steps, step, np.maximum(gain, np.finfo(np.float64).tiny)),
        offset=np.where(keeps_steps, np.where(fits_about_zero, near_zero, middle), offset),
        limit=limit,
        is_whole=is_whole,
        is_exact=is_exact,
    )

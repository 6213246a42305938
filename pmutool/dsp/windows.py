"""Sliding windows, cut out for many positions at once."""

from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Floats, Integers

Sample = TypeVar("Sample", np.float64, np.complex128)

# A position halfway between two windows always takes the later one, whatever the rounding.
_TIE_BREAK = 1e-6


def centred_starts(positions: Floats, length: int) -> Integers:
    """Return the first sample of the window whose middle is nearest to each position."""
    return np.floor(positions - (length - 1) / 2 + 0.5 + _TIE_BREAK).astype(np.int64)


def gather(samples: NDArray[Sample], starts: Integers, length: int) -> NDArray[Sample]:
    """Return shape (..., len(starts), length). A window that leaves the samples is all NaN."""
    last_start = samples.shape[-1] - length
    if last_start < 0:
        return np.full((*samples.shape[:-1], starts.size, length), np.nan, dtype=samples.dtype)
    within = np.minimum(np.maximum(starts, 0), last_start)
    shape = (*samples.shape[:-1], last_start + 1, length)
    windows = as_strided(samples, shape, (*samples.strides, samples.strides[-1]))[..., within, :]
    if (outside := within != starts).any():
        windows[..., outside, :] = np.nan
    return windows


def median(values: Floats) -> Floats:
    """Return the median along the last axis. `np.median` is slow on a few values."""
    ordered, count = np.sort(values), values.shape[-1]
    middle = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return np.where(np.isnan(ordered[..., -1]), np.nan, middle)


def hann(span: float) -> Floats:
    """Return a Hann window whose zeros lie `span` samples apart, a whole number or not."""
    length = max(int(np.ceil(span - _TIE_BREAK)), 1)
    return np.cos(np.pi * (np.arange(length) - (length - 1) / 2) / span) ** 2


def boxcar(span: float) -> Floats:
    """Return a flat window of `span` samples. The two end samples share any fraction."""
    weights = np.ones(max(int(np.ceil(span - _TIE_BREAK)), 2))
    weights[[0, -1]] -= (weights.size - span) / 2
    return weights


def touches(first: Floats, last: Floats, intervals: Integers) -> Booleans:
    """Tell which spans [first, last] overlap any of the sorted, disjoint (first, last) rows."""
    return intervals[:, 0].searchsorted(last, "right") > intervals[:, 1].searchsorted(first)


def runs(mask: Booleans) -> Integers:
    """Return a (first, last) row for each run of True."""
    padded = np.zeros(mask.size + 2, dtype=np.bool_)
    padded[1:-1] = mask
    found: Integers = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
    found[:, 1] -= 1
    return found


def merged(intervals: Integers, gap: int = 0) -> Integers:
    """Return (first, last) rows in order, joined where at most `gap` indexes lie between them.

    A `gap` of -1 joins only those that overlap.
    """
    if len(intervals) < 2:
        return intervals
    firsts, lasts = np.sort(intervals, axis=0).T
    apart = np.ones(len(firsts) + 1, dtype=np.bool_)
    np.greater(firsts[1:] - lasts[:-1], gap + 1, out=apart[1:-1])
    return np.array([firsts[apart[:-1]], lasts[apart[1:]]]).T


def latch(sets: Booleans, resets: Booleans, initial: Booleans | bool) -> Booleans:
    """Return the state after each step of a switch that is set, reset, or left as it is."""
    # Odd counts set and even ones reset, so the highest count so far gives the state.
    counts = (sets | resets) * np.arange(2, 2 * sets.shape[-1] + 2, 2) + sets
    counts[..., :1] += np.asarray(initial)[..., None] & (counts[..., :1] == 0)
    return (np.maximum.accumulate(counts, axis=-1) & 1).astype(np.bool_)

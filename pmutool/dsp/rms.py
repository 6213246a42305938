"""The RMS and the DC offset over one cycle, renewed every half cycle, at any sample rate."""

import math

import numpy as np

from pmutool.arrays import Floats

OFFSET_REACH_WINDOWS = 4
"""`offset_error` compares the windows up to this many places before and after each one."""


def half_cycle_rms(
    samples: Floats, start: float, stop: float, half_cycle: float
) -> tuple[Floats, Floats]:
    """Return each row's RMS about its mean, and that mean, in the cycles between two positions.

    Both are NaN where a sample is missing. Sample `i` covers the positions from `i` to `i + 1`, so
    one on a bound is shared by both sides.
    """
    count = math.floor((stop - start) / half_cycle + 1e-6)
    if count < 2:
        return np.empty((len(samples), 0)), np.empty((len(samples), 0))
    bounds = max(start, 0.0) + half_cycle * np.arange(count + 1.0)
    whole = bounds.astype(np.int64)
    if whole[-1] - whole[0] == half_cycle * count and half_cycle % 1 == 0:
        # Half cycles of one length are summed three times as fast.
        spans = samples[:, whole[0] : whole[-1]].reshape(len(samples), count, -1)
        sums = np.array([spans @ np.ones(int(half_cycle)), np.vecdot(spans, spans)])
    else:
        own = samples[:, : whole[-1]]
        sums = np.array([np.add.reduceat(each, whole[:-1], axis=1) for each in (own, own * own)])
    if (shares := bounds - whole).any():
        on_bounds = samples.take(whole, axis=1, mode="clip")
        shared = np.array([on_bounds, on_bounds * on_bounds]) * shares
        sums += shared[..., 1:] - shared[..., :-1]
    mean, mean_square = (sums[..., :-1] + sums[..., 1:]) / (2 * half_cycle)
    return np.sqrt(np.maximum(mean_square - mean * mean, 0.0)), mean


def offset_error(offsets: Floats) -> Floats:
    """Return by how much a DC offset that steps or decays may have changed each window's RMS.

    A step in the amplitude moves the mean of two windows, so only what holds for three counts.
    """
    reach, count = OFFSET_REACH_WINDOWS, offsets.shape[1]
    padded = np.full((len(offsets), count + 2 * reach), np.nan)
    padded[:, reach:-reach] = offsets
    around = np.array([padded[:, at : at + count] for at in range(2 * reach + 1)])
    before, after = around[: reach - 1], around[reach + 2 :]
    # A step adds at most half its height to the RMS. With a time constant of two cycles or more, at
    # least half of it is left when it is measured.
    step = np.abs(after[0] - before[-1])
    lasts = np.fmin.reduce(after) > np.fmax.reduce(before)
    lasts |= np.fmax.reduce(after) < np.fmin.reduce(before)
    # A decay moves about as far in the cycle before and the cycle after as in the two between.
    is_step = step > 1.25 * np.nansum(
        np.abs([after[-1] - after[0], before[-1] - before[0]]), axis=0
    )
    # A decay adds 0.58 of its fall in half a cycle. The least of three falls is 0.6 of the first.
    falls = np.diff(around[1:-1], axis=0).reshape(2, 3, *offsets.shape)
    decay = np.fmax.reduce(np.maximum(falls.min(axis=1), -falls.max(axis=1)), initial=0.0)
    return np.asarray(np.where(lasts & is_step, np.maximum(step, decay), decay))

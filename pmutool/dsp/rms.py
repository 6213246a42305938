"""The RMS over one cycle, renewed every half cycle, at any number of samples a cycle."""

import math

import numpy as np

from pmutool.arrays import Floats


def half_cycle_rms(samples: Floats, start: float, stop: float, half_cycle: float) -> Floats:
    """Return each row's RMS in the whole cycles between two positions; NaN if a sample is missing.

    Sample `i` covers the positions from `i` to `i + 1`, so one on a bound is shared by both sides.
    """
    count = math.floor((stop - start) / half_cycle + 1e-6)
    if count < 2:
        return np.empty((len(samples), 0))
    bounds = max(start, 0.0) + half_cycle * np.arange(count + 1.0)
    whole = bounds.astype(np.int64)
    if whole[-1] - whole[0] == half_cycle * count and half_cycle % 1 == 0:
        # Half cycles of one length are summed three times as fast.
        spans = samples[:, whole[0] : whole[-1]].reshape(len(samples), count, -1)
        sums = np.vecdot(spans, spans)
    else:
        sums = np.add.reduceat(np.square(samples[:, : whole[-1]]), whole[:-1], axis=1)
    shared = np.square(samples.take(whole, axis=1, mode="clip")) * (bounds - whole)
    sums += shared[:, 1:] - shared[:, :-1]
    rms: Floats = np.sqrt(np.maximum(sums[:, :-1] + sums[:, 1:], 0.0) / (2 * half_cycle))
    return rms

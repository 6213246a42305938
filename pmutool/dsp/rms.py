"""The RMS over one cycle, renewed every half cycle, at any number of samples a cycle."""

import numpy as np

from pmutool.arrays import Floats, Integers


def half_cycle_rms(samples: Floats, bounds: Floats) -> Floats:
    """Return each row's RMS from `bounds[k]` to `bounds[k + 2]`; NaN where a sample is missing.

    Sample `i` stands for the positions from `i` to `i + 1`, so one on a bound is shared between
    its two sides. The bounds lie at least one sample apart, and within the samples.
    """
    whole = bounds.astype(np.int64)
    halves = _sums_of_squares(samples, whole)
    before_bounds = np.square(samples.take(whole, axis=1, mode="clip")) * (bounds - whole)
    halves += before_bounds[:, 1:] - before_bounds[:, :-1]
    means = (halves[:, :-1] + halves[:, 1:]) / (bounds[2:] - bounds[:-2])
    rms: Floats = np.sqrt(np.maximum(means, 0.0))
    return rms


def _sums_of_squares(samples: Floats, bounds: Integers) -> Floats:
    """Return each row's sum from each bound up to the next."""
    lengths = bounds[1:] - bounds[:-1]
    if np.count_nonzero(lengths != lengths[0]):
        return np.add.reduceat(np.square(samples[:, : bounds[-1]]), bounds[:-1], axis=1)
    # Spans of one length are summed three times as fast.
    spans = samples[:, bounds[0] : bounds[-1]].reshape(len(samples), lengths.size, -1)
    sums: Floats = np.vecdot(spans, spans)
    return sums

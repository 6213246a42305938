"""The RMS over one cycle, renewed every half cycle, at any number of samples a cycle."""

import numpy as np

from pmutool.arrays import Floats


def half_cycle_rms(samples: Floats, bounds: Floats) -> Floats:
    """Return each row's RMS from `bounds[k]` to `bounds[k + 2]`; NaN where a sample is missing.

    Sample `i` stands for the positions from `i` to `i + 1`, so one on a bound is shared between
    its two sides. The bounds lie at least one sample apart, and within the samples.
    """
    whole = np.minimum(bounds.astype(np.int64), samples.shape[1] - 1)
    squares = np.square(samples[:, : whole[-1] + 1])
    before_bounds = squares[:, whole] * (bounds - whole)
    halves = np.add.reduceat(squares, whole, axis=1)[:, :-1]
    halves += before_bounds[:, 1:] - before_bounds[:, :-1]
    means = (halves[:, :-1] + halves[:, 1:]) / (bounds[2:] - bounds[:-2])
    rms: Floats = np.sqrt(np.maximum(means, 0.0))
    return rms

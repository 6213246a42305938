"""Find where a converter was at the end of its range, or stuck."""

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.dsp.windows import runs

# Three equal values this far apart span a sixteenth of a cycle, over which a sine's crest falls
# by 2 %. So a crest of a hundred steps or more is never that flat by itself.
_TESTS_PER_CYCLE = 32
CREST_STEPS = 100


def find_clipping(samples: Floats, first: int, samples_per_cycle: float, floor: float) -> Integers:
    """Return a (first, last) row for each flat crest of one channel beyond ±`floor`.

    `first` is the index of the first sample, and the result counts as it does.
    """
    stride = max(int(np.ceil(samples_per_cycle / _TESTS_PER_CYCLE)), 1)
    skipped = -first % stride
    tested = samples[skipped::stride]
    same = tested[1:] == tested[:-1]
    flat = same[1:] & same[:-1]
    if not flat.any():
        return np.empty((0, 2), dtype=np.int64)
    flat &= np.abs(tested[1:-1]) > floor
    flats: Integers = (runs(flat) + np.array([0, 2])) * stride + first + skipped
    return flats

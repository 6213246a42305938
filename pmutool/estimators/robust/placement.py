"""Choose each report's window, so that none reaches across an edge, a gap or the record's end."""

import math
from functools import lru_cache

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.dsp.windows import centred_starts
from pmutool.estimators.robust.design import LONG_CYCLES

USUAL_CYCLES = 4.0
LONGEST_SLIDING_CYCLES = LONG_CYCLES - 0.25
"""Rounded up to whole samples, it is still within `LONG_CYCLES`."""

# Windows come in few lengths and starts, so that they share their taps and their fits.
_LENGTH_STEP_CYCLES, _SHORTEST_STEPS = 0.25, 6
_LONG_SHRINK = 0.7
_STARTS_PER_CYCLE = 32
# A fit is extrapolated this far into an edge or a gap, which covers the margins of a faint edge.
_FURTHEST_CYCLES = 0.4


def sliding_cycles(cycles: float) -> float:
    """Return the window that slides near an edge, where one of `cycles` is asked for."""
    return min(cycles, LONGEST_SLIDING_CYCLES) if cycles <= LONG_CYCLES else USUAL_CYCLES


@lru_cache(maxsize=32)
def _lengths(cycles: float, samples_per_cycle: float) -> tuple[Integers, Integers]:
    """Return the lengths of the windows that slide, and of the long ones, shortest first."""
    longest = sliding_cycles(cycles)
    steps = np.arange(_SHORTEST_STEPS * _LENGTH_STEP_CYCLES, longest, _LENGTH_STEP_CYCLES)
    sliding = np.ceil(np.array([1.0, *steps, longest]) * samples_per_cycle - 0.01)
    long = []
    while cycles > LONG_CYCLES:
        long.append(math.ceil(cycles * samples_per_cycle))
        cycles *= _LONG_SHRINK
    return sliding.astype(np.int64), np.array(long[::-1], dtype=np.int64)


def place(
    positions: Floats,
    low: Integers,
    high: Integers,
    cycles: float,
    samples_per_cycle: float,
    guard: int = 0,
) -> tuple[Integers, Integers]:
    """Return the start and length of the longest window of up to `cycles` in each [low, high).

    It is centred if it can be, and keeps `guard` samples from `low`. Where not even one
    cycle fits, it is one cycle around the position.
    """
    sliding, long = _lengths(cycles, samples_per_cycle)
    outside = np.maximum(low - positions, positions - high) > _FURTHEST_CYCLES * samples_per_cycle
    low = low + guard
    room = np.where(outside, 0, high - low)
    lengths = sliding[sliding[1:].searchsorted(room, "right")]
    for length in long:
        lengths[(positions - length / 2 >= low) & (positions + length / 2 <= high - 1)] = length
    stride = max(int(samples_per_cycle / _STARTS_PER_CYCLE), 1)
    starts = (centred_starts(positions - (lengths - 1) / 2, 1) + stride // 2) // stride * stride
    slid = np.minimum(np.maximum(starts, low), high - lengths)
    return np.where(lengths <= room, slid, starts), lengths

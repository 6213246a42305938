"""The straight lines with which a program fills a gap in a voltage.

Such a line joins the wave at both ends, and the cycles beside it are curved. A trapped
charge decays along a curve, and ends with a step.
"""

import math

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.dsp.windows import runs

LONGEST_CYCLES = 25
"""A longer line is not looked for, which bounds the samples that are read beside a block."""
# A shorter chord leaves over 0.9 of a cycle's RMS. Five of the points lie on it.
_SHORTEST_CYCLES, _POINTS_PER_CYCLE = 0.25, 20
# A sine's zero crossing bends by 3 % of the crest over those points, so rounding must be less.
_FEWEST_TOLERANCES = 25
# A line that rings down may have any shape, so the cycles beside a gap keep this much voltage.
_LIVE_SHARE = 0.4
# By judgement, a wave differs from another, or from rest, by this share of its crest.
_DIFFERENT_SHARE = 0.1


def _stride(cycle: float) -> int:
    return max(int(cycle // _POINTS_PER_CYCLE), 1)


def may_have_ramps(samples: Floats, cycle: float, tolerances: Floats) -> Booleans:
    """Tell from a few samples a cycle which rows are straight somewhere, and not at zero."""
    points = samples[:, :: _stride(cycle)]
    slopes = points[:, 1:] - points[:, :-1]
    straight = np.abs(slopes[:, 1:] - slopes[:, :-1]) <= tolerances[:, None]
    for _ in range(max(int(_SHORTEST_CYCLES * cycle / _stride(cycle)), 5) - 3):
        straight = straight[:, 1:] & straight[:, :-1]
    if straight.any():
        straight &= np.abs(points[:, : straight.shape[1]]) > 4 * tolerances[:, None]
    return np.asarray(straight.any(axis=1))


def is_straight(row: Floats, tolerance: float) -> bool:
    return bool(np.abs(row - np.linspace(row[0], row[-1], row.size)).max() <= 2 * tolerance)


def find_ramps(row: Floats, cycle: float, crest: float, tolerance: float) -> Integers:
    """Return the (first, last) of each filled gap in a voltage with this normal crest."""
    stride = _stride(cycle)
    bends = row[2 * stride :] - 2 * row[stride:-stride] + row[: -2 * stride]
    spans = runs(np.abs(bends) <= tolerance) + np.array([0, 2 * stride])
    lengths, rises = np.diff(spans)[:, 0], np.abs(np.diff(row[spans]))[:, 0]
    fits = (lengths >= max(4, _SHORTEST_CYCLES * cycle)) & (lengths < LONGEST_CYCLES * cycle)
    spans = spans[fits & (rises > tolerance)]
    least = max(_LIVE_SHARE * crest, _FEWEST_TOLERANCES * tolerance)
    return np.asarray(spans[[_is_fill(row, span, cycle, least, tolerance) for span in spans]])


def _is_fill(
    row: Floats, span: Integers, cycle: float, least_crest: float, tolerance: float
) -> bool:
    first, last = span.tolist()
    length, line = round(cycle), row[first : last + 1]
    sides = row[max(first - length, 0) : first], row[last + 1 : last + 1 + length]
    if not min(side.size for side in sides) or not is_straight(line, tolerance):
        return False
    # At an end of the record, only one side has a whole cycle.
    whole = [side for side in sides if side.size == length] or sides
    crest, middle = np.min([np.ptp(side) for side in whole]) / 2, whole[0].mean()
    if not crest > least_crest:
        return False
    steepest = crest * (3 * math.pi / cycle + _DIFFERENT_SHARE)
    joins = max(abs(line[0] - sides[0][-1]), abs(line[-1] - sides[1][0])) <= steepest
    least, count = _DIFFERENT_SHARE * crest, min(line.size, length)
    repeats = any(
        side.size == length and is_straight(side[part], least / 2)
        for side, part in zip(sides, (slice(count), slice(-count, None)), strict=True)
    )
    return bool(joins and not repeats and np.abs(line - middle).max() > least)

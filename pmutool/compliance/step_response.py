"""The figures of a step response. Each is infinite where the response never gives it."""

import math

import numpy as np

from pmutool.arrays import Floats

SETTLED_SHARE = 0.1
"""How much of each end of a response is averaged for its settled level."""


def response_time_s(time_s: Floats, error: Floats, limit: float) -> float:
    """Return the time from the error's first exit from `limit` to its final return.

    Crossings are interpolated. A NaN counts as outside the limit, up to the next value inside it.
    """
    (outside,) = np.nonzero(~(error <= limit))
    if outside.size == 0:
        return 0.0
    first, last = outside[[0, -1]]
    if first == 0 or last == error.size - 1:
        return math.inf

    def crossing_s(inside: int, beyond: int) -> float:
        share = (limit - error[inside]) / (error[beyond] - error[inside])
        return float(time_s[inside] + np.nan_to_num(share) * (time_s[beyond] - time_s[inside]))

    return crossing_s(last + 1, last) - crossing_s(first - 1, first)


def delay_s(time_s: Floats, progress: Floats) -> float:
    """Return how far from time 0 the estimate is halfway between its settled levels.

    `progress` is the estimate as a share of the step. Of several crossings, the farthest counts.
    """
    known = np.isfinite(progress)
    time_s, above = time_s[known], progress[known] - sum(_settled_levels(progress)) / 2
    (before,) = np.nonzero(np.diff(above >= 0))
    if before.size == 0:
        return math.inf
    share = above[before] / (above[before] - above[before + 1])
    return float(np.abs(time_s[before] + share * np.diff(time_s)[before]).max())


def overshoot_percent(progress: Floats) -> float:
    """Return the farthest excursion beyond either settled level, as a share of the step."""
    initial, final = _settled_levels(progress)
    if not initial < final:
        return math.inf
    return 100 * float(max(np.nanmax(progress) - final, initial - np.nanmin(progress)))


def _settled_levels(progress: Floats) -> tuple[float, float]:
    count = math.ceil(SETTLED_SHARE * progress.size)
    return float(progress[:count].mean()), float(progress[-count:].mean())

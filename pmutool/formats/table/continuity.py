"""Ask the waveform whether uneven times are those of sampling."""

from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats

_LARGEST_ERROR = 1 / 6
"""At this standard error, the slopes 0 and 1 each lie three errors from the threshold of 0.5."""


def follows_times(times: Floats, channels: Sequence[Floats] | Floats) -> bool | None:
    """Return True if the samples were taken at `times`, False if at even steps, None if unclear.

    Take three samples, with the middle one at the share w of their span. If the times are true,
    x₁ − (x₀ + x₂) / 2 is (w − ½)(x₂ − x₀). If they are rounded, or times of arrival, the two are
    unrelated. So the regression of one on the other has the slope 1 or 0.
    """
    with np.errstate(all="ignore"):
        share = np.clip((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]), 0, 1) - 0.5
        slopes, weights = [], []
        for values in channels:
            bend = values[1:-1] - (values[:-2] + values[2:]) / 2
            expected = share * (values[2:] - values[:-2])
            is_known = np.isfinite(bend + expected)
            bend, expected = bend[is_known], expected[is_known]
            # A contact or a dead input is mostly constant, and tells nothing.
            if 2 * np.count_nonzero(np.diff(values)) < len(values) or not expected.any():
                continue
            slope = bend @ expected / (expected @ expected)
            variance = np.mean((bend - slope * expected) ** 2) / (expected @ expected)
            if np.isfinite(variance):
                slopes.append(slope)
                # No channel outvotes the others by far: a ramp fits even steps without any error.
                weights.append(1 / max(variance, (_LARGEST_ERROR / 4) ** 2))
    if sum(weights) < _LARGEST_ERROR**-2:
        return None
    return bool(np.average(slopes, weights=weights) > 0.5)

"""A rough frequency, to which a fit is then tuned.

`rough_frequency_pu` is the one to use. The other two serve where it cannot: `dominant_tones` needs
no nominal frequency, and `phase_advances` costs nothing more where phasors are at hand already.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Complexes, Floats


def lag_cosine(values: NDArray[Any], lag: int, parts: int = 1) -> tuple[NDArray[Any], Floats]:
    """Return cos(ωL) and the energy of tones that run down the first axis, in `parts` equal parts.

    Any tone, even a decaying or unbalanced one, obeys x[n − L] + x[n + L] = 2·cos(ωL)·x[n].
    """
    middle = values[lag:-lag]
    mirrored, shape = middle.conj(), (parts, -1, *values.shape[1:])
    energy = (mirrored * middle).real.reshape(shape).sum(axis=1)
    around = (mirrored * (values[: -2 * lag] + values[2 * lag :])).reshape(shape).sum(axis=1)
    return around * (0.5 / energy), energy


def rough_frequency_pu(samples: Floats, samples_per_cycle: float) -> float | None:
    """Return the rows' frequency to about 0.1 %; None without 1.4 nominal cycles of signal.

    With a lag of a quarter cycle, odd harmonics do not disturb `lag_cosine`. A difference over
    half a cycle first removes the DC offset and the even harmonics.
    """
    lag = round(samples_per_cycle / 4)
    if samples.shape[1] < max(1.4 * samples_per_cycle, 4 * lag + 2):
        return None
    with np.errstate(all="ignore"):
        cosines, energy = lag_cosine((samples[:, 2 * lag :] - samples[:, : -2 * lag]).T, lag)
    if not (live := energy > 0).any():
        return None
    cosine = float(cosines[live] @ energy[live] / energy[live].sum())
    return math.acos(max(-1.0, min(cosine, 1.0))) * samples_per_cycle / (2 * math.pi * lag)


def phase_advances(phasors: Complexes) -> Complexes:
    """Return Σ X[k + 1]·X*[k] over the channels of the first axis, for each k of the last.

    Its angle is how far the phasors turn from one window to the next.
    """
    advances: Complexes = (phasors[..., 1:] * phasors[..., :-1].conj()).sum(axis=0)
    return advances


def dominant_tones(samples: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Return the frequency of each row's spectral peak, and the peak's share of the AC power."""
    count = samples.shape[1]
    size = 1 << (2 * count).bit_length()
    alternating = samples - samples.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(alternating * np.hanning(count + 2)[1:-1], size)) ** 2
    peak = power[:, 1:-1].argmax(axis=1) + 1
    in_lobe = np.abs(np.arange(power.shape[1]) - peak[:, None]) <= 2 * size / count
    neighbours = np.take_along_axis(power, peak[:, None] + np.arange(-1, 2), axis=1)
    with np.errstate(all="ignore"):
        # The vertex of a parabola through the logarithms of three bins places the peak.
        below, top, above = np.log(neighbours.T)
        tones_hz = (peak + (above - below) / (4 * top - 2 * below - 2 * above)) * rate_hz / size
        return tones_hz, (power * in_lobe).sum(axis=1) / power.sum(axis=1)

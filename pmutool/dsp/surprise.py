"""How far each sample departs from what the cycles before it foretell.

A short comb takes out the fundamental, the odd harmonics and any offset, so that a step leaves a
pulse of three quarters of a cycle. What is steady in the rest repeats with the waveform's own
period, and goes when an earlier cycle is subtracted. That leaves an echo of the pulse one cycle
later, or two for the cycle before: the smaller of the two differences has neither.
"""

from functools import lru_cache

import numpy as np

from pmutool.arrays import Floats

PULSE_CYCLES = 0.75

# An edge spoils two frames, so the median of this many outlasts a fault's start and end.
_NEIGHBOURS = 7
# Two frames that differ more than by a tenth in size or shape tell nothing of the period.
_LEAST_COHERENCE = 0.995
# No waveform of interest is further from the nominal frequency.
_LARGEST_SLIP_TURNS = 0.3
# Rows are the weights of four samples in a cubic through them, by powers of the fraction.
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True))


def local_quantile(values: Floats, share: float) -> Floats:
    """Return a quantile of each value's neighbourhood, without its NaNs."""
    width = min(_NEIGHBOURS, values.size)
    own = np.arange(values.size)
    starts = np.minimum(np.maximum(own - width // 2, 0), values.size - width)
    ordered = np.sort(values[starts[:, None] + np.arange(width)], axis=1)
    ranks = (share * (np.isfinite(ordered).sum(axis=1) - 1)).astype(np.int64)
    quantiles: Floats = ordered[own, ranks]
    return quantiles


@lru_cache(maxsize=32)
def _fundamental_taps(length: int, samples_per_cycle: float) -> Floats:
    angles = 2 * np.pi / samples_per_cycle * np.arange(length)
    model = np.array([np.cos(angles), -np.sin(angles), np.ones(length)])
    return np.ascontiguousarray(np.linalg.pinv(model)[:, :2], dtype=np.float64)


def _periods(frames: Floats, samples_per_cycle: float) -> Floats:
    """Return the waveform's period around each frame, in samples."""
    length = frames.shape[2]
    phasors = (frames @ _fundamental_taps(length, samples_per_cycle)).view(np.complex128)[..., 0]
    advances = (phasors[:, 1:] * phasors[:, :-1].conj()).sum(axis=0)
    power = (phasors.real**2 + phasors.imag**2).sum(axis=0)
    advances[2 * np.abs(advances) <= _LEAST_COHERENCE * (power[1:] + power[:-1])] = np.nan
    slips = local_quantile(np.angle(np.append(np.nan, advances)) / (2 * np.pi), 0.5)
    slips[~(np.abs(slips) < _LARGEST_SLIP_TURNS)] = 0.0
    return length / (1 + slips)


def _combed(samples: Floats, samples_per_cycle: float, padding: int) -> Floats:
    """Return the samples without fundamental and offset, after `padding` NaNs."""
    lag = round(samples_per_cycle / 4)
    inner = 1 + 2 * np.cos(2 * np.pi * lag / samples_per_cycle)
    combed = np.full((len(samples), padding + samples.shape[1]), np.nan)
    combed[:, padding + 3 * lag :] = (samples[:, 3 * lag :] - samples[:, : -3 * lag]) - inner * (
        samples[:, 2 * lag : -lag] - samples[:, lag : -2 * lag]
    )
    return combed


def surprise(frames: Floats, samples_per_cycle: float) -> Floats:
    """Return the squared departure of each sample, summed over the channels, or NaN.

    `frames` has the shape (channels, frames, length), with the length nearest to one cycle.
    """
    channels, count, length = frames.shape
    padding = 3 * length + 2
    combed = _combed(frames.reshape(channels, -1), samples_per_cycle, padding)
    lags = np.multiply.outer([-1.0, -2.0], _periods(frames, samples_per_cycle))
    whole = np.floor(lags)
    weights = ((lags - whole)[..., None] ** np.arange(4)) @ _CUBIC
    starts = whole.astype(np.int64) + np.arange(padding - 1, combed.shape[1] - 1, length)
    # Frames run along the last axis, so that numpy's inner loops are long.
    earlier = combed.take(starts[:, None] + np.arange(length + 3)[:, None], axis=1)
    misses = earlier[:, :, :length] * weights[:, None, :, 0]
    for node in range(1, 4):
        misses += earlier[:, :, node : node + length] * weights[:, None, :, node]
    misses -= combed[:, padding:].reshape(channels, 1, count, length).swapaxes(2, 3)
    energies = np.einsum("clsf,clsf->lsf", misses, misses)
    smaller: Floats = np.fmin(energies[0], energies[1]).T.ravel()
    return smaller

"""How far each sample departs from what the cycles before it foretell.

A short comb takes out the fundamental, the odd harmonics and any offset, so that a step leaves a
pulse of three quarters of a cycle. What is steady in the rest repeats with the waveform's own
period, and goes when an earlier cycle is subtracted. That leaves an echo of the pulse, but each of
the last three cycles leaves it at another time, so the least of their differences has none.
"""

from functools import lru_cache

import numpy as np

from pmutool.arrays import Floats

_CYCLES_BACK = np.array([1.0, 2.0, 3.0])
# An edge spoils two frames, so the median of this many outlasts a fault's start and end.
_NEIGHBOURS = 7
# Two frames tell nothing of the period if they differ in size or shape by more than a tenth, and by
# much more than their neighbours. The change is half the square of that difference.
_STEADY_CHANGE = 0.005
_UNUSUAL = 16.0
# No waveform of interest is further from the nominal frequency.
_LARGEST_SLIP_TURNS = 0.3
# Rows are the weights of four samples in a cubic through them, by powers of the fraction.
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True))


def neighbourhoods(values: Floats) -> Floats:
    """Return a row for each frame's value, with those of the frames around it."""
    width = min(_NEIGHBOURS, values.size)
    starts = np.minimum(np.maximum(np.arange(values.size) - width // 2, 0), values.size - width)
    rows: Floats = values[starts[:, None] + np.arange(width)]
    return rows


def quantiles(rows: Floats, *shares: float) -> Floats:
    """Return a column of each row's quantile for each share, without NaNs. numpy's is slow."""
    ranks = np.multiply.outer(shares, np.isfinite(rows).sum(axis=1) - 1).astype(np.int64)
    found: Floats = np.sort(rows, axis=1)[np.arange(len(rows)), ranks, None]
    return found


@lru_cache(maxsize=32)
def _fundamental_taps(length: int, samples_per_cycle: float) -> Floats:
    angles = 2 * np.pi / samples_per_cycle * np.arange(length)
    model = np.array([np.cos(angles), -np.sin(angles), np.ones(length)])
    return np.ascontiguousarray(np.linalg.pinv(model)[:, :2], dtype=np.float64)


def _periods(frames: Floats, samples_per_cycle: float) -> Floats:
    """Return the waveform's period around each frame, in samples."""
    length = frames.shape[2]
    phasors = (frames @ _fundamental_taps(length, samples_per_cycle)).view(np.complex128)[..., 0]
    earlier = np.hstack([np.full((len(phasors), 1), np.nan), phasors[:, :-1]])
    advances = (phasors * earlier.conj()).sum(axis=0)
    power = (np.abs(phasors) ** 2 + np.abs(earlier) ** 2).sum(axis=0)
    changes = neighbourhoods(1 - 2 * np.abs(advances) / (power + np.finfo(float).tiny))
    steady = changes <= _STEADY_CHANGE + _UNUSUAL * quantiles(changes, 0.25)[0]
    turns = neighbourhoods(np.angle(advances) / (2 * np.pi))
    slips = quantiles(np.where(steady, turns, np.nan), 0.5).ravel()
    slips[~(np.abs(slips) < _LARGEST_SLIP_TURNS)] = 0.0
    return length / (1 + slips)


@lru_cache(maxsize=32)
def _comb(samples_per_cycle: float) -> Floats:
    lag = round(samples_per_cycle / 4)
    inner = 1 + 2 * np.cos(2 * np.pi * lag / samples_per_cycle)
    taps = np.zeros(3 * lag + 1)
    taps[::lag] = 1, -inner, inner, -1
    # Where there are samples to spare, ripple and ringing are damped as well.
    return np.convolve(taps, [0.5, 0.5]) if lag > 2 else taps


def pulse_length(samples_per_cycle: float) -> int:
    """Return the samples for which a step shows."""
    return _comb(samples_per_cycle).size - 1


def _combed(samples: Floats, samples_per_cycle: float) -> Floats:
    """Return the samples through the comb, and a NaN that stands for all that follows."""
    comb = _comb(samples_per_cycle)
    combed = np.full((len(samples), samples.shape[1] + 1), np.nan)
    for row, channel in zip(combed, samples, strict=True):
        row[comb.size - 1 : -1] = np.convolve(channel, comb, mode="valid")
    return combed


def surprise(frames: Floats, samples_per_cycle: float) -> tuple[Floats, Floats]:
    """Return each sample's least squared departure, and each frame's mean one from the last cycle.

    Both are summed over the channels, and NaN where there is nothing to compare with.
    `frames` has the shape (channels, frames, length), with the length nearest to one cycle.
    """
    channels, count, length = frames.shape
    combed = _combed(frames.reshape(channels, -1), samples_per_cycle)
    lags = np.multiply.outer(-_CYCLES_BACK, _periods(frames, samples_per_cycle))
    own = length * np.arange(count)
    # The first frames have no past, and are compared with the cycles after them.
    lags[own + lags <= pulse_length(samples_per_cycle)] *= -1
    whole = np.floor(lags)
    weights = ((lags - whole)[..., None] ** np.arange(4)) @ _CUBIC
    starts = whole.astype(np.int64) + own - 1
    # Frames run along the last axis, so that numpy's inner loops are long.
    earlier = combed.take(starts[:, None] + np.arange(length + 3)[:, None], axis=1, mode="clip")
    misses = earlier[:, :, :length] * weights[:, None, :, 0]
    for node in range(1, 4):
        misses += earlier[:, :, node : node + length] * weights[:, None, :, node]
    misses -= combed[:, :-1].reshape(channels, 1, count, length).swapaxes(2, 3)
    energies = np.einsum("clsf,clsf->lsf", misses, misses)
    return np.fmin.reduce(energies).T.ravel(), energies[0].sum(axis=0) / length

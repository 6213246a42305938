"""The cycle difference, or superimposed quantity: each sample less the same point of a past cycle.

A comb filter first removes the fundamental, the odd harmonics and the DC offset, so that a step
leaves a pulse of three quarters of a cycle. The output is compared with itself one, two and three
periods earlier, which cancels what is periodic. Each comparison repeats the pulse as an echo, but
at a different time, so the smallest of the three differences has the pulse and no echo.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pmutool.arrays import Floats
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.sinusoid import Terms, even_model

_CYCLES_BACK = np.array([[1.0], [2.0], [3.0]])
# The limits are empirical. The seeded trials of tests/dsp/test_edges.py are what they must pass.
# A step can equal one whole cycles earlier, as when a faulted pole opens, and cancel in one of the
# three differences. So this share of their median counts too, where the comb shows a pulse.
_REPEATED_SHARE = 0.2
# A difference over four times the comb's own output comes from the earlier cycles.
_MOST_OVER_COMB = 4.0**2
# An edge spoils two frames, so the median of this many survives a fault's inception and clearing.
_NEIGHBOURS = 7
# Two frames give no period if their phasors differ in size or shape by over a tenth, and by over
# four times as much as is usual nearby. The change is half the square of that difference.
_STEADY_CHANGE, _UNUSUAL_RATIO = 0.005, 4.0**2
# No waveform of interest is further from the nominal frequency.
_LARGEST_SLIP_TURNS = 0.3
# Off nominal, one phase's period errs with slip², and the comb leaks with slip: 50·slip³ in all.
_LEAKAGE_PER_SLIP_CUBED, _LARGEST_LEAKAGE_PU = 50.0, 0.3
# Cubic interpolation: from the powers of a fraction to the weights of the four samples around it.
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True)).T


class CycleDifference(NamedTuple):
    """Squared differences, summed over the channels. NaN is where there is nothing to compare."""

    least: Floats
    """For each sample, against the earlier cycle that it resembles most."""
    means: Floats
    """For each frame, the mean against the cycle before it."""
    leakage_pu: Floats
    """For each frame, the difference that an error in its period may cause."""


def neighbourhoods(values: Floats) -> Floats:
    """Return a row for each frame's value, with those of the frames around it."""
    width = min(_NEIGHBOURS, values.size)
    starts = np.minimum(np.maximum(np.arange(values.size) - width // 2, 0), values.size - width)
    rows: Floats = values[starts[:, None] + np.arange(width)]
    return rows


def quantiles(rows: Floats, *shares: float) -> Floats:
    """Return a column of each row's quantile for each share, without NaNs. numpy's is slow."""
    known = np.isfinite(rows) @ np.ones(rows.shape[1])
    ranks = np.multiply.outer(shares, known - 1).astype(np.int64)
    found: Floats = np.sort(rows, axis=1)[np.arange(len(rows)), ranks, None]
    return found


def _periods(frames: Floats, samples_per_cycle: float) -> Floats:
    """Return the waveform's period around each frame, in samples."""
    length = frames.shape[2]
    phasors = even_model(length, samples_per_cycle, Terms()).fundamental(frames)
    advances = phase_advances(phasors)
    power = (phasors.real**2 + phasors.imag**2).sum(axis=0) + np.finfo(float).tiny
    changes, turns = (
        neighbourhoods(np.concatenate([[np.nan], values]))
        for values in (1 - 2 * np.abs(advances) / (power[1:] + power[:-1]), np.angle(advances))
    )
    steady = changes <= _STEADY_CHANGE + _UNUSUAL_RATIO * quantiles(changes, 0.25)[0]
    slips = quantiles(np.where(steady, turns, np.nan), 0.5).ravel() / (2 * np.pi)
    periods: Floats = length / (1 + np.where(np.abs(slips) < _LARGEST_SLIP_TURNS, slips, 0))
    return periods


def pulse_length(samples_per_cycle: float) -> int:
    """Return the number of samples for which a step shows in the comb's output."""
    lag = round(samples_per_cycle / 4)
    # From 11 samples a cycle on, a mean of two samples damps ripple and ringing, and adds one.
    return 3 * lag + (lag > 2)


def _combed(samples: Floats, samples_per_cycle: float) -> Floats:
    """Return the comb's output, and a last column of NaN for indices beyond the end."""
    pulse = pulse_length(samples_per_cycle)
    lag, damped = divmod(pulse, 3)
    x = (samples[:, 1:] + samples[:, :-1]) / 2 if damped else samples
    inner = 1 + 2 * np.cos(2 * np.pi * lag / samples_per_cycle)
    combed = np.full((len(samples), samples.shape[1] + 1), np.nan)
    np.subtract(x[:, 3 * lag :], x[:, : -3 * lag], out=combed[:, pulse:-1])
    combed[:, pulse:-1] -= inner * (x[:, 2 * lag : -lag] - x[:, lag : -2 * lag])
    return combed


def _squared_differences(combed: Floats, now: Floats, starts: Floats) -> Floats:
    """Return Σ (now − frame)² over the channels, for frames that start between samples.

    The shape is (lags, length, frames): with the frames last, numpy's inner loops are long.
    """
    length, whole = now.shape[1], np.floor(starts)
    part = starts - whole
    weights = _CUBIC @ np.stack([np.ones_like(part), part, part**2, part * part**2], axis=1)
    indices = whole.astype(np.int64)[:, None] + np.arange(-1, length + 2)[:, None]
    around = combed.take(indices, axis=1, mode="clip")
    shape = (len(combed), len(starts), length, starts.shape[1], 4)
    stencils = as_strided(around, shape, (*around.strides, around.strides[2]))
    differences = np.einsum("clsfn,lnf->clsf", stencils, weights)
    differences -= now[:, None]
    energy: Floats = np.einsum("clsf,clsf->lsf", differences, differences)
    return energy


def cycle_difference(
    frames: Floats, samples_per_cycle: float, negligible: float
) -> CycleDifference | None:
    """Return the difference of (channels, frames, length) samples, each frame about a cycle long.

    Return None if no squared difference can reach `negligible`, which saves most of the work.
    """
    channels, count, length = frames.shape
    combed = _combed(frames.reshape(channels, -1), samples_per_cycle)
    periods = _periods(frames, samples_per_cycle)
    own, lags = length * np.arange(count), _CYCLES_BACK * periods
    # The first frames have no past, and are compared with the cycles after them.
    lags[own - lags <= pulse_length(samples_per_cycle)] *= -1
    now = np.ascontiguousarray(combed[:, :-1].reshape(channels, count, -1).swapaxes(1, 2))
    starts = own - lags
    (last,) = _squared_differences(combed, now, starts[:1])
    means = last.sum(axis=0) / length
    # If each cycle equals the one before it, it equals the others too, unless a gap lies between.
    unbroken = not np.isnan(means[len(lags) : -1]).any()
    if unbroken and 2 * np.fmax.reduce(last, axis=None) < negligible:
        return None
    second, third = _squared_differences(combed, now, starts[1:])
    nearer = np.fmin(last, second)
    median = np.maximum(nearer, np.minimum(np.maximum(last, second), third))
    # Where two of the three cycles compared are later ones, no earlier step can have cancelled.
    median[:, lags[1] < 0] = 0
    comb_energy = np.einsum("csf,csf->sf", now, now)
    least = np.fmax(np.fmin(nearer, third), _REPEATED_SHARE * np.minimum(median, comb_energy))
    slips = np.maximum(np.abs(length / periods - 1), np.abs(samples_per_cycle / periods - 1))
    return CycleDifference(
        least=np.minimum(least, _MOST_OVER_COMB * comb_energy).T.ravel(),
        means=means,
        leakage_pu=np.minimum(_LEAKAGE_PER_SLIP_CUBED * slips**3, _LARGEST_LEAKAGE_PU),
    )

"""How far each sample departs from what the cycles before it foretell.

A short comb takes out the fundamental, the odd harmonics and any offset, so that a step leaves a
pulse of three quarters of a cycle. What is steady in the rest repeats with the waveform's own
period, and goes when an earlier cycle is subtracted. That leaves an echo of the pulse, but each of
the last three cycles leaves it at another time, so the least of their differences has none.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pmutool.arrays import Floats
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.sinusoid import Terms, even_model

_CYCLES_BACK = np.array([[1.0], [2.0], [3.0]])
# A step may repeat one of whole cycles before, as when a faulted pole opens. So what departs from
# two of the three cycles, and is a pulse itself, still counts by this share.
_REPEATED_SHARE = 0.2
# A departure far above what the comb leaves of the sample itself comes from the earlier cycles.
_MOST_OVER_ITSELF = 16.0
# An edge spoils two frames, so the median of this many outlasts a fault's start and end.
_NEIGHBOURS = 7
# Two frames tell nothing of the period if they differ in size or shape by more than a tenth, and by
# much more than their neighbours. The change is half the square of that difference.
_STEADY_CHANGE = 0.005
_UNUSUAL = 16.0
# No waveform of interest is further from the nominal frequency.
_LARGEST_SLIP_TURNS = 0.3
# Off nominal, one phase's period errs with the slip's square, and the comb leaks with the slip.
_DOUBT_OF_SLIP = 50.0
_LARGEST_DOUBT_PU = 0.3
# From the powers of a fraction to the weights of the four samples around it, in a cubic.
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True)).T


class CycleDifference(NamedTuple):
    """Squared departures, summed over the channels. NaN is where there is nothing to compare."""

    least: Floats
    """Of each sample, from whichever cycle it is nearest to."""
    means: Floats
    """Of each frame, from the last cycle."""
    doubt_pu: Floats
    """The departure that an error of each frame's period may cause, as a share of the signal."""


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
    steady = changes <= _STEADY_CHANGE + _UNUSUAL * quantiles(changes, 0.25)[0]
    slips = quantiles(np.where(steady, turns, np.nan), 0.5).ravel() / (2 * np.pi)
    periods: Floats = length / (1 + np.where(np.abs(slips) < _LARGEST_SLIP_TURNS, slips, 0))
    return periods


def pulse_length(samples_per_cycle: float) -> int:
    """Return the samples for which a step shows."""
    lag = round(samples_per_cycle / 4)
    # Where there are samples to spare, one goes to damp ripple and ringing.
    return 3 * lag + (lag > 2)


def _combed(samples: Floats, samples_per_cycle: float) -> Floats:
    """Return the samples through the comb, and a NaN that stands for all that follows."""
    pulse = pulse_length(samples_per_cycle)
    lag, damped = divmod(pulse, 3)
    x = (samples[:, 1:] + samples[:, :-1]) / 2 if damped else samples
    inner = 1 + 2 * np.cos(2 * np.pi * lag / samples_per_cycle)
    combed = np.full((len(samples), samples.shape[1] + 1), np.nan)
    np.subtract(x[:, 3 * lag :], x[:, : -3 * lag], out=combed[:, pulse:-1])
    combed[:, pulse:-1] -= inner * (x[:, 2 * lag : -lag] - x[:, lag : -2 * lag])
    return combed


def _delayed(samples: Floats, starts: Floats, length: int) -> Floats:
    """Return frames from fractional starts, shape (channels, lags, length, frames).

    The frames run along the last axis, so that numpy's inner loops are long.
    """
    whole = np.floor(starts)
    part = starts - whole
    weights = _CUBIC @ np.stack([np.ones_like(part), part, part**2, part * part**2], axis=1)
    indices = whole.astype(np.int64)[:, None] + np.arange(-1, length + 2)[:, None]
    around = samples.take(indices, axis=1, mode="clip")
    shape = (len(samples), len(starts), length, starts.shape[1], 4)
    stencils = as_strided(around, shape, (*around.strides, around.strides[2]))
    delayed: Floats = np.einsum("clsfn,lnf->clsf", stencils, weights)
    return delayed


def _departures(combed: Floats, now: Floats, starts: Floats) -> Floats:
    """Return the energy of `now` less the frames from `starts`, shape (lags, length, frames)."""
    misses = _delayed(combed, starts, now.shape[1])
    misses -= now[:, None]
    energy: Floats = np.einsum("clsf,clsf->lsf", misses, misses)
    return energy


def cycle_difference(
    frames: Floats, samples_per_cycle: float, negligible: float
) -> CycleDifference | None:
    """Take the shape (channels, frames, length), with the length nearest to one cycle.

    Return None if no sample's surprise can reach `negligible`, which saves most of the work.
    """
    channels, count, length = frames.shape
    combed = _combed(frames.reshape(channels, -1), samples_per_cycle)
    periods = _periods(frames, samples_per_cycle)
    own, lags = length * np.arange(count), _CYCLES_BACK * periods
    # The first frames have no past, and are compared with the cycles after them.
    lags[own - lags <= pulse_length(samples_per_cycle)] *= -1
    now = np.ascontiguousarray(combed[:, :-1].reshape(channels, count, -1).swapaxes(1, 2))
    starts = own - lags
    (last,) = _departures(combed, now, starts[:1])
    means = last.sum(axis=0) / length
    # What is near the last cycle everywhere is near the others too, unless a gap breaks the chain.
    unbroken = not np.isnan(means[len(lags) : -1]).any()
    if unbroken and 2 * np.fmax.reduce(last, axis=None) < negligible:
        return None
    second, third = _departures(combed, now, starts[1:])
    nearer = np.fmin(last, second)
    middle = np.maximum(nearer, np.minimum(np.maximum(last, second), third))
    # What departs from two cycles that are still to come repeats nothing.
    middle[:, lags[1] < 0] = 0
    itself = np.einsum("csf,csf->sf", now, now)
    least = np.fmax(np.fmin(nearer, third), _REPEATED_SHARE * np.minimum(middle, itself))
    slips = np.maximum(np.abs(length / periods - 1), np.abs(samples_per_cycle / periods - 1))
    return CycleDifference(
        least=np.minimum(least, _MOST_OVER_ITSELF * itself).T.ravel(),
        means=means,
        doubt_pu=np.minimum(_DOUBT_OF_SLIP * slips * slips * slips, _LARGEST_DOUBT_PU),
    )

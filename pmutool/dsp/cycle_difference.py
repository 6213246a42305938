"""The cycle difference, or superimposed quantity: each sample less the same point of a past cycle.

A comb filter first removes the fundamental, the odd harmonics and the DC offset, so that a step
leaves a pulse of three quarters of a cycle. The output is compared with itself one, two and three
periods earlier, which cancels what is periodic. Each comparison repeats the pulse as an echo, but
at a different time, so the smallest of the three differences has the pulse and no echo.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.sinusoid import Terms, even_model

_CYCLES_BACK = np.array([1.0, 2.0, 3.0])[:, None, None]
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
_ROUNDING_PU, _TINY = 1e-12, np.finfo(float).tiny
# Cubic interpolation: from the powers of a fraction to the weights of the four samples around it.
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True)).T


class CycleDifference(NamedTuple):
    """Squared differences, with a row for each group. NaN is where there is nothing to compare."""

    least: Floats
    """For each sample, against the earlier cycle that it resembles most."""
    means: Floats
    """For each frame, the mean against the cycle before it."""
    slip_pu: Floats
    """For each frame, the frequency's deviation from nominal."""
    leakage_pu: Floats
    """For each frame, the difference that an error in its period may cause."""


@lru_cache(maxsize=16)
def _neighbours(count: int) -> Integers:
    width = min(_NEIGHBOURS, count)
    starts = np.minimum(np.maximum(np.arange(count) - width // 2, 0), count - width)
    return starts[:, None] + np.arange(width)


def neighbourhoods(values: Floats) -> Floats:
    """Return each frame's value with those of the frames around it, on a new last axis."""
    return values.take(_neighbours(values.shape[-1]), axis=-1)


def quantiles(values: Floats, *shares: float) -> list[Floats]:
    """Return the last axis's quantile for each share, without NaNs. numpy's is slow."""
    ordered, width = values.copy(), values.shape[-1]
    ordered.sort()
    highest = np.isfinite(ordered).dot(np.ones(width)) - 1
    firsts = np.arange(0, values.size, width).reshape(highest.shape)
    return [
        ordered.take(firsts + (share * highest).astype(np.int64))[..., None] for share in shares
    ]


@lru_cache(maxsize=16)
def _phasor_taps(length: int, samples_per_cycle: float) -> Floats:
    taps = even_model(length, samples_per_cycle, Terms()).fundamental(np.eye(length))
    return np.column_stack([taps.real, taps.imag])


def _periods(frames: Floats, samples_per_cycle: float) -> Floats:
    """Return the waveform's period around each frame, in samples."""
    length = frames.shape[-1]
    pairs = frames.reshape(-1, length).dot(_phasor_taps(length, samples_per_cycle))
    phasors = pairs.view(np.complex128).reshape(frames.shape[:-1])
    sizes = np.abs(phasors)
    # A constant frame has no phasor, and the angle of its rounding error must not count.
    constant = sizes < _ROUNDING_PU * np.abs(frames[..., 0])
    phasors[constant] = sizes[constant] = 0
    advances, energy = phase_advances(phasors), (sizes * sizes).sum(axis=0) + _TINY
    steps = np.empty((2, *energy.shape))
    steps[..., 0] = np.nan
    steps[0, :, 1:] = 1 - 2 * np.abs(advances) / (energy[:, 1:] + energy[:, :-1])
    steps[1, :, 1:] = np.arctan2(advances.imag, advances.real) / (2 * np.pi)
    changes, turns = neighbourhoods(steps)
    steady = changes <= _STEADY_CHANGE + _UNUSUAL_RATIO * quantiles(changes, 0.25)[0]
    slips = quantiles(np.where(steady, turns, np.nan), 0.5)[0][..., 0]
    periods: Floats = length / (1 + np.where(np.abs(slips) < _LARGEST_SLIP_TURNS, slips, 0))
    return periods


def pulse_length(samples_per_cycle: float) -> int:
    """Return the number of samples for which a step shows in the comb's output."""
    lag = round(samples_per_cycle / 4)
    # From 11 samples a cycle on, a mean of two samples damps ripple and ringing, and adds one.
    return 3 * lag + (lag > 2)


def _combed(samples: Floats, samples_per_cycle: float) -> Floats:
    """Return the comb's output, which is NaN until it has filled."""
    pulse, x = pulse_length(samples_per_cycle), samples.ravel()
    lag, damped = divmod(pulse, 3)
    if damped:
        x = x[1:] + x[:-1]
        x *= 0.5
    # All rows are filtered as one, and what mixes two of them is overwritten.
    combed = np.empty(samples.shape)
    output = np.subtract(x[lag : -2 * lag], x[2 * lag : -lag], out=combed.ravel()[pulse:])
    output *= 1 + 2 * math.cos(2 * math.pi * lag / samples_per_cycle)
    output += x[3 * lag :]
    output -= x[: -3 * lag]
    combed[..., :pulse] = np.nan
    return combed


def _stencils(starts: Floats, size: int) -> tuple[Integers, Floats]:
    """Return the first of the four samples around each start, and their weights.

    `starts` has the shape (lags, groups, frames). In the results, the frames of all groups run
    along the last axis, so that numpy's inner loops are long. Each group has `size` samples.
    """
    lags, groups, _ = starts.shape
    whole = np.floor(starts)
    part = (starts - whole).reshape(lags, 1, -1)
    square = part * part
    weights = _CUBIC[:, :1] + _CUBIC[:, 1:] @ np.concatenate([part, square, part * square], axis=1)
    firsts = whole.astype(np.int64) + np.arange(-1, groups * size - 1, size)[:, None]
    return firsts.reshape(lags, 1, -1), weights


def _squared_differences(padded: Floats, now: Floats, firsts: Integers, weights: Floats) -> Floats:
    """Return Σ (now − frame)² over the channels, for the frames that `_stencils` describes."""
    channels, length, frames = now.shape
    around = padded.take(firsts + np.arange(length + 3)[:, None], axis=1)
    shape = (channels, len(firsts), length, frames, 4)
    stencils = np.ndarray(shape, float, around, 0, (*around.strides, around.strides[2]))
    differences = np.einsum("clsfn,lnf->clsf", stencils, weights)
    differences -= now[:, None]
    energy: Floats = np.einsum("clsf,clsf->lsf", differences, differences)
    return energy


def _is_negligible(energy: Floats, negligible: Floats | float, length: int) -> bool:
    """Tell whether every group's squared difference from the last cycle is too small to matter."""
    # If each cycle equals the one before it, it equals the others too, unless a gap lies between.
    small = (2 * np.fmax.reduce(energy, axis=1) < negligible).all()
    return bool(small and not np.isnan(energy[:, len(_CYCLES_BACK) * length : -length - 1].sum()))


def cycle_difference(
    frames: Floats, samples_per_cycle: float, negligible: Floats | float
) -> CycleDifference | None:
    """Return the difference of samples of the shape (channels, groups, frames, about a cycle).

    Return None if no group's squared difference can reach its `negligible`, which saves most of
    the work.
    """
    channels, groups, count, length = frames.shape
    combed = _combed(frames.reshape(channels, groups, -1), samples_per_cycle)
    # Near nominal, the difference over a whole number of samples is enough to show a steady wave.
    plain = combed[..., length:] - combed[..., :-length]
    if _is_negligible(np.einsum("cgs,cgs->gs", plain, plain), negligible, length):
        return None
    periods = _periods(frames, samples_per_cycle)
    own, lags = np.arange(0.0, count * length, length), _CYCLES_BACK * periods
    # The first frames have no past, and are compared with the cycles after them.
    ahead = own - lags <= pulse_length(samples_per_cycle)
    starts = np.where(ahead, np.minimum(own + lags, count * length), own - lags)
    padded = np.concatenate([combed, np.full((channels, groups, length + 2), np.nan)], axis=2)
    firsts, weights = _stencils(starts, padded.shape[2])
    padded = padded.reshape(channels, -1)
    now = combed.reshape(channels, -1, length).swapaxes(1, 2).copy()
    (last,) = _squared_differences(padded, now, firsts[:1], weights[:1])
    if _is_negligible(last.T.reshape(groups, -1), negligible, length):
        return None
    second, third = _squared_differences(padded, now, firsts[1:], weights[1:])
    nearer = np.fmin(last, second)
    median = np.maximum(nearer, np.minimum(np.maximum(last, second), third))
    # Where two of the three cycles compared are later ones, no earlier step can have cancelled.
    median[:, ahead[1].ravel()] = 0
    comb_energy = np.einsum("csf,csf->sf", now, now)
    least = np.fmax(np.fmin(nearer, third), _REPEATED_SHARE * np.minimum(median, comb_energy))
    slip_pu = samples_per_cycle / periods - 1
    slips = np.maximum(np.abs(length / periods - 1), np.abs(slip_pu))
    return CycleDifference(
        least=np.minimum(least, _MOST_OVER_COMB * comb_energy).T.reshape(groups, -1),
        means=last.sum(axis=0).reshape(groups, count) / length,
        slip_pu=slip_pu,
        leakage_pu=np.minimum(_LEAKAGE_PER_SLIP_CUBED * slips * slips * slips, _LARGEST_LEAKAGE_PU),
    )

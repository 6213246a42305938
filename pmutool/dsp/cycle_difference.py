"""The cycle difference, or superimposed quantity: each sample less the same point of a past cycle.

A comb filter first removes the fundamental, the odd harmonics and the DC offset, so that a step
leaves a pulse of three quarters of a cycle. The output is compared with itself one, two and three
periods earlier, which cancels what is periodic. Each comparison repeats the pulse as an echo, but
at a different time, so the smallest of the three differences has the pulse and no echo.
"""

from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats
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
_ROUNDING_PU = 1e-12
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


def neighbourhoods(values: Floats) -> Floats:
    """Return each frame's value with those of the frames around it, on a new last axis."""
    count = values.shape[-1]
    width = min(_NEIGHBOURS, count)
    starts = np.minimum(np.maximum(np.arange(count) - width // 2, 0), count - width)
    rows: Floats = values.take(starts[:, None] + np.arange(width), axis=-1)
    return rows


def quantiles(values: Floats, *shares: float) -> Floats:
    """Return the last axis's quantile for each share, without NaNs. numpy's is slow."""
    rows = values.reshape(-1, values.shape[-1])
    known = np.isfinite(rows) @ np.ones(rows.shape[1])
    ranks = np.multiply.outer(shares, known - 1).astype(np.int64)
    found: Floats = np.sort(rows, axis=1)[np.arange(len(rows)), ranks]
    return found.reshape(len(shares), *values.shape[:-1], 1)


def _periods(frames: Floats, samples_per_cycle: float) -> Floats:
    """Return the waveform's period around each frame, in samples."""
    length = frames.shape[-1]
    phasors = even_model(length, samples_per_cycle, Terms()).fundamental(frames)
    # A constant frame has no phasor, and the angle of its rounding error must not count.
    phasors[np.abs(phasors) < _ROUNDING_PU * np.abs(frames[..., 0])] = 0
    advances = phase_advances(phasors)
    energy = (phasors.real**2 + phasors.imag**2).sum(axis=0) + np.finfo(float).tiny
    pairs = np.full((2, *energy.shape), np.nan)
    pairs[..., 1:] = 1 - 2 * np.abs(advances) / (energy[:, 1:] + energy[:, :-1]), np.angle(advances)
    changes, turns = neighbourhoods(pairs)
    steady = changes <= _STEADY_CHANGE + _UNUSUAL_RATIO * quantiles(changes, 0.25)[0]
    slips = quantiles(np.where(steady, turns, np.nan), 0.5)[0, ..., 0] / (2 * np.pi)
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
    x = samples[..., 1:] + samples[..., :-1] if damped else samples
    combed = np.empty((*samples.shape[:-1], samples.shape[-1] + 1))
    combed[..., :pulse] = combed[..., -1] = np.nan
    output = np.subtract(x[..., lag : -2 * lag], x[..., 2 * lag : -lag], out=combed[..., pulse:-1])
    output *= 1 + 2 * np.cos(2 * np.pi * lag / samples_per_cycle)
    output += x[..., 3 * lag :]
    output -= x[..., : -3 * lag]
    output *= 0.5 if damped else 1.0
    return combed


def _squared_differences(combed: Floats, now: Floats, starts: Floats) -> Floats:
    """Return Σ (now − frame)² over the channels, for frames that start between samples.

    `starts` has the shape (lags, groups, frames). In `now` and in the result, the frames of all
    groups run along the last axis, so that numpy's inner loops are long.
    """
    (channels, groups, size), length = combed.shape, now.shape[1]
    whole = np.floor(starts)
    part = (starts - whole).reshape(len(starts), 1, -1)
    weights = _CUBIC @ np.concatenate([np.ones_like(part), part, part**2, part * part**2], axis=1)
    indices = whole.astype(np.int64)[:, None] + np.arange(-1, length + 2)[:, None, None]
    indices = np.minimum(np.maximum(indices, 0), size - 1) + size * np.arange(groups)[:, None]
    around = combed.reshape(channels, -1).take(indices.reshape(len(starts), length + 3, -1), axis=1)
    shape = (channels, len(starts), length, now.shape[2], 4)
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
    own, lags = length * np.arange(count), _CYCLES_BACK * periods
    # The first frames have no past, and are compared with the cycles after them.
    lags[own - lags <= pulse_length(samples_per_cycle)] *= -1
    now = combed[..., :-1].reshape(frames.shape).transpose(0, 3, 1, 2).reshape(channels, length, -1)
    now = np.ascontiguousarray(now)
    starts = own - lags
    (last,) = _squared_differences(combed, now, starts[:1])
    if _is_negligible(last.T.reshape(groups, -1), negligible, length):
        return None
    second, third = _squared_differences(combed, now, starts[1:])
    nearer = np.fmin(last, second)
    median = np.maximum(nearer, np.minimum(np.maximum(last, second), third))
    # Where two of the three cycles compared are later ones, no earlier step can have cancelled.
    median[:, lags[1].ravel() < 0] = 0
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

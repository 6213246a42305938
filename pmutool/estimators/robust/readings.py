"""From the fitted polynomials to phasors, one frequency for the group, and its uncertainty."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.windows import Sample
from pmutool.estimators.robust.design import CUBIC_CYCLES, SHORTEST_CYCLES
from pmutool.estimators.robust.fit import Fits

STEEPEST_ROCOF_PU = 6e-4
"""1.5 Hz/s at 50 Hz. A grid's frequency seldom moves faster."""

# How seldom noise alone may pass for a curve. A false curve costs most at a window's end.
_FALSE_CURVE = 1e-6
# A curve that noise would give only this seldom is not followed, but adds to the doubt.
_DOUBTFUL_CURVE = 0.01
# Conductors disagree when their scatter is this many times what their noise explains.
_DISCORD_FACTOR = 3.0
# A moving neutral turns the phases opposite ways, so their mean is better than their scatter.
_DISCORD_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Readings:
    """Values at the reports. Frequencies are shares of the nominal one, and time is in cycles."""

    phasors: Complexes
    sizes: Floats
    """The magnitude of the strongest conductor."""
    phasor_std: Floats
    """Of the conductor that fits worst."""
    frequency_pu: Floats
    std_pu: Floats
    rocof_pu: Floats
    rocof_std_pu: Floats
    growth_pu: Floats
    """The relative growth of the magnitude."""
    rough: Booleans
    """The misfit is more than the group's usual noise."""
    span: Integers
    """The first and the last sample of the window."""


@dataclass(frozen=True, eq=False)
class _Joint:
    """The conductors' polynomials of each window, each scaled to 1 at the middle, and averaged."""

    polynomials: Complexes
    noise: Floats
    discord: Floats
    """The variance of the slope that shows only in the conductors' disagreement."""
    model: Integers
    """The simplest one that no higher term refutes."""
    maybe_cubic: Booleans


def _squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def _weights(fits: Fits) -> Floats:
    """Return each conductor's weight: low for one that is noisy, or wanders like an open phase."""
    curve = _squared(fits.polynomials[2, 1, : fits.conductors])
    curve_gain = np.maximum(fits.covariance[2, 2, 1], np.finfo(float).tiny)
    misfit = fits.noise + curve / curve_gain / fits.probes
    # To be quieter than the median conductor is mostly luck.
    weights: Floats = 1 / np.maximum(misfit, np.sort(misfit, axis=0)[(fits.conductors - 1) // 2])
    return weights


def _joint(fits: Fits) -> _Joint:
    conductors, covariance = fits.polynomials[:, :, : fits.conductors], fits.covariance
    levels, weights = conductors[0, 0], _weights(fits)
    power = _squared(levels)
    weights /= (weights * power).sum(axis=0)
    shares, parts = weights * power, weights * levels.conj() * conductors
    polynomials = parts.sum(axis=2)
    noise = (shares * weights * fits.noise).sum(axis=0)

    scatter = ((parts[1, 0].imag - shares * polynomials[1, 0].imag) ** 2).sum(axis=0)
    discord = np.maximum(scatter - _DISCORD_FACTOR * noise * covariance[1, 1, 0], 0)

    # The chance that each model's highest term is noise: an F test, in closed form for two parts.
    freedom = fits.probes / (shares**2).sum(axis=0)
    quadratic, cubic = (
        (1 + _squared(polynomials[k, k - 1]) / (covariance[k, k, k - 1] * noise * freedom))
        ** (-freedom / 2)
        for k in (2, 3)
    )
    model = np.maximum(quadratic < _FALSE_CURVE, 2 * (cubic < _FALSE_CURVE))
    # In a short, rough window a curve is the transient's, and following it only does harm.
    model[fits.rough & (fits.cycles < CUBIC_CYCLES)] = 0
    return _Joint(polynomials, noise, _DISCORD_SHARE * discord, model, cubic < _DOUBTFUL_CURVE)


def _chosen(values: NDArray[Sample], model: Integers, window: Integers) -> NDArray[Sample]:
    """Return `values[..., model, window]`, laid out so that what follows is ten times quicker."""
    flat = values.reshape(*values.shape[:-2], -1)
    chosen: NDArray[Sample] = flat.take(model * values.shape[-1] + window, axis=-1)
    return chosen


def _value(c: Complexes, t: Floats) -> Complexes:
    value: Complexes = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
    return value


def _log_derivatives(c: Complexes, t: Floats) -> tuple[Complexes, Complexes]:
    """Return two derivatives of a cubic's logarithm, whose imaginary part is the angle."""
    inverse = 1 / _value(c, t)
    rate = (c[1] + t * (2 * c[2] + 3 * t * c[3])) * inverse
    return rate, (2 * c[2] + 6 * t * c[3]) * inverse - rate * rate


def _noise_gain(covariance: Floats, *factors: Floats) -> Floats:
    """Return the variance of the sum of the highest terms, each times its factor."""
    stacked, highest = np.array(factors), slice(-len(factors), None)
    gain: Floats = np.einsum("kr,klr,lr->r", stacked, covariance[highest, highest], stacked)
    return gain


def read(fits: Fits, window: Integers, positions: Floats) -> Readings:
    """Return the values at positions, each from the window that is named for it."""
    joint, t = _joint(fits), fits.window_time(window, positions)
    model, rows, ones = joint.model[window], np.arange(t.size), np.ones(t.size)
    curved = np.maximum(model, 1)
    rates, curves = _log_derivatives(joint.polynomials.take(window, axis=-1), t)
    rate, curved_rate = rates[model, rows], rates[curved, rows]
    envelopes = _value(_chosen(fits.polynomials.swapaxes(1, 2), model, window), t)

    half_cycles, tuned_pu = fits.cycles[window] / 2, fits.tuned_pu[window]
    radians = 2 * np.pi * half_cycles
    per_radian = np.where(2 * half_cycles < SHORTEST_CYCLES, np.nan, 1 / radians)
    # A change of the frequency that is too faint to be followed may still be there.
    unfollowed = np.minimum(
        np.abs(curved_rate.imag - rate.imag), STEEPEST_ROCOF_PU * radians * half_cycles * np.abs(t)
    )
    unfollowed += joint.maybe_cubic[window] * np.abs(rates[-1].imag - curved_rate.imag)
    noise, covariance = joint.noise[window], fits.covariance
    chosen = _chosen(covariance, model, window)
    variance = noise * _noise_gain(chosen, ones, 2 * t, 3 * t * t)
    curve_variance = noise * _noise_gain(_chosen(covariance, curved, window), 2 * ones, 6 * t)
    return Readings(
        phasors=envelopes * np.exp(1j * (radians * tuned_pu * t)),
        sizes=np.abs(envelopes[: fits.conductors]).max(axis=0),
        phasor_std=np.sqrt(
            2 * fits.noise.max(axis=0)[window] * _noise_gain(chosen, ones, t, t * t, t**3)
        ),
        frequency_pu=tuned_pu + rate.imag * per_radian,
        std_pu=np.sqrt(variance + joint.discord[window] + unfollowed**2) * per_radian,
        rocof_pu=curves[curved, rows].imag * per_radian / half_cycles,
        rocof_std_pu=np.sqrt(curve_variance) * per_radian / half_cycles,
        growth_pu=rate.real / half_cycles,
        rough=fits.rough[window],
        span=fits.spans.take(window, axis=1),
    )

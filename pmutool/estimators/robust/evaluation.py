"""From the fitted polynomials to phasors, one frequency for the group, and its uncertainty."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.windows import Sample
from pmutool.estimators.robust.design import CUBIC_CYCLES, LONG_CYCLES, SHORTEST_CYCLES
from pmutool.estimators.robust.fit import Fits, PlacedWindows

STEEPEST_ROCOF_PU = 6e-4
"""1.5 Hz/s at 50 Hz. A grid's frequency seldom moves faster."""
PROVEN_STD_PU = 3.3e-5
"""2 mHz at 60 Hz. A steady fit that is this certain is good to 10 mHz."""

# These are the significance levels of the F test. A false curve costs most at a window's end, so
# a curve is followed only at the first. At the second it adds to the standard deviation.
_FOLLOWED_CURVE, _POSSIBLE_CURVE = 1e-6, 0.01
# The spread between phases counts where it is over 3 times the variance that noise explains.
# A neutral shift turns the phases opposite ways, so only a share of it counts. Both are empirical.
_SPREAD_RATIO, _SPREAD_SHARE = 3.0, 0.25
# A window is unsteady at this significance of its curve, or at this ratio of its spread.
_UNSTEADY_CURVE, _UNSTEADY_SPREAD_RATIO = 1e-3, 6.0
# An interharmonic ripples the ROCOF, and shows in the phasor's third derivative. At 10 Hz from the
# fundamental that is 2.5 times the ripple's peak, so this share of it is a third of the peak.
_RIPPLE_SHARE = 0.13


@dataclass(frozen=True, eq=False)
class FitValues:
    """The fits' values at the reports. Frequencies are in pu of nominal, and time is in cycles."""

    phasors: Complexes
    magnitude: Floats
    """Of the strongest conductor."""
    phasor_std: Floats
    """Of the conductor that fits worst."""
    frequency_pu: Floats
    std_pu: Floats
    rocof_pu: Floats
    rocof_std_pu: Floats
    growth_pu: Floats
    """The magnitude's relative change in a cycle."""
    poor_fit: Booleans
    """The residual is well above the group's usual noise."""
    curved: Booleans
    """The F test has shown a curve or a cubic."""
    unsteady: Booleans
    """The fit is poor or curved, the phases differ, or the window is too short to show these."""
    span: Integers
    """The window's start and stop, in decimated samples."""

    @property
    def proven(self) -> Booleans:
        return ~self.unsteady & (self.std_pu <= PROVEN_STD_PU)

    def __getitem__(self, reports: slice) -> "FitValues":
        return FitValues(*(column[..., reports] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class _Pooled:
    """The weighted mean of the conductors' polynomials, each scaled to 1 at its window's middle."""

    polynomials: Complexes
    noise: Floats
    spread: Floats
    """The variance of the slope that shows only in the spread between phases."""
    model: Integers
    """The lowest degree that the F test accepts: 0 is a line, 1 a parabola and 2 a cubic."""
    maybe_cubic: Booleans
    unsteady: Booleans


def _squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def _weights(fits: Fits) -> Floats:
    """Return each conductor's weight: low for one that is noisy, or wanders like an open phase."""
    curve = _squared(fits.polynomials[2, 1, : fits.conductors])
    curve_gain = np.maximum(fits.covariance[2, 2, 1], np.finfo(float).tiny)
    residual = fits.noise + curve / curve_gain / fits.probes
    # The residual has few degrees of freedom, so no conductor outweighs the median one.
    weights: Floats = 1 / np.maximum(
        residual, np.sort(residual, axis=0)[(fits.conductors - 1) // 2]
    )
    return weights


def _pool(fits: Fits) -> _Pooled:
    conductors, covariance = fits.polynomials[:, :, : fits.conductors], fits.covariance
    levels, weights = conductors[0, 0], _weights(fits)
    power = _squared(levels)
    weights /= (weights * power).sum(axis=0)
    shares, parts = weights * power, weights * levels.conj() * conductors
    polynomials = parts.sum(axis=2)
    noise = (shares * weights * fits.noise).sum(axis=0)

    scatter = ((parts[1, 0].imag - shares * polynomials[1, 0].imag) ** 2).sum(axis=0)
    spread = np.maximum(scatter - _SPREAD_RATIO * noise * covariance[1, 1, 0], 0)

    # The chance that each model's highest term is noise: an F test, in closed form for two parts.
    freedom = fits.probes / (shares**2).sum(axis=0)
    quadratic, cubic = (
        (1 + _squared(polynomials[k, k - 1]) / (covariance[k, k, k - 1] * noise * freedom))
        ** (-freedom / 2)
        for k in (2, 3)
    )
    model = np.maximum(quadratic < _FOLLOWED_CURVE, 2 * (cubic < _FOLLOWED_CURVE))
    # In a short window with a poor fit, a curve comes from the transient, and is not followed.
    model[fits.poor_fit & (fits.cycles < CUBIC_CYCLES)] = 0
    unsteady = np.minimum(quadratic, cubic) < _UNSTEADY_CURVE
    unsteady |= scatter > _UNSTEADY_SPREAD_RATIO * noise * covariance[1, 1, 0]
    return _Pooled(
        polynomials, noise, _SPREAD_SHARE * spread, model, cubic < _POSSIBLE_CURVE, unsteady
    )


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


def evaluate(fits: Fits, placed: PlacedWindows) -> FitValues:
    """Return the values at each report's position."""
    pooled, window = _pool(fits), fits.window
    t = (2 * (placed.position - placed.start) + 1) / placed.length - 1
    model, rows, ones = pooled.model[window], np.arange(t.size), np.ones(t.size)
    curved = np.maximum(model, 1)
    rates, curves = _log_derivatives(pooled.polynomials.take(window, axis=-1), t)
    rate, curved_rate = rates[model, rows], rates[curved, rows]
    envelopes = _value(_chosen(fits.polynomials.swapaxes(1, 2), model, window), t)

    half_cycles, tuned_pu = fits.cycles[window] / 2, fits.tuned_pu[window]
    radians = 2 * np.pi * half_cycles
    per_radian = np.where(2 * half_cycles < SHORTEST_CYCLES, np.nan, 1 / radians)
    # A curve that failed the F test may still be real, so it adds to the standard deviation.
    unfollowed = np.minimum(
        np.abs(curved_rate.imag - rate.imag), STEEPEST_ROCOF_PU * radians * half_cycles * np.abs(t)
    )
    maybe_cubic = pooled.maybe_cubic[window]
    unfollowed += maybe_cubic * np.abs(rates[-1].imag - curved_rate.imag)
    noise, covariance = pooled.noise[window], fits.covariance
    chosen = _chosen(covariance, model, window)
    variance = noise * _noise_gain(chosen, ones, 2 * t, 3 * t * t)
    curve_variance = noise * _noise_gain(_chosen(covariance, curved, window), 2 * ones, 6 * t)
    curve = curves[curved, rows].imag
    # A long window rejects interharmonics, so its third derivative is the signal's own.
    ripple = (6 * _RIPPLE_SHARE) ** 2 * _squared(pooled.polynomials[3, -1])
    ripple = (ripple * (fits.cycles <= LONG_CYCLES))[window]
    curve_variance += maybe_cubic * ((curves[-1].imag - curve) ** 2 + ripple)
    return FitValues(
        phasors=envelopes * np.exp(1j * (radians * tuned_pu * t)),
        magnitude=np.abs(envelopes[: fits.conductors]).max(axis=0),
        phasor_std=np.sqrt(
            2 * fits.noise.max(axis=0)[window] * _noise_gain(chosen, ones, t, t * t, t**3)
        ),
        frequency_pu=tuned_pu + rate.imag * per_radian,
        std_pu=np.sqrt(variance + pooled.spread[window] + unfollowed**2) * per_radian,
        rocof_pu=curve * per_radian / half_cycles,
        rocof_std_pu=np.sqrt(curve_variance) * per_radian / half_cycles,
        growth_pu=rate.real / half_cycles,
        poor_fit=fits.poor_fit[window],
        curved=model > 0,
        unsteady=(fits.poor_fit | pooled.unsteady | (fits.cycles < CUBIC_CYCLES))[window],
        span=np.array([placed.start, placed.start + placed.length]),
    )

"""From the fitted polynomials to phasors, one frequency for the group, and its uncertainty."""

from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.estimators.robust.design import LONG_CYCLES, SHORTEST_CYCLES, TERMS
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
_TINY = np.finfo(float).tiny


class FitValues(NamedTuple):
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
    proven: Booleans
    """The fit is steady, and its standard deviation is at most `PROVEN_STD_PU`."""
    start: Integers
    stop: Integers
    """The window's bounds, in decimated samples."""


class _Pooled(NamedTuple):
    """The weighted mean of the conductors' polynomials, each scaled to 1 at its window's middle."""

    polynomials: Complexes
    noise: Floats
    spread: Floats
    """The variance of the slope that shows only in the spread between phases."""
    ripple: Floats
    """The variance of the second derivative that an interharmonic may cause."""
    model: Integers
    """The lowest degree that the F test accepts: 0 is a line, 1 a parabola and 2 a cubic."""
    maybe_cubic: Booleans
    unsteady: Booleans


def _squared(values: Complexes) -> Floats:
    return np.abs(values) ** 2


def _weights(fits: Fits) -> Floats:
    """Return each conductor's weight: low for one that is noisy, or wanders like an open phase."""
    curve = _squared(fits.polynomials[2, 1, : fits.conductors])
    residual = fits.noise + curve / np.maximum(fits.term_gains[1], _TINY) / fits.probes
    # The residual has few degrees of freedom, so no conductor outweighs the median one.
    if len(residual) == 3:  # Sorting many columns of three is slow.
        a, b, c = residual
        median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    else:
        median = np.sort(residual, axis=0)[(len(residual) - 1) // 2]
    weights: Floats = 1 / np.maximum(residual, median)
    return weights


def _pool(fits: Fits) -> _Pooled:
    conductors = fits.polynomials[:, :, : fits.conductors]
    levels, weights = conductors[0, 0], _weights(fits)
    shares = weights * _squared(levels)
    total = shares.sum(axis=0)
    weights /= total
    shares /= total
    parts = weights * levels.conj() * conductors
    polynomials = parts.sum(axis=2)
    noise = (shares * weights * fits.noise).sum(axis=0)
    variances = noise * fits.term_gains

    scatter = ((parts[1, 0].imag - shares * polynomials[1, 0].imag) ** 2).sum(axis=0)
    spread = _SPREAD_SHARE * np.maximum(scatter - _SPREAD_RATIO * variances[0], 0)

    # The chance that each model's highest term is noise: an F test, in closed form for two parts.
    freedom = fits.probes / (shares * shares).sum(axis=0)
    highest = _squared(polynomials[2:, 1:].diagonal().T)
    quadratic, cubic = (1 + highest / (variances[1:] * freedom)) ** (freedom * -0.5)
    model = np.where(cubic < _FOLLOWED_CURVE, 2, quadratic < _FOLLOWED_CURVE)
    # In a short window with a poor fit, a curve comes from the transient, and is not followed.
    model[fits.poor_fit & fits.is_short] = 0
    unsteady = fits.poor_fit | fits.is_short | (np.minimum(quadratic, cubic) < _UNSTEADY_CURVE)
    unsteady |= scatter > _UNSTEADY_SPREAD_RATIO * variances[0]
    # A long window rejects interharmonics, so its third derivative is the signal's own.
    ripple = (6 * _RIPPLE_SHARE) ** 2 * highest[1] * (fits.cycles <= LONG_CYCLES)
    return _Pooled(polynomials, noise, spread, ripple, model, cubic < _POSSIBLE_CURVE, unsteady)


def _log_derivatives(c: Complexes, t: Complexes) -> tuple[Complexes, Floats]:
    """Return the derivative of a cubic's logarithm, and the second derivative of its angle."""
    # Horner's scheme, repeated for the derivatives.
    top = t * c[3]
    inner = c[2] + top
    middle = c[1] + t * inner
    inverse = np.reciprocal(c[0] + t * middle)
    inner += top
    rate = (middle + t * inner) * inverse
    return rate, 2 * (((inner + top) * inverse).imag - rate.real * rate.imag)


def _envelopes(fits: Fits, model: Integers, t: Complexes) -> Complexes:
    """Return each member's polynomial of each report's model, at its t."""
    members, count = fits.polynomials.shape[2:]
    at = np.arange(0, members * count, count)[:, None] + (model * (members * count) + fits.window)
    c = fits.polynomials.reshape(TERMS, -1).take(at, axis=1)
    envelopes: Complexes = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
    return envelopes


def _noise_gains(fits: Fits, model: Integers, t: Floats) -> Floats:
    """Return the variances of a polynomial and its two derivatives, in noise of variance 1."""
    square = t * t
    cube = square * t
    powers = np.array([np.ones(t.size), t, square, cube, cube * t, cube * square, cube * cube])
    gains: Floats = np.einsum("dkr,kr->dr", fits.gains(model), powers)
    return gains


def evaluate(fits: Fits, placed: PlacedWindows) -> FitValues:
    """Return the values at each report's position."""
    pooled, window = _pool(fits), fits.window
    t = (2 * (placed.position - placed.start) + 1) / placed.length - 1
    model, complex_t = pooled.model[window], t.astype(np.complex128)
    curved, cubic = model > 0, model > 1
    rates, curves = _log_derivatives(pooled.polynomials.take(window, axis=-1), complex_t)
    curved_rate, curve = np.where(cubic, rates[2], rates[1]), np.where(cubic, curves[2], curves[1])
    rate = np.where(curved, curved_rate, rates[0])
    envelopes = _envelopes(fits, model, complex_t)

    cycles, tuned_pu = fits.cycles[window], fits.tuned_pu[window]
    half_cycles, radians = cycles / 2, np.pi * cycles
    per_radian = np.where(cycles < SHORTEST_CYCLES, np.nan, 1 / radians)
    # A curve that failed the F test may still be real, so it adds to the standard deviation.
    unfollowed = np.minimum(
        np.abs(curved_rate.imag - rate.imag), STEEPEST_ROCOF_PU * radians * half_cycles * np.abs(t)
    )
    maybe_cubic = pooled.maybe_cubic[window]
    unfollowed += maybe_cubic * np.abs(rates[2].imag - curved_rate.imag)
    noise, gains = pooled.noise[window], _noise_gains(fits, model, t)
    std_pu = np.sqrt(noise * gains[1] + pooled.spread[window] + unfollowed**2) * per_radian
    curve_variance = maybe_cubic * ((curves[2] - curve) ** 2 + pooled.ripple[window])
    to_rocof, unsteady = per_radian / half_cycles, pooled.unsteady[window]
    return FitValues(
        phasors=envelopes * np.exp(1j * (radians * tuned_pu * t)),
        magnitude=np.abs(envelopes[: fits.conductors]).max(axis=0),
        phasor_std=np.sqrt(2 * fits.noise.max(axis=0)[window] * gains[0]),
        frequency_pu=tuned_pu + rate.imag * per_radian,
        std_pu=std_pu,
        rocof_pu=curve * to_rocof,
        rocof_std_pu=np.sqrt(noise * gains[2] + curve_variance) * to_rocof,
        growth_pu=rate.real / half_cycles,
        poor_fit=fits.poor_fit[window],
        curved=curved,
        unsteady=unsteady,
        proven=~unsteady & (std_pu <= PROVEN_STD_PU),
        start=placed.start,
        stop=placed.start + placed.length,
    )

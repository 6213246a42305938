"""From the fitted polynomials to phasors, one frequency for the group, and its uncertainty."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.estimators.robust.design import TERMS
from pmutool.estimators.robust.fit import Fits

# How seldom noise alone may pass for a curve. A false curve costs most at a window's end.
_FALSE_CURVE = 1e-6
_POWERS = np.arange(TERMS)
_DERIVATIVE = np.diag(np.arange(1.0, TERMS), 1)


@dataclass(frozen=True, eq=False)
class Readings:
    """Values at the reports. Frequencies are shares of the nominal one, and time is in cycles."""

    phasors: Complexes
    frequency_pu: Floats
    rocof_pu: Floats
    std_pu: Floats
    growth_pu: Floats
    """The relative growth of the magnitude in a cycle."""
    roughness: Floats
    """The misfit's variance over that of the group's usual noise."""


def _squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def _at_least_typical(values: Floats) -> Floats:
    """Raise each conductor's value to the median one: to be quieter than that is mostly luck."""
    return np.maximum(values, np.sort(values, axis=0)[(len(values) - 1) // 2])


def _weights(fits: Fits) -> Floats:
    """Return each conductor's weight: low for one that is noisy, or wanders like an open phase."""
    curve = _squared(fits.polynomials[: fits.conductors, :, 1, 2])
    scale = np.maximum(fits.covariance[:, 1, 2, 2], np.finfo(float).tiny)
    return 1 / _at_least_typical(fits.noise[: fits.conductors] + curve / scale / fits.probes)


def _models(fits: Fits, joint: Complexes, variance: Floats, shares: Floats) -> Integers:
    """Return the simplest model of each window that no higher term refutes, by an F test."""
    freedom = fits.probes / (shares**2).sum(axis=0)
    limit = variance * freedom * (_FALSE_CURVE ** (-2 / freedom) - 1)
    quadratic = _squared(joint[:, 1, 2]) > limit * fits.covariance[:, 1, 2, 2]
    cubic = _squared(joint[:, 2, 3]) > limit * fits.covariance[:, 2, 3, 3]
    return np.maximum(quadratic, 2 * cubic)


def _log_derivatives(polynomials: Complexes, basis: Floats) -> tuple[Complexes, Complexes]:
    """Return the first and second derivative of the logarithm, whose imaginary part is the angle."""
    value, slope, curve = np.einsum("drk,rk->dr", basis, polynomials)
    rate = slope / value
    return rate, curve / value - rate**2


def read(fits: Fits, window: Integers, t: Floats) -> Readings:
    """Return the values at times `t`, each on the scale of −1 to 1 of its own window."""
    conductors = fits.polynomials[: fits.conductors]
    levels, weights = conductors[:, :, 0, 0], _weights(fits)
    shares = weights * _squared(levels)
    total = shares.sum(axis=0)
    shares /= total
    # Each conductor is turned and scaled to 1 at the middle, and they are averaged.
    joint = np.einsum("cw,cwmk->wmk", weights * levels.conj() / total, conductors)
    variance = (shares * weights * fits.noise[: fits.conductors]).sum(axis=0) / total
    model = _models(fits, joint, variance, shares)[window]

    # Conductors that disagree by more than their noise show an error that the probes missed.
    slopes = (conductors[:, :, 0, 1] * levels.conj()).imag * weights / total
    apart = ((slopes - shares * slopes.sum(axis=0)) ** 2).sum(axis=0)
    discord = np.maximum(apart - 3 * variance * fits.covariance[:, 0, 1, 1], 0)

    powers = t[:, None] ** _POWERS
    basis = np.stack([powers, powers @ _DERIVATIVE, powers @ _DERIVATIVE @ _DERIVATIVE])
    rate, _ = _log_derivatives(joint[window, model], basis)
    curved_rate, curve = _log_derivatives(joint[window, np.maximum(model, 1)], basis)
    gain = np.einsum("rk,rkl,rl->r", basis[1], fits.covariance[window, model], basis[1])
    # A slope of the frequency that is too faint to be followed may still be there.
    spread = variance[window] * gain + discord[window] + (curved_rate.imag - rate.imag) ** 2

    half_cycles, tuned_pu = fits.cycles[window] / 2, fits.tuned_pu[window]
    radians = 2 * np.pi * half_cycles
    envelopes = np.einsum("mrk,rk->mr", fits.polynomials[:, window, model], powers)
    usual = np.maximum(fits.usual_noise[: fits.conductors], np.finfo(float).tiny)
    return Readings(
        phasors=envelopes * np.exp(1j * radians * tuned_pu * t),
        frequency_pu=tuned_pu + rate.imag / radians,
        rocof_pu=curve.imag / (radians * half_cycles),
        std_pu=np.sqrt(spread) / radians,
        growth_pu=rate.real / half_cycles,
        roughness=(variance * total / (shares * weights * usual).sum(axis=0))[window],
    )

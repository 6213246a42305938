"""The algorithms as published, on a complex αβ voltage of about one per unit.

The four recursions predict v(k+1) from v(k), and return their weights after each of the
len(voltage) − 1 predictions. They take a step size for each prediction, where the paper has one
constant μ. A step whose size is not above zero leaves the weights as they are.
"""

import numpy as np
from numpy.typing import ArrayLike

from pmutool.arrays import Complexes, Floats
from pmutool.errors import UsageError
from pmutool.estimators.xia import kernels

# A relative determinant below this is rounding error.
_SINGULAR = 1e-10


def clms(voltage: ArrayLike, step_sizes: ArrayLike, w: complex) -> Complexes:
    """Adapt v̂(k+1) = w·v(k) by complex least mean squares (15), starting from `w`."""
    values = _signal(voltage)
    return kernels.clms(values, _for_each_step(step_sizes, values), complex(w))


def lmp(
    voltage: ArrayLike, step_sizes: ArrayLike, w: complex, keep_unit: bool = False
) -> Complexes:
    """X"""
    values = _signal(voltage)
    return kernels.lmp(values, _for_each_step(step_sizes, values), complex(w), bool(keep_unit))


def lmmp(
    voltage: ArrayLike, magnitude_step_sizes: ArrayLike, phase_step_sizes: ArrayLike, w: complex
) -> Complexes:
    """X"""
    values = _signal(voltage)
    of_magnitude = _for_each_step(magnitude_step_sizes, values)
    return kernels.lmmp(values, of_magnitude, _for_each_step(phase_step_sizes, values), complex(w))


def aclms(
    voltage: ArrayLike, step_sizes: ArrayLike, h: complex, g: complex
) -> tuple[Complexes, Complexes]:
    """X"""
    values = _signal(voltage)
    return kernels.aclms(values, _for_each_step(step_sizes, values), complex(h), complex(g))


def wlar(windows: Complexes) -> tuple[Complexes, Complexes]:
    """Return h and g from the widely linear Yule–Walker equations (12) of each row.

    They are NaN where the voltage swings along a line, so that v and v* say the same.
    """
    now, then = windows[..., :-1], windows[..., 1:]
    covariance, pseudocovariance = np.vecdot(now, now).real, np.vecdot(now.conj(), now)
    cross, pseudocross = np.vecdot(now, then), np.vecdot(now.conj(), then)
    determinant = covariance**2 - np.abs(pseudocovariance) ** 2
    inverse = 1 / np.where(determinant > _SINGULAR * covariance**2, determinant, np.nan)
    h = (covariance * cross - pseudocovariance.conj() * pseudocross) * inverse
    g = (covariance * pseudocross - pseudocovariance * cross) * inverse
    return h, g


def strictly_linear_frequency_hz(
    w: Complexes, sample_rate_hz: float, *, by_angle: bool = False
) -> Floats:
    """Return the frequency (16) of the weights, or NaN where they describe no rotation.

    (16) takes |w| for 1, so at a low sample rate it reads a changing magnitude as frequency.
    `by_angle`, which is not in the paper, takes the angle of w instead.
    """
    with np.errstate(invalid="ignore"):
        radians: Floats = np.angle(w) if by_angle else np.arcsin(w.imag)
    return radians * (sample_rate_hz / (2 * np.pi))


def widely_linear_frequency_hz(
    h: Complexes, g: Complexes, sample_rate_hz: float, *, by_angle: bool = False
) -> Floats:
    """Return the frequency (25), which is (16) of h + a1·g.

    The paper leaves a1 undefined. It is the root of g·a1² + (h − h*)·a1 − g* = 0, which makes
    h + a1·g = Re h + j√(Im(h)² − |g|²).
    """
    w = np.array(h)
    with np.errstate(invalid="ignore"):
        w.imag = np.sqrt(h.imag**2 - g.real**2 - g.imag**2)
    return strictly_linear_frequency_hz(w, sample_rate_hz, by_angle=by_angle)


def _signal(voltage: ArrayLike) -> Complexes:
    values = np.asarray(voltage, dtype=np.complex128)
    if values.ndim != 1 or not values.size:
        raise UsageError(
            f"the voltage has the shape {values.shape}",
            remedy="one row of α + jβ, with at least one sample",
        )
    return values


def _for_each_step(step_sizes: ArrayLike, voltage: Complexes) -> Floats:
    sizes, steps = np.asarray(step_sizes, dtype=np.float64), voltage.size - 1
    if sizes.ndim == 0:
        return np.full(steps, sizes)
    if sizes.ndim > 1 or sizes.size < steps:
        raise UsageError(
            f"the step sizes have the shape {sizes.shape}, for {voltage.size} samples",
            remedy=f"one number, or one for each of the {steps} predictions",
        )
    return sizes

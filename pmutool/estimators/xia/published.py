"""The algorithms as published, on a complex αβ voltage of about one per unit.

The four recursions predict v(k+1) from v(k). A step whose size is not above zero leaves the weights
as they are. Too few step sizes, or a voltage that is not one row, raise `UsageError`.
"""

import numpy as np
from numpy.typing import ArrayLike

from pmutool.arrays import Complexes, Floats
from pmutool.errors import UsageError
from pmutool.estimators.xia import kernels

# A relative determinant below this is rounding error.
_SINGULAR = 1e-10


def clms(voltage: ArrayLike, step_sizes: ArrayLike, w: complex) -> Complexes:
    """Adapt v̂(k+1) = w·v(k) by complex least mean squares [1]_.

    One weight describes a circle, so unbalance biases the frequency and makes it ripple.

    Parameters
    ----------
    voltage : array_like, shape (n,)
        α + jβ, with a peak near 1. [pu]
    step_sizes : float or array_like, shape (n − 1,)
        The step size μ, or one for each prediction.
    w : complex
        The initial weight, such as exp(j2π·f/fs) at the nominal frequency.

    Returns
    -------
    ndarray, shape (n − 1,)
        The weight after each prediction.

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (15).

    Examples
    --------
    >>> voltage = np.exp(2j * np.pi * 50.2 * np.arange(2000) / 5000)
    >>> weights = clms(voltage, 0.01, 1)
    >>> print(f"{strictly_linear_frequency_hz(weights[-1], 5000):.3f}")
    50.200
    """
    values = _signal(voltage)
    return kernels.clms(values, _for_each_step(step_sizes, values), complex(w))


def lmp(
    voltage: ArrayLike, step_sizes: ArrayLike, w: complex, keep_unit: bool = False
) -> Complexes:
    """Adapt v̂(k+1) = w·v(k) by least mean phase [1]_.

    Each update is at right angles to w, so `|w|` only ever grows, and the frequency (16) with it.

    Parameters
    ----------
    voltage : array_like, shape (n,)
        α + jβ, with a peak near 1. [pu]
    step_sizes : float or array_like, shape (n − 1,)
        The step size μ, or one for each prediction.
    w : complex
        The initial weight, such as exp(j2π·f/fs) at the nominal frequency.
    keep_unit : bool, default False
        Hold `|w|` at 1, which the paper does not.

    Returns
    -------
    ndarray, shape (n − 1,)
        The weight after each prediction.

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (19).

    Examples
    --------
    >>> voltage = np.exp(2j * np.pi * 50.2 * np.arange(2000) / 5000)
    >>> weights = lmp(voltage, 0.01, 1, keep_unit=True)
    >>> print(f"{strictly_linear_frequency_hz(weights[-1], 5000):.3f}")
    50.200
    """
    values = _signal(voltage)
    return kernels.lmp(values, _for_each_step(step_sizes, values), complex(w), bool(keep_unit))


def lmmp(
    voltage: ArrayLike, magnitude_step_sizes: ArrayLike, phase_step_sizes: ArrayLike, w: complex
) -> Complexes:
    """Adapt v̂(k+1) = w·v(k) by least mean magnitude and phase [1]_.

    Parameters
    ----------
    voltage : array_like, shape (n,)
        α + jβ, with a peak near 1. [pu]
    magnitude_step_sizes, phase_step_sizes : float or array_like, shape (n − 1,)
        The step sizes of the two errors. With equal ones this is `clms`.
    w : complex
        The initial weight, such as exp(j2π·f/fs) at the nominal frequency.

    Returns
    -------
    ndarray, shape (n − 1,)
        The weight after each prediction.

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (20).

    Examples
    --------
    >>> voltage = np.exp(2j * np.pi * 50.2 * np.arange(2000) / 5000)
    >>> weights = lmmp(voltage, 0.02, 0.01, 1)
    >>> print(f"{strictly_linear_frequency_hz(weights[-1], 5000):.3f}")
    50.200
    """
    values = _signal(voltage)
    of_magnitude = _for_each_step(magnitude_step_sizes, values)
    return kernels.lmmp(values, of_magnitude, _for_each_step(phase_step_sizes, values), complex(w))


def aclms(
    voltage: ArrayLike, step_sizes: ArrayLike, h: complex, g: complex
) -> tuple[Complexes, Complexes]:
    """Adapt the widely linear v̂(k+1) = h·v(k) + g·v*(k) by augmented CLMS [1]_.

    Two weights describe an ellipse, so the frequency is unbiased in unbalance.

    Parameters
    ----------
    voltage : array_like, shape (n,)
        α + jβ, with a peak near 1. [pu]
    step_sizes : float or array_like, shape (n − 1,)
        The step size μ, or one for each prediction.
    h, g : complex
        The initial weights, such as exp(j2π·f/fs) and 0, or those of `wlar`.

    Returns
    -------
    h, g : ndarray, shape (n − 1,)
        The weights after each prediction.

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (22).

    Examples
    --------
    >>> turning = np.exp(2j * np.pi * 50.2 * np.arange(3000) / 5000)
    >>> h, g = aclms(turning + 0.3 * turning.conj(), 0.01, 1, 0)
    >>> print(f"{widely_linear_frequency_hz(h[-1], g[-1], 5000):.3f}")
    50.200
    """
    values = _signal(voltage)
    return kernels.aclms(values, _for_each_step(step_sizes, values), complex(h), complex(g))


def wlar(windows: Complexes) -> tuple[Complexes, Complexes]:
    """Solve the widely linear Yule–Walker equations of each window [1]_.

    Parameters
    ----------
    windows : ndarray, shape (..., n)
        α + jβ in any unit, with n of at least 3.

    Returns
    -------
    h, g : ndarray, shape (...)
        The weights of `aclms`. They are NaN where the voltage swings along a line.

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (12).

    Examples
    --------
    >>> turning = np.exp(2j * np.pi * 50.2 * np.arange(100) / 5000)
    >>> h, g = wlar(turning + 0.3 * turning.conj())
    >>> print(f"{widely_linear_frequency_hz(h, g, 5000):.3f}")
    50.200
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
    """Return the frequency that the weight of `clms`, `lmp` or `lmmp` stands for [1]_.

    Parameters
    ----------
    w : ndarray
        The weights.
    sample_rate_hz : float
        The sample rate. [Hz]
    by_angle : bool, default False
        Take the angle of the weight, which the paper does not. Its arcsine takes the magnitude
        for 1, so at a low sample rate it reads a changing magnitude as frequency.

    Returns
    -------
    ndarray
        The frequency, or NaN where the weights describe no rotation. [Hz]

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (16).

    Examples
    --------
    >>> print(f"{strictly_linear_frequency_hz(np.exp(0.02j * np.pi), 5000):.3f}")
    50.000
    """
    with np.errstate(invalid="ignore"):
        return _in_hertz(w.real, w.imag, sample_rate_hz, by_angle)


def widely_linear_frequency_hz(
    h: Complexes, g: Complexes, sample_rate_hz: float, *, by_angle: bool = False
) -> Floats:
    """Return the frequency that the weights of `aclms` or `wlar` stand for [1]_.

    It is (16) of h + a1·g. The paper leaves a1 undefined. It is the root of g·a1² + (h − h*)·a1 −
    g* = 0, which makes h + a1·g = `Re h + j√(Im(h)² − |g|²)`.

    Parameters
    ----------
    h, g : ndarray
        The weights.
    sample_rate_hz : float
        The sample rate. [Hz]
    by_angle : bool, default False
        As for `strictly_linear_frequency_hz`.

    Returns
    -------
    ndarray
        The frequency, or NaN where the weights describe no rotation. [Hz]

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (25).

    Examples
    --------
    >>> print(f"{widely_linear_frequency_hz(0.8 + 0.5j, 0.4j, 1000):.2f}")
    48.49
    """
    with np.errstate(invalid="ignore"):
        return _in_hertz(h.real, np.sqrt(h.imag**2 - np.abs(g) ** 2), sample_rate_hz, by_angle)


def _in_hertz(real: Floats, imag: Floats, sample_rate_hz: float, by_angle: bool) -> Floats:
    radians: Floats = np.arctan2(imag, real) if by_angle else np.arcsin(imag)
    return radians * (sample_rate_hz / (2 * np.pi))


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

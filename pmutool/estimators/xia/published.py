"""The algorithms as published, on a complex αβ voltage of about one per unit.

The four recursions predict v(k+1) from v(k), and return their weights after each of the
len(voltage) − 1 predictions. They take a step size for each prediction, where the paper has one
constant μ. A step whose size is not above zero leaves the weights as they are.
"""

import math

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.compiled import Kernel

# A relative determinant below this is rounding error.
_SINGULAR = 1e-10


@Kernel
def clms(voltage: Complexes, step_sizes: Floats, w: complex) -> Complexes:
    """Adapt v̂(k+1) = w·v(k) by complex least mean squares (15), starting from `w`."""
    weights = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        if step_sizes[k] > 0:
            v = voltage[k]
            w += step_sizes[k] * (voltage[k + 1] - w * v) * v.conjugate()
        weights[k] = w
    return weights


@Kernel
def lmp(voltage: Complexes, step_sizes: Floats, w: complex, keep_unit: bool = False) -> Complexes:
    """Adapt the same predictor by least mean phase (19), starting from `w`.

    Each update is at right angles to w, so |w| only ever grows, and the frequency (16) with it.
    `keep_unit`, which is not in the paper, holds |w| at 1.
    """
    weights = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        if step_sizes[k] > 0:
            turn = voltage[k + 1] * (w * voltage[k]).conjugate()
            phase_error = math.atan2(turn.imag, turn.real)
            # v*(k) / (v(k)·w)* is w / |w|².
            w += 1j * w * (step_sizes[k] * phase_error / (w.real * w.real + w.imag * w.imag))
            if keep_unit:
                w *= 1 / math.sqrt(w.real * w.real + w.imag * w.imag)
        weights[k] = w
    return weights


@Kernel
def lmmp(
    voltage: Complexes, magnitude_step_sizes: Floats, phase_step_sizes: Floats, w: complex
) -> Complexes:
    """Adapt the same predictor by least mean magnitude and phase (20), starting from `w`."""
    weights = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        v, wanted = voltage[k], voltage[k + 1]
        predicted = w * v
        if phase_step_sizes[k] > 0 and predicted != 0:
            ratio = (wanted * wanted.conjugate()).real / (predicted * predicted.conjugate()).real
            rescaled = math.sqrt(ratio) * predicted  # |v(k+1)|·sgn v̂(k+1)
            w += magnitude_step_sizes[k] * (rescaled - predicted) * v.conjugate()
            w += phase_step_sizes[k] * (wanted - rescaled) * v.conjugate()
        weights[k] = w
    return weights


@Kernel
def aclms(
    voltage: Complexes, step_sizes: Floats, h: complex, g: complex
) -> tuple[Complexes, Complexes]:
    """Adapt the widely linear v̂(k+1) = h·v(k) + g·v*(k) by (22), starting from `h` and `g`."""
    hs = np.empty(voltage.size - 1, dtype=np.complex128)
    gs = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        if step_sizes[k] > 0:
            v = voltage[k]
            correction = step_sizes[k] * (voltage[k + 1] - h * v - g * v.conjugate())
            h += correction * v.conjugate()
            g += correction * v
        hs[k] = h
        gs[k] = g
    return hs, gs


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

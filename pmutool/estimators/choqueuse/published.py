"""The algorithms as published, for three real phases under any common modulation.

The model (1) is x_k[n] = d_k·a[n]·cos(φ[n] + φ_k) + noise, with the phasors c_k = d_k·exp(jφ_k)
and c_0 = 1. Phase 1 leads: a balanced set has φ_1 = 2π/3 and φ_2 = 4π/3.

`samples` has shape (..., 3, N). The leading axes hold independent windows. Pairs such as
(d_1, d_2) lie on the last axis.
"""

import numpy as np
from numpy.typing import ArrayLike

from pmutool.arrays import Booleans, Complexes, Floats


def normal(samples: Floats) -> Floats:
    """Return g of (18): the unit normal of the plane that lies nearest to the samples."""
    _, vectors = np.linalg.eigh(samples @ samples.mT / samples.shape[-1])
    return vectors[..., 0]


def amplitudes(g: Floats, angles_rad: ArrayLike) -> Floats:
    """Return (d_1, d_2) for known (φ_1, φ_2), by (24). They are not finite where g_k is 0."""
    first, second = np.asarray(angles_rad, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        sines = np.array([-np.sin(second), np.sin(first)]) / np.sin(second - first)
        ratios: Floats = g[..., :1] / g[..., 1:] * sines
    return ratios


def angles(g: Floats, ratios: ArrayLike) -> tuple[Floats, Booleans]:
    """Return (φ_1, φ_2) for known (d_1, d_2), by (26), and whether the triangle (22) closes.

    Where it does not, the angles are those of the nearest flat triangle.
    """
    g0, (g1, g2) = g[..., 0], np.moveaxis(g[..., 1:] * np.asarray(ratios), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        first = (g2**2 - g0**2 - g1**2) / (2 * g0 * g1)
        second = (g2**2 + g0**2 - g1**2) / (2 * g0 * g2)
    cosines = np.stack([first, second], axis=-1)
    closes = np.asarray((np.abs(cosines) <= 1).all(axis=-1))
    return np.arccos(np.clip(cosines, -1, 1)) + np.array([0, np.pi]), closes


def phasors(ratios: ArrayLike, angles_rad: ArrayLike) -> Complexes:
    """Return c, with the three phases on the last axis."""
    others = np.asarray(ratios) * np.exp(1j * np.asarray(angles_rad))
    c: Complexes = np.insert(others, 0, 1, axis=-1)
    return c


def modulation(samples: Floats, c: Complexes) -> Complexes:
    """Return a[n]·exp(jφ[n]) by least squares: s[n] of (5) as a complex number.

    It is NaN where the phasors lie on one line, so that A of (4) has rank 1.
    """
    # With z = s_0 + j·s_1 the model is x = Re(c·z), and these are its normal equations.
    power, pseudo_power = (np.abs(c) ** 2).sum(axis=-1), (c**2).sum(axis=-1)
    determinant = np.asarray(power**2 - np.abs(pseudo_power) ** 2)
    scale = np.divide(2, determinant, out=np.full_like(determinant, np.nan), where=determinant > 0)
    weights = (power * scale)[..., None] * c.conj() - (pseudo_power.conj() * scale)[..., None] * c
    z: Complexes = (weights[..., None, :] @ samples)[..., 0, :]
    return z


def identifiable(c: Complexes, unknowns: int = 2, tolerance: float = 1e-9) -> Booleans:
    """Tell whether the necessary conditions of Proposition 1 hold for the phasors c.

    There are at most two unknowns, and the zero sequence is above `tolerance` times the largest
    phasor. Without one, g is (1, 1, 1)/√3 whatever the unbalance.
    """
    has_zero_sequence = np.abs(c.mean(axis=-1)) > tolerance * np.abs(c).max(axis=-1)
    return np.asarray(has_zero_sequence & (unknowns <= 2))

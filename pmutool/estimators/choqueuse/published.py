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
    """Return the unit normal of the plane that lies nearest to the samples [1]_.

    Parameters
    ----------
    samples : ndarray, shape (..., 3, N)
        The three phases. [V or A]

    Returns
    -------
    ndarray, shape (..., 3)
        g, with either sign.

    References
    ----------
    .. [1] V. Choqueuse, A. Belouchrani and M. Benbouzid, "Phasor estimation using conditional
       maximum likelihood: strengths and limitations", (18).

    Examples
    --------
    >>> balanced = np.cos(0.1 * np.arange(100) + np.radians([[0], [120], [240]]))
    >>> print(np.abs(normal(balanced)).round(3))
    [0.577 0.577 0.577]
    """
    _, vectors = np.linalg.eigh(samples @ samples.mT / samples.shape[-1])
    return vectors[..., 0]


def amplitudes(g: Floats, angles_rad: ArrayLike) -> Floats:
    """Return the magnitude ratios of phases 1 and 2, where their angles are known [1]_.

    Parameters
    ----------
    g : ndarray, shape (..., 3)
        The result of `normal`.
    angles_rad : array_like, shape (2,)
        φ_1 and φ_2. [rad]

    Returns
    -------
    ndarray, shape (..., 2)
        d_1 and d_2. They are not finite where g_k is 0.

    References
    ----------
    .. [1] V. Choqueuse, A. Belouchrani and M. Benbouzid, "Phasor estimation using conditional
       maximum likelihood: strengths and limitations", (24).

    Examples
    --------
    >>> c = np.array([1, 0.8, 0.9]) * np.exp(1j * np.radians([0, 120, 240]))
    >>> samples = np.outer(c, np.exp(0.1j * np.arange(100))).real
    >>> print(amplitudes(normal(samples), np.radians([120, 240])).round(3))
    [0.8 0.9]
    """
    first, second = np.asarray(angles_rad, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        sines = np.array([-np.sin(second), np.sin(first)]) / np.sin(second - first)
        ratios: Floats = g[..., :1] / g[..., 1:] * sines
    return ratios


def angles(g: Floats, ratios: ArrayLike) -> tuple[Floats, Booleans]:
    """Return the angles of phases 1 and 2, where their magnitude ratios are known [1]_.

    Parameters
    ----------
    g : ndarray, shape (..., 3)
        The result of `normal`.
    ratios : array_like, shape (2,)
        d_1 and d_2.

    Returns
    -------
    angles_rad : ndarray, shape (..., 2)
        φ_1 and φ_2. [rad]
    closes : ndarray of bool, shape (...)
        The triangle (22) closes. Otherwise the angles are those of the nearest flat triangle.

    References
    ----------
    .. [1] V. Choqueuse, A. Belouchrani and M. Benbouzid, "Phasor estimation using conditional
       maximum likelihood: strengths and limitations", (26).

    Examples
    --------
    >>> c = np.array([1, 0.8, 0.9]) * np.exp(1j * np.radians([0, 120, 240]))
    >>> samples = np.outer(c, np.exp(0.1j * np.arange(100))).real
    >>> angles_rad, closes = angles(normal(samples), [0.8, 0.9])
    >>> print(np.degrees(angles_rad).round(3), closes)
    [120. 240.] True
    """
    g0, (g1, g2) = g[..., 0], np.moveaxis(g[..., 1:] * np.asarray(ratios), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        first = (g2**2 - g0**2 - g1**2) / (2 * g0 * g1)
        second = (g2**2 + g0**2 - g1**2) / (2 * g0 * g2)
    cosines = np.stack([first, second], axis=-1)
    closes = np.asarray((np.abs(cosines) <= 1).all(axis=-1))
    return np.arccos(np.clip(cosines, -1, 1)) + np.array([0, np.pi]), closes


def phasors(ratios: ArrayLike, angles_rad: ArrayLike) -> Complexes:
    """Return the phasors c of the three phases, relative to phase 0 [1]_.

    Parameters
    ----------
    ratios : array_like, shape (..., 2)
        d_1 and d_2.
    angles_rad : array_like, shape (..., 2)
        φ_1 and φ_2. [rad]

    Returns
    -------
    ndarray, shape (..., 3)
        c, with c_0 = 1.

    References
    ----------
    .. [1] V. Choqueuse, A. Belouchrani and M. Benbouzid, "Phasor estimation using conditional
       maximum likelihood: strengths and limitations", (1).

    Examples
    --------
    >>> print(np.abs(phasors([0.8, 0.9], np.radians([120, 240]))).round(3))
    [1.  0.8 0.9]
    """
    others = np.asarray(ratios) * np.exp(1j * np.asarray(angles_rad))
    c: Complexes = np.insert(others, 0, 1, axis=-1)
    return c


def modulation(samples: Floats, c: Complexes) -> Complexes:
    """Return the common modulation a[n]·exp(jφ[n]) by least squares [1]_.

    Parameters
    ----------
    samples : ndarray, shape (..., 3, N)
        The three phases. [V or A]
    c : ndarray, shape (..., 3)
        The phasors relative to phase 0.

    Returns
    -------
    ndarray, shape (..., N)
        s[n] as a complex number. It is NaN where the phasors lie on one line. [V or A]

    References
    ----------
    .. [1] V. Choqueuse, A. Belouchrani and M. Benbouzid, "Phasor estimation using conditional
       maximum likelihood: strengths and limitations", (4) and (5).

    Examples
    --------
    >>> c = np.array([1, 0.8, 0.9]) * np.exp(1j * np.radians([0, 120, 240]))
    >>> samples = np.outer(c, 2 * np.exp(0.1j * np.arange(100))).real
    >>> z = modulation(samples, c)
    >>> print(f"{abs(z[1]):.3f} {np.angle(z[1]):.3f}")
    2.000 0.100
    """
    # With z = s_0 + j·s_1 the model is x = Re(c·z), and these are its normal equations.
    power, pseudo_power = (np.abs(c) ** 2).sum(axis=-1), (c**2).sum(axis=-1)
    determinant = np.asarray(power**2 - np.abs(pseudo_power) ** 2)
    scale = np.divide(2, determinant, out=np.full_like(determinant, np.nan), where=determinant > 0)
    weights = (power * scale)[..., None] * c.conj() - (pseudo_power.conj() * scale)[..., None] * c
    z: Complexes = (weights[..., None, :] @ samples)[..., 0, :]
    return z


def identifiable(c: Complexes, unknowns: int = 2, tolerance: float = 1e-9) -> Booleans:
    """Tell whether the necessary conditions for an estimate hold [1]_.

    There are at most two unknowns, and there is a zero sequence. Without one, g is (1, 1, 1)/√3
    whatever the unbalance.

    Parameters
    ----------
    c : ndarray, shape (..., 3)
        The phasors relative to phase 0.
    unknowns : int, default 2
        How many of d_1, d_2, φ_1 and φ_2 are to be estimated.
    tolerance : float, default 1e-9
        The least zero sequence, as a share of the largest phasor.

    Returns
    -------
    ndarray of bool, shape (...)
        The conditions hold.

    References
    ----------
    .. [1] V. Choqueuse, A. Belouchrani and M. Benbouzid, "Phasor estimation using conditional
       maximum likelihood: strengths and limitations", Proposition 1.

    Examples
    --------
    >>> type_c_sag = np.array([1, -0.5 + 0.4j, -0.5 - 0.4j])
    >>> print(identifiable(type_c_sag))
    False
    """
    has_zero_sequence = np.abs(c.mean(axis=-1)) > tolerance * np.abs(c).max(axis=-1)
    return np.asarray(has_zero_sequence & (unknowns <= 2))

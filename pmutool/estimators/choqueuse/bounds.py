"""The conditional Cramér–Rao bound, which the paper draws but does not print."""

from typing import Literal

import numpy as np

from pmutool.arrays import Complexes, Floats

Unknown = Literal["amplitudes", "angles"]


def conditional_crb(
    c: Complexes, modulation: Complexes, variance: float, unknown: Unknown
) -> Floats:
    """Return the bound on the unknown pair, where the modulation is unknown too [1]_.

    It is σ² times the inverse of Σ_n (∂A/∂θ_i·s[n])ᵀ·P⊥·(∂A/∂θ_j·s[n]). P⊥ is u·uᵀ by (15), so only
    the part of each change that leaves the phasors' plane counts.

    Parameters
    ----------
    c : ndarray, shape (3,)
        The true phasors relative to phase 0.
    modulation : ndarray, shape (N,)
        a[n]·exp(jφ[n]). [V or A]
    variance : float
        The variance of each phase's noise. [V² or A²]
    unknown : {"amplitudes", "angles"}
        The pair to bound: (d_1, d_2) or (φ_1, φ_2).

    Returns
    -------
    ndarray, shape (2, 2)
        The least covariance of the pair. [1 or rad²]

    References
    ----------
    .. [1] V. Choqueuse, A. Belouchrani and M. Benbouzid, "Phasor estimation using conditional
       maximum likelihood: strengths and limitations", Figures 2 and 3.

    Examples
    --------
    >>> c = np.exp(1j * np.radians([0, 120, 240]))
    >>> bound = conditional_crb(c, np.exp(0.02j * np.pi * np.arange(200)), 1e-3, "amplitudes")
    >>> print(f"{bound[0, 0]:.1e}")
    4.0e-05
    """
    u = np.cross(c.real, c.imag)
    changes = c[1:] / np.abs(c[1:]) if unknown == "amplitudes" else 1j * c[1:]
    out_of_plane = np.outer(u[1:] / np.linalg.norm(u) * changes, modulation).real
    bound: Floats = variance * np.linalg.inv(out_of_plane @ out_of_plane.T)
    return bound

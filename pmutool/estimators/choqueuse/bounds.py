"""The conditional Cramér–Rao bound, which the paper draws but does not print."""

from typing import Literal

import numpy as np

from pmutool.arrays import Complexes, Floats

Unknown = Literal["amplitudes", "angles"]


def conditional_crb(
    c: Complexes, modulation: Complexes, variance: float, unknown: Unknown
) -> Floats:
    """Return the 2 × 2 bound on (d_1, d_2) or (φ_1, φ_2), when a[n]·exp(jφ[n]) is unknown too.

    It is σ² times the inverse of Σ_n (∂A/∂θ_i·s[n])ᵀ·P⊥·(∂A/∂θ_j·s[n]). P⊥ is u·uᵀ by (15), so
    only the part of each change that leaves the phasors' plane counts.
    """
    u = np.cross(c.real, c.imag)
    changes = c[1:] / np.abs(c[1:]) if unknown == "amplitudes" else 1j * c[1:]
    out_of_plane = np.outer(u[1:] / np.linalg.norm(u) * changes, modulation).real
    bound: Floats = variance * np.linalg.inv(out_of_plane @ out_of_plane.T)
    return bound

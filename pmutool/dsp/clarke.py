"""The Clarke transform, symmetrical components and noncircularity."""

import numpy as np

from pmutool.arrays import Complexes, Floats

TURN = np.exp(2j * np.pi / 3)
"""The operator a = 1∠120°."""

CLARKE: Complexes = 2 / 3 * np.array([1, TURN, TURN**2])
"""Weights of phases a, b and c in α + jβ. A balanced set of peak 1 draws the unit circle."""

SEQUENCES: Complexes = np.array([[1, TURN, TURN**2], [1, TURN**2, TURN], [1, 1, 1]]) / 3
"""From the phasors of a, b and c to the positive, negative and zero sequence."""


def clarke(phases: Floats, weights: Complexes = CLARKE) -> Complexes:
    """Return α + jβ of samples with a row for each phase."""
    # A real product, read as complex pairs, is several times quicker than a complex one.
    pairs = np.moveaxis(phases, 0, -1) @ np.stack([weights.real, weights.imag], axis=1)
    alpha_beta: Complexes = np.ascontiguousarray(pairs).view(np.complex128)[..., 0]
    return alpha_beta


def noncircularity(positive: Complexes, negative: Complexes) -> Floats:
    """Return the index η of the αβ ellipse: 0 for a circle, 1 for a line, NaN for no signal.

    Xia, Douglas and Mandic (2012), (11): η = |mean v²| / mean |v|² = 2|A||B| / (|A|² + |B|²).
    """
    forward, backward = np.abs(positive), np.abs(negative)
    with np.errstate(invalid="ignore"):
        index: Floats = 2 * forward * backward / (forward**2 + backward**2)
    return index

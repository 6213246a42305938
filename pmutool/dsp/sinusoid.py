"""The least-squares fit of a sinusoid of known frequency.

Every analysis fits with this model. The fault analysis solves for its terms in several tapered
windows at once. Only `robust` has its own terms, with prior sizes for those that a short window
cannot tell apart.
"""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats

# If the earlier terms leave this share of each term's energy, rounding costs about two digits.
_DISTINCT_SHARE = 0.01


class Terms(NamedTuple):
    """What a `SineModel` holds beside the fundamental."""

    offset: int = 1
    """The terms of the DC offset's polynomial: 1 is a constant, and 2 or 3 follow a decay."""
    highest_harmonic: int = 1
    drift: int = 0
    """The terms D_1, D_2, … by which the fundamental changes over the window."""
    ridge: float = 0.0
    """A small value keeps the fit solvable where most samples are missing."""


class SineModel:
    """x(t) = DC offset + √2·Re[Σ X_h·exp(j2πht) + (D_1·t + D_2·t² + …)·exp(j2πt)], t in cycles.

    The terms are made orthonormal in that order, so one projection of the samples gives the fit
    of the whole model and of each leading part of it.
    """

    def __init__(self, time_cycles: Floats, terms: Terms) -> None:
        self.terms = terms
        rows = term_rows(time_cycles, terms)
        basis, self._to_coefficients = _orthonormal(rows, terms.ridge * time_cycles.size)
        self.basis: Floats = basis
        """Orthonormal columns. The squares of `samples @ basis` are the energy of each term."""

    @property
    def periodic_terms(self) -> int:
        """The number of columns before those of the drift."""
        return self.terms.offset + 2 * self.terms.highest_harmonic

    def solve(self, projections: Floats) -> tuple[Floats, Complexes]:
        """Return the offset's coefficients and the RMS phasors X_1, X_2, … D_1, … at t = 0.

        `projections` is `samples @ basis`, or its first columns for the fit of those terms alone.
        """
        used = projections.shape[-1]
        coefficients = projections @ self._to_coefficients[:used, :used]
        pairs = np.ascontiguousarray(coefficients[..., self.terms.offset :])
        return coefficients[..., : self.terms.offset], pairs.view(np.complex128)

    def fundamental(self, samples: Floats) -> Complexes:
        """Return the fundamental's RMS phasor at t = 0, for samples on the last axis."""
        return self.solve(samples @ self.basis)[1][..., 0]

    def residual(self, samples: Floats) -> Floats:
        """Return what the fit leaves of the samples."""
        return samples - samples @ self.basis @ self.basis.T


def powers_of(turns: Complexes, highest: int) -> Complexes:
    """Return the powers from 1 to `highest`, along a new first axis."""
    powers = np.empty((highest, *turns.shape), dtype=np.complex128)
    powers[0], known = turns, 1
    # Each product doubles the known powers, which for many is quicker than a running product.
    while more := min(known, highest - known):
        np.multiply(powers[:more], powers[known - 1], out=powers[known : known + more])
        known += more
    return powers


def term_rows(time_cycles: Floats, terms: Terms) -> Floats:
    """Return each term of the model over time: the offset's, then a cosine and a sine for each."""
    offset, highest, drift, _ = terms
    # Re[X·exp(jθ)] = Re X·cos θ − Im X·sin θ, and exp(−jθ) holds both factors.
    backwards = np.exp(-2j * np.pi * time_cycles)
    waves = np.empty((highest + drift, time_cycles.size), dtype=np.complex128)
    wave = np.multiply(backwards, math.sqrt(2), out=waves[0])
    for row in range(1, highest):
        wave = np.multiply(wave, backwards, out=waves[row])
    for power in range(drift):
        wave = np.multiply(wave if power else waves[0], time_cycles, out=waves[highest + power])
    rows = np.empty((offset + 2 * len(waves), time_cycles.size))
    for power in range(offset):
        rows[power] = rows[power - 1] * time_cycles if power else 1.0
    rows[offset::2], rows[offset + 1 :: 2] = waves.real, waves.imag
    return rows


def _orthonormal(rows: Floats, penalty: float) -> tuple[Floats, Floats]:
    """Return orthonormal columns, and the triangle that makes them of the rows.

    The normal equations are several times quicker than QR, but lose twice as many digits.
    """
    products = rows @ rows.T
    energies = products.ravel()[:: len(rows) + 1]
    energies += penalty
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(products)
        pairs = zip(lower.diagonal().tolist(), energies.tolist(), strict=True)
        if all(left * left > _DISTINCT_SHARE * energy for left, energy in pairs):
            triangle = np.linalg.inv(lower)
            return rows.T @ triangle.T, triangle
    basis, upper = np.linalg.qr(np.vstack([rows.T, math.sqrt(penalty) * np.eye(len(rows))]))
    return basis[: rows.shape[1]], np.linalg.inv(upper).T


@lru_cache(maxsize=64)
def even_model(count: int, samples_per_cycle: float, terms: Terms) -> SineModel:
    """Return the model of `count` evenly spaced samples, with t = 0 in their middle."""
    return SineModel(np.arange((1 - count) / 2, count / 2) / samples_per_cycle, terms)

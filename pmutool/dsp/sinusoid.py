"""The least-squares fit of a sinusoid of known frequency.

Every analysis fits with this model. Only `robust` has its own, because it also needs a taper and
prior sizes for terms that a short window cannot tell apart.
"""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats

# If the earlier terms leave this share of each term's energy, rounding costs about two digits.
_DISTINCT_SHARE = 0.01


def harmonic_turns(time_cycles: Floats, highest: int) -> Complexes:
    """Return exp(j2πht), with a row for each order h from 1 to `highest`."""
    turns = np.empty((highest, time_cycles.size), dtype=np.complex128)
    turns[0] = np.exp(2j * np.pi * time_cycles)
    for row in range(1, highest):
        np.multiply(turns[row - 1], turns[0], out=turns[row])
    return turns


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

    def __init__(self, time_cycles: Floats, terms: Terms, taper: Floats | None = None) -> None:
        """With a taper, the samples must be multiplied by it too."""
        self.terms = terms
        rows = _term_rows(time_cycles, terms)
        if taper is not None:
            rows *= taper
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


def _term_rows(time_cycles: Floats, terms: Terms) -> Floats:
    """Return each term of the model over time: the offset's, then a cosine and a sine for each."""
    waves = harmonic_turns(time_cycles, terms.highest_harmonic)
    if terms.drift:
        drifts = [waves[:1] * time_cycles**power for power in range(1, terms.drift + 1)]
        waves = np.concatenate([waves, *drifts])
    rows = np.empty((terms.offset + 2 * len(waves), time_cycles.size))
    for power in range(terms.offset):
        rows[power] = rows[power - 1] * time_cycles if power else 1.0
    np.multiply(waves.real, math.sqrt(2), out=rows[terms.offset :: 2])
    np.multiply(waves.imag, -math.sqrt(2), out=rows[terms.offset + 1 :: 2])
    return rows


def _orthonormal(rows: Floats, penalty: float) -> tuple[Floats, Floats]:
    """Return orthonormal columns, and the triangle that makes them of the rows.

    The normal equations are several times quicker than QR, but lose twice as many digits.
    """
    identity = np.eye(len(rows))
    products = rows @ rows.T + penalty * identity
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(products)
        if (lower.diagonal() ** 2 > _DISTINCT_SHARE * products.diagonal()).all():
            triangle = np.linalg.inv(lower)
            return rows.T @ triangle.T, triangle
    basis, upper = np.linalg.qr(np.vstack([rows.T, math.sqrt(penalty) * identity]))
    return basis[: rows.shape[1]], np.linalg.inv(upper).T


@lru_cache(maxsize=64)
def even_model(count: int, samples_per_cycle: float, terms: Terms) -> SineModel:
    """Return the model of `count` evenly spaced samples, with t = 0 in their middle."""
    return SineModel((np.arange(count) - (count - 1) / 2) / samples_per_cycle, terms)

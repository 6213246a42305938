"""The linear algebra of `published`, on stacks of windows: the signal subspace and its peaks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.sinusoid import powers_of

# An eigenvalue below this share of the largest is rounding error.
_ROUNDING = 1e-13
# From a grid this fine, three Newton steps find a peak of MUSIC's spectrum to the last digits.
_GRID_POINTS_PER_BIN = 6
_NEWTON_STEPS = 3
# A factor with more rows than this share of the matrix saves little over the whole eigenproblem.
_LARGEST_FACTOR = 1 / 4

Rows = NDArray[Any]
"""Shape (windows, rows, columns): real with forward–backward averaging, and complex without."""


class Subspace(NamedTuple):
    """The leading eigenvectors of each window's covariance."""

    basis: Complexes
    """A row for each, as far as the highest rank. Beyond a window's own rank they are all zero."""
    ranks: Integers
    most: int
    """The rank if no eigenvalue counted as noise."""
    symmetric: bool
    """Each row equals its reversed conjugate, as with forward–backward averaging."""

    def peaks(self) -> tuple[Floats, Booleans]:
        """Return a peak of MUSIC's spectrum for each eigenvector, and which of them exist."""
        basis, (_, rank, size) = self.basis, self.basis.shape
        if self.symmetric:
            # Such a row has a real spectrum but for a delay, so two share an FFT.
            basis = basis[:, ::2].copy()
            basis[:, : rank // 2] += 1j * self.basis[:, 1::2]
        # With a(ω) the steering vector, |basisᴴ·a|² is 2·Re Σ c_k·exp(jωk) − c_0, but for a factor.
        spectra = np.fft.fft(basis, 2 * size + -2 * size % 32)
        c = np.fft.rfft((spectra.real**2 + spectra.imag**2).sum(axis=1))[:, :size]
        points = 2 ** (_GRID_POINTS_PER_BIN * size).bit_length()
        peaks, found = _highest_peaks(np.fft.irfft(c, points), self.ranks)
        spacing, k = 2 * np.pi / points, np.arange(1, size)
        radians, derivatives = peaks * spacing, c[:, None, 1:] * np.array([k, k**2])
        for _ in range(_NEWTON_STEPS):
            slope, curvature = (derivatives @ steering(radians, size - 1)).swapaxes(0, 1)
            step = np.divide(slope.imag, curvature.real, out=np.zeros(found.shape), where=found)
            radians -= step.clip(-spacing, spacing)
        return radians, found


class Covariance:
    """The covariance of the subvectors of each window, with the noise taken out.

    There are fewer subvectors than M, so their products are the smaller eigenproblem. Its leading
    eigenvectors mix the subvectors into a few, which hold every tone. Taking a tone out of the
    windows needs only one more mix, so that problem is solved just once.
    """

    def __init__(self, windows: Complexes, count: int, backward: bool, floor: float) -> None:
        self.windows, self._backward = np.asarray(windows, dtype=np.complex128), backward
        subvectors = _subvectors(self.windows, backward)
        self._floor = max(floor, _ROUNDING)
        self._mixes = _leading_span(subvectors.conj() @ subvectors.mT, count, self._floor)
        self._values, self._vectors = _eigenvectors(self._mixes @ subvectors)

    def take_out(self, radians: Floats, amplitudes: Complexes) -> None:
        """Subtract a tone from each window. Both arguments have one column."""
        length, size = self.windows.shape[1], self._vectors.shape[2]
        tone = amplitudes * steering(radians, length)[..., 0]
        self.windows = self.windows - tone
        # The new mix is the tone at the middle of each subvector. The old ones lack it if the tone
        # differs from what the window holds, as a constant does from a decaying DC offset.
        mix = (tone[:, : length - size + 1] * np.exp(0.5j * radians * (size - 1))).conj()
        whole: Rows = (np.hstack([mix.real, mix.imag]) if self._backward else mix)[:, None]
        new = whole - whole @ self._mixes.conj().mT @ self._mixes
        energy = np.vecdot(new, new).real
        norms = np.sqrt(np.where(energy > _ROUNDING * np.vecdot(whole, whole).real, energy, np.inf))
        self._mixes = np.hstack([self._mixes, new / norms[..., None]])
        subvectors = _subvectors(self.windows, self._backward)
        self._values, self._vectors = _eigenvectors(self._mixes @ subvectors)

    def subspace(self, count: int) -> Subspace:
        values, vectors = self._values, self._vectors
        most = min(count, self._mixes.shape[2], vectors.shape[2] - 1)
        is_signal = values > self._floor * values[:, :1]
        ranks = np.count_nonzero(is_signal[:, :most], axis=1)
        used = slice(ranks.max(initial=1))
        norms = np.sqrt(np.where(is_signal, values, np.inf))
        basis: Rows = vectors[:, used] * (1 / norms[:, used, None])
        if self._backward:
            # The even part of each row is real again, and the odd part imaginary.
            basis = (0.5 + 0.5j) * basis + (0.5 - 0.5j) * basis[..., ::-1]
        return Subspace(basis, ranks, most, self._backward)


def steering(radians: Floats, length: int) -> Complexes:
    """Return H of (5): exp(jωn) for n = 1 to `length`, shape (windows, length, tones)."""
    return powers_of(np.exp(1j * radians), length).swapaxes(0, 1)


class LeastSquares:
    """Finds the best x in columns @ x ≈ targets for stacks of matrices; 0 for an empty column."""

    def __init__(self, columns: Complexes, *, real: bool = False) -> None:
        self._adjoint, self._real = columns.conj().mT, real
        self._gram = self._adjoint @ columns
        self._gram += _ROUNDING * columns.shape[1] * np.eye(columns.shape[2])

    def __call__(self, targets: Complexes) -> Complexes:
        gram, projections = self._gram, self._adjoint @ targets
        sides = (gram.real, projections.real) if self._real else (gram, projections)
        return np.linalg.solve(*sides).astype(np.complex128, copy=False)


def _subvectors(windows: Complexes, backward: bool) -> Rows:
    """Return the subvectors of M = 4N/5, or real rows with their forward–backward covariance.

    With y the reversed conjugate of a subvector x, the rows x + y and j(x − y) have that
    covariance. Their real part is even and their imaginary part odd, so the sum loses nothing.
    """
    size = 4 * windows.shape[1] // 5
    if not backward:
        return sliding_window_view(windows, size, axis=1).copy()
    plus, minus = windows.real + windows.imag, windows.real - windows.imag
    parts = np.stack([plus, minus, minus[:, ::-1], -plus[:, ::-1]], axis=1)
    rows = sliding_window_view(parts, size, axis=2)
    summed: Floats = np.add(rows[:, :2], rows[:, 2:, ::-1], order="C")
    return summed.reshape(len(windows), 2 * rows.shape[2], size)


def _leading_span(products: Rows, count: int, floor: float) -> Rows:
    """Return orthonormal rows that span the eigenvectors above the floor, but `count` at most."""
    size = products.shape[1]
    factor, complete = _low_rank_factor(products, min(int(_LARGEST_FACTOR * size), count), floor)
    span = np.zeros((len(products), min(count, size), size), dtype=products.dtype)
    if complete.any():
        rows = factor[complete]
        span[complete, : rows.shape[1]] = np.linalg.qr(rows.mT).Q.mT * rows.any(2, keepdims=True)
    if not complete.all():
        values, vectors = np.linalg.eigh(products[~complete])
        kept = vectors.mT * (values > floor * values[:, -1:])[..., None]
        span[~complete] = kept[:, : -count - 1 : -1]
    return span[:, : max(np.count_nonzero(span.any(axis=(0, 2))), 1)]


def _low_rank_factor(products: Rows, most: int, floor: float) -> tuple[Rows, Booleans]:
    """Return up to `most` rows of a pivoted Cholesky factor, and where they leave only noise.

    No eigenvalue that is left exceeds the trace that is left.
    """
    each = np.arange(len(products))
    factor = np.zeros((each.size, most, products.shape[1]), dtype=products.dtype)
    left = np.einsum("wii->wi", products).real.copy()
    flat = products.reshape(each.size, products.shape[1] ** 2)
    # The sum of the squared eigenvalues over their sum is at most the largest.
    noise = floor * np.vecdot(flat, flat).real / left.sum(axis=1).clip(np.finfo(float).tiny)
    for row in range(most):
        going = left.sum(axis=1) > noise
        if not going.any():
            return factor[:, : max(row, 1)], ~going
        pivot = left.argmax(axis=1)
        known = factor[each, None, :row, pivot].conj() @ factor[:, :row]
        scale = np.sqrt(np.where(going, left[each, pivot], np.inf))
        factor[:, row] = (products[each, :, pivot] - known[:, 0]) / scale[:, None]
        left -= np.abs(factor[:, row]) ** 2
    return factor, left.sum(axis=1) <= noise


def _eigenvectors(rows: Rows) -> tuple[Floats, Rows]:
    """Return the falling eigenvalues of the rows' covariance, and eigenvectors of that energy."""
    values, weights = np.linalg.eigh(rows.conj() @ rows.mT)
    return values[:, ::-1], (weights.mT @ rows)[:, ::-1]


def _highest_peaks(heights: Floats, counts: Integers) -> tuple[Floats, Booleans]:
    """Return the places of `counts` peaks in each periodic row, and which of them exist."""
    wrapped = np.hstack([heights[:, -1:], heights, heights[:, :1]])
    tops = np.where((heights > wrapped[:, :-2]) & (heights >= wrapped[:, 2:]), heights, -np.inf)
    each, shape = np.arange(counts.size), (counts.size, counts.max(initial=1))
    places, found = np.empty(shape), np.arange(shape[1]) < counts[:, None]
    for column in range(shape[1]):
        places[:, column] = place = tops.argmax(axis=1)
        found[:, column] &= tops[each, place] > -np.inf
        tops[each, place] = -np.inf
    return places, found

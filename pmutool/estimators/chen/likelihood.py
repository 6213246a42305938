"""Maximum likelihood on the paper's harmonic model. The paper itself stops at weighted squares.

The conventions are those of `published`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.estimators.chen.published import ORDERS, Fundamental
from pmutool.estimators.chen.subspace import LeastSquares, steering

# From a subspace estimate, this many steps reach the bound in `benchmarks.papers`.
_GAUSS_NEWTON_STEPS = 4
# A residual below this share of the energy is rounding error, and favours no model.
_ROUNDING = 1e-14


class Fit(NamedTuple):
    radians: Floats
    phase_rad: Floats
    cost: Floats
    """The lower, the better the model: see `_cost`."""


def harmonic_ml(
    windows: Complexes, start: Fundamental, orders: Sequence[int] = ORDERS, *, locked: bool = True
) -> Fit:
    """Refine a subspace estimate by Gauss–Newton steps on the harmonic model of [1]_.

    Parameters
    ----------
    windows : ndarray, shape (windows, N)
        α + jβ, in any unit.
    start : Fundamental
        The first estimate of each window, as from `published.fundamental`.
    orders : sequence of int, default `ORDERS`
        The l_k of the model, beginning with 1.
    locked : bool, default True
        Harmonic l has the phase l·φ, as in the paper. Otherwise each has a phase of its own.

    Returns
    -------
    Fit
        ω0, φ and the cost of each window. [rad a sample; rad]

    References
    ----------
    .. [1] Z. Chen, Z. Sahinoglu and H. Li, "Fast frequency and phase estimation in three phase
       power systems", 2013, (4).

    Examples
    --------
    >>> angle = 0.08 * np.arange(1, 41)[None] + 0.5
    >>> windows = np.exp(1j * angle) + 0.1 * np.exp(-5j * angle)
    >>> found = harmonic_ml(windows, Fundamental(np.array([0.081]), np.array([0.48])), (1, -5))
    >>> print(found.radians.round(4), found.phase_rad.round(4))
    [0.08] [0.5]
    """
    length, order = windows.shape[1], np.array(orders)
    target = (windows / np.linalg.norm(windows, axis=1, keepdims=True) * length**0.5)[..., None]
    # Counted from the middle, the errors of frequency and phase are nearly independent.
    middle = (length + 1) / 2
    time = (np.arange(1, length + 1)[:, None] - middle) / length
    radians, at_middle = start.radians.copy(), start.phase_rad + start.radians * middle
    for step in range(_GAUSS_NEWTON_STEPS + 1):
        phase_rad = at_middle - radians * middle
        tones = steering(radians[:, None] * order, length)
        tones *= np.exp(1j * phase_rad[:, None, None] * order)
        fit = LeastSquares(tones, real=locked)
        amplitudes = fit(target)
        residual = target - tones @ amplitudes
        if step == _GAUSS_NEWTON_STEPS:
            break
        by_phase = tones @ (1j * order[:, None] * amplitudes)
        slopes = np.concatenate([time * by_phase, by_phase][: 1 + locked], axis=2)
        # The amplitudes take up what they can of each slope.
        slopes -= tones @ fit(slopes)
        change = LeastSquares(slopes, real=True)(residual)[..., 0].real
        radians += change[:, 0] / length
        at_middle += change[:, 1] if locked else 0.0
    unknowns = len(orders) + 2 if locked else 2 * len(orders) + 1
    misfit = np.mean(np.abs(residual[..., 0]) ** 2, axis=1)
    phase_rad = np.angle(amplitudes[:, 0, 0] * np.exp(1j * phase_rad))
    return Fit(radians, phase_rad, _cost(misfit, length, unknowns))


def dft_start(windows: Complexes, nominal_rad: float) -> Fundamental:
    """Return a rough estimate from two one-cycle DFTs, for windows of 1.5 cycles or more."""
    cycle = round(2 * np.pi / nominal_rad)
    lag, middle = min(cycle, windows.shape[1] - cycle), (cycle + 1) / 2
    taps = np.exp(-1j * nominal_rad * (np.arange(1, cycle + 1) - middle))
    first, second = windows[:, :cycle] @ taps, windows[:, lag : lag + cycle] @ taps
    radians = nominal_rad + np.angle(second * first.conj() * np.exp(-1j * nominal_rad * lag)) / lag
    return Fundamental(radians, np.angle(first) - radians * middle)


def leading_amplitudes(windows: Complexes, radians: Floats, orders: Sequence[int]) -> Complexes:
    """Return the amplitudes of the first two orders, fitted with as many more as each row needs.

    In part of a cycle each needless order multiplies the noise.
    """
    length = windows.shape[1]
    basis, triangle = np.linalg.qr(steering(radians[:, None] * np.array(orders), length))
    parts = (basis.conj().mT @ windows[..., None])[..., 0]
    energy = np.vecdot(windows, windows).real[:, None]
    misfits = 1 - np.cumsum(np.abs(parts) ** 2, axis=1) / np.where(energy > 0, energy, 1.0)
    counts = np.arange(1, len(orders) + 1)
    needed = counts[1:][np.argmin(_cost(misfits, length, 2 * counts)[:, 1:], axis=1)]
    kept = np.where(counts <= needed[:, None], parts, 0.0)
    return np.linalg.solve(triangle, kept[..., None])[:, :2, 0].astype(np.complex128)


def _cost(misfit: Floats, length: int, unknowns: int | np.ndarray) -> Floats:
    """Return Schwarz's criterion with twice its penalty, as a needless unknown adds much noise."""
    reals = 2 * length
    cost: Floats = reals * np.log(np.maximum(misfit, _ROUNDING)) + 2 * unknowns * np.log(reals)
    return cost

"""The Cramér–Rao bound of the harmonic model."""

from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.estimators.chen.published import ORDERS


def covariance(
    amplitudes: Sequence[float],
    radians: float,
    phase_rad: float,
    *,
    count: int,
    noise_variance: float,
    orders: Sequence[int] = ORDERS,
) -> Floats:
    """Return the bound (20) on φ, ω0 and A_1 to A_K, in that order, for n = 1 to `count`.

    `noise_variance` is that of the complex voltage: 4/3 of the paper's σ² on each phase.
    """
    n, order = np.arange(1, count + 1), np.array(orders)
    tones = np.exp(1j * np.outer(radians * n + phase_rad, order))
    by_phase = tones @ (1j * order * np.array(amplitudes))
    slopes = np.column_stack([by_phase, n * by_phase, tones])
    bound: Floats = noise_variance / 2 * np.linalg.inv((slopes.conj().T @ slopes).real)
    return bound

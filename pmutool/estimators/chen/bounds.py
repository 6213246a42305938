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
    """Return the Cramér–Rao bound of the harmonic model, for n = 1 to N [1]_.

    Parameters
    ----------
    amplitudes : sequence of float
        A_1 to A_K. [pu]
    radians, phase_rad : float
        ω0 and φ. [rad a sample; rad]
    count : int
        The number of samples, N.
    noise_variance : float
        That of the complex voltage: 4/3 of the paper's σ² on each phase. [pu²]
    orders : sequence of int, default `ORDERS`
        The l_k of the model. A negative one turns backwards.

    Returns
    -------
    ndarray, shape (K + 2, K + 2)
        The least covariance of φ, ω0 and A_1 to A_K, in that order.

    References
    ----------
    .. [1] Z. Chen, Z. Sahinoglu and H. Li, "Fast frequency and phase estimation in three phase
       power systems", 2013, (20).

    Examples
    --------
    >>> bound = covariance([1], 0.08, 0, count=20, noise_variance=1e-4, orders=[1])
    >>> print(f"{bound[1, 1]:.2e}")
    7.52e-08
    """
    n, order = np.arange(1, count + 1), np.array(orders)
    tones = np.exp(1j * np.outer(radians * n + phase_rad, order))
    by_phase = tones @ (1j * order * np.array(amplitudes))
    slopes = np.column_stack([by_phase, n * by_phase, tones])
    bound: Floats = noise_variance / 2 * np.linalg.inv((slopes.conj().T @ slopes).real)
    return bound

"""The Cramér–Rao bound of Figure 9, which the paper draws but does not print."""

import numpy as np


def frequency_variance_hz2(
    forward: complex,
    backward: complex,
    frequency_hz: float,
    *,
    count: int,
    sample_rate_hz: float,
    noise_variance: float,
) -> float:
    """Return the bound on f in v(k) = A·exp(jωk) + B·exp(−jωk) + noise [1]_.

    Parameters
    ----------
    forward, backward : complex
        A and B, which are unknown too. [pu]
    frequency_hz, sample_rate_hz : float
        The frequency and the sample rate. [Hz]
    count : int
        The number of samples, N.
    noise_variance : float
        E|w|² of the white, circular noise. [pu²]

    Returns
    -------
    float
        The least variance of an unbiased estimate. [Hz²]

    References
    ----------
    .. [1] Y. Xia, S. C. Douglas and D. P. Mandic, "Adaptive frequency estimation in smart grid
       applications", 2012, (21) and Figure 9.

    Examples
    --------
    >>> setting = dict(count=100, sample_rate_hz=5000, noise_variance=1e-6)
    >>> print(f"{frequency_variance_hz2(1, 0, 50, **setting) ** 0.5:.5f}")
    0.00203
    """
    k = np.arange(count)
    turning = np.exp(2j * np.pi * frequency_hz / sample_rate_hz * k)
    tones = np.stack([turning, turning.conj()], axis=1)
    slope = 2j * np.pi / sample_rate_hz * k * (tones @ [forward, -backward])
    # Only the part of ∂v/∂f that A and B cannot mimic carries information.
    unexplained = slope - tones @ np.linalg.lstsq(tones, slope)[0]
    return noise_variance / (2 * float(np.vdot(unexplained, unexplained).real))

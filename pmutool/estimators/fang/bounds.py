"""The Cramér–Rao bound of one complex tone."""

import math


def frequency_variance_hz2(*, count: int, sample_rate_hz: float, snr: float) -> float:
    """Return the bound on the frequency of a tone of unknown magnitude and phase [1]_.

    Parameters
    ----------
    count : int
        The number of samples, N.
    sample_rate_hz : float
        The sample rate. [Hz]
    snr : float
        A²/σ², not in dB.

    Returns
    -------
    float
        The least variance of an unbiased estimate. [Hz²]

    References
    ----------
    .. [1] L. Fang and L. Yang, "Frequency estimation for synchrophasor measurement units in power
       system", (9).

    Examples
    --------
    >>> print(f"{frequency_variance_hz2(count=32, sample_rate_hz=1920, snr=1e4) ** 0.5:.4f}")
    0.0414
    """
    return 6 * sample_rate_hz**2 / (4 * math.pi**2 * snr * count * (count**2 - 1))

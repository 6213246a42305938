"""The Cramér–Rao bound of one complex tone."""

import math


def frequency_variance_hz2(*, count: int, sample_rate_hz: float, snr: float) -> float:
    """Return (9), for `count` samples of unknown magnitude and phase. `snr` is A²/σ², not in dB."""
    return 6 * sample_rate_hz**2 / (4 * math.pi**2 * snr * count * (count**2 - 1))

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
    """Return the bound on f in v(k) = A·exp(jωk) + B·exp(−jωk) + noise (21), for k < `count`.

    A is `forward` and B is `backward`, and both are unknown too. The noise is white and circular,
    with E|w|² = `noise_variance`.
    """
    k = np.arange(count)
    turning = np.exp(2j * np.pi * frequency_hz / sample_rate_hz * k)
    tones = np.stack([turning, turning.conj()], axis=1)
    slope = 2j * np.pi / sample_rate_hz * k * (tones @ [forward, -backward])
    # Only the part of ∂v/∂f that A and B cannot mimic carries information.
    unexplained = slope - tones @ np.linalg.lstsq(tones, slope)[0]
    return noise_variance / (2 * float(np.vdot(unexplained, unexplained).real))

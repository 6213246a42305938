"""The algorithms as published, on a complex αβ voltage of about one per unit."""

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.compiled import Kernel


@Kernel
def aclms(
    voltage: Complexes, step_sizes: Floats, h: complex, g: complex
) -> tuple[Complexes, Complexes]:
    """Adapt the widely linear predictor v̂(k+1) = h·v(k) + g·v*(k), starting from `h` and `g`.

    Returns h and g after each of the len(voltage) − 1 predictions. The paper's step size is one
    constant. A step whose size is not above zero leaves the weights as they are.
    """
    hs = np.empty(voltage.size - 1, dtype=np.complex128)
    gs = np.empty(voltage.size - 1, dtype=np.complex128)
    for k in range(voltage.size - 1):
        if step_sizes[k] > 0:
            v = voltage[k]
            correction = step_sizes[k] * (voltage[k + 1] - h * v - g * v.conjugate())
            h += correction * v.conjugate()
            g += correction * v
        hs[k] = h
        gs[k] = g
    return hs, gs


def widely_linear_frequency_hz(h: Complexes, g: Complexes, sample_rate_hz: float) -> Floats:
    """Return the frequency (25) of the weights, or NaN where they describe no rotation.

    With a1 the root of g·a1² + (h − h*)·a1 − g* = 0, (25) is arcsin √(Im(h)² − |g|²) / (2πΔT).
    """
    with np.errstate(invalid="ignore"):
        radians: Floats = np.arcsin(np.sqrt(h.imag**2 - g.real**2 - g.imag**2))
    return radians * (sample_rate_hz / (2 * np.pi))

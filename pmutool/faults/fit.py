"""The phasors of a fault, fitted beside its decaying DC offset."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.sinusoid import SineModel, Terms
from pmutool.measure.trace import Excerpt


@dataclass(frozen=True, eq=False)
class FaultFit:
    phasors: Complexes
    """RMS, with their angles at the reference time."""
    second_harmonic: float
    """Its RMS over the phases together; 0 where the window is too short to tell."""
    distortion: float
    """The RMS, over the phases together, of all but the fundamental and the DC offset."""


def fit_fault(excerpt: Excerpt, frequency_hz: float, reference_s: float) -> FaultFit | None:
    """Fit as much of the DC offset's decay as the window's length can tell from the fundamental.

    The taper keeps the line's ringing out of the fundamental.
    """
    count = excerpt.times_s.size
    cycles = count * frequency_hz / excerpt.rate_hz
    if count < 3:
        return None
    offset = min(bisect_left((0.7, 1.0, 1.4, 2.2), cycles), count // 4)
    highest = 2 if cycles > 1.4 and count > 6 * cycles else 1
    centre_s = float(excerpt.times_s[0] + excerpt.times_s[-1]) / 2
    time_cycles = (excerpt.times_s - centre_s) * frequency_hz
    model, taper = _model(time_cycles.tobytes(), Terms(offset, highest, ridge=1e-12), cycles > 1.2)
    samples = excerpt.values * taper
    projections = samples @ model.basis
    _, harmonics = model.solve(projections)
    fitted = projections[:, : offset + 2]
    left = max(float(np.vdot(samples, samples) - np.vdot(fitted, fitted)), 0.0)
    return FaultFit(
        harmonics[:, 0] * np.exp(2j * np.pi * frequency_hz * (reference_s - centre_s)),
        float(np.linalg.norm(harmonics[:, 1:])),
        float(np.sqrt(left / (taper @ taper))),
    )


@lru_cache(maxsize=1)
def _model(time_cycles: bytes, terms: Terms, tapered: bool) -> tuple[SineModel, Floats]:
    """Return the model and its taper, which the currents and voltages of one window share."""
    times = np.frombuffer(time_cycles)
    taper = np.sin(np.pi * (np.arange(times.size) + 0.5) / times.size) ** (0.75 * tapered)
    return SineModel(times, terms, taper), taper

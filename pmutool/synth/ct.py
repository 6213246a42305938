"""The current transformers' errors: ratio, angle, wiring and saturation."""

import math

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.synth.events import PHASES
from pmutool.synth.feeders import Feeder, Saturation

SATURATED_REACTANCE_PU = 0.1
"""The saturated winding's reactance over the burden. The secondary current collapses in 0.1 rad."""


def measured(feeder: Feeder, currents: Complexes | Floats) -> Complexes:
    """Return channels a, b, c and n for the true currents of a, b and c."""
    ct = feeder.ct
    gain = np.multiply(ct.gain, np.exp(1j * np.radians(ct.angle_deg)))
    wired = currents[[PHASES.index(phase) for phase in ct.wiring]]
    return feeder.sign * np.vstack([gain[:, None] * wired, currents.sum(axis=0)])


def magnetising_a(primary_a: Complexes, core: Saturation, step_rad: float) -> Floats:
    """Return the magnetising current of one phase's core, in primary amperes.

    `primary_a` is analytic and instantaneous, and steady at its first sample; `step_rad` is the
    angle between samples. The flux, per unit of the knee's, integrates the burden's voltage:
    dλ/dθ = i − iₘ, where iₘ is 0 below the knee and (|λ| − 1) / reactance above it.
    """
    knee_a = math.sqrt(2) * core.knee_a
    flux = core.remanence_pu + float(primary_a[0].imag) / knee_a
    magnetising = [0.0]
    for current in (primary_a.real[1:] / knee_a).tolist():
        # Backward Euler, solved exactly, which is stable at any sample rate.
        flux += step_rad * current
        excess = math.copysign(max(abs(flux) - 1, 0.0), flux)
        magnetising.append(excess / (SATURATED_REACTANCE_PU + step_rad))
        flux -= step_rad * magnetising[-1]
    return np.multiply(knee_a, magnetising, dtype=np.float64)

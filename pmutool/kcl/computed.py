"""Recognise channels that a relay copies or computes from others. They close, but are no bus."""

import re

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.kcl.differential import CtWiring
from pmutool.kcl.sample import samples_around
from pmutool.kcl.zone import SignedGroups
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries

# Separate inputs have independent noise, so a sum in which it cancels has a computed term.
_CANCELLED_NOISE = 0.4
# Noise below this share of the current may be only the fitting error of a clean signal.
_REAL_NOISE_PU = 2e-4
_EXACT_PU = 1e-3
_COMPUTED_NAME = re.compile(r"(?<![a-z])i?_?(sum|diff|calc)|[Σ∑]|差|сумм|диф", re.IGNORECASE)
_LOOK_CYCLES = 4
_MEDIAN_TO_SIGMA = 1.48


def computed_member(
    measured: Measurements, members: SignedGroups, sample: PhasorSeries
) -> Group | None:
    """Return the computed group, if a set closes sample by sample as separate inputs cannot."""
    groups = [group for _, group in members]
    named = [group for group in groups if _COMPUTED_NAME.search(group.name)]
    if len({sign for sign, _ in members}) == 1 and not named:
        return None
    wiring = CtWiring.of_channels([(sign, group.conductors) for sign, group in members], 0.0)
    if not len(first := wiring.usable(sample)[:1]):
        return None
    _, samples, _ = samples_around(measured, groups, first.time_s[0], 0.5, _LOOK_CYCLES)
    residual: Floats = (wiring.gains.real[..., None] * samples[wiring.rows]).sum(axis=0)
    # The median ignores the odd step of rounding in a stored sum.
    left_a = _MEDIAN_TO_SIGMA * float(np.median(np.abs(residual[np.isfinite(residual)])))
    restraint_a = float(wiring.differential(first).restraint_a.mean())
    exact = left_a < _EXACT_PU * restraint_a
    noise_a = float(np.linalg.norm([_noise_a(group) for group in groups]))
    if not noise_a and exact:
        # Filtered channels show no noise, but the record's other currents tell that it is real.
        noise_a = max(_noise_a(group) for group in measured.groups if group.quantity == "current")
    real = noise_a > _REAL_NOISE_PU * restraint_a / len(groups)
    if (real and left_a < _CANCELLED_NOISE * noise_a) or (exact and named and not real):
        # A sum has the noise of all its terms, and relays list it after them.
        return max(reversed(named or groups), key=_noise_a) if len(groups) > 2 else groups[-1]
    return None


def _noise_a(group: Group) -> float:
    """Return the RMS noise of the conductors, without any that their resolution explains."""
    noises = [m.to_primary * m.noise * (m.noise > m.resolution) for m in group.conductors]
    return float(np.sqrt(np.mean(np.square(noises))))

"""Recognise channels that a relay copies or computes from others. They close, but are no bus."""

import re
from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.kcl.residual import Wiring
from pmutool.kcl.sample import samples_around
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries

# Separate inputs have separate noise. Where it cancels too, one channel was made of the others.
_CANCELLED_NOISE = 0.4
# Less noise than this share of the current may be what a fit leaves of a clean signal.
_REAL_NOISE_PU = 2e-4
_EXACT_PU = 1e-3
_COMPUTED_NAME = re.compile(r"(?<![a-z])i?_?(sum|diff|calc)|[Σ∑]|差|сумм|диф", re.IGNORECASE)
_LOOK_CYCLES = 4
_MEDIAN_TO_SIGMA = 1.48


def computed_member(
    measured: Measurements, members: Sequence[tuple[int, Group]], sample: PhasorSeries
) -> Group | None:
    """Return the computed group, if a set closes sample by sample as separate inputs cannot."""
    groups = [group for _, group in members]
    named = [group for group in groups if _COMPUTED_NAME.search(group.name)]
    if len({sign for sign, _ in members}) == 1 and not named:
        return None
    wiring = Wiring.of_channels([(sign, group.conductors) for sign, group in members], 0.0)
    balance = wiring.balance(sample)
    usable = np.flatnonzero(balance.usable)
    if not usable.size:
        return None
    time_s = float(sample.time_s[usable[0]])
    _, samples, _ = samples_around(measured, groups, time_s, 0.5, _LOOK_CYCLES)
    residual: Floats = (wiring.gains.real[..., None] * samples[wiring.rows]).sum(axis=0)
    # The median, because a sum that is rounded by itself is off by a step now and then.
    left_a = _MEDIAN_TO_SIGMA * float(np.median(np.abs(residual[np.isfinite(residual)])))
    total_a = float(balance.total_a[:, usable[0]].mean())
    exact = left_a < _EXACT_PU * total_a
    noise_a = float(np.linalg.norm([_noise_a(group) for group in groups]))
    if not noise_a and exact:
        # Filtered channels show no noise, but the record's other currents tell that it is real.
        noise_a = max(_noise_a(group) for group in measured.groups if group.quantity == "current")
    real = noise_a > _REAL_NOISE_PU * total_a / len(groups)
    if (real and left_a < _CANCELLED_NOISE * noise_a) or (exact and named and not real):
        # A sum has the noise of all its terms, and relays list it after them.
        return max(reversed(named or groups), key=_noise_a) if len(groups) > 2 else groups[-1]
    return None


def _noise_a(group: Group) -> float:
    """Return the RMS noise of the conductors, without any that their resolution explains."""
    noises = [m.to_primary * m.noise * (m.noise > m.resolution) for m in group.conductors]
    return float(np.sqrt(np.mean(np.square(noises))))

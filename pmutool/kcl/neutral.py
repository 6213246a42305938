"""Check a measured neutral or residual current against the sum of its phases."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import NEUTRAL, Group
from pmutool.kcl.differential import DEAD_PU, CtWiring, Differential
from pmutool.kcl.episodes import Episode
from pmutool.kcl.findings import Assessment, BusFinding
from pmutool.kcl.likelihood import BALANCED, unbalance
from pmutool.kcl.sample import is_clipped_around
from pmutool.kcl.zone import signed
from pmutool.measure import Measurements
from pmutool.measure.phasors import NOISE_SIGMAS, PhasorSeries

# A neutral often has a CT of another class, and the sum holds the errors of three phase CTs.
_TOLERANCE_TIMES = 2.0
_NEUTRAL = 3
# A neutral matches if this share of the readings closes, with a ratio this near 1 (empirical).
_MATCHING_SHARE, _SAME_RATIO_PU = 0.9, 0.25


def ground_current_a(groups: Sequence[Group], readings: PhasorSeries) -> Floats:
    """Return the computed and measured residual currents of all groups, added by magnitude."""
    ground_a = np.zeros(len(readings))
    for group in groups:
        if group.neutral:
            ground_a += np.abs(readings.phasors[[m.index for m in group.conductors]].sum(axis=0))
            ground_a += np.abs(readings.phasors[group.neutral.index])
    return ground_a


def check_neutral(
    measured: Measurements, group: Group, sample: PhasorSeries, tolerance_pu: float
) -> BusFinding:
    """Only a reversed phase fails. Any other mismatch may be a neutral of another CT or circuit."""
    channels = [(1, [member]) for member in group.members]
    wiring = CtWiring.of_channels(channels, _TOLERANCE_TIMES * tolerance_pu)
    sample = wiring.usable(sample)
    sums = wiring.differential(sample)
    computed, neutral = sums.currents[:_NEUTRAL, 0].sum(axis=0), sums.currents[_NEUTRAL, 0]
    flows = np.maximum(np.abs(computed), np.abs(neutral)) > sums.threshold_a[0]
    found = Assessment("inconclusive", "too little residual current flows")
    # Clipping is looked up only where it could be mistaken for a mismatch.
    differs = np.abs(np.abs(computed) - np.abs(neutral)) > sums.threshold_a[0] / _TOLERANCE_TIMES
    for at in np.flatnonzero(differs & flows):
        if is_clipped_around(measured, group, sample.time_s[at]):
            flows[at], found = False, Assessment("inconclusive", "the currents are clipped")
    sample, computed, neutral = sample[flows], computed[flows], neutral[flows]
    factor = float(np.vdot(computed, neutral).real / (np.vdot(computed, computed).real + 1e-30))
    sign = -1 if factor >= 0 else 1
    sums = wiring.scaled([_NEUTRAL], [0], sign).differential(sample)
    episode = Episode()
    episode.add(sample.time_s, sums, 0, np.arange(len(sample)))
    if len(sample) and not _matches(sums):
        found = episode.stamp(_mismatch(group, wiring, sample, factor))
    elif abs(abs(factor) - 1) <= _SAME_RATIO_PU:
        opposite = " with the opposite sign" if factor < 0 else ""
        detail = f"{group.members[_NEUTRAL].name} is the sum of the phases{opposite}"
        if abs(abs(factor) - 1) > _TOLERANCE_TIMES * tolerance_pu:
            detail += f" within the error of their CTs, and reads {abs(factor):.2g} times it"
        found = episode.stamp(Assessment("pass", detail, factor=factor))
    members = [signed(s, m.name) for s, m in zip((1, 1, 1, sign), group.members, strict=True)]
    name = f"{group.name} neutral"
    return BusFinding(**vars(found), bus=name, kind="neutral", members=members, phase=NEUTRAL)


def _matches(sums: Differential) -> bool:
    return bool((sums.multiple <= 1).mean() >= _MATCHING_SHARE)


def _mismatch(group: Group, wiring: CtWiring, sample: PhasorSeries, factor: float) -> Assessment:
    neutral = group.members[_NEUTRAL]
    for phase, member in enumerate(group.conductors):
        repaired = wiring.scaled([phase], [0], -1)
        trials = [repaired.scaled([_NEUTRAL], [0], sign).differential(sample) for sign in (1, -1)]
        least = min(unbalance(trials[0].currents[:_NEUTRAL, 0], acb) for acb in (False, True))
        if any(map(_matches, trials)) and least < BALANCED / 2:
            detail = f"{member.name} is reversed"
            return Assessment("fail", detail, "reversed_polarity", member.name)
    as_wired = wiring.differential(sample)
    currents = as_wired.currents[:, 0]
    computed_a, neutral_a = np.abs([currents[:_NEUTRAL].sum(axis=0), currents[_NEUTRAL]]).max(1)
    noise_a = NOISE_SIGMAS * neutral.primary_noise * sample.noise_gain[0]
    if neutral_a < DEAD_PU * computed_a + noise_a:
        detail = f"{neutral.name} reads almost none of the residual current: it may be unwired"
        return Assessment("inconclusive", detail)
    if factor and neutral.live:
        scaled = wiring.scaled([_NEUTRAL], [0], -1 / factor).differential(sample)
        # The noise stays unscaled, or a tiny factor would raise the threshold above any mismatch.
        if _matches(replace(scaled, noise_a=as_wired.noise_a)):
            detail = f"{neutral.name} reads {factor:.3g} times the sum of the phases"
            return Assessment("warn", detail, "ratio_error", neutral.name, factor)
    if not neutral.live:
        return Assessment("inconclusive", f"{neutral.name} carries no waveform to compare")
    detail = f"{neutral.name} does not match the sum of the phases"
    others = ["it measures another circuit", "a phase CT reads wrongly"]
    return Assessment("warn", detail, "unknown", group.name, alternatives=others)

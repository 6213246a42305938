"""The standing errors that a zone may have, each with the change of wiring that undoes it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.channels.groups import Group
from pmutool.kcl.differential import CtWiring, Differential
from pmutool.kcl.findings import Cause, suspect_name
from pmutool.kcl.likelihood import chance_near, error_covariance, unbalance
from pmutool.kcl.zone import SignedGroups, Zone, signed
from pmutool.measure import Measurements
from pmutool.measure.phasors import NOISE_SIGMAS, PhasorSeries
from pmutool.measure.spans import prefault_of
from pmutool.wording import listed

# The prior of each error, by the number of phases or groups that it affects. The priors are
# empirical, and only decide between repairs that close the zone equally well.
_REVERSED_PHASES = {1: 0.2, 2: 0.02, 3: 0.15}
_REVERSED_GROUPS = {2: 0.03, 3: 0.01}
_PHASE_RATIO, _GROUP_RATIO = 0.1, 0.15
_PHASE_SKEW, _GROUP_SKEW = 0.01, 0.08
_ORDERS = {(0, 2, 1): 0.04, (2, 1, 0): 0.04, (1, 0, 2): 0.04, (1, 2, 0): 0.01, (2, 0, 1): 0.01}
_LEFT_OUT, _NOT_A_MEMBER = 0.2, 0.01
_LOG_RATIO_SPREAD, _SKEW_SPREAD_RAD = 0.7, 0.35
# These ratios come from a wrong tap, secondary rating, delta connection or unit.
USUAL_RATIOS = {2: 0.15, 5: 0.03, 1.5: 0.02, 1.25: 0.02, 3: 0.02, 10: 0.02}
USUAL_RATIOS |= {4: 0.01, 1.2: 0.01, math.sqrt(3): 0.01, 1000: 0.01}
# Larger angles belong to rolled phases (120°) and to a reversal.
LARGEST_SKEW_RAD = math.radians(100)
_MOST_COMBINATIONS = 250
# A gain less certain than the first value is dropped; beyond the second, its error is printed.
_LOOSEST_FIT_PU, _PRECISE_PU = 0.25, 0.05


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a zone's diagnosis rests on."""

    measured: Measurements
    zone: Zone
    wiring: CtWiring
    sample: PhasorSeries
    """The usable readings of a sample of the record."""
    outsiders: Sequence[Group] = ()
    """Other live groups that could be members."""
    faulted: bool = False
    """The waveforms show an internal fault."""

    @cached_property
    def sums(self) -> Differential:
        return self.wiring.differential(self.sample)

    @cached_property
    def prefault(self) -> PhasorSeries:
        return prefault_of(self.sample, self.wiring.rows, self.wiring.noise_a.ravel())

    def unbalance(self, currents: Complexes) -> Floats:
        """Return the unbalance of currents, in the phase rotation that most members have."""
        groups = self.zone.groups
        return unbalance(currents, sum(g.rotation == "acb" for g in groups) > len(groups) / 2)


@dataclass(eq=False)
class Repair:
    cause: Cause
    suspect: str | None
    phases: tuple[int, ...]
    text: str
    prior: float
    wiring: CtWiring | None = None
    """With the error undone; None where the true current is not in the record."""
    gain: complex | None = None
    """The fitted gain that undoes a ratio error or a skew."""
    factor: float | None = None
    skew_s: float | None = None
    added: SignedGroups = ()
    fit: float = 0.0
    """The log likelihood of the repaired currents."""

    @property
    def score(self) -> float:
        return self.fit + math.log(self.prior)


def repairs(evidence: Evidence, components: PhasorSeries) -> Iterator[Repair]:
    """Yield every error of one member, reversals of a few, and each group that may be left out."""
    zone, wiring, size = evidence.zone, evidence.wiring, len(evidence.zone.members)
    every = tuple(range(len(zone.phases)))
    for member in range(size):
        yield from _wiring_errors(zone, wiring, member)
        for phases in dict.fromkeys([*combinations(every, 1), every]):
            yield from _ratio_and_skew(evidence, member, phases, components)
    for count, prior in _REVERSED_GROUPS.items():
        ways = math.comb(size, count)
        if 2 * count <= size and ways <= _MOST_COMBINATIONS:
            for chosen in combinations(range(size), count):
                names = listed([zone.groups[member].name for member in chosen])
                text, repaired = f"{names} are reversed", wiring.scaled(chosen, every, -1)
                yield Repair("reversed_polarity", names, every, text, prior / ways, repaired)
    for member, group in enumerate(zone.groups if size > 2 else ()):
        text, prior = f"{group.name} is not on this bus", _NOT_A_MEMBER / size
        yield Repair("unknown", group.name, every, text, prior, wiring.scaled([member], every, 0))
    for group, sign in product(evidence.outsiders, (1, -1)):
        added = ((sign, group),)
        repaired = CtWiring.of(replace(zone, members=zone.members + added))
        text = f"{signed(sign, group.name)} is missing from the sum"
        prior = _LEFT_OUT / 2 / len(evidence.outsiders)
        yield Repair("missing_feeder", group.name, every, text, prior, repaired, added=added)


def _wiring_errors(zone: Zone, wiring: CtWiring, member: int) -> Iterator[Repair]:
    group, width, size = zone.groups[member], len(zone.phases), len(zone.members)
    for count in range(1, width + 1):
        prior = _REVERSED_PHASES[count] / math.comb(width, count) / size
        for phases in combinations(range(width), count):
            suspect, letters = suspect_name(group, phases), listed([zone.phases[p] for p in phases])
            text = f"{suspect} is reversed"
            if 1 < count < width:
                text = f"phases {letters} of {suspect} are reversed"
            repaired = wiring.scaled([member], phases, -1)
            yield Repair("reversed_polarity", suspect, phases, text, prior, repaired)
    for order, prior in _ORDERS.items() if width == 3 else ():
        moved = tuple(phase for phase in range(width) if order[phase] != phase)
        text = f"phases {listed([zone.phases[p] for p in moved])} of {group.name} are swapped"
        if len(moved) == width:
            carried = listed([zone.phases[order.index(channel)] for channel in range(width)])
            text = f"channels {listed(zone.phases)} of {group.name} carry phases {carried}"
        repaired = wiring.reordered(member, order)
        yield Repair("swapped_phases", group.name, moved, text, prior / size, repaired)


def _ratio_and_skew(
    evidence: Evidence, member: int, phases: tuple[int, ...], components: PhasorSeries
) -> Iterator[Repair]:
    """Yield the ratio error and the skew that fit best. The priors allow for the free parameter."""
    zone, wiring = evidence.zone, evidence.wiring
    if not (fit := _fit_gain(wiring, member, phases, components)):
        return
    gain, width_pu = fit
    suspect, whole = suspect_name(zone.groups[member], phases), len(phases) == len(zone.phases)
    ways = len(zone.members) * len(zone.phases) / len(phases)
    if gain.real > 0:
        factor = 1 / gain.real
        prior = (_GROUP_RATIO if whole else _PHASE_RATIO) / ways * _ratio_chance(factor, width_pu)
        error = f" ± {2 * width_pu * factor:.1g}" if 2 * width_pu > _PRECISE_PU else ""
        text = f"{suspect} reads {factor:.3g}{error} times its current"
        repaired = wiring.scaled([member], phases, gain.real)
        yield Repair("ratio_error", suspect, phases, text, prior, repaired, gain.real, factor)
    lead_rad = -float(np.angle(gain))
    if abs(lead_rad) > LARGEST_SKEW_RAD:
        return
    skew_s = lead_rad / (math.tau * evidence.measured.nominal_hz)
    chance = chance_near(lead_rad, _SKEW_SPREAD_RAD, width_pu)
    prior = (_GROUP_SKEW if whole else _PHASE_SKEW) / ways * chance
    side = "leads" if lead_rad > 0 else "lags"
    text = f"{suspect} {side} by {abs(math.degrees(lead_rad)):.1f}°, or {abs(skew_s) * 1e3:.3g} ms"
    shift = gain / abs(gain)
    repaired = wiring.scaled([member], phases, shift)
    yield Repair("time_skew", suspect, phases, text, prior, repaired, shift, skew_s=skew_s)


def _fit_gain(
    wiring: CtWiring, member: int, phases: tuple[int, ...], components: PhasorSeries
) -> tuple[complex, float] | None:
    """Fit a member's gain by weighted least squares. Return it with its relative uncertainty."""
    sums, chosen = wiring.differential(components), list(phases)
    own = sums.currents[member, chosen]
    rest = sums.phasor[chosen] - own
    noise_a = np.abs(wiring.gains[member]).max() * wiring.noise_a[member].max()
    floor_a = NOISE_SIGMAS * noise_a * components.noise_gain[0]
    if min(np.abs(own).max(), np.abs(rest).max()) <= floor_a:
        return None
    rough = wiring.scaled([member], phases, float(np.linalg.norm(rest) / np.linalg.norm(own)))
    covariance = error_covariance(rough.differential(components))[chosen]
    weighted = np.linalg.solve(covariance, own[..., None])[..., 0]
    information = np.vdot(weighted, own).real
    gain = complex(-np.vdot(weighted, rest) / information)
    width = 1 / math.sqrt(2 * information)
    return (gain, width / abs(gain)) if width < _LOOSEST_FIT_PU * abs(gain) else None


def _ratio_chance(factor: float, width_pu: float) -> float:
    size = abs(math.log(factor))
    usual = sum(
        weight * math.exp(-(((size - math.log(ratio)) / width_pu) ** 2) / 2)
        for ratio, weight in USUAL_RATIOS.items()
    )
    return usual + chance_near(size, _LOG_RATIO_SPREAD, width_pu) / 2

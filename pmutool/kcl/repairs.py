"""The standing errors that a bus may have, each with the change of wiring that would undo it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pmutool.channels.groups import Group
from pmutool.kcl.bus import Bus, signed
from pmutool.kcl.findings import Cause, suspect_name
from pmutool.kcl.likelihood import chance_near, error_covariance
from pmutool.kcl.residual import Wiring
from pmutool.measure.phasors import NOISE_SIGMAS, PhasorSeries
from pmutool.wording import listed

# How common each error is, by the number of phases or groups that it touches. These weights only
# settle what the currents leave open.
_REVERSED_PHASES = {1: 0.2, 2: 0.02, 3: 0.15}
_REVERSED_GROUPS = {2: 0.03, 3: 0.01}
_PHASE_RATIO, _GROUP_RATIO = 0.1, 0.15
_PHASE_SKEW, _GROUP_SKEW = 0.01, 0.08
_ORDERS = {(0, 2, 1): 0.04, (2, 1, 0): 0.04, (1, 0, 2): 0.04, (1, 2, 0): 0.01, (2, 0, 1): 0.01}
_LEFT_OUT, _STRANGER = 0.2, 0.01
_MOST_COMBINATIONS = 250
# A gain that is known less well than this explains nothing.
_LOOSEST_FIT_PU = 0.25
_PRECISE_PU = 0.05
# Half of all wrong ratios come from another tap, secondary rating, connection or unit.
USUAL_RATIOS = {2: 0.15, 5: 0.03, 1.5: 0.02, 1.25: 0.02, 3: 0.02, 10: 0.02}
USUAL_RATIOS |= {4: 0.01, 1.2: 0.01, math.sqrt(3): 0.01, 1000: 0.01}
_LOG_RATIO_SPREAD = 0.7
_SKEW_SPREAD_RAD = 0.35
# Further on lie phases that are rolled round, and a reversal.
LARGEST_SKEW_RAD = math.radians(100)


@dataclass(frozen=True, eq=False)
class Repair:
    cause: Cause
    suspect: str | None
    phases: tuple[int, ...]
    text: str
    """The error in words."""
    prior: float
    wiring: Wiring | None
    """With the error undone; None where the true current is not in the record."""
    gain: complex | None = None
    """The gain that undoes it, where that was fitted."""
    factor: float | None = None
    skew_s: float | None = None


def repairs(
    bus: Bus, wiring: Wiring, states: PhasorSeries, outsiders: Sequence[Group], nominal_hz: float
) -> Iterator[Repair]:
    """Yield every error of one member, reversals of a few, and each group that may be left out."""
    every = tuple(range(len(bus.phases)))
    for member in range(len(bus.members)):
        yield from _miswirings(bus, wiring, member)
        for phases in dict.fromkeys([*combinations(every, 1), every]):
            yield from _misreadings(bus, wiring, member, phases, states, nominal_hz)
    for count, prior in _REVERSED_GROUPS.items():
        ways = math.comb(len(bus.members), count)
        if 2 * count <= len(bus.members) and ways <= _MOST_COMBINATIONS:
            for chosen in combinations(range(len(bus.members)), count):
                names = listed([bus.groups[member].name for member in chosen])
                undone = wiring.scaled(chosen, every, -1)
                text = f"{names} are reversed"
                yield Repair("reversed_polarity", names, every, text, prior / ways, undone)
    for member, group in enumerate(bus.groups if len(bus.members) > 2 else ()):
        text, prior = f"{group.name} is not on this bus", _STRANGER / len(bus.members)
        yield Repair("unknown", group.name, every, text, prior, wiring.scaled([member], every, 0))
    for group in outsiders:
        for sign in (1, -1):
            added = Wiring.of_channels([(sign, group.conductors)], wiring.tolerance_pu)
            text = f"{signed(sign, group.name)} belongs to the bus"
            prior = _LEFT_OUT / 2 / len(outsiders)
            yield Repair("missing_feeder", group.name, every, text, prior, wiring.joined(added))


def _miswirings(bus: Bus, wiring: Wiring, member: int) -> Iterator[Repair]:
    group, width = bus.groups[member], len(bus.phases)
    for count in range(1, width + 1):
        prior = _REVERSED_PHASES[count] / math.comb(width, count) / len(bus.members)
        for phases in combinations(range(width), count):
            suspect = suspect_name(group, phases)
            text = f"{suspect} is reversed"
            if 1 < count < width:
                text = f"phases {listed([bus.phases[p] for p in phases])} of {suspect} are reversed"
            undone = wiring.scaled([member], phases, -1)
            yield Repair("reversed_polarity", suspect, phases, text, prior, undone)
    for order, prior in _ORDERS.items() if width == 3 else ():
        moved = tuple(phase for phase in range(width) if order[phase] != phase)
        text = f"phases {listed([bus.phases[p] for p in moved])} of {group.name} are swapped"
        if len(moved) == width:
            carried = listed([bus.phases[order.index(channel)] for channel in range(width)])
            text = f"channels {listed(bus.phases)} of {group.name} carry phases {carried}"
        undone = wiring.reordered(member, order)
        yield Repair("swapped_phases", group.name, moved, text, prior / len(bus.members), undone)


def _misreadings(
    bus: Bus, wiring: Wiring, member: int, phases: tuple[int, ...], states: PhasorSeries, hz: float
) -> Iterator[Repair]:
    """Yield the ratio and the skew that fit best. Each pays for being free to fit."""
    fit = _fit_gain(wiring, member, phases, states)
    if fit is None:
        return
    gain, width_pu = fit
    suspect = suspect_name(bus.groups[member], phases)
    whole = len(phases) == len(bus.phases)
    ways = len(bus.members) * len(bus.phases) / len(phases)
    if gain.real > 0:
        factor = 1 / gain.real
        prior = (_GROUP_RATIO if whole else _PHASE_RATIO) / ways * _ratio_chance(factor, width_pu)
        doubt = f" ± {2 * width_pu * factor:.1g}" if 2 * width_pu > _PRECISE_PU else ""
        text = f"{suspect} reads {factor:.3g}{doubt} times its current"
        undone = wiring.scaled([member], phases, gain.real)
        yield Repair("ratio_error", suspect, phases, text, prior, undone, gain.real, factor)
    lead_rad = -float(np.angle(gain))
    if abs(lead_rad) > LARGEST_SKEW_RAD:
        return
    skew_s = lead_rad / (math.tau * hz)
    chance = chance_near(lead_rad, _SKEW_SPREAD_RAD, width_pu)
    prior = (_GROUP_SKEW if whole else _PHASE_SKEW) / ways * chance
    side = "leads" if lead_rad > 0 else "lags"
    text = f"{suspect} {side} by {abs(math.degrees(lead_rad)):.1f}°, or {abs(skew_s) * 1e3:.3g} ms"
    turn = gain / abs(gain)
    undone = wiring.scaled([member], phases, turn)
    yield Repair("time_skew", suspect, phases, text, prior, undone, turn, skew_s=skew_s)


def _fit_gain(
    wiring: Wiring, member: int, phases: tuple[int, ...], states: PhasorSeries
) -> tuple[complex, float] | None:
    """Return the gain on a member that closes the bus best, and its relative uncertainty."""
    balance, chosen = wiring.balance(states), list(phases)
    own = balance.currents[member, chosen]
    rest = balance.residual[chosen] - own
    noise_a = np.abs(wiring.gains[member]).max() * wiring.noise_a[member].max()
    if min(np.abs(own).max(), np.abs(rest).max()) <= NOISE_SIGMAS * noise_a * states.noise_gain[0]:
        return None
    rough = wiring.scaled([member], phases, float(np.linalg.norm(rest) / np.linalg.norm(own)))
    covariance = error_covariance(rough.balance(states))[chosen]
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

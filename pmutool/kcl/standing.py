"""Find the errors that a bus has all the time: weigh every repair against the others."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.channels.groups import Group
from pmutool.dsp.clarke import SEQUENCES
from pmutool.kcl.bus import Bus
from pmutool.kcl.findings import Cause, Finding, listed, suspect_name
from pmutool.kcl.readings import Readings, opening, states
from pmutool.kcl.repairs import (
    CT_ERROR_SHARE,
    LOG_RATIO_SPREAD,
    Repair,
    chance_near,
    error_covariance,
    repairs,
)
from pmutool.kcl.residual import Balance, Wiring

# Explanations fit equally within these odds, and are worth a mention within the next.
_EQUAL_ODDS, _MENTIONED_ODDS = 4.0, 100.0
_MOST_ALTERNATIVES = 6
# Within the tolerance an error must stand out from the CTs' own, and beat "none" by these odds.
_NOTABLE_EXCESS = 0.25
_SURE_ODDS = 1000.0
_GROSS_ERROR_PU = 0.15
_SMALLEST_STATE_PU = 0.01
_SMALLEST_PATTERN_PU = 0.05
# Degrees of freedom of Student's t: CTs are often much better or worse than usual.
_TAIL = 2.0
_USUAL_UNBALANCE, _UNBALANCE_WEIGHT = 0.03, 1.5
BALANCED = 0.35
_MISSING_PRIOR, _DEAD_GROUP_PRIOR = 0.1, 0.5
_DEAD_PU = 0.05
# A repair may leave a little more than the restraint, but must not undo what closed.
_LEFT_EXCESS, _SPOILT_EXCESS, _SPOILT_SHARE = 1.3, 0.4, 0.05
_STEADY_PU = 0.05
_ALL_INWARDS_PU = 0.8


@dataclass(frozen=True)
class Diagnosis:
    finding: Finding
    phases: tuple[int, ...]
    wiring: Wiring | None
    """With the error undone; None where those phases cannot be made to close."""


@dataclass(frozen=True, eq=False)
class Case:
    """A bus with a sample of its readings."""

    bus: Bus
    wiring: Wiring
    sample: Readings
    outsiders: Sequence[Group]
    """Other live groups that could be members."""
    nominal_hz: float

    def unbalance(self, currents: Complexes) -> Floats:
        """Return each member's unbalance in the bus's rotation, in its calmer readings."""
        backwards = sum(g.rotation == "acb" for g in self.bus.groups) > len(self.bus.groups) / 2
        return unbalance(currents, backwards)


def unbalance(currents: Complexes, backwards: bool) -> Floats:
    """Return the lower quartile of the unbalance of currents of shape (..., 3, readings)."""
    sizes = np.abs((SEQUENCES.conj() if backwards else SEQUENCES) @ currents) + 1e-30
    shares = np.hypot(sizes[..., 1, :], sizes[..., 2, :]) / np.linalg.norm(sizes, axis=-2)
    quartile: Floats = np.sort(shares)[..., shares.shape[-1] // 4]
    return quartile


def diagnose(case: Case, failing: Sequence[int]) -> list[Diagnosis]:
    """Return the standing errors. `failing` are the phases that exceed the restraint somewhere."""
    case = replace(case, sample=case.sample[case.wiring.balance(case.sample).usable])
    found: list[Diagnosis] = []
    left = set(range(len(case.bus.phases)))
    while left and len(case.sample):
        diagnosis = _dead_channel(case, left) or _likeliest(case, left, left & set(failing))
        if diagnosis is None:
            break
        found.append(diagnosis)
        left -= set(diagnosis.phases)
        if diagnosis.wiring is not None:
            case = replace(case, wiring=diagnosis.wiring)
    return found


def _dead_channel(case: Case, left: set[int]) -> Diagnosis | None:
    """Find a channel that reads nothing, where the residual is what its group lacks."""
    balance = case.wiring.balance(case.sample)
    if len(case.bus.phases) != 3:
        return None
    for group, currents in zip(case.bus.groups, balance.currents, strict=False):
        floor_a = _DEAD_PU * np.abs(currents).max(axis=0) + balance.noise_a
        silent = (np.abs(currents) < floor_a).all(axis=1)
        dead = tuple(np.flatnonzero(silent).tolist())
        if not 0 < len(dead) < 3 or not left.issuperset(dead):
            continue
        filled = currents - silent[:, None] * balance.residual
        notable = np.median(balance.excess[silent]) > _NOTABLE_EXCESS
        if notable and case.unbalance(filled) < BALANCED:
            names = listed([group.conductors[phase].name for phase in dead])
            detail = f"no current is read on {names}, and the bus lacks just that current"
            finding = Finding("fail", detail, "dead_channel", (suspect_name(group, dead),))
            return Diagnosis(finding, dead, None)
    return None


def _likeliest(case: Case, left: set[int], failing: set[int]) -> Diagnosis | None:
    excess = case.wiring.balance(case.sample).excess[sorted(left)]
    if not failing and np.median(excess, axis=1).max() < _NOTABLE_EXCESS:
        return None
    ranked = _rank(case, case.sample, left, failing)
    if not ranked or ranked[0][1].wiring is None:
        # A fault inside the bus or a saturated CT may hide a repair that the first cycles show.
        start = opening(case.sample, case.wiring.rows, case.wiring.noise_a.ravel())
        early = case.wiring.balance(start).excess.mean(axis=1) > 1
        if len(start) < len(case.sample) and early.any():
            sure = _rank(case, start, left, {phase for phase in left if early[phase]})
            if sure and all(repair.wiring is not None for _, repair in sure):
                ranked = sure
    return _verdict(case, ranked, failing) if ranked else None


def _rank(
    case: Case, readings: Readings, left: set[int], failing: set[int]
) -> list[tuple[float, Repair]]:
    """Return the repairs that close the readings, with their odds against the best one."""
    wiring = case.wiring
    condensed = states(readings, wiring.rows, wiring.noise_a.ravel(), _SMALLEST_STATE_PU)
    unbalances = _Unbalances(case, readings)
    scored = [
        (math.log(each.prior) + _fit(each.wiring.balance(condensed)), each)
        for each in repairs(case.bus, wiring, condensed, case.outsiders, case.nominal_hz)
        if each.wiring and each.prior and left.issuperset(each.phases)
        if (not failing or failing & set(each.phases)) and _closes(case, each, readings)
    ]
    scored = [(score + unbalances.gain(each), each) for score, each in scored]
    if len(left) == len(case.bus.phases):
        scored += _unmeasured(case, condensed)
    best = max((score for score, _ in scored), default=-math.inf)
    if not failing and best < _fit(wiring.balance(condensed)) + math.log(_SURE_ODDS):
        return []
    odds = [(math.exp(score - best), each) for score, each in scored]
    return sorted((pair for pair in odds if pair[0] > 1 / _MENTIONED_ODDS), key=lambda p: -p[0])


def _fit(balance: Balance) -> float:
    """Return the log likelihood that CT errors and noise alone leave this residual."""
    residual = balance.residual[..., None]
    misfit = (residual.conj() * np.linalg.solve(error_covariance(balance), residual)).real
    return -(residual.shape[1] + _TAIL) * float(np.log1p(misfit.sum(axis=(1, 2)) / _TAIL).sum())


def _closes(case: Case, repair: Repair, readings: Readings) -> bool:
    """Tell whether a repair closes the readings, and spoils none in the rest of the sample."""
    if repair.wiring is None:
        return False
    phases = list(repair.phases)
    repaired = repair.wiring.balance(readings)
    left = repaired.excess[phases]
    if repair.skew_s:
        # No turn of a phasor undoes a skew where the current changes.
        totals = np.pad(repaired.total_a[phases], ((0, 0), (1, 1)), mode="edge")
        left = left * (np.abs(totals[:, 2:] - totals[:, :-2]) < _STEADY_PU * totals[:, 1:-1])
    if left.max() > _LEFT_EXCESS:
        return False
    before, after = (w.balance(case.sample).excess[phases] for w in (case.wiring, repair.wiring))
    return bool(((before < 1) & (after > before + _SPOILT_EXCESS)).mean() <= _SPOILT_SHARE)


class _Unbalances:
    """Loads are nearly balanced, so a true repair of a phase makes its group more so."""

    def __init__(self, case: Case, readings: Readings) -> None:
        self._case, self._readings = case, readings
        self._before = self._cost(case.wiring)

    def gain(self, repair: Repair) -> float:
        return self._before - self._cost(repair.wiring) if repair.wiring else 0.0

    def _cost(self, wiring: Wiring) -> float:
        if len(self._case.bus.phases) != 3:
            return 0.0
        balance = wiring.balance(self._readings)
        currents = balance.currents[: len(self._case.bus.members)]
        live = [group.live for group in self._case.bus.groups]
        shares = self._case.unbalance(currents[live]) / _USUAL_UNBALANCE
        return _UNBALANCE_WEIGHT * float(np.log1p(shares**2).sum())


def _unmeasured(case: Case, condensed: Readings) -> list[tuple[float, Repair]]:
    """Weigh a feeder that no channel shows. It fits any residual that looks like a feeder's."""
    whole = case.wiring.balance(case.sample)
    lasts = min(whole.excess[:, ends].mean(axis=1).min() for ends in (slice(2), slice(-2, None)))
    if lasts < _NOTABLE_EXCESS or (
        len(case.bus.phases) == 3 and case.unbalance(whole.residual) > BALANCED
    ):
        return []
    balance = case.wiring.balance(condensed)
    members = balance.currents.reshape(len(balance.currents), -1)
    _, sizes, patterns = np.linalg.svd(members, full_matrices=False)
    patterns = patterns[sizes > _SMALLEST_PATTERN_PU * sizes[0]]
    lacking = -(balance.residual.ravel() @ patterns.conj().T) @ patterns
    filled = np.vstack([members, lacking]).reshape(-1, *balance.residual.shape)
    # It is free in size and angle in each pattern, but its load has an angle like the others'.
    error_pu = CT_ERROR_SHARE * balance.tolerance_pu / math.sqrt(2 * len(case.bus.phases))
    width_pu = error_pu * float(np.linalg.norm(members) / (np.linalg.norm(lacking) + 1e-30))
    angles = np.angle((members @ lacking.conj()) ** 2)[np.abs(members).max(axis=1) > 0] / 2
    chance = chance_near(0.0, float(np.abs(angles).mean()) + 1e-9, width_pu)
    chance *= chance_near(0.0, 1.5 * LOG_RATIO_SPREAD, width_pu) ** (2 * len(patterns) - 1)
    score = _fit(replace(balance, currents=filled)) + math.log(chance)
    every = tuple(range(len(case.bus.phases)))
    text = "a feeder is missing from the bus"
    if len(case.bus.members) == 2:
        text = "current leaves between the two ends: a line's charging current, or a tapped load"
    options = [Repair("missing_feeder", None, every, text, _MISSING_PRIOR, None)]
    idle = [group.name for group in case.bus.groups if not group.live]
    for name in idle:
        text = f"{name} reads nothing, and the bus lacks a feeder's current"
        options.append(Repair("dead_channel", name, every, text, _DEAD_GROUP_PRIOR, None))
    if (whole.residual_a > _ALL_INWARDS_PU * whole.total_a).all():
        text = "a fault inside the bus lasts the whole record"
        options.append(Repair("internal_fault", None, every, text, _MISSING_PRIOR / 5, None))
    return [(score + math.log(each.prior), each) for each in options]


def _verdict(case: Case, ranked: list[tuple[float, Repair]], failing: set[int]) -> Diagnosis | None:
    """Name the cause and the suspect as far as the odds allow, and list the rest."""
    by_cause: Counter[Cause] = Counter()
    for odds, repair in ranked:
        by_cause[repair.cause] += odds
    (cause, lead), *others = by_cause.most_common()
    settled = not others or lead > _EQUAL_ODDS * others[0][1]
    contenders = [pair for pair in ranked if pair[1].cause == cause or not settled]
    equal = [repair for odds, repair in contenders if odds * _EQUAL_ODDS > contenders[0][0]]
    best = equal[0]
    exceeds = bool(failing & set(best.phases))
    if not exceeds and not _is_gross(best):
        return None
    certain = settled and cause in ("reversed_polarity", "swapped_phases")
    finding = Finding(
        "fail" if exceeds or certain else "warn",
        ", or ".join(repair.text for repair in equal),
        cause if settled else "unknown",
        tuple(dict.fromkeys(repair.suspect for repair in equal if repair.suspect)),
        best.factor if settled else None,
        best.skew_s if settled else None,
        tuple(repair.text for _, repair in ranked if repair not in equal)[:_MOST_ALTERNATIVES],
    )
    return Diagnosis(finding, best.phases, best.wiring)


def _is_gross(repair: Repair) -> bool:
    """Tell whether an error matters though the residual is within the tolerance."""
    if repair.factor is not None:
        return abs(math.log(repair.factor)) > _GROSS_ERROR_PU
    return repair.wiring is not None and repair.skew_s is None

"""Find the errors that a bus has all the time: weigh every repair against the others."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmutool.kcl.case import NOTABLE_EXCESS, Case, Diagnosis
from pmutool.kcl.findings import Cause, Finding
from pmutool.kcl.likelihood import fit_of, fit_of_another_feeder, is_exact
from pmutool.kcl.repairs import Repair, repairs
from pmutool.kcl.residual import Wiring
from pmutool.kcl.sample import states
from pmutool.kcl.unmeasured import dead_channel, unmeasured
from pmutool.measure.phasors import PhasorSeries

# Explanations fit equally within these odds, and are worth a mention within the next.
_EQUAL_ODDS, _MENTIONED_ODDS = 4.0, 100.0
_SAME_FIT_ODDS = 1.5
# Simulated and metering CTs hardly err, and then a false repair seldom closes as the true one does.
_EXACT_ODDS = 10.0
_MOST_ALTERNATIVES = 6
# An error must be likelier than none. Within the tolerance it must be so by these odds, and gross.
_SURE_ODDS, _GROSS_ERROR_PU = 1000.0, 0.15
_SMALLEST_STATE_PU = 0.01
# The unbalance of loads has a long tail: its density falls with the cube beyond the usual value.
_USUAL_UNBALANCE, _UNBALANCE_POWER = 0.03, 3
# A repair may leave a little more than the restraint, but must not undo what closed.
_LEFT_EXCESS, _SPOILT_EXCESS, _SPOILT_SHARE = 1.3, 0.4, 0.05


class _Option(NamedTuple):
    repair: Repair
    fit: float
    """The log likelihood of the currents, without the prior."""

    @property
    def score(self) -> float:
        return self.fit + math.log(self.repair.prior)


def diagnose(case: Case, failing: set[int]) -> list[Diagnosis]:
    """Return the standing errors, at most one on a phase. `failing` phases exceed the restraint."""
    found: list[Diagnosis] = []
    left = set(range(len(case.bus.phases)))
    while left and len(case.sample):
        diagnosis = dead_channel(case, left) or _likeliest(case, left, left & failing)
        if diagnosis is None:
            break
        found.append(diagnosis)
        left -= set(diagnosis.phases)
        if diagnosis.wiring is not None:
            case = replace(case, wiring=diagnosis.wiring)
    return found


def _likeliest(case: Case, left: set[int], failing: set[int]) -> Diagnosis | None:
    excess = case.balance.excess[sorted(left)]
    if not failing and np.quantile(excess, 0.75, axis=1).max() < NOTABLE_EXCESS:
        return None
    ranked = _rank(case, case.sample, left, failing)
    if not ranked or ranked[0].repair.wiring is None:
        # A fault inside the bus or a saturated CT may hide a repair that the first cycles show.
        start = case.prefault
        early = case.wiring.balance(start).excess.mean(axis=1) > 1
        if len(start) < len(case.sample) and early.any():
            sure = _rank(case, start, left, {phase for phase in left if early[phase]})
            if sure and all(each.repair.wiring for each in sure):
                ranked = sure
    return _verdict(ranked, failing) if ranked else None


def _rank(case: Case, readings: PhasorSeries, left: set[int], failing: set[int]) -> list[_Option]:
    """Return the repairs that close the readings and are worth a mention, the likeliest first."""
    wiring = case.wiring
    steady = wiring.balance(readings).steady
    calm = readings[steady] if steady.any() else readings
    condensed = states(calm, wiring.rows, wiring.noise_a.ravel(), _SMALLEST_STATE_PU)
    as_wired = _log_balance(case, wiring, readings)
    options, best_fit = [], -math.inf
    for each in repairs(case.bus, wiring, condensed, case.outsiders, case.measured.nominal_hz):
        relevant = left.issuperset(each.phases) and (not failing or failing & set(each.phases))
        if each.wiring and each.prior and relevant and _closes(case, each, each.wiring, readings):
            fit = fit_of(each.wiring.balance(condensed))
            balanced = _log_balance(case, each.wiring, readings) - as_wired
            options.append(_Option(each, fit + balanced))
            best_fit = max(best_fit, fit)
    if len(left) == len(case.bus.phases) and (lacking := unmeasured(case)):
        fit = fit_of_another_feeder(wiring.balance(condensed), best_fit)
        options += [_unmeasured_option(each, fit, options) for each in lacking]
    options = sorted(_favour_exact(options, condensed), key=lambda each: -each.score)
    least = fit_of(wiring.balance(condensed)) + math.log(1 if failing else _SURE_ODDS)
    if not options or options[0].score < least:
        return []
    # An error on other phases is no rival: it has its own turn.
    rivals = [each for each in options if set(each.repair.phases) & set(options[0].repair.phases)]
    return [each for each in rivals if _odds(each, options[0]) > 1 / _MENTIONED_ODDS]


def _unmeasured_option(repair: Repair, fit: float, measured: list[_Option]) -> _Option:
    """Weigh a dead member no less than an outside group that closes the bus: it may be its twin."""
    if repair.cause == "dead_channel":
        twins = [each.score for each in measured if each.repair.cause == "missing_feeder"]
        fit = max(fit, max(twins, default=-math.inf) - math.log(repair.prior))
    return _Option(repair, fit)


def _favour_exact(options: list[_Option], condensed: PhasorSeries) -> list[_Option]:
    """Raise the odds of a repair that alone leaves nothing but noise."""
    exact = [o for o in options if o.repair.wiring and is_exact(o.repair.wiring.balance(condensed))]
    return [
        each._replace(fit=each.fit + math.log(_EXACT_ODDS)) if [each] == exact else each
        for each in options
    ]


def _odds(option: _Option, against: _Option) -> float:
    return math.exp(option.score - against.score)


def _equals(options: list[_Option]) -> list[Repair]:
    """Return those that are as good as the first. A round factor rules out no other that fits."""
    likely = [each for each in options if _odds(each, options[0]) > 1 / _EQUAL_ODDS]
    ratios = [each for each in options if each.repair.cause == "ratio_error"]
    best_ratio_fit = next((each.fit for each in ratios if each in likely), math.inf)
    least = best_ratio_fit - math.log(_SAME_FIT_ODDS)
    return [
        each.repair for each in options if each in likely or (each in ratios and each.fit > least)
    ]


def _closes(case: Case, repair: Repair, undone: Wiring, readings: PhasorSeries) -> bool:
    """Tell whether a repair closes the readings, and spoils none in the rest of the sample."""
    phases, repaired = list(repair.phases), undone.balance(readings)
    left = repaired.excess[phases]
    if repair.skew_s:
        # No turn of a phasor undoes a skew where the current changes, so it must show elsewhere.
        steady = repaired.steady
        if _is_gross(repair) or (case.wiring.balance(readings).excess[phases] * steady).max() > 1:
            left = left * steady
    if left.max() > _LEFT_EXCESS:
        return False
    before, after = case.balance.excess[phases], undone.balance(case.sample).excess[phases]
    return bool(((before < 1) & (after > before + _SPOILT_EXCESS)).mean() <= _SPOILT_SHARE)


def _log_balance(case: Case, wiring: Wiring, readings: PhasorSeries) -> float:
    """Return the log likelihood of the members' unbalance. A true repair of a phase lowers it."""
    if len(case.bus.phases) != 3:
        return 0.0
    live = np.flatnonzero([group.live for group in case.bus.groups])
    shares = case.unbalance(wiring.balance(readings).currents[live]) / _USUAL_UNBALANCE
    return -_UNBALANCE_POWER * float(np.log(np.hypot(1, shares)).sum())


def _verdict(ranked: list[_Option], failing: set[int]) -> Diagnosis | None:
    """Name the cause and the suspect as far as the odds allow, and list the rest."""
    by_cause: defaultdict[Cause, float] = defaultdict(float)
    for each in ranked:
        by_cause[each.repair.cause] += _odds(each, ranked[0])
    (cause, lead), *others = sorted(by_cause.items(), key=lambda pair: -pair[1])
    settled = not others or lead > _EQUAL_ODDS * others[0][1]
    contenders = [each for each in ranked if each.repair.cause == cause or not settled]
    equal = _equals(contenders)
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
        tuple(each.repair.text for each in ranked if each.repair not in equal)[:_MOST_ALTERNATIVES],
    )
    return Diagnosis(finding, best.phases, best.wiring)


def _is_gross(repair: Repair) -> bool:
    """Tell whether an error matters though the residual is within the tolerance."""
    if repair.gain is not None:
        return abs(cmath.log(repair.gain)) > _GROSS_ERROR_PU
    return repair.suspect is not None

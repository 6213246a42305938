"""Diagnose standing errors, which last the whole record, by ranking every possible repair."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from pmutool.kcl.differential import CtWiring
from pmutool.kcl.findings import Assessment, Cause
from pmutool.kcl.likelihood import is_exact, log_likelihood, log_likelihood_of_missing_feeder
from pmutool.kcl.repairs import Evidence, Repair, repairs
from pmutool.kcl.sample import principal_components
from pmutool.kcl.unmeasured import NOTABLE_MULTIPLE, lost_phase_ct, unmeasured
from pmutool.measure.phasors import PhasorSeries

# All the constants here are empirical.
# Repairs within the first odds of the best are named with it; within the second, as alternatives.
_EQUAL_ODDS, _MENTIONED_ODDS = 4.0, 100.0
_MOST_ALTERNATIVES = 6
# Two ratio errors whose likelihoods lie within these odds are both named, whatever their priors.
_SAME_FIT_ODDS = 1.5
# Simulated and metering CTs hardly err, so a repair that alone leaves only noise gains these odds.
_EXACT_ODDS = 10.0
# Within the tolerance, an error is reported only at these odds against none, and above this size.
_SURE_ODDS, _GROSS_ERROR_PU = 1000.0, 0.15
_SMALLEST_COMPONENT_PU = 0.01
# The density of a load's unbalance falls with its cube beyond the usual value.
_USUAL_UNBALANCE, _UNBALANCE_POWER = 0.03, 3
# A repair may leave this multiple of the threshold.
_LEFT_MULTIPLE = 1.3
# It may raise the multiple by the first value in at most this share of the readings that closed.
_WORSE_MULTIPLE, _WORSE_SHARE = 0.4, 0.05


def diagnose(evidence: Evidence, failing: set[int]) -> list[tuple[Assessment, Repair]]:
    """Return the standing errors, at most one on a phase. `failing` phases exceed the threshold."""
    found = []
    left = set(range(len(evidence.zone.phases)))
    while left and len(evidence.sample):
        lost = lost_phase_ct(evidence, left)
        ranked = [lost] if lost else _likeliest(evidence, left, left & failing)
        if not ranked or not (diagnosis := _verdict(ranked, left if lost else left & failing)):
            break
        found.append(diagnosis)
        left -= set(diagnosis[1].phases)
        evidence = replace(evidence, wiring=diagnosis[1].wiring or evidence.wiring)
    return found


def _likeliest(evidence: Evidence, left: set[int], failing: set[int]) -> list[Repair]:
    multiple = evidence.sums.multiple[sorted(left)]
    if not failing and np.quantile(multiple, 0.75, axis=1).max() < NOTABLE_MULTIPLE:
        return []
    ranked = _rank(evidence, evidence.sample, left, failing)
    if not ranked or ranked[0].wiring is None:
        # An internal fault or a saturated CT may hide a repair that the prefault readings show.
        early = evidence.wiring.differential(evidence.prefault).multiple.mean(axis=1) > 1
        if len(evidence.prefault) < len(evidence.sample) and early.any():
            prefault = _rank(evidence, evidence.prefault, left, {p for p in left if early[p]})
            if prefault and all(each.wiring for each in prefault):
                return prefault
    return ranked


def _rank(
    evidence: Evidence, readings: PhasorSeries, left: set[int], failing: set[int]
) -> list[Repair]:
    """Return the repairs that close the readings and are worth a mention, the likeliest first."""
    wiring = evidence.wiring
    steady = wiring.differential(readings).steady
    components = principal_components(
        readings[steady] if steady.any() else readings, wiring, _SMALLEST_COMPONENT_PU
    )
    as_wired = _log_unbalance_likelihood(evidence, wiring, readings)
    options: list[Repair] = []
    exact, best_fit = [], -math.inf
    for each in repairs(evidence, components):
        relevant = left.issuperset(each.phases) and (not failing or failing & set(each.phases))
        if each.wiring and each.prior and relevant and _closes(evidence, each, readings):
            repaired = each.wiring.differential(components)
            fit = log_likelihood(repaired)
            balanced = _log_unbalance_likelihood(evidence, each.wiring, readings) - as_wired
            exact += [len(options)] if is_exact(repaired) else []
            options.append(replace(each, fit=fit + balanced))
            best_fit = max(best_fit, fit)
    unrepaired = wiring.differential(components)
    if len(left) == len(evidence.zone.phases) and (lacking := unmeasured(evidence)):
        fit = log_likelihood_of_missing_feeder(unrepaired, best_fit)
        # An outside group that closes the zone may only run parallel to a member with a lost CT.
        look_alikes = {"dead_channel": "missing_feeder"}
        if len(evidence.zone.members) == 2 and len(components) == 1:
            # At one load, charging current shifts the angle between two ends as a skew does.
            look_alikes["missing_feeder"] = "time_skew"
        scores = [(each.cause, each.score) for each in options]
        for each in lacking:
            alike = [score for cause, score in scores if cause == look_alikes.get(each.cause)]
            least = max(alike, default=-math.inf) - math.log(each.prior)
            options.append(replace(each, fit=max(fit, least)))
    if len(exact) == 1:
        options[exact[0]].fit += math.log(_EXACT_ODDS)
    options.sort(key=lambda each: -each.score)
    least = log_likelihood(unrepaired) + math.log(1 if failing else _SURE_ODDS)
    if not options or options[0].score < least:
        return []
    # A repair of other phases is no rival: `diagnose` tries it in its next round.
    rivals = [each for each in options if set(each.phases) & set(options[0].phases)]
    return [each for each in rivals if _odds(each, options[0]) > 1 / _MENTIONED_ODDS]


def _odds(repair: Repair, against: Repair) -> float:
    return math.exp(repair.score - against.score)


def _equally_likely(ranked: list[Repair]) -> list[Repair]:
    """Return the repairs as good as the first. A round ratio rules out no other ratio that fits."""
    likely = [each for each in ranked if _odds(each, ranked[0]) > 1 / _EQUAL_ODDS]
    ratios = [each for each in ranked if each.cause == "ratio_error"]
    best_ratio_fit = next((each.fit for each in ratios if each in likely), math.inf)
    least = best_ratio_fit - math.log(_SAME_FIT_ODDS)
    return [each for each in ranked if each in likely or (each in ratios and each.fit > least)]


def _closes(evidence: Evidence, repair: Repair, readings: PhasorSeries) -> bool:
    """Tell whether a repair closes the readings without opening others in the sample."""
    phases, wiring = list(repair.phases), repair.wiring or evidence.wiring
    repaired = wiring.differential(readings)
    left = repaired.multiple[phases]
    if repair.skew_s:
        # A phase shift undoes a skew only in steady state, so the skew must show there.
        as_wired = evidence.wiring.differential(readings).multiple[phases]
        if _is_gross(repair) or (as_wired * repaired.steady).max() > 1:
            left = left * repaired.steady
    if left.max() > _LEFT_MULTIPLE:
        return False
    before = evidence.sums.multiple[phases]
    after = wiring.differential(evidence.sample).multiple[phases]
    return bool(((before < 1) & (after > before + _WORSE_MULTIPLE)).mean() <= _WORSE_SHARE)


def _log_unbalance_likelihood(
    evidence: Evidence, wiring: CtWiring, readings: PhasorSeries
) -> float:
    """Score the members' unbalance, which the true repair of a phase lowers."""
    if len(evidence.zone.phases) != 3:
        return 0.0
    live = np.flatnonzero([group.live for group in evidence.zone.groups])
    shares = evidence.unbalance(wiring.differential(readings).currents[live]) / _USUAL_UNBALANCE
    return -_UNBALANCE_POWER * float(np.log(np.hypot(1, shares)).sum())


def _verdict(ranked: list[Repair], failing: set[int]) -> tuple[Assessment, Repair] | None:
    """Name the cause and the suspect as far as the odds allow, and list the alternatives."""
    by_cause: defaultdict[Cause, float] = defaultdict(float)
    for each in ranked:
        by_cause[each.cause] += _odds(each, ranked[0])
    (cause, lead), *others = sorted(by_cause.items(), key=lambda pair: -pair[1])
    settled = not others or lead > _EQUAL_ODDS * others[0][1]
    equal = _equally_likely([each for each in ranked if each.cause == cause or not settled])
    best = equal[0]
    exceeds = bool(failing & set(best.phases))
    if not exceeds and not _is_gross(best):
        return None
    certain = settled and cause in ("reversed_polarity", "swapped_phases")
    return Assessment(
        "fail" if exceeds or certain else "warn",
        ", or ".join(each.text for each in equal),
        cause if settled else "unknown",
        " or ".join(dict.fromkeys(each.suspect for each in equal if each.suspect)) or None,
        best.factor if settled else None,
        best.skew_s if settled else None,
        [each.text for each in ranked if each not in equal][:_MOST_ALTERNATIVES],
    ), best


def _is_gross(repair: Repair) -> bool:
    """Tell whether an error matters even where the differential current is within the tolerance."""
    if repair.gain is not None:
        return abs(cmath.log(repair.gain)) > _GROSS_ERROR_PU
    return repair.suspect is not None

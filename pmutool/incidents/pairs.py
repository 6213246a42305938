"""The probability that two recorders' shots are one, with clocks that disagree.

The odds of a pair are

    P(the other recorder sees a shot too) · p(their offset) · evidence / (rate of unrelated shots).

The first two are learnt for each pair of recorders from its other pairs of shots, by expectation
maximisation. So an offset that recurs, over reclosings or over months, singles out the right
partner in a storm. With nothing to learn from, they keep their priors.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.incidents.evidence import ShotEvidence, normal

CLOCK_ERROR_S = 12.0
"""Two clocks may differ by this much, beside whole or half hours."""
_HALF_HOUR_S, _MOST_HALF_HOURS = 1800.0, 28
# Two recorders find one onset within about half a cycle. A free crystal drifts by some 10 ppm.
_ONSET_STD_S, _DRIFT = 0.012, 1e-5
# Unrelated shots come at least this often, as faults gather on days of bad weather.
_LEAST_RATE_HZ = 2 / 86400
_RATE_WINDOWS_S = (60.0, 1800.0, 86400.0)
_STORM_RATE_HZ = 1 / 300
# The prior that another recorder sees a shot too, and for how many shots that prior counts.
_SEEN_ELSEWHERE, _SEEN_NEARBY, _PRIOR_SHOTS = 0.3, 0.8, 2.0
# These bound the time and the memory for each shot.
_MOST_PARTNERS, _PAIRS_AT_ONCE, _NEIGHBOURS = 400, 200_000, 6
# No one pair counts for more than these odds, for or against.
_SUREST = 1e-3
# This probability is enough for a match, but not for one without a remark.
_BARE = 0.9
# This one makes no match, but a remark.
_NEAR_MISS = 0.4
# Rounds of learning; the odds below which a pair is dropped; the probability that makes it teach.
_ROUNDS, _LEAST_ODDS, _LEAST_WEIGHT = 4, 1e-5, 0.2


class TimedShots(NamedTuple):
    """The shots that have a clock, in the order of their times."""

    time_s: Floats
    recorder: Integers
    station: Integers


class Pairs(NamedTuple):
    one: Integers
    other: Integers
    probability: Floats
    crowded: Booleans
    """For each shot: so many others lie near it that it was not paired."""


class PairOdds:
    """Looks up the pairs between two sets of shots."""

    def __init__(self, pairs: Pairs) -> None:
        self._count = pairs.crowded.size
        keys = np.minimum(pairs.one, pairs.other) * self._count + np.maximum(pairs.one, pairs.other)
        order = np.argsort(keys)
        probability = np.clip(pairs.probability[order], _SUREST, 1 - _SUREST)
        self._keys, self._log_odds = keys[order], np.log(probability / (1 - probability))

    def together(self, some: Iterable[int], others: Iterable[int]) -> float:
        """Return the probability that two sets are one, from the odds of all their pairs."""
        keys = np.array([min(pair) * self._count + max(pair) for pair in product(some, others)])
        at = np.minimum(self._keys.searchsorted(keys), self._keys.size - 1)
        log_odds = np.where(self._keys[at] == keys, self._log_odds[at], math.log(_SUREST))
        return 0.5 + 0.5 * math.tanh(float(log_odds.sum()) / 2)


def find_pairs(shots: TimedShots, evidence: ShotEvidence) -> Pairs:
    rate_hz = _rates_hz(shots)
    crowded = _within(shots.time_s, CLOCK_ERROR_S) > _MOST_PARTNERS
    found = [_plausible(shots, evidence, rate_hz, *each) for each in _candidates(shots, crowded)]
    if not any(each[0].size for each in found):
        return Pairs(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), crowded)
    one, other, weight_s = map(np.concatenate, zip(*found, strict=True))
    del found
    count = int(shots.recorder.max()) + 1
    couple = _codes(shots.recorder[one] * count + shots.recorder[other])
    order = np.lexsort((one, couple))
    one, other, weight_s, couple = one[order], other[order], weight_s[order], couple[order]

    offset_s, shots_of = shots.time_s[other] - shots.time_s[one], np.bincount(shots.recorder)
    chances = np.minimum(shots_of[shots.recorder[one]], shots_of[shots.recorder[other]]) - 1
    is_near = (shots.station[one] == shots.station[other]) | evidence.share_line(one, other)
    prior_seen, prior = np.where(is_near, _SEEN_NEARBY, _SEEN_ELSEWHERE), _prior(offset_s)
    rivals = (
        _codes(one * count + shots.recorder[other]),
        _codes(other * count + shots.recorder[one]),
    )
    probability = _shared_out(prior_seen * prior * weight_s, rivals)
    steady = np.full(one.size, 0.5)

    def of_others(values: Floats) -> Floats:
        others: Floats = np.maximum(np.bincount(couple, values)[couple] - values, 0.0)
        return others

    for _ in range(_ROUNDS):
        matched = of_others(probability)
        seen = (matched + _PRIOR_SHOTS * prior_seen) / (chances + _PRIOR_SHOTS)
        recurring, support = _recurring(couple, shots.time_s[one], offset_s, probability, rivals)
        # This is the share of the couple's matches whose offset recurs.
        share = (of_others(probability * steady) + 0.5) / (matched + 1) * np.minimum(support, 1)
        density = share * recurring + (1 - share) * prior
        steady = share * recurring / density
        probability = _shared_out(np.minimum(seen, 1) * density * weight_s, rivals)
    # Without a shared line or a recurring offset, a likeness hours apart may be chance, and so may
    # a near time where the waveforms disagree. A disagreement is never passed over in silence.
    is_bare = (steady < 0.5) & ~evidence.share_line(one, other)
    disagree = evidence.other_frequency(one, other) | evidence.other_waveform(one, other)
    is_far = np.abs(offset_s) > CLOCK_ERROR_S
    most = np.select([disagree & is_bare, disagree | (is_far & is_bare)], [_NEAR_MISS, _BARE], 1.0)
    return Pairs(one, other, np.minimum(probability, most), crowded)


def _codes(keys: Integers) -> Integers:
    return np.unique(keys, return_inverse=True)[1]


def _within(time_s: Floats, reach_s: float) -> Integers:
    return np.searchsorted(time_s, time_s + reach_s) - np.searchsorted(time_s, time_s - reach_s)


def _rates_hz(shots: TimedShots) -> Floats:
    """Return how often each shot's station has other shots around that time."""
    # The stations are laid end to end, so that one search serves them all.
    gaps_s = np.minimum(np.diff(shots.time_s, prepend=shots.time_s[:1]), 2 * _RATE_WINDOWS_S[-1])
    time_s = np.cumsum(gaps_s)
    time_s += shots.station * (time_s.max(initial=0.0) + 2 * _RATE_WINDOWS_S[-1])
    order = np.argsort(time_s)
    # A shot's own reclosings, and the station's other views of it, are not unrelated.
    own = _within(time_s[order], CLOCK_ERROR_S)
    rates_hz = [(_within(time_s[order], each) - own) / (2 * each) for each in _RATE_WINDOWS_S]
    rate_hz = np.empty(order.size)
    rate_hz[order] = np.maximum(np.max(rates_hz, axis=0), _LEAST_RATE_HZ)
    return rate_hz


def _candidates(shots: TimedShots, crowded: Booleans) -> Iterator[tuple[Integers, Integers]]:
    """Yield the pairs whose times allow a match, each with the lower recorder first."""
    time_s, places = shots.time_s, np.arange(shots.time_s.size)
    for shift_s in _HALF_HOUR_S * np.arange(_MOST_HALF_HOURS + 1):
        first = np.maximum(np.searchsorted(time_s, time_s + shift_s - CLOCK_ERROR_S), places + 1)
        counts = np.searchsorted(time_s, time_s + shift_s + CLOCK_ERROR_S) - first
        counts[crowded | (counts > _MOST_PARTNERS)] = 0
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
        for part in np.split(places, cuts):
            one = np.repeat(part, counts[part])
            other = first[one] + np.arange(one.size) - np.searchsorted(one, one)
            kept = (shots.recorder[one] != shots.recorder[other]) & ~crowded[other]
            one, other = one[kept], other[kept]
            swap = shots.recorder[one] > shots.recorder[other]
            yield np.where(swap, other, one), np.where(swap, one, other)


def _plausible(
    shots: TimedShots, evidence: ShotEvidence, rate_hz: Floats, one: Integers, other: Integers
) -> tuple[Integers, Integers, Floats]:
    """Return the pairs that are worth keeping, and their evidence over the unrelated rate."""
    unrelated_hz = np.maximum(rate_hz[one], rate_hz[other])
    weight_s = evidence.ratio(one, other, unrelated_hz > _STORM_RATE_HZ) / unrelated_hz
    kept = weight_s * _prior(shots.time_s[other] - shots.time_s[one]) > _LEAST_ODDS
    return one[kept], other[kept], weight_s[kept]


def _prior(offset_s: Floats) -> Floats:
    """Return the density of the offset of two unknown clocks. Half are locked to a time source."""
    half_hours = np.rint(offset_s / _HALF_HOUR_S)
    zone = np.select([half_hours == 0, half_hours % 2 == 0], [0.7, 0.27 / 28], 0.03 / 28)
    locked = normal(offset_s - half_hours * _HALF_HOUR_S, 2 * _ONSET_STD_S)
    density: Floats = zone * (0.5 * locked + 0.5 / (2 * CLOCK_ERROR_S))
    return density


def _shared_out(odds: Floats, rivals: tuple[Integers, Integers]) -> Floats:
    """Turn odds into probabilities. A shot has at most one partner in each other recorder."""
    probability: Floats = odds / (1 + np.maximum(*(np.bincount(r, odds)[r] for r in rivals)))
    return probability


def _recurring(
    couple: Integers,
    time_s: Floats,
    offset_s: Floats,
    probability: Floats,
    rivals: tuple[Integers, Integers],
) -> tuple[Floats, Floats]:
    """Return the density of each offset among the couple's nearest likely pairs, and their sum."""
    likely = np.flatnonzero(probability > _LEAST_WEIGHT)
    density, total, support = np.zeros((3, couple.size))
    nearest = np.searchsorted(likely, np.arange(couple.size))
    for step in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if likely.size else ():
        at = nearest + step
        near = likely[np.clip(at, 0, likely.size - 1)]
        counts = (at >= 0) & (at < likely.size) & (couple[near] == couple)
        counts &= (rivals[0][near] != rivals[0]) & (rivals[1][near] != rivals[1])
        apart_s = offset_s - offset_s[near]
        drift_s = _ONSET_STD_S + np.minimum(_DRIFT * np.abs(time_s - time_s[near]), CLOCK_ERROR_S)
        # The nearer in time, the more a pair says about the clocks.
        weight = counts * probability[near] / np.sqrt(drift_s)
        density += weight * (normal(apart_s, _ONSET_STD_S) + normal(apart_s, drift_s)) / 2
        total += weight
        support += counts * probability[near]
    return density / np.maximum(total, 1e-300), support

"""The expected number of false discoveries: sets of unrelated currents that close by chance.

A set is a row of -1, 0 and 1. Among 32 groups of steady load, millions of sets close. So each set
has a prior, higher for simple ones, and its expected false discoveries are its p-value over that.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, reduce
from itertools import compress, product

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.kcl.differential import CtWiring
from pmutool.kcl.repairs import LARGEST_SKEW_RAD, USUAL_RATIOS
from pmutool.kcl.sample import principal_components
from pmutool.measure.phasors import PhasorSeries
from pmutool.measure.spans import prefault_of

FALSE_DISCOVERIES = 0.03
"""A set is a zone if its expected false discoveries in one record are fewer than this."""
CONVINCING = 0.01
"""A discovered zone can fail only if they are fewer than this."""

# All the constants below are empirical.
_SMALLEST_COMPONENT_PU = 1e-3
_CARRIES_OVER_NOISE = 10
# No mismatch counts as smaller than this, because simulated currents can match by coincidence.
_EXACT_PU = 2e-4
# This many outside groups, those most like the members, show how unrelated currents differ.
_REFERENCE_GROUPS = 4
# Where there are too few of them, two unrelated currents are taken to differ by this angle.
_ANGLE_SPREAD_RAD = 0.3
# A true zone closes far inside the tolerance, so a mismatch above this share of it is penalised.
_LOOSE_SHARE, _LOOSE_POWER = 0.7, 4
# Priors by members: all groups, a factor for each left out, adjacent groups, and any other set.
_WHOLE, _EACH_LEFT_OUT, _ADJACENT, _ANY = 0.7, 0.15, 0.08, 0.08
# Priors by polarity: all alike, a factor for each reversed, and the largest against the others.
_ONE_SIGN, _EACH_REVERSED, _INCOMER = 0.55, 0.3, 0.25
# The multiple-testing penalty for each phase, or part of the record, that a view omits.
_EACH_OMISSION = 0.6
# One phase for a few cycles is weak evidence, so omitting both phases and time counts this often.
_OMISSIONS_FOR_BOTH = 8
# Steady loads span two dimensions, or one if they share a power factor. Flowing in any direction,
# they then often cancel by chance. So unless one source supplies all the others, which makes it
# half of the restraint current, the p-value is raised by these factors.
_FEW_DIMENSIONS = {1: 100.0, 2: 4.0}
_ONE_SOURCE_SHARE, _SMALLEST_DIMENSION = 0.47, 0.02
# The prior of a fitted ratio or phase shift on one group, and the largest such ratio.
_FITTED_PRIOR, _LARGEST_RATIO = 0.1, 10.0


@dataclass(frozen=True, eq=False)
class PoolCurrents:
    """The principal components of some groups' currents over part of the record."""

    phasors: Complexes
    """Shape (phases, groups, components)."""
    noise: Floats
    """The variance that noise adds to the square of a norm, shape (phases, groups)."""
    tolerance_pu: float

    @cached_property
    def norms(self) -> Floats:
        return _norms(self.phasors)

    @cached_property
    def equal(self) -> Booleans:
        """For each phase and each of the `pairs_of` the groups, whether they carry one current."""
        first, second = pairs_of(self.phasors.shape[1])
        unit = np.eye(self.phasors.shape[1])
        return self.closed(unit[first] - unit[second])

    def closed(self, sets: Floats | Complexes, tolerance_pu: float | None = None) -> Booleans:
        """Tell for each phase which sets close. A member may have a gain in place of its sign."""
        restraint = self.norms @ np.abs(sets).T
        noise = 2 * np.sqrt(self.noise @ (sets != 0).T)
        allowed = (tolerance_pu or self.tolerance_pu) * restraint + noise
        return np.asarray(_norms(sets @ self.phasors) <= allowed)


@dataclass(frozen=True, eq=False)
class View:
    """Some phases over part of the record."""

    currents: PoolCurrents
    phases: tuple[bool, ...]
    """Whether it has each phase."""
    omissions: int

    @cached_property
    def vectors(self) -> Floats:
        """Each group's components as a real vector."""
        chosen = list(compress(self.currents.phasors, self.phases))
        return np.concatenate(chosen, axis=1).view(np.float64)

    @cached_property
    def sizes(self) -> Floats:
        return _norms(self.vectors) + 1e-30

    @cached_property
    def _units(self) -> Floats:
        return self.vectors / self.sizes[:, None]

    @cached_property
    def _spreads(self) -> Floats:
        return np.linalg.svd(self._units, compute_uv=False) / math.sqrt(len(self._units))

    @cached_property
    def equal_pairs(self) -> Integers:
        """A column for each pair with equal currents, such as parallel lines or a copy."""
        return pairs_of(len(self.sizes))[:, self._on_each_phase(self.currents.equal)]

    @cached_property
    def loaded(self) -> Booleans:
        """For each group, whether its current stands far above its noise."""
        noise = np.sqrt(self.currents.noise.sum(axis=0))
        return np.asarray(self.sizes > _CARRIES_OVER_NOISE * noise)

    def closes(self, sets: Floats) -> Booleans:
        """Tell which sets close on just this view's phases."""
        closes = np.asarray(np.equal(self.currents.closed(sets).T, self.phases).all(axis=1))
        # Currents that have stopped add up whatever their circuits.
        if closes.any():
            closes &= np.abs(sets) @ self.loaded > 1
        return closes

    def holds(self, sets: Floats | Complexes, tolerance_pu: float | None = None) -> Booleans:
        """Tell which sets close on this view's phases, whatever they do on the others."""
        return self._on_each_phase(self.currents.closed(sets, tolerance_pu))

    def _on_each_phase(self, flags: Booleans) -> Booleans:
        return reduce(np.logical_and, compress(flags, self.phases))

    def mismatch_pu(self, sets: Floats) -> Floats:
        """Return each set's differential current over the root sum square of its currents."""
        scale = np.sqrt(np.abs(sets) @ self.sizes**2)
        return np.maximum(_norms(sets @ self.vectors) / scale, _EXACT_PU)

    def rough_log_p(self, sets: Floats) -> Floats:
        """Return `log_p` for many sets at once, as if all groups were alike."""
        return _log_within(self.mismatch_pu(sets)[:, None], self._spreads)

    def log_p(self, signs: Floats) -> float:
        """Return the log p-value: the chance that unrelated groups like these close as well."""
        inside, mismatch_pu = signs != 0, float(self.mismatch_pu(signs))
        sizes = self.sizes[inside].tolist()
        members, others = self.vectors[inside] / math.hypot(*sizes), self._units[~inside]
        references = others
        if len(others) > _REFERENCE_GROUPS:
            _, extents, axes = np.linalg.svd(members, full_matrices=False)
            likeness = _norms(others @ axes[extents > mismatch_pu].T)
            references = others[np.argsort(-likeness)[:_REFERENCE_GROUPS]]
        rows = np.concatenate([members, references / math.sqrt(len(members))])
        extents = np.linalg.svd(rows, compute_uv=False).tolist()
        spreads = [each / math.hypot(*extents) for each in extents]
        if len(members) == 2 and len(others) < 2:
            spreads = sorted([*spreads, _ANGLE_SPREAD_RAD], reverse=True)
        loosest_pu = _LOOSE_SHARE * self.currents.tolerance_pu
        loose = math.log1p((mismatch_pu / loosest_pu) ** _LOOSE_POWER)
        penalty = -self.omissions * math.log(_EACH_OMISSION)
        if max(sizes) < _ONE_SOURCE_SHARE * sum(sizes):
            dimensions = sum(each > _SMALLEST_DIMENSION for each in spreads)
            penalty += math.log(_FEW_DIMENSIONS.get(dimensions, 1))
        return float(_log_within(mismatch_pu, spreads)) + loose + penalty


def _norms(vectors: Floats | Complexes) -> Floats:
    norms: Floats = np.sqrt(np.vecdot(vectors, vectors).real)
    return norms


@lru_cache(maxsize=8)
def pairs_of(count: int) -> Integers:
    """Return two rows: the first and the second of each pair of so many groups."""
    return np.array(np.triu_indices(count, 1))


def _log_within(mismatch_pu: Floats | float, spreads: Floats | list[float]) -> Floats:
    """Bound the log of the chance that a normal vector with these falling spreads is that short."""
    # In its k widest dimensions, the chance is at most the peak density times the ball's volume.
    ratios = np.log(mismatch_pu / np.maximum(spreads, 1e-30))
    bounds: Floats = (ratios.cumsum(axis=-1) - _log_balls(len(spreads))).min(axis=-1, initial=0.0)
    return bounds


@cache
def _log_balls(most: int) -> Floats:
    return np.array([k / 2 * math.log(2) + math.lgamma(k / 2 + 1) for k in range(1, most + 1)])


def views_of(wiring: CtWiring, sample: PhasorSeries) -> list[View]:
    """Return views of the whole sample, and of its first and last steady parts."""
    if not len(sample := wiring.usable(sample)):
        return []
    noise_a = wiring.noise_a.ravel()
    ends = (prefault_of(each, wiring.rows, noise_a) for each in (sample, sample[::-1]))
    parts = [sample, *(part for part in ends if len(part) < len(sample))]
    masks = filter(any, product((True, False), repeat=wiring.rows.shape[1]))
    choices = sorted(masks, key=sum, reverse=True)
    views = []
    for part in parts:
        components = principal_components(part, wiring, _SMALLEST_COMPONENT_PU)
        noise = wiring.noise_a.T**2 * (components.noise_gain @ components.noise_gain)
        currents = PoolCurrents(components.phasors[wiring.rows.T], noise, wiring.tolerance_pu)
        for phases in choices:
            omissions = phases.count(False)
            if part is not sample:
                omissions += _OMISSIONS_FOR_BOTH if omissions else 1
            views.append(View(currents, phases, omissions))
    return views


def are_adjacent(inside: Booleans) -> Booleans:
    """Tell for each row whether its marked groups are adjacent in the record."""
    neighbours = (inside[:, 1:] & inside[:, :-1]).sum(axis=1)
    return np.asarray(inside.sum(axis=1) - neighbours <= 1)


def log_priors(sets: Floats, currents: Floats) -> Floats:
    """Return the log prior of each set, which is higher for simple members and polarities."""
    inside, groups = sets != 0, sets.shape[1]
    sizes, totals = inside.sum(axis=1), sets.sum(axis=1)
    flipped = (sizes - np.abs(totals).astype(np.int64)) // 2
    by_size, by_flipped = _prior_tables(groups)
    of_members = by_size[sizes] + _ADJACENT / math.comb(groups, 2) * are_adjacent(inside)
    largest = sets[np.arange(len(sets)), (inside * currents).argmax(axis=1)]
    of_signs = by_flipped[sizes, flipped] + _INCOMER * (largest * totals == 2 - sizes)
    return np.asarray(np.log(of_members * of_signs))


@lru_cache(maxsize=8)
def _prior_tables(groups: int) -> tuple[Floats, Floats]:
    """Return the priors of the members by their number, and of the signs by that and the flips."""
    counts = np.arange(groups + 1)
    ways = np.array([[max(math.comb(n, k), 1) for k in counts] for n in counts], dtype=np.float64)
    by_size = (_WHOLE * _EACH_LEFT_OUT ** (groups - counts) + _ANY / groups) / ways[groups]
    return by_size, _ONE_SIGN * _EACH_REVERSED**counts / ways


def closes_with_one_gain(view: View) -> Floats | None:
    """Return the signs with which all groups close beyond chance, given a gain on one of them.

    A gain lets so many sets close that only the simplest are tried: all groups with one sign,
    or the largest against the others.
    """
    count = len(view.sizes)
    sets = np.ones((2, count))
    sets[1, view.sizes.argmax()] = -1
    trials = [(signs, *trial) for signs in sets for trial in _gains_to_try(view, signs)]
    weights = np.array([signs for signs, *_ in trials], dtype=np.complex128).reshape(-1, count)
    for row, (_, member, gain, _) in zip(weights, trials, strict=True):
        row[member] *= gain
    best, least = None, math.log(FALSE_DISCOVERIES / count)
    for signs, member, gain, usual_prior in compress(trials, view.holds(weights)):
        phasors = view.currents.phasors.copy()
        phasors[:, member] *= gain
        repaired = replace(view, currents=replace(view.currents, phasors=phasors))
        # A fitted gain is the best of about 1 / mismatch distinguishable values.
        prior = usual_prior or _FITTED_PRIOR * float(repaired.mismatch_pu(signs))
        log_prior = math.log(prior) + log_priors(signs[None], view.sizes)[0]
        if (log_false := repaired.log_p(signs) - log_prior) < least:
            best, least = signs, log_false
    return best


def _gains_to_try(view: View, signs: Floats) -> Iterator[tuple[int, complex, float | None]]:
    """Yield each member with the gains near the one that closes the set best, and their priors."""
    currents = view.vectors.view(np.complex128) * signs[:, None]
    fitted = 1 - np.vecdot(currents, currents.sum(axis=0)) / view.sizes**2
    for member, each in enumerate(fitted.tolist()):
        for gain, prior in _gains_near(each):
            yield member, gain, prior


def _gains_near(fitted: complex) -> Iterator[tuple[complex, float | None]]:
    """Yield the fitted ratio and phase shift, and the nearest usual ratio with its prior."""
    if 1 / _LARGEST_RATIO < fitted.real < _LARGEST_RATIO:
        yield fitted.real, None
        size = max(fitted.real, 1 / fitted.real)
        usual = min(USUAL_RATIOS, key=lambda ratio: abs(math.log(size / ratio)))
        yield usual if fitted.real > 1 else 1 / usual, USUAL_RATIOS[usual]
    if fitted and abs(cmath.phase(fitted)) < LARGEST_SKEW_RAD:
        yield fitted / abs(fitted), None

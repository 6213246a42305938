"""The expected number of false discoveries: sets of unrelated currents that close by chance.

A set is a row of -1, 0 and 1. Among 32 groups of steady load, millions of sets close. So each set
has a prior, higher for simple ones, and its expected false discoveries are its p-value over that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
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
class View:
    """Some phases over part of the record, with each group's components as a real vector."""

    by_phase: Floats
    """Shape (phases, groups, parts), for all the phases."""
    noise: Floats
    """The variance that noise adds to a vector's square, shape (phases, groups)."""
    phases: tuple[int, ...]
    omissions: int
    tolerance_pu: float

    @cached_property
    def vectors(self) -> Floats:
        """A row for each group, in no more dimensions than there are groups."""
        stacked = np.hstack(list(self.by_phase[list(self.phases)]))
        return np.asarray(np.linalg.qr(stacked.T).R.T)

    @cached_property
    def sizes(self) -> Floats:
        return np.asarray(np.linalg.norm(self.vectors, axis=1) + 1e-30)

    @cached_property
    def _spreads(self) -> Floats:
        units = self.vectors / self.sizes[:, None]
        return np.linalg.svd(units, compute_uv=False) / math.sqrt(len(units))

    @cached_property
    def equal_pairs(self) -> tuple[Integers, Integers]:
        """The pairs that carry equal currents: parallel lines, or one current measured twice."""
        first, second = np.triu_indices(len(self.vectors), 1)
        unit = np.eye(len(self.vectors))
        equal = self.holds(unit[first] - unit[second])
        return first[equal], second[equal]

    @cached_property
    def loaded(self) -> Booleans:
        """For each group, whether its current stands far above its noise."""
        return np.asarray(self.sizes > _CARRIES_OVER_NOISE * np.sqrt(self.noise.sum(axis=0)))

    def closes(self, sets: Floats) -> Booleans:
        """Tell which sets close on just this view's phases."""
        wanted = np.array([[phase in self.phases] for phase in range(len(self.by_phase))])
        closes: Booleans = (self._closed(sets) == wanted).all(axis=0)
        # Currents that have stopped add up whatever their circuits.
        if closes.any():
            closes &= np.count_nonzero(sets[:, self.loaded], axis=1) > 1
        return closes

    def holds(self, sets: Floats) -> Booleans:
        """Tell which sets close on this view's phases, whatever they do on the others."""
        return np.asarray(self._closed(sets)[list(self.phases)].all(axis=0))

    def _closed(self, sets: Floats) -> Booleans:
        operate = np.linalg.norm(sets @ self.by_phase, axis=2)
        restraint = np.linalg.norm(self.by_phase, axis=2) @ np.abs(sets).T
        noise = 2 * np.sqrt(self.noise @ np.abs(sets).T)
        return np.asarray(operate <= self.tolerance_pu * restraint + noise)

    def mismatch_pu(self, sets: Floats) -> Floats:
        """Return each set's differential current over the root sum square of its currents."""
        scale = np.sqrt(np.abs(sets) @ self.sizes**2)
        return np.asarray(np.linalg.norm(sets @ self.vectors, axis=-1) / scale).clip(_EXACT_PU)

    def rough_log_p(self, sets: Floats) -> Floats:
        """Return `log_p` for many sets at once, as if all groups were alike."""
        return _log_within(self.mismatch_pu(sets)[:, None], self._spreads)

    def log_p(self, signs: Floats) -> float:
        """Return the log p-value: the chance that unrelated groups like these close as well."""
        inside = signs != 0
        members = self.vectors[inside] / np.linalg.norm(self.sizes[inside])
        others = self.vectors[~inside] / self.sizes[~inside, None]
        mismatch_pu = self.mismatch_pu(signs)
        _, sizes, axes = np.linalg.svd(members, full_matrices=False)
        span = axes[sizes > mismatch_pu]
        likeness = np.linalg.norm(others @ span.T, axis=1)
        references = others[np.argsort(-likeness)[:_REFERENCE_GROUPS]]
        rows = np.vstack([members, references / math.sqrt(len(members))])
        spreads = np.linalg.svd(rows, compute_uv=False) / np.linalg.norm(rows)
        if len(members) == 2 and len(others) < 2:
            spreads = np.append(spreads, _ANGLE_SPREAD_RAD)
        loose = math.log1p((mismatch_pu / (_LOOSE_SHARE * self.tolerance_pu)) ** _LOOSE_POWER)
        penalty = -self.omissions * math.log(_EACH_OMISSION)
        if self.sizes[inside].max() < _ONE_SOURCE_SHARE * self.sizes[inside].sum():
            penalty += math.log(_FEW_DIMENSIONS.get(int((spreads > _SMALLEST_DIMENSION).sum()), 1))
        return float(_log_within(mismatch_pu, spreads)) + loose + penalty


def _log_within(mismatch_pu: Floats, spreads: Floats) -> Floats:
    """Bound the log of the chance that a normal vector with these spreads is that short."""
    dimensions = np.arange(1, spreads.size + 1)
    # In its k widest dimensions, the chance is at most the peak density times the ball's volume.
    balls = dimensions / 2 * math.log(2) + [math.lgamma(each / 2 + 1) for each in dimensions]
    bounds = np.log(mismatch_pu / np.maximum(np.sort(spreads)[::-1], 1e-30)).cumsum(axis=-1) - balls
    return np.asarray(np.minimum(bounds.min(axis=-1), 0.0))


def views_of(wiring: CtWiring, sample: PhasorSeries) -> list[View]:
    """Return views of the whole sample, and of its first and last steady parts."""
    if not len(sample := wiring.usable(sample)):
        return []
    noise_a = wiring.noise_a.ravel()
    ends = (prefault_of(each, wiring.rows, noise_a) for each in (sample, sample[::-1]))
    parts = [sample, *(part for part in ends if len(part) < len(sample))]
    width = wiring.rows.shape[1]
    views = []
    for part in parts:
        components = principal_components(part, wiring, _SMALLEST_COMPONENT_PU)
        by_phase = np.ascontiguousarray(components.phasors[wiring.rows.T]).view(np.float64)
        noise = wiring.noise_a.T**2 * (components.noise_gain**2).sum()
        for count in range(width, 0, -1):
            omissions = width - count
            if part is not sample:
                omissions += _OMISSIONS_FOR_BOTH if omissions else 1
            views += [
                View(by_phase, noise, phases, omissions, wiring.tolerance_pu)
                for phases in combinations(range(width), count)
            ]
    return views


def are_adjacent(inside: Booleans) -> Booleans:
    """Tell for each row whether its marked groups are adjacent in the record."""
    neighbours = (inside[:, 1:] & inside[:, :-1]).sum(axis=1)
    return np.asarray(inside.sum(axis=1) - neighbours <= 1)


def log_priors(sets: Floats, currents: Floats) -> Floats:
    """Return the log prior of each set, which is higher for simple members and polarities."""
    groups = sets.shape[1]
    sizes = np.count_nonzero(sets, axis=1)
    flipped = np.minimum((sets > 0).sum(axis=1), (sets < 0).sum(axis=1))
    ways = _binomials(groups)
    of_members = (_WHOLE * _EACH_LEFT_OUT ** (groups - sizes) + _ANY / groups) / ways[groups, sizes]
    of_members += _ADJACENT * are_adjacent(sets != 0) / ways[groups, 2]
    of_signs = _ONE_SIGN * _EACH_REVERSED**flipped / ways[sizes, flipped]
    largest = sets[np.arange(len(sets)), (np.abs(sets) * currents).argmax(axis=1)]
    of_signs += _INCOMER * (largest * sets.sum(axis=1) == 2 - sizes)
    return np.asarray(np.log(of_members * of_signs))


@lru_cache(maxsize=8)
def _binomials(most: int) -> Floats:
    return np.array([[float(math.comb(n, k)) for k in range(most + 1)] for n in range(most + 1)])


def closes_with_one_gain(view: View) -> Floats | None:
    """Return the signs with which all groups close beyond chance, given a gain on one of them.

    A gain lets so many sets close that only the simplest are tried: all groups with one sign,
    or the largest against the others.
    """
    count = len(view.sizes)
    sets = np.ones((2, count))
    sets[1, view.sizes.argmax()] = -1
    log_false = [
        min(_log_false_with_gain(view, signs), default=math.inf) + math.log(count) - prior
        for signs, prior in zip(sets, log_priors(sets, view.sizes), strict=True)
    ]
    best: Floats = sets[np.argmin(log_false)]
    return best if min(log_false) < math.log(FALSE_DISCOVERIES) else None


def _log_false_with_gain(view: View, signs: Floats) -> Iterator[float]:
    """Yield, for each gain that closes the set, the log of its p-value over its prior."""
    currents = view.by_phase.view(np.complex128) * signs[:, None]
    for member in range(len(signs)):
        own = currents[:, member]
        fitted = complex(1 - np.vdot(own, currents.sum(axis=1)) / np.vdot(own, own))
        for gain, usual_prior in _gains_near(fitted):
            repaired = view.by_phase.copy()
            repaired.view(np.complex128)[:, member] *= gain
            trial = replace(view, by_phase=repaired)
            if trial.holds(signs[None])[0]:
                # A fitted gain is the best of about 1 / mismatch distinguishable values.
                prior = usual_prior or _FITTED_PRIOR * float(trial.mismatch_pu(signs))
                yield trial.log_p(signs) - math.log(prior)


def _gains_near(fitted: complex) -> Iterator[tuple[complex, float | None]]:
    """Yield the fitted ratio and phase shift, and the nearest usual ratio with its prior."""
    if 1 / _LARGEST_RATIO < fitted.real < _LARGEST_RATIO:
        yield fitted.real, None
        size = max(fitted.real, 1 / fitted.real)
        usual = min(USUAL_RATIOS, key=lambda ratio: abs(math.log(size / ratio)))
        yield usual if fitted.real > 1 else 1 / usual, USUAL_RATIOS[usual]
    if fitted and abs(np.angle(fitted)) < LARGEST_SKEW_RAD:
        yield fitted / abs(fitted), None

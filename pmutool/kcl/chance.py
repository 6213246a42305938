"""How likely it is that a signed set of groups closes by accident.

A set is a row of -1, 0 and 1. Among 32 groups of steady load, millions of sets close, so a set
counts only if it closes better than the best of all the sets that are as plain as it would.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.kcl.residual import Wiring
from pmutool.kcl.sample import states
from pmutool.measure.phasors import PhasorSeries
from pmutool.measure.spans import prefault_of

FALSE_BUSES = 0.03
"""The number of accidental buses that is allowed for in a record, by an estimate that errs high."""

_SMALLEST_STATE_PU = 1e-3
_CARRIES_OVER_NOISE = 10
# No residual counts as smaller than this: hand-written currents are exact by coincidence too.
_EXACT_PU = 2e-4
# The groups most like the members show how much currents differ where nothing ties them.
_WITNESSES = 4
# With too few groups to show it, two unrelated currents are taken to differ in angle by this.
_ANGLE_SPREAD_RAD = 0.3
# A true bus closes far better than the tolerance, and most accidents only just do.
_LOOSE_SHARE, _LOOSE_POWER = 0.7, 4

# The shares of `FALSE_BUSES`. By members: all the groups, that much less for each that is left
# out, neighbours in the record, and any other set.
_WHOLE, _EACH_LEFT_OUT, _NEIGHBOURS, _ANY = 0.7, 0.15, 0.08, 0.08
# By signs: all alike, that much less for each that is not, and the largest against the others.
_ONE_SIGN, _EACH_REVERSED, _INCOMER = 0.55, 0.3, 0.25
# For each phase, or part of the record, that has to be left out.
_EACH_EXCUSE = 0.6
# One phase for a few cycles says little, so leaving out both phases and time costs this many.
_EXCUSES_FOR_BOTH = 8


@dataclass(frozen=True, eq=False)
class View:
    """Some phases and part of the time, with the states of each group as a real vector."""

    by_phase: Floats
    """Shape (phases, groups, parts), for all the phases."""
    noise: Floats
    """The variance that noise adds to a vector's square, shape (phases, groups)."""
    phases: tuple[int, ...]
    excuses: int
    tolerance_pu: float

    @cached_property
    def vectors(self) -> Floats:
        """A row for each group, in no more dimensions than there are groups."""
        stacked = np.hstack(list(self.by_phase[list(self.phases)]))
        return np.asarray(np.linalg.qr(stacked.T).R.T)

    @cached_property
    def sizes(self) -> Floats:
        sizes: Floats = np.linalg.norm(self.vectors, axis=1) + 1e-30
        return sizes

    @cached_property
    def _spreads(self) -> Floats:
        units = self.vectors / self.sizes[:, None]
        return np.linalg.svd(units, compute_uv=False) / math.sqrt(len(units))

    @cached_property
    def twins(self) -> tuple[Integers, Integers]:
        """The pairs that carry equal currents: parallel lines, or one current measured twice."""
        first, second = np.triu_indices(len(self.vectors), 1)
        unit = np.eye(len(self.vectors))
        equal = self.holds(unit[first] - unit[second])
        return first[equal], second[equal]

    def carries(self, group: int) -> bool:
        """Tell whether a group's current stands far above its noise."""
        return bool(self.sizes[group] > _CARRIES_OVER_NOISE * math.sqrt(self.noise[:, group].sum()))

    def closes(self, sets: Floats) -> Booleans:
        """Tell which sets close on just this view's phases."""
        wanted = np.isin(np.arange(len(self.by_phase)), self.phases)
        return np.asarray((self._closed(sets) == wanted[:, None]).all(axis=0))

    def holds(self, sets: Floats) -> Booleans:
        """Tell which sets close on this view's phases, whatever they do on the others."""
        return np.asarray(self._closed(sets)[list(self.phases)].all(axis=0))

    def _closed(self, sets: Floats) -> Booleans:
        residuals = np.linalg.norm(sets @ self.by_phase, axis=2)
        totals = np.linalg.norm(self.by_phase, axis=2) @ np.abs(sets).T
        noise = 2 * np.sqrt(self.noise @ np.abs(sets).T)
        return np.asarray(residuals <= self.tolerance_pu * totals + noise)

    def residual_pu(self, sets: Floats) -> Floats:
        """Return each set's residual over the root sum of its members' squares."""
        scale = np.sqrt(np.abs(sets) @ self.sizes**2)
        residual_pu: Floats = np.linalg.norm(sets @ self.vectors, axis=-1) / scale
        return np.maximum(residual_pu, _EXACT_PU)

    def rough_log_chance(self, sets: Floats) -> Floats:
        """Return `log_chance` for many sets at once, as if all groups were alike."""
        return _log_within(self.residual_pu(sets)[:, None], self._spreads)

    def log_chance(self, signs: Floats) -> float:
        """Return the log of the chance that unrelated groups like these close as well."""
        inside = signs != 0
        members = self.vectors[inside] / np.linalg.norm(self.sizes[inside])
        others = self.vectors[~inside] / self.sizes[~inside, None]
        residual_pu = self.residual_pu(signs)
        _, sizes, axes = np.linalg.svd(members, full_matrices=False)
        span = axes[sizes > residual_pu]
        likeness = np.linalg.norm(others @ span.T, axis=1)
        witnesses = others[np.argsort(-likeness)[:_WITNESSES]]
        rows = np.vstack([members, witnesses / math.sqrt(len(members))])
        spreads = np.linalg.svd(rows, compute_uv=False) / np.linalg.norm(rows)
        if len(members) == 2 and len(others) < 2:
            spreads = np.append(spreads, _ANGLE_SPREAD_RAD)
        loose = math.log1p((residual_pu / (_LOOSE_SHARE * self.tolerance_pu)) ** _LOOSE_POWER)
        return (
            float(_log_within(residual_pu, spreads)) + loose - self.excuses * math.log(_EACH_EXCUSE)
        )


def _log_within(residual_pu: Floats, spreads: Floats) -> Floats:
    """Bound the log of the chance that a normal vector with these spreads is that short."""
    dimensions = np.arange(1, spreads.size + 1)
    # In any number of its widest dimensions: the peak of the density times the ball's volume.
    balls = dimensions / 2 * math.log(2) + [math.lgamma(each / 2 + 1) for each in dimensions]
    bounds = np.log(residual_pu / np.maximum(np.sort(spreads)[::-1], 1e-30)).cumsum(axis=-1) - balls
    log_chance: Floats = np.minimum(bounds.min(axis=-1), 0.0)
    return log_chance


def views_of(wiring: Wiring, sample: PhasorSeries) -> list[View]:
    """Return views of the whole sample, and of its first and last steady parts."""
    sample = sample[wiring.balance(sample).usable]
    if not len(sample):
        return []
    noise_a = wiring.noise_a.ravel()
    ends = (prefault_of(each, wiring.rows, noise_a) for each in (sample, sample[::-1]))
    parts = [sample, *(part for part in ends if len(part) < len(sample))]
    width = wiring.rows.shape[1]
    views = []
    for part in parts:
        condensed = states(part, wiring.rows, noise_a, _SMALLEST_STATE_PU)
        by_phase = np.ascontiguousarray(condensed.phasors[wiring.rows.T]).view(np.float64)
        noise = wiring.noise_a.T**2 * (condensed.noise_gain**2).sum()
        for count in range(width, 0, -1):
            excuses = width - count
            if part is not sample:
                excuses += _EXCUSES_FOR_BOTH if excuses else 1
            views += [
                View(by_phase, noise, phases, excuses, wiring.tolerance_pu)
                for phases in combinations(range(width), count)
            ]
    return views


def are_neighbours(inside: Booleans) -> Booleans:
    """Tell for each row whether what it marks is one run."""
    return np.asarray(np.diff(inside, axis=1, prepend=False, append=False).sum(axis=1) <= 2)


def log_shares(sets: Floats, currents: Floats) -> Floats:
    """Return the log of each set's share of `FALSE_BUSES`. The plainer a set, the larger it is."""
    groups = sets.shape[1]
    sizes = np.count_nonzero(sets, axis=1)
    flipped = np.minimum((sets > 0).sum(axis=1), (sets < 0).sum(axis=1))
    ways = _binomials(groups)
    of_members = (_WHOLE * _EACH_LEFT_OUT ** (groups - sizes) + _ANY / groups) / ways[groups, sizes]
    of_members += _NEIGHBOURS * are_neighbours(sets != 0) / ways[groups, 2]
    of_signs = _ONE_SIGN * _EACH_REVERSED**flipped / ways[sizes, flipped]
    largest = sets[np.arange(len(sets)), (np.abs(sets) * currents).argmax(axis=1)]
    of_signs += _INCOMER * (largest * sets.sum(axis=1) == 2 - sizes)
    log_share: Floats = np.log(of_members * of_signs)
    return log_share


@lru_cache(maxsize=8)
def _binomials(most: int) -> Floats:
    return np.array([[float(math.comb(n, k)) for k in range(most + 1)] for n in range(most + 1)])

"""Search the signed sets of some groups for those that close beyond chance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.kcl.chance import (
    CONVINCING,
    FALSE_DISCOVERIES,
    View,
    are_adjacent,
    log_priors,
    pairs_of,
)
from pmutool.kcl.lattice import reduced

# Lattice reduction looks for relations that close to these shares of the median current.
_SCALES_PU = (0.1, 0.02, 0.004, 0.0005)
# These limits on the search trade completeness for time (empirical).
_BEAM, _ROUNDS, _MOST_MEMBERS_SPLIT_IN_FULL = 12, 4, 12
# Five groups have 116 signed sets, and trying them all is quicker than any search.
_MOST_GROUPS_TRIED_IN_FULL = 5
# One of two equal currents that reads double leaves a third of the restraint current.
_NEAR_PU = 0.35

LogPriors = Callable[[Floats], Floats]
"""The log prior of each set; -inf for a set that is ruled out."""


@dataclass(frozen=True, eq=False)
class Search:
    views: Sequence[View]
    """The first has every phase and the whole record."""

    @cached_property
    def equal_pairs(self) -> list[tuple[int, int]]:
        """The pairs that carry equal currents on every phase, throughout or before the fault."""
        pairs = [
            (first, second)
            for view in self._all_phases[:2]
            for first, second in view.equal_pairs.T.tolist()
            if view.loaded[first]
        ]
        return list(dict.fromkeys(pairs))

    def zones(self) -> list[tuple[Floats, bool]]:
        """Return zones that share only couplers, each with whether it closes convincingly."""
        found: list[Floats] = []
        convincing: list[bool] = []
        while self._promising and self._count - np.count_nonzero(np.any(found, axis=0)) > 1:
            priors = partial(self._priors, found=found)
            scored: list[tuple[float, Floats]] = []
            for view in self._promising:
                sets = self._climb(view, self._seeds, priors)
                if len(sets := sets[view.closes(sets)]):
                    scored += zip(_log_false(view, sets, priors), sets, strict=True)
            log_false, signs = min(scored, key=lambda pair: pair[0], default=(0.0, self._unit))
            if log_false >= math.log(FALSE_DISCOVERIES):
                break
            parts = self._split(self._completed(signs))
            found += parts
            convincing += [log_false < math.log(CONVINCING)] * len(parts)
        return list(zip(found, convincing, strict=True))

    def nearest(self) -> Floats | None:
        """Return the set that comes nearest to being a zone, unless none is near."""
        view = self.views[0]
        sets = self._climb(view, self._seeds, self._priors)
        sets = sets[np.any([each.holds(sets, _NEAR_PU) for each in self._all_phases], axis=0)]
        return sets[_log_false(view, sets, self._priors).argmin()] if len(sets) else None

    def _priors(self, sets: Floats, found: Sequence[Floats] = ()) -> Floats:
        """Return log priors among the groups in no zone yet. Any other member is a coupler."""
        if not found:
            return log_priors(sets, self.views[0].sizes)
        free = ~np.any(found, axis=0)
        couplers = np.count_nonzero(sets[:, ~free], axis=1)
        own = log_priors(sets[:, free], self.views[0].sizes[free])
        own -= couplers * math.log(2 * np.count_nonzero(~free)) + math.log(2)
        return np.where(_fit_beside(sets, found), own, -np.inf)

    @property
    def _all_phases(self) -> list[View]:
        return [view for view in self.views if all(view.phases)]

    @property
    def _count(self) -> int:
        return len(self.views[0].sizes)

    @property
    def _tries_all(self) -> bool:
        return self._count <= _MOST_GROUPS_TRIED_IN_FULL

    @cached_property
    def _promising(self) -> Sequence[View]:
        """The views in which a set may close. Where all sets are tried, that is known at once."""
        if not self._tries_all:
            return self.views
        closed_phases = {
            view.currents: set(map(tuple, view.currents.closed(self._seeds).T.tolist()))
            for view in self._all_phases
        }
        return [
            view
            for view in self.views
            if view.phases in closed_phases[view.currents]
            and view.closes(_without_equal_opposed(view, self._seeds)).any()
        ]

    @cached_property
    def _unit(self) -> Floats:
        return np.eye(self._count)

    @cached_property
    def _seeds(self) -> Floats:
        """Runs of adjacent groups, pairs, and the short relations that lattice reduction finds."""
        if self._tries_all:
            return _every_set(self._count)
        first, last = pairs_of(self._count)
        places = np.arange(self._count)
        seeds = [1.0 * ((first[:, None] <= places) & (places <= last[:, None]))]
        seeds.append(self._unit[first] + self._unit[last])
        for view in self.views:
            if sum(view.phases) not in (1, len(view.phases)):
                continue
            basis, vectors = self._unit, np.linalg.qr(view.vectors.T).R.T
            usual = max(float(np.median(view.sizes)), 1e-3 * view.sizes.max())
            for scale_pu in _SCALES_PU:
                basis = reduced(basis, vectors / (scale_pu * usual))
                near = np.vstack([basis, basis[first] + basis[last], basis[first] - basis[last]])
                near = near[np.abs(near).max(axis=1) == 1]
                seeds.append(near[np.argsort(view.mismatch_pu(near))[: 4 * self._count]])
        return _distinct(np.vstack(seeds))

    def _climb(self, view: View, sets: Floats, priors: LogPriors) -> Floats:
        """Beam search: try the best few sets with one member added, dropped or reversed."""
        if self._tries_all:
            return _best(view, self._seeds, priors)
        steps = np.vstack([times * self._unit for times in (1, -1, 2, -2)])
        beam = _best(view, sets, priors)
        for _ in range(_ROUNDS - 1):
            near = np.vstack([beam, (beam[:, None] + steps).reshape(-1, self._count)])
            best = _best(view, _distinct(near[np.abs(near).max(axis=1) == 1]), priors)
            if np.array_equal(best, beam):
                break
            beam = best
        return beam

    def _completed(self, signs: Floats) -> Floats:
        """Add a feeder that the set lacks for part of the record, being idle at first."""
        view, absent = self.views[0], self._unit[signs == 0]
        sets = signs + np.vstack([absent, -absent])
        sets = sets[view.holds(sets)]
        if view.holds(signs[None])[0] or not len(sets):
            return signs
        return np.asarray(sets[view.mismatch_pu(sets).argmin()])

    def _split(self, whole: Floats) -> list[Floats]:
        """Cut a set in two, if a part of it closes alone or with one other group, a coupler."""
        inside = whole != 0
        size, outsiders = int(inside.sum()), int((~inside).sum())

        def priors(sets: Floats) -> Floats:
            own = sets[:, inside] != 0
            taken, couplers = own.sum(axis=1), np.count_nonzero(sets[:, ~inside], axis=1)
            is_part = (np.abs(sets @ whole) == taken) & (couplers <= 1)
            is_part &= (taken > 1) & (taken < size - 1)
            # The prior is split evenly: any part or adjacent groups, with a coupler or without.
            prior = 0.5 ** (size - 1) + (are_adjacent(own) & are_adjacent(~own)) / size
            ways = couplers * math.log(max(2 * outsiders, 1))
            return np.where(is_part, np.log(prior / 4) - ways, -np.inf)

        # The parts must close wherever the whole does, since an idle feeder fits any part.
        view = next(each for each in self.views if each.closes(whole[None])[0])
        sets = self._climb(view, self._parts(whole), priors)
        sets *= np.sign(sets @ whole)[:, None]
        sets = sets[view.holds(sets) & view.holds(whole - sets)]
        # The weaker part decides, because a small loose part can hide in a large zone.
        log_false = np.maximum(
            _log_false(view, sets, priors),
            [view.log_p(other) for other in whole - sets] - priors(sets),
        )
        if log_false.min(initial=0.0) >= math.log(FALSE_DISCOVERIES):
            return [whole]
        part = sets[log_false.argmin()]
        return self._split(part) + self._split(self._pruned(whole - part, view))

    def _pruned(self, signs: Floats, view: View) -> Floats:
        """Drop two members that nearly cancel, if the rest closes far better without them."""
        plus, minus = self._unit[signs > 0], self._unit[signs < 0]
        sets = (signs - plus[:, None] + minus).reshape(-1, self._count)
        sets = sets[np.count_nonzero(sets, axis=1) > 1]
        if not len(sets) or view.mismatch_pu(sets).min() > view.mismatch_pu(signs) / 2:
            return signs
        return np.asarray(sets[view.mismatch_pu(sets).argmin()])

    def _parts(self, whole: Floats) -> Floats:
        """Return sets from which to look for a part: every one, if there are not too many."""
        inside = whole != 0
        size = int(inside.sum())
        if size <= _MOST_MEMBERS_SPLIT_IN_FULL:
            chosen = np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1
        else:
            chosen = np.tri(size, dtype=np.int64)
        parts = chosen @ (self._unit * whole)[inside]
        couplers = np.vstack([0 * whole, self._unit[~inside], -self._unit[~inside]])
        return np.vstack([self._seeds, (parts[:, None] + couplers).reshape(-1, self._count)])


def _log_false(view: View, sets: Floats, priors: LogPriors) -> Floats:
    """Return the log of each set's expected false discoveries."""
    return np.asarray([view.log_p(signs) for signs in sets] - priors(sets))


def _best(view: View, sets: Floats, priors: LogPriors) -> Floats:
    """Return the few likeliest zones."""
    sets = _without_equal_opposed(view, sets[(sets != 0).sum(axis=1) > 1])
    log_prior = priors(sets)
    possible = np.isfinite(log_prior)
    sets, log_prior = sets[possible], log_prior[possible]
    return np.asarray(sets[np.argsort(view.rough_log_p(sets) - log_prior)[:_BEAM]])


def _without_equal_opposed(view: View, sets: Floats) -> Floats:
    """Leave out the sets that subtract one of two equal currents from the other."""
    first, second = view.equal_pairs
    return sets[(sets[:, first] * sets[:, second] >= 0).all(axis=1)] if len(first) else sets


@cache
def _every_set(count: int) -> Floats:
    every = np.array(list(product((-1.0, 0.0, 1.0), repeat=count)))
    return _distinct(every[np.count_nonzero(every, axis=1) > 1])


def _distinct(sets: Floats) -> Floats:
    """Return each set once, with its first member positive."""
    leading = sets[np.arange(len(sets)), (sets != 0).argmax(axis=1)]
    rows = (sets * leading[:, None]).astype(np.int8)
    _, kept = np.unique(rows.view(f"V{sets.shape[1]}").ravel(), return_index=True)
    return np.asarray(rows[kept], dtype=np.float64)


def _fit_beside(sets: Floats, found: Sequence[Floats]) -> Booleans:
    """Tell which sets share no more with the zones found than couplers would."""
    inside, taken = np.abs(sets), np.abs(found)
    smaller = np.minimum.outer(inside.sum(axis=1), taken.sum(axis=1))
    few = (2 * inside @ taken.T < smaller).all(axis=1)
    return np.asarray(few & (inside @ (taken.sum(axis=0) > 1) == 0))

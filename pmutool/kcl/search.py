"""Search the signed sets of some groups for those that close beyond chance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.kcl.chance import FALSE_BUSES, View, are_neighbours, log_shares
from pmutool.kcl.lattice import reduced

# The residuals at which relations are looked for, as shares of a usual group's current.
_SCALES_PU = (0.1, 0.02, 0.004, 0.0005)
_BEAM = 12
_ROUNDS = 4
_MOST_MEMBERS_SPLIT_IN_FULL = 12

LogShares = Callable[[Floats], Floats]
"""The log of each set's share of the false buses allowed; -inf for a set that is ruled out."""


@dataclass(frozen=True, eq=False)
class Candidate:
    signs: Floats
    log_accidents: float
    """Of the number of sets that would be expected to look as good by accident."""

    @property
    def significant(self) -> bool:
        return self.log_accidents < math.log(FALSE_BUSES)


@dataclass(frozen=True, eq=False)
class Search:
    views: Sequence[View]
    """The first is of every phase and the whole time."""

    @cached_property
    def twins(self) -> list[tuple[int, int]]:
        """The pairs that carry equal currents on every phase, throughout or at the start."""
        whole = [view for view in self.views if len(view.phases) == len(view.by_phase)]
        pairs = [
            (first, second)
            for view in whole[:2]
            for first, second in np.transpose(view.twins).tolist()
            if view.carries(first)
        ]
        return list(dict.fromkeys(pairs))

    def buses(self) -> list[Floats]:
        """Return the significant sets, each cut down to buses that share only couplers."""
        found: list[Floats] = []
        while self._count - np.count_nonzero(np.any(found, axis=0)) > 1:
            best = self._best(partial(self._shares, found=found), self.views, must_close=True)
            if best is None or not best.significant:
                break
            found += self._split(self._completed(best.signs))
        return found

    def nearest(self) -> Floats | None:
        """Return the set that comes nearest to being a bus, whether or not it closes."""
        best = self._best(self._shares, self.views[:1], must_close=False)
        return best.signs if best else None

    def _shares(self, sets: Floats, found: Sequence[Floats] = ()) -> Floats:
        """Weigh sets among the groups that are in no bus yet. Any other member is a coupler."""
        if not found:
            return log_shares(sets, self.views[0].sizes)
        free = ~np.any(found, axis=0)
        couplers = np.count_nonzero(sets[:, ~free], axis=1)
        own = log_shares(sets[:, free], self.views[0].sizes[free])
        own -= couplers * math.log(2 * np.count_nonzero(~free)) + math.log(2)
        return np.where(_fit_beside(sets, found), own, -np.inf)

    @property
    def _count(self) -> int:
        return len(self.views[0].vectors)

    @cached_property
    def _unit(self) -> Floats:
        return np.eye(self._count)

    @cached_property
    def _seeds(self) -> Floats:
        """Runs of neighbours, pairs, and the short relations that lattice reduction finds."""
        first, last = np.triu_indices(self._count, 1)
        places = np.arange(self._count)
        seeds = [1.0 * ((first[:, None] <= places) & (places <= last[:, None]))]
        seeds.append(self._unit[first] + self._unit[last])
        for view in self.views:
            if len(view.phases) not in (1, len(view.by_phase)):
                continue
            basis = self._unit
            usual = max(float(np.median(view.sizes)), 1e-3 * view.sizes.max())
            for scale_pu in _SCALES_PU:
                basis = reduced(basis, view.vectors / (scale_pu * usual))
                near = np.vstack([basis, basis[first] + basis[last], basis[first] - basis[last]])
                near = near[np.abs(near).max(axis=1) == 1]
                seeds.append(near[np.argsort(view.residual_pu(near))[: 4 * self._count]])
        return _distinct(np.vstack(seeds))

    def _best(self, shares: LogShares, views: Sequence[View], must_close: bool) -> Candidate | None:
        candidates = []
        for view in views:
            sets = self._climb(view, _allowed(view, self._seeds, shares), shares)
            candidates += _weighed(view, sets[view.closes(sets)] if must_close else sets, shares)
        return min(candidates, key=lambda each: each.log_accidents, default=None)

    def _climb(self, view: View, sets: Floats, shares: LogShares) -> Floats:
        """Keep the best few sets, and try each with one member added, dropped or reversed."""
        steps = np.vstack([times * self._unit for times in (1, -1, 2, -2)])
        beam = sets[:0]
        for _ in range(_ROUNDS):
            best = sets[np.argsort(view.rough_log_chance(sets) - shares(sets))[:_BEAM]]
            if np.array_equal(best, beam):
                break
            beam = best
            near = np.vstack([beam, (beam[:, None] + steps).reshape(-1, self._count)])
            sets = _allowed(view, _distinct(near[np.abs(near).max(axis=1) == 1]), shares)
        return beam

    def _completed(self, signs: Floats) -> Floats:
        """Add the group that a set lacks for part of the time: a feeder that is idle at first."""
        view, absent = self.views[0], self._unit[signs == 0]
        sets = signs + np.vstack([absent, -absent])
        sets = sets[view.holds(sets)]
        if view.holds(signs[None])[0] or not len(sets):
            return signs
        completed: Floats = sets[view.residual_pu(sets).argmin()]
        return completed

    def _split(self, whole: Floats) -> list[Floats]:
        """Cut a set in two, if a part of it closes alone or with one other group, a coupler."""
        inside = whole != 0
        size, outsiders = int(inside.sum()), int((~inside).sum())

        def shares(sets: Floats) -> Floats:
            own = sets[:, inside] != 0
            taken, couplers = own.sum(axis=1), np.count_nonzero(sets[:, ~inside], axis=1)
            is_part = (np.abs(sets @ whole) == taken) & (couplers <= 1)
            is_part &= (taken > 1) & (taken < size - 1)
            # Half for any part and half for a cut through the list; half each with a coupler.
            share = 0.5 ** (size - 1) + (are_neighbours(own) & are_neighbours(~own)) / size
            ways = couplers * math.log(max(2 * outsiders, 1))
            return np.where(is_part, np.log(share / 4) - ways, -np.inf)

        # The parts must close wherever the whole does: a feeder that is off for a time fits any.
        view = next(each for each in self.views if each.closes(whole[None])[0])
        sets = self._climb(view, _allowed(view, self._parts(whole), shares), shares)
        sets *= np.sign(sets @ whole)[:, None]
        sets = sets[view.holds(sets) & view.holds(whole - sets)]
        # The part that closes less surely counts: a loose small one hides in a large one.
        pairs = zip(_weighed(view, sets, shares), whole - sets, shares(sets), strict=True)
        parts = [
            Candidate(one.signs, max(one.log_accidents, view.log_chance(other) - share))
            for one, other, share in pairs
        ]
        part = min(parts, key=lambda each: each.log_accidents, default=None)
        if part is None or not part.significant:
            return [whole]
        return self._split(part.signs) + self._split(self._pruned(whole - part.signs, view))

    def _pruned(self, signs: Floats, view: View) -> Floats:
        """Drop two members that nearly cancel, if the rest closes far better without them."""
        plus, minus = self._unit[signs > 0], self._unit[signs < 0]
        sets = (signs - plus[:, None] + minus).reshape(-1, self._count)
        sets = sets[np.count_nonzero(sets, axis=1) > 1]
        if not len(sets) or view.residual_pu(sets).min() > view.residual_pu(signs) / 2:
            return signs
        pruned: Floats = sets[view.residual_pu(sets).argmin()]
        return pruned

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


def _weighed(view: View, sets: Floats, shares: LogShares) -> list[Candidate]:
    return [
        Candidate(signs, view.log_chance(signs) - float(share))
        for signs, share in zip(sets, shares(sets), strict=True)
    ]


def _allowed(view: View, sets: Floats, shares: LogShares) -> Floats:
    """Return the sets that could be a bus: none that closes by taking a current from its twin."""
    first, second = view.twins
    sets = sets[np.count_nonzero(sets, axis=1) > 1]
    sets = sets[(sets[:, first] * sets[:, second] >= 0).all(axis=1)]
    return np.asarray(sets[np.isfinite(shares(sets))])


def _distinct(sets: Floats) -> Floats:
    """Return each set once, with its first member positive."""
    leading = sets[np.arange(len(sets)), (sets != 0).argmax(axis=1)]
    rows = (sets * leading[:, None]).astype(np.int8)
    _, kept = np.unique(rows.view(f"V{sets.shape[1]}").ravel(), return_index=True)
    return np.asarray(rows[kept], dtype=np.float64)


def _fit_beside(sets: Floats, found: Sequence[Floats]) -> Booleans:
    """Tell which sets share no more with the buses found than couplers would."""
    inside, taken = np.abs(sets), np.abs(found)
    smaller = np.minimum.outer(inside.sum(axis=1), taken.sum(axis=1))
    few = (2 * inside @ taken.T < smaller).all(axis=1)
    return np.asarray(few & (inside @ (taken.sum(axis=0) > 1) == 0))

"""Channels that a relay copies, adds or subtracts from others, recognised by their samples.

A bus closes too, and two VTs on one bus agree. But separate inputs have separate noise and ratio
errors, and no circuit delays a waveform by whole samples. So a relation counts only if it holds to
the rounding of the samples, and also cancels real noise, is late, or is borne out by a name.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.wording import listed

# A relay's computed channel lags its inputs by up to one processing step or two.
_LAGS = (0, 1, 2)
# Relations that leave more than this share of the RMS are not looked at more closely.
_NEARLY_PU = 0.01
# Storage in five digits, or in single precision, rounds a sample by up to this share.
_ROUNDING_PU = 2e-5
# A hidden step is believed up to this share of the RMS: 1 A of a light load of 300 A.
_COARSEST_STEP_PU = 0.003
# Separate inputs would leave all of their noise. This much of it is far outside chance.
_CANCELLED_NOISE = 0.4
# Less noise than this share of the RMS may be what a fit leaves of a clean signal.
_REAL_NOISE_PU = 2e-4
# No measured signal resembles an incremental or a delayed one, so a relay's filters are allowed
# to leave this share of the RMS.
_FILTERED_PU = 0.1
# The search for sums costs the cube of the number of groups.
_MOST_SUMMED = 48
_COMPUTED_NAME = re.compile(
    r"(?<![a-z])[iuv]?_?(sum|tot|diff?(?![a-z])|calc|copy|dup)|[Σ∑]|差|和电流|сумм|диф", re.I
)


class Relation(NamedTuple):
    group: Group
    reason: str
    summed: bool = False
    aligned: bool = False


@dataclass(frozen=True, eq=False)
class Alike:
    """A few cycles of some groups of one quantity and wiring, around the largest change."""

    groups: Sequence[Group]
    samples: Floats
    """Primary values, shape (groups, conductors, samples)."""
    samples_per_cycle: float
    nominal_cycle: int
    noise: Floats
    """The primary noise of each group, or 0 where it may be anything else."""

    @cached_property
    def stride(self) -> int:
        """The comparisons take about 32 samples a cycle."""
        return max(int(self.samples_per_cycle // 32), 1)

    @cached_property
    def cycles(self) -> set[int]:
        """The whole numbers of samples that a relay may take for a cycle."""
        measured = self.samples_per_cycle
        return {self.nominal_cycle, math.floor(measured + 0.25), math.ceil(measured - 0.25)}

    def rows(self, lag: int) -> Floats:
        """Return a row for each group, `lag` samples late. The first cycle is left for the lag."""
        lead, count = max(self.cycles) + _LAGS[-1], self.samples.shape[2]
        rows = self.samples[..., lead - lag : count - lag : self.stride]
        return rows.reshape(len(rows), -1)

    @cached_property
    def late(self) -> Floats:
        """The rows at each of `_LAGS`."""
        return np.array([self.rows(lag) for lag in _LAGS])

    @cached_property
    def products(self) -> Floats:
        """Element [k, i, j] is the mean product of group i and group j, k samples late."""
        products: Floats = self.late[0] @ self.late.transpose(0, 2, 1) / self.late.shape[2]
        return products

    @cached_property
    def late_products(self) -> Floats:
        """The same with both groups late."""
        products: Floats = self.late @ self.late.transpose(0, 2, 1) / self.late.shape[2]
        return products

    @cached_property
    def power(self) -> Floats:
        power: Floats = np.maximum(self.products[0].diagonal(), 1e-200)
        return power

    def is_named(self, row: int) -> bool:
        return bool(_COMPUTED_NAME.search(self.groups[row].conductors[0].name))

    def _rounding(self, rows: list[int], sizes: Floats, left: float) -> float:
        """Return the most that rounding leaves of a relation. A rescaled file hides its steps."""
        stated = [max(m.resolution * m.to_primary for m in self.groups[r].conductors) for r in rows]
        rms = np.sqrt(self.power[rows])

        def of(steps: Floats) -> float:
            # Rounding to a step leaves step / √12. Half as much again allows for chance.
            rounded = 1.5 * np.maximum(stated, steps) / 12**0.5 + _ROUNDING_PU * rms
            return float(np.linalg.norm(sizes * rounded))

        if not of(0 * rms) < left < of(_COARSEST_STEP_PU * rms):
            return of(0 * rms)
        gaps = np.diff(np.sort(self.samples[rows]))
        seen = gaps.min(axis=(1, 2), where=gaps > 0, initial=np.inf)
        return of(np.minimum(seen, _COARSEST_STEP_PU * rms))

    def is_computed(self, target: int, weights: Floats, lag: int, hinted: bool = False) -> bool:
        """Tell whether a group is made of the others with these weights, `lag` samples late."""
        terms, hinted = np.flatnonzero(weights), hinted or self.is_named(target)
        into_bus = (weights[terms] < 0).all()  # The currents into a bus add up to zero.
        if into_bus and not (hinted or lag):
            return False
        rows, sizes = [target, *terms], np.abs([1, *weights[terms]])
        left = (self.late[0, target] - weights @ self.late[lag]).std()
        rounding = self._rounding(rows, sizes, left)
        if left > rounding or hinted:
            return bool(left <= rounding)
        rms = np.linalg.norm(sizes * np.sqrt(self.power[rows]))
        noise = np.linalg.norm(sizes * self.noise[rows])
        if noise > _REAL_NOISE_PU * rms and left < _CANCELLED_NOISE * noise:
            return True
        if not lag or into_bus:
            return False
        # In a steady state a lag is just a phase angle, which two other lags would fit too.
        made = np.tensordot(weights, self.samples, 1)
        others = np.column_stack([made[:, 1 : -lag - 1].ravel(), made[:, : -lag - 2].ravel()])
        wanted = self.samples[target, :, lag + 2 :].ravel()
        misfit = wanted - others @ np.linalg.lstsq(others, wanted, rcond=None)[0]
        return bool(misfit.std() > 10 * rounding)


def find_relations(compared: Alike, sources_only: int = 0) -> Iterator[Relation]:
    """Yield the computed groups. The last `sources_only` groups may be copied, and no more."""
    targets, power = len(compared.groups) - sources_only, compared.power
    copies = dict(_copies(compared, targets))
    delayed = {t: s for t, s in _delayed(compared, targets) if t not in copies}
    # The sum of two equal currents is also a scaled copy, so only equal copies are set aside.
    equal = [t for t, s in copies.items() if abs(power[t] / power[s] - 1) < _NEARLY_PU]
    rows = [row for row in range(targets) if row not in equal]
    if compared.groups[0].quantity == "current" and 2 < len(rows) <= _MOST_SUMMED:
        yield from _sums(compared, rows, set(delayed))
    for target, source in copies.items():
        yield Relation(compared.groups[target], f"a copy of {compared.groups[source].name}")
    for target, source in delayed.items():
        yield Relation(
            compared.groups[target],
            f"a delayed copy of {compared.groups[source].name}",
            aligned=True,
        )
    yield from _increments(compared, targets)


def find_combinations(compared: Alike, sets: Mapping[str, list[int]]) -> Iterator[Relation]:
    """Yield the single channels that are weighted sums of the rows of one set, as α and β are."""
    singles = range(min(min(rows) for rows in sets.values()))
    for (name, rows), lag in product(sets.items(), _LAGS):
        shared = compared.products[lag][np.ix_(singles, rows)]
        fitted = shared @ np.linalg.pinv(compared.late_products[lag][np.ix_(rows, rows)], 1e-12)
        nearly = (fitted * shared).sum(axis=1) > (1 - _NEARLY_PU**2) * compared.power[singles]
        for target in np.flatnonzero(nearly).tolist():
            weights = np.zeros(len(compared.groups))
            weights[rows] = fitted[target]
            if compared.is_computed(target, weights, lag):
                yield Relation(compared.groups[target], f"a combination of the phases of {name}")


def _copies(compared: Alike, targets: int) -> Iterator[tuple[int, int]]:
    """Yield each copy, at any scale, with its source."""
    gains = (
        compared.products / np.maximum(compared.late_products.diagonal(0, 1, 2), 1e-200)[:, None]
    )
    alike = gains * compared.products > (1 - _NEARLY_PU**2) * compared.power[:, None]
    # Of two equal channels, the one of a set or with the plainer name is the source.
    rank = [
        (row < targets, compared.is_named(row), len(group.conductors[0].name), row)
        for row, group in enumerate(compared.groups)
    ]
    found: set[int] = set()
    for lag, target, source in sorted(np.argwhere(alike[:, :targets]).tolist()):
        if target == source or {target, source} & found:
            continue
        copy, original = compared.groups[target], compared.groups[source]
        is_copy = bool(lag) or rank[target] > rank[source]
        if not lag and source < targets and copy.quantity == "voltage":
            # Either may be the supply, so both keep their events unless a name tells the copy.
            is_copy &= compared.is_named(target) or original.name in copy.name
        weights = gains[lag, target] * (np.arange(len(rank)) == source)
        if is_copy and compared.is_computed(target, weights, lag):
            found.add(target)
            yield target, source


def _delayed(compared: Alike, targets: int) -> Iterator[tuple[int, int]]:
    """Yield currents that repeat others up to a cycle later, as a line differential's do."""
    if compared.groups[0].quantity != "current" or compared.groups[0].wiring == "single":
        return
    levels = np.array([[m.level * m.to_primary for m in g.conductors] for g in compared.groups])
    alike = (np.abs(levels[:, None] - levels) < _FILTERED_PU / 2 * levels).all(axis=2)
    samples = compared.samples[..., :: compared.stride]
    cycle = round(compared.samples_per_cycle / compared.stride)
    for target, source in np.argwhere(alike[:targets] & ~np.eye(targets, dtype=bool)).tolist():
        wanted = samples[target, :, cycle:].ravel()
        windows = sliding_window_view(samples[source], wanted.size // samples.shape[1], axis=1)
        late = windows[:, ::-1].transpose(1, 0, 2).reshape(cycle + 1, -1)
        # Two neighbouring lags give any phase angle, so only the envelope tells the delay.
        own, cross = (late**2).sum(axis=1), (late[1:] * late[:-1]).sum(axis=1)
        shared = late @ wanted
        one, other = shared[:-1], shared[1:]
        fitted = one**2 * own[1:] + other**2 * own[:-1] - 2 * one * other * cross
        left = 1 - fitted / np.maximum((own[1:] * own[:-1] - cross**2) * (wanted @ wanted), 1e-200)
        best = left[cycle // 4 :].min()
        if best < _FILTERED_PU**2 < left[0] and 10 * best < left[0]:
            yield target, source


def _increments(compared: Alike, targets: int) -> Iterator[Relation]:
    """Yield the groups that are another less its own value a cycle before."""
    for cycle, lag in product(compared.cycles, _LAGS):
        changes = compared.late[lag] - compared.rows(cycle + lag)
        shared = np.abs(compared.late[0, :targets] @ changes.T)
        power = compared.power[:targets, None]
        left = power + ((changes**2).sum(axis=1) - 2 * shared) / changes.shape[1]
        for target, source in np.argwhere(left < _FILTERED_PU**2 * power).tolist():
            if target != source:
                reason = f"the incremental quantity of {compared.groups[source].name}"
                yield Relation(compared.groups[target], reason)


def _signed_terms(shared: Floats, products: Floats, power: Floats) -> Floats:
    """Return two guesses at the signs, or 0, with which the other rows add up to each row.

    The best pair of terms is found even among clean sinusoids, of which any two give all others.
    Least squares finds any number of terms, where noise or a fault tells them apart.
    """
    count, own = len(power), np.arange(len(power))
    signs = np.vstack([np.eye(count), -np.eye(count)])
    gain = products.diagonal() @ np.abs(signs.T) - 2 * shared @ signs.T
    gain[np.abs(signs.T) > 0] = np.inf
    pairs = gain[:, :, None] + gain[:, None, :] + 2 * signs @ products @ signs.T
    pairs[:, np.abs(signs @ signs.T) > 0] = np.inf
    one, other = np.divmod(pairs.reshape(count, -1).argmin(axis=1), 2 * count)
    inverse = np.linalg.inv(products + 1e-12 * power.max() * np.eye(count))
    weights = shared @ inverse
    weights -= inverse * (weights[own, own] / inverse[own, own])[:, None]
    return np.array([signs[one] + signs[other], np.clip(np.rint(weights), -1, 1)])


def _sums(compared: Alike, rows: list[int], delayed: set[int]) -> Iterator[Relation]:
    """Yield the currents that are sums or differences of others."""
    found, power, among = [], compared.power[rows], np.ix_(rows, rows)
    for lag in _LAGS:
        shared, products = compared.products[lag][among], compared.late_products[lag][among]
        signs = _signed_terms(shared, products, power)
        left = power + (signs * (signs @ products - 2 * shared)).sum(axis=2)
        nearly = (left < _NEARLY_PU**2 * (np.abs(signs) @ power)) & (np.abs(signs).sum(axis=2) > 1)
        for guess, row in np.argwhere(nearly).tolist():
            weights = np.zeros(len(compared.groups))
            weights[rows] = signs[guess, row]
            target, terms = rows[row], set(np.flatnonzero(weights).tolist())
            if target in delayed or not compared.is_computed(
                target, weights, lag, hinted=bool(terms & delayed)
            ):
                continue
            # A sum is named as one, or has the noise of all its terms, or adds them.
            rank = (compared.is_named(target), compared.noise[target], weights.sum(), target)
            found.append((rank, target, terms, weights))
    used: set[int] = set()
    for _, target, terms, weights in sorted(found, key=lambda each: each[0], reverse=True):
        if target in used:
            continue
        used |= terms | {target}
        names = listed([compared.groups[row].name for row in sorted(terms)])
        if terms & delayed:
            yield Relation(compared.groups[target], f"the differential current of {names}")
            for row in terms - delayed:
                yield Relation(
                    compared.groups[row],
                    "a remote current, delayed for a differential",
                    aligned=True,
                )
        else:
            word = "difference" if weights.min() < 0 < weights.max() else "sum"
            yield Relation(compared.groups[target], f"the {word} of {names}", summed=True)

"""Channels that a relay copies, adds or subtracts from others, recognised by their samples."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pmutool.arrays import Booleans, Floats
from pmutool.channels.comparison import LAGS, Alike
from pmutool.channels.groups import Group
from pmutool.wording import listed

# Relations that leave more than this share of the RMS are not looked at more closely.
_NEARLY_PU = 0.01
# No measured signal resembles an incremental or a delayed one, so a relay's filters are allowed
# to leave this share of the RMS.
_FILTERED_PU = 0.1
# The search for sums costs the cube of the number of groups.
_MOST_SUMMED = 48


class Relation(NamedTuple):
    group: Group
    reason: str
    summed: bool = False
    aligned: bool = False


def find_relations(compared: Alike, sources_only: int = 0) -> Iterator[Relation]:
    """Yield the computed groups. The last `sources_only` groups may be copied, and no more."""
    targets, power = len(compared.groups) - sources_only, compared.powers[0]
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
    singles = min(min(rows) for rows in sets.values())
    least = (1 - _NEARLY_PU**2) * compared.powers[0, :singles]
    for name, rows in sets.items():
        shared = compared.products[:LAGS, :singles, rows]
        fitted = shared @ np.linalg.pinv(compared.late_products(rows), 1e-12)
        for lag, target in _where(np.vecdot(fitted, shared) > least):
            terms = {r: w for r, w in zip(rows, fitted[lag, target].tolist(), strict=True) if w}
            if compared.is_computed(target, terms, lag):
                yield Relation(compared.groups[target], f"a combination of the phases of {name}")


def _where(found: Booleans) -> Iterator[tuple[int, ...]]:
    """Yield the indexes of each true element, in order."""
    return zip(*(axis.tolist() for axis in found.nonzero()), strict=True)


def _copies(compared: Alike, targets: int) -> Iterator[tuple[int, int]]:
    """Yield each copy, at any scale, with its source."""

    def rank(row: int) -> tuple[int, ...]:
        """Of two equal channels, the one of a set or with the plainer name is the source."""
        name = compared.groups[row].conductors[0].name
        return row < targets, compared.is_named(row), len(name), row

    products = compared.products[:LAGS, :targets]
    gains = products / compared.powers[:LAGS, None]
    least = (1 - _NEARLY_PU**2) * compared.powers[0, :targets, None]
    found: set[int] = set()
    for lag, target, source in _where(gains * products > least):
        if target == source or target in found or source in found:
            continue
        copy, original = compared.groups[target], compared.groups[source]
        is_copy = bool(lag) or rank(target) > rank(source)
        if not lag and source < targets and copy.quantity == "voltage":
            # Either may be the supply, so both keep their events unless a name tells the copy.
            is_copy &= compared.is_named(target) or original.name in copy.name
        if is_copy and compared.is_computed(target, {source: gains.item(lag, target, source)}, lag):
            found.add(target)
            yield target, source


def _delayed(compared: Alike, targets: int) -> Iterator[tuple[int, int]]:
    """Yield currents that repeat others up to a cycle later, as a line differential's do."""
    if compared.groups[0].quantity != "current" or compared.groups[0].wiring == "single":
        return
    levels = [[m.level * m.to_primary for m in group.conductors] for group in compared.groups]
    samples = compared.samples[..., :: compared.stride]
    cycle = round(compared.samples_per_cycle / compared.stride)
    for target, source in permutations(range(targets), 2):
        pairs = zip(levels[target], levels[source], strict=True)
        if any(abs(own - other) >= _FILTERED_PU / 2 * other for own, other in pairs):
            continue
        wanted, original = samples[target, :, cycle:], samples[source]
        trio = np.array([wanted, original[:, cycle:], original[:, cycle - 1 : -1]]).reshape(3, -1)
        (power, one, other), (_, own, cross), (_, _, next_own) = (trio @ trio.T).tolist()
        undelayed = _unexplained(power, one, other, own, next_own, cross)
        if undelayed <= _FILTERED_PU**2:
            continue
        windows = sliding_window_view(original, wanted.shape[1], axis=1)
        late = windows[:, ::-1].transpose(1, 0, 2).reshape(cycle + 1, -1)[cycle // 4 :]
        shared, own, cross = late @ trio[0], np.vecdot(late, late), np.vecdot(late[1:], late[:-1])
        best = _unexplained(power, shared[:-1], shared[1:], own[:-1], own[1:], cross).min()
        if best < _FILTERED_PU**2 and 10 * best < undelayed:
            yield target, source


def _unexplained(
    power: float, one: Floats, other: Floats, own: Floats, next_own: Floats, cross: Floats
) -> Floats:
    """Return the share of a wave's power that two neighbouring lags of another leave.

    Together they give any phase angle, so only the envelope tells a delay. `one` and `other` are
    their products with the wave, and the rest are those with themselves and with each other.
    """
    fitted = one**2 * next_own + other**2 * own - 2 * one * other * cross
    return 1 - fitted / np.maximum((own * next_own - cross**2) * power, 1e-200)


def _increments(compared: Alike, targets: int) -> Iterator[Relation]:
    """Yield the groups that are another less its own value a cycle before."""
    explained = 2 * np.abs(compared.products[LAGS:, :targets]) - compared.powers[LAGS:, None]
    least = (1 - _FILTERED_PU**2) * compared.powers[0, :targets, None]
    for _, target, source in _where(explained > least):
        if target != source:
            reason = f"the incremental quantity of {compared.groups[source].name}"
            yield Relation(compared.groups[target], reason)


@lru_cache(maxsize=8)
def _signed_pairs(count: int) -> tuple[Floats, Floats]:
    """Return a row of -1, 0 and 1 for each signed pair of groups, and a cost by group and pair.

    The cost is infinite where the group is in the pair, as no group is a term of its own sum.
    """
    signs = np.vstack([np.eye(count), -np.eye(count)])
    pairs = [(i, j) for i, j in combinations(range(2 * count), 2) if j - i != count]
    signs = signs[pairs].sum(axis=1)
    return signs, np.where(signs.T, np.inf, 0.0)


def _signed_terms(shared: Floats, products: Floats, power: Floats) -> Floats:
    """Return guesses at the signs, or 0, with which the other rows add up to each row.

    The best pair of terms is found even among clean sinusoids, of which any two give all others.
    Least squares finds any number of terms, where noise or a fault tells them apart.
    The shape is (lags, guesses, rows, terms).
    """
    count = len(power)
    pairs, barred = _signed_pairs(count)
    left = np.vecdot(pairs @ products, pairs)[:, None] - 2 * shared @ pairs.T + barred
    best_pairs: Floats = pairs[left.argmin(axis=2)][:, None]
    if count == 3:  # No sum has more than two terms.
        return best_pairs
    inverse = np.linalg.inv(products + 1e-12 * power.max() * np.eye(count))
    weights = shared @ inverse
    weights -= inverse * (weights.diagonal(0, 1, 2) / inverse.diagonal(0, 1, 2))[..., None]
    return np.concatenate([best_pairs, np.sign(np.rint(weights))[:, None]], axis=1)


def _sums(compared: Alike, rows: list[int], delayed: set[int]) -> Iterator[Relation]:
    """Yield the currents that are sums or differences of others."""
    shared = compared.products[:LAGS].take(rows, axis=1).take(rows, axis=2)
    products, power = compared.late_products(rows), compared.powers[0].take(rows)
    signs = _signed_terms(shared, products, power)
    left = power + np.vecdot(signs, signs @ products[:, None] - 2 * shared[:, None])
    found = []
    for lag, guess, row in _where(left < _NEARLY_PU**2 * (np.abs(signs) @ power)):
        terms = {r: s for r, s in zip(rows, signs[lag, guess, row].tolist(), strict=True) if s}
        target, hinted = rows[row], not delayed.isdisjoint(terms)
        if len(terms) < 2 or target in delayed:
            continue
        if compared.is_computed(target, terms, lag, hinted):
            # A sum is named as one, or has the noise of all its terms, or adds them.
            rank = (compared.is_named(target), compared.noise(target), sum(terms.values()), target)
            found.append((rank, target, terms))
    used: set[int] = set()
    for _, target, terms in sorted(found, key=lambda each: each[0], reverse=True):
        if target in used:
            continue
        used |= {target, *terms}
        names = listed([compared.groups[row].name for row in terms])
        if terms.keys() & delayed:
            yield Relation(compared.groups[target], f"the differential current of {names}")
            for row in terms.keys() - delayed:
                yield Relation(
                    compared.groups[row],
                    "a remote current, delayed for a differential",
                    aligned=True,
                )
        else:
            word = "difference" if len(set(terms.values())) > 1 else "sum"
            yield Relation(compared.groups[target], f"the {word} of {names}", summed=True)

"""Find the zones of a record that declares none."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.kcl.chance import closes_with_one_gain, views_of
from pmutool.kcl.computed import computed_member
from pmutool.kcl.differential import CtWiring
from pmutool.kcl.sample import Sampler
from pmutool.kcl.search import Search
from pmutool.kcl.zone import SignedGroups, Zone, kind_of
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries
from pmutool.wording import some_of

NO_BUS = "no bus"
# Up to three groups that close with a gain on one may be the two sides of a transformer.
_MOST_TRANSFORMER_GROUPS = 3


def discover(measured: Measurements, tolerance_pu: float) -> tuple[list[Zone], list[str]]:
    """Return the zones that close beyond chance, or else the nearest candidate, and notes."""
    kinds = defaultdict(list)
    for group in measured.groups:
        if group.quantity == "current":
            kinds[kind_of(group)].append(group)
    pools = sorted((p for p in kinds.values() if len(p) > 1), key=lambda p: p[0].wiring == "single")
    if not pools:
        return [], []
    sampler = Sampler(measured)
    for readings in measured.phasors(list(chain(*pools))):
        sampler.add(readings)
    notes: list[str] = []
    found: list[SignedGroups] = []
    nearest: list[Zone] = []
    for pool in pools:
        closing, near = _search_pool(measured, pool, sampler.sample, tolerance_pu, notes)
        found += closing
        nearest += [Zone(NO_BUS, near, "candidate", tolerance_pu)] if near else []
    found.sort(key=lambda members: [group.members[0].index for _, group in members])
    uses = Counter(group.name for _, group in chain(*found))
    zones = []
    for number, members in enumerate(found, 1):
        # The overall sign is free. Couplers aside, most members get a plus, or else the first.
        own = [sign for sign, group in members if uses[group.name] == 1] or [1]
        overall = 1 if sum(own) + own[0] / 2 > 0 else -1
        signed = tuple((overall * sign, group) for sign, group in members)
        opposed = tuple(g.name for sign, g in signed if sign < 0 and uses[g.name] == 1)
        zones.append(Zone(f"bus{number}", signed, "discovered", tolerance_pu, opposed))
    return zones or nearest[:1], notes


def _search_pool(
    measured: Measurements,
    pool: list[Group],
    sample: PhasorSeries,
    tolerance_pu: float,
    notes: list[str],
) -> tuple[list[SignedGroups], SignedGroups]:
    """Return the zones among groups of one kind, and the nearest set if there is none."""
    wiring = CtWiring.of_channels([(1, group.conductors) for group in pool], tolerance_pu)
    if len(pool) < 2 or not (views := views_of(wiring, sample)):
        return [], ()
    search = Search(views)
    pairs: list[SignedGroups] = [((1, pool[a]), (-1, pool[b])) for a, b in search.equal_pairs]
    computed = _computed_among(measured, pairs, sample, notes)
    found = [] if computed else [_members(signs, pool) for signs in search.zones()]
    if computed := computed or _computed_among(measured, found, sample, notes):
        rest = [group for group in pool if group.name not in computed]
        return _search_pool(measured, rest, sample, tolerance_pu, notes)
    if found:
        return found, ()
    signs = closes_with_one_gain(views[0]) if len(pool) > 2 else None
    if signs is None:
        signs = search.nearest()
    elif len(pool) > _MOST_TRANSFORMER_GROUPS:
        return [_members(signs, pool)], ()
    else:
        notes.append(
            f"{some_of([group.name for group in pool])} add up but for the ratio or the angle of"
            " one, as a transformer's may. If they are a bus, declare it with --bus to learn which."
        )
    if pairs:
        names = some_of([f"{one.name} and {other.name}" for (_, one), (_, other) in pairs])
        notes.append(
            f"Equal currents are taken for parallel circuits, and not for a bus: {names}."
            ' If they are two ends of one, declare it as --bus "one,-other".'
        )
    return [], () if signs is None else _members(signs, pool)


def _members(signs: Floats, pool: Sequence[Group]) -> SignedGroups:
    return tuple((int(sign), group) for sign, group in zip(signs, pool, strict=True) if sign)


def _computed_among(
    measured: Measurements, sets: list[SignedGroups], sample: PhasorSeries, notes: list[str]
) -> set[str]:
    """Return the names of the groups that are copies or sums of others, and note them."""
    computed: set[str] = set()
    for members in sets:
        names = [group.name for _, group in members]
        if computed.isdisjoint(names) and (made := computed_member(measured, members, sample)):
            computed.add(made.name)
            terms = some_of([name for name in names if name != made.name])
            notes.append(f"{made.name} is copied or computed from {terms}, so in no bus.")
    return computed

"""Find the buses of a record that declares none."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.kcl.bus import Bus, couplers_among, kind_of
from pmutool.kcl.chance import views_of
from pmutool.kcl.computed import computed_member
from pmutool.kcl.misread import whole_with_one_misread
from pmutool.kcl.residual import Wiring
from pmutool.kcl.sample import Sampler
from pmutool.kcl.search import Search
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries
from pmutool.wording import some_of

NO_BUS = "no bus"
# So few groups that close with a gain on one may be the two sides of a transformer.
_MOST_TRANSFORMER_GROUPS = 3

Members = list[tuple[int, Group]]


@dataclass
class Discovery:
    buses: list[Bus] = field(default_factory=list)
    nearest: Bus | None = None
    """Where there is no bus, the set that comes nearest."""
    notes: list[str] = field(default_factory=list)


def discover(measured: Measurements, tolerance_pu: float) -> Discovery:
    """Return the sets of live currents that close beyond chance."""
    kinds = defaultdict(list)
    for group in measured.groups:
        if group.quantity == "current":
            kinds[kind_of(group)].append(group)
    pools = sorted((p for p in kinds.values() if len(p) > 1), key=lambda p: p[0].wiring == "single")
    discovery = Discovery()
    if not pools:
        return discovery
    sampler = Sampler(measured)
    for readings in measured.phasors([group for pool in pools for group in pool]):
        sampler.add(readings)
    found: list[Members] = []
    for pool in pools:
        found += _search_pool(measured, pool, sampler.sample, tolerance_pu, discovery)
    found.sort(key=lambda members: [group.members[0].index for _, group in members])
    couplers = couplers_among(group for members in found for _, group in members)
    for number, members in enumerate(found, 1):
        # The sign of the whole is free: most of the members that are no couplers get a plus.
        own = [sign for sign, group in members if group.name not in couplers] or [1]
        turn = 1 if sum(own) + own[0] / 2 > 0 else -1
        signed = tuple((turn * sign, group) for sign, group in members)
        discovery.buses.append(Bus(f"bus{number}", signed, False, tolerance_pu))
    return discovery


def _search_pool(
    measured: Measurements,
    pool: list[Group],
    sample: PhasorSeries,
    tolerance_pu: float,
    discovery: Discovery,
) -> list[Members]:
    """Return the buses among groups of one kind. A computed group is set aside when it shows."""
    while len(pool) > 1:
        wiring = Wiring.of_channels([(1, group.conductors) for group in pool], tolerance_pu)
        views = views_of(wiring, sample)
        if not views:
            break
        search = Search(views)
        twins = [[(1, pool[first]), (-1, pool[second])] for first, second in search.twins]
        computed = _computed_among(measured, twins, sample, discovery)
        found = [] if computed else [_members(signs, pool) for signs in search.buses()]
        computed = computed or _computed_among(measured, found, sample, discovery)
        if computed:
            pool = [group for group in pool if group.name not in computed]
            continue
        return found or _without_closing_set(search, pool, tolerance_pu, discovery)
    return []


def _without_closing_set(
    search: Search, pool: list[Group], tolerance_pu: float, discovery: Discovery
) -> list[Members]:
    """Return the whole pool if one misread group hides its bus, or else note what comes near."""
    signs = whole_with_one_misread(search.views[0]) if len(pool) > 2 else None
    if signs is not None and len(pool) > _MOST_TRANSFORMER_GROUPS:
        return [_members(signs, pool)]
    if signs is not None:
        discovery.notes.append(
            f"{some_of([group.name for group in pool])} add up but for the ratio or the angle of"
            " one, as a transformer's may. If they are a bus, declare it with --bus to learn which."
        )
    else:
        signs = search.nearest()
    if search.twins:
        pairs = some_of([f"{pool[one].name} and {pool[other].name}" for one, other in search.twins])
        discovery.notes.append(
            f"Equal currents are taken for parallel circuits, and not for a bus: {pairs}."
            ' If they are two ends of one, declare it as --bus "one,-other".'
        )
    if signs is not None and not discovery.nearest:
        discovery.nearest = Bus(NO_BUS, tuple(_members(signs, pool)), False, tolerance_pu)
    return []


def _members(signs: Floats, pool: Sequence[Group]) -> Members:
    return [(int(sign), group) for sign, group in zip(signs, pool, strict=True) if sign]


def _computed_among(
    measured: Measurements, sets: list[Members], sample: PhasorSeries, discovery: Discovery
) -> set[str]:
    """Return the names of the groups that are copies or sums of others, and note them."""
    computed: set[str] = set()
    for members in sets:
        groups = [group for _, group in members]
        if computed & {group.name for group in groups}:
            continue
        if made := computed_member(measured, members, sample):
            computed.add(made.name)
            terms = some_of([group.name for group in groups if group is not made])
            discovery.notes.append(f"{made.name} is copied or computed from {terms}, so in no bus.")
    return computed

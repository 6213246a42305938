"""Find the zones of a record that declares none."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import chain, count

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.channels.names import names_a_neutral
from pmutool.kcl.chance import closes_with_one_gain, views_of
from pmutool.kcl.differential import CtWiring
from pmutool.kcl.sample import Sampler
from pmutool.kcl.search import Search
from pmutool.kcl.zone import Zone, kind_of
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
        # A line differential relay's aligned currents add up with each other, and with no others.
        if group.quantity == "current" and (group.aligned or not group.derived):
            kinds[kind_of(group), group.aligned].append(group)
    pools = sorted((p for p in kinds.values() if len(p) > 1), key=lambda p: p[0].wiring == "single")
    if not pools:
        return [], []
    sampler = Sampler(measured)
    for readings in measured.phasors(list(chain(*pools))):
        sampler.add(readings)
    notes: list[str] = []
    found: list[Zone] = []
    for pool in pools:
        found += _search_pool(measured, pool, sampler.sample, tolerance_pu, notes)
    closing = [zone for zone in found if zone.kind == "discovered"]
    closing.sort(key=lambda zone: [group.members[0].index for group in zone.groups])
    uses = Counter(group.name for zone in closing for group in zone.groups)
    numbers = {"bus": count(1), "line": count(1)}
    zones = []
    for zone in closing:
        # The overall sign is free. Couplers aside, most members get a plus, or else the first.
        own = [sign for sign, group in zone.members if uses[group.name] == 1] or [1]
        overall = 1 if sum(own) + own[0] / 2 > 0 else -1
        members = tuple((overall * sign, group) for sign, group in zone.members)
        opposed = tuple(g.name for sign, g in members if sign < 0 and uses[g.name] == 1)
        word = "line" if len(members) == 2 else "bus"
        name = f"{word}{next(numbers[word])}"
        zones.append(replace(zone, name=name, members=members, reversed_names=opposed))
    return zones or found[:1], notes


def _search_pool(
    measured: Measurements,
    pool: list[Group],
    sample: PhasorSeries,
    tolerance_pu: float,
    notes: list[str],
) -> list[Zone]:
    """Return the zones among groups of one kind, still unnamed, or else the nearest set."""

    def zone(signs: Floats, kind: str, proven: bool = False) -> Zone:
        members = tuple((int(s), group) for s, group in zip(signs, pool, strict=True) if s)
        return Zone(NO_BUS, members, kind, tolerance_pu, proven=proven)

    wiring = CtWiring.of_channels([(1, group.conductors) for group in pool], tolerance_pu)
    if not (views := views_of(wiring, sample)):
        return []
    search = Search(views)
    if found := search.zones():
        return [zone(signs, "discovered", convincing) for signs, convincing in found]
    signs = closes_with_one_gain(views[0]) if len(pool) > 2 else None
    if signs is None:
        signs = search.nearest()
    elif len(pool) > _MOST_TRANSFORMER_GROUPS:
        return [zone(signs, "discovered")]
    else:
        notes.append(
            f"{some_of([group.name for group in pool])} add up except for the ratio or the angle"
            " of one, as a transformer's may. If they are a bus, declare it with --bus."
        )
    if pairs := [p for p in search.equal_pairs if _may_be_a_line_end(measured, pool[p[0]])]:
        names = some_of([f"{pool[one].name} and {pool[other].name}" for one, other in pairs])
        notes.append(
            f"These carry equal currents, and are taken for parallel circuits: {names}."
            ' If a pair is the two ends of one line, declare it as --bus "one,-other".'
        )
    return [] if signs is None else [zone(signs, "candidate")]


def _may_be_a_line_end(measured: Measurements, group: Group) -> bool:
    """Rule out a neutral, and a current that has neither a steady load nor a steady fault."""
    first = group.conductors[0]
    if names_a_neutral(first.name, measured.record.channels[first.index].phase):
        return False
    load_a, fault_a = measured.poles(group).floor_a, group.level * first.to_primary / 2
    return any(
        np.abs(span.phasors).max() > (load_a if span.opens_stretch else fault_a)
        for span in measured.steady_spans(group)
    )

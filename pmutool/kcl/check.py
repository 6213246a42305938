"""Check the zones and the neutrals of a record."""

from collections.abc import Callable, Sequence

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.errors import NothingToAnalyseError
from pmutool.kcl.differential import CtWiring, Differential
from pmutool.kcl.discovery import NO_BUS, discover
from pmutool.kcl.episodes import MOST_EPISODES, PhaseLog
from pmutool.kcl.findings import BusFinding, BusResiduals
from pmutool.kcl.neutral import check_neutral, ground_current_a
from pmutool.kcl.sample import Sampler
from pmutool.kcl.settings import KclSettings
from pmutool.kcl.verdicts import assess
from pmutool.kcl.zone import Zone, current_groups, kind_of, resolve
from pmutool.measure import Measurements
from pmutool.measure.phasors import READINGS_PER_CYCLE
from pmutool.progress import Progress, ignore


def buses_of(measured: Measurements, settings: KclSettings) -> tuple[list[Zone], list[str]]:
    """Return the declared zones or else the discovered ones, and notes."""
    zones, notes = _declared_or_discovered(measured, settings)
    notes += [
        f"{zone.name} was found from the currents, not declared: {', '.join(zone.signed_names)}."
        for zone in zones
        if zone.kind == "discovered"
    ]
    return [zone for zone in zones if zone.kind != "candidate"], notes


def _declared_or_discovered(
    measured: Measurements, settings: KclSettings
) -> tuple[list[Zone], list[str]]:
    if declared := settings.buses or measured.survey.buses:
        return [resolve(each, measured, settings.tolerance_pu) for each in declared], []
    return discover(measured, settings.tolerance_pu)


def check_buses(
    measured: Measurements,
    settings: KclSettings,
    on_residuals: Callable[[BusResiduals], None] = ignore,
    progress: Progress = ignore,
) -> tuple[list[BusFinding], list[str]]:
    """Return the findings on every zone and neutral, and notes. Residuals go to the callback."""
    declared = settings.buses or measured.survey.buses
    # A declared bus without current is still reported, as inconclusive.
    if not (measured.stretches and declared):
        measured.survey.require_waveforms()
    live = [group for group in measured.groups if group.quantity == "current"]
    if not current_groups(measured) or not (live or declared):
        raise NothingToAnalyseError("no channel carries a current waveform")
    zones, notes = _declared_or_discovered(measured, settings)

    groups = {g.name: g for g in (*live, *(g for zone in zones for g in zone.groups))}
    wirings = [CtWiring.of(zone) for zone in zones]
    logs = [[PhaseLog.of(z, p, measured.nominal_hz) for p in range(len(z.phases))] for z in zones]
    sampler = Sampler(measured)
    for readings in measured.phasors(list(groups.values())):
        differentials = [wiring.differential(readings) for wiring in wirings]
        for zone, own, sums in zip(zones, logs, differentials, strict=True):
            for log in own:
                log.add(readings.time_s, sums)
            if zone.kind != "candidate":
                on_residuals(_residuals(measured, zone, readings.time_s, sums))
        multiples = [sums.multiple.max(axis=0) for sums in differentials]
        sampler.add(readings, ground_current_a(live, readings), *multiples)
        progress(float(readings.time_s[-1]) / measured.record.duration_s)

    findings = [] if zones else _without_zone(live)
    for zone, own in zip(zones, logs, strict=True):
        findings += assess(measured, zone, own, sampler.sample)
        if zone.kind != "candidate" and any(log.dropped for log in own):
            notes.append(
                f"Only the worst {MOST_EPISODES} episodes on a phase of {zone.name} are listed."
            )
    for group in live:
        if group.neutral and group.wiring == "phases":
            findings.append(check_neutral(measured, group, sampler.sample, settings.tolerance_pu))
    return findings, notes


def _residuals(
    measured: Measurements, zone: Zone, time_s: Floats, sums: Differential
) -> BusResiduals:
    """Return the readings that lie on the grid of one report a cycle."""
    steps = np.rint((time_s + measured.clock_offset_s) * measured.nominal_hz * READINGS_PER_CYCLE)
    kept = steps % READINGS_PER_CYCLE == 0
    currents = (sums.operate_a, sums.threshold_a, sums.restraint_a)
    return BusResiduals(zone.name, zone.phases, time_s[kept], *(each[:, kept] for each in currents))


def _without_zone(live: Sequence[Group]) -> list[BusFinding]:
    detail = "the record has no second circuit whose currents could be added"
    kinds = [kind_of(group) for group in live if not group.derived]
    if len(set(kinds)) < len(kinds):
        detail = "no set of the currents adds up, even roughly"
    return [
        BusFinding("inconclusive", detail, bus=NO_BUS, kind="candidate", members=[], phase=phase)
        for phase in (member.component for member in live[0].conductors)
    ]

"""Check the buses and the neutrals of a record."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import NEUTRAL, Group
from pmutool.errors import NothingToAnalyseError
from pmutool.kcl.bus import Bus, couplers_among, current_groups, kind_of, resolve, signed
from pmutool.kcl.discovery import NO_BUS, Discovery, discover
from pmutool.kcl.episodes import MOST_EPISODES, Track
from pmutool.kcl.findings import BusCheck, BusFinding, BusResiduals, Extent, Finding
from pmutool.kcl.neutral import check_neutral
from pmutool.kcl.residual import Balance, Wiring
from pmutool.kcl.sample import Sampler
from pmutool.kcl.settings import KclSettings
from pmutool.kcl.verdicts import judge, tracks_for
from pmutool.measure import Measurements
from pmutool.measure.phasors import READINGS_PER_CYCLE, PhasorSeries
from pmutool.progress import Progress, ignore


def buses_of(measured: Measurements, settings: KclSettings) -> tuple[list[Bus], list[str]]:
    """Return the declared buses or else the discovered ones, and notes."""
    found = _declared_or_discovered(measured, settings)
    told = [
        f"{bus.name} is discovered, not declared: {', '.join(bus.signed_names)}."
        for bus in found.buses
        if not bus.declared
    ]
    return found.buses, found.notes + told


def _declared_or_discovered(measured: Measurements, settings: KclSettings) -> Discovery:
    if declared := settings.buses or measured.survey.buses:
        return Discovery([resolve(each, measured, settings.tolerance_pu) for each in declared])
    return discover(measured, settings.tolerance_pu)


def check_buses(
    measured: Measurements,
    settings: KclSettings,
    on_residuals: Callable[[BusResiduals], None] = ignore,
    progress: Progress = ignore,
) -> BusCheck:
    """Return the findings on every bus and neutral. The residuals are handed over as they come."""
    # A declared bus that carries no current is inconclusive, which is a finding.
    if not (measured.stretches and (settings.buses or measured.survey.buses)):
        measured.survey.require_waveforms()
    live = [group for group in measured.groups if group.quantity == "current"]
    if not current_groups(measured) or not (live or settings.buses or measured.survey.buses):
        raise NothingToAnalyseError("no channel carries a current waveform")
    found = _declared_or_discovered(measured, settings)
    notes = found.notes
    followed = found.buses or ([found.nearest] if found.nearest else [])
    tracks, sample = _follow(measured, followed, live, on_residuals, progress)
    couplers = couplers_among(group for bus in found.buses for group in bus.groups)
    findings = [] if found.buses else _without_bus(found.nearest, tracks, live)
    for bus, own in zip(found.buses, tracks, strict=False):
        kind = "declared" if bus.declared else "discovered"
        findings += [
            _finding(bus.name, kind, bus.signed_names, bus.phases[e.phase], e.finding, e.extent)
            for e in judge(measured, bus, own, sample, couplers)
        ]
        if any(track.dropped for track in own):
            notes.append(
                f"Only the worst {MOST_EPISODES} episodes on a phase of {bus.name} are listed."
            )
    return BusCheck(findings + _neutrals(live, sample, settings.tolerance_pu), notes)


def _follow(
    measured: Measurements,
    buses: Sequence[Bus],
    live: Sequence[Group],
    on_residuals: Callable[[BusResiduals], None],
    progress: Progress,
) -> tuple[list[list[Track]], PhasorSeries]:
    """Go through the record once: hand over the residuals, and keep tracks and a sample."""
    groups = list({g.name: g for g in (*live, *(g for bus in buses for g in bus.groups))}.values())
    wirings = [Wiring.of(bus) for bus in buses]
    tracks = [tracks_for(bus, measured) for bus in buses]
    sampler = Sampler(measured)
    for readings in measured.phasors(groups):
        balances = [wiring.balance(readings) for wiring in wirings]
        for bus, own, balance in zip(buses, tracks, balances, strict=True):
            for track in own:
                track.add(readings.time_s, balance)
            if bus.name != NO_BUS:
                on_residuals(_residuals(measured, bus, readings.time_s, balance))
        excesses = [balance.excess.max(axis=0) for balance in balances]
        sampler.add(readings, _earth_current_a(live, readings), *excesses)
        progress(float(readings.time_s[-1]) / measured.record.duration_s)
    return tracks, sampler.sample


def _earth_current_a(groups: Sequence[Group], readings: PhasorSeries) -> Floats:
    earth_a = np.zeros(len(readings))
    for group in groups:
        if group.neutral:
            earth_a += np.abs(readings.phasors[[m.index for m in group.conductors]].sum(axis=0))
            earth_a += np.abs(readings.phasors[group.neutral.index])
    return earth_a


def _residuals(measured: Measurements, bus: Bus, time_s: Floats, balance: Balance) -> BusResiduals:
    """Return the readings that lie on the grid of one report a cycle."""
    steps = np.rint((time_s + measured.clock_offset_s) * measured.nominal_hz * READINGS_PER_CYCLE)
    kept = steps % READINGS_PER_CYCLE == 0
    currents = (balance.residual_a, balance.restraint_a, balance.total_a)
    return BusResiduals(bus.name, bus.phases, time_s[kept], *(each[:, kept] for each in currents))


def _without_bus(
    nearest: Bus | None, tracks: list[list[Track]], live: Sequence[Group]
) -> list[BusFinding]:
    if nearest is None:
        detail = "there are no two groups of currents to add up"
        if len({kind_of(group) for group in live}) < len(live):
            detail = "no set of different currents could be checked"
        finding = Finding("inconclusive", detail)
        phases = [member.component for member in live[0].conductors]
        return [_finding(NO_BUS, "candidate", [], phase, finding, None) for phase in phases]
    detail = "no set of currents closes; these come nearest"
    if not any(track.episodes() for track in tracks[0]):
        detail = "these close, but among so many sets that may be chance"
    finding = Finding("inconclusive", detail)
    return [
        _finding(NO_BUS, "candidate", nearest.signed_names, phase, finding, track.extent)
        for phase, track in zip(nearest.phases, tracks[0], strict=True)
    ]


def _neutrals(
    groups: Sequence[Group], sample: PhasorSeries, tolerance_pu: float
) -> list[BusFinding]:
    findings = []
    for group in groups:
        if group.neutral and group.wiring == "phases":
            finding, extent, sign = check_neutral(group, group.neutral, sample, tolerance_pu)
            members = [signed(1, member.name) for member in group.conductors]
            members.append(signed(sign, group.neutral.name))
            findings.append(
                _finding(f"{group.name} neutral", "neutral", members, NEUTRAL, finding, extent)
            )
    return findings


def _finding(
    bus: str, kind: str, members: list[str], phase: str, finding: Finding, extent: Extent | None
) -> BusFinding:
    return BusFinding(
        bus=bus,
        kind=kind,
        members=members,
        phase=phase,
        verdict=finding.verdict,
        **(asdict(extent) if extent else {}),
        cause=finding.cause,
        suspect=" or ".join(finding.suspects) or None,
        factor=finding.factor,
        skew_s=finding.skew_s,
        detail=finding.detail,
        alternatives=list(finding.alternatives),
    )

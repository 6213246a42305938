"""Check the buses and the neutrals of a record, and write the tables."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import NEUTRAL, Group
from pmutool.channels.survey import Survey
from pmutool.errors import NothingToAnalyseError
from pmutool.kcl.bus import Bus, couplers_among, current_groups, kind_of, resolve, signed
from pmutool.kcl.discovery import NO_BUS, Discovery, discover
from pmutool.kcl.episodes import MOST_EPISODES, Track
from pmutool.kcl.findings import Extent, Finding
from pmutool.kcl.neutral import check_neutral
from pmutool.kcl.readings import READINGS_PER_CYCLE, Readings, Sampler, scan
from pmutool.kcl.residual import Balance, Wiring
from pmutool.kcl.settings import KclSettings
from pmutool.kcl.verdicts import judge, tracks_for
from pmutool.results.columns import Repeat
from pmutool.results.schemas.kcl import KCL, KCL_RESIDUALS
from pmutool.results.sink import Sink
from pmutool.results.table import Row


def buses_of(survey: Survey, settings: KclSettings) -> tuple[list[Bus], list[str]]:
    """Return the declared buses or else the discovered ones, and notes."""
    found = _declared_or_discovered(survey, settings)
    told = [
        f"{bus.name} is discovered, not declared: {', '.join(bus.signed_names)}."
        for bus in found.buses
        if not bus.declared
    ]
    return found.buses, found.notes + told


def _declared_or_discovered(survey: Survey, settings: KclSettings) -> Discovery:
    if declared := settings.buses or survey.buses:
        return Discovery([resolve(each, survey, settings.tolerance_pu) for each in declared])
    return discover(survey, settings.tolerance_pu)


def check_buses(survey: Survey, settings: KclSettings, sink: Sink) -> None:
    """Write the findings on every bus and neutral, and each bus's residual over time."""
    live = [group for group in survey.groups if group.quantity == "current"]
    if not current_groups(survey) or not (live or settings.buses or survey.buses):
        raise NothingToAnalyseError("no channel carries a current waveform")
    found = _declared_or_discovered(survey, settings)
    sink.note(*found.notes)
    followed = found.buses or ([found.nearest] if found.nearest else [])
    tracks, sample = _follow(survey, followed, live, sink)
    couplers = couplers_among(group for bus in found.buses for group in bus.groups)
    rows = [] if found.buses else _no_bus_rows(found.nearest, tracks, live)
    for bus, own in zip(found.buses, tracks, strict=False):
        kind = "declared" if bus.declared else "discovered"
        rows += [
            _row(bus.name, kind, bus.signed_names, bus.phases[e.phase], e.finding, e.extent)
            for e in judge(survey, bus, own, sample, couplers)
        ]
        if any(track.dropped for track in own):
            sink.note(
                f"Only the worst {MOST_EPISODES} episodes on a phase of {bus.name} are listed."
            )
    sink.add_rows(KCL, rows + _neutral_rows(live, sample, settings.tolerance_pu))
    sink.progress(1.0)


def _follow(
    survey: Survey, buses: Sequence[Bus], live: Sequence[Group], sink: Sink
) -> tuple[list[list[Track]], Readings]:
    """Go through the record once: write the residuals, and keep tracks and a sample."""
    groups = list({g.name: g for g in (*live, *(g for bus in buses for g in bus.groups))}.values())
    wirings = [Wiring.of(bus) for bus in buses]
    tracks = [tracks_for(bus, survey) for bus in buses]
    sampler = Sampler(survey)
    for readings in scan(survey, groups):
        balances = [wiring.balance(readings) for wiring in wirings]
        for bus, own, balance in zip(buses, tracks, balances, strict=True):
            for track in own:
                track.add(readings.time_s, balance)
            if bus.name != NO_BUS:
                _write_residuals(survey, bus, readings.time_s, balance, sink)
        excesses = [balance.excess.max(axis=0) for balance in balances]
        sampler.add(readings, _earth_current_a(live, readings), *excesses)
        sink.progress(float(readings.time_s[-1]) / survey.record.duration_s)
    return tracks, sampler.sample


def _earth_current_a(groups: Sequence[Group], readings: Readings) -> Floats:
    earth_a = np.zeros(len(readings))
    for group in groups:
        if group.neutral:
            earth_a += np.abs(readings.phasors[[m.index for m in group.conductors]].sum(axis=0))
            earth_a += np.abs(readings.phasors[group.neutral.index])
    return earth_a


def _write_residuals(
    survey: Survey, bus: Bus, time_s: Floats, balance: Balance, sink: Sink
) -> None:
    """Write the readings that lie on the grid of one report a cycle."""
    steps = np.rint((time_s + survey.clock_offset_s) * survey.nominal_hz * READINGS_PER_CYCLE)
    reported = steps % READINGS_PER_CYCLE == 0
    values = {
        "bus": Repeat([bus.name]),
        "phase": Repeat(bus.phases),
        "time_s": np.repeat(time_s[reported], len(bus.phases)),
        "residual_a": balance.residual_a.T[reported].ravel(),
        "restraint_a": balance.restraint_a.T[reported].ravel(),
        "total_a": balance.total_a.T[reported].ravel(),
    }
    sink.add_columns(KCL_RESIDUALS, values, int(reported.sum()) * len(bus.phases))


def _no_bus_rows(
    nearest: Bus | None, tracks: list[list[Track]], live: Sequence[Group]
) -> list[Row]:
    if nearest is None:
        detail = "there are no two groups of currents to add up"
        if len({kind_of(group) for group in live}) < len(live):
            detail = "no set of different currents could be checked"
        finding = Finding("inconclusive", detail)
        phases = [member.component for member in live[0].conductors]
        return [_row(NO_BUS, "candidate", [], phase, finding, None) for phase in phases]
    detail = "no set of currents closes; these come nearest"
    if not any(track.episodes() for track in tracks[0]):
        detail = "these close, but among so many sets that may be chance"
    finding = Finding("inconclusive", detail)
    return [
        _row(NO_BUS, "candidate", nearest.signed_names, phase, finding, track.extent)
        for phase, track in zip(nearest.phases, tracks[0], strict=True)
    ]


def _neutral_rows(groups: Sequence[Group], sample: Readings, tolerance_pu: float) -> list[Row]:
    rows = []
    for group in groups:
        if group.neutral and group.wiring == "phases":
            finding, extent, sign = check_neutral(group, group.neutral, sample, tolerance_pu)
            members = [signed(1, member.name) for member in group.conductors]
            members.append(signed(sign, group.neutral.name))
            rows.append(_row(f"{group.name} neutral", "neutral", members, NEUTRAL, finding, extent))
    return rows


def _row(
    bus: str, kind: str, members: list[str], phase: str, finding: Finding, extent: Extent | None
) -> Row:
    unmeasured = dict.fromkeys(("start_s", "end_s", "residual_pu", "current_a"))
    return {
        "bus": bus,
        "kind": kind,
        "members": members,
        "phase": phase,
        "verdict": finding.verdict,
        **(asdict(extent) if extent else unmeasured),
        "cause": finding.cause,
        "suspect": " or ".join(finding.suspects) or None,
        "factor": finding.factor,
        "skew_s": finding.skew_s,
        "detail": finding.detail,
        "alternatives": list(finding.alternatives),
    }

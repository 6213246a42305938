"""From the tracks and the sample of one bus to the findings on each of its phases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmutool.channels.inputs import some_of
from pmutool.channels.survey import Survey
from pmutool.kcl.bus import Bus, kind_of
from pmutool.kcl.computed import computed_member
from pmutool.kcl.episodes import Track
from pmutool.kcl.findings import Extent, Finding, listed
from pmutool.kcl.readings import Readings, scan
from pmutool.kcl.residual import Wiring
from pmutool.kcl.standing import Case, Diagnosis, diagnose
from pmutool.kcl.transients import explain

# A repair is only estimated, so what it leaves is held against a wider restraint.
_AFTER_REPAIR_TIMES = 2.0
# Over a line's charging current, only a residual of most of the current is a fault.
_OVER_CHARGING_PU = 0.6


@dataclass(frozen=True)
class Entry:
    """A finding on one phase."""

    phase: int
    finding: Finding
    extent: Extent | None


def tracks_for(bus: Bus, survey: Survey) -> list[Track]:
    return [Track(phase, survey.nominal_hz) for phase in range(len(bus.phases))]


def judge(
    survey: Survey, bus: Bus, tracks: list[Track], sample: Readings, couplers: set[str]
) -> list[Entry]:
    """Return at least one entry for each phase, in the order of the phases."""
    wiring = Wiring.of(bus)
    entries = _explained(survey, bus, wiring, tracks)
    # A CT that saturates from the first cycle to the last also looks like a wrong ratio.
    saturated = {
        track.phase
        for track in tracks
        if {e.finding.cause for e in entries if e.phase == track.phase} == {"ct_saturation"}
    }
    failing = {entry.phase for entry in entries} - saturated
    outsiders = [
        group
        for group in survey.groups
        if group.quantity == "current" and group not in bus.groups
        if kind_of(group) == kind_of(bus.groups[0])
        # A relay's differential current would close any bus.
        if not entries or not computed_member(survey, [*bus.members, (-1, group)], sample)
    ]
    case = Case(bus, wiring, sample, outsiders, survey.nominal_hz)
    if (failing or not saturated) and (diagnoses := diagnose(case, sorted(failing))):
        touched = {phase for each in diagnoses for phase in each.phases}
        entries = [entry for entry in entries if entry.phase not in touched]
        for each in diagnoses:
            entries += [Entry(p, each.finding, _extent(tracks[p])) for p in each.phases]
        entries += _beyond(survey, case, diagnoses)
    entries = _with_fault_details(bus, entries)
    for track in tracks:
        if all(entry.phase != track.phase for entry in entries):
            entries.append(_closed(case, track, couplers))
    return sorted(entries, key=lambda entry: entry.phase)


def _extent(track: Track) -> Extent | None:
    return track.failed.extent or track.judged.extent


def _explained(survey: Survey, bus: Bus, wiring: Wiring, tracks: Sequence[Track]) -> list[Entry]:
    return [
        Entry(track.phase, *explain(survey, bus, wiring, track.phase, episode))
        for track in tracks
        for episode in track.episodes()
    ]


def _beyond(survey: Survey, case: Case, diagnoses: list[Diagnosis]) -> list[Entry]:
    """Return the faults and saturations that a standing error would hide."""
    bus, repaired = case.bus, [each for each in diagnoses if each.wiring]
    phases = [phase for each in repaired for phase in each.phases]
    if wiring := repaired[-1].wiring if repaired else None:
        wiring = replace(wiring, tolerance_pu=_AFTER_REPAIR_TIMES * wiring.tolerance_pu)
        added = wiring.rows[len(bus.members) :]
        extra = tuple((1, group) for group in case.outsiders if group.members[0].index in added)
        bus = replace(bus, members=bus.members + extra)
    elif len(bus.members) == 2 and diagnoses[0].finding.cause == "missing_feeder":
        wiring = replace(case.wiring, tolerance_pu=_OVER_CHARGING_PU)
        phases = list(diagnoses[0].phases)
    else:
        return []
    tracks = [Track(phase, survey.nominal_hz) for phase in phases]
    for readings in scan(survey, bus.groups):
        balance = wiring.balance(readings)
        for track in tracks:
            track.add(readings.time_s, balance)
    if any(each.finding.cause == "time_skew" for each in repaired):
        for track in tracks:
            track.drop_edges()
    entries = _explained(survey, bus, replace(wiring, tolerance_pu=bus.tolerance_pu), tracks)
    return [entry for entry in entries if entry.finding.cause != "unknown"]


def _with_fault_details(bus: Bus, entries: list[Entry]) -> list[Entry]:
    """Describe each fault inside the bus by all the phases that it is on."""
    faults = [
        (entry, entry.extent)
        for entry in entries
        if entry.finding.cause == "internal_fault" and entry.extent and not entry.finding.detail
    ]
    described = [entry for entry in entries if all(entry is not fault for fault, _ in faults)]
    for entry, own in faults:
        same = [(e, x) for e, x in faults if x.start_s <= own.end_s and own.start_s <= x.end_s]
        phases = sorted({bus.phases[other.phase] for other, _ in same})
        where = f" on {listed(phases)}" if len(bus.phases) > 1 else ""
        current_a = max(extent.current_a for _, extent in same)
        detail = (
            f"a fault inside the bus{where} draws {float(f'{current_a:.3g}'):g}"
            f" {bus.groups[0].unit} from {min(extent.start_s for _, extent in same):.3f} s"
        )
        described.append(replace(entry, finding=replace(entry.finding, detail=detail)))
    return described


def _closed(case: Case, track: Track, couplers: set[str]) -> Entry:
    """Return the entry of a phase on which nothing was found."""
    bus, phase, extent = case.bus, track.phase, track.judged.extent
    if extent is None:
        detail = "too little current flows, or too few whole cycles were recorded"
        return Entry(phase, Finding("inconclusive", detail), None)
    against = [g.name for sign, g in bus.members if sign < 0 and g.name not in couplers]
    if against and not bus.declared:
        names = listed(against)
        detail = f"it closes with {names} reversed; if that is the convention, declare the bus"
        return Entry(phase, Finding("warn", detail, "reversed_polarity", (names,)), extent)
    balance = case.wiring.balance(case.sample)
    shows = (2 * np.abs(balance.currents[:, phase]) > balance.restraint_a[phase]).any(axis=1)
    unseen = [group.name for group, seen in zip(bus.groups, shows, strict=True) if not seen]
    note = f"too little current to show an error in {some_of(unseen)}" if unseen else None
    return Entry(phase, Finding("pass", note), extent)

"""From the tracks and the sample of one bus to the findings on each of its phases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmutool.channels.groups import Group
from pmutool.kcl.bus import Bus, kind_of
from pmutool.kcl.case import Case, Diagnosis
from pmutool.kcl.computed import computed_member
from pmutool.kcl.episodes import Span, Track
from pmutool.kcl.findings import Extent, Finding
from pmutool.kcl.residual import Balance, Wiring
from pmutool.kcl.standing import diagnose
from pmutool.kcl.transients import explain
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries
from pmutool.wording import listed, some_of

# A repair is only estimated, so what it leaves is held against a wider restraint.
_AFTER_REPAIR_TIMES = 2.0
# Over a line's charging current, only a residual of most of the current is a fault.
_CHARGING_PU, _OVER_CHARGING_PU = 0.25, 0.6
# With one end open, the other feeds all the charging current, and at a higher voltage.
_SAME_RESIDUAL = 3.0


@dataclass(frozen=True)
class Entry:
    """A finding on one phase."""

    phase: int
    finding: Finding
    extent: Extent | None


def tracks_for(bus: Bus, measured: Measurements) -> list[Track]:
    return [Track(phase, measured.nominal_hz) for phase in range(len(bus.phases))]


def judge(
    measured: Measurements, bus: Bus, tracks: list[Track], sample: PhasorSeries, couplers: set[str]
) -> list[Entry]:
    """Return at least one entry for each phase, in the order of the phases."""
    wiring = Wiring.of(bus)
    case = Case(measured, bus, wiring, sample[wiring.balance(sample).usable])
    entries = _explained(case, tracks)
    faulted = any(entry.finding.cause == "internal_fault" for entry in entries)
    case = replace(case, outsiders=_outsiders(case) if entries else (), faulted=faulted)
    # A CT that saturates from the first cycle to the last must not be taken for a wrong ratio.
    failing = {entry.phase for entry in entries if entry.finding.cause != "ct_saturation"}
    if (failing or not entries) and (diagnoses := diagnose(case, failing)):
        touched = {phase for each in diagnoses for phase in each.phases}
        entries = [entry for entry in entries if entry.phase not in touched]
        for each in diagnoses:
            entries += [Entry(p, each.finding, tracks[p].extent) for p in each.phases]
        entries += _beyond(case, diagnoses)
    entries = _with_fault_details(bus, entries)
    for track in tracks:
        if all(entry.phase != track.phase for entry in entries):
            entries.append(_closed(case, track, couplers))
    return sorted(entries, key=lambda entry: entry.phase)


def _outsiders(case: Case) -> list[Group]:
    """Return the groups that may be left out, but no differential current: it closes any bus."""
    bus = case.bus
    return [
        group
        for group in case.measured.groups
        if kind_of(group) == kind_of(bus.groups[0]) and group not in bus.groups
        if not computed_member(case.measured, [*bus.members, (-1, group)], case.sample)
    ]


def _explained(case: Case, tracks: Sequence[Track]) -> list[Entry]:
    return [
        Entry(track.phase, *explain(case.measured, case.bus, case.wiring, track.phase, episode))
        for track in tracks
        for episode in track.episodes()
        if not _only_bared(case.balance, track.phase, episode)
    ]


def _only_bared(balance: Balance, phase: int, episode: Span) -> bool:
    """Tell whether the load fell and left what was there before, as a line's charging current."""
    was_a, was_total_a = balance.residual_a[phase, :1].sum(), balance.total_a[phase, :1].sum()
    return bool(episode.current_a < _SAME_RESIDUAL * was_a and episode.total_a < was_total_a / 2)


def _beyond(case: Case, diagnoses: list[Diagnosis]) -> list[Entry]:
    """Return the faults and saturations that a standing error would hide."""
    repaired = [each for each in diagnoses if each.wiring]
    if repaired and (wiring := repaired[-1].wiring):
        added = wiring.rows[len(case.bus.members) :]
        extra = tuple((1, group) for group in case.outsiders if group.members[0].index in added)
        case = replace(case, wiring=wiring, bus=replace(case.bus, members=case.bus.members + extra))
        tolerance_pu = _AFTER_REPAIR_TIMES * wiring.tolerance_pu
    elif diagnoses[0].finding.cause == "missing_feeder" and _may_be_line(case):
        repaired, tolerance_pu = diagnoses, _OVER_CHARGING_PU
    else:
        return []
    tracks = [Track(phase, case.measured.nominal_hz) for each in repaired for phase in each.phases]
    lenient = replace(case.wiring, tolerance_pu=tolerance_pu)
    for readings in case.measured.phasors(case.bus.groups):
        balance = lenient.balance(readings)
        for track in tracks:
            track.add(readings.time_s, balance)
    if any(each.finding.cause == "time_skew" for each in repaired):
        for track in tracks:
            track.drop_edges()
    return [entry for entry in _explained(case, tracks) if entry.finding.cause != "unknown"]


def _may_be_line(case: Case) -> bool:
    """Tell whether a bus has two ends, and at first lacks no more than a charging current."""
    small = case.balance.residual_a[:, 0] < _CHARGING_PU * case.balance.total_a[:, 0]
    return len(case.bus.members) == 2 and bool(small.all())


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
    bus, phase, extent = case.bus, track.phase, track.passed.extent
    if extent is None:
        detail = "too little current flows, or too few whole cycles were recorded"
        return Entry(phase, Finding("inconclusive", detail), None)
    against = [g.name for sign, g in bus.members if sign < 0 and g.name not in couplers]
    if against and not bus.declared:
        names = listed(against)
        detail = f"it closes with {names} reversed; if that is the convention, declare the bus"
        return Entry(phase, Finding("warn", detail, "reversed_polarity", (names,)), extent)
    balance = case.balance
    shows = (2 * np.abs(balance.currents[:, phase]) > balance.restraint_a[phase]).any(axis=1)
    unseen = [group.name for group, seen in zip(bus.groups, shows, strict=True) if not seen]
    remarks = [f"too little current to show an error in {some_of(unseen)}"] if unseen else []
    if track.failed.count:
        remarks.append("over the restraint only at an abrupt change, or with almost no load")
    elif extent.residual_pu > bus.tolerance_pu:
        remarks.append("over the tolerance only by noise, or beside a fault on another phase")
    return Entry(phase, Finding("pass", "; ".join(remarks) or None), extent)

"""Turn the logs and the sampled readings of one zone into findings on each phase."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pmutool.kcl.differential import CtWiring
from pmutool.kcl.episodes import Episode, PhaseLog
from pmutool.kcl.findings import Assessment, BusFinding
from pmutool.kcl.repairs import Evidence, Repair
from pmutool.kcl.standing import diagnose
from pmutool.kcl.transients import explain
from pmutool.kcl.zone import Zone, kind_of
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries
from pmutool.wording import listed, some_of

# A repair is only an estimate, so the repaired currents get twice the tolerance.
_AFTER_REPAIR_TIMES = 2.0
# Two ends with a prefault differential current below this share of the restraint current may be
# a line and its charging current. At the surge impedance load, 25 % is a line of about 450 km.
_CHARGING_PU = 0.25
# The slope for such a line. It leaves room for the load to halve, which doubles that share.
_LINE_SLOPE_PU = 0.6
# Charging current rises when one end opens, with the voltage and its switching transient.
_CHARGING_RISE = 3.0
# Saturation, clipping, inrush and zero sequence may last the whole record, and are no wrong ratio.
_NO_REPAIR = ("ct_saturation", None, "inrush", "missing_feeder")

ByPhase = dict[int, list[Assessment]]


def assess(
    measured: Measurements, zone: Zone, logs: list[PhaseLog], sample: PhasorSeries
) -> list[BusFinding]:
    """Return at least one finding for each phase, in the order of the phases."""
    wiring = CtWiring.of(zone)
    if zone.kind == "candidate":
        detail = "no set of currents adds up; these are the closest"
        if not any(log.episodes() for log in logs):
            detail = "these add up, but that may be a coincidence"
        found = {log.phase: [log.overall.stamp(Assessment("inconclusive", detail))] for log in logs}
    else:
        found = _diagnosed(Evidence(measured, zone, wiring, wiring.usable(sample)), logs)
    if not zone.proven:
        found = {phase: [*map(_unproven, own)] for phase, own in found.items()}
    members = zone.signed_names
    return [
        BusFinding(**vars(each), bus=zone.name, kind=zone.kind, members=members, phase=phase)
        for index, phase in enumerate(zone.phases)
        for each in found[index]
    ]


def _unproven(found: Assessment) -> Assessment:
    if found.verdict != "fail":
        return found
    doubt = "these currents do not belong together; if they do, declare them with --bus"
    return replace(found, verdict="warn", alternatives=[*found.alternatives, doubt])


def _diagnosed(evidence: Evidence, logs: list[PhaseLog]) -> ByPhase:
    found = {log.phase: _explained(evidence, log.phase, log.episodes()) for log in logs}
    causes = {each.cause for own in found.values() for each in own}
    groups = evidence.zone.groups
    alike = [g for g in evidence.measured.groups if kind_of(g) == kind_of(groups[0])]
    outsiders = [g for g in alike if g not in groups and not g.derived] if causes else []
    evidence = replace(evidence, outsiders=outsiders, faulted="internal_fault" in causes)
    failing = {p for p, own in found.items() if any(e.cause not in _NO_REPAIR for e in own)}
    if (failing or not causes) and (diagnoses := diagnose(evidence, failing)):
        for standing, repair in diagnoses:
            found |= {phase: [logs[phase].overall.stamp(standing)] for phase in repair.phases}
        for phase, hidden in _after_repair(evidence, diagnoses).items():
            found[phase] += [each for each in hidden if each.cause != "unknown"]
    found = _with_fault_details(evidence.zone, found)
    return {log.phase: found[log.phase] or [_passed(evidence, log)] for log in logs}


def _explained(evidence: Evidence, phase: int, episodes: Iterable[Episode]) -> list[Assessment]:
    """Explain each episode, except where the load fell and left only the charging current."""
    sums = evidence.sums
    charging_a, load_a = sums.operate_a[phase, :1].sum(), sums.restraint_a[phase, :1].sum()
    first_s = evidence.sample.time_s[:1].sum()
    return [
        explain(evidence, phase, episode)
        for episode in episodes
        if episode.peak_a >= _CHARGING_RISE * charging_a
        or episode.restraint_a >= load_a / 2
        or episode.start_s <= first_s
    ]


def _after_repair(evidence: Evidence, diagnoses: list[tuple[Assessment, Repair]]) -> ByPhase:
    """Return the internal faults and CT saturations that a standing error would hide."""
    zone, sums = evidence.zone, evidence.sums
    repairs = [repair for _, repair in diagnoses if repair.wiring]
    charging = (sums.operate_a[:, 0] < _CHARGING_PU * sums.restraint_a[:, 0]).all()
    if repairs and (wiring := repairs[-1].wiring):
        zone = replace(zone, members=zone.members + repairs[-1].added)
        evidence = replace(evidence, wiring=wiring, zone=zone)
        tolerance_pu = _AFTER_REPAIR_TIMES * wiring.tolerance_pu
    elif diagnoses[0][0].cause == "missing_feeder" and len(zone.members) == 2 and charging:
        repairs, tolerance_pu = [repair for _, repair in diagnoses], _LINE_SLOPE_PU
    else:
        return {}
    phases = [phase for repair in repairs for phase in repair.phases]
    logs = [PhaseLog.of(zone, phase, evidence.measured.nominal_hz) for phase in phases]
    lenient = replace(evidence.wiring, tolerance_pu=tolerance_pu)
    for readings in evidence.measured.phasors(zone.groups):
        sums = lenient.differential(readings)
        for log in logs:
            log.add(readings.time_s, sums)
    # A phase shift undoes a skew only in steady state, so each step leaves a brief episode.
    skewed = any(found.cause == "time_skew" for found, _ in diagnoses)
    kept = {log.phase: [e for e in log.episodes() if not (skewed and e.brief)] for log in logs}
    return {phase: _explained(evidence, phase, episodes) for phase, episodes in kept.items()}


def _with_fault_details(zone: Zone, found: ByPhase) -> ByPhase:
    """Describe each internal fault by all its phases, and list it last on each of them."""
    faults = [
        (phase, each, each.start_s or 0.0, each.end_s or 0.0)
        for phase, own in found.items()
        for each in own
        if not each.detail
    ]
    described = {phase: [each for each in own if each.detail] for phase, own in found.items()}
    for phase, fault, start_s, end_s in faults:
        same = [(p, e, start) for p, e, start, end in faults if start <= end_s and start_s <= end]
        phases = sorted({zone.phases[p] for p, _, _ in same})
        word = "phases" if len(phases) > 1 else "phase"
        where = f" on {word} {listed(phases)}" if len(zone.phases) > 1 else ""
        current_a = max(each.current_a or 0.0 for _, each, _ in same)
        detail = (
            f"a fault{where} inside the {zone.noun} draws {float(f'{current_a:.3g}'):g}"
            f" {zone.groups[0].unit} from {min(start for _, _, start in same):.3f} s"
        )
        described[phase].append(replace(fault, detail=detail))
    return described


def _passed(evidence: Evidence, log: PhaseLog) -> Assessment:
    """Assess a phase on which no error or fault was found."""
    zone, sums, phase = evidence.zone, evidence.sums, log.phase
    if not log.passed.count:
        detail = "too little current flows, or too few whole cycles were recorded"
        return Assessment("inconclusive", detail)
    if zone.reversed_names:
        names = listed(zone.reversed_names)
        detail = f"the currents add up only with {names} reversed; if that is intended, declare it"
        return log.passed.stamp(Assessment("warn", detail, "reversed_polarity", names))
    # A reversed CT gives a differential current of twice its own.
    shows = (2 * np.abs(sums.currents[:, phase]) > sums.threshold_a[phase]).any(axis=1)
    unseen = [group.name for group, seen in zip(zone.groups, shows, strict=True) if not seen]
    remarks = [f"too little current to show an error in {some_of(unseen)}"] if unseen else []
    if log.episodes():
        remarks.append("a steady residual, such as charging current, shows when the load falls")
    elif log.failed.count:
        remarks.append("the residual exceeds the tolerance only briefly, as at a step in current")
    elif log.passed.operate_pu > zone.tolerance_pu:
        reason = "crosstalk from a faulted phase" if evidence.faulted else "noise"
        remarks.append(f"the residual exceeds the tolerance by no more than {reason} explains")
    return log.passed.stamp(Assessment("pass", "; ".join(remarks) or None))

"""From a detection to its event: the stages, their causes and the standards' indices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmutool.faults import Fault
from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors
from pmutool.measure.timeline import LEAD_CYCLES, find_timeline, split_at
from pmutool.measure.trace import Trace
from pmutool.sags import indices
from pmutool.sags.currents import EventCurrents
from pmutool.sags.detect import Detection
from pmutool.sags.explanation import Explanation
from pmutool.sags.results import SagEvent, SagStage
from pmutool.sags.sequence import Explained, explain_all
from pmutool.sags.settings import SagSettings
from pmutool.sags.stages import Levels, measure_early, measure_stages
from pmutool.sags.suggest import explain_early

# A step is a change of the RMS by more than this in half a cycle. With thresholds close to 1 pu,
# it is a share of the way to them instead, but no less than the ripple that noise causes.
_STEP_PU, _STEP_SHARE, _LEAST_STEP_PU = 0.03, 0.3, 0.01


def describe_event(
    trace: Trace, detection: Detection, number: int, settings: SagSettings, faults: Sequence[Fault]
) -> SagEvent | None:
    """Return the event of a detection, or None if the samples show none."""
    room_pu = min(1 - settings.threshold_pu, settings.swell_threshold_pu - 1)
    step_pu = min(max(_STEP_SHARE * room_pu, _LEAST_STEP_PU), _STEP_PU)
    timeline = find_timeline(trace, detection, step_pu)
    if timeline is None:
        return None
    voltages = trace.conductors
    ends_s = [s for f in faults if f.main and not f.neutral_shift for s in (f.start_s, f.end_s)]
    timeline = split_at(trace, timeline, ends_s)
    currents = EventCurrents(trace.measured, voltages.group, faults, timeline)
    measured = measure_stages(trace, timeline, settings.interruption_threshold_pu)
    explained = explain_all(measured, voltages, settings, currents)
    stages = [
        _stage(each, voltages, number, place, settings) for place, each in enumerate(explained, 1)
    ]
    kinds = {stage.kind for stage in stages}
    kind = next((each for each in ("interruption", "sag", "swell") if each in kinds), None)
    if kind is None:
        return None
    first, last = explained[0].stage, explained[-1].stage
    early = Explanation()
    if stages[0].sag_type and first.start is timeline.edges[0]:
        early = explain_early(measure_early(trace, timeline), voltages)
    main = _main_stage(explained, stages)
    levels = [(each.stage.duration_s, each.stage.levels) for each in explained]
    highest_pu = max(stage.highest_pu for stage in stages)
    sign = -1 if kind == "swell" else 1
    event = SagEvent(
        **vars(explained[main].explanation),
        group=voltages.group.name,
        event=number,
        kind=kind,
        start_s=first.start.time_s,
        duration_s=last.end.time_s - first.start.time_s,
        residual_pu=highest_pu if kind == "swell" else min(each.lowest_pu for _, each in levels),
        highest_pu=highest_pu,
        phases=stages[main].phases,
        stages=tuple(stages),
        main_stage=main + 1,
        main_residual_pu=stages[main].residual_pu,
        early_type=early.sag_type,
        early_special_phase=early.special_phase,
        early_confidence=early.confidence,
        open_start=first.start.manner == "unseen",
        open_end=last.end.manner == "unseen",
        reference=detection.reference.source,
        reference_v=float(trace.levels.mean()),
        rms_duration_s=detection.swell_s if kind == "swell" else detection.sag_s,
        interruption_s=sum(seconds * each.interrupted_share for seconds, each in levels),
        energy_s=sum(
            seconds * float(np.maximum(sign * (1 - each.mean_square), 0).sum())
            for seconds, each in levels
        ),
    )
    if detection.is_clipped:
        event = event.remarking("clipped samples make highest_pu a lower bound")
    return _with_indices(event, kind, explained, settings, trace.nominal_hz)


def trace_of(
    measured: Measurements, voltages: Conductors, detection: Detection, free_s: tuple[float, float]
) -> Trace:
    """Return the samples around a detection, without channels that are missing at its start.

    `free_s` is the time between the group's events before and after this one.
    """
    cycle_s, levels = 1 / measured.nominal_hz, detection.reference.levels
    start_s = max(detection.first_s - LEAD_CYCLES * cycle_s, free_s[0])
    end_s = min(detection.last_s + (LEAD_CYCLES + 1) * cycle_s, free_s[1])
    trace = Trace(measured, voltages, levels, start_s, end_s)
    present = trace.has_samples(detection.first_s, detection.last_s + cycle_s)
    if present.any() and not present.all():
        trace = Trace(measured, voltages.only(present), levels[present], start_s, end_s)
    trace.remove_bias(detection.first_s)
    return trace


def _kind(levels: Levels, settings: SagSettings) -> str | None:
    if levels.interrupted_share > 0:
        return "interruption"
    if levels.lowest_pu < settings.threshold_pu:
        return "sag"
    return "swell" if levels.highest_pu > settings.swell_threshold_pu else None


def _stage(
    explained: Explained, voltages: Conductors, event: int, number: int, settings: SagSettings
) -> SagStage:
    stage, levels = explained.stage, explained.stage.levels
    kind = _kind(levels, settings)
    high, low = levels.highest > settings.swell_threshold_pu, levels.lowest < settings.threshold_pu
    return SagStage(
        **vars(explained.explanation),
        group=voltages.group.name,
        event=event,
        stage=number,
        kind=kind,
        start_s=stage.start.time_s,
        duration_s=stage.duration_s,
        residual_pu=levels.highest_pu if kind == "swell" else levels.lowest_pu,
        highest_pu=levels.highest_pu,
        phases=voltages.name(high if kind == "swell" else low),
        fundamentals=stage.fundamentals,
    )


def _main_stage(explained: list[Explained], stages: list[SagStage]) -> int:
    """Return the deepest settled stage of the fault, that is, before the first pole opens."""

    def rank(place: int) -> tuple[float, ...]:
        stage = stages[place]
        return (
            stage.kind is not None,
            stage.kind != "swell",
            not stage.is_cut_off,
            explained[place].is_fault,
            not any(earlier.is_cut_off for earlier in stages[:place]),
            explained[place].stage.settled,
            abs(1 - stage.residual_pu),
        )

    return max(range(len(stages)), key=rank)


def _with_indices(
    event: SagEvent, kind: str, explained: list[Explained], settings: SagSettings, nominal_hz: float
) -> SagEvent:
    """Add the standards' columns. The time in a sag and the time in a swell count separately."""
    stages = [each.stage for each in explained]
    low_s = sum(s.duration_s for s in stages if s.levels.lowest_pu < settings.threshold_pu)
    # The overvoltage on a line that has just been switched off reaches no equipment.
    fed = [each.stage for each in explained if not each.explanation.is_cut_off]
    high = [stage for stage in fed if stage.levels.highest_pu > settings.swell_threshold_pu]
    high_s = sum(stage.duration_s for stage in high)
    highest_pu = max((stage.levels.highest_pu for stage in high), default=1.0)
    # An event that goes on beyond the record may yet cross a curve.
    within = None if event.open_start or event.open_end else "within"
    itic = "below" if low_s and indices.is_below_itic(event.residual_pu, low_s) else within
    severity = indices.severity(event.residual_pu, low_s) if low_s else None
    is_above = indices.is_above_itic(highest_pu, high_s)
    if is_above and kind != "swell":
        also = ", and the sag is below it" if itic == "below" else ""
        overvoltage = f"an overvoltage to {highest_pu:.2f} pu for {high_s:.3f} s"
        event = event.remarking(f"{overvoltage} is above the ITIC curve{also}")
    own_s = {"sag": low_s, "swell": event.duration_s, "interruption": event.interruption_s}
    return replace(
        event,
        category=indices.category(kind, own_s[kind], nominal_hz),
        severity=severity,
        itic="above" if is_above else itic,
        semi_f47=None if severity is None else "below" if severity > 1 else within,
    )

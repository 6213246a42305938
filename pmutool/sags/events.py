"""From a detection to the rows of its event and stages."""

import numpy as np

from pmutool.channels.survey import Survey
from pmutool.results.table import Row
from pmutool.sags import indices
from pmutool.sags.causes import Finding, explain_early
from pmutool.sags.course import Explained, explain_all
from pmutool.sags.detect import Detection
from pmutool.sags.settings import SagSettings
from pmutool.sags.stages import Levels, Stage, measure_early, measure_stages
from pmutool.sags.timeline import LEAD_CYCLES, find_timeline
from pmutool.sags.trace import Trace
from pmutool.sags.voltages import Voltages

# An RMS that moves by more in half a cycle makes a step. With thresholds near to 1 pu it must be
# less, a share of the way to them, but stay above the noise.
_STEP_PU, _STEP_SHARE, _LEAST_STEP_PU = 0.03, 0.3, 0.01


def describe_event(
    survey: Survey,
    voltages: Voltages,
    detection: Detection,
    clear_s: tuple[float, float],
    settings: SagSettings,
) -> tuple[Row, list[Row]] | None:
    """Return the rows of an event and of its stages; None if a closer look finds no event.

    `clear_s` is the span that the group's other events leave to it.
    """
    trace = _trace(survey, voltages, detection, clear_s)
    room_pu = min(1 - settings.threshold_pu, settings.swell_threshold_pu - 1)
    step_pu = min(max(_STEP_SHARE * room_pu, _LEAST_STEP_PU), _STEP_PU)
    timeline = find_timeline(trace, detection, step_pu)
    if timeline is None:
        return None
    stages = measure_stages(trace, timeline, settings.interruption_threshold_pu)
    explained = explain_all(stages, trace.voltages, settings)
    stage_rows = [_stage_row(each, trace.voltages, settings) for each in explained]
    if not any(row["kind"] for row in stage_rows):
        return None

    main = _main_stage(explained, stage_rows)
    early = Finding()
    if explained[0].finding.sag_type and explained[0].stage.start is timeline.edges[0]:
        early = explain_early(measure_early(trace, timeline), trace.voltages)
    event = {
        **stage_rows[main],
        **_whole_event([each.stage for each in explained], stage_rows),
        "main_stage": main + 1,
        "main_residual_pu": stage_rows[main]["residual_pu"],
        "early_type": early.sag_type,
        "early_special_phase": early.special_phase,
        "early_confidence": early.confidence,
        "reference": detection.reference.source,
        "reference_v": float(trace.levels.mean()),
        "rms_duration_s": detection.last_s - detection.first_s + trace.cycle_s / 2,
    }
    event |= _indices(event, explained, settings, survey.nominal_hz)
    return event, [{**row, "stage": number} for number, row in enumerate(stage_rows, 1)]


def _trace(
    survey: Survey, voltages: Voltages, detection: Detection, clear_s: tuple[float, float]
) -> Trace:
    """Return the trace of an event, without the channels that are missing through its start."""
    cycle_s, levels = 1 / survey.nominal_hz, detection.reference.levels
    start_s = max(detection.first_s - LEAD_CYCLES * cycle_s, clear_s[0])
    end_s = min(detection.last_s + (LEAD_CYCLES + 1) * cycle_s, clear_s[1])
    trace = Trace(survey, voltages, levels, start_s, end_s)
    present = trace.has_samples(detection.first_s, detection.last_s + cycle_s)
    if present.all() or not present.any():
        return trace
    return Trace(survey, voltages.only(present), levels[present], start_s, end_s)


def _kind(levels: Levels, settings: SagSettings) -> str | None:
    if levels.interrupted_share > 0:
        return "interruption"
    if levels.lowest_pu < settings.threshold_pu:
        return "sag"
    return "swell" if levels.highest_pu > settings.swell_threshold_pu else None


def _stage_row(explained: Explained, voltages: Voltages, settings: SagSettings) -> Row:
    stage, levels = explained.stage, explained.stage.levels
    kind = _kind(levels, settings)
    risen = levels.highest > settings.swell_threshold_pu
    return {
        "kind": kind,
        "start_s": stage.start.time_s,
        "duration_s": stage.duration_s,
        "residual_pu": levels.highest_pu if kind == "swell" else levels.lowest_pu,
        "highest_pu": levels.highest_pu,
        "phases": voltages.name(
            risen if kind == "swell" else levels.lowest < settings.threshold_pu
        ),
        **vars(explained.finding),
    }


def _main_stage(explained: list[Explained], rows: list[Row]) -> int:
    """Return the deepest settled stage of the fault, which is what precedes the first opening."""

    def rank(place: int) -> tuple[bool, bool, bool, bool, bool, float]:
        each, row = explained[place], rows[place]
        return (
            row["kind"] is not None,
            row["kind"] != "swell",
            not each.finding.is_cut_off,
            not any(other.finding.is_cut_off for other in explained[:place]),
            each.stage.settled,
            abs(1 - row["residual_pu"]),
        )

    return max(range(len(rows)), key=rank)


def _whole_event(stages: list[Stage], rows: list[Row]) -> Row:
    kinds = {row["kind"] for row in rows}
    kind = next(each for each in ("interruption", "sag", "swell") if each in kinds)
    highest_pu = max(row["highest_pu"] for row in rows)
    lowest_pu = min(stage.levels.lowest_pu for stage in stages)
    sign = -1 if kind == "swell" else 1
    return {
        "kind": kind,
        "start_s": stages[0].start.time_s,
        "duration_s": stages[-1].end.time_s - stages[0].start.time_s,
        "residual_pu": highest_pu if kind == "swell" else lowest_pu,
        "highest_pu": highest_pu,
        "open_start": stages[0].start.manner == "unseen",
        "open_end": stages[-1].end.manner == "unseen",
        "interruption_s": sum(each.duration_s * each.levels.interrupted_share for each in stages),
        "energy_s": sum(
            each.duration_s * float(np.maximum(sign * (1 - each.levels.mean_square), 0).sum())
            for each in stages
        ),
    }


def _indices(
    event: Row, explained: list[Explained], settings: SagSettings, nominal_hz: float
) -> Row:
    """Return the standards' columns. A sag's time does not count as a swell's, nor the reverse."""
    kind, residual_pu = event["kind"], event["residual_pu"]
    stages = [each.stage for each in explained]
    low_s = sum(s.duration_s for s in stages if s.levels.lowest_pu < settings.threshold_pu)
    # The overshoot of a line that has just been cut off reaches no equipment.
    fed = [each.stage for each in explained if not each.finding.is_cut_off]
    high = [stage for stage in fed if stage.levels.highest_pu > settings.swell_threshold_pu]
    high_s = sum(stage.duration_s for stage in high)
    highest_pu = max((stage.levels.highest_pu for stage in high), default=1.0)

    # An event that runs out of the record may yet cross a curve.
    within = None if event["open_start"] or event["open_end"] else "within"
    itic = "below" if low_s and indices.is_below_itic(residual_pu, low_s) else within
    severity = indices.severity(residual_pu, low_s) if low_s else None
    own_s = {"sag": low_s, "swell": event["duration_s"], "interruption": event["interruption_s"]}
    return {
        "category": indices.category(kind, own_s[kind], nominal_hz),
        "severity": severity,
        "itic": "above" if indices.is_above_itic(highest_pu, high_s) else itic,
        "semi_f47": None if severity is None else "below" if severity > 1 else within,
    }

"""The data of a record's time axis, as axis.js and timeline.js read it."""

import math
from itertools import pairwise
from typing import Any

from pmutool.channels.groups import Group
from pmutool.report import wording
from pmutool.report.findings import leading_group
from pmutool.report.gather import FREQUENCY_LINES, STANDARD_DEVIATIONS, Gathered
from pmutool.report.page import packed
from pmutool.report.tracks import Window

MOST_STATUS_ROWS = 120
MOST_SHADED_STAGES = 10_000
# With more groups than this, the page first shows only the most affected.
_GROUPS_AT_FIRST = 3


def timeline_data(gathered: Gathered) -> dict[str, Any]:
    surveyed, record = gathered.survey, gathered.survey.record
    shown, leading = _first_shown(gathered), leading_group(gathered)
    groups = sorted(surveyed.groups, key=lambda group: group.quantity != "voltage")
    return {
        "duration_s": record.duration_s,
        "cycle_s": None if math.isnan(surveyed.nominal_hz) else 1 / surveyed.nominal_hz,
        "trigger_s": record.trigger_s,
        "gaps": _gaps(gathered),
        "groups": [_group(gathered, group, group in shown) for group in groups],
        "plain": [
            {"name": channel.name, "unit": channel.unit, "track": track.as_data()}
            for channel, track in zip(record.channels, gathered.plain, strict=False)
        ],
        "frequency": {
            "group": leading and leading["group"],
            "lines": FREQUENCY_LINES,
            "deviations": STANDARD_DEVIATIONS,
            "flags": wording.FLAGS,
        },
        "stages": _stages(gathered),
        "status": [
            {"name": each.name, "on": each.on.as_data()}
            for each in gathered.status[:MOST_STATUS_ROWS]
            if each.changes
        ],
        "buses": [
            {"name": bus, "phases": {phase: track.as_data() for phase, track in tracks.items()}}
            for bus, tracks in gathered.residuals.items()
        ],
    }


def _gaps(gathered: Gathered) -> list[Window]:
    """Return the times in which there is nothing to draw."""
    spans = gathered.layout.spans
    if not spans:
        return []
    gaps = [(a.end_s, b.start_s) for a, b in pairwise(spans) if a.part != b.part]
    gaps += [(0.0, spans[0].start_s), (spans[-1].end_s, gathered.survey.record.duration_s)]
    return sorted((a, b) for a, b in gaps if b - a > 2 / spans[0].rate_hz)


def _group(gathered: Gathered, group: Group, shown: bool) -> dict[str, Any]:
    name, settings = group.name, gathered.analysis.sag_settings
    frequency = gathered.frequency.get(name)
    references = [row["reference_v"] for row in gathered.rows("sags") if row["group"] == name]
    # One line can stand for the threshold only while the reference stays where it is.
    steady = references and max(references) < 1.02 * min(references)
    return {
        "name": name,
        "quantity": group.quantity,
        "unit": group.unit,
        "shown": shown,
        "members": [{"name": m.name, "component": m.component} for m in group.members],
        "threshold": settings.threshold_pu * references[0] if steady else None,
        "waveform": gathered.waveforms[name].as_data(coarse=True),
        "rms": gathered.rms[name].as_data(),
        "frequency": frequency and frequency.as_data(),
        "flagged": gathered.flagged[name].as_data(),
    }


def _first_shown(gathered: Gathered) -> list[Group]:
    """Return the voltages that saw the worst event, and the highest currents."""
    groups = gathered.survey.groups
    if len(groups) <= _GROUPS_AT_FIRST:
        return list(groups)
    worst = [each.worst.row["group"] for each in gathered.disturbances[:1]]

    def rank(group: Group) -> tuple[bool, bool, float]:
        highest = gathered.rms[group.name].highest(0.0, math.inf)[: len(group.conductors)]
        level = max((each for each in highest.tolist() if math.isfinite(each)), default=0.0)
        return group.name in worst, group.wiring != "single", level

    ranked = sorted(groups, key=rank, reverse=True)
    voltages = [group for group in ranked if group.quantity == "voltage"]
    currents = [group for group in ranked if group.quantity == "current"]
    return [*voltages[:1], *currents, *voltages[1:]][:_GROUPS_AT_FIRST]


def _stages(gathered: Gathered) -> dict[str, Any]:
    """Return the stages of the deepest events, with their texts listed once."""
    rows, texts = [], dict[str, int]()
    for disturbance in gathered.disturbances:
        for event in (disturbance.worst, *disturbance.others):
            for stage in event.stages:
                words = (stage["group"], stage["kind"] or "", stage["cause"] or stage["kind"] or "")
                rows.append(
                    (
                        stage["start_s"],
                        stage["start_s"] + stage["duration_s"],
                        disturbance.number,
                        event is disturbance.worst,
                        *(texts.setdefault(word, len(texts)) for word in words),
                    )
                )
    return {"rows": packed(sorted(rows[:MOST_SHADED_STAGES]), "f8"), "texts": list(texts)}

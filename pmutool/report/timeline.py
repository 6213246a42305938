"""The data of a record's time axis, as its scripts read it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from pmutool.channels.groups import Group
from pmutool.report import wording
from pmutool.report.disturbances import frame_of
from pmutool.report.findings import leading_group
from pmutool.report.gather import FREQUENCY_LINES, STANDARD_DEVIATIONS, Gathered
from pmutool.report.impedance import drawn_faults, path_data
from pmutool.report.page import packed
from pmutool.report.readings import BRIEF_FAULT_CYCLES, Doubt
from pmutool.report.sequence import sequence_of_events
from pmutool.report.spectra import HIGHEST_DRAWN, spectra_data
from pmutool.report.status import KEY_ROLES
from pmutool.report.tracks import Window

MOST_STATUS_ROWS = 2000
MOST_SHADED_STAGES = 10_000
# With more groups than this, the page first shows only the most affected.
_GROUPS_AT_FIRST = 3
_STATUS_AT_FIRST, _PLAIN_AT_FIRST = 10, 12

SCRIPTS = (
    *("track", "panel", "clock", "axis", "cursors", "timeline", "channels", "readings", "phasors"),
    *("ellipse", "harmonics", "impedance", "csv", "table", "sequence", "record"),
)


class Placed(NamedTuple):
    """A record on a time axis that it may share with others."""

    gathered: Gathered
    shift_s: float = 0.0
    """Where its first sample lies."""
    prefix: str = ""
    """What stands before its names."""


def timeline_data(gathered: Gathered) -> dict[str, Any]:
    surveyed, record = gathered.survey, gathered.survey.record
    shown, leading = _first_shown(gathered), leading_group(gathered)
    groups = sorted(surveyed.groups, key=lambda group: group.quantity != "voltage")
    cursors_s = _cursors(gathered)
    spectra = spectra_data(gathered, cursors_s[0]) if groups else {}
    return {
        "duration_s": record.duration_s,
        "cycle_s": None if math.isnan(surveyed.nominal_hz) else 1 / surveyed.nominal_hz,
        "trigger_s": record.trigger_s,
        "clock": None if record.start_time_ns is None else divmod(record.start_time_ns, 10**9),
        "frames": _frames(gathered),
        "cursors": cursors_s,
        "readings": {
            "highest_order": HIGHEST_DRAWN,
            "doubts": {name.lower(): int(bit) for name, bit in Doubt.__members__.items()},
        },
        "paths": [path_data(each) for each in drawn_faults(gathered.faults)],
        "sequence": sequence_of_events(gathered),
        "inception_s": next((f.start_s for f in gathered.faults if not f.open_start), None),
        "gaps": _gaps(gathered),
        "groups": [{**_group(gathered, g, shown), "spectra": spectra[g.name]} for g in groups],
        "plain": [
            {
                "name": record.channels[place].name,
                "unit": record.channels[place].unit,
                "track": track.as_data(coarse=bool(groups)),
                "shown": not groups and place < _PLAIN_AT_FIRST,
            }
            for place, track in gathered.plain.items()
        ],
        "frequency": {
            "group": leading and leading["group"],
            "lines": FREQUENCY_LINES,
            "deviations": STANDARD_DEVIATIONS,
            "flags": wording.FLAGS,
        },
        "stages": stages_data([Placed(gathered)]),
        "status": _status(gathered),
        "buses": [
            {"name": bus, "phases": {phase: track.as_data() for phase, track in tracks.items()}}
            for bus, tracks in gathered.residuals.items()
        ],
    }


def _frames(gathered: Gathered) -> list[Window]:
    """Return the spans worth a look: the faults, or without any the events, the deepest first."""
    faults = [(row["start_s"], row["start_s"] + row["duration_s"]) for row in gathered.main_faults]
    return faults or [frame_of(each.worst) for each in gathered.disturbances[:MOST_SHADED_STAGES]]


def _cursors(gathered: Gathered) -> Window:
    """Put cursor A where the first fault was measured, and B at its inception."""
    duration_s = gathered.survey.record.duration_s
    start_s, end_s = next(iter(_frames(gathered)), (duration_s / 4, 3 * duration_s / 4))
    is_brief = (end_s - start_s) * gathered.survey.nominal_hz < BRIEF_FAULT_CYCLES
    loop = gathered.faults[0].loop if gathered.faults and not is_brief else None
    return sum(loop.window_s if loop else (start_s, end_s)) / 2, start_s


def _status(gathered: Gathered) -> list[dict[str, Any]]:
    """Of many channels that change, only the trips, breakers and pickups are shown at first."""
    changing = [each for each in gathered.status if each.changes]
    if len(changing) > _STATUS_AT_FIRST:
        changing = [each for each in changing if each.role] or changing
    shown = {id(each) for each in changing[:_STATUS_AT_FIRST]}
    return [
        {
            "name": each.name,
            "on": each.on.as_data(),
            "changes": each.changes,
            "key": each.role in KEY_ROLES,
            "shown": id(each) in shown,
        }
        for each in gathered.status[:MOST_STATUS_ROWS]
    ]


def _gaps(gathered: Gathered) -> list[Window]:
    """Return the times in which there is nothing to draw."""
    spans = gathered.layout.spans
    if not spans:
        return []
    gaps = [(a.end_s, b.start_s) for a, b in pairwise(spans) if a.part != b.part]
    gaps += [(0.0, spans[0].start_s), (spans[-1].end_s, gathered.survey.record.duration_s)]
    return sorted((a, b) for a, b in gaps if b - a > 2 / spans[0].rate_hz)


def _group(gathered: Gathered, group: Group, shown: list[Group]) -> dict[str, Any]:
    name, settings = group.name, gathered.analysis.sag_settings
    frequency = gathered.frequency.get(name)
    references = [row["reference_v"] for row in gathered.rows("sags") if row["group"] == name]
    # One line can stand for the threshold only while the reference stays where it is.
    steady = references and max(references) < 1.02 * min(references)
    return {
        "name": name,
        "quantity": group.quantity,
        "unit": group.unit,
        "shown": group in shown,
        "rank": shown.index(group) if group in shown else len(shown),
        "step_s": 1 / max(each.rate_hz for each in gathered.survey.stretches),
        "filtered": gathered.survey.record.is_filtered,
        "readings": gathered.readings[name].as_data(),
        "members": [{"name": m.name, "component": m.component} for m in group.members],
        "threshold": settings.threshold_pu * references[0] if steady else None,
        "waveform": gathered.waveforms[name].as_data(coarse=True),
        "rms": gathered.rms[name].as_data(),
        "frequency": frequency and frequency.as_data(),
        "flagged": gathered.flagged[name].as_data(),
    }


def _first_shown(gathered: Gathered) -> list[Group]:
    """Return the main fault's circuit, or the voltages of the worst event and the top currents."""
    groups = gathered.survey.groups
    faulted = [row[key] for row in gathered.main_faults[:1] for key in ("voltage_group", "group")]
    worst = [each.worst.row["group"] for each in gathered.disturbances[:1]]

    def rank(group: Group) -> tuple[bool, bool, bool, float]:
        highest = gathered.rms[group.name].highest(0.0, math.inf)[: len(group.conductors)]
        level = max((each for each in highest.tolist() if math.isfinite(each)), default=0.0)
        return group.name in faulted, group.name in worst, group.wiring != "single", level

    ranked = sorted(groups, key=rank, reverse=True)
    voltages = [group for group in ranked if group.quantity == "voltage"]
    currents = [group for group in ranked if group.quantity == "current"]
    most = 2 if faulted and len(groups) > _GROUPS_AT_FIRST else _GROUPS_AT_FIRST
    return [*voltages[:1], *currents, *voltages[1:]][:most]


def stages_data(records: Sequence[Placed]) -> dict[str, Any]:
    """Return the stages of the deepest events, with their texts listed once."""
    rows, texts = [], dict[str, int]()
    for gathered, shift_s, prefix in records:
        for disturbance in gathered.disturbances:
            for event in (disturbance.worst, *disturbance.others):
                leads = event is disturbance.worst and not records[1:]
                for stage in event.stages:
                    start_s, kind = stage["start_s"] + shift_s, stage["kind"] or ""
                    words = (prefix + stage["group"], kind, stage["cause"] or kind)
                    places = (texts.setdefault(word, len(texts)) for word in words)
                    rows.append((start_s, start_s + stage["duration_s"], leads, *places))
    return {"rows": packed(sorted(rows[:MOST_SHADED_STAGES]), "f8"), "texts": list(texts)}

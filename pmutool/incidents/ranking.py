"""A run's worst faults and sags, from the summaries of its records as they come."""

from bisect import insort
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmutool.incidents.grouping import group_shots
from pmutool.incidents.sags import supply_sags
from pmutool.incidents.shots import Recording, read_recording
from pmutool.results.story import SURE_FAULT
from pmutool.results.table import Row

# A run's memory must not grow with its records, so a larger one leaves matching to `incidents`.
_MOST_SHOTS_MATCHED = 5000
# So many records are ranked, as the worst ones may all show the same few incidents.
_MOST_RANKED = 200


def recording_of(summary: Row) -> Recording | None:
    """Return what a record saw, if it was searched for faults or sags."""
    if "faults" not in summary and "sags" not in summary:
        return None
    text = summary["start_time"]
    start_ns = text and int(np.datetime64(text.removesuffix("Z"), "ns").astype(np.int64))
    return read_recording({**summary, "start_time": start_ns}, summary)


def count_events(summary: Row, recording: Recording) -> Counter[str]:
    """Count a record's faults, sags and swells, each once however many groups saw it."""
    swells = [row for row in summary.get("sags", ()) if row["kind"] == "swell"]
    counts, end_s = Counter(faults=0, sags=0, swells=0), -np.inf
    counts["faults"] = sum(bool(shot.terminals) for shot in recording.shots)
    counts["sags"] = sum(shot.residual_pu is not None for shot in recording.shots)
    for row in sorted(swells, key=lambda row: row["start_s"]):
        counts["swells"] += row["start_s"] > end_s
        end_s = max(end_s, row["start_s"] + row["duration_s"])
    counts["switched_off"] = int(recording.switched_off)
    return counts


@dataclass
class EventRanking:
    counts: Counter[str] = field(default_factory=Counter)
    events: list[Row] = field(default_factory=list)
    faults: list[Row] = field(default_factory=list)
    recordings: list[Recording] | None = field(default_factory=list)
    """Those with a fault or a sag; None once they are too many."""

    def add(self, summary: Row) -> None:
        if (recording := recording_of(summary)) is None:
            return
        self.counts.update(count_events(summary, recording))
        if self.counts["faults"] + self.counts["sags"] > _MOST_SHOTS_MATCHED:
            self.recordings = None
        if self.recordings is not None and recording.shots:
            self.recordings.append(recording)
        mains = [row for row in summary.get("faults", ()) if row["main"]]
        for ranked, rows, rank in (
            (self.events, _real_events(summary), _event_rank),
            (self.faults, mains, _fault_rank),
        ):
            if named := [{"record": summary["record"], **row} for row in rows]:
                insort(ranked, min(named, key=rank), key=rank)
                del ranked[_MOST_RANKED:]

    def as_json(self, listed: int) -> dict[str, Any]:
        """Return the counts and the worst rows, with one row for an incident."""
        grouping = group_shots(self.recordings or ())
        places = grouping.places()
        shots_of = {each.name: each.shots for each in self.recordings or ()}

        def worst(rows: list[Row]) -> list[Row]:
            first: dict[object, Row] = {}
            for row in rows:
                shots = shots_of.get(row["record"], ()) if row.get("kind") != "swell" else ()
                own = (places[shot][0] for shot in shots if row["start_s"] <= shot.end_s)
                first.setdefault(next(own, row["record"]), row)
            return list(first.values())[:listed]

        matched = None if self.recordings is None else len(grouping.incidents)
        return {
            "disturbances": {"incidents": matched, **self.counts} if self.counts else {},
            "worst_events": worst(self.events),
            "worst_faults": worst(self.faults),
        }


def _real_events(summary: Row) -> list[Row]:
    """Return the rows of `sags`, each cut down to the time in which the supply was connected."""
    events = {(row["group"], row["event"]): row for row in summary.get("sags", ())}
    rows = [row for row in events.values() if row["kind"] == "swell"]
    for sag in supply_sags(summary.get("sag_stages", ()), summary["duration_s"]):
        event = events[sag.deepest["group"], sag.deepest["event"]]
        own = {name: sag.deepest[name] for name in ("kind", "residual_pu", "phases")}
        rows.append({**event, **own, "start_s": sag.start_s, "duration_s": sag.duration_s})
    return rows


def _event_rank(row: Row) -> tuple[bool, float, str]:
    return row["kind"] == "swell", -abs(1 - row["residual_pu"]), row["record"]


def _fault_rank(row: Row) -> tuple[bool, bool, float, str]:
    return (
        row["confidence"] < SURE_FAULT,
        row["unit"] != "A",
        -(row["current_a"] or 0),
        row["record"],
    )

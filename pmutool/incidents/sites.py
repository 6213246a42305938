"""The SARFI counts of each station, after IEEE 1564."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from pmutool.incidents.grouping import Grouping
from pmutool.incidents.shots import Recording, Shot
from pmutool.results.table import Row

AGGREGATION_S = 60.0
"""Sags within this time of a first one count once, as the worst of them."""
_THRESHOLDS_PERCENT = (90, 70, 50, 10)


def site_rows(recordings: Sequence[Recording], grouping: Grouping) -> Iterator[Row]:
    records: dict[str, list[Recording]] = defaultdict(list)
    for each in recordings:
        records[each.station].append(each)
    incident_of = {
        shot: number
        for number, incident in enumerate(grouping.incidents)
        for views in incident
        for shot in views
    }
    for station, own in sorted(records.items()):
        shots = [shot for each in own for shot in each.shots]
        times_ns = [each.start_ns for each in own if each.start_ns is not None]
        row = {
            "station": station,
            "records": len(own),
            "incidents": len({incident_of[shot] for shot in shots}),
            "first_time": min(times_ns, default=None),
            "last_time": max(times_ns, default=None),
        }
        if any(each.has_sags for each in own):
            events = _aggregated(shots, incident_of, grouping.recorders)
            lowest_pu = [min(shot.sarfi_pu for shot in event) for event in events]
            for percent in _THRESHOLDS_PERCENT:
                row[f"sarfi_{percent}"] = sum(each < percent / 100 for each in lowest_pu)
            row["sarfi_itic"] = sum(any(shot.below_itic for shot in event) for event in events)
            row["switched_off"] = sum(each.switched_off for each in own)
        yield row


def _aggregated(
    shots: Sequence[Shot], incident_of: dict[Shot, int], recorders: dict[Recording, int]
) -> list[list[Shot]]:
    """Gather a station's sags by incident, and then in time on each of its own clocks."""
    sags = [shot for shot in shots if shot.sarfi_pu < math.inf]
    sags.sort(key=lambda shot: (recorders[shot.recording], shot.time_s))
    event_of: dict[int, list[Shot]] = defaultdict(list)
    for shot in sags:
        event_of[incident_of[shot]].append(shot)
    first, seen = None, set[tuple[int, int]]()
    for shot in sags:
        recorder, incident = recorders[shot.recording], incident_of[shot]
        # A reclosing belongs to its incident's window, and opens no new one.
        if (recorder, incident) in seen:
            continue
        seen.add((recorder, incident))
        is_same_clock = first is not None and recorders[first.recording] == recorder
        if not (first and is_same_clock and shot.time_s - first.time_s < AGGREGATION_S):
            first = shot
        elif (kept := event_of[incident_of[first]]) is not (added := event_of[incident]):
            kept += added
            event_of.update((incident_of[each], kept) for each in added)
    return list({id(event): event for event in event_of.values()}.values())

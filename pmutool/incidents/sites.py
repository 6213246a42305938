"""The SARFI counts of each station, after IEEE 1564."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter

from pmutool.incidents.grouping import Grouping
from pmutool.incidents.shots import Recording, Shot
from pmutool.results.table import Row

AGGREGATION_S = 60.0
"""Sags within this time of a first one count once, as the worst of them."""
_THRESHOLDS_PERCENT = (90, 70, 50, 10)

Places = Mapping[Shot, tuple[int, int]]


def site_rows(recordings: Sequence[Recording], grouping: Grouping) -> Iterator[Row]:
    records: dict[str, list[Recording]] = defaultdict(list)
    for each in recordings:
        records[each.station].append(each)
    places = grouping.places()
    for station, own in sorted(records.items()):
        shots = [shot for each in own for shot in each.shots]
        times_ns = [each.start_ns for each in own if each.start_ns is not None]
        row = {
            "station": station,
            "records": len(own),
            "incidents": len({places[shot][0] for shot in shots}),
            "first_time": min(times_ns, default=None),
            "last_time": max(times_ns, default=None),
        }
        if any(each.has_sags for each in own):
            events = _aggregated(shots, places, grouping.recorders)
            lowest_pu = [min(shot.sarfi_pu for shot in event) for event in events]
            for percent in _THRESHOLDS_PERCENT:
                row[f"sarfi_{percent}"] = sum(each < percent / 100 for each in lowest_pu)
            row["sarfi_itic"] = sum(any(shot.below_itic for shot in event) for event in events)
            row["switched_off"] = sum(each.switched_off for each in own)
        yield row


def _aggregated(
    shots: Sequence[Shot], places: Places, recorders: Mapping[Recording, int]
) -> list[list[Shot]]:
    """Gather a station's sags by incident, and the incidents by the minute of their first sag."""
    events: list[list[Shot]] = []
    event_of: dict[int, list[Shot]] = {}
    for timed in _on_shared_clocks(shots, places, recorders):
        opened_s = -math.inf
        for time_s, shot in sorted(timed, key=itemgetter(0)):
            if shot.sarfi_pu == math.inf:
                continue
            if (incident := places[shot][0]) not in event_of:
                if time_s - opened_s >= AGGREGATION_S:
                    events.append([])
                    opened_s = time_s
                event_of[incident] = events[-1]
            event_of[incident].append(shot)
    return events


def _on_shared_clocks(
    shots: Sequence[Shot], places: Places, recorders: Mapping[Recording, int]
) -> list[list[tuple[float, Shot]]]:
    """Return the shots with their times, in one list for recorders that saw a shot together."""
    by_recorder: dict[int, list[Shot]] = defaultdict(list)
    for shot in sorted(shots, key=lambda shot: shot.time_s):
        by_recorder[recorders[shot.recording]].append(shot)
    clocks: list[list[tuple[float, Shot]]] = []
    known: dict[tuple[int, int], tuple[int, float]] = {}
    for own in sorted(by_recorder.values(), key=len, reverse=True):
        shared = [(shot.time_s, *known[places[shot]]) for shot in own if places[shot] in known]
        if not shared:
            shared = [(0.0, len(clocks), 0.0)]
            clocks.append([])
        for shot in own:
            # Clocks drift and are set, so the offset comes from the nearest shot that is shared.
            after = bisect_left(shared, (shot.time_s,))
            nearest = min(
                (abs(e[0] - shot.time_s), e) for e in shared[max(after - 1, 0) : after + 1]
            )
            own_s, clock, clock_s = nearest[1]
            clocks[clock].append((time_s := shot.time_s - own_s + clock_s, shot))
            known.setdefault(places[shot], (clock, time_s))
    return clocks

"""The rows of `incidents`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pmutool.incidents.ends import StoredEnds
from pmutool.incidents.grouping import Grouping
from pmutool.incidents.location import Location
from pmutool.incidents.pairs import CLOCK_ERROR_S
from pmutool.incidents.shots import Recording, Shot
from pmutool.results.table import Row

_NO_CLOCK = "the record has no usable clock, so it is not matched by time"
_STUCK_CLOCK = "its device gives different events the same start"


def incident_rows(grouping: Grouping, ends: StoredEnds) -> Iterator[Row]:
    dated = [(_reference(each[0], grouping), each) for each in grouping.incidents]
    dated.sort(key=lambda pair: _order(pair[0]))
    for number, (reference, incident) in enumerate(dated, 1):
        start_ns = reference.recording.start_ns
        time_ns = None if start_ns is None else start_ns + round(reference.start_s * 1e9)
        offsets_s = _clock_offsets_s(incident, reference, grouping)
        # The ends reclose at different times, so only the first shot has both breakers closed.
        located = ends.locate(incident[0])
        by_record: dict[Recording, list[Shot]] = defaultdict(list)
        for views in incident:
            for shot in views:
                by_record[shot.recording].append(shot)
        for recording in sorted(by_record, key=lambda each: each.name):
            shots = sorted(by_record[recording], key=lambda shot: shot.start_s)
            doubts = [grouping.doubts[shot] for shot in shots if shot in grouping.doubts][:2]
            line, location = located.get(shots[0]) or (_line_ahead(shots[0]), Location(()))
            clock = [_NO_CLOCK] * (start_ns is None) + [_STUCK_CLOCK] * recording.has_stuck_clock
            remarks = [*clock, *doubts, *location.remarks]
            yield {
                "incident": number,
                "time": time_ns,
                "clock_offset_s": offsets_s.get(grouping.recorders[recording]),
                "line": line,
                "doubtful": bool(doubts),
                "remark": "; ".join(dict.fromkeys(remarks)) or None,
                **_as_recorded(shots),
                **_distances(location),
            }


def _reference(views: Sequence[Shot], grouping: Grouping) -> Shot:
    """Return the view whose clock agrees most often with others, and that holds the onset."""

    def rank(shot: Shot) -> tuple[object, ...]:
        trust = grouping.trust[grouping.recorders[shot.recording]]
        # A clock in another time zone than most is likelier the wrong one.
        in_zone = sum(abs(each.time_s - shot.time_s) <= CLOCK_ERROR_S for each in views)
        return not shot.is_whole, -trust, -in_zone, shot.recording.station, shot.recording.name

    return min(views, key=rank)


def _order(shot: Shot) -> tuple[object, ...]:
    is_dated = shot.recording.start_ns is not None
    return not is_dated, shot.time_s * is_dated, shot.recording.name, shot.start_s


def _clock_offsets_s(
    incident: Sequence[Sequence[Shot]], reference: Shot, grouping: Grouping
) -> dict[int, float]:
    """Return each recorder's offset. One that saw only a reclosing gets it through another."""
    if reference.recording.start_ns is None:
        return {}
    offsets_s = {grouping.recorders[reference.recording]: 0.0}
    for views in incident:
        times_s = {grouping.recorders[shot.recording]: shot.time_s for shot in reversed(views)}
        if (known := next((each for each in offsets_s if each in times_s), None)) is not None:
            true_s = times_s[known] - offsets_s[known]
            for recorder, time_s in times_s.items():
                offsets_s.setdefault(recorder, round(time_s - true_s, 6))
    return offsets_s


def _line_ahead(shot: Shot) -> str | None:
    main = shot.terminals[0] if shot.terminals else None
    return main.line if main and main.direction == "forward" else None


def _as_recorded(shots: Sequence[Shot]) -> Row:
    first = shots[0]
    residuals_pu = [shot.residual_pu for shot in shots if shot.residual_pu is not None]
    return {
        "record": first.recording.name,
        "station": first.recording.station,
        "start_s": first.start_s,
        "duration_s": first.duration_s,
        "shots": len(shots),
        "fault_type": next((shot.fault_type for shot in shots if shot.fault_type), None),
        "current_a": max((shot.current_a for shot in shots if shot.current_a), default=None),
        "residual_pu": min(residuals_pu, default=None),
    }


def _distances(location: Location) -> Row:
    value_pu, length_km = location.value_pu, location.length_km
    if value_pu is None or length_km is None:
        return {"distance_pu": value_pu}
    return {
        "distance_pu": value_pu,
        "distance_km": value_pu * length_km,
        "distance_low_km": max(value_pu - location.reach_pu, 0.0) * length_km,
        "distance_high_km": min(value_pu + location.reach_pu, 1.0) * length_km,
    }

"""Which shots are one fault that came back when a breaker reclosed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import pairwise

from pmutool.incidents.shots import Shot

# The last dead time of a feeder's recloser is up to about a minute.
_LONGEST_DEAD_TIME_S = 60.0
# A fault that is still there strikes again within some cycles of the reclosing.
_RESTRIKE_S = 0.25
# The same fault gives a bus the same sag within this share of its depth, and the same current.
_SAME_SIZE = 0.1
# The sags of a power swing or of a starting motor follow each other within this time.
_SWING_S = 2.0
# Open poles leave noise and induced current, which are below this share of the load.
_OPEN_SHARE = 0.2
# This bounds the time for each shot.
_MOST_SHOTS_BETWEEN = 20

Views = list[Shot]


def find_reclosings(
    sequences: Sequence[Sequence[Shot]], views: Mapping[Shot, Views], doubts: dict[Shot, str]
) -> list[list[Views]]:
    """Return the incidents. `sequences` has each recorder's shots in time order."""
    incident_of = {id(each): [each] for each in views.values()}
    votes: dict[tuple[int, int], list[tuple[Shot, Shot]]] = defaultdict(list)
    earlier_of: dict[int, set[int]] = defaultdict(set)

    def join(earlier: Shot, later: Shot) -> bool:
        kept, added = incident_of[id(views[earlier])], incident_of[id(views[later])]
        if kept is added:
            return False
        earlier_of[id(views[later])].add(id(views[earlier]))
        kept += added
        incident_of.update((id(each), kept) for each in added)
        return True

    for sequence in sequences:
        for earlier, later in _near_pairs(sequence):
            if _recloses(earlier, later):
                join(earlier, later)
            else:
                votes[id(views[earlier]), id(views[later])].append((earlier, later))
        for earlier, later in pairwise(sequence):
            if _swings(earlier, later):
                join(earlier, later)
    for (_, key), seen in votes.items():
        earlier, later = seen[0]
        if key in earlier_of or not all(_resembles(*pair) for pair in seen):
            continue
        # Two faults differ if a breaker opened for one of them, and not for the other.
        both = views[earlier], views[later]
        breakers = [{(s.recording.station, s.tripped.group) for s in v if s.tripped} for v in both]
        if (
            breakers[0] == breakers[1]
            and 2 * len(seen) >= min(map(len, both))
            and join(earlier, later)
        ):
            gap_s = later.time_s - earlier.time_s
            for shot in views[later]:
                doubts.setdefault(
                    shot, f"a similar event after {gap_s:.1f} s is taken for a reclosing"
                )
    incidents = {id(each): each for each in incident_of.values()}.values()
    return [_in_time_order(each, earlier_of) for each in incidents]


def _near_pairs(sequence: Sequence[Shot]) -> Iterator[tuple[Shot, Shot]]:
    """Yield each shot after those of the minute before it, the nearest first."""
    for place, later in enumerate(sequence):
        for earlier in reversed(sequence[max(place - _MOST_SHOTS_BETWEEN, 0) : place]):
            if later.time_s - earlier.time_s - earlier.duration_s > _LONGEST_DEAD_TIME_S:
                break
            yield earlier, later


def _recloses(earlier: Shot, later: Shot) -> bool:
    """Tell whether a terminal that opened for a fault has one again as it closes."""
    opened = earlier.tripped
    if not (opened and later.terminals and later.terminals[0].group == opened.group):
        return False
    if opened.reclose_s is not None:
        return later.time_s - earlier.time_s < opened.reclose_s - earlier.start_s + _RESTRIKE_S
    # The record ended in the dead time. The next one starts in it, with no load unless only one
    # pole had opened.
    if opened.opened_phases != "abc":
        return later.phases == earlier.phases
    return (later.load_a or 0.0) <= _OPEN_SHARE * (earlier.load_a or 0.0)


def _swings(earlier: Shot, later: Shot) -> bool:
    is_fault = earlier.terminals or later.terminals or earlier.phases or later.phases
    is_near = earlier.recording is later.recording and later.start_s - earlier.end_s < _SWING_S
    return is_near and not is_fault


def _resembles(earlier: Shot, later: Shot) -> bool:
    if earlier.phases != later.phases:
        return False
    if earlier.residual_pu is not None and later.residual_pu is not None:
        sizes = 1 - earlier.residual_pu, 1 - later.residual_pu
    elif earlier.current_a and later.current_a:
        sizes = earlier.current_a, later.current_a
    else:
        return earlier.recording is later.recording and earlier.phases is not None
    return min(sizes) > (1 - _SAME_SIZE) * max(sizes)


def _in_time_order(shots: list[Views], earlier_of: Mapping[int, set[int]]) -> list[Views]:
    """The clocks differ, so the order follows from which shot came after which."""
    if len(shots) == 1:
        return shots
    by_key = {id(each): each for each in shots}
    order = TopologicalSorter({key: earlier_of.get(key, ()) for key in by_key}).static_order()
    return [by_key[key] for key in order]

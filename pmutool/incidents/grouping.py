"""From shots to incidents: first the views of one shot are joined, then its reclosings."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from pmutool.incidents.evidence import ShotEvidence
from pmutool.incidents.pairs import PairOdds, TimedShots, find_pairs
from pmutool.incidents.reclosing import find_reclosings
from pmutool.incidents.shots import Recording, Shot
from pmutool.wording import some_of

# A pair is joined above the first probability, and with no remark above the second. A pair that is
# not joined is named above the third.
_LIKELY, _SURE, _POSSIBLE = 0.5, 0.95, 0.2
# Two records of one recorder, or two clocks that agree, put an onset within this time.
_SAME_TIME_S = 0.05
_WEAK_MATCH, _NEAR_MISS = "the match with {} is in doubt", "it may be one incident with {}"


@dataclass(eq=False)
class Grouping:
    incidents: list[list[list[Shot]]] = field(default_factory=list)
    """Each incident's shots in time order, and each shot as all its records saw it."""
    recorders: dict[Recording, int] = field(default_factory=dict)
    """Records with the same number share a clock."""
    trust: Counter[int] = field(default_factory=Counter)
    """By recorder: how often its clock agrees with another."""
    doubts: dict[Shot, str] = field(default_factory=dict)

    def places(self) -> dict[Shot, tuple[int, int]]:
        """Return the place of each shot's incident, and its own place in that."""
        return {
            shot: (number, place)
            for number, incident in enumerate(self.incidents)
            for place, views in enumerate(incident)
            for shot in views
        }


def group_shots(
    recordings: Sequence[Recording], load_w: Callable[[Shot], float] = lambda _: math.nan
) -> Grouping:
    """Find the incidents. `load_w` gives the prefault load on a shot's main line."""
    _forget_stuck_clocks(recordings)
    grouping, numbers = Grouping(), dict[object, int]()
    by_recorder: dict[int, list[Shot]] = defaultdict(list)
    for each in sorted(recordings, key=attrgetter("name")):
        grouping.recorders[each] = number = numbers.setdefault(_clock(each, load_w), len(numbers))
        by_recorder[number] += each.shots
    sequences = [list(_without_copies(shots)) for shots in by_recorder.values()]
    views = {copies[0]: copies for sequence in sequences for copies in sequence}
    _join_recorders(views, grouping, load_w)
    firsts = [[copies[0] for copies in sequence] for sequence in sequences]
    grouping.incidents = find_reclosings(firsts, views, grouping.doubts)
    for incident in grouping.incidents:
        _doubt_two_lines(incident[0], grouping.doubts)
    return grouping


def _doubt_two_lines(views: Sequence[Shot], doubts: dict[Shot, str]) -> None:
    """Lightning can strike two lines at once, and backup protection can trip a second one."""
    lines = {shot: shot.tripped.line for shot in views if shot.tripped and shot.tripped.line}
    if len(names := sorted(set(lines.values()))) > 1:
        for shot in lines:
            doubts.setdefault(shot, f"the lines {some_of(names)} tripped, maybe for two faults")


def _clock(recording: Recording, load_w: Callable[[Shot], float]) -> object:
    """Return a key that is the same for the records that share a clock."""
    if recording.start_ns is None:
        # No two events give the same figures to the last digit, so such records are copies.
        figures = attrgetter("start_s", "end_s", "residual_pu", "current_a", "prefault_hz")
        return recording.station, recording.device, tuple(map(figures, recording.shots))
    # Files that name nothing come from their folder's recorder. A folder may hold both ends of a
    # line, though, and the load enters the line at only one of them.
    return recording.device or (recording.station, any(load_w(s) < 0 for s in recording.shots[:1]))


def _forget_stuck_clocks(recordings: Iterable[Recording]) -> None:
    """A device that gives different events the same start, as simulators do, has no clock."""
    by_start = defaultdict(list)
    for each in recordings:
        if each.start_ns is not None and each.shots:
            by_start[each.station, each.device, each.start_ns].append(each)
    for first, *others in by_start.values():
        if not all(_are_copies(first.shots[0], other.shots[0]) for other in others):
            for each in (first, *others):
                each.start_ns, each.has_stuck_clock = None, True


def _are_copies(one: Shot, other: Shot) -> bool:
    """Tell whether two records of one recorder hold the same shot, whole or in part."""
    sizes = (one.residual_pu, other.residual_pu), (one.current_a, other.current_a)
    is_same_start = one.recording.start_ns == other.recording.start_ns
    if is_same_start and any(a and b and not math.isclose(a, b, rel_tol=0.02) for a, b in sizes):
        return False
    after_s = other.time_s - one.time_s
    if is_same_start or (one.is_whole and other.is_whole):
        return abs(after_s) < _SAME_TIME_S and one.phases == other.phases
    return -other.duration_s - _SAME_TIME_S < after_s < one.duration_s + _SAME_TIME_S


def _without_copies(shots: list[Shot]) -> Iterator[list[Shot]]:
    """Yield one recorder's shots in time order, each with its copies from overlapping records."""
    copies: list[Shot] = []
    for shot in sorted(shots, key=attrgetter("time_s")):
        if copies and (shot.recording is copies[-1].recording or not _are_copies(copies[0], shot)):
            yield copies
            copies = []
        copies.append(shot)
    if copies:
        yield copies


def _join_recorders(
    views: dict[Shot, list[Shot]], grouping: Grouping, load_w: Callable[[Shot], float]
) -> None:
    """Join the likeliest pairs first. Shots that are one then share their list in `views`."""
    shots = sorted((s for s in views if s.recording.start_ns is not None), key=attrgetter("time_s"))
    recorders = [grouping.recorders[shot.recording] for shot in shots]
    if len(set(recorders)) < 2:
        return
    stations = np.unique([shot.recording.station for shot in shots], return_inverse=True)[1]
    timeline = TimedShots(np.array([shot.time_s for shot in shots]), np.array(recorders), stations)
    pairs = find_pairs(timeline, ShotEvidence(shots, [load_w(shot) for shot in shots]))
    for place in np.flatnonzero(pairs.crowded).tolist():
        grouping.doubts[shots[place]] = "too many records share this time to match them"
    apart_s = np.abs(timeline.time_s[pairs.one] - timeline.time_s[pairs.other])
    agree = (pairs.probability > _LIKELY) & (apart_s < _SAME_TIME_S)
    grouping.trust.update(timeline.recorder[np.r_[pairs.one[agree], pairs.other[agree]]].tolist())
    members = {id(views[shot]): {recorders[place]: place} for place, shot in enumerate(shots)}
    order = np.argsort(-pairs.probability, kind="stable")
    order = order[pairs.probability[order] > _POSSIBLE]
    log_odds = PairOdds(pairs)
    for first, second, best in zip(*(each[order].tolist() for each in pairs[:3]), strict=True):
        one, other = shots[first], shots[second]
        if views[one] is views[other]:
            continue
        if len(views[one]) < len(views[other]):
            one, other = other, one
        kept, added = views[one], views[other]
        own, new = members[id(kept)], members[id(added)]
        # One recorder cannot see the same shot at two times.
        if not own.keys().isdisjoint(new):
            for shot, rival in ((shots[first], second), (shots[second], first)):
                if recorders[rival] in members[id(views[shot])]:
                    grouping.doubts.setdefault(shot, _NEAR_MISS.format(shots[rival].recording.name))
            continue
        # One good pair is not enough where the other views of the two disagree.
        probability = min(best, log_odds.together(own.values(), new.values()))
        if _POSSIBLE < probability < _SURE:
            words = _WEAK_MATCH if probability > _LIKELY else _NEAR_MISS
            for shot, partner in ((one, other), *((each, one) for each in added)):
                grouping.doubts.setdefault(shot, words.format(partner.recording.name))
        if probability > _LIKELY:
            own |= members.pop(id(added))
            kept += added
            views.update(dict.fromkeys(added, kept))

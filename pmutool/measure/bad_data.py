"""Stuck and wild samples, filled gaps and clipping, found as the samples are first read."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.channels.groups import Group, Member
from pmutool.channels.stretches import Stretch
from pmutool.channels.survey import Survey
from pmutool.dsp.flats import Flats, context_distances, find_flats
from pmutool.dsp.ramps import LONGEST_CYCLES, find_ramps, is_straight, may_have_ramps
from pmutool.dsp.spikes import FAR_CRESTS, find_spikes
from pmutool.dsp.windows import merged, touches
from pmutool.measure.dropouts import find_dropouts
from pmutool.measure.padding import end_of_flat, find_padding
from pmutool.wording import some_of

_NONE = np.empty((0, 2), dtype=np.int64)
# A converter's range is chosen for a channel's largest signal, so it does not end far below that.
_LOWEST_RAIL = 0.25
# A current's level may be a fault's, so a wild value beside the load may lie below it. This many
# crests of that level are enough, which is more than a wave of 20 samples a cycle moves in one.
_WILD_CURRENT_CRESTS = 0.6
# Four digits round a second difference by up to this share of the crest.
_ROUNDING_PU = 1e-3
# A flat of one of the first kinds is neither stuck nor clipped.
_FOUND_FIRST = ("lost", "filled", "wild")
_MISSING = (*_FOUND_FIRST, "stuck", "padded")
_NOTES = {
    "stuck": "Stuck samples were read as missing on {names}, {when}.",
    "padded": "Exact zeros were read as padding, and not as a dead line, on {names}, {when}.",
    "lost": "Exact zeros in a noisy wave were read as lost samples on {names}, {when}.",
    "filled": "A straight line in place of the wave was read as missing on {names}, {when}.",
    "wild": "Isolated values far outside the wave were read as missing on {names}, {when}.",
    "clipped": "The waveform is clipped on {names}, {when}. Magnitudes there are lower bounds.",
}


class BadData:
    """A `SampleSource` in which the bad samples of live channels are missing."""

    def __init__(self, surveyed: Survey) -> None:
        self._survey, self._raw = surveyed, surveyed.record
        self._groups = {m.index: g for g in surveyed.groups for m in g.members if m.live}
        self._witness = next((g for g in surveyed.groups if g.quantity == "voltage"), None)
        """A stall of the whole recorder shows best on a voltage. Every search includes this one."""
        self._searched: dict[int, tuple[int, int]] = {}
        """By channel, a range of samples that need not be searched again."""
        self._long_flats: dict[int, tuple[int, int]] = {}
        """By channel, the latest flat that was followed beyond a block."""
        self._found: dict[str, dict[int, Integers]] = defaultdict(dict)
        """By kind and channel, (first, last) rows in the record's samples."""
        for members, first, last in find_padding(surveyed):
            for member in members:
                self._add("padded", member, np.array([[first, last]]))

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        new = [c for c in channels if c in self._groups and not self._is_searched(c, start, stop)]
        if new and start < stop:
            samples = self._read_and_search(start, stop, channels, new)
        else:
            samples = self._raw.source.analog(start, stop, channels)
        hidden = [
            (row, spans[np.searchsorted(spans[:, 1], start) : np.searchsorted(spans[:, 0], stop)])
            for kind in _MISSING
            for row, channel in enumerate(channels if self._found[kind] else ())
            if (spans := self._found[kind].get(channel)) is not None
        ]
        samples = samples.copy() if hidden else samples
        for row, spans in hidden:
            for first, last in (spans - start).tolist():
                samples[row, max(first, 0) : last + 1] = np.nan
        return samples

    def status(self, start: int, stop: int) -> Booleans:
        return self._raw.source.status(start, stop)

    def clipping(self, stretch: Stretch, group: Group) -> tuple[Integers, ...]:
        """Return each member's clipped runs among the samples read, as positions in a stretch."""
        found = (self._found["clipped"].get(member.index, _NONE) for member in group.members)
        return tuple(stretch.grid_runs(spans) if spans.size else spans for spans in found)

    def notes(self) -> list[str]:
        """Name what was found among the samples that have been read."""
        notes = []
        for kind, text in _NOTES.items():
            if found := self._found[kind]:
                spans = merged(np.vstack(list(found.values())))
                ends = int(spans[0, 0]), int(spans[-1, 1])
                first_s, last_s = (self._raw.time_s(at, at + 1)[0] for at in ends)
                since, until = f"{first_s:.3f}", f"{last_s:.3f}"
                when = f"at {since} s" if since == until else f"from {since} to {until} s"
                when += f" in {len(spans):,} places" if len(spans) > 1 else ""
                names = some_of([self._raw.channels[index].name for index in sorted(found)])
                notes.append(text.format(names=names, when=when))
        return notes

    def _add(self, kind: str, member: Member, spans: Integers, gap: int = 0) -> None:
        if spans.size:
            known = self._found[kind].get(member.index, _NONE)
            self._found[kind][member.index] = merged(np.vstack([known, spans]), gap)

    def _is_searched(self, channel: int, start: int, stop: int) -> bool:
        known_start, known_stop = self._searched.get(channel, (0, 0))
        return known_start <= start and stop <= known_stop

    def _read_and_search(
        self, start: int, stop: int, channels: Sequence[int], new: list[int]
    ) -> Floats:
        """Return the samples as stored, after searching the groups of the `new` channels."""
        groups = {self._groups[channel].name: self._groups[channel] for channel in new}
        if self._witness:
            groups[self._witness.name] = self._witness
        due = [
            group
            for group in groups.values()
            if not all(self._is_searched(member.index, start, stop) for member in _live(group))
        ]
        members = {member.index: member for group in due for member in _live(group)}
        rows = [*channels, *(index for index in members if index not in channels)]
        stretches = [s for s in self._survey.stretches if start < s.stop and s.first < stop]
        reach = round(3 * max((s.rate_hz for s in stretches), default=0) / self._survey.nominal_hz)
        first = max(start - reach, 0)
        wide = self._raw.source.analog(first, min(stop + reach, self._raw.sample_count), rows)
        searched = wide if rows == list(members) else wide[[*map(rows.index, members)]]
        for stretch in stretches:
            own_first = max(stretch.first, first)
            own = searched[:, own_first - first : stretch.stop - first]
            row, wanted = 0, range(start, stop)
            for group in due:
                part = own[row : (row := row + len(_live(group)))]
                self._search_group(stretch, group, part, own_first, wanted)
            self._search_flats(stretch, list(members.values()), own, own_first, wanted)
        for index in members:
            known_start, known_stop = self._searched.get(index, (0, 0))
            continues = known_start <= start <= known_stop
            self._searched[index] = known_start if continues else start, stop
        return wide[: len(channels), start - first : stop - first]

    def _search_group(
        self, stretch: Stretch, group: Group, samples: Floats, first: int, own: range
    ) -> None:
        """Find the wild samples, lost frames and filled gaps that reach into a range."""
        cycle, members = stretch.rate_hz / self._survey.nominal_hz, _live(group)
        is_voltage = group.quantity == "voltage"
        crests = np.array([math.sqrt(2) * member.level / abs(member.scale) for member in members])
        least = (FAR_CRESTS if is_voltage else _WILD_CURRENT_CRESTS) * crests
        for row, spans in find_spikes(samples, cycle, least):
            self._add("wild", members[row], _reaching(spans + first, own))
        for span in find_dropouts(self._survey, stretch, group, samples, first, self._whole_flat):
            self._add_gap("lost", group, _reaching(np.array([span]), own))
        if not is_voltage:
            return
        tolerances = np.array([_tolerance(member) for member in members])
        for row in np.flatnonzero(may_have_ramps(samples, cycle, tolerances)).tolist():
            reach = round((LONGEST_CYCLES + 2) * cycle)
            start, stop = max(own.start - reach, stretch.first), min(own.stop + reach, stretch.stop)
            (wide,) = self._raw.analog(start, stop, [members[row].index])
            spans = start + find_ramps(wide, cycle, crests[row], tolerances[row])
            self._add_gap("filled", group, _reaching(spans, own))

    def _add_gap(self, kind: str, group: Group, spans: Integers) -> None:
        """Add a group's gaps on each channel that is filled in the same way."""
        for first, last in spans.tolist():
            # The wave beside a line may lie on it for a few samples.
            trim = (last - first) // 8 if kind == "filled" else 0
            for member in self._sharing_a_gap(group):
                if kind == "lost":
                    fits = not self._raw.analog(first, first + 1, [member.index]).any()
                    fits &= end_of_flat(self._raw, [member.index], first, last) == last
                else:
                    (row,) = self._raw.analog(first + trim, last + 1 - trim, [member.index])
                    fits = is_straight(row, _tolerance(member))
                if fits:
                    self._add(kind, member, np.array([[first, last]]))

    def _sharing_a_gap(self, group: Group) -> list[Member]:
        groups = self._survey.groups if group is self._witness else [group]
        return [member for each in groups for member in _live(each)]

    def _search_flats(
        self, stretch: Stretch, members: list[Member], samples: Floats, first: int, own: range
    ) -> None:
        """Judge the flats that reach into a range. `samples` starts at sample `first`."""
        cycle = stretch.rate_hz / self._survey.nominal_hz
        steps = np.array([self._least_step(member) for member in members])
        rows, spans = find_flats(samples, cycle, steps)
        if not rows.size:
            return
        is_voltage = np.array([self._groups[m.index].quantity == "voltage" for m in members])[rows]
        values, spans = samples[rows, spans[:, 0]], spans + first
        kept = (spans[:, 1] >= own.start) & (spans[:, 0] < own.stop)
        # A current that has stopped is by far the commonest flat.
        kept &= is_voltage | (np.abs(values) > 2 * steps[rows])
        for row in np.unique(rows).tolist() if any(map(self._found.get, _FOUND_FIRST)) else ():
            for kind in _FOUND_FIRST:
                kept &= (rows != row) | ~self._is_marked(kind, members[row], spans)
        if not kept.any():
            return
        rows, spans = rows[kept], spans[kept]
        before, after = self._context(stretch, members, samples, first, rows, spans)
        cycles = (spans[:, 1] - spans[:, 0]) / cycle
        noise = np.array([member.noise / abs(member.scale) for member in members])[rows]
        is_noisy = np.array([member.is_noisy for member in members])[rows]
        flats = Flats(
            values[kept], cycles, before, after, is_voltage[kept], steps[rows], noise, is_noisy
        )
        stuck, clipped = flats.judge()
        levels = np.array([member.level / abs(member.scale) for member in members])[rows]
        clipped &= flats.amplitude > _LOWEST_RAIL * levels
        for row in np.unique(rows[stuck]).tolist():
            self._add("stuck", members[row], spans[stuck & (rows == row)])
        for row, span in zip(rows[stuck].tolist(), spans[stuck], strict=True):
            self._add_stall(stretch, self._groups[members[row].index], span, 2 + cycle / 32)
        for row in np.unique(rows[clipped]).tolist():
            member, crests = members[row], spans[clipped & (rows == row)]
            self._add(
                "clipped", member, crests[~self._is_marked("stuck", member, crests)], round(cycle)
            )

    def _least_step(self, member: Member) -> float:
        """Return the least change in stored units that counts. A light load is mostly noise."""
        noise = member.noise if self._groups[member.index].quantity == "current" else 0.0
        return max(member.resolution, noise) / abs(member.scale)

    def _is_marked(self, kind: str, member: Member, spans: Integers) -> Booleans:
        middles = spans.mean(axis=1)
        return touches(middles, middles, self._found[kind].get(member.index, _NONE))

    def _add_stall(self, stretch: Stretch, group: Group, span: Integers, slack: float) -> None:
        """Add the flats that coincide with a group's stuck one, even at a crest or at zero."""
        for member in self._sharing_a_gap(group):
            if not self._is_marked("stuck", member, span[None])[0]:
                flat = np.array(self._whole_flat(stretch, member.index, int(span.mean())))
                if (np.abs(flat - span) <= slack).all() and flat[1] > flat[0]:
                    self._add("stuck", member, flat[None])

    def _context(
        self,
        stretch: Stretch,
        members: list[Member],
        samples: Floats,
        first: int,
        rows: Integers,
        spans: Integers,
    ) -> tuple[Floats, Floats]:
        """Return the cycles beside the flats, and extend in place those that leave the samples."""
        distances = context_distances(stretch.rate_hz / self._survey.nominal_hz)
        reach, stop = int(distances[-1]), first + samples.shape[1]
        before = _points(samples, rows[:, None], spans[:, :1] - first - distances)
        after = _points(samples, rows[:, None], spans[:, 1:] - first + distances)
        leaves = (spans[:, 0] - reach < first) & (first > stretch.first)
        leaves |= (spans[:, 1] + reach >= stop) & (stop < stretch.stop)
        for place in np.flatnonzero(leaves).tolist():
            index = members[rows[place]].index
            spans[place] = begin, end = self._whole_flat(stretch, index, int(spans[place, 0]))
            earlier = self._raw.analog(max(begin - reach, stretch.first), begin, [index])
            later = self._raw.analog(end + 1, min(end + 1 + reach, stretch.stop), [index])
            before[place] = _points(earlier[:, ::-1], 0, distances - 1)
            after[place] = _points(later, 0, distances - 1)
        return before, after

    def _whole_flat(self, stretch: Stretch, channel: int, inside: int) -> tuple[int, int]:
        first, last = self._long_flats.get(channel, (0, -1))
        if not first <= inside <= last:
            limits = stretch.first, stretch.stop - 1
            first, last = (end_of_flat(self._raw, [channel], inside, at) for at in limits)
            self._long_flats[channel] = first, last
        return first, last


def _live(group: Group) -> list[Member]:
    return [member for member in group.members if member.live]


def _reaching(spans: Integers, own: range) -> Integers:
    return spans[(spans[:, 1] >= own.start) & (spans[:, 0] < own.stop)]


def _tolerance(member: Member) -> float:
    """Return how far rounding may bend a straight line, in stored units."""
    return max(2 * member.resolution, _ROUNDING_PU * member.level) / abs(member.scale)


def _points(samples: Floats, rows: Integers | int, indexes: Integers) -> Floats:
    """Return the samples at some indexes, with NaN for those outside the rows."""
    if not samples.size:
        return np.full(indexes.shape, np.nan)
    within = np.clip(indexes, 0, samples.shape[1] - 1)
    return np.where(within == indexes, samples[rows, within], np.nan)

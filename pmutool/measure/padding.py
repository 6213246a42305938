"""The zeros with which a file fills the time before a recorder starts, or after it stops.

A simulated dead line is exactly zero too. Zeros count as padding only if they reach an end of the
record, on all conductors of a voltage group at once, and one of these holds:

- The group is noisy beside them. A recorder that runs shows its noise on a dead line as well.
- The group is at its normal level right beside them, and another voltage is alive, while no other
  channel shows a switching.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group, Member
from pmutool.channels.survey import Survey
from pmutool.record import BLOCK_VALUES, Record

# At 5 % off the nominal frequency, a steady wave still keeps its one-cycle RMS within this share.
_STEADY_SHARE = 0.05
# The standard's threshold for a sag.
_NORMAL_PU = 0.9


class Padding(NamedTuple):
    members: list[Member]
    first: int
    last: int


def end_of_flat(record: Record, channels: list[int], index: int, limit: int) -> int:
    """Return how far from `index` towards `limit` all these channels keep their values."""
    values, length = record.analog(index, index + 1, channels), 256
    while index != limit:
        reach = min(length, abs(limit - index))
        start, step = (index + 1, 1) if limit > index else (index - reach, -1)
        differs = (record.analog(start, start + reach, channels) != values).any(axis=0)[::step]
        if differs.any():
            return index + step * int(differs.argmax())
        index, length = index + step * reach, min(8 * length, BLOCK_VALUES // len(channels))
    return index


def find_padding(surveyed: Survey) -> Iterator[Padding]:
    """Yield the padding at the record's start and at its end."""
    record, groups = surveyed.record, surveyed.groups
    last = record.sample_count - 1
    for end, other_end, side in ((0, last, 0), (last, 0, -1)) if groups else ():
        values = record.analog(end, end + 1)[:, 0].tolist()
        edges = {
            group: end_of_flat(record, _indexes(group), end, other_end)
            for group in groups
            if not any(values[index] for index in _indexes(group))
        }
        cycle = round(record.segments[side].rate_hz / surveyed.nominal_hz)
        for edge in sorted({at for group, at in edges.items() if group.quantity == "voltage"}):
            # A wave may start with a zero of its own.
            padded = [group for group, at in edges.items() if abs(at - edge) <= 1]
            if abs(edge - end) > 1 and _is_padding(surveyed, padded, edge, cycle, end == 0):
                members = [member for group in padded for member in group.members]
                yield Padding(members, min(end, edge), max(end, edge))


def _indexes(group: Group) -> list[int]:
    return [member.index for member in group.conductors if member.live]


def _is_padding(surveyed: Survey, padded: list[Group], edge: int, cycle: int, leads: bool) -> bool:
    def rms(members: list[Member], away: int) -> Floats:
        """Return the RMS of the cycle that lies so many cycles from the edge into the data."""
        start = edge + 1 + away * cycle if leads else edge - (away + 1) * cycle
        start = max(min(start, surveyed.record.sample_count - cycle), 0)
        rows = surveyed.record.analog(start, start + cycle, [m.index for m in members])
        scales = np.abs([member.scale for member in members])
        return np.asarray(rows.std(axis=1) * scales)

    def live(groups: list[Group], voltages_only: bool) -> list[Member]:
        chosen = [g for g in groups if g.quantity == "voltage" or not voltages_only]
        return [member for group in chosen for member in group.conductors if member.live]

    own = live(padded, voltages_only=True)
    # A simulation that starts from zero, or a breaker that closes, shows a transient.
    beside, next_one = rms(own, 0), rms(own, 1)
    if not (np.abs(beside - next_one) <= _STEADY_SHARE * next_one).all():
        return False
    if all(member.is_noisy for member in own):
        return True
    others = [group for group in surveyed.groups if group not in padded]
    witnesses, everyone = live(others, voltages_only=True), live(others, voltages_only=False)
    if not witnesses or (beside < _NORMAL_PU * np.array([m.level for m in own])).any():
        return False
    is_alive = rms(witnesses, -1) > _NORMAL_PU * np.array([m.level for m in witnesses])
    changes = np.abs(rms(everyone, -1) - rms(everyone, 0)) / [m.level for m in everyone]
    return bool(is_alive.any() and (changes <= _STEADY_SHARE).all())

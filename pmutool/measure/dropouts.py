"""The exact zeros with which a recorder fills lost frames inside a record.

They begin and end within one sample on all conductors of a group, in a wave that is noisy. A dead
line would still show the recorder's noise, and three poles do not open at one instant.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group, Member
from pmutool.channels.stretches import Stretch
from pmutool.channels.survey import Survey
from pmutool.dsp.windows import runs

# One of three phases is always above 0.86 of the crest. One channel may be lost near its zero, so
# only one of its two ends need be this high.
_ABRUPT_SHARE = 0.3
# Noise and rounding put no wave of this many standard deviations at zero, but for a sample or two.
_LEAST_SIGMAS, _FEWEST_OF_ONE_CHANNEL = 20, 3
# The survey's noise is a median over windows of two cycles. Of fewer than five, two edges set it.
_FEWEST_CYCLES = 10
# A bolted fault raises a current by far more than this.
_RISE_RATIO = 1.5

WholeFlat = Callable[[Stretch, int, int], tuple[int, int]]


def find_dropouts(
    surveyed: Survey, stretch: Stretch, group: Group, samples: Floats, first: int, whole: WholeFlat
) -> Iterator[tuple[int, int]]:
    """Yield each (first, last). `samples` has the group's live members, from sample `first`."""
    members = [member for member in group.conductors if member.live]
    is_single, samples = len(members) == 1, samples[: len(members)]
    cycle = round(stretch.rate_hz / surveyed.nominal_hz)
    # One current alone may rest at zero in each cycle.
    if (is_single and group.quantity == "current") or stretch.count < _FEWEST_CYCLES * cycle:
        return
    if not any(member.is_noisy for member in members) or samples[0].all():
        return
    least = _LEAST_SIGMAS * min(member.noise / abs(member.scale) for member in members)
    spans = runs(np.count_nonzero(samples, axis=0) == 0)
    sizes = np.concatenate([[np.inf], np.abs(samples).max(axis=0), [np.inf]])
    kept = np.maximum(sizes[spans[:, 0]], sizes[spans[:, 1] + 2]) > least
    kept &= np.diff(spans)[:, 0] + 1 >= (_FEWEST_OF_ONE_CHANNEL if is_single else 1)
    for inside in (first + spans[kept, 0]).tolist():
        begins, ends = zip(*(whole(stretch, m.index, inside) for m in members), strict=True)
        begin, end = max(begins), min(ends)
        is_inside = stretch.first < begin and end + 1 < stretch.stop
        if is_inside and _is_lost(surveyed, members, begin, end, cycle, least):
            yield begin, end


def _is_lost(
    surveyed: Survey, members: list[Member], begin: int, end: int, cycle: int, least: float
) -> bool:
    def sizes(start: int, stop: int, chosen: list[Member]) -> Floats:
        return np.abs(surveyed.record.analog(max(start, 0), stop, [m.index for m in chosen]))

    sides = sizes(begin - cycle, begin, members)[:, ::-1], sizes(end + 1, end + 1 + cycle, members)
    abrupt = [
        side[:, 0].max() > max(least, _ABRUPT_SHARE * np.fmax.reduce(side, None)) for side in sides
    ]
    if not (any if len(members) == 1 else all)(abrupt):
        return False
    currents = [g for g in surveyed.groups if g.quantity == "current" and not g.derived]
    others = [member for group in currents for member in group.conductors if member.live]
    if not others:
        return True
    before = sizes(begin - cycle, begin, others).max(axis=1)
    during = sizes(begin, min(begin + cycle, end + 1), others).max(axis=1)
    crests = np.sqrt(2) * np.array([member.level / abs(member.scale) for member in others])
    return not (during > np.maximum(_RISE_RATIO * before, crests / 2)).any()

"""The level that a record shows as normal for a group, even if it starts inside an event."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.measure.conductors import Conductors

SEARCHED_WINDOWS = 6000
"""The normal level is sought in this many half cycles from the start: about a minute."""

Source = Literal["declared", "pre-event", "post-event", "estimated"]

# RMS values within the standard's ±10 % of each other are one level.
_SAME_LEVEL = 1.1
# The prefault level is the median of a second, or of five cycles if a step comes in that second.
_LEVEL_WINDOWS, _HELD_WINDOWS = 100, 9
# By judgement, a level is steady within this ratio, and a later one counts after three cycles.
_STEADY_RATIO, _FEWEST_WINDOWS = 1.06, 5
# The lowest phase over the highest is above the first with standing unbalance and VT errors, and
# below the second only in a fault. Both are by judgement.
_BALANCED, _FAULTED = 0.92, 0.8
# A rise is a recovery if it passes IEEE 1159's highest swell of 1.8 pu. By judgement, a smaller
# one is too if it lasts to the end, and a still smaller one if it also fills most of the record.
_RISE_ALWAYS, _RISE_LASTING, _RISE_MOSTLY = 1.85, 1.35, 1.22
# The healthy phases of an unearthed network rise by √3 at most.
_LOWEST_NORMAL = 0.55


@dataclass(frozen=True)
class Reference:
    levels: Floats
    """1 pu of each watched channel."""
    source: Source


def find_normal(voltages: Conductors, rms: Floats) -> Reference | None:
    """Return the normal level from the record's first RMS values; None if there is none."""
    rms = rms[:, ~np.isnan(rms).any(axis=0)]
    if not rms.size:
        return None
    start, steady = _starting_level(rms)
    surveyed = [member.level for member in voltages.group.conductors if member.live]
    least = min(surveyed) / _RISE_ALWAYS
    balanced = start.min() > (_BALANCED * start.max() if voltages.three_phase else 0)
    rises = (rms.max(axis=1) >= _RISE_MOSTLY * start).all()
    if steady and balanced and not rises and start.max() > least:
        return Reference(start, "pre-event")
    if (later := _later_level(voltages, start, rms, least)) is not None:
        return Reference(later, "post-event")
    if start.max() < least:
        # The line starts dead. It is energised after the first minute, or only onto a fault.
        is_supply = rms.shape[1] == SEARCHED_WINDOWS or voltages.three_phase
        return Reference(np.full(len(rms), np.median(surveyed)), "estimated") if is_supply else None
    if voltages.three_phase and start.min() < _FAULTED * start.max():
        return Reference(np.full(len(rms), start.max()), "estimated")
    if not start.min() > 0:
        return None
    if steady:
        return Reference(start, "pre-event")
    return Reference(_median(rms[:, _near(rms, start, _RISE_LASTING)]), "estimated")


def _median(rms: Floats) -> Floats:
    return np.sort(rms)[:, rms.shape[1] // 2]


def _near(rms: Floats, level: Floats, ratio: float) -> Booleans:
    near = (rms <= level[:, None] * ratio) & (rms * ratio >= level[:, None])
    return np.asarray(near.all(axis=0))


def _starting_level(rms: Floats) -> tuple[Floats, bool]:
    """Return the level at which the record starts, and whether it holds until a step ends it."""
    near = _near(rms[:, :_LEVEL_WINDOWS], rms[:, 0], _SAME_LEVEL)
    if near.all():
        return _median(rms[:, :_LEVEL_WINDOWS]), True
    # The last two windows may already hold a part of the step.
    held = rms[:, : min(max(int(near.argmin()) - 2, 1), _HELD_WINDOWS)]
    totals = held.sum(axis=0)
    return _median(held), bool(totals.max() <= _STEADY_RATIO * totals.min())


def _later_level(voltages: Conductors, start: Floats, rms: Floats, least: float) -> Floats | None:
    """Return a later level, above `least`, that shows the record to start inside an event."""
    lowest, highest = rms.min(axis=0), rms.max(axis=0)
    unbalanced = voltages.three_phase and start.min() < _BALANCED * start.max()
    healthy = lowest > max((_LOWEST_NORMAL if unbalanced else _RISE_MOSTLY) * start.max(), least)
    if voltages.three_phase:
        healthy &= lowest >= _BALANCED * highest
    if healthy.sum() < _FEWEST_WINDOWS:
        return None
    # A balanced sag may come before or after the normal voltage, so take the highest steady level.
    top = np.flatnonzero(healthy)[np.argsort(lowest[healthy])[-_FEWEST_WINDOWS]]
    at_level = healthy & _near(rms, rms[:, top], _SAME_LEVEL)
    if at_level.sum() < _FEWEST_WINDOWS:
        return None
    level = _median(rms[:, at_level])
    at_start = _near(rms, start, _SAME_LEVEL)
    lasting = not at_start[at_level.argmax() :].any()
    mostly = lasting and at_level.sum() > at_start.sum()
    rise = _RISE_MOSTLY if mostly else _RISE_LASTING if lasting else _RISE_ALWAYS
    return level if unbalanced or level.mean() > rise * start.mean() else None

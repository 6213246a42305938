"""The level that a record shows as normal for a group, even if it starts inside an event."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.measure.conductors import Conductors

OPENING_WINDOWS = 6000
"""The normal level is sought in this many half cycles from the start: about a minute."""

Source = Literal["declared", "pre-event", "post-event", "estimated"]

# RMS values within this ratio of each other are one level.
_SAME_LEVEL = 1.1
# The starting level is the median of a second, or of five cycles if it is left within that second.
_LEVEL_WINDOWS, _HELD_WINDOWS = 100, 9
# One that wanders by this ratio in those cycles is not steady.
_WANDER = 1.06
# A level other than the first counts once it has lasted three cycles.
_FEWEST_WINDOWS = 5
# The lowest phase over the highest: healthy above the first, and beyond any error of the voltage
# transformers below the second.
_BALANCED = 0.92
_FAULTED = 0.8
# A rise by these ratios is a recovery and no swell: always (IEEE 1159's swells end at 1.8), if it
# is for good, and if it is for good and fills most of the record.
_RISE_ALWAYS, _RISE_FOR_GOOD, _RISE_MOSTLY = 1.85, 1.35, 1.22
# The sound phases of an unearthed network rise by √3 at most.
_LOWEST_NORMAL = 0.55


@dataclass(frozen=True)
class Reference:
    levels: Floats
    """1 pu of each watched channel."""
    source: Source


def find_normal(voltages: Conductors, rms: Floats) -> Reference | None:
    """Return the normal level from the record's opening RMS values; None if there is none."""
    rms = _complete(rms)
    if not rms.size:
        return None
    start, steady = _starting_level(rms)
    surveyed = [member.level for member in voltages.group.conductors if member.live]
    least = min(surveyed) / _RISE_ALWAYS
    if steady and _is_normal(voltages, start, rms) and start.max() > least:
        return Reference(start, "pre-event")
    if (later := _later_level(voltages, start, rms, least)) is not None:
        return Reference(later, "post-event")
    if start.max() < least:
        # Dead at the start. It comes alive after the opening, or only to be switched onto a fault.
        is_supply = rms.shape[1] == OPENING_WINDOWS or voltages.three_phase
        return Reference(np.full(len(rms), np.median(surveyed)), "estimated") if is_supply else None
    if voltages.three_phase and start.min() < _FAULTED * start.max():
        return Reference(np.full(len(rms), start.max()), "estimated")
    if not start.min() > 0:
        return None
    if steady:
        return Reference(start, "pre-event")
    return Reference(_median(rms[:, _near(rms, start, _RISE_FOR_GOOD)]), "estimated")


def _complete(rms: Floats) -> Floats:
    """Return the windows in which every channel has a value."""
    missing = np.isnan(rms).any(axis=0)
    return rms[:, ~missing] if missing.any() else rms


def _median(rms: Floats) -> Floats:
    return np.sort(rms)[:, rms.shape[1] // 2]


def _near(rms: Floats, level: Floats, ratio: float) -> Booleans:
    level = level[:, None]
    near: Booleans = np.all((rms <= level * ratio) & (rms * ratio >= level), axis=0)
    return near


def _starting_level(rms: Floats) -> tuple[Floats, bool]:
    """Return the level at which the record starts, and whether it holds until a step ends it."""
    near = _near(rms[:, :_LEVEL_WINDOWS], rms[:, 0], _SAME_LEVEL)
    if near.all():
        return _median(rms[:, :_LEVEL_WINDOWS]), True
    # The last two windows may already hold a part of the step.
    held = rms[:, : min(max(int(near.argmin()) - 2, 1), _HELD_WINDOWS)]
    totals = held.sum(axis=0)
    return _median(held), bool(totals.max() <= _WANDER * totals.min())


def _is_normal(voltages: Conductors, start: Floats, rms: Floats) -> bool:
    """Tell at a glance that the start is healthy: balanced, and never exceeded by much."""
    balanced = start.min() > (_BALANCED * start.max() if voltages.three_phase else 0)
    return bool(balanced and (rms.max(axis=1) < _RISE_MOSTLY * start).any())


def _later_level(voltages: Conductors, start: Floats, rms: Floats, least: float) -> Floats | None:
    """Return a later level, above `least`, that shows the record to start inside an event."""
    lowest, highest = rms.min(axis=0), rms.max(axis=0)
    unbalanced = voltages.three_phase and start.min() < _BALANCED * start.max()
    healthy = lowest > max((_LOWEST_NORMAL if unbalanced else _RISE_MOSTLY) * start.max(), least)
    if voltages.three_phase:
        healthy &= lowest >= _BALANCED * highest
    if healthy.sum() < _FEWEST_WINDOWS:
        return None
    # The highest level that lasts: a balanced sag may come before or after the normal voltage.
    top = np.flatnonzero(healthy)[np.argsort(lowest[healthy])[-_FEWEST_WINDOWS]]
    at_level = healthy & _near(rms, rms[:, top], _SAME_LEVEL)
    if at_level.sum() < _FEWEST_WINDOWS:
        return None
    level = _median(rms[:, at_level])
    at_start = _near(rms, start, _SAME_LEVEL)
    for_good = not at_start[at_level.argmax() :].any()
    mostly = for_good and at_level.sum() > at_start.sum()
    rise = _RISE_MOSTLY if mostly else _RISE_FOR_GOOD if for_good else _RISE_ALWAYS
    return level if unbalanced or level.mean() > rise * start.mean() else None

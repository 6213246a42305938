"""The level that a record shows as normal for a group, even if it starts inside an event."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.measure.conductors import Conductors

SEARCHED_WINDOWS = 6000
"""The normal level is sought in this many half cycles from the start: about a minute."""

Source = Literal["declared", "pre-event", "post-event", "estimated"]

# RMS values within the standard's ±10 % of each other are one level.
_SAME_LEVEL = 1.1
# The prefault level is the median of a second, or of five cycles if a step comes in that second.
_LEVEL_WINDOWS, _HELD_WINDOWS, _NO_STEP_RATIO = 100, 9, 1.02
# By judgement, a level is steady within this ratio, and a later one counts after three cycles.
_STEADY_RATIO, _FEWEST_WINDOWS = 1.06, 5
# The lowest phase over the highest is above the first with standing unbalance and VT errors, and
# below the second only in a fault. Both are by judgement.
_BALANCED, _FAULTED = 0.92, 0.8
# A rise from a steady start is a recovery if it passes IEEE 1159's highest swell of 1.8 pu. So is a
# lasting one beyond the 1.4 pu or so that a load rejection can cause.
_RISE_ALWAYS, _RISE_LASTING = 1.85, 1.41
# EN 50160 allows a supply 8 % of harmonics. Twice as much shows saturation, or a transient.
_MOST_DISTORTION = 0.16
# By judgement, a start that is not steady gives way to a steady level this much higher.
_RISE_UNSTEADY = 1.22
# By judgement, the values within this ratio of the start give the usual level of a power swing.
_SWING_RATIO = 1.35
# By judgement, a balanced voltage of this share of the highest one is no pickup on a dead line.
_LEAST_ALIVE = 0.3
# The healthy phases of an unearthed network rise by √3 at most.
_LOWEST_NORMAL = 0.55


@dataclass(frozen=True)
class Reference:
    levels: Floats
    """1 pu of each watched channel."""
    source: Source
    final_pu: float = 1.0
    """A later level that the voltage keeps, and that could have been taken for normal instead."""


class _LaterLevel(NamedTuple):
    levels: Floats
    window: int
    """One in the middle of it."""
    rise: float
    """Its ratio to the starting level."""
    lasts: bool
    """The voltage never returns to the starting level."""
    evens_out: bool
    """It is the level of the start's highest phase, and another phase has risen to it."""


def find_normal(
    voltages: Conductors, rms: Floats, distortion: Callable[[int], float]
) -> Reference | None:
    """Return the normal level from the record's first RMS values; None if there is none.

    A steady start decides, unless a later level proves it to be a sag. `distortion` gives the
    RMS of all but the fundamental in a window, over that of the fundamental.
    """
    is_whole_record = rms.shape[1] < SEARCHED_WINDOWS
    windows = np.flatnonzero(~np.isnan(rms).any(axis=0))
    if not (rms := rms.take(windows, axis=1)).size:
        return None
    start, steady = _starting_level(rms)
    surveyed = [member.level for member in voltages.group.conductors if member.live]
    least = min(surveyed) / _RISE_ALWAYS
    evenness = start.min() / start.max() if voltages.three_phase and start.any() else 1.0
    is_prefault = steady and evenness >= _FAULTED and start.min() > 0
    rises = (rms.max(axis=1) >= _SAME_LEVEL * start).all()
    if is_prefault and evenness >= _BALANCED and not rises and start.max() > least:
        return Reference(start, "pre-event")

    later = _later_level(voltages, rms, start, max(_LOWEST_NORMAL * start.max(), least))
    final_pu = 1.0
    if later is not None:
        # The low phase of a sag comes up to the others. Standing unbalance stays.
        if is_prefault:
            is_recovery = evenness < _BALANCED and later.evens_out
        else:
            is_recovery = evenness < _BALANCED or (later.lasts and later.rise > _RISE_UNSTEADY)
        if not is_recovery and later.rise > _SAME_LEVEL:
            first, own = (distortion(int(windows[at])) for at in (0, later.window))
            is_clean = own < max(_MOST_DISTORTION, 2 * first)
            is_recovery = is_clean and later.rise > (_RISE_LASTING if later.lasts else _RISE_ALWAYS)
            final_pu = later.rise if is_clean and later.lasts else 1.0
        if is_recovery:
            return Reference(later.levels, "post-event")
    if is_prefault and start.max() > (_LEAST_ALIVE * min(surveyed) if is_whole_record else least):
        return Reference(start, "pre-event", final_pu)
    if start.max() < least:
        if later is not None:
            return Reference(later.levels, "post-event")
        # The line starts dead. It is energised after the first minute, or only onto a fault.
        is_supply = not is_whole_record or voltages.three_phase
        return Reference(np.full(len(rms), np.median(surveyed)), "estimated") if is_supply else None
    if evenness < _FAULTED:
        return Reference(np.full(len(rms), start.max()), "estimated")
    if not start.min() > 0:
        return None
    return Reference(_median(rms[:, _near(rms, start, _SWING_RATIO)]), "estimated")


def _median(rms: Floats) -> Floats:
    return np.sort(rms)[:, rms.shape[1] // 2]


def _near(rms: Floats, level: Floats, ratio: float) -> Booleans:
    near = (rms <= level[:, None] * ratio) & (rms * ratio >= level[:, None])
    return np.asarray(near.all(axis=0))


def _starting_level(rms: Floats) -> tuple[Floats, bool]:
    """Return the level at which the record starts, and whether it holds until a step ends it."""
    near = _near(rms[:, :_LEVEL_WINDOWS], rms[:, 0], _SAME_LEVEL)
    if near.all():
        first, usual = _median(rms[:, :_HELD_WINDOWS]), _median(rms[:, :_LEVEL_WINDOWS])
        return usual if _near(first[:, None], usual, _NO_STEP_RATIO)[0] else first, True
    # The last two windows may already hold a part of the step.
    held = rms[:, : min(max(int(near.argmin()) - 2, 1), _HELD_WINDOWS)]
    totals = held.sum(axis=0)
    return _median(held), bool(totals.max() <= _STEADY_RATIO * totals.min())


def _later_level(
    voltages: Conductors, rms: Floats, start: Floats, least: float
) -> _LaterLevel | None:
    """Return the highest balanced level above `least` that lasts three cycles."""
    lowest = rms.min(axis=0)
    healthy = lowest > least
    if voltages.three_phase:
        healthy &= lowest >= _BALANCED * rms.max(axis=0)
    if healthy.sum() < _FEWEST_WINDOWS:
        return None
    # A balanced sag may come before or after the normal voltage, so take the highest steady level.
    top = np.flatnonzero(healthy)[np.argsort(lowest[healthy])[-_FEWEST_WINDOWS]]
    windows = np.flatnonzero(healthy & _near(rms, rms[:, top], _SAME_LEVEL))
    if windows.size < _FEWEST_WINDOWS:
        return None
    levels = _median(rms[:, windows])
    at_highest = _near(levels[:, None], start.max(keepdims=True), _SAME_LEVEL)
    return _LaterLevel(
        levels,
        window=int(windows[windows.size // 2]),
        rise=float(levels.mean() / start.mean()) if start.any() else np.inf,
        lasts=not _near(rms[:, windows[0] :], start, _SAME_LEVEL).any(),
        evens_out=bool(at_highest[0] and (levels > _SAME_LEVEL * start).any()),
    )

"""Steady spans: the times in which a group's phasors hold still. The first is the prefault span."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.channels.groups import Group, Quantity
from pmutool.channels.start import first_change
from pmutool.measure.phasors import NOISE_SIGMAS, PhasorSeries, joined

# Windows overlap, so this many readings before a change may already hold a part of it.
_SPOILT_READINGS = 2


@dataclass(frozen=True, eq=False)
class SteadySpan:
    start_s: float
    end_s: float
    """The middles of its first and its last window."""
    phasors: Complexes
    """Primary RMS, of each member, in the last window."""
    opens_stretch: bool


def _first_change(
    series: PhasorSeries, rows: Integers, noise: Floats, quantity: Quantity
) -> int | None:
    """Return the first reading that differs from the series' first, apart from a common turn."""
    allowed = 2 * NOISE_SIGMAS * np.outer(noise, series.noise_gain)
    return first_change(series.phasors[rows], allowed, quantity)


def prefault_of(currents: PhasorSeries, rows: Integers, noise_a: Floats) -> PhasorSeries:
    """Return the readings up to the first change in the channels `rows`, and at least one."""
    change = _first_change(currents, rows.ravel(), noise_a, "current")
    return currents if change is None else currents[: max(change - _SPOILT_READINGS, 1)]


def find_steady_spans(group: Group, parts: Iterable[PhasorSeries]) -> Iterator[SteadySpan]:
    """Yield the steady spans in the readings of one stretch. Missing samples end a span."""
    rows = np.array([member.index for member in group.members])
    watched = rows[: len(group.conductors)]
    noise = np.array([member.primary_noise for member in group.conductors])
    pending, is_first = None, True

    def span(series: PhasorSeries) -> SteadySpan:
        start_s, end_s = series.time_s[[0, -1]].tolist()
        return SteadySpan(start_s, end_s, series.phasors[rows, -1], is_first)

    for part in parts:
        pending = part if pending is None else joined([pending, part])
        while len(pending) and (change := _first_change(pending, watched, noise, group.quantity)):
            if change > _SPOILT_READINGS:
                yield span(pending[: change - _SPOILT_READINGS])
            pending, is_first = pending[change:], False
        # Only the first reading and the last few are needed to carry a span into the next part.
        pending = joined([pending[:1], pending[1:][-1 - _SPOILT_READINGS :]])
    if pending is not None and len(pending) > (0 if is_first else _SPOILT_READINGS):
        yield span(pending)

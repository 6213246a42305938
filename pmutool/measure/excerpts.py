"""A group's samples by time, whatever stretches they lie in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.stretches import Stretch
from pmutool.measure.blocks import longest_bridge
from pmutool.measure.conductors import Conductors
from pmutool.measure.measurements import Measurements

ROUNDING_SAMPLES = 1e-6
"""A time that lies on a sample must not miss it by rounding."""
PART_SAMPLES = 1 << 15
"""An ordinary event has fewer samples than this, and is read at once."""

# A window may reach into the next stretch. No more than this many are held, so memory stays flat.
_HELD_STRETCHES = 4


class Excerpt(NamedTuple):
    """The samples of a span, without the instants at which any channel is missing."""

    times_s: Floats
    values: Floats
    rate_hz: float
    """The lowest rate among them."""

    @property
    def is_even(self) -> bool:
        """Whether they follow each other at that rate, to a hundredth of a sample."""
        steps = (self.times_s.item(-1) - self.times_s.item(0)) * self.rate_hz
        return abs(steps - (self.times_s.size - 1)) < 0.01

    def without_gaps(self) -> "Excerpt":
        kept = ~np.isnan(self.values).any(axis=0)
        return Excerpt(self.times_s[kept], self.values[:, kept], self.rate_hz)


class _Held(NamedTuple):
    first: int
    times_s: Floats
    values: Floats
    has_gaps: bool


class ExcerptSource(ABC):
    """Cuts excerpts, and holds the samples around the latest, as the next will lie near it."""

    margin_cycles = 0
    """So many more are read on each side."""

    def __init__(
        self, measured: Measurements, conductors: Conductors, stretches: Sequence[Stretch]
    ) -> None:
        self.measured, self.conductors, self._stretches = measured, conductors, stretches
        self._held: dict[float, _Held] = {}

    @abstractmethod
    def _converted(self, rows: Floats) -> Floats:
        """Return the rows of an excerpt, from those of the conductors."""

    def excerpt(self, start_s: float, end_s: float) -> Excerpt:
        """Return the samples from `start_s` up to, but not at, `end_s`."""
        parts = []
        for stretch in self._stretches:
            rate_hz, origin_s = stretch.rate_hz, stretch.start_s
            start = math.ceil(max((start_s - origin_s) * rate_hz - ROUNDING_SAMPLES, 0))
            stop = math.ceil(min((end_s - origin_s) * rate_hz - ROUNDING_SAMPLES, stretch.count))
            # A span that is mostly a gap may be long, so it is read in parts.
            for first in range(start, stop, PART_SAMPLES):
                read = self._read(stretch, first, min(first + PART_SAMPLES, stop))
                part = Excerpt(read.times_s, read.values, rate_hz)
                parts.append(part.without_gaps() if read.has_gaps else part)
        if len(parts) == 1:
            return parts[0]
        no_values = self._converted(np.empty((len(self.conductors.rows), 0)))
        return Excerpt(
            np.concatenate([np.empty(0), *(part.times_s for part in parts)]),
            np.concatenate([no_values, *(part.values for part in parts)], axis=1),
            min(each.rate_hz for each in parts or self._stretches),
        )

    def _read(self, stretch: Stretch, first: int, stop: int) -> _Held:
        """Return as much of [first, stop) as the stretch has, with NaN for a missing sample."""
        held, stop = self._held.get(stretch.start_s), min(stop, stretch.count)
        if not (held and held.first <= first and stop <= held.first + held.times_s.size):
            held = self._hold(stretch, first, stop)
        own = slice(first - held.first, stop - held.first)
        return _Held(first, held.times_s[own], held.values[:, own], held.has_gaps)

    def _hold(self, stretch: Stretch, first: int, stop: int) -> _Held:
        cycle = stretch.rate_hz / self.measured.nominal_hz
        margin, reach = round(self.margin_cycles * cycle), longest_bridge(cycle) + 1
        first, stop = max(first - margin, 0), min(stop + margin, stretch.count)
        block = self.measured.covering(stretch, self.conductors.group, first - reach, stop + reach)
        rows = self.conductors.pick(block.bridged[:, first - block.first : stop - block.first])
        values, times_s = self._converted(rows), stretch.time_s(np.arange(float(first), stop))
        if len(self._held) >= _HELD_STRETCHES:
            self._held.clear()
        held = self._held[stretch.start_s] = _Held(first, times_s, values, math.isnan(values.sum()))
        return held

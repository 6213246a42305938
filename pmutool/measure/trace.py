"""The samples around one event, per unit and by time, whatever stretches they lie in."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.channels.stretches import Stretch
from pmutool.dsp.rms import half_cycle_rms
from pmutool.measure.blocks import longest_bridge
from pmutool.measure.conductors import Conductors
from pmutool.measure.measurements import Measurements

# The most samples that are held at once. An ordinary event is read in one go.
_HELD_SAMPLES = 1 << 15
# Times are rounded to positions, and a time that is meant to lie on one must not miss it.
_SLACK = 1e-6
# Instants that stray by less than this share of a sample are evenly spaced.
_EVEN_SLACK = 0.01


@dataclass(frozen=True)
class Excerpt:
    """The instants of a span at which every channel has a sample."""

    times_s: Floats
    values: Floats
    rate_hz: float
    """The lowest rate among them."""

    @property
    def is_even(self) -> bool:
        """Whether they follow each other at that rate, with none missing."""
        steps = float(self.times_s[-1] - self.times_s[0]) * self.rate_hz
        return abs(steps - (self.times_s.size - 1)) < _EVEN_SLACK


class Trace:
    """Reads a group between two times. Its memory does not grow with the time between them."""

    def __init__(
        self,
        measured: Measurements,
        conductors: Conductors,
        levels: Floats,
        start_s: float,
        end_s: float,
    ) -> None:
        self.conductors = conductors
        self.levels = levels
        self.nominal_hz = measured.nominal_hz
        self.cycle_s = 1 / measured.nominal_hz
        self._measured = measured
        self._stretches = [s for s in measured.stretches if s.start_s < end_s and s.end_s > start_s]
        first, last = self._stretches[0], self._stretches[-1]
        self.start_s = max(start_s, first.start_s)
        self.end_s = min(end_s, last.end_s + 1 / last.rate_hz)
        self.rate_hz = min(stretch.rate_hz for stretch in self._stretches)
        self._held: tuple[Stretch | None, int, Floats] = (None, 0, np.empty((0, 0)))
        self._held_has_gaps = False

    def cut(self, start_s: float, end_s: float) -> Excerpt:
        """Return the samples from `start_s` up to, but not at, `end_s`."""
        cuts = []
        for stretch, start, stop in self._positions(start_s, end_s):
            own = range(math.ceil(start - _SLACK), math.ceil(stop - _SLACK))
            # In parts, because a span may be long where it is mostly a gap.
            for first in own[::_HELD_SAMPLES]:
                beyond = min(first + _HELD_SAMPLES, own.stop)
                times_s = stretch.time_s(np.arange(first, beyond, dtype=np.float64))
                values = self._read(stretch, first, beyond)
                cuts.append(Excerpt(*self._complete(times_s, values), stretch.rate_hz))
        if len(cuts) == 1:
            return cuts[0]
        return Excerpt(
            np.concatenate([np.empty(0), *(cut.times_s for cut in cuts)]),
            np.hstack([np.empty((len(self.levels), 0)), *(cut.values for cut in cuts)]),
            min((cut.rate_hz for cut in cuts), default=self.rate_hz),
        )

    def has_samples(self, start_s: float, end_s: float) -> Booleans:
        """Tell which channels have most of their samples in the first part of a span."""
        stretch, start, stop = next(self._positions(start_s, end_s))
        samples = self._read(stretch, int(start), int(min(stop, start + _HELD_SAMPLES / 2)))
        most: Booleans = 2 * np.count_nonzero(np.isnan(samples), axis=1) < samples.shape[1]
        return most

    def rms(self, start_s: float, end_s: float, cycle_s: float) -> Iterator[tuple[Floats, Floats]]:
        """Yield, in parts, the start and RMS of a span's complete cycles, half a cycle apart."""
        for stretch, start, stop in self._positions(start_s, end_s):
            half = stretch.rate_hz * cycle_s / 2
            windows = math.floor((stop - start) / half + _SLACK) - 1
            at_once = max(int(_HELD_SAMPLES / half), 1)
            for done in range(0, windows, at_once):
                bounds = start + half * np.arange(done, min(done + at_once, windows) + 2)
                first = int(bounds[0])
                samples = self._read(stretch, first, min(int(bounds[-1]) + 1, stretch.count))
                rms = half_cycle_rms(samples, bounds - first)
                times_s, rms = self._complete(stretch.time_s(bounds[:-2]), rms)
                if times_s.size:
                    yield times_s, rms

    def _positions(self, start_s: float, end_s: float) -> Iterator[tuple[Stretch, float, float]]:
        start_s, end_s = max(start_s, self.start_s), min(end_s, self.end_s)
        for stretch in self._stretches:
            start = max((start_s - stretch.start_s) * stretch.rate_hz, 0.0)
            stop = min((end_s - stretch.start_s) * stretch.rate_hz, stretch.count)
            if start < stop:
                yield stretch, start, stop

    def _read(self, stretch: Stretch, start: int, stop: int) -> Floats:
        held_stretch, first, samples = self._held
        if held_stretch is not stretch or start < first or stop > first + samples.shape[1]:
            own_start, own_stop = stretch.positions(np.array([self.start_s, self.end_s])).tolist()
            first = min(start, max(int(own_start), start - _HELD_SAMPLES // 2, 0))
            beyond = max(stop, min(int(own_stop) + 2, start + _HELD_SAMPLES))
            margin = longest_bridge(stretch.rate_hz * self.cycle_s) + 1
            groups = [self.conductors.group]
            (block,) = self._measured.read(stretch, groups, first - margin, beyond + margin)
            samples = block.bridged[:, first - block.first : beyond - block.first]
            samples = self.conductors.pick(samples) / self.levels[:, None]
            self._held, self._held_has_gaps = (stretch, first, samples), math.isnan(samples.sum())
        return samples[:, start - first : stop - first]

    def _complete(self, times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Leave out the times at which a channel has no value, of values from the last read."""
        if not self._held_has_gaps:
            return times_s, values
        complete = ~np.isnan(values).any(axis=0)
        return times_s[complete], values[:, complete]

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

# An ordinary event has fewer samples than this, and is read once. A longer one is read in parts.
_HELD_SAMPLES = 1 << 15
# A time that lies on a sample must not miss it by rounding.
ROUNDING_SAMPLES = 1e-6
# The median of this many cycles passes over one step in the amplitude.
_BIAS_CYCLES = 4.6


@dataclass(frozen=True)
class Excerpt:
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
        self.conductors, self.levels = conductors, levels
        self.nominal_hz, self.cycle_s = measured.nominal_hz, 1 / measured.nominal_hz
        self.measured = measured
        self._stretches = [s for s in measured.stretches if s.start_s < end_s and s.end_s > start_s]
        first, last = self._stretches[0], self._stretches[-1]
        self.start_s = max(start_s, first.start_s)
        self.end_s = min(end_s, last.end_s + 1 / last.rate_hz)
        self.rate_hz = min(stretch.rate_hz for stretch in self._stretches)
        self._first = max(int((self.start_s - first.start_s) * first.rate_hz) - 1, 0)
        count = int((self.end_s - self.start_s) * first.rate_hz) + 5
        is_short = first is last and count <= _HELD_SAMPLES
        self._bias: Floats | None = None
        self._held = self._load(first, self._first, self._first + count) if is_short else None
        self._whole: Excerpt | None = None

    def remove_bias(self, before_s: float) -> None:
        """Subtract the DC offset before a time. A fit of under a cycle cannot separate it."""
        start_s = max(before_s - _BIAS_CYCLES * self.cycle_s, self.start_s)
        first = self.excerpt(start_s, start_s + _BIAS_CYCLES * self.cycle_s)
        count = first.times_s.size
        _, means = half_cycle_rms(first.values, 0, count, first.rate_hz * self.cycle_s / 2)
        # Off the nominal frequency, the means of two neighbouring windows err in opposite ways.
        pairs = np.sort(means[:, 1:] + means[:, :-1] if means.shape[1] > 1 else 2 * means)
        if pairs.size:
            self._bias = pairs[:, pairs.shape[1] // 2, None] / 2
            self._held = None if self._held is None else self._held - self._bias
            self._whole = None

    def excerpt(self, start_s: float, end_s: float) -> Excerpt:
        """Return the samples from `start_s` up to, but not at, `end_s`."""
        if self._held is None:
            return self._gathered(start_s, end_s)
        whole = self._whole = self._whole or self._gathered(self.start_s, self.end_s)
        margin_s = ROUNDING_SAMPLES / whole.rate_hz
        first, stop = whole.times_s.searchsorted((start_s - margin_s, end_s - margin_s)).tolist()
        return Excerpt(whole.times_s[first:stop], whole.values[:, first:stop], whole.rate_hz)

    def _gathered(self, start_s: float, end_s: float) -> Excerpt:
        parts = []
        for stretch, start, stop in self._positions(start_s, end_s):
            own = range(math.ceil(start - ROUNDING_SAMPLES), math.ceil(stop - ROUNDING_SAMPLES))
            # A span that is mostly a gap may be long, so it is read in parts.
            for first in own[::_HELD_SAMPLES]:
                values = self._read(stretch, first, min(first + _HELD_SAMPLES, own.stop))
                parts.append(_complete(stretch, first, 1.0, values))
        if len(parts) == 1:
            return parts[0]
        return Excerpt(
            np.concatenate([np.empty(0), *(part.times_s for part in parts)]),
            np.hstack([np.empty((len(self.levels), 0)), *(part.values for part in parts)]),
            min((part.rate_hz for part in parts), default=self.rate_hz),
        )

    def has_samples(self, start_s: float, end_s: float) -> Booleans:
        """Tell which channels have most of their samples in the first part of a span."""
        stretch, start, stop = next(self._positions(start_s, end_s))
        samples = self._read(stretch, int(start), int(min(stop, start + _HELD_SAMPLES / 2)))
        most: Booleans = np.isnan(samples).sum(axis=1) < samples.shape[1] / 2
        return most

    def rms(
        self, start_s: float, end_s: float, cycle_s: float, *, with_offset: bool = False
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield, in parts, the start and RMS of a span's whole cycles, half a cycle apart.

        Unlike those of `Block.rms`, these windows start with the span and have the given length,
        so they can follow a stage's inception and the measured frequency.
        """
        for stretch, start, stop in self._positions(start_s, end_s):
            half = stretch.rate_hz * cycle_s / 2
            step = half * max(int(_HELD_SAMPLES / half), 1)
            for at in (start + step * part for part in range(math.ceil((stop - start) / step))):
                first, end = int(at), min(at + step + half, stop)
                samples = self._read(stretch, first, int(end) + 2)
                rms, offsets = half_cycle_rms(samples, at - first, end - first, half)
                rms = np.hypot(rms, offsets) if with_offset else rms
                if (windows := _complete(stretch, at, half, rms)).times_s.size:
                    yield windows.times_s, windows.values

    def _positions(self, start_s: float, end_s: float) -> Iterator[tuple[Stretch, float, float]]:
        start_s, end_s = max(start_s, self.start_s), min(end_s, self.end_s)
        for stretch in self._stretches:
            start = max((start_s - stretch.start_s) * stretch.rate_hz, 0.0)
            stop = min((end_s - stretch.start_s) * stretch.rate_hz, stretch.count)
            if start < stop:
                yield stretch, start, stop

    def _read(self, stretch: Stretch, start: int, stop: int) -> Floats:
        if self._held is None:
            return self._load(stretch, start, stop)
        return self._held[:, start - self._first : stop - self._first]

    def _load(self, stretch: Stretch, start: int, stop: int) -> Floats:
        reach = longest_bridge(stretch.rate_hz * self.cycle_s) + 1
        block = self.measured.covering(stretch, self.conductors.group, start - reach, stop + reach)
        samples = block.bridged[:, start - block.first : stop - block.first]
        samples_pu = self.conductors.pick(samples) / self.levels[:, None]
        return samples_pu if self._bias is None else samples_pu - self._bias


def _complete(stretch: Stretch, first: float, step: float, values: Floats) -> Excerpt:
    """Return values that lie `step` samples apart, without the columns in which one is missing."""
    times_s = stretch.time_s(first + step * np.arange(float(values.shape[1])))
    if math.isnan(values.sum()):
        kept = ~np.isnan(values).any(axis=0)
        times_s, values = times_s[kept], values[:, kept]
    return Excerpt(times_s, values, stretch.rate_hz)

"""The samples around one event, per unit, and their RMS."""

import math
from collections.abc import Iterator

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.channels.stretches import Stretch
from pmutool.dsp.rms import half_cycle_rms
from pmutool.measure.conductors import Conductors
from pmutool.measure.excerpts import PART_SAMPLES, Excerpt, ExcerptSource
from pmutool.measure.measurements import Measurements

# The median of this many cycles passes over one step in the amplitude.
_BIAS_CYCLES = 4.6


class Trace(ExcerptSource):
    """Reads a group between two times. Its memory does not grow with the time between them."""

    def __init__(
        self,
        measured: Measurements,
        conductors: Conductors,
        levels: Floats,
        start_s: float,
        end_s: float,
    ) -> None:
        stretches = [s for s in measured.stretches if s.start_s < end_s and s.end_s > start_s]
        super().__init__(measured, conductors, stretches)
        self.levels = levels
        self.nominal_hz, self.cycle_s = measured.nominal_hz, 1 / measured.nominal_hz
        first, last = stretches[0], stretches[-1]
        self.start_s = max(start_s, first.start_s)
        self.end_s = min(end_s, last.end_s + 1 / last.rate_hz)
        self.rate_hz = min(stretch.rate_hz for stretch in stretches)
        self._bias: Floats | None = None
        start = max(int((self.start_s - first.start_s) * first.rate_hz) - 1, 0)
        count = int((self.end_s - self.start_s) * first.rate_hz) + 5
        self._hold(first, start, start + min(count, PART_SAMPLES))

    def _converted(self, rows: Floats) -> Floats:
        rows_pu = rows / self.levels[:, None]
        return rows_pu if self._bias is None else rows_pu - self._bias

    def excerpt(self, start_s: float, end_s: float) -> Excerpt:
        return super().excerpt(max(start_s, self.start_s), min(end_s, self.end_s))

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
            for key, held in self._held.items():
                self._held[key] = held._replace(values=held.values - self._bias)

    def has_samples(self, start_s: float, end_s: float) -> Booleans:
        """Tell which channels have most of their samples in the first part of a span."""
        stretch, start, stop = next(self._positions(start_s, end_s))
        samples = self._read(stretch, int(start), int(min(stop, start + PART_SAMPLES / 2))).values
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
            step = half * max(int(PART_SAMPLES / half), 1)
            for at in (start + step * part for part in range(math.ceil((stop - start) / step))):
                first, end = int(at), min(at + step + half, stop)
                samples = self._read(stretch, first, int(end) + 2).values
                rms, offsets = half_cycle_rms(samples, at - first, end - first, half)
                rms = np.hypot(rms, offsets) if with_offset else rms
                times_s = stretch.time_s(at + half * np.arange(float(rms.shape[1])))
                windows = Excerpt(times_s, rms, stretch.rate_hz)
                if math.isnan(rms.sum()):
                    windows = windows.without_gaps()
                if windows.times_s.size:
                    yield windows.times_s, windows.values

    def _positions(self, start_s: float, end_s: float) -> Iterator[tuple[Stretch, float, float]]:
        start_s, end_s = max(start_s, self.start_s), min(end_s, self.end_s)
        for stretch in self._stretches:
            start = max((start_s - stretch.start_s) * stretch.rate_hz, 0.0)
            stop = min((end_s - stretch.start_s) * stretch.rate_hz, stretch.count)
            if start < stop:
                yield stretch, start, stop

"""Stretches: the parts of a record that can be treated as sampled evenly, and their samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.resample import STENCIL, interpolate, interpolate_evenly
from pmutool.dsp.windows import touches
from pmutool.record import Record, Segment

# A rate that tracks the grid moves by a few percent. A change of speed at least halves it.
_RATE_STEP, _RATE_DRIFT = 1.1, 1.3
# A gap of up to one window of IEC 61000-4-30 counts as missing samples. More ends the stretch.
_LONGEST_GAP_S = 0.2
# Less skew than this turns a phasor by under a thousandth of a degree.
_NEGLIGIBLE_SKEW_S = 4e-8
# How far past its first or last sample a skewed channel may be continued, in samples.
_EXTRAPOLATION = 0.1
# Lagrange's weights for a lost sample, from three on each side. From 16 samples a cycle on, they
# err by under 0.02 % of the fundamental.
_BRIDGE, _BRIDGED_HZ = np.array([1, -6, 15, 15, -6, 1]) / 20, 960


@dataclass(frozen=True)
class Stretch:
    """An even grid over one or more segments. Index `k` of it lies at `start_s + k / rate_hz`."""

    start_s: float
    rate_hz: float
    count: int
    segments: tuple[Segment, ...]

    @property
    def end_s(self) -> float:
        """The time of the last sample."""
        return self.start_s + (self.count - 1) / self.rate_hz

    @property
    def first(self) -> int:
        """The first of the record's samples that it covers."""
        return self.segments[0].first

    @property
    def stop(self) -> int:
        return self.segments[-1].stop

    def grid_runs(self, spans: Integers) -> Integers:
        """Return those (first, last) rows of the record's samples that lie here, on this grid."""
        own = spans[(spans[:, 1] >= self.first) & (spans[:, 0] < self.stop)]
        times_s, indexes = self._knots
        return np.rint(self.positions(np.interp(own, indexes, times_s))).astype(np.int64)

    def time_s(self, positions: Floats) -> Floats:
        return self.start_s + positions / self.rate_hz

    def positions(self, time_s: Floats) -> Floats:
        return (time_s - self.start_s) * self.rate_hz

    def read(
        self, record: Record, channels: Sequence[int], start: int, stop: int, deskew: bool = True
    ) -> tuple[Floats, Floats]:
        """Return the channels on this grid with their skew taken out, and as they are stored.

        The second array holds the nearest stored samples. It is the first where nothing moved.
        """
        skews_s = _skews_s(record, channels) if deskew else []
        if len(self.segments) > 1:
            skews_s = skews_s or [0.0] * len(channels)
            return self._read_uneven(record, channels, skews_s, np.arange(start, stop, 1.0))
        if not any(skews_s):
            stored = self.stored(record, channels, start, stop)
            return stored, stored
        start, stop = start + self._offset, stop + self._offset
        first, wider = self._read_around(record, channels, skews_s, start, stop)
        stored = wider[:, start - first : stop - first]
        samples = stored.copy()
        for row, skew_s in enumerate(skews_s):
            if skew_s:
                position = start - first - skew_s * self.rate_hz
                samples[row] = interpolate_evenly(wider[row], position, stop - start)
        return samples, stored

    def stored(self, record: Record, channels: Sequence[int], start: int, stop: int) -> Floats:
        """Return the stored samples that lie nearest to this grid."""
        if len(self.segments) == 1:
            offset = self._offset
            return record.source.analog(
                start + offset, min(stop + offset, record.sample_count), channels
            )
        positions = np.interp(self.time_s(np.arange(start, stop, 1.0)), *self._knots)
        nearest = np.rint(positions).astype(np.int64)
        first, last = nearest.item(0), nearest.item(-1)
        return record.source.analog(first, last + 1, channels).take(nearest - first, axis=1)

    @cached_property
    def _offset(self) -> int:
        """The record's sample at index 0."""
        segment = self.segments[0]
        return segment.first + round((self.start_s - segment.start_s) * self.rate_hz)

    def _read_around(
        self, record: Record, channels: Sequence[int], skews_s: list[float], start: int, stop: int
    ) -> tuple[int, Floats]:
        margin = STENCIL + math.ceil(max(map(abs, skews_s)) * self.rate_hz * _RATE_DRIFT)
        first = max(start - margin, self.first)
        return first, record.source.analog(first, min(stop + margin, self.stop), channels)

    def _read_uneven(
        self, record: Record, channels: Sequence[int], skews_s: list[float], grid: Floats
    ) -> tuple[Floats, Floats]:
        time_s = self.time_s(grid)
        positions = np.interp(time_s, *self._knots)
        nearest = np.rint(positions).astype(np.int64)
        first, wider = self._read_around(
            record, channels, skews_s, nearest.item(0), nearest.item(-1) + 1
        )
        stored = wider.take(nearest - first, axis=1)
        if (lone := self._lone_losses - first).size:
            lone = lone[(lone >= 3) & (lone <= wider.shape[1] - 3)]
            bridges = wider[:, lone[:, None] + np.arange(-3, 3)] @ _BRIDGE
            wider = np.insert(wider, lone, bridges, axis=1)
        samples = np.empty((len(channels), grid.size))
        for skew_s in set(skews_s):
            rows = [row for row, own_s in enumerate(skews_s) if own_s == skew_s]
            moved = np.interp(time_s - skew_s, *self._knots) if skew_s else positions
            inside = moved - first
            if lone.size:  # Each inserted sample moves the later ones on by one place.
                edges = np.column_stack([lone - 1, lone]).ravel()
                inside += np.interp(inside, edges, np.arange(1, edges.size + 1) // 2)
            values = interpolate(wider[rows], inside)
            if self._gaps.size:
                reach = STENCIL / 2 - 1
                values[:, touches(moved - reach, moved + reach, self._gaps)] = np.nan
            samples[rows] = values
        return samples, stored

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """The times and indexes of the first and last sample of each segment."""
        times_s = [time for each in self.segments for time in (each.start_s, each.end_s)]
        indexes = [index for each in self.segments for index in (each.first, each.stop - 1)]
        return np.array(times_s), np.array(indexes, dtype=np.float64)

    @cached_property
    def _gaps(self) -> Integers:
        bridged = set(self._lone_losses.tolist())
        gaps = [
            (before.stop - 1, after.first)
            for before, after in pairwise(self.segments)
            if (after.start_s - before.end_s) * after.rate_hz > 1.5 and after.first not in bridged
        ]
        return np.array(gaps, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def _lone_losses(self) -> Integers:
        """The sample after each single lost one, if losses are too frequent to flag them all."""
        lone = [
            after.first
            for before, after in pairwise(self.segments)
            if abs((after.start_s - before.end_s) * after.rate_hz - 2) < 0.01
            and min(before.count, after.count) >= 3
        ]
        is_frequent = len(lone) > max(2, self.count / self.rate_hz / _LONGEST_GAP_S)
        return np.array(lone if is_frequent and self.rate_hz >= _BRIDGED_HZ else [], dtype=np.int64)


def _skews_s(record: Record, channels: Sequence[int]) -> list[float]:
    stated_s = [record.channels[channel].skew_s for channel in channels]
    return [skew_s if abs(skew_s) > _NEGLIGIBLE_SKEW_S else 0.0 for skew_s in stated_s]


def deskewed(phasors: Complexes, record: Record, channels: Sequence[int], hz: float) -> Complexes:
    """Take the skew out of a row of phasors for each channel, at less cost than out of samples."""
    if any(skews_s := _skews_s(record, channels)):
        phasors = phasors * np.exp(-2j * np.pi * hz * np.array(skews_s))[:, None]
    return phasors


def _continues(run: list[Segment], segment: Segment) -> bool:
    last = run[-1]
    return (
        not segment.after_pause
        and 0 < segment.start_s - last.end_s <= max(_LONGEST_GAP_S, 1.5 / segment.rate_hz)
        and 1 / _RATE_STEP <= segment.rate_hz / last.rate_hz <= _RATE_STEP
        and 1 / _RATE_DRIFT <= segment.rate_hz / run[0].rate_hz <= _RATE_DRIFT
    )


def find_stretches(record: Record) -> list[Stretch]:
    """Join the segments that continue each other, and keep the times that every channel has."""
    skews_s = [0.0, *(channel.skew_s for channel in record.channels)]
    runs: list[list[Segment]] = []
    for segment in record.segments:
        if not runs or not _continues(runs[-1], segment):
            runs.append([])
        runs[-1].append(segment)
    stretches = []
    for run in runs:
        span_s = run[-1].end_s - run[0].start_s
        rate_hz = sum(each.count * each.rate_hz for each in run) / sum(each.count for each in run)
        count = math.floor(span_s * rate_hz + 1e-6) + 1
        if len(run) == 1:
            rate_hz, count = run[0].rate_hz, run[0].count
        elif _is_even(run, rate_hz):
            run = [Segment(run[0].first, count, run[0].start_s, rate_hz)]
        lead = math.ceil(max(skews_s) * rate_hz - _EXTRAPOLATION)
        count -= lead + math.ceil(-min(skews_s) * rate_hz - _EXTRAPOLATION)
        if count > 0:
            stretches.append(Stretch(run[0].start_s + lead / rate_hz, rate_hz, count, tuple(run)))
    return stretches


def _is_even(run: list[Segment], rate_hz: float) -> bool:
    """Tell whether every segment ends just where one grid from the first sample puts it."""
    return all(
        abs((each.end_s - run[0].start_s) * rate_hz - (each.stop - 1 - run[0].first)) < 1e-7
        for each in run
    )

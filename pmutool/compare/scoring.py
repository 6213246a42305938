"""Score several methods' reports of one group as they arrive, in bounded memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.compare.results import Errors, GroupScores, PlottedReports, Score
from pmutool.quality import DOUBTS

# A long track is cut into this many spans, each about two pixels of a plot.
_SPANS = 500
_KEPT_IN_A_SPAN = 5
MOST_POINTS = _SPANS * _KEPT_IN_A_SPAN


class GroupReports(NamedTuple):
    """Reports of one group, with time on the last axis."""

    time_s: Floats
    frequency_hz: Floats
    phasors: Complexes
    """A row for each conductor."""
    quality: Integers

    @property
    def unflagged(self) -> Booleans:
        return np.asarray(self.quality & DOUBTS == 0)


Columns = TypeVar("Columns", GroupReports, PlottedReports)


def _joined(parts: Sequence[Columns]) -> Columns:
    return type(parts[0])(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _picked(columns: Columns, index: slice | Integers) -> Columns:
    picked: list[Any] = [column[..., index] for column in columns]
    return type(columns)(*picked)


@dataclass
class _Moments:
    """Sums over the numbers seen so far."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float | None = None

    def add(self, values: Floats) -> None:
        values = values[np.isfinite(values)]
        if values.size:
            self.count += values.size
            self.total += float(values.sum())
            self.squares += float(values @ values)
            self.largest = max(self.largest or 0.0, float(np.abs(values).max()))

    @property
    def rms(self) -> float | None:
        return math.sqrt(self.squares / self.count) if self.count else None


@dataclass
class _ErrorSums:
    """The running sums from which `Errors` follows."""

    frequency_hz: _Moments = field(default_factory=_Moments)
    with_flagged_hz: _Moments = field(default_factory=_Moments)
    vector_pu: _Moments = field(default_factory=_Moments)

    def add(self, rows: GroupReports, reference: GroupReports) -> None:
        both = rows.unflagged & reference.unflagged
        error_hz = rows.frequency_hz - reference.frequency_hz
        self.frequency_hz.add(error_hz[both])
        self.with_flagged_hz.add(error_hz)
        error = np.abs(rows.phasors - reference.phasors).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.vector_pu.add((error / np.abs(reference.phasors).max(axis=0))[both])

    def errors(self) -> Errors:
        return Errors(
            rms_hz=self.frequency_hz.rms,
            worst_hz=self.frequency_hz.largest,
            worst_with_flagged_hz=self.with_flagged_hz.largest,
            rms_vector_pu=self.vector_pu.rms,
            worst_vector_pu=self.vector_pu.largest,
        )


class _PlotDecimator:
    """Collects reports to plot. In a long record, a span keeps its extremes and a flagged one."""

    def __init__(self, group: Group, duration_s: float) -> None:
        self._to_plotted = group.to_sequences[0] if len(group.to_sequences) else np.ones(1)
        self._span_s = duration_s / _SPANS
        self._seen = 0
        self.track = PlottedReports(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int64))

    def add(self, rows: GroupReports) -> None:
        magnitude = np.abs(self._to_plotted @ rows.phasors)
        added = PlottedReports(rows.time_s, rows.frequency_hz, magnitude, rows.quality)
        track = _joined([self.track, added])
        self._seen += rows.time_s.size
        self.track = self._decimated(track) if self._seen > MOST_POINTS else track

    def _decimated(self, track: PlottedReports) -> PlottedReports:
        span = np.clip(track.time_s // self._span_s, 0, _SPANS - 1)
        firsts = np.flatnonzero(np.diff(span, prepend=-1))
        _, frequency_hz, magnitude, quality = track
        keys = (frequency_hz, -frequency_hz, magnitude, -magnitude, -quality)
        return _picked(track, np.unique([np.lexsort((key, span))[firsts] for key in keys]))


@dataclass
class _MethodSums:
    """One method's running sums, and its reports that wait for the other methods."""

    plot: _PlotDecimator
    waiting: list[GroupReports] = field(default_factory=list)
    reports: int = 0
    deviation_hz: _Moments = field(default_factory=_Moments)
    disagreement: _ErrorSums = field(default_factory=_ErrorSums)
    errors: _ErrorSums = field(default_factory=_ErrorSums)


class GroupScorer:
    """One group's scores. Every method gives the same times, in order, in batches of any size."""

    def __init__(
        self,
        group: Group,
        methods: Sequence[str],
        nominal_hz: float,
        duration_s: float,
        truth_at: Callable[[Floats], GroupReports] | None,
    ) -> None:
        self._group = group
        self._nominal_hz = nominal_hz
        self._entries = {name: _MethodSums(_PlotDecimator(group, duration_s)) for name in methods}
        self._truth_at = truth_at
        self._truth = _PlotDecimator(group, duration_s)

    def add(self, method: str, rows: GroupReports) -> None:
        """Take a method's next reports, and score the times that all methods have now given."""
        self._entries[method].waiting.append(rows)
        entries = list(self._entries.values())
        count = min(sum(part.time_s.size for part in entry.waiting) for entry in entries)
        if not count:
            return
        given = [_joined(entry.waiting) for entry in entries]
        first = _picked(given[0], slice(count))
        truth = self._truth_at(first.time_s) if self._truth_at else None
        if truth is not None:
            self._truth.add(truth)
        for entry, all_rows in zip(entries, given, strict=True):
            ready = _picked(all_rows, slice(count))
            entry.waiting = [_picked(all_rows, slice(count, None))]
            entry.reports += count
            entry.plot.add(ready)
            entry.deviation_hz.add(ready.frequency_hz[ready.unflagged] - self._nominal_hz)
            entry.disagreement.add(ready, first)
            if truth is not None:
                entry.errors.add(ready, truth)

    def scores(self) -> GroupScores:
        group = self._group
        scores = tuple(self._score(method, place) for place, method in enumerate(self._entries))
        truth = self._truth.track if self._truth_at else None
        return GroupScores(group.name, group.quantity, group.unit, scores, truth)

    def _score(self, method: str, place: int) -> Score:
        entry = self._entries[method]
        seen = entry.deviation_hz
        mean_hz = spread_hz = None
        if seen.count:
            mean_hz = self._nominal_hz + seen.total / seen.count
            spread_hz = math.sqrt(max(seen.squares - seen.total**2 / seen.count, 0) / seen.count)
        return Score(
            method=method,
            reports=entry.reports,
            unflagged=seen.count,
            mean_frequency_hz=mean_hz,
            spread_hz=spread_hz,
            disagreement=entry.disagreement.errors() if place else None,
            errors=entry.errors.errors() if self._truth_at else None,
            track=entry.plot.track,
        )

"""Split an event into stages, and find the point on the wave at which each begins and ends.

A wave is fitted to the core of each RMS plateau. The edge between two cores is the maximum
likelihood instant for one wave to give way to the other. `dsp/edges.py` cannot serve here: it
brackets any abrupt change for the estimators to avoid, and sees no gradual one.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from pmutool.measure.plateaus import UNSETTLED_CYCLES, Plateaus, WindowRun, find_plateaus
from pmutool.measure.trace import Trace
from pmutool.measure.waves import Wave, fit_wave, rough_frequency_hz

# These limits are set by judgement, and `benchmarks/sags.py` measures what they give.
# A fit needs this many samples against noise, but few cycles, because the frequency drifts.
_FIT_SAMPLES, _FEWEST_FIT_CYCLES, _MOST_FIT_CYCLES = 128, 4.0, 8.0
LEAD_CYCLES = _MOST_FIT_CYCLES + 2
# A first stage that never settles counts one window sooner than a later one: it is the fault.
_FIRST_UNSETTLED_CYCLES = UNSETTLED_CYCLES - 0.5
# An event of up to two cycles may fill no window of its own, and is found from the samples.
_BRIEF_CYCLES = 3.25
# Its superimposed voltage has at least this energy, in pu²·cycles. With less, it is a phase jump.
_LEAST_SUPERIMPOSED, _SUPERIMPOSED_QUANTILES = 0.003, (0.02, 0.98)
# A step changes a half cycle by this much, and by this many times the change in the next or last.
_LEAST_STEP_PU, _STEP_CONTRAST = 0.08, 3.0
# An edge next to a longer gap in the samples may lie anywhere in it.
_HIDING_GAP_CYCLES = 0.25
# A record's last half cycle has recovered if every channel is this near to 1 pu.
_RECOVERED_PU = 0.05


@dataclass(frozen=True)
class Edge:
    time_s: float
    manner: Literal["abrupt", "gradual", "unseen"]
    gap_s: float = 0.0
    """For how long after `time_s` there are no samples."""


@dataclass(frozen=True)
class Core:
    """A span that is clear of the edges, with the waves at its two ends."""

    start_s: float
    end_s: float
    head: Wave
    tail: Wave
    settled: bool


@dataclass(frozen=True)
class Timeline:
    """An event's stages: number `k` has `cores[k]`, and runs from `edges[k]` to `edges[k + 1]`."""

    cores: list[Core]
    edges: list[Edge]
    before: Wave | None
    """The prefault voltage, unless it drifts into the event."""
    after: Wave | None
    """The postfault voltage, unless it drifts out of the event."""
    frequency_hz: float
    fit_s: float
    """The length of a fit."""


def find_timeline(trace: Trace, excursion: WindowRun, step_pu: float) -> Timeline | None:
    """Return None where the samples show no event: a mere phase jump, or too many are missing."""
    found = find_plateaus(trace, excursion, step_pu)
    fitter = _CoreFitter(trace, found)
    prefault = fitter.outer_core(found.prefault, at_end=True)
    postfault = fitter.outer_core(found.postfault, at_end=False)
    if prefault and postfault and found.last_s - found.first_s < _BRIEF_CYCLES * trace.cycle_s:
        cores = fitter.brief_cores(prefault, postfault)
    else:
        cores = fitter.cores(found)
    if not cores:
        return None

    inception = fitter.inception(prefault, cores[0], excursion)
    recovery = fitter.recovery(cores[-1], postfault, excursion)
    before = prefault.tail if prefault and inception.manner != "gradual" else None
    after = postfault.head if postfault and recovery.manner != "gradual" else None
    timeline = Timeline([], [inception], before, after, fitter.frequency_hz, fitter.fit_s)
    for core, end in zip(cores, [*map(fitter.edge, cores, cores[1:]), recovery], strict=True):
        if end.time_s > timeline.edges[-1].time_s:
            timeline.cores.append(core)
            timeline.edges.append(end)
    return timeline


def split_at(trace: Trace, timeline: Timeline, instants_s: Iterable[float]) -> Timeline:
    """Add an edge at each instant that is known otherwise, if it lies well inside a stage."""
    cores, edges, margin_s = list(timeline.cores), list(timeline.edges), trace.cycle_s

    def core_of(start_s: float, end_s: float, settled: bool) -> Core | None:
        start_s, end_s = start_s + margin_s / 8, end_s - margin_s / 8
        excerpt = trace.excerpt(start_s, min(end_s, start_s + timeline.fit_s))
        wave = fit_wave(excerpt, timeline.frequency_hz)
        return Core(start_s, end_s, wave, wave, settled) if wave else None

    for time_s in instants_s:
        place = bisect_right(edges, time_s, key=lambda edge: edge.time_s)
        if not 0 < place < len(edges):
            continue
        start_s, end_s = edges[place - 1].time_s, edges[place].time_s
        if start_s + margin_s < time_s < end_s - margin_s:
            settled = cores[place - 1].settled
            before, after = core_of(start_s, time_s, settled), core_of(time_s, end_s, settled)
            if before and after:
                cores[place - 1 : place] = before, after
                edges.insert(place, Edge(time_s, "abrupt"))
    return replace(timeline, cores=cores, edges=edges)


class _CoreFitter:
    """Fits the cores of one event, all at one frequency, and finds the edges between them."""

    def __init__(self, trace: Trace, found: Plateaus) -> None:
        self._trace, self._cycle_s = trace, trace.cycle_s
        cycles = _FIT_SAMPLES / (trace.rate_hz * trace.cycle_s)
        self.fit_s = min(max(cycles, _FEWEST_FIT_CYCLES), _MOST_FIT_CYCLES) * trace.cycle_s
        self.frequency_hz = self._first_frequency_hz(found)

    def _first_frequency_hz(self, found: Plateaus) -> float:
        nominal_hz = self._trace.nominal_hz
        for plateau in filter(None, (found.prefault, found.postfault, *found.inner)):
            start_s, end_s = self._interior(plateau)
            if plateau is found.prefault:
                start_s = max(start_s, end_s - self.fit_s)
            excerpt = self._trace.excerpt(start_s, min(end_s, start_s + self.fit_s))
            frequency_hz = rough_frequency_hz(excerpt, nominal_hz)
            if frequency_hz and abs(frequency_hz / nominal_hz - 1) < 0.2:
                return frequency_hz
        return nominal_hz

    def _interior(self, plateau: WindowRun) -> tuple[float, float]:
        """Return a plateau's samples without its ends, which may hold the start of a step."""
        trim_s = min((plateau.last_s - plateau.first_s) / 2, self._cycle_s / 2)
        is_first = plateau.first_s < self._trace.start_s + self._cycle_s / 4
        start_s = plateau.first_s if is_first else plateau.first_s + trim_s
        return start_s, plateau.last_s + self._cycle_s - trim_s

    def _single_core(self, start_s: float, end_s: float) -> Core | None:
        wave = self._fit(start_s, end_s)
        return Core(start_s, end_s, wave, wave, settled=True) if wave else None

    def _fit(self, start_s: float, end_s: float) -> Wave | None:
        return fit_wave(self._trace.excerpt(start_s, end_s), self.frequency_hz)

    def _core(self, start_s: float, end_s: float, settled: bool) -> Core | None:
        start_s, end_s = max(start_s, self._trace.start_s), min(end_s, self._trace.end_s)
        fit_s = self.fit_s if settled else 2 * self._cycle_s
        head = self._fit(start_s, min(end_s, start_s + fit_s))
        tail = self._fit(end_s - fit_s, end_s) if end_s - start_s > fit_s else None
        wave = head or tail
        return Core(start_s, end_s, wave, tail or wave, settled) if wave else None

    def outer_core(self, plateau: WindowRun | None, at_end: bool) -> Core | None:
        """Return the core of the cycles next to the event."""
        if plateau is None:
            return None
        start_s, end_s = self._interior(plateau)
        length_s = min(end_s - start_s, self.fit_s)
        start_s = end_s - length_s if at_end else start_s
        return self._single_core(start_s, start_s + length_s)

    def cores(self, found: Plateaus) -> list[Core]:
        """Return a core for each plateau, and for each span between them that is long enough."""
        cycle_s, from_s = self._cycle_s, found.first_s
        cores: list[Core | None] = []
        for plateau in (*found.inner, None):
            to_s = plateau.first_s if plateau else found.last_s
            cycles = UNSETTLED_CYCLES if cores else _FIRST_UNSETTLED_CYCLES if plateau else 0.0
            if self._is_long(from_s, to_s, cycles):
                middle_s = (from_s + cycle_s + to_s) / 2
                reach_s = max(to_s - middle_s - cycle_s / 4, cycle_s / 4)
                cores.append(self._core(middle_s - reach_s, middle_s + reach_s, settled=False))
            if plateau:
                cores.append(self._core(*self._interior(plateau), plateau.settled))
                from_s = plateau.last_s
        return [core for core in cores if core]

    def _is_long(self, from_s: float, to_s: float, cycles: float) -> bool:
        """Tell whether two windows lie over so many cycles apart, not counting missing ones."""
        if to_s - from_s <= cycles * self._cycle_s:
            return False
        half_s = self._cycle_s / 2
        between = self._trace.rms(from_s + half_s, to_s + half_s, self._cycle_s)
        return (sum(times_s.size for times_s, _ in between) + 1) / 2 > cycles

    def brief_cores(self, before: Core, after: Core) -> list[Core]:
        """Return the one core in which the samples follow neither of the waves around them."""
        excerpt = self._trace.excerpt(
            before.end_s - self._cycle_s / 2, after.start_s + self._cycle_s / 2
        )
        if not excerpt.times_s.size:
            return []
        early, late = before.tail.misfit(excerpt), after.head.misfit(excerpt)
        change = int(np.cumsum(early - late).argmin()) + 1
        noise = len(excerpt.values) * before.tail.residual_pu**2
        energy = np.cumsum(np.concatenate([early[:change], late[change:]]) - noise)
        if energy[-1] < _LEAST_SUPERIMPOSED * excerpt.rate_hz * self._cycle_s:
            return []
        first, last = ((energy >= q * energy[-1]).argmax() for q in _SUPERIMPOSED_QUANTILES)
        # A spike is widened to the three samples that a fit needs.
        reach_s = (0.5 if last - first >= 2 else 1.5) / excerpt.rate_hz
        first_s, last_s = excerpt.times_s[[first, last]].tolist()
        core = self._core(first_s - reach_s, last_s + reach_s, settled=True)
        return [core] if core else []

    def inception(self, before: Core | None, first: Core, excursion: WindowRun) -> Edge:
        """Return the first edge. A gradual one lies in the middle of the first disturbed window."""
        if before is None:
            seen = self._trace.excerpt(self._trace.start_s, first.start_s + self._cycle_s).times_s
            return Edge(float(seen[0]) if seen.size else first.start_s, "unseen")
        edge = self.edge(before, first, latest_s=excursion.first_s + self._cycle_s)
        if edge.manner == "gradual":
            return Edge(excursion.first_s + self._cycle_s / 2, "gradual")
        return Edge(edge.time_s + edge.gap_s, edge.manner)

    def recovery(self, last: Core, after: Core | None, excursion: WindowRun) -> Edge:
        """Return the last edge. A gradual one lies in the middle of the first normal window."""
        if after is None:
            if edge := self._late_recovery(last):
                return edge
            seen = self._trace.excerpt(last.end_s - self._cycle_s, self._trace.end_s).times_s
            return Edge(float(seen[-1]) if seen.size else last.end_s, "unseen")
        edge = self.edge(last, after, min(excursion.last_s, last.end_s - self._cycle_s / 4))
        gradual = Edge(excursion.last_s + self._cycle_s, "gradual")
        return gradual if edge.manner == "gradual" else edge

    def _late_recovery(self, last: Core) -> Edge | None:
        """Return a step back to normal that leaves too few samples for a healthy window."""
        end = self._single_core(self._trace.end_s - 0.5 / self.frequency_hz, self._trace.end_s)
        if (
            not end
            or np.abs(np.abs(end.head.phasors) - 1).max() + end.head.error_pu > _RECOVERED_PU
        ):
            return None
        edge = self.edge(last, end)
        return edge if edge.manner == "abrupt" else None

    def edge(
        self, earlier: Core, later: Core, earliest_s: float = -math.inf, latest_s: float = math.inf
    ) -> Edge:
        """Return the likeliest instant for the one wave to give way to the other."""
        start_s = max(earlier.end_s - self._cycle_s, (earlier.start_s + earlier.end_s) / 2)
        end_s = min(later.start_s + self._cycle_s, (later.start_s + later.end_s) / 2)
        start_s, end_s = max(start_s, earliest_s), min(end_s, latest_s)
        excerpt = self._trace.excerpt(start_s, end_s)
        if excerpt.times_s.size < 2:
            return Edge(start_s, "unseen", max(end_s - start_s, 0.0))
        old, new = (wave.negative_log_likelihood(excerpt) for wave in (earlier.tail, later.head))
        change = int(np.cumsum(old - new)[:-1].argmin()) + 1
        last_s, next_s = excerpt.times_s[change - 1 : change + 1].tolist()
        if next_s - last_s > _HIDING_GAP_CYCLES * self._cycle_s:
            return Edge(last_s, "unseen", next_s - last_s)
        time_s = (last_s + next_s) / 2
        # A power swing moves all phases alike, so an unbalanced change is a fault or a switching.
        moves_pu = np.abs(later.head.phasors) - np.abs(earlier.tail.phasors)
        uneven = moves_pu.max() - moves_pu.min() > _LEAST_STEP_PU
        is_step = uneven or self._is_step(time_s, earlier.tail)
        return Edge(time_s, "abrupt" if is_step else "gradual")

    def _is_step(self, time_s: float, earlier: Wave) -> bool:
        """Tell whether the half cycle from a time on changes far more than one beside it does."""
        half_s = 0.5 / self.frequency_hz
        excerpt = self._trace.excerpt(time_s - 2 * half_s, time_s + 2 * half_s)
        # A steady wave is the negative of what it was half a cycle ago, apart from its DC offset.
        ago_s = excerpt.times_s - half_s
        ago = np.array([np.interp(ago_s, excerpt.times_s, row) for row in excerpt.values])
        squares = np.square(excerpt.values + ago - 2 * earlier.offsets[:, None]).sum(axis=0)
        bounds = np.searchsorted(excerpt.times_s, time_s + half_s * np.arange(-1, 3)).tolist()
        first, own, last = (
            squares[start:stop].sum() / (stop - start) if stop > start else math.inf
            for start, stop in pairwise(bounds)
        )
        return bool(own > max(_STEP_CONTRAST**2 * min(first, last), _LEAST_STEP_PU**2))

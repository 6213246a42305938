"""Excerpt an event into stages, and find the point on the wave at which each begins and ends.

The RMS shows where the voltage holds still. A wave is fitted to each such core, and the edge
between two cores is the instant that makes the samples between them most likely.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from pmutool.measure.plateaus import UNSETTLED_CYCLES, Excursion, Plateau, Plateaus, find_plateaus
from pmutool.measure.trace import Trace
from pmutool.measure.waves import Wave, fit_wave, rough_frequency_hz

# A fit takes this many samples against the noise, but few cycles, because the frequency moves.
_FIT_SAMPLES = 128
_FEWEST_FIT_CYCLES, _MOST_FIT_CYCLES = 4.0, 8.0
LEAD_CYCLES = _MOST_FIT_CYCLES + 2
"""How much is read before and after a excursion."""

# A first stage that never settles counts sooner than a later one, because it is the fault.
_FIRST_UNSETTLED_CYCLES = 1.75
# An event of up to two cycles may fill no window of its own, and is found from the samples.
_BRIEF_CYCLES = 3.25
# A brief event takes this much from the waves around it, in pu²·cycles. Less is a phase jump.
_LEAST_DEPARTURE = 0.003
_DEPARTURE_QUANTILES = (0.02, 0.98)
# A step changes a half cycle by this much, and by this many times what it changes beside it.
_LEAST_STEP_PU, _STEP_CONTRAST = 0.08, 3.0
# An edge next to a longer gap in the samples may lie anywhere in it.
_HIDING_GAP_CYCLES = 0.25
# A last half cycle that comes this near to 1 pu on every channel has recovered.
_BACK_PU = 0.05
_GRID_RANGE_PU = (0.8, 1.2)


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
    """The voltage up to the onset, unless it drifts into the event."""
    after: Wave | None
    """The voltage from the recovery on, unless it drifts out of the event."""
    frequency_hz: float
    fit_s: float
    """The length of a fit."""


def find_timeline(trace: Trace, excursion: Excursion, step_pu: float) -> Timeline | None:
    """Return None where the samples show no event: a mere phase jump, or too many are missing."""
    found = find_plateaus(trace, excursion, step_pu)
    cutter = _Cutter(trace, found)
    before = cutter.outer_core(found.earlier, at_end=True)
    after = cutter.outer_core(found.later, at_end=False)
    if before and after and found.last_s - found.first_s < _BRIEF_CYCLES * trace.cycle_s:
        cores = cutter.brief_cores(before, after)
    else:
        cores = cutter.cores(found)
    if not cores:
        return None

    onset = cutter.onset(before, cores[0], excursion)
    recovery = cutter.recovery(cores[-1], after, excursion)
    ends = [*(cutter.edge(*pair) for pair in pairwise(cores)), recovery]
    kept, edges = [], [onset]
    for core, end in zip(cores, ends, strict=True):
        if end.time_s > edges[-1].time_s:
            kept.append(core)
            edges.append(end)
    return Timeline(
        kept,
        edges,
        before.tail if before and onset.manner != "gradual" else None,
        after.head if after and recovery.manner != "gradual" else None,
        cutter.frequency_hz,
        cutter.fit_s,
    )


class _Cutter:
    """Fits the cores of one event, all at one frequency, and finds the edges between them."""

    def __init__(self, trace: Trace, found: Plateaus) -> None:
        self._trace = trace
        self._cycle_s = trace.cycle_s
        cycles = _FIT_SAMPLES / (trace.rate_hz * trace.cycle_s)
        self.fit_s = min(max(cycles, _FEWEST_FIT_CYCLES), _MOST_FIT_CYCLES) * trace.cycle_s
        self.frequency_hz = self._first_frequency_hz(found)

    def _first_frequency_hz(self, found: Plateaus) -> float:
        nominal_hz = self._trace.nominal_hz
        low_pu, high_pu = _GRID_RANGE_PU
        for plateau in filter(None, (found.earlier, found.later, *found.inner)):
            start_s, end_s = self._clear_span(plateau)
            if plateau is found.earlier:
                start_s = max(start_s, end_s - self.fit_s)
            cut = self._trace.cut(start_s, min(end_s, start_s + self.fit_s))
            frequency_hz = rough_frequency_hz(cut, nominal_hz)
            if frequency_hz and low_pu < frequency_hz / nominal_hz < high_pu:
                return frequency_hz
        return nominal_hz

    def _clear_span(self, plateau: Plateau) -> tuple[float, float]:
        """Return a plateau's samples without its ends, which may hold the start of a step."""
        trim_s = min((plateau.last_s - plateau.first_s) / 2, self._cycle_s / 2)
        opens_trace = plateau.first_s < self._trace.start_s + self._cycle_s / 4
        start_s = plateau.first_s if opens_trace else plateau.first_s + trim_s
        return start_s, plateau.last_s + self._cycle_s - trim_s

    def _fit(self, start_s: float, end_s: float) -> Wave | None:
        return fit_wave(self._trace.cut(start_s, end_s), self.frequency_hz)

    def _core(self, start_s: float, end_s: float, settled: bool) -> Core | None:
        start_s, end_s = max(start_s, self._trace.start_s), min(end_s, self._trace.end_s)
        fit_s = self.fit_s if settled else 2 * self._cycle_s
        head = self._fit(start_s, min(end_s, start_s + fit_s))
        tail = self._fit(end_s - fit_s, end_s) if end_s - start_s > fit_s else None
        wave = head or tail
        return Core(start_s, end_s, wave, tail or wave, settled) if wave else None

    def outer_core(self, plateau: Plateau | None, at_end: bool) -> Core | None:
        """Return the core of the cycles next to the event."""
        if plateau is None:
            return None
        start_s, end_s = self._clear_span(plateau)
        length_s = min(end_s - start_s, self.fit_s)
        start_s = end_s - length_s if at_end else start_s
        wave = self._fit(start_s, start_s + length_s)
        return Core(start_s, start_s + length_s, wave, wave, settled=True) if wave else None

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
                cores.append(self._core(*self._clear_span(plateau), plateau.settled))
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
        cut = self._trace.cut(before.end_s - self._cycle_s / 2, after.start_s + self._cycle_s / 2)
        if not cut.times_s.size:
            return []
        early, late = before.tail.misfit(cut), after.head.misfit(cut)
        change = int(np.cumsum(early - late).argmin()) + 1
        noise = len(cut.values) * before.tail.residual_pu**2
        departure = np.cumsum(np.concatenate([early[:change], late[change:]]) - noise)
        if departure[-1] < _LEAST_DEPARTURE * cut.rate_hz * self._cycle_s:
            return []
        first, last = ((departure >= q * departure[-1]).argmax() for q in _DEPARTURE_QUANTILES)
        # A spike is widened to the three samples that a fit needs.
        reach_s = (0.5 if last - first >= 2 else 1.5) / cut.rate_hz
        first_s, last_s = cut.times_s[[first, last]].tolist()
        core = self._core(first_s - reach_s, last_s + reach_s, settled=True)
        return [core] if core else []

    def onset(self, before: Core | None, first: Core, excursion: Excursion) -> Edge:
        """Return the first edge. A gradual one lies in the middle of the first window beyond."""
        if before is None:
            seen = self._trace.cut(self._trace.start_s, first.start_s + self._cycle_s).times_s
            return Edge(float(seen[0]) if seen.size else first.start_s, "unseen")
        edge = self.edge(before, first, latest_s=excursion.first_s + self._cycle_s)
        if edge.manner == "gradual":
            return Edge(excursion.first_s + self._cycle_s / 2, "gradual")
        return Edge(edge.time_s + edge.gap_s, edge.manner)

    def recovery(self, last: Core, after: Core | None, excursion: Excursion) -> Edge:
        """Return the last edge. A gradual one lies in the middle of the first window back."""
        if after is None:
            if edge := self._late_recovery(last):
                return edge
            seen = self._trace.cut(last.end_s - self._cycle_s, self._trace.end_s).times_s
            return Edge(float(seen[-1]) if seen.size else last.end_s, "unseen")
        edge = self.edge(
            last, after, earliest_s=min(excursion.last_s, last.end_s - self._cycle_s / 4)
        )
        if edge.manner == "gradual":
            return Edge(excursion.last_s + self._cycle_s, "gradual")
        return edge

    def _late_recovery(self, last: Core) -> Edge | None:
        """Return a step back to normal that leaves too few samples for a healthy window."""
        end_s = self._trace.end_s
        start_s = end_s - 0.5 / self.frequency_hz
        wave = self._fit(start_s, end_s)
        if wave is None or np.abs(np.abs(wave.phasors) - 1).max() + wave.error_pu > _BACK_PU:
            return None
        edge = self.edge(last, Core(start_s, end_s, wave, wave, settled=True))
        return edge if edge.manner == "abrupt" else None

    def edge(
        self, earlier: Core, later: Core, earliest_s: float = -math.inf, latest_s: float = math.inf
    ) -> Edge:
        """Return the likeliest instant for the one wave to give way to the other."""
        start_s = max(earlier.end_s - self._cycle_s, (earlier.start_s + earlier.end_s) / 2)
        end_s = min(later.start_s + self._cycle_s, (later.start_s + later.end_s) / 2)
        start_s, end_s = max(start_s, earliest_s), min(end_s, latest_s)
        cut = self._trace.cut(start_s, end_s)
        if cut.times_s.size < 2:
            return Edge(start_s, "unseen", max(end_s - start_s, 0.0))
        old, new = (wave.negative_log_likelihood(cut) for wave in (earlier.tail, later.head))
        excess = np.cumsum(old - new)
        change = int(excess[:-1].argmin()) + 1
        last_s, next_s = cut.times_s[change - 1 : change + 1].tolist()
        if next_s - last_s > _HIDING_GAP_CYCLES * self._cycle_s:
            return Edge(last_s, "unseen", next_s - last_s)
        time_s = (last_s + next_s) / 2
        # A swing moves all phases alike. What parts them is a switching, however much it rings.
        moves_pu = np.abs(later.head.phasors) - np.abs(earlier.tail.phasors)
        parts = moves_pu.max() - moves_pu.min() > _LEAST_STEP_PU
        return Edge(time_s, "abrupt" if parts or self._is_step(time_s, earlier.tail) else "gradual")

    def _is_step(self, time_s: float, earlier: Wave) -> bool:
        """Tell whether the half cycle from a time on changes far more than one beside it does."""
        half_s = 0.5 / self.frequency_hz
        cut = self._trace.cut(time_s - 2 * half_s, time_s + 2 * half_s)
        # A steady wave is the negative of what it was half a cycle ago, but for its offset.
        ago_s = cut.times_s - half_s
        ago = np.array([np.interp(ago_s, cut.times_s, row) for row in cut.values])
        squares = np.square(cut.values + ago - 2 * earlier.offsets[:, None]).sum(axis=0)
        bounds = np.searchsorted(cut.times_s, time_s + half_s * np.arange(-1, 3)).tolist()
        first, own, last = (
            squares[start:stop].sum() / (stop - start) if stop > start else math.inf
            for start, stop in pairwise(bounds)
        )
        return bool(own > max(_STEP_CONTRAST**2 * min(first, last), _LEAST_STEP_PU**2))

"""Measure the stages of an event: their RMS levels, and their phasors against the healthy ones."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.measure.excerpts import Excerpt
from pmutool.measure.timeline import Core, Edge, Timeline
from pmutool.measure.trace import Trace
from pmutool.measure.waves import Wave, fit_wave, pooled_frequency_hz, rough_frequency_hz
from pmutool.sags.classify import Sequences

# Samples this near to an edge are left out: they ring, and the edge may be off by a sample.
_EDGE_MARGIN_CYCLES = 1 / 16
# The prefault angle is carried forward no longer than this. In that time, an error of 10 mHz in
# the frequency turns it by 2.5°.
_LONGEST_CARRY_S = 0.7
# With a channel below this, the voltage beside an event was not healthy.
_LEAST_HEALTHY_PU = 0.75
# With more unbalance than this in the healthy voltage, it is miswired, and has no types.
_MOST_UNBALANCE = 0.2
# An open line rings down at its own frequency. A stage counts as a ring-down if it is this far off
# the prefault frequency, which a rough frequency over 1.5 cycles of a fault's transient can tell.
_RING_OFF_FREQUENCY = 0.03
_RING_FADE_PU = 0.025
_RING_FADE_CYCLES, _RING_FREQUENCY_CYCLES = 3.0, 1.5
# A stage that never settles is fitted over so many cycles around its extreme.
_EXTREME_CYCLES = 1.5
_TRANSITION_CYCLES = 0.75
_EARLY_CYCLES = 0.25


@dataclass(frozen=True)
class Levels:
    """The extremes and means of a span's one-cycle RMS values, per unit."""

    lowest: Floats
    highest: Floats
    last: Floats
    mean_square: Floats
    interrupted_share: float
    extreme_s: float
    """The middle of the window that is farthest from 1 pu."""

    def joined(self, later: "Levels", own_share: float) -> "Levels":
        return Levels(
            np.minimum(self.lowest, later.lowest),
            np.maximum(self.highest, later.highest),
            later.last,
            later.mean_square + own_share * (self.mean_square - later.mean_square),
            later.interrupted_share
            + own_share * (self.interrupted_share - later.interrupted_share),
            self.extreme_s if self.deviation_pu >= later.deviation_pu else later.extreme_s,
        )

    @cached_property
    def lowest_pu(self) -> float:
        return float(self.lowest.min())

    @cached_property
    def highest_pu(self) -> float:
        return float(self.highest.max())

    @property
    def deviation_pu(self) -> float:
        return max(1 - self.lowest_pu, self.highest_pu - 1)


@dataclass(frozen=True)
class Fundamentals:
    """The fundamentals of a stage."""

    phasors: Complexes
    """Of the channels, per unit, each with its angle against its healthy one."""
    healthy: Complexes
    """What the healthy phasors would be at `centre_s`."""
    centre_s: float
    sequences: Sequences | None
    """None unless the group is three-phase."""
    anchored: bool
    """The healthy angles were measured. Otherwise they follow the stage's positive sequence."""
    error_pu: float
    alternating_pu: float
    """The highest RMS of a channel without its offset."""


@dataclass(frozen=True)
class MeasuredStage:
    start: Edge
    end: Edge
    settled: bool
    levels: Levels
    fundamentals: Fundamentals
    rings: bool
    is_transition: bool
    """It is only the change from one stage to the next."""

    @property
    def duration_s(self) -> float:
        return self.end.time_s - self.start.time_s


def measure_stages(trace: Trace, timeline: Timeline, interruption_pu: float) -> list[MeasuredStage]:
    """Return the stages in which the samples give an RMS value."""
    stages = []
    for core, start, end in zip(timeline.cores, timeline.edges, timeline.edges[1:], strict=False):
        levels = _levels(trace, timeline, start.time_s, end.time_s, interruption_pu)
        if levels is None:
            continue
        wave = _representative_fit(trace, timeline, core, start, end, levels)
        rings = _rings_down(trace, timeline, start, end, levels)
        passing = (
            not core.settled and end.time_s - start.time_s < _TRANSITION_CYCLES * trace.cycle_s
        )
        fitted = _fundamentals(trace, timeline, wave)
        stages.append(MeasuredStage(start, end, core.settled, levels, fitted, rings, passing))
    return stages


def measure_early(trace: Trace, timeline: Timeline) -> Fundamentals | None:
    """Return the fitted of the first quarter cycle, if a healthy voltage steps into it.

    So few samples cannot tell harmonics from the fundamental. They are taken to go on as before.
    """
    if timeline.before is None or timeline.edges[0].manner != "abrupt":
        return None
    onset_s = timeline.edges[0].time_s
    cut = trace.excerpt(onset_s, onset_s + _EARLY_CYCLES / timeline.frequency_hz)
    values = cut.values - timeline.before.at(cut.times_s, fundamental=False)
    wave = fit_wave(Excerpt(cut.times_s, values, cut.rate_hz), timeline.frequency_hz)
    return _fundamentals(trace, timeline, wave) if wave else None


def _levels(
    trace: Trace, timeline: Timeline, start_s: float, end_s: float, interruption_pu: float
) -> Levels | None:
    """Sum up the windows that lie within a span, or the one around a span that is shorter."""
    cycle_s = 1 / timeline.frequency_hz
    lack_s = max(cycle_s - (end_s - start_s), 0.0)
    if lack_s:
        start_s = max(min(start_s - lack_s / 2, trace.end_s - cycle_s), trace.start_s)
        end_s = start_s + cycle_s
    else:
        # A window takes in a part of the sample before it, which belongs to the stage before.
        start_s = min(start_s + 1 / trace.rate_hz, end_s - cycle_s)
    total, count = None, 0
    # An event of under a cycle gives its window a mean, which is no DC offset.
    is_brief = lack_s > 0 and len(timeline.cores) == 1
    for times_s, rms in trace.rms(start_s, end_s, cycle_s, with_offset=is_brief):
        # Where the window is longer than the span, its whole drop below 1 pu belongs to the span.
        mean_square = 1 - (1 - np.vecdot(rms, rms) / times_s.size) * cycle_s / (cycle_s - lack_s)
        part = Levels(
            rms.min(axis=1),
            rms.max(axis=1),
            rms[:, -1],
            mean_square,
            int(np.count_nonzero(rms.max(axis=0) < interruption_pu)) / times_s.size,
            float(times_s[np.abs(rms - 1).max(axis=0).argmax()]) + cycle_s / 2,
        )
        total = total.joined(part, count / (count + times_s.size)) if total else part
        count += times_s.size
    return total


def _representative_fit(
    trace: Trace, timeline: Timeline, core: Core, start: Edge, end: Edge, levels: Levels
) -> Wave:
    """Return the fit of a stage's first cycles or, if it never settles, of its extreme."""
    margin_s = _EDGE_MARGIN_CYCLES * trace.cycle_s
    # Beside a gap or the record's end, the stage may hold a few samples of its neighbour.
    start_s = core.start_s if start.manner == "unseen" else start.time_s + margin_s
    end_s = core.end_s if end.manner == "unseen" else end.time_s - margin_s
    if start.manner == "gradual" or (not core.settled and end_s - start_s > 2 * trace.cycle_s):
        reach_s = min(_EXTREME_CYCLES * trace.cycle_s, end_s - start_s) / 2
        around_s = min(max(levels.extreme_s, start_s + reach_s), end_s - reach_s)
        cut = trace.excerpt(around_s - reach_s, around_s + reach_s)
        return fit_wave(cut, timeline.frequency_hz) or core.head
    if core.settled and core.end_s - core.start_s >= timeline.fit_s:
        return core.head
    # Fitting all of a short stage averages more noise than its core does, unless its edges ring.
    cut = trace.excerpt(start_s, min(end_s, start_s + timeline.fit_s))
    whole = fit_wave(cut, timeline.frequency_hz) or core.head
    has_cycle = core.settled and core.end_s - core.start_s >= 0.99 * trace.cycle_s
    return core.head if has_cycle and core.head.error_pu < whole.error_pu else whole


def _rings_down(trace: Trace, timeline: Timeline, start: Edge, end: Edge, levels: Levels) -> bool:
    """Tell whether a stage is a decaying tone at another frequency than the grid's."""
    # Such a tone makes the RMS ripple, which can split it into stages too short to show a decay.
    cycles = (end.time_s - start.time_s) / trace.cycle_s
    if cycles > _RING_FADE_CYCLES and levels.highest_pu - levels.last.max() < _RING_FADE_PU:
        return False
    length_s = min(max(cycles, _RING_FREQUENCY_CYCLES) * trace.cycle_s, timeline.fit_s)
    cut = trace.excerpt(start.time_s, min(start.time_s + length_s, timeline.edges[-1].time_s))
    own_hz = rough_frequency_hz(cut, trace.nominal_hz)
    if not own_hz or abs(own_hz / timeline.frequency_hz - 1) < _RING_OFF_FREQUENCY:
        return False
    # A fault's transient or harmonics can give such a frequency too, but then no tone fits better.
    own, grid = fit_wave(cut, own_hz), fit_wave(cut, timeline.frequency_hz)
    if own is None or grid is None or own.residual_pu > grid.residual_pu:
        return False
    power = float(np.vdot(cut.values, cut.values)) / cut.times_s.size
    return float(np.vdot(own.phasors, own.phasors).real) > power / 4


def _fundamentals(trace: Trace, timeline: Timeline, wave: Wave) -> Fundamentals:
    healthy, anchored = _healthy_wave(timeline, wave)
    voltages, phasors = trace.conductors, wave.phasors
    if healthy and anchored:
        turns = pooled_frequency_hz(healthy, wave) * (wave.centre_s - healthy.centre_s)
        reference = healthy.phasors * cmath.rect(1, 2 * math.pi * turns)
    elif voltages.three_phase:
        reference = np.exp(1j * voltages.healthy_angles_rad)
        reference *= cmath.rect(1, cmath.phase(np.vdot(reference, phasors)))
        reference *= np.abs(healthy.phasors) if healthy else 1.0
    else:
        reference = np.exp(1j * np.angle(phasors))
    sequences, unbalance_pu = _sequences(trace, phasors, reference)
    periodic = np.vecdot(wave.harmonics, wave.harmonics).real.max()
    return Fundamentals(
        phasors=phasors * np.abs(reference) / reference,
        healthy=reference,
        centre_s=wave.centre_s,
        sequences=sequences,
        anchored=anchored,
        # A standing unbalance may or may not persist in the sag, so half of it counts as error.
        error_pu=math.hypot(wave.error_pu, unbalance_pu / 2),
        alternating_pu=math.sqrt(periodic + wave.residual_pu**2),
    )


def _healthy_wave(timeline: Timeline, wave: Wave) -> tuple[Wave | None, bool]:
    """Return a healthy wave beside the event, and whether its angles carry as far as `wave`."""
    far = None
    for beside in (timeline.before, timeline.after):
        if beside and min(map(abs, beside.phasors.tolist())) > _LEAST_HEALTHY_PU:
            if abs(beside.centre_s - wave.centre_s) < _LONGEST_CARRY_S:
                return beside, True
            far = far or beside
    return far, False


def _sequences(
    trace: Trace, phasors: Complexes, reference: Complexes
) -> tuple[Sequences | None, float]:
    """Return the sequences against the reference positive one, and the reference unbalance."""
    if not trace.conductors.three_phase:
        return None, 0.0
    unit, *unbalance = trace.conductors.sequences(trace.levels * reference).tolist()
    largest = max(map(abs, unbalance))
    if largest > _MOST_UNBALANCE * abs(unit):
        return None, 0.0
    positive, negative, *zero = (trace.conductors.sequences(trace.levels * phasors) / unit).tolist()
    return Sequences(positive, negative, zero[0] if zero else None), largest / abs(unit)

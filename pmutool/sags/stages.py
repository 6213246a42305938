"""Measure the stages of an event: their RMS levels, and their phasors against the healthy ones."""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.sags.classify import Sequences
from pmutool.sags.timeline import Core, Edge, Timeline
from pmutool.sags.trace import Cut, Trace
from pmutool.sags.waves import Wave, fit_wave, pooled_frequency_hz, rough_frequency_hz

# An edge rings, and may be off by a sample.
_EDGE_MARGIN_CYCLES = 1 / 16
# Over a longer time the grid's frequency wanders too much to say where the healthy phasor lies.
_LONGEST_CARRY_S = 0.7
# With a smaller positive sequence than this, the voltage beside an event was not healthy.
_LEAST_HEALTHY_PU = 0.75
# A line that is cut off rings at a frequency of its own, and fades.
_RING_OFF_FREQUENCY = 0.03
_RING_FADE = 0.75
# A stage that does not hold still is described by so many cycles around its extreme.
_EXTREME_CYCLES = 1.5
_EARLY_CYCLES = 0.25


@dataclass(frozen=True)
class Levels:
    """What the one-cycle RMS values of a span come to, per unit."""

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
            self.extreme_s if self.reach_pu >= later.reach_pu else later.extreme_s,
        )

    @property
    def reach_pu(self) -> float:
        return float(max(1 - self.lowest.min(), self.highest.max() - 1))


@dataclass(frozen=True)
class Shape:
    """The fundamentals of a stage."""

    phasors: Complexes
    """Of the channels, per unit, each with its angle against its healthy one."""
    sequences: Sequences | None
    """None unless the group is three-phase."""
    anchored: bool
    """The angles are against a healthy voltage. Otherwise the positive sequence lies at 0."""
    error_pu: float
    alternating_pu: float
    """The highest RMS of a channel without its offset."""


@dataclass(frozen=True)
class Stage:
    start: Edge
    end: Edge
    settled: bool
    levels: Levels
    shape: Shape
    rings: bool

    @property
    def duration_s(self) -> float:
        return self.end.time_s - self.start.time_s


def measure_stages(trace: Trace, timeline: Timeline, interruption_pu: float) -> list[Stage]:
    """Return the stages in which the samples give an RMS value."""
    stages = []
    for core, start, end in zip(timeline.cores, timeline.edges, timeline.edges[1:], strict=False):
        levels = _levels(trace, start.time_s, end.time_s, timeline.frequency_hz, interruption_pu)
        if levels is None:
            continue
        cut = _telling_cut(trace, timeline, core, start, end, levels)
        wave = core.head if cut is None else fit_wave(cut, timeline.frequency_hz) or core.head
        fades = levels.last.max() < _RING_FADE * levels.highest.max()
        rings = fades and _is_off_frequency(trace, timeline, start, end)
        stages.append(Stage(start, end, core.settled, levels, _shape(trace, timeline, wave), rings))
    return stages


def measure_early(trace: Trace, timeline: Timeline) -> Shape | None:
    """Return the shape of the first quarter cycle, if a healthy voltage steps into it.

    So few samples cannot tell harmonics from the fundamental. They are taken to go on as before.
    """
    if timeline.before is None or timeline.edges[0].manner != "abrupt":
        return None
    onset_s = timeline.edges[0].time_s
    cut = trace.cut(onset_s, onset_s + _EARLY_CYCLES / timeline.frequency_hz)
    values = cut.values - timeline.before.distortion_at(cut.times_s)
    wave = fit_wave(Cut(cut.times_s, values, cut.rate_hz), timeline.frequency_hz)
    return wave and _shape(trace, timeline, wave)


def _levels(
    trace: Trace, start_s: float, end_s: float, frequency_hz: float, interruption_pu: float
) -> Levels | None:
    """Sum up the windows that lie within a span, or the one around a span that is shorter."""
    cycle_s = 1 / frequency_hz
    lack_s = max(cycle_s - (end_s - start_s), 0.0)
    total, count = None, 0
    for times_s, rms in trace.rms(start_s - lack_s / 2, end_s + lack_s / 2, cycle_s):
        # What a window around a short span lacks of 1 pu, the span alone has taken.
        mean_square = 1 - (1 - np.square(rms).mean(axis=1)) * cycle_s / (cycle_s - lack_s)
        part = Levels(
            rms.min(axis=1),
            rms.max(axis=1),
            rms[:, -1],
            mean_square,
            np.count_nonzero(rms.max(axis=0) < interruption_pu) / times_s.size,
            float(times_s[np.abs(rms - 1).max(axis=0).argmax()]) + cycle_s / 2,
        )
        total = total.joined(part, count / (count + times_s.size)) if total else part
        count += times_s.size
    return total


def _telling_cut(
    trace: Trace, timeline: Timeline, core: Core, start: Edge, end: Edge, levels: Levels
) -> Cut | None:
    """Return the samples that show a stage best; None if the head of its core has them."""
    margin_s = _EDGE_MARGIN_CYCLES * trace.cycle_s
    start_s, end_s = start.time_s + margin_s, end.time_s - margin_s
    if start.manner == "gradual" or (not core.settled and end_s - start_s > 2 * trace.cycle_s):
        reach_s = min(_EXTREME_CYCLES * trace.cycle_s, end_s - start_s) / 2
        around_s = min(max(levels.extreme_s, start_s + reach_s), end_s - reach_s)
        return trace.cut(around_s - reach_s, around_s + reach_s)
    if core.settled and core.end_s - core.start_s >= timeline.fit_s:
        return None
    return trace.cut(start_s, min(end_s, start_s + timeline.fit_s))


def _is_off_frequency(trace: Trace, timeline: Timeline, start: Edge, end: Edge) -> bool:
    cut = trace.cut(start.time_s, min(end.time_s, start.time_s + timeline.fit_s))
    own_hz = rough_frequency_hz(cut, trace.nominal_hz)
    if not own_hz or abs(own_hz / timeline.frequency_hz - 1) < _RING_OFF_FREQUENCY:
        return False
    # The harmonics that a shorted generator leaves would pass for a tone of any frequency.
    wave = fit_wave(cut, own_hz)
    return (
        wave is not None
        and 4 * np.vdot(wave.phasors, wave.phasors).real
        > np.vdot(cut.values, cut.values) / cut.times_s.size
    )


def _shape(trace: Trace, timeline: Timeline, wave: Wave) -> Shape:
    beside = [each for each in (timeline.before, timeline.after) if each is not None]
    beside = [each for each in beside if np.abs(each.phasors).min() > _LEAST_HEALTHY_PU]
    near = [each for each in beside if abs(each.centre_s - wave.centre_s) < _LONGEST_CARRY_S]
    healthy = next(iter(near or beside), None)
    phasors, error_pu = wave.phasors, wave.error_pu
    if healthy and near:
        carry_s = wave.centre_s - healthy.centre_s
        phasors = phasors * np.exp(-2j * np.pi * pooled_frequency_hz(healthy, wave) * carry_s)

    sequences, turn_rad = None, np.angle(phasors)
    if trace.voltages.three_phase:
        own = trace.voltages.sequences(phasors * trace.levels)
        size_v = trace.levels.mean() / (math.sqrt(3) if len(own) == 2 else 1)
        angle_rad = np.angle(own[0])
        if healthy:
            usual = trace.voltages.sequences(healthy.phasors * trace.levels)
            size_v, angle_rad = abs(usual[0]), np.angle(usual[0]) if near else angle_rad
            # A standing unbalance may stay through the sag or go, so half of it is in doubt.
            error_pu = math.hypot(error_pu, np.abs(usual[1:]).max() / size_v / 2)
        turn_rad = trace.voltages.healthy_angles_rad + angle_rad
        positive, negative, *zero = (own * (np.exp(-1j * angle_rad) / size_v)).tolist()
        sequences = Sequences(positive, negative, zero[0] if zero else None)
    if healthy and near:
        turn_rad = np.angle(healthy.phasors)
    phasors = phasors * np.exp(-1j * turn_rad)
    periodic = (np.abs(wave.terms[:, 1:]) ** 2).sum(axis=1).max()
    alternating_pu = math.sqrt(periodic + wave.residual_pu**2)
    return Shape(phasors, sequences, bool(near), error_pu, alternating_pu)

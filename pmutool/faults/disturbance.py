"""Measure a pickup: its times, its phasors and its type, before it is known to be a fault."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmutool.arrays import Floats
from pmutool.dsp.windows import median
from pmutool.faults.classify import FaultKind, FaultState
from pmutool.faults.dropout import SETTLING_READINGS, excess
from pmutool.faults.fit import FILTER_CYCLES, RINGING_CYCLES, FaultFit, Span, fit_fault
from pmutool.faults.pickup import Pickup
from pmutool.faults.scan import STEADY_PU
from pmutool.faults.series import TerminalSeries
from pmutool.faults.stages import classify_at, main_stage, with_healthy_prefault
from pmutool.faults.terminal import Phases, Terminal, phasors_at
from pmutool.faults.timing import clearing_s, inception_s, late_clearing_s
from pmutool.faults.triple import Triple, difference, largest, magnitudes, norm, turned, unbalance
from pmutool.measure.phasors import WINDOW_CYCLES
from pmutool.measure.waves import fit_wave

_PREFAULT_CYCLES, _LONGEST_FIT_CYCLES = 3.0, 6.0
# The poles interrupt at their own current zeros, so the first is up to this long before the last.
_POLE_SCATTER_CYCLES = 0.5
# An arc or a decaying AC current distorts the change of a current by less than this. More can only
# be a CT so saturated that it leaves a false residual current.
_FALSE_RESIDUAL_DISTORTION = 0.2


@dataclass(eq=False)
class CurrentDisturbance:
    """Most disturbances are soon ruled out, so what only some tests need is found on demand."""

    terminal: Terminal
    series: TerminalSeries
    pickup: Pickup
    start_s: float
    end_s: float
    frequency_hz: float
    inside: range
    """The readings whose windows lie within it."""
    window_s: Span
    """The samples that `state` is fitted to."""
    state: FaultState
    fit: FaultFit
    """Of the currents."""
    earliest_kind: FaultKind | None
    """The type of its first stage, if it has several."""
    steady_before: bool
    restrike_s: float | None

    @property
    def cycles(self) -> float:
        return (self.end_s - self.start_s) * self.frequency_hz

    @property
    def prefault_cycles(self) -> float:
        """How many cycles of samples precede the inception."""
        first_s = self.series.start_s
        return math.inf if first_s is None else (self.start_s - first_s) * self.frequency_hz

    @property
    def distortion_pu(self) -> float:
        return self.fit.distortion / max(norm(self.state.currents), self.state.change_a)

    @property
    def postfault_a(self) -> float:
        """The largest phase current two cycles after the end."""
        reading = min(self.pickup.stop + 4, self.series.time_s.size - 1)
        return largest(self.series.currents_at(reading))

    @cached_property
    def kind(self) -> FaultKind:
        state, kind = self.state, classify_at(self.terminal, self.state)
        if state.voltages or self.fit.distortion <= _FALSE_RESIDUAL_DISTORTION * state.change_a:
            return kind
        return _before_saturation(kind, self.terminal.currents, self.start_s, 1 / self.frequency_hz)

    @cached_property
    def range_a(self) -> tuple[float, float]:
        """The lowest and the highest that the largest phase current gets."""
        currents = self.series.currents[:, self.inside.start : self.inside.stop]
        sizes_a = [self.state.current_a, *np.abs(currents).max(axis=0).tolist()]
        return min(sizes_a), max(sizes_a)

    @cached_property
    def offset_a(self) -> float:
        """How far the mean of the first two cycles lies from that of the cycle before."""
        currents, start_s, cycle_s = self.terminal.currents, self.start_s, 1 / self.frequency_hz
        before = currents.excerpt(start_s - cycle_s, start_s).values
        during = currents.excerpt(start_s, start_s + 2 * cycle_s).values
        means_a = [(each.sum(axis=1) / max(each.shape[1], 1)).tolist() for each in (before, during)]
        return math.dist(*means_a) if during.size else 0.0

    @property
    def grew(self) -> bool:
        """Whether the faulted phases alone had been rising in the ten cycles before the step."""
        series, first = self.series, self.pickup.first
        if series.time_s.size <= 2:
            return False
        earlier, later = (series.currents_at(max(first - n, 2)) for n in (20, SETTLING_READINGS))
        rose_a = max(abs(later[phase]) - abs(earlier[phase]) for phase in self.pickup.phases)
        unbalanced_a = 3 * (unbalance(later) - unbalance(earlier))
        return min(rose_a, unbalanced_a) > 0.2 * largest(earlier) > series.noise_a

    def states_in(self, spans_s: Sequence[Span]) -> list[FaultState]:
        """Return the phasors of those parts of the fault that have currents and voltages."""
        fits = fit_fault(self.terminal.quantities, spans_s, self.frequency_hz, self.start_s)
        return [
            self.state.with_phasors(currents.phasors, voltages.phasors)
            for currents, voltages in zip(*fits, strict=True)
            if currents and voltages
        ]


def measure_disturbance(
    terminal: Terminal, series: TerminalSeries, pickup: Pickup, nominal_hz: float
) -> CurrentDisturbance | None:
    frequency_hz, is_steady = nominal_hz + pickup.slip_hz, _was_steady(series, pickup)
    cycle_s, time_s = 1 / frequency_hz, series.time_s
    if pickup.baseline is None:
        start_s, load, healthy = (
            series.start_s or 0.0,
            pickup.prefault_currents,
            pickup.prefault_voltages,
        )
        healthy = healthy and turned(healthy, nominal_hz * start_s - pickup.slip_hz * cycle_s / 2)
    elif found := _inception(terminal, series, pickup, frequency_hz, is_steady):
        start_s, load, healthy = found
    else:
        return None

    restrike_s = None
    if pickup.stop < time_s.size:
        end_s = time_s.item(pickup.stop)
    else:
        last_s = time_s.item(-1)
        end_s = terminal.currents.excerpt(last_s, last_s + 1.5 / nominal_hz).times_s.item(-1)
    if pickup.ending == "abrupt":
        end_s, restrike_s = clearing_s(
            terminal.currents, pickup.phases, end_s, start_s, frequency_hz
        )
        end_s -= FILTER_CYCLES * cycle_s / 2 * terminal.is_filtered
    elif pickup.stop == time_s.size and (
        late_s := late_clearing_s(terminal.currents, pickup.phases, (start_s, end_s), cycle_s)
    ):
        end_s, pickup = late_s, pickup._replace(ending="abrupt", stop=time_s.size - 1)
    half_s = WINDOW_CYCLES * cycle_s / 2
    inside = range(
        *time_s.searchsorted((start_s + half_s, end_s + 0.1 * cycle_s - half_s)).tolist()
    )
    stage, earliest_kind = main_stage(terminal, series, pickup, inside)
    window_s = _clear_span_s(terminal, pickup, (start_s, end_s), cycle_s)
    window_s = _within_stage(window_s, time_s, inside, stage, cycle_s)
    (currents,), *others = fit_fault(terminal.quantities, [window_s], frequency_hz, start_s)
    if not currents:
        return None
    voltages = others[0][0] if healthy else None
    rise_v = _neutral_rise_v(series, pickup, stage or inside)
    state = FaultState(currents.phasors, load, voltages and voltages.phasors, healthy, rise_v)
    return CurrentDisturbance(
        terminal,
        series,
        pickup,
        start_s,
        end_s,
        frequency_hz,
        inside,
        window_s,
        with_healthy_prefault(state, terminal),
        currents,
        earliest_kind,
        is_steady,
        restrike_s,
    )


def _inception(
    terminal: Terminal, series: TerminalSeries, pickup: Pickup, frequency_hz: float, is_steady: bool
) -> tuple[float, Triple, Triple | None] | None:
    """Return the inception, and the prefault currents and voltages with their angles then."""
    cycle_s, time_s, baseline = 1 / frequency_hz, series.time_s, pickup.baseline or 0
    # The end of the baseline's window may already hold the foot of the fault current.
    end_s = time_s.item(baseline) + (0.25 if baseline > 1 else 0.5) * cycle_s
    # Only the baseline's own window is known to be clean if the currents had just changed.
    start_s = end_s - (_PREFAULT_CYCLES if is_steady else 1.0) * cycle_s
    currents = fit_wave(terminal.currents.excerpt(start_s, end_s), frequency_hz)
    if currents is None:
        return None
    # The search takes in the first full loops, so that a slow start does not pass for the fault.
    ahead = series.currents[:, pickup.first : pickup.first + 8]
    level_a = excess(ahead, np.array(pickup.prefault_currents)[:, None]).max(axis=0).tolist()
    risen = next(at for at, each in enumerate(level_a) if each >= max(level_a) / 2)
    first_s = max(end_s - cycle_s / 4, time_s.item(pickup.first) - 2 * cycle_s)
    last_s = time_s.item(pickup.first + risen) + cycle_s
    inception = inception_s(terminal.currents, currents, pickup.phases, first_s, last_s)
    if inception is None:
        return None
    voltages = terminal.voltages and fit_wave(
        terminal.voltages.excerpt(start_s, end_s), frequency_hz
    )
    return (
        inception,
        phasors_at(currents, inception),
        phasors_at(voltages, inception) if voltages else None,
    )


def _neutral_rise_v(series: TerminalSeries, pickup: Pickup, readings: range) -> float | None:
    if series.neutral_v is None or not readings:
        return None
    before_v = 0.0 if pickup.baseline is None else series.neutral_v.item(pickup.baseline)
    rise_v = float(median(series.neutral_v[readings.start : readings.stop])) - before_v
    return 0.0 if math.isnan(rise_v) else rise_v


def _was_steady(series: TerminalSeries, pickup: Pickup) -> bool:
    """Tell whether the magnitudes had held still for a cycle and a half."""

    def moved_and_highest(one: Triple, other: Triple) -> tuple[float, float]:
        before, after = magnitudes(one), magnitudes(other)
        return largest(difference(after, before)), max(before + after)

    readings = max((pickup.baseline or 0) - 3, 0), pickup.baseline or 0
    moved_a, highest_a = moved_and_highest(*map(series.currents_at, readings))
    if moved_a >= STEADY_PU * highest_a + series.noise_a:
        return False
    earlier, later = map(series.voltages_at, readings)
    if not (earlier and later) or highest_a < series.noise_a:
        return True
    moved_v, highest_v = moved_and_highest(earlier, later)
    return moved_v <= STEADY_PU / 2 * highest_v


def _clear_span_s(terminal: Terminal, pickup: Pickup, fault_s: Span, cycle_s: float) -> Span:
    """Return the samples clear of the inception and the clearing, or most of a brief fault."""
    start_s, end_s = fault_s
    lead_s = min(RINGING_CYCLES * cycle_s, (end_s - start_s) / 10)
    if terminal.is_filtered:
        lead_s = min(FILTER_CYCLES * cycle_s, (end_s - start_s) / 3)
    scatter_s = _POLE_SCATTER_CYCLES * cycle_s * (pickup.ending == "abrupt")
    least_end_s = min(start_s + lead_s + 1.25 * cycle_s, end_s - lead_s / 2)
    return start_s + lead_s, max(end_s - scatter_s, least_end_s)


def _within_stage(span_s: Span, time_s: Floats, fault: range, stage: range, cycle_s: float) -> Span:
    """Narrow a span to one stage, given the fault's readings and the stage's."""
    first_s, last_s = span_s
    # A reading at the edge of a stage may hold a little of the next, in its last quarter cycle.
    reach_s = (WINDOW_CYCLES / 2 - 0.25) * cycle_s
    if stage and stage[0] > fault[0]:
        first_s = max(first_s, time_s.item(stage[0]) - reach_s)
    if stage and stage[-1] < fault[-1]:
        last_s = min(last_s, time_s.item(stage[-1]) + reach_s)
    return first_s, min(last_s, first_s + _LONGEST_FIT_CYCLES * cycle_s)


def _before_saturation(
    kind: FaultKind, currents: Phases, start_s: float, cycle_s: float
) -> FaultKind:
    """A saturated CT leaves a residual current too, but not in a fault's first quarter cycle."""
    values = currents.excerpt(start_s, start_s + cycle_s / 4).values
    if (
        kind.width != (2, True)
        or np.abs(values.sum(axis=0)).max(initial=0) > np.abs(values).max(initial=0) / 5
    ):
        return kind
    remark = "its residual current starts late, and is taken for a saturated CT's"
    return replace(kind, ground=False, confidence=min(kind.confidence, 0.8), remark=remark)

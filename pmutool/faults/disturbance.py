"""Measure a pickup: its times, its phasors and its type, before it is known to be a fault."""

from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.windows import median
from pmutool.faults.classify import FaultKind, FaultState
from pmutool.faults.dropout import SETTLING_READINGS, excess, unbalance
from pmutool.faults.fit import FaultFit, fit_fault
from pmutool.faults.pickup import STEADY_PU, Pickup
from pmutool.faults.series import TerminalSeries
from pmutool.faults.stages import classify_at, main_stage, with_healthy_prefault
from pmutool.faults.terminal import Phases, Terminal
from pmutool.faults.timing import clearing_s, inception_s, late_clearing_s
from pmutool.measure.phasors import WINDOW_CYCLES
from pmutool.measure.waves import Wave, fit_wave

_PREFAULT_CYCLES, _LONGEST_FIT_CYCLES = 3.0, 6.0
# The travelling waves have died down this long after the inception.
_RINGING_CYCLES = 0.15
# The poles interrupt at their own current zeros, so the first is up to this long before the last.
_POLE_SCATTER_CYCLES = 0.5
# A relay's filter spreads a step over this time.
_FILTER_CYCLES = 1.0
# An arc or a decaying AC current distorts a fault current by less than this.
_SATURATED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class CurrentDisturbance:
    terminal: Terminal
    pickup: Pickup
    start_s: float
    end_s: float
    frequency_hz: float
    window_s: tuple[float, float]
    """The samples that `state` is fitted to."""
    state: FaultState
    fit: FaultFit
    """Of the currents."""
    kind: FaultKind
    first_kind: FaultKind | None
    """The type at the start, if the fault evolved."""
    range_a: tuple[float, float]
    """The lowest and the highest that the largest phase current gets."""
    postfault_a: float
    """The largest phase current two cycles after the end."""
    offset_a: float
    """The DC offset that it brings, over the phases together."""
    grew: bool
    steady_before: bool
    restrike_s: float | None
    prefault_cycles: float
    """How many cycles of samples precede the inception."""

    @property
    def cycles(self) -> float:
        return (self.end_s - self.start_s) * self.frequency_hz

    @property
    def distortion_pu(self) -> float:
        size_a = max(float(np.linalg.norm(self.state.currents)), self.state.change_a)
        return self.fit.distortion / size_a

    def state_in(self, start_s: float, end_s: float) -> FaultState | None:
        """Return the phasors of a part of the fault."""
        fits = _fits(self.terminal, (start_s, end_s), self.frequency_hz, self.start_s)
        return fits and replace(self.state, currents=fits[0].phasors, voltages=fits[1])


def measure_disturbance(
    terminal: Terminal, series: TerminalSeries, pickup: Pickup, nominal_hz: float
) -> CurrentDisturbance | None:
    frequency_hz = nominal_hz + pickup.slip_hz
    cycle_s, time_s = 1 / frequency_hz, series.time_s
    if pickup.baseline is None:
        start_s = series.start_s or 0.0
        turn = np.exp(2j * np.pi * (nominal_hz * start_s - pickup.slip_hz * cycle_s / 2))
        healthy = pickup.prefault_voltages
        prefault = pickup.prefault_currents, None if healthy is None else healthy * turn
    elif found := _inception(terminal, series, pickup, pickup.baseline, frequency_hz):
        start_s, prefault = found
    else:
        return None

    end_s, restrike_s = series.end_s, None
    if pickup.ending != "unseen" or pickup.stop < time_s.size:
        end_s = float(time_s[pickup.stop])
    if pickup.ending == "abrupt":
        end_s, restrike_s = clearing_s(
            terminal.currents, pickup.phases, end_s, start_s, frequency_hz
        )
        end_s -= _FILTER_CYCLES * cycle_s / 2 * terminal.is_filtered
    elif end_s == series.end_s and (
        late_s := late_clearing_s(terminal.currents, pickup.phases, (start_s, end_s), cycle_s)
    ):
        end_s, pickup = late_s, replace(pickup, ending="abrupt", stop=time_s.size - 1)
    half_s = WINDOW_CYCLES * cycle_s / 2
    inside = np.flatnonzero((time_s - half_s > start_s) & (time_s + half_s < end_s + 0.1 * cycle_s))
    stage, first_kind = main_stage(terminal, series, pickup, inside)
    window_s = _clear_span_s(terminal, pickup, (start_s, end_s), cycle_s)
    window_s = _within_stage(window_s, time_s[inside], time_s[stage], cycle_s)
    if not (fits := _fits(terminal, window_s, frequency_hz, start_s)):
        return None
    voltages = fits[1] if prefault[1] is not None else None
    rise_v = _neutral_rise_v(series, pickup, stage if stage.size else inside)
    state = FaultState(fits[0].phasors, prefault[0], voltages, prefault[1], rise_v)
    state = with_healthy_prefault(state, terminal)
    kind = classify_at(terminal, state)
    if state.voltages is None and fits[0].distortion > _SATURATED_SHARE * state.change_a:
        kind = _before_saturation(kind, terminal.currents, start_s, cycle_s)
    sizes_a = np.abs(np.column_stack([state.currents, series.currents[:, inside]])).max(axis=0)
    return CurrentDisturbance(
        terminal,
        pickup,
        start_s,
        end_s,
        frequency_hz,
        window_s,
        state,
        fits[0],
        kind,
        first_kind if first_kind and first_kind.width < kind.width else None,
        (float(sizes_a.min()), float(sizes_a.max())),
        float(np.abs(series.currents[:, min(pickup.stop + 4, time_s.size - 1)]).max()),
        _offset_change_a(terminal.currents, start_s, cycle_s),
        grew=_grew(series, pickup),
        steady_before=_was_steady(series, pickup),
        restrike_s=restrike_s,
        prefault_cycles=np.inf if series.start_s is None else (start_s - series.start_s) / cycle_s,
    )


def _inception(
    terminal: Terminal, series: TerminalSeries, pickup: Pickup, baseline: int, frequency_hz: float
) -> tuple[float, tuple[Complexes, Complexes | None]] | None:
    """Return the inception, and the prefault currents and voltages with their angles then."""
    cycle_s, time_s = 1 / frequency_hz, series.time_s
    # The end of the baseline's window may already hold the foot of the fault current.
    end_s = float(time_s[baseline]) + (0.25 if baseline > 1 else 0.5) * cycle_s
    # Only the baseline's own window is known to be clean if the currents had just changed.
    start_s = end_s - (_PREFAULT_CYCLES if _was_steady(series, pickup) else 1.0) * cycle_s
    currents = fit_wave(terminal.currents.samples(start_s, end_s), frequency_hz)
    if currents is None:
        return None
    # The search takes in the first full loops, so that a slow start does not pass for the fault.
    ahead = series.currents[:, pickup.first : pickup.first + 8]
    level_a = excess(ahead, pickup.prefault_currents[:, None]).max(axis=0)
    risen_s = float(time_s[pickup.first + int((level_a >= level_a.max() / 2).argmax())])
    first_s = max(end_s - cycle_s / 4, float(time_s[pickup.first]) - 2 * cycle_s)
    inception = inception_s(terminal.currents, currents, pickup.phases, first_s, risen_s + cycle_s)
    if inception is None:
        return None
    voltages = None
    if terminal.voltages:
        voltages = fit_wave(terminal.voltages.samples(start_s, end_s), frequency_hz)
    return inception, (_at(currents, inception), _at(voltages, inception) if voltages else None)


def _neutral_rise_v(series: TerminalSeries, pickup: Pickup, readings: Integers) -> float | None:
    if series.neutral_v is None or not readings.size:
        return None
    before_v = 0.0 if pickup.baseline is None else series.neutral_v[pickup.baseline]
    return float(np.nan_to_num(median(series.neutral_v[readings]) - before_v))


def _was_steady(series: TerminalSeries, pickup: Pickup) -> bool:
    """Tell whether the magnitudes had held still for a cycle and a half."""
    places = [max((pickup.baseline or 0) - 3, 0), pickup.baseline or 0]
    currents_a = np.abs(series.currents[:, places])
    steady = np.ptp(currents_a, axis=1).max() < STEADY_PU * currents_a.max() + series.noise_a
    if series.voltages is None or currents_a.max() < series.noise_a:
        return bool(steady)
    voltages_v = np.abs(series.voltages[:, places])
    return bool(steady and not np.ptp(voltages_v, axis=1).max() > STEADY_PU / 2 * voltages_v.max())


def _offset_change_a(currents: Phases, start_s: float, cycle_s: float) -> float:
    """Return how far the mean of the first two cycles lies from that of the cycle before."""
    before, during = (
        currents.samples(start_s + first * cycle_s, start_s + last * cycle_s).values
        for first, last in ((-1, 0), (0, 2))
    )
    if not during.size:
        return 0.0
    return float(np.linalg.norm(during.mean(axis=1) - (before.mean(axis=1) if before.size else 0)))


def _grew(series: TerminalSeries, pickup: Pickup) -> bool:
    """Tell whether the faulted phases alone had been rising in the ten cycles before the step."""
    places = np.maximum(pickup.first - np.array([20, SETTLING_READINGS]), 2)
    if places[1] >= series.time_s.size:
        return False
    earlier, later = series.currents[:, places].T
    load_a = float(np.abs(earlier).max())
    rose_a = (np.abs(later) - np.abs(earlier))[pickup.phases].max()
    return bool(
        min(rose_a, 3 * (unbalance(later) - unbalance(earlier))) > 0.2 * load_a > series.noise_a
    )


def _at(wave: Wave, time_s: float) -> Complexes:
    turned: Complexes = wave.phasors * np.exp(
        2j * np.pi * wave.frequency_hz * (time_s - wave.centre_s)
    )
    return turned


def _clear_span_s(
    terminal: Terminal, pickup: Pickup, fault_s: tuple[float, float], cycle_s: float
) -> tuple[float, float]:
    """Return the samples clear of the inception and the clearing, or most of a brief fault."""
    start_s, end_s = fault_s
    lead_s = min(_RINGING_CYCLES * cycle_s, (end_s - start_s) / 10)
    if terminal.is_filtered:
        lead_s = min(_FILTER_CYCLES * cycle_s, (end_s - start_s) / 3)
    scatter_s = _POLE_SCATTER_CYCLES * cycle_s * (pickup.ending == "abrupt")
    least_end_s = min(start_s + lead_s + 1.25 * cycle_s, end_s - lead_s / 2)
    return start_s + lead_s, max(end_s - scatter_s, least_end_s)


def _within_stage(
    span_s: tuple[float, float], fault_s: Floats, stage_s: Floats, cycle_s: float
) -> tuple[float, float]:
    """Narrow a span to one stage, given the times of the fault's readings and of the stage's."""
    first_s, last_s = span_s
    # A reading at the edge of a stage may hold a little of the next, in its last quarter cycle.
    reach_s = (WINDOW_CYCLES / 2 - 0.25) * cycle_s
    if stage_s.size and stage_s[0] > fault_s[0]:
        first_s = max(first_s, float(stage_s[0]) - reach_s)
    if stage_s.size and stage_s[-1] < fault_s[-1]:
        last_s = min(last_s, float(stage_s[-1]) + reach_s)
    return first_s, min(last_s, first_s + _LONGEST_FIT_CYCLES * cycle_s)


def _fits(
    terminal: Terminal, window_s: tuple[float, float], frequency_hz: float, reference_s: float
) -> tuple[FaultFit, Complexes | None] | None:
    def fit(phases: Phases | None) -> FaultFit | None:
        return fit_fault(phases.samples(*window_s), frequency_hz, reference_s) if phases else None

    currents, voltages = fit(terminal.currents), fit(terminal.voltages)
    return (currents, voltages.phasors if voltages else None) if currents else None


def _before_saturation(
    kind: FaultKind, currents: Phases, start_s: float, cycle_s: float
) -> FaultKind:
    """A saturated CT leaves a residual current too, but not in a fault's first quarter cycle."""
    values = currents.samples(start_s, start_s + cycle_s / 4).values
    if (
        kind.width != (2, True)
        or np.abs(values.sum(axis=0)).max(initial=0) > np.abs(values).max(initial=0) / 5
    ):
        return kind
    remark = "its residual current starts late, and is taken for a saturated CT's"
    return replace(kind, ground=False, confidence=min(kind.confidence, 0.8), remark=remark)

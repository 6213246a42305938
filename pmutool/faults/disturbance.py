"""Measure a pickup: its times, its phasors and its type, before it is known to be a fault."""

from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.windows import runs
from pmutool.faults.classify import BALANCED, FaultKind, FaultState, classify
from pmutool.faults.dropout import SETTLING_READINGS, excess, unbalance
from pmutool.faults.fit import FaultFit, fit_fault
from pmutool.faults.pickup import STEADY_PU, Pickup
from pmutool.faults.series import TerminalSeries
from pmutool.faults.terminal import Phases, Terminal
from pmutool.faults.timing import clearing_s, inception_s
from pmutool.measure.phasors import WINDOW_CYCLES
from pmutool.measure.poles import OPEN_SHARE_OF_LOAD
from pmutool.measure.waves import Wave, fit_wave

_PREFAULT_CYCLES, _LONGEST_FIT_CYCLES = 3.0, 6.0
# The travelling waves have died down this long after the inception.
_RINGING_CYCLES = 0.15
# The poles interrupt at their own current zeros, so the first is up to this long before the last.
_POLE_SCATTER_CYCLES = 0.5
# A relay's filter spreads a step over this time.
_FILTER_CYCLES = 1.0
# Two readings belong to one stage if they differ by less than a fast DC offset can leak into them.
_SAME_STAGE_PU = 0.05
# A later stage with the same phases describes the fault if its current is this much higher. The far
# end's opening seldom adds as much.
_FLASHOVER_RISE = 2.5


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

    @property
    def cycles(self) -> float:
        return (self.end_s - self.start_s) * self.frequency_hz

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
    half_s = WINDOW_CYCLES * cycle_s / 2
    inside = np.flatnonzero((time_s - half_s > start_s) & (time_s + half_s < end_s + 0.1 * cycle_s))
    stage, first_kind = _main_stage(terminal, series, pickup, inside)
    window_s = _clear_span_s(terminal, pickup, (start_s, end_s), cycle_s)
    window_s = _within_stage(window_s, time_s[inside], time_s[stage], cycle_s)
    if not (fits := _fits(terminal, window_s, frequency_hz, start_s)):
        return None
    voltages = fits[1] if prefault[1] is not None else None
    rise_v = _neutral_rise_v(series, pickup, stage if stage.size else inside)
    state = FaultState(fits[0].phasors, prefault[0], voltages, prefault[1], rise_v)
    state = _with_healthy_prefault(state, terminal)
    kind = _classify(terminal, state)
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
    return float(np.nan_to_num(np.median(series.neutral_v[readings]) - before_v))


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


def _with_healthy_prefault(state: FaultState, terminal: Terminal) -> FaultState:
    """Replace the prefault voltages by a balanced set, where an open pole or a dead line closes.

    Their change on closing would otherwise hide the fault's own. Nor does the voltage of a pole
    that stays open say anything of a fault.
    """
    before, during = state.prefault_voltages, state.voltages
    if before is None or during is None:
        return state
    sizes_a = np.maximum(np.abs(state.prefault_currents), np.abs(state.currents))
    if (
        terminal.cts == "three"
        and (stays_open := sizes_a < OPEN_SHARE_OF_LOAD * state.load_a).any()
    ):
        return replace(state, prefault_voltages=np.where(stays_open, during, before))
    was_live = state.level_v > np.abs(during).max() / 2
    # The highest voltage in the record may be a swell.
    usual_v = max(float(np.abs(during).max()), terminal.highest_v / 1.15)
    level_v = state.level_v if was_live else usual_v
    was_open = np.abs(state.prefault_currents) < np.abs(state.currents) / 10
    if was_live and not (was_open & (np.abs(before) < 0.7 * level_v)).any():
        return state
    angle_rad = np.angle(SEQUENCES[0] @ (before if was_live else during))
    return replace(state, prefault_voltages=level_v * np.exp(1j * angle_rad) * BALANCED)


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


def _classify(terminal: Terminal, state: FaultState) -> FaultKind:
    if terminal.cts == "one" and state.drop_pu < 0.05:
        return FaultKind(np.zeros(3, np.bool_), None, 1.0)
    return classify(
        state, all_cts=terminal.cts == "three", zero_voltage=terminal.shows_zero_voltage
    )


def _main_stage(
    terminal: Terminal, series: TerminalSeries, pickup: Pickup, inside: Integers
) -> tuple[Integers, FaultKind | None]:
    """Return the readings of the fault's widest steady stage, and the type of its first one."""
    base_s = series.time_s[pickup.baseline or 0]
    turns = np.exp(-2j * np.pi * pickup.slip_hz * (series.time_s[inside] - base_s))
    currents, load = series.currents[:, inside] * turns, pickup.prefault_currents
    level_a = excess(currents, load[:, None]).max(axis=0)
    alike = np.abs(np.diff(currents, axis=1)).max(axis=0) < _SAME_STAGE_PU * level_a[1:]
    stages = runs(alike).tolist()
    # A generator's current decays from the start, and is largest in the first cycles.
    if level_a.size > 2 and not alike[0] and _decays(level_a, stages[0][0] if stages else -1):
        return inside[:2], None
    if len(stages) < 2:
        return inside[stages[0][0] : stages[0][1] + 2] if stages else inside[:0], None

    def state_of(stage: list[int]) -> FaultState:
        at = stage[0] + 1
        voltages = None if series.voltages is None else series.voltages[:, inside[at]] * turns[at]
        if voltages is not None and np.isnan(voltages).any():
            voltages = None
        return _with_healthy_prefault(
            FaultState(currents[:, at], load, voltages, pickup.prefault_voltages), terminal
        )

    main, state = stages[0], state_of(stages[0])
    first_kind = kind = _classify(terminal, state)
    for stage in stages[1:]:
        later = state_of(stage)
        later_kind = _classify(terminal, later)
        rose = later.change_a > _FLASHOVER_RISE * state.change_a and later_kind.width >= kind.width
        if rose or _has_spread(state, kind.phases, later, later_kind, kind):
            main, state, kind = stage, later, later_kind
    return inside[main[0] : main[1] + 2], first_kind


def _decays(level_a: Floats, steady: int) -> bool:
    """Tell whether the current falls in each reading, and by a fifth before it is `steady`."""
    falls = np.diff(level_a[:4]).max() < 0 and level_a.max() == level_a[0]
    return bool(falls and level_a[steady] < 0.8 * level_a[0] and level_a[2] > level_a[0] / 2)


def _has_spread(
    state: FaultState, phases: Booleans, later: FaultState, later_kind: FaultKind, kind: FaultKind
) -> bool:
    """Tell whether a later stage's wider type is real, and not the effect of a pole that opened."""
    if later_kind.width <= kind.width or (phases & ~later_kind.phases).any():
        return False
    if not (new := later_kind.phases & ~phases).any():
        return bool(np.abs(later.currents).min() > np.abs(state.currents).min() / 4)
    risen_a = np.abs(later.currents[new]) - np.abs(state.currents[new])
    return bool((risen_a > 0.3 * np.abs(later.currents).max()).all())

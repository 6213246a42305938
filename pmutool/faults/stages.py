"""The steady stages of a disturbance, and the one that describes it."""

from dataclasses import replace

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.windows import runs
from pmutool.faults.classify import BALANCED, FaultKind, FaultState, classify
from pmutool.faults.dropout import excess
from pmutool.faults.pickup import Pickup
from pmutool.faults.series import TerminalSeries
from pmutool.faults.terminal import Terminal
from pmutool.faults.wiring import has_lost_vt
from pmutool.measure.poles import OPEN_SHARE_OF_LOAD

# Two readings belong to one stage if they differ by less than a fast DC offset can leak into them.
_SAME_STAGE_PU = 0.05
# A later stage with the same phases describes the fault if its current is this much higher. The far
# end's opening seldom adds as much.
_FLASHOVER_RISE = 2.5


def main_stage(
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
        return with_healthy_prefault(
            FaultState(currents[:, at], load, voltages, pickup.prefault_voltages), terminal
        )

    main, state = stages[0], state_of(stages[0])
    first_kind = kind = classify_at(terminal, state)
    for stage in stages[1:]:
        later = state_of(stage)
        later_kind = classify_at(terminal, later)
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


def with_healthy_prefault(state: FaultState, terminal: Terminal) -> FaultState:
    """Replace the prefault voltages by a balanced set, where an open pole or a dead line closes.

    Their change on closing would otherwise hide the fault's own. Nor does the voltage of a pole
    that stays open say anything of a fault.
    """
    before, during = state.prefault_voltages, state.voltages
    if before is None or during is None:
        return state
    if terminal.shows_zero_voltage and has_lost_vt(before, state.prefault_currents):
        return replace(state, voltages=None, prefault_voltages=None)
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


def classify_at(terminal: Terminal, state: FaultState) -> FaultKind:
    if terminal.cts == "one" and state.drop_pu < 0.05:
        return FaultKind(np.zeros(3, np.bool_), None, 1.0)
    return classify(
        state, all_cts=terminal.cts == "three", zero_voltage=terminal.shows_zero_voltage
    )

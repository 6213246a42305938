"""The steady stages of a disturbance, and the one that describes it."""

from itertools import pairwise

import numpy as np

from pmutool.dsp.windows import runs
from pmutool.faults.classify import FaultKind, FaultState, classify
from pmutool.faults.dropout import excess
from pmutool.faults.pickup import Pickup
from pmutool.faults.series import TerminalSeries
from pmutool.faults.terminal import Terminal
from pmutool.faults.triple import NO_PHASE, balanced, largest, magnitudes, turned
from pmutool.faults.wiring import has_lost_vt
from pmutool.measure.poles import OPEN_SHARE_OF_LOAD

# Two readings belong to one stage if they differ by less than a fast DC offset can leak into them.
_SAME_STAGE_PU = 0.05
# A later stage with the same phases describes the fault if its current is this much higher. The far
# end's opening seldom adds as much.
_FLASHOVER_RISE = 2.5


def main_stage(
    terminal: Terminal, series: TerminalSeries, pickup: Pickup, inside: range
) -> tuple[range, FaultKind | None]:
    """Return the readings of the fault's widest steady stage, and the type of its first one."""
    if len(inside) < 2:
        return inside[:0], None
    baseline, load = pickup.baseline or 0, pickup.prefault_currents
    currents = series.turned_currents(slice(inside.start, inside.stop), baseline, pickup.slip_hz)
    level_a = excess(currents, np.array(load)[:, None]).max(axis=0)
    alike = np.abs(currents[:, 1:] - currents[:, :-1]).max(axis=0) < _SAME_STAGE_PU * level_a[1:]
    stages = runs(alike).tolist()
    # A generator's current decays from the start, and is largest in the first cycles.
    if (
        level_a.size > 2
        and not alike[0]
        and _decays(level_a.tolist(), stages[0][0] if stages else -1)
    ):
        return inside[:2], None
    if len(stages) < 2:
        return inside[stages[0][0] : stages[0][1] + 2] if stages else inside[:0], None

    def state_of(stage: list[int]) -> FaultState:
        at = stage[0] + 1
        voltages = series.voltages_at(inside[at])
        back_s = series.time_s.item(baseline) - series.time_s.item(inside[at])
        voltages = voltages and turned(voltages, pickup.slip_hz * back_s)
        state = FaultState(currents[:, at].tolist(), load, voltages, pickup.prefault_voltages)
        return with_healthy_prefault(state, terminal)

    main, state = stages[0], state_of(stages[0])
    first_kind = kind = classify_at(terminal, state)
    for stage in stages[1:]:
        later = state_of(stage)
        later_kind = classify_at(terminal, later)
        rose = later.change_a > _FLASHOVER_RISE * state.change_a and later_kind.width >= kind.width
        if rose or _has_spread(state, kind, later, later_kind):
            main, state, kind = stage, later, later_kind
    return inside[main[0] : main[1] + 2], first_kind


def _decays(level_a: list[float], steady: int) -> bool:
    """Tell whether the current falls in each reading, and by a fifth before it is `steady`."""
    falls = all(b < a for a, b in pairwise(level_a[:4])) and max(level_a) == level_a[0]
    return falls and level_a[steady] < 0.8 * level_a[0] and level_a[2] > level_a[0] / 2


def _has_spread(
    state: FaultState, kind: FaultKind, later: FaultState, later_kind: FaultKind
) -> bool:
    """Tell whether a later stage's wider type is real, and not the effect of a pole that opened."""
    if later_kind.width <= kind.width or kind.phases - later_kind.phases:
        return False
    before_a, after_a = magnitudes(state.currents), magnitudes(later.currents)
    if not (new := later_kind.phases - kind.phases):
        return min(after_a) > min(before_a) / 4
    return all(after_a[phase] - before_a[phase] > 0.3 * later.current_a for phase in new)


def with_healthy_prefault(state: FaultState, terminal: Terminal) -> FaultState:
    """Replace the prefault voltages by a balanced set, where an open pole or a dead line closes.

    Their change on closing would otherwise hide the fault's own. Nor does the voltage of a pole
    that stays open say anything of a fault.
    """
    before, during = state.prefault_voltages, state.voltages
    if before is None or during is None:
        return state
    if terminal.shows_zero_voltage and has_lost_vt(before, state.prefault_currents):
        return state.with_voltages(None, None)
    load_a, now_a = magnitudes(state.prefault_currents), magnitudes(state.currents)
    stays_open = [max(load_a[p], now_a[p]) < OPEN_SHARE_OF_LOAD * state.load_a for p in range(3)]
    if terminal.cts == "three" and any(stays_open):
        unchanged = [during[p] if stays_open[p] else before[p] for p in range(3)]
        return state.with_voltages(during, unchanged)
    if state.level_v <= largest(during) / 2:
        # The line was dead. The highest voltage in the record may be a swell.
        usual_v = max(largest(during), terminal.highest_v / 1.15)
        return state.with_voltages(during, balanced(usual_v, like=during))
    if any(load_a[p] < now_a[p] / 10 and abs(before[p]) < 0.7 * state.level_v for p in range(3)):
        return state.with_voltages(during, balanced(state.level_v, like=before))
    return state


def classify_at(terminal: Terminal, state: FaultState) -> FaultKind:
    if terminal.cts == "one" and state.drop_pu < 0.05:
        return FaultKind(NO_PHASE, None, 1.0)
    return classify(
        state, all_cts=terminal.cts == "three", zero_voltage=terminal.shows_zero_voltage
    )

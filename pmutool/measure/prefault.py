"""Each group's phasors in the record's prefault span, and the frequency before an event."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes
from pmutool.channels.groups import Group
from pmutool.measure.conductors import Conductors
from pmutool.measure.measurements import Measurements
from pmutool.measure.trace import Trace
from pmutool.measure.waves import fit_wave, rough_frequency_hz

_LONGEST_FIT_CYCLES = 4.0
# Groups share one model if their rough frequencies agree to half of that measure's accuracy.
_SAME_FREQUENCY = 5e-4
_FREQUENCY_CYCLES = 8.0
# A grid's frequency wanders by some 20 mHz, so a rougher value cannot tell two times apart.
_LARGEST_STD_HZ = 0.02


class Prefault(NamedTuple):
    time_s: float
    phasors: Complexes
    """RMS, in the group's unit, of each conductor. A dead input has 0."""


def prefault_phasors(
    measured: Measurements, groups: Sequence[Group], event_s: float
) -> dict[str, Prefault]:
    """Fit the first cycles of each group, up to the first event, if that leaves a cycle."""
    nominal_hz = measured.nominal_hz
    start_s, cycle_s = measured.stretches[0].start_s, 1 / nominal_hz
    end_s = min(event_s, start_s + _LONGEST_FIT_CYCLES * cycle_s)
    if steady_s := measured.survey.steady_start_s:
        end_s = min(end_s, max(steady_s[1], start_s + cycle_s))
    if end_s - start_s < 0.95 * cycle_s:
        return {}
    found: dict[str, Prefault] = {}
    grid_hz = math.nan
    # The voltages come first, because they give the best frequency.
    for group in sorted(groups, key=lambda group: group.quantity != "voltage"):
        rows = [row for row, member in enumerate(group.conductors) if member.live]
        trace = Trace(measured, Conductors(group, tuple(rows)), np.ones(len(rows)), start_s, end_s)
        excerpt = trace.excerpt(start_s, end_s)
        frequency_hz = rough_frequency_hz(excerpt, nominal_hz) or nominal_hz
        # The noise of a group that is still dead has no frequency to follow.
        if abs(frequency_hz / nominal_hz - 1) >= 0.2:
            frequency_hz = nominal_hz
        elif abs(frequency_hz / grid_hz - 1) < _SAME_FREQUENCY:
            frequency_hz = grid_hz
        elif math.isnan(grid_hz):
            grid_hz = frequency_hz
        if wave := fit_wave(excerpt, frequency_hz):
            phasors = np.zeros(len(group.conductors), np.complex128)
            phasors[rows] = wave.phasors
            found[group.name] = Prefault(wave.centre_s, phasors)
    return found


def prefault_frequency_hz(
    measured: Measurements, voltages: Conductors, event_s: float
) -> float | None:
    """Return the grid's frequency just before an event; None unless those cycles are steady."""
    frequency_hz = measured.nominal_hz
    end_s = event_s - 0.5 / frequency_hz
    start_s = end_s - _FREQUENCY_CYCLES / frequency_hz
    if not any(each.start_s < end_s and each.end_s > start_s for each in measured.stretches):
        return None
    levels = np.full(len(voltages.rows), voltages.group.level or 1.0)
    excerpt = Trace(measured, voltages, levels, start_s, end_s).excerpt(start_s, end_s)
    # The fit is linear in the drift. A large drift counts as misfit, so it gets another fit.
    for _ in range(3):
        wave = fit_wave(excerpt, frequency_hz)
        if wave is None or not abs(wave.drift_hz) < 0.1 * frequency_hz:
            return None
        frequency_hz += wave.drift_hz
        if wave.drift_std_hz < _LARGEST_STD_HZ:
            return frequency_hz
        if abs(wave.drift_hz) < _LARGEST_STD_HZ:
            break
    return None

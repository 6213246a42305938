"""Flag a voltage that runs down, by comparing it with a steady one in the same record.

A line that is switched off can be kept alive by its own reactors, motors or small generators. Its
waveform may be clean, so that only the bus beside it shows that the frequency is not the grid's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmutool.arrays import Booleans
from pmutool.estimators.reports import Reports
from pmutool.quality import DOUBTS, Quality

# A supplied voltage keeps 80 % of its level, the usual setting of a live-bus check.
_SUPPLIED_PU = 0.8
# Loss-of-mains relays are set to about this ROCOF.
_STEADY_HZ_PER_S = 1.0
# A synchronism check allows about this slip between two sides of a breaker.
_SLIP_HZ = 0.2
_SIGNIFICANT_STDS = 3.0


def _is_steady(reports: Reports) -> Booleans:
    """Tell where a voltage is at its level, and its ROCOF is not known to be high."""
    group = reports.group
    magnitude = np.abs(reports.phasors[: len(group.conductors)]).max(axis=0)
    rocof = np.abs(reports.own_rocof_hz_per_s) - _SIGNIFICANT_STDS * reports.rocof_std_hz_per_s
    steady: Booleans = (magnitude >= _SUPPLIED_PU * group.level) & ~(rocof > _STEADY_HZ_PER_S)
    return steady


def flag_off_grid(reports: Sequence[Reports]) -> Sequence[Reports]:
    """Return the reports of the same times, with `OFF_GRID` on voltages that have left the grid.

    A steady voltage is never flagged, because a record may hold two separate grids.
    """
    voltages = [each for each in reports if each.group.quantity == "voltage"]
    if len(voltages) < 2:
        return reports
    frequency_hz = np.array([each.frequency_hz for each in voltages])
    valid = np.array([each.frequency_quality & DOUBTS == 0 for each in voltages])
    steady = np.array([_is_steady(each) for each in voltages])
    # A relay's memory voltage stays steady, whatever the grid does.
    measured = np.array([[each.group.derived is None] for each in voltages])
    grid_hz = np.where(valid & steady & measured, frequency_hz, np.nan)
    flagged = {}
    for row in np.nonzero(~steady.all(axis=1))[0]:
        own = voltages[row]
        # Without a standard deviation, a flagged frequency may be any distance off.
        std_hz = own.frequency_std_hz
        std_hz = np.where(valid[row], 0, np.nan) if std_hz is None else std_hz
        slip_hz = np.fmin.reduce(np.abs(grid_hz - own.frequency_hz)) - _SIGNIFICANT_STDS * std_hz
        flags = (~steady[row] & (slip_hz > _SLIP_HZ)) * int(Quality.OFF_GRID)
        flagged[own] = replace(
            own,
            frequency_quality=own.frequency_quality | flags,
            phasor_quality=own.phasor_quality | flags,
            member_quality=own.member_quality | flags,
        )
    return [flagged.get(each, each) for each in reports]

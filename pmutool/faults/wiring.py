"""Wiring errors and lost VT signals, which the load shows before a fault."""

from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes
from pmutool.channels.groups import Group, Rotation
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.windows import median
from pmutool.measure import Measurements

# A feeder's load has less negative and zero sequence than this share of its positive sequence.
_BALANCED_SHARE = 0.3
# A blown VT fuse leaves up to half the voltage, through the burden between the phases.
LOST_VT_PU = 0.6


class LoadCheck(NamedTuple):
    rotation: Rotation | None = None
    """Of the load; None if there is no balanced load to tell it."""
    reversed_row: int | None = None


def check_load(measured: Measurements, group: Group) -> LoadCheck:
    """Judge three CTs by the record's first cycles."""
    rows = [member.index for member in group.conductors]
    series = next(iter(measured.phasors([group])), None)
    if series is None or len(rows) < 3:
        return LoadCheck()
    currents = series.phasors[rows, :3]
    if not np.abs(currents).min() > 4 * measured.poles(group).floor_a:
        return LoadCheck()
    for row in (None, 0, 1, 2):
        if rotation := _rotation_of(np.where(np.arange(3) == row, -1, 1)[:, None] * currents):
            return LoadCheck(rotation, row)
    return LoadCheck()


def has_lost_vt(voltages: Complexes, currents: Complexes) -> bool:
    """Tell whether one phase has lost its voltage, while the others and the load are normal."""
    sizes_v = np.abs(voltages)
    low = int(sizes_v.argmin())
    if not sizes_v[low] < LOST_VT_PU * median(sizes_v) or not _rotation_of(currents):
        return False
    # The healthy phases of an unearthed network close in to 60° in a ground fault.
    first, second = np.delete(voltages, low).tolist()
    return bool(abs(first - second) > 1.6 * sizes_v.max())


def _rotation_of(currents: Complexes) -> Rotation | None:
    positive, negative, zero = np.abs(SEQUENCES @ currents)
    if np.all(negative + zero < _BALANCED_SHARE * positive):
        return "abc"
    return "acb" if np.all(positive + zero < _BALANCED_SHARE * negative) else None

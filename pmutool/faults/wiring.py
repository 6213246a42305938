"""Wiring errors and lost VT signals, which the load shows before a fault."""

from typing import NamedTuple

from pmutool.channels.groups import Group, Rotation
from pmutool.faults.triple import Triple, has_gap, magnitudes, middle, sequences
from pmutool.measure.phasors import PhasorSeries

# A feeder's load has less negative and zero sequence than this share of its positive sequence.
_BALANCED_SHARE = 0.3
# A blown VT fuse leaves up to half the voltage, through the burden between the phases.
LOST_VT_PU = 0.6


class LoadCheck(NamedTuple):
    rotation: Rotation | None = None
    """Of the load; None if there is no balanced load to tell it."""
    reversed_row: int | None = None


def check_load(group: Group, first: PhasorSeries | None, floor_a: float) -> LoadCheck:
    """Judge three CTs by the record's first readings, if they are well above an open pole's."""
    if first is None or len(group.conductors) < 3:
        return LoadCheck()
    phases = [first.phasors[member.index, :3].tolist() for member in group.conductors]
    if any(map(has_gap, phases)) or min(abs(c) for phase in phases for c in phase) <= 4 * floor_a:
        return LoadCheck()
    for row in (None, 0, 1, 2):
        mended = [[-c for c in phase] if at == row else phase for at, phase in enumerate(phases)]
        rotations = {_rotation_of(currents) for currents in zip(*mended, strict=True)}
        if len(rotations) == 1 and (rotation := rotations.pop()):
            return LoadCheck(rotation, row)
    return LoadCheck()


def has_lost_vt(voltages: Triple, currents: Triple) -> bool:
    """Tell whether one phase has lost its voltage, while the others and the load are normal."""
    if has_gap(voltages):
        return False
    sizes_v = magnitudes(voltages)
    low = sizes_v.index(min(sizes_v))
    if sizes_v[low] >= LOST_VT_PU * middle(voltages):
        return False
    # The healthy phases of an unearthed network close in to 60° in a ground fault.
    is_apart = abs(voltages[low - 1] - voltages[low - 2]) > 1.6 * max(sizes_v)
    return is_apart and _rotation_of(currents) is not None


def _rotation_of(currents: Triple) -> Rotation | None:
    positive, negative, zero = magnitudes(sequences(currents))
    if negative + zero < _BALANCED_SHARE * positive:
        return "abc"
    return "acb" if positive + zero < _BALANCED_SHARE * negative else None

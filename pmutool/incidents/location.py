"""The distance to a fault from both ends of its line, with no common clock.

The change that a fault brings has one source, at the fault. Carried along the line from either
end, the change in voltage must come to the same size there:

    |ΔV·cosh γm − Zc·ΔI·sinh γm| from one end = the same at 1 − m from the other.

That needs neither Z0 nor the fault's resistance, and no angle between the ends. It is solved in
negative sequence, or in positive sequence for a balanced fault.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from pmutool.faults.location import (
    ANGLE_ERROR_RAD,
    RATIO_ERROR,
    SATURATED_SHARE,
    SERIES_CAPACITOR_STD_PU,
    Z1_ANGLE_ERROR_RAD,
    Z1_ERROR,
)
from pmutool.incidents.line import NEGATIVE, POSITIVE, LineModel, MeasuredEnd, sequence
from pmutool.incidents.load import check_load, check_z1

# The first pole interrupts up to this long before the last.
_POLE_SCATTER_CYCLES = 0.5
# Two deviations hold 95 %. The conductors' sag and the line's length leave some 0.3 %.
_DEVIATIONS, _LEAST_STD_PU = 2.0, 0.0015
# With less negative sequence than this share of the positive, a fault counts as balanced.
_BALANCED_SHARE = 0.25
# In a window shorter than this, the DC offset and the line's ringing leak into the phasors.
_FULL_WINDOW_CYCLES, _SHORT_WINDOW_STD_PU = 1.9, 0.02
# Line data from two sources differ by up to a tenth. Much more means two lines with one name.
_SAME_DATA, _SAME_LINE = 0.03, 0.3


@dataclass(frozen=True)
class Location:
    """Per unit of the line, from the first end. The remarks say why `value_pu` may be None."""

    remarks: tuple[str, ...]
    value_pu: float | None = None
    reach_pu: float = 0.0
    """Half the width of the interval."""
    length_km: float | None = None

    def from_other_end(self) -> "Location":
        return self if self.value_pu is None else replace(self, value_pu=1 - self.value_pu)


class _Change(NamedTuple):
    """One end's change in one sequence, as the share that each phase has in it."""

    voltages: list[complex]
    currents: list[complex]


def locate_between(near: MeasuredEnd, far: MeasuredEnd) -> Location:
    z1_ohm = near.line.z1_ohm, far.line.z1_ohm
    apart = abs(z1_ohm[0] - z1_ohm[1]) / max(map(abs, z1_ohm))
    stated = f"the ends state Z1 as {abs(z1_ohm[0]):.3g} and {abs(z1_ohm[1]):.3g} Ω"
    if apart > _SAME_LINE:
        return Location((f"no distance: {stated}",))
    closed_cycles = min(near.cycles, far.cycles)
    windows = [w for w in near.window_cycles if w in far.window_cycles]
    windows = [w for w in windows if w <= closed_cycles - _POLE_SCATTER_CYCLES] or windows[:1]
    if not windows:
        return Location(("no distance: both breakers were closed for too short a time",))
    load = check_load(LineModel.of(near, far), near, far, windows[-1])
    if load.refusal:
        return Location((load.refusal,))
    model, near, far = load.model, load.near, load.far
    remarks = [f"{stated}, and their mean is used"] * (apart > _SAME_DATA) + load.remarks

    def changes(order: int, window: float) -> tuple[_Change, _Change]:
        one, other = (_change(end, order, window) for end in (near, far))
        return one, other

    positive, negative = (
        sum(abs(sum(each.currents)) for each in changes(order, windows[-1]))
        for order in (POSITIVE, NEGATIVE)
    )
    order = NEGATIVE if negative > _BALANCED_SHARE * positive else POSITIVE
    both = changes(order, windows[-1])
    if (value_pu := _solve(model, *both)) is None:
        return Location((*remarks, "no distance: the two ends do not agree on any point"))
    z1_error, z1_remark = check_z1(model, near, far, windows[-1], value_pu)
    distortion = max(near.distortion_pu, far.distortion_pu)
    saturation = max(
        distortion * (distortion > SATURATED_SHARE), 0.3 * (near.clipped or far.clipped)
    )
    std_pu = _std_pu(model, both, value_pu, max(Z1_ERROR, apart / 2, z1_error), load.ct_error)
    earlier_pu = _solve(model, *changes(order, windows[-2])) if windows[1:] else None
    doubts_pu = {
        "the distance drifts during the fault": abs((earlier_pu or value_pu) - value_pu) / 2,
        "the fault's short duration widens the interval": _SHORT_WINDOW_STD_PU
        * max(_FULL_WINDOW_CYCLES / windows[-1] - 1, 0.0),
        # An error in one end's current moves the point by up to a quarter of that share.
        "a current is distorted or clipped": saturation / 4,
        "the line has a series capacitor": SERIES_CAPACITOR_STD_PU
        * (near.line.series_compensated or far.line.series_compensated),
    }
    remarks += filter(None, [z1_remark])
    remarks += (text for text, doubt_pu in doubts_pu.items() if doubt_pu > std_pu)
    reach_pu = _DEVIATIONS * math.hypot(std_pu, _LEAST_STD_PU, *doubts_pu.values())
    if not -reach_pu < value_pu < 1 + reach_pu:
        return Location((*remarks, "no distance: the two ends agree on no point of the line"))
    return Location(tuple(remarks), min(max(value_pu, 0.0), 1.0), reach_pu, model.length_km)


def _change(end: MeasuredEnd, order: int, window: float) -> _Change:
    voltages, currents = end.change(window)
    return _Change(sequence(voltages, order), sequence(currents, order))


def _mismatch_v(model: LineModel, near: _Change, far: _Change, at_pu: float) -> float:
    from_near, _ = model.carry(sum(near.voltages), sum(near.currents), at_pu)
    from_far, _ = model.carry(sum(far.voltages), sum(far.currents), 1 - at_pu)
    return abs(from_near) - abs(from_far)


def _slope_v(model: LineModel, near: _Change, far: _Change, at_pu: float) -> float:
    step_pu = 1e-4
    ahead_v = _mismatch_v(model, near, far, at_pu + step_pu)
    return (ahead_v - _mismatch_v(model, near, far, at_pu)) / step_pu


def _solve(model: LineModel, near: _Change, far: _Change) -> float | None:
    """Use Newton's method. The mismatch rises along the line, and is nearly straight."""
    at_pu = 0.5
    for _ in range(8):
        if not (slope_v := _slope_v(model, near, far, at_pu)) > 0:
            return None
        step_pu = _mismatch_v(model, near, far, at_pu) / slope_v
        at_pu -= step_pu
        if not -1 < at_pu < 2:
            return None
        if abs(step_pu) < 1e-3:
            return at_pu
    return None


def _std_pu(
    model: LineModel, both: tuple[_Change, _Change], at_pu: float, z1_error: float, ct_error: float
) -> float:
    """Carry the errors of each CT and VT, and of Z1, through the equation to first order."""
    variance, by_z1 = 0.0, 0j
    for change, way_pu, sign in zip(both, (at_pu, 1 - at_pu), (1, -1), strict=True):
        per_v, per_a = model.carry(1, 0, way_pu)[0], model.carry(0, 1, way_pu)[0]
        drop_v = per_a * sum(change.currents)
        # Only the part of an error that is in phase with the voltage changes its size.
        turn = cmath.rect(1, -cmath.phase(per_v * sum(change.voltages) + drop_v))
        for part in [per_v * v for v in change.voltages] + [per_a * i for i in change.currents]:
            variance += ((part * turn).real * RATIO_ERROR) ** 2
            variance += ((part * turn).imag * ANGLE_ERROR_RAD) ** 2
        variance += (abs(drop_v) * ct_error) ** 2
        by_z1 += sign * drop_v * turn
    variance += (by_z1.real * z1_error) ** 2 + (by_z1.imag * Z1_ANGLE_ERROR_RAD) ** 2
    return math.sqrt(variance) / max(_slope_v(model, *both, at_pu), 1e-30)

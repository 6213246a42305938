"""What the load before a fault says of a line's data and of the wiring at its ends.

A healthy line has one voltage and one current at its middle, whichever end they are carried from.
"""

import cmath
from dataclasses import dataclass, field, replace

from pmutool.faults.location import MOST_CABLE_OHM_PER_KM
from pmutool.incidents.line import LineModel, MeasuredEnd

# CTs and VTs of protection class leave two ends this far apart, at about four deviations.
_CURRENTS_AGREE, _VOLTAGES_AGREE = 0.08, 0.05
# Beyond these, the two do not measure one line that is closed at both ends.
_CURRENTS_DIFFER, _VOLTAGES_DIFFER = 0.5, 0.2
# A CT reads a load poorly below this share of the fault current that it is sized for.
_LEAST_LOAD_SHARE = 0.003
# Reactors take up to all of the charging current. A cable has up to 40 times a line's capacitance.
_MOST_COMPENSATION, _LINE_EXCESS, _CABLE_EXCESS = 1.2, 0.3, 40.0


@dataclass(frozen=True)
class CheckedLine:
    """The line and its ends, as the load corrects them."""

    model: LineModel
    near: MeasuredEnd
    far: MeasuredEnd
    remarks: list[str] = field(default_factory=list)
    ct_error: float = 0.0
    """The share by which the ends' currents disagree, where that is more than CTs explain."""
    refusal: str | None = None
    """Why there is no distance."""


def check_load(model: LineModel, near: MeasuredEnd, far: MeasuredEnd, window: float) -> CheckedLine:
    def refused(reason: str) -> CheckedLine:
        return CheckedLine(model, near, far, refusal=f"no distance: {reason}")

    sizes_v = [abs(model.carry(*end.prefault, 0.5)[0]) for end in (near, far)]
    if not min(sizes_v) > (1 - _VOLTAGES_DIFFER) * max(sizes_v):
        return refused("the ends' voltages differ before the fault; check the VT ratios")
    fault_a = max(abs(end.positive_change(window)[1]) for end in (near, far))
    # The charging current is known only roughly, so it cannot serve as a load.
    floor_a = _LEAST_LOAD_SHARE * fault_a + 0.1 * model.charging_s * sizes_v[0]
    remarks = []
    # The source behind a terminal is inductive. If it seems not to be, the CTs point out of the
    # line, or the fault is behind it.
    ends = [end.reversed() if _looks_back(end, window) else end for end in (near, far)]
    flipped = [end.station for end, own in zip(ends, (near, far), strict=True) if end is not own]
    fitted, excess_a, load_a = _balance(model, *ends)
    is_loaded = load_a > 3 * floor_a
    if len(flipped) == 1 and not (is_loaded and excess_a < _CURRENTS_DIFFER * load_a):
        return refused(f"the fault lies outside the line, behind {flipped[0]}")
    if is_loaded and excess_a > _CURRENTS_DIFFER * load_a + floor_a:
        return refused(
            "the load that enters the line does not leave it; check the CTs' direction, ratio"
            " and phases, and whether the line has a tap"
        )
    if flipped:
        where = " and ".join(flipped)
        remarks.append(f"the load shows that the CTs at {where} are reversed, which is corrected")
    if not is_loaded:
        remarks.append("there is too little load to check the CTs")
    ct_error = excess_a / load_a if excess_a > _CURRENTS_AGREE * load_a + floor_a else 0.0
    if ct_error:
        remarks.append(f"the ends' loads differ by {excess_a:.3g} A, as by a tap or a CT ratio")
    return CheckedLine(fitted, ends[0], ends[1], remarks, min(ct_error, _CURRENTS_DIFFER))


def _looks_back(end: MeasuredEnd, window: float) -> bool:
    """The change in current lags the prefault voltage for a fault ahead, and lowers the voltage."""
    voltage, current = end.positive_change(window)
    source = -voltage * current.conjugate()
    if abs(voltage) > 0.02 * abs(end.prefault[0]):
        return (source * cmath.rect(1, -1.0)).real < 0
    return (end.prefault[0] * current.conjugate() * cmath.rect(1, -0.7)).real < 0


def _balance(
    model: LineModel, near: MeasuredEnd, far: MeasuredEnd
) -> tuple[LineModel, float, float]:
    """Fit the shunts to the reactive power. Return them, the current left over, and the load."""

    def flows_a(line: LineModel) -> list[complex]:
        """Each end's current at the middle, against the voltage there."""
        middle = (line.carry(*end.prefault, 0.5) for end in (near, far))
        return [current * cmath.rect(1, -cmath.phase(voltage)) for voltage, current in middle]

    ohm_per_km = model.z1_ohm.imag / model.length_km if model.length_km else 1.0
    most = _CABLE_EXCESS if ohm_per_km < MOST_CABLE_OHM_PER_KM else _LINE_EXCESS
    found_s = sum(flows_a(model)).imag / (abs(near.prefault[0]) + abs(far.prefault[0]))
    half_s = model.charging_s / 2
    model = replace(
        model, shunt_s=1j * min(max(found_s, -_MOST_COMPENSATION * half_s), most * half_s)
    )
    flows = flows_a(model)
    return model, abs(sum(flows)), max(map(abs, flows))


def check_z1(
    model: LineModel, near: MeasuredEnd, far: MeasuredEnd, window: float, at_pu: float
) -> tuple[float, str | None]:
    """Return the share by which Z1 is off, and a remark, if the load's voltage drop shows it.

    The fault gives the angle between the two clocks, as its voltage is the same from both ends.
    """
    ways = (near, at_pu), (far, 1 - at_pu)
    at_fault = [model.carry(*end.positive_change(window), way_pu)[0] for end, way_pu in ways]
    before = [model.carry(*end.prefault, way_pu) for end, way_pu in ways]
    turn = cmath.rect(1, cmath.phase(at_fault[0]) - cmath.phase(at_fault[1]))
    excess_v, drop_v = before[0][0] - before[1][0] * turn, model.z1_ohm * before[0][1]
    if abs(excess_v) < _VOLTAGES_AGREE * abs(before[0][0]) + 0.1 * abs(drop_v):
        return 0.0, None
    share = min(abs(excess_v) / (abs(drop_v) + 1e-30), 1.0)
    return share, "the load's voltage drop does not fit Z1; check the line's data and the VT ratios"

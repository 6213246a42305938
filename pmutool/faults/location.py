"""The fault loop's impedance, and the distance from one end with an interval of about 95 %.

The voltage across a fault is in phase with the current through it. So the fault lies where
Im(V(m)·P*) = 0, with V(m) the loop's voltage carried m of the way along the line and P a current
in phase with the fault's (Takagi). P is turned by the angle at which the fault current divides
between the two ends, which needs the far source. That is unknown, and a range of them is tried.
"""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.clarke import SEQUENCES
from pmutool.faults.classify import FaultKind, FaultState
from pmutool.faults.direction import loop_weights, polarising_weights, source_impedance_ohm
from pmutool.faults.triple import weighted
from pmutool.record import Line

# The speed of the positive, negative and zero sequence waves on an overhead line.
WAVE_SPEEDS_KM_PER_S = np.array([295e3, 295e3, 220e3])
# Standard deviations: protection-class CTs and VTs, and line data computed from tower geometry.
RATIO_ERROR, ANGLE_ERROR_RAD = 0.01, math.radians(1)
Z1_ERROR, _Z0_ERROR = 0.03, 0.1
Z1_ANGLE_ERROR_RAD, _Z0_ANGLE_ERROR_RAD = math.radians(0.5), math.radians(2)
# The far source is taken to be like the near one and the line, within this factor and this angle.
_SOURCE_SPREAD, _SOURCE_ANGLE_SPREAD_RAD = 3.0, math.radians(4)
_USUAL_SOURCE_ANGLE_RAD = math.radians(84)
# A current with more distortion than this has a saturated CT, which errs by about as much.
SATURATED_SHARE = 0.1
# A series capacitor makes the distance swing by up to a fifth of the line.
SERIES_CAPACITOR_STD_PU = 0.1
_TO_PHASES = np.linalg.inv(SEQUENCES)


@dataclass(frozen=True)
class Distance:
    """Per unit of the line."""

    value_pu: float
    std_pu: float
    """From the instrument transformers, the line data and the unknown far source."""


def loop_impedance_ohm(state: FaultState, kind: FaultKind, line: Line | None) -> complex | None:
    """Return V/I of the fault loop. A ground loop is compensated by k0 where Z0 is known."""
    if state.voltages is None:
        return None
    weights = loop_weights(kind)
    current = weighted(weights, state.currents)
    if len(kind.phases) == 1 and line and line.z0_ohm:
        current += (line.z0_ohm - line.z1_ohm) / (3 * line.z1_ohm) * sum(state.currents)
    # At a weak infeed, two faulted phases may carry the same current, and their loop none.
    if abs(current) < 0.2 * state.current_a:
        return None
    return weighted(weights, state.voltages) / current


def propagation(line: Line, impedances_ohm: Complexes, frequency_hz: float) -> Complexes:
    """Return γ·length of each sequence, from its impedance and the speed of its wave."""
    angles_rad = 2 * np.pi * frequency_hz * (line.length_km or 0.0) / WAVE_SPEEDS_KM_PER_S + 1e-6
    gamma: Complexes = 1j * angles_rad * np.sqrt(impedances_ohm / (1j * impedances_ohm.imag))
    return gamma


def locate(
    state: FaultState, kind: FaultKind, line: Line, frequency_hz: float, nominal_hz: float
) -> Distance | None:
    """Solve once with the values as measured, and once more for each error at one deviation."""
    assert state.voltages is not None
    errors = np.vstack([np.zeros(18), np.eye(18)])
    gains = (1 + RATIO_ERROR * errors[:, :6]) * np.exp(1j * ANGLE_ERROR_RAD * errors[:, 6:12])
    z1_ohm, z0_ohm = (
        complex(z.real, z.imag * frequency_hz / nominal_hz)
        * (1 + size * errors[:, column])
        * np.exp(1j * angle_rad * errors[:, column + 1])
        for z, size, angle_rad, column in (
            (line.z1_ohm, Z1_ERROR, Z1_ANGLE_ERROR_RAD, 12),
            (line.z0_ohm or line.z1_ohm, _Z0_ERROR, _Z0_ANGLE_ERROR_RAD, 14),
        )
    )
    near_ohm = _near_source_ohm(state, kind, line)
    far_angle_rad = (np.angle([near_ohm, line.z1_ohm]).sum() + _USUAL_SOURCE_ANGLE_RAD) / 3
    far_ohm = math.sqrt(abs(near_ohm * line.z1_ohm)) * _SOURCE_SPREAD ** errors[:, 16]
    far_ohm = far_ohm * np.exp(1j * (far_angle_rad + _SOURCE_ANGLE_SPREAD_RAD * errors[:, 17]))

    voltages = (gains[:, :3] * state.voltages) @ SEQUENCES.T
    currents = (gains[:, 3:] * state.currents) @ SEQUENCES.T
    polarising = (gains[:, 3:] * state.current_change) @ np.array(polarising_weights(state, kind))
    impedances_ohm = np.column_stack([z1_ohm, z1_ohm, z0_ohm])
    gamma, to_loop = (
        propagation(line, impedances_ohm, frequency_hz),
        np.array(loop_weights(kind)) @ _TO_PHASES,
    )

    def mismatch(distance_pu: Floats) -> Floats:
        along = gamma * distance_pu[:, None]
        at_fault = voltages * np.cosh(along) - impedances_ohm / gamma * currents * np.sinh(along)
        within = np.clip(distance_pu, 0, 1)
        share = ((1 - within) * z1_ohm + far_ohm) / (near_ohm + z1_ohm + far_ohm)
        found: Floats = (at_fault @ to_loop * (polarising / share).conj() * np.abs(share)).imag
        return found

    distance_pu = np.full(len(errors), 0.5)
    with np.errstate(all="ignore"):
        for _ in range(5):  # Newton's method
            value = mismatch(distance_pu)
            distance_pu = distance_pu - value * 1e-4 / (mismatch(distance_pu + 1e-4) - value)
    if not np.isfinite(distance_pu).all():
        return None
    return Distance(float(distance_pu[0]), float(np.linalg.norm(distance_pu[1:] - distance_pu[0])))


def _near_source_ohm(state: FaultState, kind: FaultKind, line: Line) -> complex:
    """Return the measured source or, if the voltage hardly moved, a stiff one."""
    measured = source_impedance_ohm(state, kind)
    if measured and measured.imag > 0:
        return measured
    return 0.2 * abs(line.z1_ohm) * complex(np.exp(1j * _USUAL_SOURCE_ANGLE_RAD))

"""The fault loop's impedance, and the distance from one end with an interval of about 95 %.

The voltage across a fault is in phase with the current through it. So the fault lies where
Im(V(m)·P*) = 0, with V(m) the loop's voltage carried m of the way along the line and P a current
in phase with the fault's (Takagi). P is turned by the angle at which the fault current divides
between the two ends, which needs the far source. That is unknown, and a range of them is tried.
"""

import cmath
import math
from collections.abc import Sequence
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
# A cable has less reactance than this, and an overhead line more.
MOST_CABLE_OHM_PER_KM = 0.22
_TO_PHASES = np.linalg.inv(SEQUENCES)
# Row 0 is the measured case. Each later row has one of the errors at one deviation.
_ERRORS = np.eye(19, 18, k=-1)
# Newton's method takes the slope from two distances this far apart.
_SLOPE_STEP_PU = 1e-4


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
    states: Sequence[FaultState],
    kind: FaultKind,
    line: Line,
    frequency_hz: float,
    nominal_hz: float,
) -> list[Distance | None]:
    """Solve each state with the values as measured, and once more for each error.

    The arrays have the shape (states, errors), and some have the sequences after that.
    """
    gains = (1 + RATIO_ERROR * _ERRORS[:, :6]) * np.exp(1j * ANGLE_ERROR_RAD * _ERRORS[:, 6:12])
    z1_ohm, z0_ohm = (
        complex(z.real, z.imag * frequency_hz / nominal_hz)
        * (1 + size * _ERRORS[:, column])
        * np.exp(1j * angle_rad * _ERRORS[:, column + 1])
        for z, size, angle_rad, column in (
            (line.z1_ohm, Z1_ERROR, Z1_ANGLE_ERROR_RAD, 12),
            (line.z0_ohm or line.z1_ohm, _Z0_ERROR, _Z0_ANGLE_ERROR_RAD, 14),
        )
    )
    near_ohm = np.array([[_near_source_ohm(state, kind, line)] for state in states])
    far_angle_rad = (np.angle(near_ohm) + cmath.phase(line.z1_ohm) + _USUAL_SOURCE_ANGLE_RAD) / 3
    far_ohm = np.sqrt(np.abs(near_ohm * line.z1_ohm)) * _SOURCE_SPREAD ** _ERRORS[:, 16]
    far_ohm = far_ohm * np.exp(1j * (far_angle_rad + _SOURCE_ANGLE_SPREAD_RAD * _ERRORS[:, 17]))
    total_ohm = near_ohm + z1_ohm + far_ohm

    voltages, currents, changes, weights = np.array(
        [(s.voltages, s.currents, s.current_change, polarising_weights(s, kind)) for s in states]
    ).swapaxes(0, 1)[:, :, None]
    impedances_ohm = np.column_stack([z1_ohm, z1_ohm, z0_ohm])
    gamma = propagation(line, impedances_ohm, frequency_hz)
    to_loop = np.array(loop_weights(kind)) @ _TO_PHASES
    loop_v = (gains[:, :3] * voltages) @ SEQUENCES.T * to_loop
    surge_v = (gains[:, 3:] * currents) @ SEQUENCES.T * (impedances_ohm / gamma * to_loop)
    polarising = (gains[:, 3:] * changes * weights).sum(axis=-1)

    def mismatch(distance_pu: Floats) -> Floats:
        along = gamma * distance_pu[..., None]
        at_fault = (loop_v * np.cosh(along) - surge_v * np.sinh(along)).sum(axis=-1)
        share = ((1 - distance_pu.clip(0, 1)) * z1_ohm + far_ohm) / total_ohm
        found: Floats = (at_fault * (polarising / share).conj()).imag * np.abs(share)
        return found

    distance_pu = np.full(polarising.shape, 0.5)
    with np.errstate(all="ignore"):
        for _ in range(5):
            here, beyond = mismatch(np.array([distance_pu, distance_pu + _SLOPE_STEP_PU]))
            distance_pu = distance_pu - here * _SLOPE_STEP_PU / (beyond - here)
    return [
        Distance(value_pu, math.hypot(*(each - value_pu for each in others)))
        if math.isfinite(value_pu + sum(others))
        else None
        for value_pu, *others in distance_pu.tolist()
    ]


def _near_source_ohm(state: FaultState, kind: FaultKind, line: Line) -> complex:
    """Return the measured source or, if the voltage hardly moved, a stiff one."""
    measured = source_impedance_ohm(state, kind)
    if measured and measured.imag > 0:
        return measured
    return cmath.rect(0.2 * abs(line.z1_ohm), _USUAL_SOURCE_ANGLE_RAD)

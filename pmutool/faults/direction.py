"""Whether a fault lies ahead of a terminal, in the direction of positive current, or behind it."""

import cmath
import math
from typing import Literal

import numpy as np

from pmutool.arrays import Complexes
from pmutool.dsp.clarke import SEQUENCES
from pmutool.faults.classify import FaultKind, FaultState

Direction = Literal["forward", "reverse"]

# Sources and lines have angles of 60° to 88°.
_SOURCE_ANGLE_RAD = math.radians(75)
# Fault current lags the prefault voltage by 0° (resistive) to 90° (bolted).
_FAULT_ANGLE_RAD = math.radians(45)
# A smaller change of voltage is lost in the VTs' errors and the frequency's drift.
_LEAST_CHANGE_PU = 0.01
# Within about 15° of the border between the directions, an element gives no answer.
_LEAST_COSINE = 0.25


def loop_weights(kind: FaultKind) -> Complexes:
    """Return the phases' weights in the fault loop: one to ground, or the first less the second."""
    if kind.phases.sum() == 1:
        return kind.phases.astype(np.complex128)
    if kind.phases.all():
        return np.asarray(SEQUENCES[0])
    return np.roll([0, 1, -1], int(kind.phases.argmin())).astype(np.complex128)


def polarising_current(state: FaultState, kind: FaultKind) -> complex:
    """Return a current that is in phase with the current through the fault, free of load.

    For one phase to ground it is the negative sequence, which does not depend on Z0.
    """
    if kind.phases.sum() == 1:
        return complex(3 * SEQUENCES[1] @ np.roll(state.current_change, -int(kind.phases.argmax())))
    return complex(loop_weights(kind) @ state.current_change)


def source_impedance_ohm(state: FaultState, kind: FaultKind) -> complex | None:
    """Return −ΔV/ΔI: the impedance behind the terminal if the fault is ahead."""
    change_pu = state.voltage_change_pu
    if change_pu is None:
        return None
    sequence = SEQUENCES[0 if kind.phases.all() else 1]
    voltage_pu, current = complex(sequence @ change_pu), complex(sequence @ state.current_change)
    if abs(voltage_pu) < _LEAST_CHANGE_PU or not current:
        return None
    return -voltage_pu * state.level_v / current


def find_direction(state: FaultState, kind: FaultKind) -> Direction | None:
    """Ask the source's impedance and the prefault voltage. If they disagree there is no answer."""
    if state.voltages is None or state.prefault_voltages is None:
        return None
    if kind.neutral_shift:
        return _ground_direction(state, state.voltages)
    cosines = []
    if source_ohm := source_impedance_ohm(state, kind):
        cosines.append(math.cos(cmath.phase(source_ohm) - _SOURCE_ANGLE_RAD))
    if kind.phases.any():
        prefault_v = complex(loop_weights(kind) @ state.prefault_voltages)
        lag_rad = cmath.phase(prefault_v * polarising_current(state, kind).conjugate())
        cosines.append(math.cos(lag_rad - _FAULT_ANGLE_RAD))
    votes = {cosine > 0 for cosine in cosines if abs(cosine) > _LEAST_COSINE}
    if len(votes) != 1:
        return None
    return "forward" if votes.pop() else "reverse"


def _ground_direction(state: FaultState, voltages: Complexes) -> Direction | None:
    """Use the residual current against −V0, as the relays of an unearthed network do.

    On a healthy feeder it is the feeder's own capacitive current, which lags by 90°. On the faulted
    one it leads if the network is unearthed, and has an active part if it is earthed through a
    resistor or a coil.
    """
    _, negative, zero = (SEQUENCES @ state.current_change).tolist()
    if 3 * abs(zero) < 0.02 * float(np.abs(state.currents).max()):
        return None
    lead_rad = cmath.phase(-zero * complex(SEQUENCES[2] @ voltages).conjugate())
    if math.radians(-60) < lead_rad < math.radians(120):
        return "forward"
    return "reverse" if abs(negative) < abs(zero) / 4 or abs(lead_rad) > math.radians(120) else None

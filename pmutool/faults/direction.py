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


def polarising_weights(state: FaultState, kind: FaultKind) -> Complexes:
    """Return the weights of the phases' changes in a current in phase with the fault's.

    For one phase to ground it is the negative sequence, which does not depend on Z0.
    """
    if kind.phases.sum() > 1:
        return loop_weights(kind)
    if _lacks_negative_sequence(state, kind):
        return np.ones(3, np.complex128)
    return np.asarray(np.roll(3 * SEQUENCES[1], int(kind.phases.argmax())))


def _lacks_negative_sequence(state: FaultState, kind: FaultKind) -> bool:
    """An earthed transformer with no source behind it feeds none, and nor do most inverters."""
    positive_a, negative_a, zero_a = np.abs(SEQUENCES @ state.current_change).tolist()
    return not kind.phases.all() and negative_a < max(zero_a / 4, positive_a / 10)


def source_impedance_ohm(state: FaultState, kind: FaultKind) -> complex | None:
    """Return −ΔV/ΔI: the impedance behind the terminal if the fault is ahead."""
    return _impedance_ohm(state, SEQUENCES[0 if kind.phases.all() else 1])


def _impedance_ohm(state: FaultState, sequence: Complexes) -> complex | None:
    change_pu = state.voltage_change_pu
    if change_pu is None:
        return None
    voltage_pu, current = complex(sequence @ change_pu), complex(sequence @ state.current_change)
    if abs(voltage_pu) < _LEAST_CHANGE_PU or not current:
        return None
    return -voltage_pu * state.level_v / current


def find_direction(state: FaultState, kind: FaultKind) -> Direction | None:
    """Ask the source's impedance and the prefault voltage. If they disagree there is no answer."""
    if state.voltages is None or state.prefault_voltages is None:
        return None
    source_ohm, is_polarised = source_impedance_ohm(state, kind), bool(kind.phases.any())
    if _lacks_negative_sequence(state, kind):
        has_residual = abs(state.current_change.sum()) > state.change_a / 2
        source_ohm = _impedance_ohm(state, SEQUENCES[2]) if has_residual else None
        is_polarised = has_residual and kind.phases.sum() == 1
    cosines = [math.cos(cmath.phase(source_ohm) - _SOURCE_ANGLE_RAD)] if source_ohm else []
    if is_polarised:
        prefault_v = complex(loop_weights(kind) @ state.prefault_voltages)
        current = complex(polarising_weights(state, kind) @ state.current_change)
        lag_rad = cmath.phase(prefault_v * current.conjugate())
        cosines.append(math.cos(lag_rad - _FAULT_ANGLE_RAD))
    votes = {cosine > 0 for cosine in cosines if abs(cosine) > _LEAST_COSINE}
    if len(votes) != 1:
        return None
    return "forward" if votes.pop() else "reverse"

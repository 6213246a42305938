"""Whether a fault lies ahead of a terminal, in the direction of positive current, or behind it."""

import cmath
import math
from typing import Literal

from pmutool.dsp.clarke import SEQUENCES
from pmutool.faults.classify import FaultKind, FaultState
from pmutool.faults.triple import ALL_PHASES, Triple, magnitudes, sequences, weighted

Direction = Literal["forward", "reverse"]

# Sources and lines have angles of 60° to 88°.
_SOURCE_ANGLE_RAD = math.radians(75)
# Fault current lags the prefault voltage by 0° (resistive) to 90° (bolted).
_FAULT_ANGLE_RAD = math.radians(45)
# A smaller change of voltage is lost in the VTs' errors and the frequency's drift.
_LEAST_CHANGE_PU = 0.01
# Within about 15° of the border between the directions, an element gives no answer.
_LEAST_COSINE = 0.25

_POSITIVE: Triple = SEQUENCES[0].tolist()
_NEGATIVE: Triple = (3 * SEQUENCES[1]).tolist()


def loop_weights(kind: FaultKind) -> Triple:
    """Return the phases' weights in the fault loop: one to ground, or the first less the second."""
    if len(kind.phases) == 1:
        return [phase in kind.phases for phase in range(3)]
    if kind.phases == ALL_PHASES:
        return _POSITIVE
    return _from_phase((0, 1, -1), min(ALL_PHASES - kind.phases))


def polarising_weights(state: FaultState, kind: FaultKind) -> Triple:
    """Return the weights of the phases' changes in a current in phase with the fault's.

    For one phase to ground it is the negative sequence, which does not depend on Z0.
    """
    if len(kind.phases) > 1:
        return loop_weights(kind)
    if _lacks_negative_sequence(state, kind):
        return 1, 1, 1
    return _from_phase(_NEGATIVE, min(kind.phases))


def _from_phase(weights: Triple, phase: int) -> Triple:
    """Shift weights that refer to the first phase, so that they refer to this one."""
    return [weights[at - phase] for at in range(3)]


def _lacks_negative_sequence(state: FaultState, kind: FaultKind) -> bool:
    """An earthed transformer with no source behind it feeds none, and nor do most inverters."""
    positive_a, negative_a, zero_a = magnitudes(sequences(state.current_change))
    return kind.phases != ALL_PHASES and negative_a < max(zero_a / 4, positive_a / 10)


def source_impedance_ohm(state: FaultState, kind: FaultKind) -> complex | None:
    """Return −ΔV/ΔI: the impedance behind the terminal if the fault is ahead."""
    return _impedance_ohm(state, 0 if kind.phases == ALL_PHASES else 1)


def _impedance_ohm(state: FaultState, sequence: int) -> complex | None:
    if state.voltage_change_pu is None:
        return None
    voltage_pu = sequences(state.voltage_change_pu)[sequence]
    current = sequences(state.current_change)[sequence]
    if abs(voltage_pu) < _LEAST_CHANGE_PU or not current:
        return None
    return -voltage_pu * state.level_v / current


def find_direction(state: FaultState, kind: FaultKind) -> Direction | None:
    """Ask the source's impedance and the prefault voltage. If they disagree there is no answer."""
    if state.voltages is None or state.prefault_voltages is None:
        return None
    source_ohm, is_polarised = source_impedance_ohm(state, kind), bool(kind.phases)
    if _lacks_negative_sequence(state, kind):
        has_residual = abs(sum(state.current_change)) > state.change_a / 2
        source_ohm = _impedance_ohm(state, 2) if has_residual else None
        is_polarised = has_residual and len(kind.phases) == 1
    cosines = [math.cos(cmath.phase(source_ohm) - _SOURCE_ANGLE_RAD)] if source_ohm else []
    if is_polarised:
        prefault_v = weighted(loop_weights(kind), state.prefault_voltages)
        current = weighted(polarising_weights(state, kind), state.current_change)
        lag_rad = cmath.phase(prefault_v * current.conjugate())
        cosines.append(math.cos(lag_rad - _FAULT_ANGLE_RAD))
    votes = {cosine > 0 for cosine in cosines if abs(cosine) > _LEAST_COSINE}
    if len(votes) != 1:
        return None
    return "forward" if votes.pop() else "reverse"

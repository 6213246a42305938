"""The direction and the phase of a ground fault that shifts the neutral, from the samples."""

import cmath
import math

import numpy as np

from pmutool.arrays import Floats
from pmutool.faults.classify import FaultState
from pmutool.faults.direction import Direction
from pmutool.faults.terminal import Phases, Terminal
from pmutool.faults.triple import PhaseSet, sequences

# A healthy feeder's residual current is its own charging current, which lags −V0 by 90°. So may
# that of the faulted feeder in a compensated network, but for a few degrees of losses.
_CAPACITIVE_RAD = math.radians(-105), math.radians(-70)
_MOST_LEAD_RAD = math.radians(120)
# CT errors leave this share of the load as residual current.
_LEAST_RESIDUAL_SHARE = 0.02


def ground_direction(
    terminal: Terminal, state: FaultState, start_s: float, *, steady: bool = True
) -> Direction | None:
    """Use the residual current against −V0 where that is clear, and else the first transient.

    `steady` is false for an intermittent fault, whose phasors mean nothing.
    """
    if state.voltages is None or terminal.cts != "three":
        return None
    _, negative, zero = sequences(state.current_change)
    if not steady:
        return _by_energy(terminal, start_s, 0.0)
    if 3 * abs(zero) < _LEAST_RESIDUAL_SHARE * state.current_a:
        return None
    power = -zero * sequences(state.voltages)[2].conjugate()
    lead_rad = cmath.phase(power)
    if _CAPACITIVE_RAD[1] < lead_rad < _MOST_LEAD_RAD:
        return "forward"
    if _CAPACITIVE_RAD[0] < lead_rad < 0:
        return _by_energy(terminal, start_s, abs(power))
    return "reverse" if abs(negative) < abs(zero) / 4 or abs(lead_rad) > _MOST_LEAD_RAD else None


def _by_energy(terminal: Terminal, start_s: float, reactive_var: float) -> Direction | None:
    """The fault is the only source of zero sequence, so ∫v0·i0 dt flows out of its feeder.

    A steady capacitive current that is switched on as a step, as by a test set, can show up to
    Q/2ω of that too.
    """
    assert terminal.voltages
    cycle_s = 1 / terminal.currents.measured.nominal_hz
    v0, i0 = (
        _zero_sequence_change(each, start_s - cycle_s / 2, cycle_s)
        for each in (terminal.voltages, terminal.currents)
    )
    if not v0.size or v0.size != i0.size:
        return None
    energy_j = float(np.cumsum(v0 * i0)[v0.size // 2 :].mean()) * cycle_s / v0.size
    if energy_j < -reactive_var * cycle_s / (2 * math.pi):
        return "forward"
    return "reverse" if energy_j > 0 else None


def _zero_sequence_change(phases: Phases, start_s: float, cycle_s: float) -> Floats:
    """Return a cycle of the zero sequence less the cycle before; nothing if that is not there."""
    excerpt = phases.excerpt(start_s - 1.1 * cycle_s, start_s + cycle_s)
    times_s, zero = excerpt.times_s, excerpt.values.mean(axis=0)
    if not times_s.size or times_s[0] > start_s - cycle_s:
        return np.empty(0)
    change: Floats = (zero - np.interp(times_s - cycle_s, times_s, zero))[times_s >= start_s]
    return change


def first_strike(voltages: Phases, start_s: float, level_v: float) -> tuple[float, PhaseSet] | None:
    """Return when the neutral first jumps near a time, and the phase that is pulled to ground."""
    cycle_s = 1 / voltages.measured.nominal_hz
    excerpt = voltages.excerpt(start_s - 1.5 * cycle_s, start_s + 1.5 * cycle_s)
    values_pu = excerpt.values / (math.sqrt(2) * level_v)
    zero_pu, lag = np.abs(values_pu.mean(axis=0)), math.ceil(excerpt.rate_hz * cycle_s / 10)
    at = int((zero_pu > 0.5).argmax()) if zero_pu.size else 0
    if at < lag or zero_pu[at - lag] > 0.15:
        return None
    # The faulted phase was at the voltage by which the neutral has jumped.
    left_pu = np.abs(values_pu[:, at : at + lag]).mean(axis=1)
    pulled = (np.abs(values_pu[:, at - lag]) - left_pu > 0.3) & (left_pu == left_pu.min())
    onset = at - int((zero_pu[at - lag : at + 1][::-1] <= 0.15).argmax())
    phases = PhaseSet(pulled.nonzero()[0].tolist())
    return (float(excerpt.times_s[onset : onset + 2].mean()), phases) if phases else None

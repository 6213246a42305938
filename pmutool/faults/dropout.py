"""Find the reading at which a disturbance in the currents ends."""

from typing import Literal, NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.dsp.clarke import SEQUENCES
from pmutool.faults.triple import PhaseSet, Triple, middle

Ending = Literal["abrupt", "gradual", "unseen"]

SETTLING_READINGS = 3
"""A window spans three readings, so a step takes that many to show in full."""

UNBALANCED_SHARE = 0.25
"""Of a phase current. Only a three-phase fault has less negative and zero sequence than this."""

# A quantity has collapsed when it falls to this share within two cycles. The far end's opening
# or an arc's flicker changes a fault current by less.
_COLLAPSE_SHARE, _COLLAPSE_READINGS = 0.3, 4
# It still holds above this share of its recent value.
_HOLDING_SHARE = 0.7
# A smaller fall of the voltage says nothing about when a fault ends.
_LEAST_DROP_PU = 0.05
# From the phase voltages to themselves and to the line voltages over √3.
_TO_LOOPS = np.vstack([np.eye(3), (np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-2)) / 3**0.5]) + 0j


class Dropout(NamedTuple):
    readings: int
    """How many belong to the disturbance."""
    ending: Ending
    phases: PhaseSet
    """Those whose current is far from both its prefault value and zero."""


def excess(currents: Complexes, prefault: Complexes) -> Floats:
    """Return each phase's distance from its prefault current or from zero, whichever is less.

    It is zero again after the fault, whether this breaker or another one has cleared it.
    """
    return np.minimum(np.abs(currents - prefault), np.abs(currents))


def voltage_drop_pu(voltages: Complexes, healthy: Triple) -> Floats:
    """Return the fall of the lowest phase or line voltage in each reading."""
    sizes_v = np.abs(_TO_LOOPS @ voltages)
    # A line that is switched onto a fault has no prefault voltage to go by.
    level_v = max(middle(healthy), float(np.fmax.reduce(sizes_v, None, initial=1e-30)) / 2)
    drop_pu: Floats = np.fmax(1 - sizes_v.min(axis=0) / level_v, 0)
    return drop_pu


def find_dropout(
    currents: Complexes, load: Triple, drop_pu: Floats | None, floor_a: float, faded_a: float
) -> Dropout:
    """Follow currents that start at the pickup, and are turned to the angle of the `load`.

    A pole with less than `floor_a` is open, and an excess below `faded_a` is no disturbance.
    """
    prefault = np.array(load)[:, None]
    change, sizes_a = currents - prefault, np.abs(currents)
    excess_a = np.minimum(np.abs(change), sizes_a)
    phases = _disturbed_phases(excess_a, sizes_a > 2 * np.abs(prefault))
    # The rows are the excess, the current, the unbalance and the voltage's drop. Each has zeros
    # before the first reading and after the last.
    padded = np.zeros((4, currents.shape[1] + 2 * _COLLAPSE_READINGS))
    watched = padded[:, _COLLAPSE_READINGS:-_COLLAPSE_READINGS]
    level_a = (excess_a * phases).max(axis=0, out=watched[0])
    (sizes_a * phases).max(axis=0, out=watched[1])
    np.abs(SEQUENCES[1:] @ change).sum(axis=0, out=watched[2])
    watched[3] = 0.0 if drop_pu is None else drop_pu
    # `recent` and `ahead` are the highest values in the two cycles before and after each reading.
    pairs = np.maximum(padded[:, 1:], padded[:, :-1])
    highest = np.maximum(pairs[:, 2:], pairs[:, :-2])
    recent, ahead = highest[:, : level_a.size], highest[:, _COLLAPSE_READINGS + 1 :]
    # A collapse is abrupt, and the value stays low. A restrike is no end of the fault.
    collapsed = (watched < _COLLAPSE_SHARE * recent) & (ahead < recent / 2)
    faded = level_a < faded_a
    faded[: SETTLING_READINGS + 1] = False

    def ends_at(at: int) -> bool:
        level_a, size_a, _, drop_pu = watched[:, at].tolist()
        recent_a, recent_size_a, recent_unbalance_a, recent_drop_pu = recent[:, at].tolist()
        level_falls, size_falls, unbalance_falls, drop_falls = collapsed[:, at].tolist()
        has_fallen = level_a < _HOLDING_SHARE * recent_a
        if size_falls and size_a < max(floor_a, recent_size_a / 20):
            return True
        if recent_drop_pu > _LEAST_DROP_PU:
            if drop_falls and has_fallen:
                return True
            # While current flows and the voltage stays down, the fault is only fed differently.
            if drop_pu > _HOLDING_SHARE * recent_drop_pu and level_a > recent_a / 10:
                return False
        # After a fault elsewhere the load may differ from before, but it is balanced again.
        rebalanced = unbalance_falls and recent_unbalance_a > UNBALANCED_SHARE * recent_a
        return bool(level_falls or (rebalanced and has_fallen))

    def phases_at(at: int) -> PhaseSet:
        return PhaseSet(phases[:, at].nonzero()[0].tolist())

    for at in (collapsed.any(axis=0) | faded).nonzero()[0].tolist():
        if (is_abrupt := ends_at(at)) or faded[at]:
            return Dropout(at, "abrupt" if is_abrupt else "gradual", phases_at(max(at - 2, 0)))
    return Dropout(level_a.size, "unseen", phases_at(-1))


def _disturbed_phases(excess_a: Floats, overloaded: Booleans) -> Booleans:
    """Return, for each reading, the phases that have had half the largest excess so far.

    A phase joins later only if it is overloaded, and not by the load that an open pole shifts.
    """
    early_a = [max(phase) for phase in excess_a[:, : SETTLING_READINGS + 1].tolist()]
    joins = overloaded & (excess_a > np.maximum.accumulate(excess_a.max(axis=0)) / 2)
    joins[:, :SETTLING_READINGS] = False
    joins[:, 0] = [each >= max(early_a) / 2 for each in early_a]
    phases: Booleans = np.logical_or.accumulate(joins, axis=1)
    return phases

"""Find the reading at which a disturbance in the currents ends."""

from typing import Literal, NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.windows import median
from pmutool.faults.classify import loop_sizes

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


class Dropout(NamedTuple):
    readings: int
    """How many belong to the disturbance."""
    ending: Ending
    phases: Booleans
    """Those whose current is far from both its prefault value and zero."""


def excess(currents: Complexes, prefault: Complexes) -> Floats:
    """Return each phase's distance from its prefault current or from zero, whichever is less.

    It is zero again after the fault, whether this breaker or another one has cleared it.
    """
    return np.minimum(np.abs(currents - prefault), np.abs(currents))


def unbalance(phasors: Complexes) -> Floats:
    """Return the sum of the negative and zero sequence magnitudes."""
    total: Floats = np.abs(SEQUENCES[1:] @ phasors).sum(axis=0)
    return total


def voltage_drop_pu(voltages: Complexes, healthy: Complexes) -> Floats:
    """Return the fall of the lowest phase or line voltage in each reading."""
    sizes_v = loop_sizes(voltages)
    # A line that is switched onto a fault has no prefault voltage to go by.
    level_v = max(float(median(np.abs(healthy))), float(np.nan_to_num(sizes_v).max()) / 2, 1e-30)
    drop_pu: Floats = np.fmax(1 - sizes_v.min(axis=0) / level_v, 0)
    return drop_pu


def find_dropout(
    currents: Complexes, load: Complexes, drop_pu: Floats | None, floor_a: float, faded_a: float
) -> Dropout:
    """Follow currents that start at the pickup, and are turned to the angle of the `load`.

    A pole with less than `floor_a` is open, and an excess below `faded_a` is no disturbance.
    """
    excess_a, sizes_a = excess(currents, load[:, None]), np.abs(currents)
    phases = _disturbed_phases(excess_a, sizes_a > 2 * np.abs(load)[:, None])
    level_a, size_a = (excess_a * phases).max(axis=0), (sizes_a * phases).max(axis=0)
    recent_a, unbalance_a = _recent(level_a), unbalance(currents - load[:, None])
    fallen = level_a < _HOLDING_SHARE * recent_a

    # After a fault elsewhere the load may differ from before, but it is balanced again.
    rebalanced = _collapsed(unbalance_a) & (_recent(unbalance_a) > UNBALANCED_SHARE * recent_a)
    ended = _collapsed(level_a) | (rebalanced & fallen)
    if drop_pu is not None:
        sagged = _recent(drop_pu) > _LEAST_DROP_PU
        # While current flows and the voltage stays down, the fault is only fed differently.
        ended &= ~(
            sagged & (drop_pu > _HOLDING_SHARE * _recent(drop_pu)) & (level_a > recent_a / 10)
        )
        ended |= sagged & _collapsed(drop_pu) & fallen
    ended |= _collapsed(size_a) & (size_a < np.maximum(floor_a, _recent(size_a) / 20))
    faded = level_a < faded_a
    faded[: SETTLING_READINGS + 1] = False
    if not (ended | faded).any():
        return Dropout(level_a.size, "unseen", phases[:, -1])
    stop = int((ended | faded).argmax())
    return Dropout(stop, "abrupt" if ended[stop] else "gradual", phases[:, max(stop - 2, 0)])


def _disturbed_phases(excess_a: Floats, overloaded: Booleans) -> Booleans:
    """Return, for each reading, the phases that have had half the largest excess so far.

    A phase joins later only if it is overloaded, and not by the load that an open pole shifts.
    """
    early_a = excess_a[:, : SETTLING_READINGS + 1].max(axis=1, keepdims=True)
    joins = overloaded & (excess_a > np.maximum.accumulate(excess_a.max(axis=0)) / 2)
    joins[:, :SETTLING_READINGS] = False
    phases: Booleans = (early_a >= early_a.max() / 2) | np.logical_or.accumulate(joins, axis=1)
    return phases


def _recent(values: Floats) -> Floats:
    """Return the highest of the values in the two cycles before each."""
    padded = np.concatenate([np.zeros(_COLLAPSE_READINGS), values[:-1]])
    pairs = np.maximum(padded[1:], padded[:-1])
    highest: Floats = np.maximum(pairs[2:], pairs[:-2])
    return highest


def _collapsed(values: Floats) -> Booleans:
    """Tell where the values fall abruptly and stay low. A restrike is no end of the fault."""
    recent, ahead = _recent(values), _recent(values[::-1])[::-1]
    return (values < _COLLAPSE_SHARE * recent) & (ahead < recent / 2)

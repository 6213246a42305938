"""What the phasors of a few channels say about how they belong together."""

from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Booleans, Complexes
from pmutool.channels.groups import Group, Rotation
from pmutool.channels.inputs import Input

# The weaker rotation's share of the stronger, at the most, in a set that is three phases.
_BALANCED = 0.25
_TURNING = 0.5
# Windows below this share of the group's level are left out: they may be induced, or noise.
_VOLTAGE_ALIVE_PU = 0.3
_AXIS_TOLERANCE_RAD = np.radians(20)


def _alive(group: Group, inputs: Sequence[Input]) -> tuple[Complexes, Booleans]:
    """Return the conductors' phasors where any is alive, and where all of them are."""
    conductors = inputs[: len(group.conductors)]
    phasors = np.array([each.phasors for each in conductors])
    tonal = np.array([each.tonal for each in conductors])
    floor = _VOLTAGE_ALIVE_PU * group.level if group.quantity == "voltage" else 0.0
    alive = tonal.any(axis=0) & (np.abs(phasors).max(axis=0) > floor)
    return phasors[:, alive], np.asarray(tonal[:, alive].all(axis=0))


def rotation_of(group: Group, inputs: Sequence[Input]) -> Rotation | None:
    """Return the way that a group labelled a-b-c turns, or None if it turns neither way."""
    forward, backward = np.abs(group.to_sequences[:2] @ _alive(group, inputs)[0])
    for limit in (_BALANCED, _TURNING):
        votes = int((backward < limit * forward).sum()) - int((forward < limit * backward).sum())
        if votes:
            return "abc" if votes > 0 else "acb"
    return None


def is_balanced(group: Group, inputs: Sequence[Input], limit: float = _BALANCED) -> bool:
    """Tell whether one rotation stands well above the other sequences in some window."""
    sequences = np.sort(np.abs(group.to_sequences @ _alive(group, inputs)[0]), axis=0)
    turning = np.abs(group.to_sequences[:2] @ _alive(group, inputs)[0]).max(axis=0, initial=0.0)
    return bool((sequences[-2] < limit * turning).any())


def is_miswired(group: Group, inputs: Sequence[Input]) -> bool:
    """Tell whether the conductors are all alive and yet never turn as three phases do.

    A fault that lasts the whole record unbalances them too, but it leaves them spread round the
    circle, whereas one reversed phase puts all three into one half of it.
    """
    phasors, all_alive = _alive(group, inputs)
    if not all_alive.any() or group.wiring != "phases":
        return False
    sequences = np.abs(group.to_sequences @ phasors[:, all_alive])
    alike = np.abs(phasors[:, all_alive]).min(axis=0) > 0.8 * np.abs(phasors[:, all_alive]).max(0)
    return bool((alike & (sequences[2] > 0.8 * sequences[:2].max(axis=0))).all())


def could_be_phases(group: Group, inputs: Sequence[Input]) -> bool:
    """Tell whether the waveforms allow channels with doubtful names to be a set."""
    if not group.live:
        return True
    if group.quantity == "voltage":
        return is_balanced(group, inputs, _TURNING)
    phasors, all_alive = _alive(group, inputs)
    if not all_alive.any():
        return True
    # Phases lie on axes 60° apart, even if a CT is reversed. Feeders of one phase do not.
    doubled = np.angle((phasors * np.roll(phasors, 1, axis=0).conj())[:, all_alive] ** 2)
    off_axis = np.abs(np.abs(doubled) - 2 * np.pi / 3) / 2
    return bool((off_axis < _AXIS_TOLERANCE_RAD).all(axis=0).any())


def is_false_neutral(group: Group, inputs: Sequence[Input]) -> bool:
    """Tell whether the neutral input of balanced voltages carries a full voltage."""
    if group.quantity != "voltage" or group.neutral is None or not group.neutral.live:
        return False
    phasors = np.array([each.phasors for each in inputs])
    sequences = np.abs(group.to_sequences @ phasors[:-1])
    turning = sequences[:2].max(axis=0)
    balanced = (sequences.sum(axis=0) < 1.1 * turning) & (turning > 0.5 * np.nanmax(turning))
    if group.wiring != "phases" or not balanced.any():
        return False
    return bool(np.median(np.abs(phasors[-1, balanced]) / turning[balanced]) > 0.5)

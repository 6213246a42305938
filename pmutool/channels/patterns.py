"""What the phasors of a few channels say about how they belong together."""

from collections.abc import Mapping

import numpy as np

from pmutool.channels.groups import Group, Rotation
from pmutool.channels.inputs import Input

# Negative over positive sequence. One lost phase gives 0.5, and a load stays under half of that.
_BALANCED, _UNBALANCED = 0.25, 0.5
# Windows below this share of the group's level are left out: they may be induced, or noise.
_VOLTAGE_ALIVE_PU = 0.3
_AXIS_TOLERANCE_RAD = np.radians(20)


class Pattern:
    """A group, labelled a-b-c, in the surveyed windows where it is alive."""

    def __init__(self, group: Group, inputs: Mapping[int, Input]) -> None:
        self._group, count = group, len(group.conductors)
        phasors = np.array([inputs[each.index].phasors * each.scale for each in group.members])
        tonal = np.array([inputs[each.index].tonal for each in group.conductors])
        floor = _VOLTAGE_ALIVE_PU * group.level if group.quantity == "voltage" else 0.0
        alive = tonal.any(axis=0) & (np.abs(phasors[:count]).max(axis=0) > floor)
        phasors = phasors[:, alive]
        self._conductors, self._neutral = phasors[:count], phasors[count:]
        self._all_alive = np.asarray(tonal[:, alive].all(axis=0))
        self._sequences = np.abs(group.to_sequences @ self._conductors)
        self._dominant = np.maximum(self._sequences[0], self._sequences[1])

    def rotation(self) -> Rotation | None:
        """Return the way that the group turns, or None if it turns neither way."""
        forward, backward = self._sequences[:2]
        for limit in (_BALANCED, _UNBALANCED):
            forwards = np.count_nonzero(backward < limit * forward)
            if votes := forwards - np.count_nonzero(forward < limit * backward):
                return "abc" if votes > 0 else "acb"
        return None

    def is_balanced(self, limit: float) -> bool:
        """Tell whether one rotation stands well above the other sequences in some window."""
        return bool((np.sort(self._sequences, axis=0)[-2] < limit * self._dominant).any())

    def is_miswired(self) -> bool:
        """Tell whether the conductors are all alive and alike, and yet never turn as phases do.

        A fault that lasts the whole record unbalances them too, but it leaves them spread round
        the circle, whereas one reversed phase puts all three into one half of it.
        """
        if self._group.wiring != "phases" or not self._all_alive.any():
            return False
        one_sided = (self._sequences[2] > 0.8 * self._dominant)[self._all_alive]
        sizes = np.abs(self._conductors[:, self._all_alive])
        return bool(one_sided.all() and (sizes.min(axis=0) > 0.8 * sizes.max(axis=0)).all())

    def could_be_phases(self) -> bool:
        """Tell whether the waveforms allow channels with doubtful names to be a set."""
        if self._group.quantity == "voltage":
            return not self._group.live or self.is_balanced(_UNBALANCED)
        if not self._all_alive.any():
            return True
        # Phases lie on axes 60° apart, even if a CT is reversed. Feeders of one phase do not.
        phasors = self._conductors[:, self._all_alive]
        doubled = np.angle((phasors * np.roll(phasors, 1, axis=0).conj()) ** 2)
        off_axis = np.abs(np.abs(doubled) - 2 * np.pi / 3) / 2
        return bool((off_axis < _AXIS_TOLERANCE_RAD).all(axis=0).any())

    def has_false_neutral(self) -> bool:
        """Tell whether the neutral input of balanced voltages carries a full voltage."""
        if self._group.quantity != "voltage" or self._group.wiring != "phases":
            return False
        balanced = self._sequences.sum(axis=0) < 1.1 * self._dominant
        full = np.abs(self._neutral[:, balanced]) > self._dominant[balanced] / 2
        return bool(2 * np.count_nonzero(full) > np.count_nonzero(balanced))

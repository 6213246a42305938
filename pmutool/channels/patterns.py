"""What the phasors of a few channels say about how they belong together.

A fault unbalances any set, so the steady start decides wherever it carries a waveform.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pmutool.arrays import Booleans, Complexes
from pmutool.channels.groups import Group, Rotation
from pmutool.channels.inputs import Inputs

# Unbalance, as the weaker sequences over the strongest: five times the 2 % of EN 50160, a load's
# standing unbalance, and what one lost phase or one reversed input gives.
_TIGHT, _BALANCED, _UNBALANCED = 0.1, 0.25, 0.5
# Windows below this share of the group's level are left out: they may be induced, or noise.
_VOLTAGE_ALIVE_PU = 0.3
# The power factors of single-phase loads put their currents up to this far from 120° apart.
_ANGLE_TOLERANCE_DEG = 30

Sequences = Sequence[Sequence[float]]
"""For each window, the magnitudes of the positive, the negative and any zero sequence."""


class Pattern:
    """A group, labelled a-b-c, at its steady start and in the surveyed windows."""

    def __init__(self, group: Group, inputs: Inputs) -> None:
        self._group, self._inputs = group, inputs
        self._start = inputs.start_of(group).phasors
        size = max(map(abs, self._start))
        dead = group.quantity == "voltage" and size < _VOLTAGE_ALIVE_PU * group.level
        self._start_sequences: Sequences = []
        """Empty where the start is not steady, or is a dead bus."""
        if size and not dead and not group.lacks_a_phase:
            self._start_sequences = [np.abs(group.to_sequences @ self._start).tolist()]

    @cached_property
    def _windows(self) -> tuple[Complexes, Booleans]:
        """The members' phasors where the group is alive, and where all its conductors are."""
        group, inputs = self._group, self._inputs.by_place
        phasors = np.array([inputs[each.index].phasors * each.scale for each in group.members])
        tonal = np.array([inputs[each.index].tonal for each in group.conductors])
        floor = _VOLTAGE_ALIVE_PU * group.level if group.quantity == "voltage" else 0.0
        alive = tonal.any(axis=0) & (np.abs(phasors[: len(tonal)]).max(axis=0) > floor)
        return phasors[:, alive], np.asarray(tonal[:, alive].all(axis=0))

    @cached_property
    def _sequences(self) -> Sequences:
        phasors = self._windows[0][: len(self._group.conductors)]
        sequences: Sequences = np.abs(self._group.to_sequences @ phasors).T.tolist()
        return sequences

    def rotation(self, usual: Rotation | None = None) -> Rotation | None:
        """Return the way that the group turns, or else `usual`, that of the record's voltages."""
        return (
            _vote(self._start_sequences, (_BALANCED + _UNBALANCED) / 2)
            or _vote(self._sequences, _BALANCED)
            or usual
            or _vote(self._sequences, _UNBALANCED)
        )

    def is_balanced(self, limit: float = _UNBALANCED) -> bool:
        """Tell whether one rotation stands well above the other sequences at some time."""
        at_start = _is_balanced(self._start_sequences, max(limit, _BALANCED))
        return at_start or _is_balanced(self._sequences, limit)

    def shows_phases(self) -> bool:
        """Tell whether the waveforms make a set of channels whose names say nothing."""
        return self.is_balanced(_TIGHT)

    def is_miswired(self) -> bool:
        """Tell whether the conductors are all alive and alike, and yet never turn as phases do.

        A fault that lasts the whole record unbalances them too, but it leaves them spread round
        the circle, whereas one reversed phase puts all three into one half of it.
        """
        if self._group.wiring != "phases" or self.is_balanced(_BALANCED):
            return False
        phasors = self._deciding()
        sequences, sizes = np.abs(self._group.to_sequences @ phasors), np.abs(phasors)
        one_sided = sequences[2] > 0.8 * sequences[:2].max(axis=0)
        alike = sizes.min(axis=0) > 0.8 * sizes.max(axis=0)
        return bool(phasors.size and (one_sided & alike).all())

    def _deciding(self) -> Complexes:
        """Return the start if every conductor carries a waveform there, or else such windows."""
        if all(self._start) and self._start_sequences:
            return np.array(self._start)[:, None]
        return self._windows[0][: len(self._group.conductors), self._windows[1]]

    def could_be_phases(self) -> bool:
        """Tell whether the waveforms allow channels with doubtful names to be a set."""
        if self._group.quantity == "voltage":
            return not self._group.live or self.is_balanced()
        loaded = [[phasor] for phasor in self._start if phasor]
        phasors = np.array(loaded) if len(loaded) > 1 else self._deciding()
        return not phasors.size or _lie_as_phases(phasors) or self.shows_phases()

    def could_be_two_cts(self) -> bool:
        """Tell whether two currents are two phases, and not two feeders of one phase."""
        return not all(self._start) or _lie_as_phases(np.array(self._start)[:, None])

    def has_false_neutral(self) -> bool:
        """Tell whether the neutral input of balanced voltages carries a full voltage."""
        if self._group.quantity != "voltage" or self._group.wiring != "phases":
            return False
        full = [
            neutral > max(each[:2]) / 2
            for each, neutral in zip(
                self._sequences, np.abs(self._windows[0][-1]).tolist(), strict=True
            )
            if sum(each) < (1 + _TIGHT) * max(each[:2])
        ]
        return bool(2 * sum(full) > len(full))


def _vote(sequences: Sequences, limit: float) -> Rotation | None:
    votes = sum((each[1] < limit * each[0]) - (each[0] < limit * each[1]) for each in sequences)
    return None if not votes else "abc" if votes > 0 else "acb"


def _is_balanced(sequences: Sequences, limit: float) -> bool:
    return any(sorted(each)[-2] < limit * max(each[:2]) for each in sequences)


def _lie_as_phases(phasors: Complexes) -> bool:
    """Tell whether two or three currents lie 120° apart in some column.

    With one CT reversed they lie 60° apart. Feeders of one phase may too, so that counts only for
    currents of about one size.
    """
    apart_deg = np.abs(np.angle(phasors * np.roll(phasors, 1, axis=0).conj(), deg=True))
    sizes = np.abs(phasors)
    regular = np.abs(apart_deg - 120) < _ANGLE_TOLERANCE_DEG
    on_axes = np.abs(np.abs(apart_deg - 90) - 30) < _ANGLE_TOLERANCE_DEG / 2
    reversed_ct = on_axes.all(axis=0) & (sizes.min(axis=0) > 0.7 * sizes.max(axis=0))
    return bool((regular.all(axis=0) | reversed_ct).any())

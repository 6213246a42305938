"""The conductors of a group that carry a waveform."""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.groups import LINES, Group

Rows = TypeVar("Rows", Floats, Booleans)

_ANGLES_DEG = {"a": 0, "b": -120, "c": 120, "ab": 30, "bc": -90, "ca": 150}


@dataclass(frozen=True)
class Conductors:
    """A group's live conductors. Two line voltages are joined by the third, which they imply."""

    group: Group
    rows: tuple[int, ...]
    """Indexes among the conductors; the implied line voltage comes after them."""

    @classmethod
    def of(cls, group: Group) -> Self:
        rows = tuple(row for row, member in enumerate(group.conductors) if member.live)
        implies_third = group.wiring == "lines" and len(rows) == len(group.conductors) == 2
        return cls(group, (*rows, 2) if implies_third and group.regular else rows)

    def only(self, kept: Booleans) -> Self:
        return replace(self, rows=tuple(np.array(self.rows)[kept].tolist()))

    @property
    def three_phase(self) -> bool:
        """Whether it has symmetrical components, and so sag types."""
        return self.group.regular and len(self.rows) == 3

    @property
    def labels(self) -> list[str]:
        labels = [member.component for member in self.group.conductors]
        labels += [line for line in LINES if line not in labels]
        return [labels[row] for row in self.rows]

    @property
    def healthy_angles_rad(self) -> Floats:
        """The angle of each channel against the positive sequence, when balanced."""
        angles_rad = np.radians([_ANGLES_DEG[label] for label in self.labels])
        return angles_rad if self.group.rotation == "abc" else -angles_rad

    def name(self, chosen: Booleans) -> str | None:
        """Return the chosen channels as in "bc" or "ab+ca"; None for a single channel."""
        if self.group.wiring == "single":
            return None
        labels = sorted(label for label, wanted in zip(self.labels, chosen, strict=True) if wanted)
        return ("+" if self.group.wiring == "lines" else "").join(labels) or None

    def sequences(self, phasors: Complexes) -> Complexes:
        """Return the positive, negative and (of phase voltages) zero sequence."""
        return self.group.to_sequences @ phasors[: len(self.group.conductors)]

    def pick(self, rows: Rows) -> Rows:
        """Return these conductors' rows of a block's `bridged` samples, or of its RMS."""
        implied = len(self.group.conductors)
        places = [-1 if row == implied else row for row in self.rows]
        return rows if places == list(range(len(rows))) else rows[places]

"""The evidence on which a bus's standing errors are judged."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pmutool.arrays import Complexes, Floats
from pmutool.channels.groups import Group
from pmutool.kcl.bus import Bus
from pmutool.kcl.findings import Finding
from pmutool.kcl.likelihood import unbalance
from pmutool.kcl.residual import Balance, Wiring
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries
from pmutool.measure.spans import prefault_of

NOTABLE_EXCESS = 0.25
"""Below this share of the restraint, a residual is the CTs' own and needs no cause."""


@dataclass(frozen=True, eq=False)
class Case:
    measured: Measurements
    bus: Bus
    wiring: Wiring
    sample: PhasorSeries
    """The usable readings of a sample of the record."""
    outsiders: Sequence[Group] = ()
    """Other live groups that could be members."""
    faulted: bool = False
    """The waveforms show a fault inside the bus."""

    @cached_property
    def balance(self) -> Balance:
        return self.wiring.balance(self.sample)

    @cached_property
    def prefault(self) -> PhasorSeries:
        return prefault_of(self.sample, self.wiring.rows, self.wiring.noise_a.ravel())

    def unbalance(self, currents: Complexes) -> Floats:
        """Return each member's unbalance in the bus's rotation, in its calmer readings."""
        backwards = sum(g.rotation == "acb" for g in self.bus.groups) > len(self.bus.groups) / 2
        return unbalance(currents, backwards)


@dataclass(frozen=True)
class Diagnosis:
    finding: Finding
    phases: tuple[int, ...]
    wiring: Wiring | None
    """With the error undone; None where those phases cannot be made to close."""

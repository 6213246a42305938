"""The residual of a bus, and the restraint that it is held against."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.blocks import Block
from pmutool.dsp.phasors import phasor_filter
from pmutool.dsp.windows import boxcar
from pmutool.kcl.bus import Bus

REACH_CYCLES = 0.6
"""What is said of a position depends on no sample further away than this."""

_NOISE_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class Balance:
    """A bus's currents at some positions. All but `currents` have shape (phases, positions)."""

    currents: Complexes
    """Signed primary RMS phasors, shape (members, phases, positions)."""
    noise_a: Floats
    tolerance_pu: float

    @cached_property
    def residual(self) -> Complexes:
        residual: Complexes = self.currents.sum(axis=0)
        return residual

    @cached_property
    def total_a(self) -> Floats:
        total_a: Floats = np.abs(self.currents).sum(axis=0)
        return total_a

    @cached_property
    def restraint_a(self) -> Floats:
        return self.tolerance_pu * self.total_a + self.noise_a


def balance_of(bus: Bus, blocks: Sequence[Block], positions: Floats) -> Balance:
    """Return the balance of the members that `blocks` hold."""
    signs = {group.name: sign for sign, group in bus.members}
    cycle = blocks[0].samples_per_cycle
    phasors_of = phasor_filter(cycle, 1.0, boxcar)
    currents, variance = [], np.zeros(len(bus.phases))
    for block in blocks:
        members = block.group.conductors
        scales = np.array([signs[block.group.name] * each.to_primary for each in members])
        currents.append(scales[:, None] * phasors_of(block.conductors, positions - block.first))
        variance += (scales * [max(each.noise, each.resolution) for each in members]) ** 2
    noise_a = _NOISE_SIGMAS * np.sqrt(2 * variance / cycle)[:, None]
    return Balance(np.array(currents), noise_a, bus.tolerance_pu)


def does_not_close(bus: Bus, blocks: Sequence[Block], positions: Floats) -> Booleans:
    """Tell where a bus's currents do not add up, with shape (len(bus.phases), len(positions)).

    `blocks` are those of the live members, in any order and over one range. Positions count from
    the start of the stretch, and need not be whole. Each is judged on the cycle around it, so
    give the blocks `REACH_CYCLES` on each side. Where that cycle holds a missing sample or leaves
    the blocks, nothing shows that the currents close, and the answer is True.
    """
    balance = balance_of(bus, blocks, positions)
    return ~(np.abs(balance.residual) <= balance.restraint_a)

"""The default method."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.blocks import Block
from pmutool.dsp.phasors import phasor_filter
from pmutool.estimators.base import About, Estimates, GroupEstimator
from pmutool.estimators.parameters import Parameters, parameter


@dataclass(frozen=True)
class RobustParameters(Parameters):
    window_cycles: float = parameter(3.0, "The window, in nominal cycles", 2, 100)


class Robust(GroupEstimator[RobustParameters]):
    about = About(
        summary="Windows that keep clear of a fault's edges (default)",
        good_for="Faults, sags and any record of which little is known.",
        fails="Stretches between edges that are shorter than the window are flagged.",
    )
    defaults = RobustParameters()

    @property
    def half_window(self) -> float:
        return self.parameters.window_cycles * self.setup.samples_per_cycle / 2

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        cycle = self.setup.samples_per_cycle
        smooth = phasor_filter(cycle, self.parameters.window_cycles - 1)
        around = np.add.outer([-cycle / 2, cycle / 2], positions - block.first)
        frequency_pu = np.ones(positions.size)
        for _ in range(2):
            before, after = (smooth(block.conductors, at, frequency_pu) for at in around)
            frequency_pu = 1 + np.angle((after * before.conj()).sum(axis=0)) / (2 * np.pi)
        return Estimates(frequency_hz=frequency_pu * self.setup.nominal_hz)

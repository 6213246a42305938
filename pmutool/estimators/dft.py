"""The full-cycle DFT that relays use.

Phadke, Thorp and Adamiak, "A new measurement technique for tracking voltage phasors, local
system frequency, and rate of change of frequency" (1983).
"""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Floats
from pmutool.dsp.phasors import phasor_filter
from pmutool.dsp.windows import boxcar, centred_starts
from pmutool.estimators.base import About, Estimates, GroupEstimator
from pmutool.estimators.parameters import Parameters, parameter
from pmutool.measure.blocks import Block


@dataclass(frozen=True)
class DftParameters(Parameters):
    window_cycles: float = parameter(1.0, "The flat window, in nominal cycles", 0.5, 100)


class Dft(GroupEstimator[DftParameters]):
    about = About(
        summary="Full-cycle DFT at the nominal frequency, as relays use",
        good_for="Comparing with a relay's own readings. Rejects harmonics at nominal frequency.",
        fails="Off nominal a phase errs by about 1 % for each hertz. A decaying offset leaks in.",
        reference="Phadke, Thorp and Adamiak (1983)",
    )
    defaults = DftParameters()

    @property
    def half_window(self) -> float:
        return (self.parameters.window_cycles + 1) * self.setup.samples_per_cycle / 2

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        cycle = self.setup.samples_per_cycle
        dft = phasor_filter(cycle, self.parameters.window_cycles, boxcar)
        own = positions - block.first
        around = np.add.outer([-cycle / 2, 0.0, cycle / 2], own)
        # Off nominal, the angle that is found belongs to the middle of the window.
        middles = centred_starts(around, dft.length) + (dft.length - 1) / 2
        phasors = dft(block.samples, np.ravel(middles).astype(np.float64)).reshape(
            len(block.samples), 3, -1
        )
        before, _, after = np.tensordot(
            block.group.to_alpha_beta, phasors[: len(block.group.conductors)], axes=1
        )
        # In about one cycle the positive sequence makes a whole turn, and this much more.
        turns = 1 + np.angle(after * before.conj()) / (2 * np.pi)
        frequency_pu = turns * cycle / (middles[2] - middles[0])
        to_position = np.nan_to_num(frequency_pu, nan=1.0) * (own - middles[1]) / cycle
        return Estimates(
            frequency_hz=frequency_pu * self.setup.nominal_hz,
            phasors=phasors[:, 1] * np.exp(2j * np.pi * to_position),
        )

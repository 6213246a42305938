"""The default method."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.channels.blocks import Block
from pmutool.dsp.edges import merged
from pmutool.dsp.thinning import Thinned
from pmutool.estimators.base import About, Estimates, GroupEstimator
from pmutool.estimators.parameters import Parameters, parameter
from pmutool.estimators.robust.design import LONG_CYCLES, SHORTEST_CYCLES
from pmutool.estimators.robust.fit import Fits
from pmutool.estimators.robust.placement import SLIDING_CYCLES, Windows, place, stages
from pmutool.estimators.robust.readings import read
from pmutool.quality import Quality

# The 50th harmonic still lies below half this rate.
_FEWEST_SAMPLES_PER_CYCLE = 128
# Class M must reject a tone half the report rate away, which takes this many report intervals.
_CLASS_M_REPORTS = 13.0
# The standard asks no narrower filter of slower rates.
_SLOWEST_RATE_HZ = 10.0
_LARGEST_STD_PU = 0.001


@dataclass(frozen=True)
class RobustParameters(Parameters):
    window_cycles: float = parameter(
        SLIDING_CYCLES, "The window, in nominal cycles; class M makes it longer", 1.5, 100
    )


class Robust(GroupEstimator[RobustParameters]):
    about = About(
        summary="Harmonic fit on windows clear of fault edges (default)",
        good_for="Faults, sags, fault currents, and any record of which little is known.",
        fails="Gives no frequency between edges less than 1.75 cycles apart. It looks ahead.",
    )
    defaults = RobustParameters()
    gives_rocof = True

    @property
    def _cycles(self) -> float:
        setup = self.setup
        if setup.performance_class == "P":
            return self.parameters.window_cycles
        interval_cycles = max(setup.nominal_hz / max(setup.report_rate_hz, _SLOWEST_RATE_HZ), 1)
        return max(self.parameters.window_cycles, _CLASS_M_REPORTS * interval_cycles)

    @property
    def half_window(self) -> float:
        return self._cycles * self.setup.samples_per_cycle / 2

    @property
    def reach(self) -> float:
        cycles = self._cycles
        furthest = cycles if cycles <= LONG_CYCLES else max(cycles / 2, SLIDING_CYCLES)
        return (furthest + 2) * self.setup.samples_per_cycle

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        nominal_hz = self.setup.nominal_hz
        thinned = Thinned.of(
            block.samples, block.first, block.samples_per_cycle, _FEWEST_SAMPLES_PER_CYCLE
        )
        at = thinned.from_original(positions)
        low, high = stages(at, _barriers(block, thinned.step), thinned.first, thinned.stop)
        placed = place(at, low, high, self._cycles, thinned.samples_per_cycle)
        starts, lengths = placed.starts, placed.lengths
        fresh = np.append(True, (starts[1:] != starts[:-1]) | (lengths[1:] != lengths[:-1]))
        with np.errstate(all="ignore"):
            fits = Fits(block.group, thinned, Windows(starts[fresh], lengths[fresh]))
            readings = read(fits, np.cumsum(fresh) - 1, (2 * (at - starts) + 1) / lengths - 1)
        self.debug = readings
        short = lengths < SHORTEST_CYCLES * thinned.samples_per_cycle
        around = short * SHORTEST_CYCLES * block.samples_per_cycle
        quality = (readings.std_pu > _LARGEST_STD_PU) * np.int64(Quality.POOR_FIT)
        return Estimates(
            frequency_hz=np.where(short, np.nan, readings.frequency_pu * nominal_hz),
            phasors=readings.phasors / thinned.gain(np.ones(1)),
            rocof_hz_per_s=readings.rocof_pu * nominal_hz**2,
            frequency_std_hz=readings.std_pu * nominal_hz,
            quality=quality,
            span=(
                np.minimum(starts * thinned.step, positions - around),
                np.maximum((starts + lengths) * thinned.step - 1, positions + around),
            ),
        )


def _barriers(block: Block, step: int) -> Integers:
    """Return the edges and the conductors' gaps, in thinned samples."""
    return merged(np.vstack([block.edges, *block.gaps[: len(block.group.conductors)]]) // step)

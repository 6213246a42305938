"""The default method."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.edges import merged
from pmutool.dsp.windows import touches
from pmutool.estimators.base import About, Estimates, GroupEstimator, Setup
from pmutool.estimators.parameters import Parameters, parameter
from pmutool.estimators.robust.continuity import Continuity
from pmutool.estimators.robust.design import SHORTEST_CYCLES, Needs
from pmutool.estimators.robust.fit import Fits
from pmutool.estimators.robust.placement import (
    LONGEST_SLIDING_CYCLES,
    USUAL_CYCLES,
    place,
    sliding_cycles,
    stages,
)
from pmutool.estimators.robust.readings import Readings, read
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# At this rate, no harmonic up to the 50th has an alias near the fundamental.
_FEWEST_SAMPLES_PER_CYCLE = 64
# Class M must reject a tone half the report rate away, which takes this many report intervals.
_CLASS_M_REPORTS = 11.0
# The standard asks no narrower filter of slower rates.
_SLOWEST_RATE_HZ = 10.0
_FASTEST_MODULATION_HZ = 5.0
# A cubic follows no more periods of modulation than this in one window.
_PLAIN_SWINGS = 1.35
# A fault current may be fully offset. A voltage has only its transformer's transient.
_OFFSET_PU = {"current": 2.0, "voltage": 0.002}
# Where the window leaves more doubt than this (20 mHz at 50 Hz), the window grows by a factor.
_NOISY_STD_PU = 4e-4
_NOISY_GROWTH = 1.7
# A ROCOF that is less certain than this (5 Hz/s at 50 Hz) is not given.
_LARGEST_ROCOF_STD_PU = 2e-3
# A frequency that is less certain says nothing about a grid (50 and 35 mHz at 50 Hz). A current's
# angle follows its load as well, which no fit can see.
_LARGEST_STD_PU = {"voltage": 1e-3, "current": 7e-4}
# The same for a phasor, as a share of the group's strongest. A transient that spoils the frequency
# lies near the fundamental, where the misfit shows only a part of it.
_LARGEST_PHASOR_STD = 0.01
_LARGEST_SPOILT_PHASOR_STD = 0.005
# The frequency holds across an edge that is a single step, if its sides agree to 50 mHz at 50 Hz.
_LONGEST_STEP_CYCLES = 0.5
_SAME_PU = 1e-3
# How long before and after an edge a change is put down to it. Machines make currents swing on.
_PRELUDE_CYCLES = 2.0
_AFTERMATH_CYCLES = {"voltage": 3.0, "current": 15.0}


@dataclass(frozen=True)
class RobustParameters(Parameters):
    window_cycles: float = parameter(
        USUAL_CYCLES, "The window, in nominal cycles; class M and noise lengthen it", 1.5, 100
    )


def _phasor_flags(readings: Readings, vague: Booleans, on_edge: Booleans) -> Integers:
    """Return the flags of the phasors alone. `vague` tells where the frequency is uncertain."""
    largest = np.where(readings.rough & vague, _LARGEST_SPOILT_PHASOR_STD, _LARGEST_PHASOR_STD)
    poor = (readings.rough | vague) & (readings.phasor_std > largest * readings.sizes)
    flags: Integers = poor * int(Quality.POOR_FIT) | on_edge * int(Quality.TRANSIENT)
    return flags


def _span(
    readings: Readings, positions: Floats, bridged: Booleans, samples_per_cycle: float
) -> tuple[Floats, Floats]:
    """Return each window, widened so that it takes in what should flag its report.

    That is the edge or gap in which the report lies, and whatever leaves no room for a window.
    An edge is `bridged` if both its sides have the same frequency.
    """
    first, last = readings.span
    inner = np.where(bridged, first, positions)
    around = np.isnan(readings.frequency_pu) * SHORTEST_CYCLES * samples_per_cycle
    return np.minimum(first, inner - around), np.maximum(last, inner + around)


class Robust(GroupEstimator[RobustParameters]):
    about = About(
        summary="Harmonic fit on windows that keep clear of a fault's edges",
        good_for="Faults, sags, fault currents, and any record of which little is known.",
        fails="Gives no frequency between edges less than 1.75 cycles apart. It looks ahead.",
    )
    defaults = RobustParameters()
    gives_rocof = True

    def __init__(self, setup: Setup, parameters: RobustParameters) -> None:
        super().__init__(setup, parameters)
        quantity = setup.groups[0].quantity
        interval = max(setup.nominal_hz / max(setup.report_rate_hz, _SLOWEST_RATE_HZ), 1)
        shortest = _CLASS_M_REPORTS * interval if setup.performance_class == "M" else 0.0
        self._cycles = max(parameters.window_cycles, shortest)
        self._noisy_cycles = max(
            self._cycles, min(_NOISY_GROWTH * self._cycles, LONGEST_SLIDING_CYCLES)
        )
        # Class M modulates at up to a fifth of the report rate.
        swings = min(0.2 / interval, _FASTEST_MODULATION_HZ / setup.nominal_hz) * shortest
        self._needs = Needs(_OFFSET_PU[quantity], flat=swings > _PLAIN_SWINGS)
        self._aftermath_cycles = _AFTERMATH_CYCLES[quantity]
        # A ring-down is known by its first reports, however far apart they are.
        self._ring_start_cycles = max(_AFTERMATH_CYCLES["voltage"], interval)
        self._largest_std_pu = _LARGEST_STD_PU[quantity]
        self._continuity = Continuity(self._largest_std_pu)

    @property
    def half_window(self) -> float:
        return self._cycles * self.setup.samples_per_cycle / 2

    @property
    def look_ahead(self) -> float:
        """Just after an edge, the whole window lies ahead."""
        cycles = max(self._cycles / 2, sliding_cycles(self._noisy_cycles)) + 0.5
        return cycles * self.setup.samples_per_cycle

    @property
    def reach(self) -> float:
        back_cycles = max(self._aftermath_cycles, self._ring_start_cycles)
        return max(self.look_ahead, back_cycles * self.setup.samples_per_cycle)

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        cycle, nominal_hz = block.samples_per_cycle, self.setup.nominal_hz
        decimated = Decimated.of(block.samples, block.first, cycle, _FEWEST_SAMPLES_PER_CYCLE)
        readings = self._readings(block, decimated, positions)
        near_edge, after_edge, on_edge = (
            touches(positions - before * cycle, positions + after * cycle, block.edges)
            for before, after in (
                (self._aftermath_cycles, _PRELUDE_CYCLES),
                (self._ring_start_cycles, 0),
                (0, 0),
            )
        )
        vague = readings.std_pu > self._largest_std_pu
        bridged = on_edge.copy()
        if on_edge.any():
            beyond_pu = self._beyond_edge_pu(block, decimated, positions[on_edge])
            bridged[on_edge] = np.abs(beyond_pu - readings.frequency_pu[on_edge]) < _SAME_PU
        rocof_pu = np.where(
            readings.rocof_std_pu < _LARGEST_ROCOF_STD_PU, readings.rocof_pu, np.nan
        )
        return Estimates(
            frequency_hz=readings.frequency_pu * nominal_hz,
            phasors=readings.phasors,
            rocof_hz_per_s=rocof_pu * nominal_hz**2,
            frequency_std_hz=readings.std_pu * nominal_hz,
            quality=self._continuity.flags(readings, positions / cycle, near_edge, after_edge),
            frequency_quality=vague * int(Quality.POOR_FIT),
            phasor_quality=_phasor_flags(readings, vague, on_edge),
            span=_span(readings, positions, bridged, cycle),
        )

    def _beyond_edge_pu(self, block: Block, decimated: Decimated, positions: Floats) -> Floats:
        """Return the frequency at the far end of each position's edge, or NaN if that is long."""
        first, last = block.edges[np.searchsorted(block.edges[:, 1], positions)].T
        far = np.where(2 * positions < first + last, last + 1.0, first - 1.0)
        beyond_pu = self._read_windows(block, decimated, far, self._cycles).frequency_pu
        is_step = last - first < _LONGEST_STEP_CYCLES * block.samples_per_cycle
        return np.where(is_step, beyond_pu, np.nan)

    def _readings(self, block: Block, decimated: Decimated, positions: Floats) -> Readings:
        readings = self._read_windows(block, decimated, positions, self._cycles)
        alive = readings.sizes > block.group.signal_floor
        noisy = np.flatnonzero((readings.std_pu > _NOISY_STD_PU) & alive)
        if noisy.size and self._noisy_cycles > self._cycles:
            longer = self._read_windows(block, decimated, positions[noisy], self._noisy_cycles)
            better = longer.std_pu < readings.std_pu[noisy]
            for name, values in vars(readings).items():
                values[..., noisy[better]] = getattr(longer, name)[..., better]
        return readings

    def _read_windows(
        self, block: Block, decimated: Decimated, positions: Floats, cycles: float
    ) -> Readings:
        """Return the readings from windows of up to `cycles` that keep clear of edges and gaps."""
        at = decimated.from_original(positions)
        gaps = block.gaps[: len(block.group.conductors)]
        barriers = merged(np.vstack([block.edges, *gaps]) // decimated.step)
        low, high = stages(at, barriers, decimated.first, decimated.stop)
        starts, lengths = place(at, low, high, cycles, decimated.samples_per_cycle)
        fresh = np.append(True, (starts[1:] != starts[:-1]) | (lengths[1:] != lengths[:-1]))
        # Dead channels divide zero by zero, and come out as NaN.
        with np.errstate(all="ignore"):
            fits = Fits(block.group, decimated, starts[fresh], lengths[fresh], self._needs)
            return read(fits, np.cumsum(fresh) - 1, at)

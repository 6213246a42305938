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
from pmutool.estimators.robust.evaluation import FitValues, evaluate
from pmutool.estimators.robust.fit import Fits
from pmutool.estimators.robust.placement import (
    LONGEST_SLIDING_CYCLES,
    USUAL_CYCLES,
    place,
    sliding_cycles,
)
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# At this rate, no harmonic up to the 50th has an alias near the fundamental.
_FEWEST_SAMPLES_PER_CYCLE = 64
# Class M must reject a tone half the report rate away, which takes this many report intervals.
_CLASS_M_REPORTS = 11.0
# IEC/IEEE 60255-118-1 asks for no narrower filter below 10 reports a second, and modulates to 5 Hz.
_SLOWEST_RATE_HZ, _FASTEST_MODULATION_HZ = 10.0, 5.0
# The limits below are empirical, and hertz are for a 50 Hz grid.
# A cubic follows no more periods of modulation than this in one window.
_CUBIC_PERIODS = 1.35
# A fault current may be fully offset. A voltage has only its transformer's transient.
_OFFSET_PU = {"current": 2.0, "voltage": 0.002}
# Where the standard deviation is over 20 mHz, a window 1.7 times as long is tried.
_NOISY_STD_PU, _NOISY_GROWTH = 4e-4, 1.7
# A ROCOF with a standard deviation over 5 Hz/s is not given.
_LARGEST_ROCOF_STD_PU = 2e-3
# A frequency is uncertain beyond 50 mHz. A current's angle also follows its load, so it has 35.
_LARGEST_STD_PU = {"voltage": 1e-3, "current": 7e-4}
# A phasor is uncertain beyond the standard's 1 % vector error. A transient that also spoils the
# frequency lies near the fundamental, where the residual shows only a part of it.
_LARGEST_PHASOR_STD, _TRANSIENT_PHASOR_STD = 0.01, 0.005
# The frequency holds across an edge that is a single step, if its sides agree to 50 mHz.
_LONGEST_STEP_CYCLES, _SAME_PU = 0.5, 1e-3
# A change this long before or after an edge is put down to it. After a fault, motors regain their
# speed with a time constant of about 0.1 s, and their current's angle swings for three of those.
_BEFORE_EDGE_CYCLES = 2.0
_AFTER_EDGE_CYCLES = {"voltage": 3.0, "current": 15.0}


@dataclass(frozen=True)
class RobustParameters(Parameters):
    window_cycles: float = parameter(
        USUAL_CYCLES, "The window, in nominal cycles; class M and noise lengthen it", 1.5, 100
    )


def _phasor_flags(values: FitValues, uncertain: Booleans, on_edge: Booleans) -> Integers:
    """Return the flags of the phasors alone. `uncertain` is said of the frequency."""
    limit = np.where(values.poor_fit & uncertain, _TRANSIENT_PHASOR_STD, _LARGEST_PHASOR_STD)
    poor = (values.poor_fit | uncertain) & (values.phasor_std > limit * values.magnitude)
    flags: Integers = poor * int(Quality.POOR_FIT) | on_edge * int(Quality.TRANSIENT)
    return flags


def _span(values: FitValues, at: Floats, bridged: Booleans, cycle: float) -> tuple[Floats, Floats]:
    """Return each window's first and last sample, widened to take in what should flag its report.

    That is the edge or gap in which the report lies, and whatever leaves no room for a window.
    An edge is `bridged`, and flags nothing, if both its sides have the same frequency.
    """
    first, last = values.span
    inner = np.where(bridged, first, at)
    around = np.isnan(values.frequency_pu) * SHORTEST_CYCLES * cycle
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
        grown = min(_NOISY_GROWTH * self._cycles, LONGEST_SLIDING_CYCLES)
        self._noisy_cycles = max(self._cycles, grown)
        # Class M modulates at up to a fifth of the report rate.
        periods = min(0.2 / interval, _FASTEST_MODULATION_HZ / setup.nominal_hz) * shortest
        self._needs = Needs(_OFFSET_PU[quantity], flat=periods > _CUBIC_PERIODS)
        self._after_edge_cycles = _AFTER_EDGE_CYCLES[quantity]
        # A ring-down is recognised in its first report, however slow the report rate.
        self._ring_start_cycles = max(_AFTER_EDGE_CYCLES["voltage"], interval)
        self._largest_std_pu = _LARGEST_STD_PU[quantity]
        self._continuity = Continuity()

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
        back_cycles = max(self._after_edge_cycles, self._ring_start_cycles)
        return max(self.look_ahead, back_cycles * self.setup.samples_per_cycle)

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        cycle, nominal_hz = block.samples_per_cycle, self.setup.nominal_hz
        decimated = Decimated.of(block.samples, block.first, cycle, _FEWEST_SAMPLES_PER_CYCLE)
        values = self._best_values(block, decimated, positions)
        near_edge, after_edge, on_edge = (
            touches(positions - before * cycle, positions + after * cycle, block.edges)
            for before, after in (
                (self._after_edge_cycles, _BEFORE_EDGE_CYCLES),
                (self._ring_start_cycles, 0),
                (0, 0),
            )
        )
        uncertain = values.std_pu > self._largest_std_pu
        bridged = on_edge.copy()
        if on_edge.any():
            beyond_pu = self._beyond_edge_pu(block, decimated, positions[on_edge])
            bridged[on_edge] = np.abs(beyond_pu - values.frequency_pu[on_edge]) < _SAME_PU
        rocof_pu = np.where(values.rocof_std_pu < _LARGEST_ROCOF_STD_PU, values.rocof_pu, np.nan)
        valid = values.std_pu <= self._largest_std_pu
        return Estimates(
            frequency_hz=values.frequency_pu * nominal_hz,
            phasors=values.phasors,
            rocof_hz_per_s=rocof_pu * nominal_hz**2,
            frequency_std_hz=values.std_pu * nominal_hz,
            quality=self._continuity.flags(values, positions / cycle, valid, near_edge, after_edge),
            frequency_quality=uncertain * int(Quality.POOR_FIT),
            phasor_quality=_phasor_flags(values, uncertain, on_edge),
            span=_span(values, positions, bridged, cycle),
        )

    def _beyond_edge_pu(self, block: Block, decimated: Decimated, positions: Floats) -> Floats:
        """Return the frequency at the far end of each position's edge, or NaN if that is long."""
        first, last = block.edges[np.searchsorted(block.edges[:, 1], positions)].T
        far = np.where(2 * positions < first + last, last + 1.0, first - 1.0)
        beyond_pu = self._fit_values(block, decimated, far, self._cycles).frequency_pu
        is_step = last - first < _LONGEST_STEP_CYCLES * block.samples_per_cycle
        return np.where(is_step, beyond_pu, np.nan)

    def _best_values(self, block: Block, decimated: Decimated, positions: Floats) -> FitValues:
        values = self._fit_values(block, decimated, positions, self._cycles)
        alive = values.magnitude > block.group.signal_floor
        noisy = np.flatnonzero((values.std_pu > _NOISY_STD_PU) & alive)
        if noisy.size and self._noisy_cycles > self._cycles:
            longer = self._fit_values(block, decimated, positions[noisy], self._noisy_cycles)
            better = longer.std_pu < values.std_pu[noisy]
            for name, column in vars(values).items():
                column[..., noisy[better]] = getattr(longer, name)[..., better]
        return values

    def _fit_values(
        self, block: Block, decimated: Decimated, positions: Floats, cycles: float
    ) -> FitValues:
        """Return the values of windows of up to `cycles` that keep clear of edges and gaps."""
        at = decimated.from_original(positions)
        gaps = block.gaps[: len(block.group.conductors)]
        barriers = merged(np.vstack([block.edges, *gaps]) // decimated.step)
        starts, lengths = place(at, barriers, decimated, cycles)
        fresh = np.append(True, (starts[1:] != starts[:-1]) | (lengths[1:] != lengths[:-1]))
        # Dead channels divide zero by zero, and come out as NaN.
        with np.errstate(all="ignore"):
            fits = Fits(block.group, decimated, starts[fresh], lengths[fresh], self._needs)
            return evaluate(fits, np.cumsum(fresh) - 1, at)

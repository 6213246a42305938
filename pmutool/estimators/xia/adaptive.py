"""What the four recursions share on records: their step size, their delay and their settling."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.windows import centred_starts, touches
from pmutool.estimators.base import Estimates, Setup
from pmutool.estimators.conditioning.estimator import ConditionedEstimator, ConditionedParameters
from pmutool.estimators.conditioning.filters import Signal
from pmutool.estimators.parameters import parameter
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# The slowest mode of the weights' error must have decayed by e to this power. It is not round, so
# that no whole number of cells adds up to it and leaves the flag to a rounding error.
_SETTLED_TIME_CONSTANTS = 5.997
# The weights have forgotten all that lies further back, so they may start afresh from there.
_MEMORY_TIME_CONSTANTS = 100


@dataclass(frozen=True)
class AdaptiveParameters(ConditionedParameters):
    window_cycles: float = parameter(2.0, "The window of the phasors", 1, 100)
    condition: bool = parameter(True, "Band-pass, decimate and scale to per unit first")
    time_constant_cycles: float = parameter(0.75, "How fast the weights follow", 0.4, 100)


class Adaptive(ConditionedEstimator):
    """Runs a recursion through the stretch, in cells of half a cycle that share one step size."""

    defaults = AdaptiveParameters()
    scale_free: ClassVar[bool] = False
    """The update does not grow with the signal's power."""

    def __init__(self, setup: Setup, parameters: AdaptiveParameters) -> None:
        super().__init__(setup, parameters)
        self._time_constant = parameters.time_constant_cycles * self.values_per_cycle
        self._cell = round(self.values_per_cycle / 2)
        self._restart(0)

    @abstractmethod
    def adapt(self, voltage: Complexes, step_sizes: Floats) -> Floats:
        """Move `w` (and `g`) on, and return the frequency after each step."""

    def slowest_mode(self, cells: Complexes, energy: Floats) -> Floats | float:
        """Return how fast the slowest error of the weights decays, as a share of the usual rate."""
        return 1.0

    @property
    def half_window(self) -> float:
        return self.conditioner.half_length + self._time_constant * self.conditioner.step

    @property
    def reach(self) -> float:
        # Each block reaches back to the last report, so the recursion misses no sample.
        between_reports = self.setup.sample_rate_hz / self.setup.report_rate_hz
        memory = _MEMORY_TIME_CONSTANTS * self._time_constant * self.conditioner.step
        return super().reach + min(between_reports, memory)

    @property
    def phasor_cycles(self) -> float:
        return self.parameters.window_cycles

    def estimate_signal(self, block: Block, signal: Signal, positions: Floats) -> Estimates:
        # A step lies between two values, and the weights after it lag by a time constant less one.
        steps = self.conditioner.indexes(positions) + self._time_constant - 1.5
        self._advance(block, signal, math.floor(steps[-1]) + 2)
        steps -= self._first
        track = self._frequency_hz
        frequency_hz = np.interp(steps, np.arange(track.size), track, left=np.nan)
        cells = np.maximum(centred_starts(steps, 1), 0) // self._cell
        settling = self._progress[cells] < _SETTLED_TIME_CONSTANTS
        self._forget(max(int(cells[0]) - 1, 0))
        return Estimates(frequency_hz, quality=settling * np.int64(Quality.SETTLING))

    def _restart(self, index: int) -> None:
        self.w, self.g = complex(np.exp(2j * np.pi / self.values_per_cycle)), 0j
        self._first = math.ceil(index / self._cell) * self._cell
        # From step `_first` on: the frequency after each step, and the time constants that have
        # passed undisturbed before each cell.
        self._frequency_hz = np.empty(0)
        self._progress = np.zeros(1)

    def _forget(self, cells: int) -> None:
        self._first += cells * self._cell
        self._frequency_hz = self._frequency_hz[cells * self._cell :]
        self._progress = self._progress[cells:]

    def _advance(self, block: Block, signal: Signal, stop: int) -> None:
        """Take whole cells of steps, at least up to step `stop`."""
        if self._first + self._frequency_hz.size < signal.first:
            self._restart(signal.first)
        start = self._first + self._frequency_hz.size
        count = math.ceil((max(stop, self._first + 1) - start) / self._cell) * self._cell
        if count <= 0:
            return
        voltage = np.full(count + 1, np.nan, dtype=np.complex128)
        at_hand = signal.values[start - signal.first :][: count + 1]
        voltage[: at_hand.size] = at_hand
        known = ~np.isnan(voltage)
        taken = known[:-1] & known[1:]
        cells = np.where(taken, voltage[:-1], 0.0).reshape(-1, self._cell)
        counts = taken.reshape(cells.shape) @ np.ones(self._cell)
        energy = np.vecdot(cells, cells).real
        power = energy / counts
        live = power > block.group.signal_floor**2 / 2
        taken &= live.repeat(self._cell)

        # Dividing the step size by the power is the same as scaling the voltage to per unit.
        gain = np.ones(power.size) if self.scale_free else power
        step_sizes = np.full(power.size, 1 / self._time_constant)
        if self.parameters.condition:
            step_sizes /= gain
        frequency_hz = self.adapt(voltage, np.where(taken, step_sizes.repeat(self._cell), 0.0))
        frequency_hz[~taken] = np.nan
        self._frequency_hz = np.concatenate([self._frequency_hz, frequency_hz])
        disturbed = ~live | (counts < self._cell)
        if block.edges.size:
            step = self.conditioner.step
            first = (start + self._cell * np.arange(len(cells), dtype=np.float64)) * step
            last = first + self._cell * step + self.conditioner.taps.size
            disturbed |= touches(first, last, block.edges)
        rates = step_sizes * gain * self.slowest_mode(cells, energy)
        total = self._progress[-1] + np.cumsum(np.where(disturbed, 0.0, rates * self._cell))
        since_disturbed = total - np.maximum.accumulate(np.where(disturbed, total, 0.0))
        self._progress = np.concatenate([self._progress, since_disturbed])

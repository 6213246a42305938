"""What the four recursions share on records: their step size, their delay and their settling."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.dsp.windows import touches
from pmutool.estimators.base import Estimates, Setup
from pmutool.estimators.conditioning.estimator import ConditionedEstimator
from pmutool.estimators.conditioning.filters import Signal
from pmutool.estimators.conditioning.sliding import ConditionedParameters, Room
from pmutool.estimators.parameters import parameter
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# From nominal weights, an error of 2 Hz takes this many time constants to fall to 5 mHz.
_SETTLING_TIME_CONSTANTS = 6
# The weights have forgotten all that lies further back, so they may start afresh from there.
_MEMORY_TIME_CONSTANTS = 100
# At 8 values a cycle this is a step size of 0.3, which leaves ACLMS well short of diverging at 1.
_SHORTEST_TIME_CONSTANT_CYCLES = 0.4


@dataclass(frozen=True)
class AdaptiveParameters(ConditionedParameters):
    window_cycles: float = parameter(2.0, "The window of the phasors", 1, 100)
    condition: bool = parameter(True, "Filter, scale, and start from the block solution")
    time_constant_cycles: float = parameter(
        0.75, "How fast the weights follow", _SHORTEST_TIME_CONSTANT_CYCLES, 100
    )


class Adaptive(ConditionedEstimator):
    """Runs a recursion through the stretch, in cells of half a cycle that share one step size.

    With conditioning, the weights start from the block solution at the first value and after each
    edge or gap, so they have nothing to settle. Without, they start once, at the nominal frequency.
    """

    defaults = AdaptiveParameters()
    parameters: AdaptiveParameters
    scale_free: ClassVar[bool] = False
    """The update does not grow with the signal's power."""
    _first: int
    _frequency_hz: Floats
    """The frequency after each step, from step `_first` on."""
    _was_clear: bool
    """The last step had its values, and no edge was in their filters."""

    def __init__(self, setup: Setup, parameters: AdaptiveParameters) -> None:
        super().__init__(setup, parameters)
        self._time_constant = parameters.time_constant_cycles * self.values_per_cycle
        self._cell = round(self.values_per_cycle / 2)
        self._nominal_weights = complex(np.exp(2j * np.pi / self.values_per_cycle)), 0j
        self._begin(0)

    @abstractmethod
    def adapt(self, voltage: Complexes, step_sizes: Floats) -> Floats:
        """Move `w` (and `g`) on, and return the frequency after each step."""

    @abstractmethod
    def block_solution(self, voltage: Complexes) -> tuple[complex, complex]:
        """Return the `w` and `g` that minimise the recursion's own cost over these values."""

    def shortened(self) -> AdaptiveParameters:
        cycles = max(self.parameters.time_constant_cycles / 2, _SHORTEST_TIME_CONSTANT_CYCLES)
        return replace(self.parameters, time_constant_cycles=cycles)

    @property
    def half_window(self) -> float:
        return self.conditioner.half_length + (self._time_constant + 1) * self.conditioner.step

    @property
    def reach(self) -> float:
        # Each block reaches back to the last report, so the recursion misses no sample.
        between_reports = self.setup.sample_rate_hz / self.setup.report_rate_hz
        time_constant = self._time_constant * self.conditioner.step
        back = min(between_reports, _MEMORY_TIME_CONSTANTS * time_constant)
        return super().reach + back + _SETTLING_TIME_CONSTANTS * time_constant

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
        # No later call asks for a step before this one's first.
        done = max(math.floor(steps[0]) - 1, 0)
        self._first, self._frequency_hz = self._first + done, track[done:]
        if self.parameters.condition:
            return Estimates(frequency_hz)
        elapsed = positions + self._time_constant - Room.around([block], positions).first
        settling = elapsed < _SETTLING_TIME_CONSTANTS * self._time_constant
        return Estimates(frequency_hz, quality=settling * np.int64(Quality.SETTLING))

    def _begin(self, index: int) -> None:
        self.w, self.g = self._nominal_weights
        self._first = math.ceil(index / self._cell) * self._cell
        self._frequency_hz = np.empty(0)
        self._was_clear = False

    def _advance(self, block: Block, signal: Signal, stop: int) -> None:
        """Take whole cells of steps, at least up to step `stop`."""
        if self._first + self._frequency_hz.size < signal.first:
            self._begin(signal.first)
        start = self._first + self._frequency_hz.size
        count = math.ceil((max(stop, self._first + 1) - start) / self._cell) * self._cell
        if count <= 0:
            return
        block_length = round(2 * self._time_constant)
        voltage = np.full(count + block_length, np.nan, dtype=np.complex128)
        at_hand = signal.values[start - signal.first :][: voltage.size]
        voltage[: at_hand.size] = at_hand
        step_sizes = self._step_sizes(voltage[: count + 1], block.group.signal_floor)
        taken = step_sizes > 0
        restarts = self._restarts(block, start, taken) if self.parameters.condition else set()
        frequency_hz = np.empty(count)
        for first, last in pairwise(sorted({0, *restarts, count})):
            if first in restarts:
                weights = self.block_solution(voltage[first : first + block_length])
                self.w, self.g = weights if np.isfinite(weights).all() else self._nominal_weights
            frequency_hz[first:last] = self.adapt(voltage[first : last + 1], step_sizes[first:last])
        frequency_hz[~taken] = np.nan
        self._frequency_hz = np.concatenate([self._frequency_hz, frequency_hz])

    def _step_sizes(self, voltage: Complexes, signal_floor: float) -> Floats:
        """Return μ for each step, or 0 where a value is missing or the group is dead."""
        squares = np.abs(voltage) ** 2
        known = ~np.isnan(squares)
        taken = known[:-1] & known[1:]
        terms = np.array([squares[:-1], taken])
        terms[0, ~taken] = 0.0
        sums, counts = terms.reshape(2, -1, self._cell) @ np.ones(self._cell)
        power = sums / counts
        # Dividing the step size by the power is the same as scaling the voltage to per unit.
        scale = power if self.parameters.condition and not self.scale_free else 1.0
        sizes = np.where(power > signal_floor**2 / 2, 1 / self._time_constant / scale, 0.0)
        step_sizes: Floats = sizes.repeat(self._cell) * taken
        return step_sizes

    def _restarts(self, block: Block, start: int, taken: Booleans) -> set[int]:
        """Return the first clear step after each edge, gap or dead time, counted from `start`."""
        clear, step = taken, self.conditioner.step
        if block.edges.size:
            first = (start + np.arange(taken.size, dtype=np.float64)) * step
            last = first + step + self.conditioner.taps.size - 1
            clear = taken & ~touches(first, last, block.edges)
        before, self._was_clear = np.concatenate([[self._was_clear], clear[:-1]]), bool(clear[-1])
        return set((clear > before).nonzero()[0].tolist())

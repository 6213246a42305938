"""Base classes for the methods that take one complex signal and give a frequency."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.windows import centred_starts
from pmutool.estimators.base import Estimates, GroupEstimator
from pmutool.estimators.conditioning.confirmation import Confirmation
from pmutool.estimators.conditioning.filters import UNCONDITIONED, Conditioner, Signal, band_pass
from pmutool.estimators.parameters import Parameters, parameter
from pmutool.measure.blocks import Block

SHARED_PHASOR_CYCLES = 2.0
"""In a shorter window the shared phasor filter lets offsets and harmonics through."""


@dataclass(frozen=True)
class ConditionedParameters(Parameters):
    window_cycles: float = parameter(2.0, "The window, in nominal cycles", 0.5, 100)
    condition: bool = parameter(True, "Band-pass and decimate first")


Own = TypeVar("Own", bound=ConditionedParameters)


class ConditionedEstimator(GroupEstimator[Own]):
    """Conditions each block once, runs the method on it, and has the result confirmed."""

    _held: tuple[Block, Signal, Signal] | None = None

    def choose_conditioner(self) -> Conditioner:
        return band_pass(self.setup.samples_per_cycle)

    @abstractmethod
    def estimate_signal(self, block: Block, signal: Signal, positions: Floats) -> Estimates: ...

    @cached_property
    def conditioner(self) -> Conditioner:
        return self.choose_conditioner() if self.parameters.condition else UNCONDITIONED

    @property
    def signal_rate_hz(self) -> float:
        return self.setup.sample_rate_hz / self.conditioner.step

    @property
    def values_per_cycle(self) -> float:
        return self.setup.samples_per_cycle / self.conditioner.step

    @property
    def reach(self) -> float:
        return max(self.half_window + self.conditioner.step, self._confirmation.reach)

    @property
    def look_ahead(self) -> float:
        phasor_half = self.phasor_cycles * self.setup.samples_per_cycle / 2
        return max(self.half_window, phasor_half) + self.rocof_lag

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        # NaN marks a gap, a dead signal and a diverged recursion alike, and ends up as null.
        with np.errstate(all="ignore"):
            signal, band_passed = self._signals(block)
            estimates = self.estimate_signal(block, signal, positions)
            quality = self._confirmation.flags(block, band_passed, positions, estimates)
        if estimates.quality is not None:
            quality = np.where(estimates.quality, estimates.quality, quality)
        return replace(estimates, quality=quality)

    @cached_property
    def _confirmation(self) -> Confirmation:
        cycle, own = self.setup.samples_per_cycle, self.conditioner
        shared = band_pass(cycle) if own.quadrature_taps is None else own
        return Confirmation(
            shared, cycle, 2 * self.half_window / cycle, self.phasor_cycles < SHARED_PHASOR_CYCLES
        )

    def _signals(self, block: Block) -> tuple[Signal, Signal]:
        if self._held is None or self._held[0] is not block:
            signal, other = self.conditioner(block), self._confirmation.band_pass
            self._held = block, signal, signal if other is self.conditioner else other(block)
        return self._held[1:]


class WindowEstimator(ConditionedEstimator[Own]):
    """A method that reads the frequency from each window by itself."""

    stack_values: ClassVar[int] = 1 << 14
    """Windows come in stacks of about this many values, so that the work stays in the cache."""

    @abstractmethod
    def frequencies_hz(self, windows: Complexes) -> Floats:
        """Return the frequency of each row. No row holds a NaN, and none is all zeros."""

    @cached_property
    def length(self) -> int:
        """The values in a window."""
        return max(round(self.parameters.window_cycles * self.values_per_cycle), 3)

    @property
    def half_window(self) -> float:
        return self.conditioner.half_length + self.length * self.conditioner.step / 2

    @property
    def phasor_cycles(self) -> float:
        return max(self.parameters.window_cycles, SHARED_PHASOR_CYCLES)

    def starts(self, positions: Floats) -> Integers:
        return centred_starts(self.conditioner.indexes(positions), self.length)

    def stacks(self, count: int) -> list[slice]:
        """Cut `count` windows into stacks that are small enough to work on at once."""
        size = max(self.stack_values // self.length, 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def estimate_signal(self, block: Block, signal: Signal, positions: Floats) -> Estimates:
        starts = self.starts(positions)
        # Reports that come faster than the signal's values share their windows.
        is_new = np.concatenate([[True], starts[1:] != starts[:-1]])
        starts = starts[is_new]
        frequency_hz = np.full(starts.size, np.nan)
        for stack in self.stacks(starts.size):
            windows = signal.windows(starts[stack], self.length)
            (usable,) = np.nonzero(np.vecdot(windows, windows).real > 0)
            if usable.size:
                frequency_hz[stack.start + usable] = self.frequencies_hz(windows[usable])
        return Estimates(frequency_hz[is_new.cumsum() - 1])

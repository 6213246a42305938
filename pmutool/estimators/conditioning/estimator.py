"""Base classes for the methods that take one complex signal and give a frequency."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.windows import centred_starts
from pmutool.estimators.base import Estimates, Setup
from pmutool.estimators.conditioning.confirmation import Confirmation
from pmutool.estimators.conditioning.filters import UNCONDITIONED, Conditioner, Signal, band_pass
from pmutool.estimators.conditioning.sliding import ConditionedParameters, SlidingEstimator
from pmutool.measure.blocks import Block

SHARED_PHASOR_CYCLES = 2.0
"""In a shorter window the shared phasor filter lets DC offset and harmonics through."""


class ConditionedEstimator(SlidingEstimator):
    """Conditions each block once, runs the method on it, and has the result confirmed."""

    one_tone: ClassVar[bool] = False
    """The band-pass also removes the image at −f, which unbalance and single channels have."""

    def __init__(self, setup: Setup, parameters: ConditionedParameters) -> None:
        super().__init__(setup, parameters)
        self.conditioner = self.choose_conditioner() if parameters.condition else UNCONDITIONED
        self.signal_rate_hz = setup.sample_rate_hz / self.conditioner.step
        self.values_per_cycle = setup.samples_per_cycle / self.conditioner.step
        self._held: tuple[Block, Signal, Signal] | None = None

    def choose_conditioner(self) -> Conditioner:
        return band_pass(self.setup.samples_per_cycle, forward_only=self.one_tone)

    @abstractmethod
    def estimate_signal(self, block: Block, signal: Signal, positions: Floats) -> Estimates: ...

    def estimate_at(self, blocks: Sequence[Block], centres: Floats) -> Sequence[Estimates]:
        return [self.estimate_signal(block, self._signals(block)[0], centres) for block in blocks]

    @property
    def checks_phasors(self) -> bool:
        """The method's own phasors are to be held against those of the shared filter."""
        return False

    @property
    def confirmed_half(self) -> float:
        return self._confirmation.half_span

    def confirm(self, block: Block, centres: Floats, found: Estimates) -> tuple[Integers, Integers]:
        band_passed = self._signals(block)[1]
        return self._confirmation.flags(block, band_passed, centres, found, self.checks_phasors)

    @cached_property
    def _confirmation(self) -> Confirmation:
        cycle, own = self.setup.samples_per_cycle, self.conditioner
        shared = band_pass(cycle) if own.quadrature_taps is None else own
        return Confirmation(shared, cycle, 2 * self.half_window / cycle)

    def _signals(self, block: Block) -> tuple[Signal, Signal]:
        if self._held is None or self._held[0] is not block:
            signal, other = self.conditioner(block), self._confirmation.band_pass
            self._held = block, signal, signal if other is self.conditioner else other(block)
        return self._held[1:]


class WindowEstimator(ConditionedEstimator):
    """A method that reads the frequency from each window of `length` values by itself."""

    stack_values: ClassVar[int] = 1 << 14
    """Windows come in stacks of about this many values, so that the work stays in the cache."""

    def __init__(self, setup: Setup, parameters: ConditionedParameters) -> None:
        super().__init__(setup, parameters)
        self.length = max(round(parameters.window_cycles * self.values_per_cycle), 3)

    @abstractmethod
    def frequencies_hz(self, windows: Complexes) -> Floats:
        """Return the frequency of each row. No row holds a NaN, and none is all zeros."""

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
        return Estimates(self.of_windows(signal, positions, self.frequencies_hz))

    def of_windows(
        self, signal: Signal, positions: Floats, read: Callable[[Complexes], Floats]
    ) -> Floats:
        """Return what `read` makes of the window at each position, or NaN where there is none."""
        # Reports that come faster than the signal's values share their windows.
        starts, is_new = self.starts(positions), np.ones(positions.size, dtype=np.bool_)
        is_new[1:] = starts[1:] != starts[:-1]
        window_of: Integers = is_new.cumsum() - 1
        starts = starts[is_new]
        values = np.full(starts.size, np.nan)
        for stack in self.stacks(starts.size):
            windows = signal.windows(starts[stack], self.length)
            usable = np.vecdot(windows, windows).real > 0
            if usable.any():
                values[stack][usable] = read(windows if usable.all() else windows[usable])
        return values[window_of]

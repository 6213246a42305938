"""The adaptive predictors on records."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.blocks import Block
from pmutool.estimators.base import About, Estimates, GroupEstimator, Setup
from pmutool.estimators.conditioning import UNCONDITIONED, band_pass
from pmutool.estimators.parameters import Parameters, parameter
from pmutool.estimators.xia import published
from pmutool.quality import Quality

# The slowest mode of the weights' error must have decayed by e to this power.
_SETTLED_TIME_CONSTANTS = 6.0


@dataclass(frozen=True)
class AdaptiveParameters(Parameters):
    time_constant_cycles: float = parameter(0.75, "How fast the weights follow", 0.4, 100)
    window_cycles: float = parameter(2.0, "The window of the phasors", 1, 100)
    condition: bool = parameter(True, "Band-pass, decimate and scale to per unit first")


class Aclms(GroupEstimator[AdaptiveParameters]):
    about = About(
        summary="Widely linear adaptive predictor, unbiased in unbalance",
        good_for="Tracking frequency sample by sample through unbalanced sags.",
        fails="Swings at each edge, and needs 5 to 15 cycles to settle: longer the deeper the sag.",
        reference="Xia, Douglas and Mandic (2012)",
    )
    defaults = AdaptiveParameters()

    def __init__(self, setup: Setup, parameters: AdaptiveParameters) -> None:
        super().__init__(setup, parameters)
        cycle = setup.samples_per_cycle
        self._conditioner = band_pass(cycle) if parameters.condition else UNCONDITIONED
        self._cycle = cycle / self._conditioner.step
        self._time_constant = parameters.time_constant_cycles * self._cycle
        self._weights = np.exp(2j * np.pi / self._cycle), 0j
        # The track: what is known after each step, from index `_first` of the signal on.
        self._first = 0
        self._frequency_hz = np.empty(0)
        self._progress = np.empty(0)

    @property
    def half_window(self) -> float:
        return self._conditioner.half_length + self._time_constant * self._conditioner.step

    @property
    def reach(self) -> float:
        return self.half_window + 3 * self.setup.samples_per_cycle

    @property
    def phasor_cycles(self) -> float:
        return self.parameters.window_cycles

    def estimate_group(self, block: Block, positions: Floats) -> Estimates:
        # The weights lag by one time constant, and a step lies between two samples.
        steps = np.rint(self._conditioner.indexes(positions) + self._time_constant - 1.5 + 1e-6)
        self._advance(block, int(steps[-1]) + 1)
        index = steps.astype(np.int64) - self._first
        known = (index >= 0) & (index < self._frequency_hz.size)
        frequency_hz, progress = np.full(index.size, np.nan), np.zeros(index.size)
        frequency_hz[known] = self._frequency_hz[index[known]]
        progress[known] = self._progress[index[known]]
        keep = min(max(int(index[0]), 0), max(self._frequency_hz.size - 1, 0))
        self._first += keep
        self._frequency_hz, self._progress = self._frequency_hz[keep:], self._progress[keep:]
        settling = progress < _SETTLED_TIME_CONSTANTS
        return Estimates(frequency_hz, quality=settling * np.int64(Quality.SETTLING))

    def _advance(self, block: Block, stop: int) -> None:
        """Take the steps up to index `stop`."""
        start = self._first + self._frequency_hz.size
        signal = self._conditioner(block)
        stop = min(stop, signal.stop - 1)
        if stop <= start:
            return
        own = slice(start - signal.first, stop - signal.first)
        values = signal.values
        past_cycle = np.full(round(self._cycle), 1 / round(self._cycle))
        square = np.abs(values) ** 2
        power = np.maximum(np.convolve(square, past_cycle)[own], square[own] / 2)
        alive = (power > block.group.signal_floor**2 / 2) & np.isfinite(square[1:][own])
        with np.errstate(all="ignore"):
            index = np.abs(np.convolve(values**2, past_cycle)[own]) / power
            scale = 1 / power if self.parameters.condition else 1.0
        step_sizes = np.where(alive, scale / self._time_constant, 0.0)
        hs, gs = published.aclms(values[own.start : own.stop + 1], step_sizes, *self._weights)
        self._weights = hs[-1], gs[-1]
        rate_hz = self._cycle * self.setup.nominal_hz
        frequency_hz = np.where(
            alive, published.widely_linear_frequency_hz(hs, gs, rate_hz), np.nan
        )
        disturbed = ~alive
        for first, last in block.edges:
            reach = self._conditioner.half_length
            low, high = self._conditioner.indexes(np.array([first - reach, last + reach])) - start
            disturbed[max(int(low), 0) : max(int(high) + 1, 0)] = True
        # The slowest mode has the eigenvalue 1 − η, with η the noncircularity.
        gained = np.cumsum(np.where(disturbed, 0.0, step_sizes * power * np.maximum(1 - index, 0)))
        gained += self._progress[-1] if self._progress.size else 0.0
        progress = gained - np.maximum.accumulate(np.where(disturbed, gained, 0.0))
        self._frequency_hz = np.concatenate([self._frequency_hz, frequency_hz])
        self._progress = np.concatenate([self._progress, progress])

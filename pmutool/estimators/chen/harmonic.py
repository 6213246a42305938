"""What the harmonic methods share on records: their orders, and phasors of part of a cycle."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.phasors import usable_pu
from pmutool.dsp.windows import gather
from pmutool.errors import NothingToAnalyseError
from pmutool.estimators.base import Estimates, Setup
from pmutool.estimators.chen.likelihood import leading_amplitudes
from pmutool.estimators.chen.published import ORDERS, Fundamental
from pmutool.estimators.conditioning.estimator import (
    SHARED_PHASOR_CYCLES,
    WindowEstimator,
)
from pmutool.estimators.conditioning.filters import Conditioner, Signal, block_means
from pmutool.estimators.conditioning.sliding import (
    ConditionedParameters,
    PhasorSource,
    with_positive_angle,
)
from pmutool.estimators.parameters import parameter
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# 40 values a cycle hold the 17th harmonic, and 32 a window give 8 subvectors for its 7 tones.
_VALUES_PER_CYCLE = 40
_VALUES_PER_WINDOW = 32
# Fewer values give a single subvector. The work on more grows with their cube.
_LENGTH_RANGE = (5, 1024)
# What real records hold beside the paper's orders, and the shortest window in cycles that can
# tell it from the fundamental: unbalance, unbalanced harmonics, DC offset, the second harmonic.
_FURTHER_ORDERS = {-1: 0.0, 3: 0.75, -3: 0.75, 5: 0.75, -7: 0.75, 0: 1.0, 2: 1.5, -2: 1.5}
# Below half the sample rate, with room for the frequency to rise by a tenth.
_HIGHEST_CYCLES_PER_VALUE = 0.45
# Forward-backward averaging loses 3 dB at a quarter cycle of the paper's signal, and gains at half.
_BACKWARD_FROM_CYCLES = 1 / 3
# A moving frequency adds eigenvalues, which would split the fundamental in two. In one cycle they
# stay below this share of the largest up to 5 Hz/s, and they grow with the window's fourth power.
_DRIFT_EIGENVALUE = 1e-7


@dataclass(frozen=True)
class HarmonicParameters(ConditionedParameters):
    window_cycles: float = parameter(2.0, "The window, in nominal cycles", 0.25, 10)
    condition: bool = parameter(True, "Decimate first, and allow for unbalance and offsets")
    orders: tuple[int, ...] = parameter(
        ORDERS, "The harmonics in the model; a negative one turns backwards", -50, 50
    )
    phasors: PhasorSource = parameter("fitted", "paper takes the angle from the method itself")  # noqa: RUF009


class HarmonicEstimator(WindowEstimator):
    """A method that needs the harmonics, and so gets no band-pass."""

    defaults = HarmonicParameters()
    parameters: HarmonicParameters
    stack_values = 1 << 13
    # A shorter window cannot tell DC offset from the fundamental.
    shortest_cycles = 1.0

    def __init__(self, setup: Setup, parameters: HarmonicParameters) -> None:
        super().__init__(setup, parameters)
        if self.length > _LENGTH_RANGE[1]:
            raise NothingToAnalyseError(
                f"a window of {self.length} samples is too long for a subspace method",
                remedy="a shorter --window, or leave the conditioning on",
            )
        self.nominal_rad = 2 * np.pi / self.values_per_cycle
        self.backward = parameters.window_cycles >= _BACKWARD_FROM_CYCLES
        self.floor = _DRIFT_EIGENVALUE * parameters.window_cycles**4 * parameters.condition

        given = parameters.orders
        further = [k for k, cycles in _FURTHER_ORDERS.items() if parameters.window_cycles >= cycles]
        self.given_orders = self._that_fit(given)
        # In one real channel each tone has its image.
        self._real_orders = self._that_fit(s * k for k in (3, *given, *further) for s in (1, -1))
        single = setup.groups[0].wiring == "single"
        self._record_orders = self._real_orders if single else self._that_fit((*given, *further))
        self.orders = self._record_orders if parameters.condition else self.given_orders

    def choose_conditioner(self) -> Conditioner:
        wanted = max(_VALUES_PER_CYCLE, _VALUES_PER_WINDOW / self.parameters.window_cycles)
        return block_means(max(round(self.setup.samples_per_cycle / wanted), 1))

    @property
    def phasor_cycles(self) -> float:
        return self.parameters.window_cycles

    @property
    def checks_phasors(self) -> bool:
        return True

    @property
    def rocof_lag(self) -> float:
        return min(self.parameters.window_cycles, 1.0) * self.setup.samples_per_cycle

    @abstractmethod
    def fit(self, windows: Complexes) -> Fundamental: ...

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return self.fit(windows).radians * (self.signal_rate_hz / (2 * np.pi))

    def estimate_signal(self, block: Block, signal: Signal, positions: Floats) -> Estimates:
        if self.length < _LENGTH_RANGE[0]:
            return Estimates(
                np.full(positions.size, np.nan),
                np.full((len(block.samples), positions.size), np.nan, dtype=np.complex128),
                quality=np.full(positions.size, Quality.UNIDENTIFIABLE, dtype=np.int64),
            )
        estimates = super().estimate_signal(block, signal, positions)
        frequency_hz, phasors = estimates.frequency_hz, None
        radians = usable_pu(frequency_hz / self.setup.nominal_hz) * self.nominal_rad
        if self.parameters.window_cycles < SHARED_PHASOR_CYCLES:
            stacks = self.stacks(positions.size)
            phasors = np.hstack([self._phasors(block, positions[s], radians[s]) for s in stacks])
        if self.parameters.phasors == "paper":
            if phasors is None:
                phasors = self.shared_phasors(block, positions, frequency_hz)
            phase_rad = self.of_windows(signal, positions, lambda each: self.fit(each).phase_rad)
            angle_rad = phase_rad + radians * self._in_window(positions)
            phasors = with_positive_angle(block.group, phasors, angle_rad)
        return replace(estimates, phasors=phasors)

    def _in_window(self, positions: Floats) -> Floats:
        """Return the paper's n of each position, which is 1 at the first value of its window."""
        return self.conditioner.indexes(positions) - self.starts(positions) + 1

    def _that_fit(self, orders: Iterable[int]) -> tuple[int, ...]:
        """Return as many orders as the samples can hold: 1 and −1 first, then the lowest."""
        highest = _HIGHEST_CYCLES_PER_VALUE * self.values_per_cycle
        sampled = {1, *(order for order in orders if abs(order) < highest)}
        ranked = sorted(sampled, key=lambda order: (abs(order) != 1, abs(order), -order))
        return tuple(ranked[: self.length // 2])

    def _phasors(self, block: Block, positions: Floats, radians: Floats) -> Complexes:
        """Fit α + jβ, where a harmonic is one tone and not two, and then what it leaves out."""
        step, starts = self.conditioner.step, self.starts(positions)
        samples = gather(block.samples, starts * step - block.first, self.length * step)
        values = samples.reshape(*samples.shape[:2], self.length, step).mean(axis=-1)
        weights = np.zeros(len(values), dtype=np.complex128)
        weights[: len(block.group.conductors)] = block.group.to_alpha_beta
        # A member is Re(share · (α + jβ)), plus its zero sequence. A neutral has no share.
        shares = np.linalg.pinv(np.array([weights.real, weights.imag])) @ np.array([1, -1j])
        conductors = slice(len(block.group.conductors))
        alpha_beta = np.tensordot(weights[conductors], values[conductors], axes=1)
        forward, backward = leading_amplitudes(alpha_beta, radians, self._record_orders).T
        peaks = np.outer(shares, forward) + np.outer(shares, backward).conj()
        for row, share in enumerate(shares):
            rest = values[row] - (share * alpha_beta).real if share else values[row]
            forward, backward = leading_amplitudes(rest + 0j, radians, self._real_orders).T
            peaks[row] += forward + backward.conj()
        gain = np.sinc(radians / (2 * np.pi)) / np.sinc(radians / (2 * np.pi * step))
        n = self._in_window(positions)
        phasors: Complexes = peaks * np.exp(1j * radians * n) / (np.sqrt(2) * gain)
        return phasors

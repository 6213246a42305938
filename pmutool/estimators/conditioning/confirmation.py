"""An independent check of a method's estimates. It only ever sets flags, and changes no value.

A published method is wrong where its assumptions are, and cannot tell. But any band-passed tone,
however unbalanced, obeys z(k − L) + z(k + L) = 2·cos(ωL)·z(k), which gives ω without them.
"""

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.frequency import lag_cosine
from pmutool.dsp.phasors import phasor_filter
from pmutool.dsp.windows import centred_starts
from pmutool.estimators.base import Estimates
from pmutool.estimators.conditioning.filters import BAND_PASS_CYCLES, Conditioner, Signal
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# The readings may differ by 40 mHz at 50 Hz. Noise excuses more, but never over 0.1 Hz.
_TOLERANCE_PU = (8e-4, 2e-3)
_NOISE_DEVIATIONS = 5.0
# 10 Hz/s at 50 Hz. A frequency that seems to move faster is a disturbance of the waveform.
_STEEPEST_PU_PER_CYCLE = 4e-3
# The synchrophasor standard's limit on the total vector error.
_PHASOR_TOLERANCE = 0.01


class Confirmation:
    """Reads the frequency over the span of a method's window, or the shortest that it can."""

    def __init__(
        self, band_pass: Conditioner, samples_per_cycle: float, method_cycles: float
    ) -> None:
        self.band_pass = band_pass
        self.samples_per_cycle = samples_per_cycle
        self.method_cycles = method_cycles
        values_per_cycle = samples_per_cycle / band_pass.step
        # cos(ωL) is steepest at a lag of a quarter cycle.
        self._lag = max(round(values_per_cycle / 4), 1)
        self._cycles = max(method_cycles - BAND_PASS_CYCLES - 0.5, 1.0)
        self._length = 2 * (round(self._cycles * values_per_cycle / 2) + self._lag)
        self._half_span = band_pass.half_length + self._length * band_pass.step / 2
        self.reach = 2 * self._half_span + 1
        """Samples on each side of a position that it may read."""

    def flags(
        self,
        block: Block,
        signal: Signal,
        positions: Floats,
        estimates: Estimates,
        phasors_too: bool,
    ) -> Integers:
        """Return POOR_FIT where it disagrees, and SETTLING where it has too few samples."""
        centres = self._clear_of_breaks(block, positions)
        (early, late), power = self._read(signal, centres)
        frequency_pu, change_pu = (early.real + late.real) / 2, np.abs(late - early)
        tolerance_pu = (_NOISE_DEVIATIONS * self._noise_pu(block, power)).clip(*_TOLERANCE_PU)
        agrees = np.abs(estimates.frequency_hz / block.nominal_hz - frequency_pu) <= tolerance_pu
        agrees &= change_pu <= _STEEPEST_PU_PER_CYCLE * self._cycles / 2 + 2 * tolerance_pu
        if phasors_too and estimates.phasors is not None:
            phasors = self._phasors(block, centres, positions, frequency_pu)
            misses = np.abs(estimates.phasors[: len(phasors)] - phasors)
            agrees &= misses.max(axis=0) <= _PHASOR_TOLERANCE * np.abs(phasors).max(axis=0)
        flag = np.where(np.isnan(power), np.int64(Quality.SETTLING), np.int64(Quality.POOR_FIT))
        return np.where(agrees | np.isnan(estimates.frequency_hz), 0, flag)

    def _clear_of_breaks(self, block: Block, positions: Floats) -> Floats:
        """Return the nearest centres whose windows hold no edge, gap or end, if there is room."""
        count, room = block.stretch.count, 1 + self._half_span
        breaks = np.concatenate([block.edges, *block.gaps[: len(block.group.conductors)]])
        before: Floats | float = -1.0
        after: Floats | float = count
        if breaks.size:
            firsts, lasts = np.sort(np.vstack([[-1.0, -1.0], breaks, [count, count]]), axis=0).T
            before = lasts[np.maximum(lasts.searchsorted(positions) - 1, 0)]
            after = firsts[np.minimum(firsts.searchsorted(positions), firsts.size - 1)]
        lowest, highest = before + room, after - room
        return np.where(lowest <= highest, positions.clip(lowest, highest), positions)

    def _read(self, signal: Signal, centres: Floats) -> tuple[Complexes, Floats]:
        """Return the frequency in each half of each window, in per unit, and the mean |z|².

        Its imaginary part is the rate at which the tone fades. A second tone nearby ripples the
        two parts in turn, so one of them shows it while the other stands at a crest.
        """
        starts, lag = centred_starts(self.band_pass.indexes(centres), self._length), self._lag
        # With a column for each window, the sums run along long rows.
        z = signal.windows(starts, self._length).T.copy()
        cosine, energy = lag_cosine(z, lag, parts=2)
        nominal_rad = 2 * np.pi * lag * self.band_pass.step / self.samples_per_cycle
        frequency_pu = (np.arccos(cosine.real) + 1j * cosine.imag) * (1 / nominal_rad)
        return frequency_pu, (energy[0] + energy[1]) / (self._length - 2 * lag)

    def _phasors(
        self, block: Block, centres: Floats, positions: Floats, frequency_pu: Floats
    ) -> Complexes:
        """Return the conductors' phasors from the shared filter, turned on to the positions."""
        shared = phasor_filter(self.samples_per_cycle)
        turns = frequency_pu * (positions - centres) / self.samples_per_cycle
        at_centres = shared(block.conductors, centres - block.first, frequency_pu)
        phasors: Complexes = at_centres * np.exp(2j * np.pi * turns)
        return phasors

    def _noise_pu(self, block: Block, power: Floats) -> Floats:
        """Return the Cramér–Rao deviation of the shorter of the two readings."""
        conductors = block.group.conductors
        variance = 4 * max(member.noise for member in conductors) ** 2 / len(conductors)
        cycles = min(self.method_cycles, self._cycles + 1)
        return np.sqrt(6 * variance / (power * cycles**3 * self.samples_per_cycle)) / (2 * np.pi)

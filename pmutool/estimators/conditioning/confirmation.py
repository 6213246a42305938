"""Second readings, against which a method's values are checked. They set flags and change no value.

A published method is wrong where its assumptions are, and cannot tell. But any band-passed tone,
however unbalanced, obeys z(k − L) + z(k + L) = 2·cos(ωL)·z(k), which gives ω without them. That
reading needs a clear window around the report, so near a break `robust` takes its place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.edges import EDGE_REACH_CYCLES
from pmutool.dsp.frequency import lag_cosine
from pmutool.dsp.phasors import phasor_filter
from pmutool.dsp.windows import centred_starts
from pmutool.estimators.base import Estimates, Setup
from pmutool.estimators.conditioning.filters import BAND_PASS_CYCLES, Conditioner, Signal
from pmutool.estimators.reports import make_reports
from pmutool.estimators.robust.method import Robust
from pmutool.measure.blocks import Block
from pmutool.quality import Quality

# 40 mHz at 50 Hz, which leaves 10 mHz for the second reading's own error before a row is 50 off.
_TOLERANCE_PU = 8e-4
# A window that was moved lags on a ramp. Where `robust` is precise, that is flagged from 20 mHz.
_MOVED_TOLERANCE_PU, _NOISE_SIGMAS = 4e-4, 5.0
# With its band-pass and lags the reading is then four cycles long, like the window of `robust`.
_FEWEST_CYCLES = 1.5
# 10 Hz/s at 50 Hz. A frequency that seems to move faster is a disturbance of the waveform.
_STEEPEST_PU_PER_CYCLE = 4e-3
# The synchrophasor standard's limit on the total vector error.
_PHASOR_TOLERANCE = 0.01
_POOR_FIT = np.int64(Quality.POOR_FIT)


class Confirmation:
    """Reads the frequency over the span of a method's window, but at least four cycles."""

    def __init__(
        self, band_pass: Conditioner, samples_per_cycle: float, method_cycles: float
    ) -> None:
        self.band_pass = band_pass
        self._values_per_cycle = samples_per_cycle / band_pass.step
        # cos(ωL) is steepest at a lag of a quarter cycle.
        self._lag = max(round(self._values_per_cycle / 4), 1)
        self._cycles = max(method_cycles - BAND_PASS_CYCLES - 0.5, _FEWEST_CYCLES)
        self._length = 2 * (round(self._cycles * self._values_per_cycle / 2) + self._lag)
        self.half_span = band_pass.half_length + self._length * band_pass.step / 2
        """Samples on each side of a centre that it reads."""

    def flags(
        self, block: Block, signal: Signal, centres: Floats, found: Estimates, phasors_too: bool
    ) -> tuple[Integers, Integers]:
        """Return POOR_FIT where the frequency disagrees, and where the phasors do."""
        early, late = self._read(signal, centres)
        frequency_pu = (early.real + late.real) / 2
        agrees = np.abs(found.frequency_hz / block.nominal_hz - frequency_pu) <= _TOLERANCE_PU
        largest_change_pu = _STEEPEST_PU_PER_CYCLE * self._cycles / 2 + 2 * _TOLERANCE_PU
        agrees &= np.abs(late - early) <= largest_change_pu
        differ = ~(agrees | np.isnan(found.frequency_hz))
        flags = _POOR_FIT * differ
        if not phasors_too or found.phasors is None:
            return flags, flags
        shared = phasor_filter(block.samples_per_cycle)
        phasors = shared(block.conductors, centres - block.first, frequency_pu)
        return flags, flags | _POOR_FIT * _differ(found.phasors[: len(phasors)], phasors)

    def _read(self, signal: Signal, centres: Floats) -> Complexes:
        """Return the frequency in each half of each window, in per unit.

        Its imaginary part is the rate at which the tone fades. A second tone nearby ripples the
        two parts in turn, so one of them shows it while the other stands at a crest.
        """
        starts = centred_starts(self.band_pass.indexes(centres), self._length)
        # With a column for each window, the sums run along long rows.
        cosine, _ = lag_cosine(signal.windows(starts, self._length).T.copy(), self._lag, parts=2)
        nominal_rad = 2 * np.pi * self._lag / self._values_per_cycle
        frequency_pu: Complexes = (np.arccos(cosine.real) + 1j * cosine.imag) * (1 / nominal_rad)
        return frequency_pu


class BreakCheck:
    """Holds the reports near a break against those of `robust`. They must come in time order."""

    def __init__(self, setup: Setup) -> None:
        self._robust = Robust(replace(setup, performance_class="P"), Robust.defaults)
        self.reach = self._robust.reach

    def flags(
        self,
        blocks: Sequence[Block],
        positions: Floats,
        values: Sequence[tuple[Floats, Complexes]],
    ) -> Iterator[tuple[Integers, Integers]]:
        """Yield the flags of each group's frequency and phasors, which `values` holds.

        They are those of `robust`, and POOR_FIT where it has another value.
        """
        time_s, nominal_hz = blocks[0].stretch.time_s(positions), blocks[0].nominal_hz
        from_synchrophasor = np.exp(2j * np.pi * (nominal_hz * time_s % 1))
        # The far side of an edge is fitted too. The rest of a long block need not be decimated.
        reach = self.reach + EDGE_REACH_CYCLES * blocks[0].samples_per_cycle
        near = [block.around(positions, reach) for block in blocks]
        seconds = make_reports(self._robust, near, time_s, clock_offset_s=0.0)
        for (frequency_hz, phasors), second in zip(values, seconds, strict=True):
            std_hz = 0.0 if second.frequency_std_hz is None else second.frequency_std_hz
            tolerance_pu = np.clip(
                _NOISE_SIGMAS * std_hz / nominal_hz, _MOVED_TOLERANCE_PU, _TOLERANCE_PU
            )
            differ = np.abs(frequency_hz - second.frequency_hz) > tolerance_pu * nominal_hz
            count = len(second.group.conductors)
            reference = second.phasors[:count] * from_synchrophasor
            yield (
                second.frequency_quality | _POOR_FIT * differ,
                second.phasor_quality | _POOR_FIT * _differ(phasors[:count], reference),
            )


def _differ(phasors: Complexes, reference: Complexes) -> Booleans:
    """Tell where a phase is further from the reference than a share of its strongest phase."""
    miss = np.abs(phasors - reference).max(axis=0)
    differ: Booleans = miss > _PHASOR_TOLERANCE * np.abs(reference).max(axis=0)
    return differ

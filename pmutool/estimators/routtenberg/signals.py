"""From a record's real samples to the complex ones that the paper assumes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import NEUTRAL
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.phasors import FREQUENCY_RANGE_PU
from pmutool.dsp.windows import centred_starts, gather
from pmutool.estimators.constraint import noise_variances
from pmutool.measure.blocks import Block

NOISE_SIGMAS = 5.0
"""Noise alone goes this far less than once in a million windows."""

# Means of neighbours keep the noise white. With this many, harmonics to the 50th stay apart.
_FEWEST_PER_CYCLE = 128
# The longest period that a part stretches to, in nominal cycles: class M reaches 10 % down.
_LONGEST_PERIOD = 1.12
# A shorter window is cut into half cycles, which reject the odd harmonics only.
_SHORTEST_WINDOW_OF_CYCLES = 1.5
# Tuning the parts to the last estimate cuts what leaks in by a factor of ten or more. Where they
# overlap, the image turns between them, and the factor can be as low as four.
_TUNINGS = 2
_TUNINGS_WITH_OVERLAP = 5
# The standard's modulation at 2 Hz moves a phasor by 2 % RMS over three cycles.
_MOST_DRIFT_PU = 0.04
# The standard's limit on the total vector error.
_MOST_LEAK_PU = 0.01
# With less of the power than this, the tone found is the alias of one far from nominal.
_LEAST_POWER_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Windows:
    """The complex samples of some groups around each position."""

    samples: Complexes
    """Shape (positions, channels, N). A gap is NaN."""
    variances: Floats
    """Of each channel's noise. It is infinite for one that has no weight in the frequency."""
    owners: Integers
    """For each channel, the place of its group."""
    poor_fit: Booleans | bool = False
    """Shape (positions, channels): the channel is seen not to be one steady tone."""

    @cached_property
    def known(self) -> tuple[Complexes, Floats]:
        """The samples and their variances, in which a channel with a gap counts for nothing."""
        missing = np.isnan(self.samples.sum(axis=-1))
        samples = np.where(missing[..., None], 0, self.samples)
        return samples, np.where(missing, np.inf, self.variances)


class AlphaBeta:
    """Each group's α + jβ, sample by sample. It is one tone only if the group is balanced."""

    def __init__(self, samples_per_cycle: float, window_cycles: float) -> None:
        self.step = 1
        self.span = round(samples_per_cycle * window_cycles)

    def lead(self, positions: Floats) -> Floats:
        """Return the samples from the first of each window to its position."""
        return positions - centred_starts(positions, self.span)

    def windows(self, blocks: Sequence[Block], positions: Floats) -> Windows:
        starts = centred_starts(positions, self.span) - blocks[0].first
        samples = np.stack([gather(b.alpha_beta, starts, self.span) for b in blocks], axis=1)
        variances = [
            np.abs(b.group.to_alpha_beta) ** 2 @ noise_variances(b.group)[: len(b.conductors)]
            for b in blocks
        ]
        return Windows(samples, np.array(variances), np.arange(len(blocks)))


class CyclePhasors:
    """Each channel's RMS phasor in each of the evenly spaced parts of a window.

    A part is one period of the signal, over which the tone's image, its harmonics and an offset
    all sum to nothing. Parts hardly overlap, so the noise of their phasors is still white.
    """

    def __init__(self, samples_per_cycle: float, window_cycles: float) -> None:
        self._grid = Decimated.grid(samples_per_cycle, _FEWEST_PER_CYCLE)
        # The private lengths count decimated samples.
        self._cycle = cycle = self._grid.samples_per_cycle
        self._periods = 1.0 if window_cycles >= _SHORTEST_WINDOW_OF_CYCLES else 0.5
        self._count = math.ceil(window_cycles / self._periods)
        self._tunings = _TUNINGS_WITH_OVERLAP if window_cycles % self._periods else _TUNINGS
        self._length = math.ceil(_LONGEST_PERIOD * self._periods * cycle)
        self._step = round((window_cycles - self._periods) * cycle / (self._count - 1))
        self._span = (self._count - 1) * self._step + self._length
        self.step = self._step * self._grid.step
        self.span = (self._span + 1) * self._grid.step - 1

    def lead(self, positions: Floats) -> Floats:
        """Return the steps from the middle of each window's first part to its position."""
        centres = self._grid.from_original(positions)
        return (centres - centred_starts(centres, self._span) - (self._length - 1) / 2) / self._step

    def windows(self, blocks: Sequence[Block], positions: Floats) -> Windows:
        parts = self._cut(blocks, positions)
        owners = np.repeat(np.arange(len(blocks)), [len(block.samples) for block in blocks])
        noise = np.concatenate([noise_variances(block.group) for block in blocks])
        # A neutral repeats what the phases say, or holds nothing but harmonics.
        noise[[m.component == NEUTRAL for block in blocks for m in block.group.members]] = np.inf
        noise /= self._grid.step
        variances = 2 * noise / (self._periods * self._cycle)

        frequency_pu = np.ones(1)
        for _ in range(1 + self._tunings):
            phasors, means = self._fit(parts, frequency_pu)
            windows = Windows(phasors, variances, owners)
            frequency_pu = self._rough_frequency_pu(windows)
        power = (np.vecdot(parts, parts) / self._length - means**2).mean(axis=-1) - noise
        strongest = _strongest(windows)
        poor_fit = (
            (self._drift(windows, frequency_pu) > _MOST_DRIFT_PU * strongest)
            | (self._leak(windows, means) > _MOST_LEAK_PU * strongest)
            | (strongest**2 + NOISE_SIGMAS**2 * variances < _LEAST_POWER_SHARE * power)
        )
        return replace(windows, poor_fit=poor_fit)

    def _cut(self, blocks: Sequence[Block], positions: Floats) -> Floats:
        """Return the parts, with shape (positions, channels, parts, samples)."""
        decimated = [
            Decimated.of(b.samples, b.first, b.samples_per_cycle, _FEWEST_PER_CYCLE) for b in blocks
        ]
        starts = (
            centred_starts(self._grid.from_original(positions), self._span) - decimated[0].first
        )
        starts = np.add.outer(starts, self._step * np.arange(self._count))
        parts = gather(
            np.vstack([each.samples for each in decimated]), starts.ravel(), self._length
        )
        return parts.reshape(len(parts), *starts.shape, self._length).swapaxes(0, 1)

    def _fit(self, parts: Floats, frequency_pu: Floats) -> tuple[Complexes, Floats]:
        """Return the phasor at the middle of each part, and the part's mean."""
        period = self._cycle / np.clip(frequency_pu, *FREQUENCY_RANGE_PU)[:, None]
        offsets = np.arange(self._length) - (self._length - 1) / 2
        # The two end samples share any fraction of the part's length.
        weights = np.clip((self._periods * period + 1) / 2 - np.abs(offsets), 0, 1)
        turns = np.sqrt(2) * self._grid.gain * np.exp(-2j * np.pi / period * offsets)
        # In a symmetric window the cosine and the sine are orthogonal, so each is fitted alone.
        shapes = np.stack([turns.real, turns.imag, np.ones_like(weights)], axis=1)
        taps = weights[:, None] * shapes
        taps /= np.vecdot(taps, shapes)[..., None]
        fitted = parts @ taps.mT[:, None]
        return fitted[..., 0] + 1j * fitted[..., 1], fitted[..., 2]

    def _rough_frequency_pu(self, windows: Windows) -> Floats:
        """Return the frequency that the mean turn from part to part gives."""
        samples, variances = windows.known
        turn = (np.vecdot(samples[..., :-1], samples[..., 1:]) / variances).sum(axis=1)
        nominal_rad = 2 * np.pi * self._step / self._cycle
        frequency_pu: Floats = 1 + np.angle(turn * np.exp(-1j * nominal_rad)) / nominal_rad
        return frequency_pu

    def _drift(self, windows: Windows, frequency_pu: Floats) -> Floats:
        """Return how far each channel's phasors deviate from one tone, beyond noise."""
        angles = 2 * np.pi * self._step / self._cycle * np.arange(self._count)
        demodulated = windows.samples * np.exp(-1j * np.outer(frequency_pu, angles))[:, None]
        drift: Floats = demodulated.std(axis=-1) - NOISE_SIGMAS * np.sqrt(windows.variances)
        return drift

    def _leak(self, windows: Windows, means: Floats) -> Floats:
        """Return what a decaying offset adds to each channel's phasors, beyond noise."""
        if self._periods < 1:
            return np.zeros(means.shape[:-1])
        # An offset that moves by d in a period adds √2·d/2π to the phasor.
        change = np.abs(np.diff(means)).max(axis=-1) - NOISE_SIGMAS * np.sqrt(windows.variances)
        leak: Floats = change * (self._cycle / self._step) * np.sqrt(2) / (2 * np.pi)
        return leak


def _strongest(windows: Windows) -> Floats:
    """Return, for each channel, the magnitude of the strongest channel of its group."""
    firsts = np.flatnonzero(np.diff(windows.owners, prepend=-1))
    magnitudes = np.fmax.reduceat(np.abs(windows.samples).mean(axis=-1), firsts, axis=1)
    strongest: Floats = magnitudes[:, windows.owners]
    return strongest

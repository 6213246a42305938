"""Make a record's samples look like the input that the papers assume: one slow, clean tone."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.channels.blocks import Block
from pmutool.dsp.windows import hann

_BAND_PASS_CYCLES = 2.0


@dataclass(frozen=True, eq=False)
class Signal:
    """A filtered, decimated α + jβ. Its indexes count from the start of the stretch."""

    first: int
    values: Complexes

    @property
    def stop(self) -> int:
        return self.first + self.values.size


@dataclass(frozen=True, eq=False)
class Conditioner:
    """A symmetric filter, evaluated at every `step`-th sample of the stretch."""

    taps: Floats
    quadrature_taps: Floats | None
    """They make β out of α for a single channel."""
    step: int

    @property
    def half_length(self) -> float:
        return (self.taps.size - 1) / 2

    def indexes(self, positions: Floats) -> Floats:
        """Return where positions of the stretch lie in the conditioned signal."""
        return (positions - self.half_length) / self.step

    def positions(self, indexes: Floats) -> Floats:
        return indexes * self.step + self.half_length

    def __call__(self, block: Block) -> Signal:
        """Return every value whose whole filter lies in the block."""
        first = -(-block.first // self.step)
        alpha_beta = block.alpha_beta[first * self.step - block.first :]
        values = _decimate(alpha_beta.real, self.taps, self.step).astype(np.complex128)
        if block.group.wiring != "single":
            values.imag = _decimate(alpha_beta.imag, self.taps, self.step)
        elif self.quadrature_taps is not None:
            values.imag = _decimate(alpha_beta.real, self.quadrature_taps, self.step)
        return Signal(first, values)


def _decimate(samples: Floats, taps: Floats, step: int) -> Floats:
    """Return Σ taps[k]·samples[n·step + k] for each n, one polyphase branch at a time."""
    count = (samples.size - taps.size) // step + 1
    total = np.zeros(max(count, 0))
    for phase in range(min(step, taps.size) if count > 0 else 0):
        total += np.correlate(samples[phase::step], taps[phase::step])[:count]
    return total


UNCONDITIONED = Conditioner(np.ones(1), None, 1)
"""The samples as they are."""


@lru_cache(maxsize=64)
def band_pass(samples_per_cycle: float, wanted_per_cycle: int = 16) -> Conditioner:
    """Return a two-cycle band-pass with gain 1 at nominal and nulls on DC and from order 3 up.

    Its taps are real, so it passes the negative sequence as it does the positive one.
    """
    window = hann(_BAND_PASS_CYCLES * samples_per_cycle)
    angles = 2 * np.pi / samples_per_cycle * (np.arange(window.size) - (window.size - 1) / 2)
    in_phase = window * (np.cos(angles) - np.average(np.cos(angles), weights=window))
    quadrature = -window * np.sin(angles)
    return Conditioner(
        in_phase / (in_phase @ np.cos(angles)),
        quadrature / -(quadrature @ np.sin(angles)),
        max(int(samples_per_cycle / wanted_per_cycle + 0.25), 1),
    )

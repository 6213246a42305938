"""The phasor of a real tone of known frequency, from a window of any length."""

from collections.abc import Callable
from functools import cached_property, lru_cache, reduce

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.windows import centred_starts, gather, hann

FREQUENCY_RANGE_PU = (0.5, 1.5)
"""The frequencies, as a share of the nominal one, for which a phasor can be given."""

# Linear interpolation between this many points of a two-cycle window's response errs by 1e-5.
_RESPONSE_POINTS = 257
# Windows are copied out in stacks of this many samples a channel, which stay in the cache.
_STACK_SAMPLES = 1 << 15
# Sliding is quicker than copying from about this many windows on, if each is only a few hops long.
_FEWEST_SLIDING, _MOST_HOPS = 64, 8


def usable_pu(frequency_pu: Floats) -> Floats:
    """Return the frequencies, with the nominal one for any that is NaN or out of range."""
    low, high = FREQUENCY_RANGE_PU
    return np.where((frequency_pu >= low) & (frequency_pu <= high), frequency_pu, 1.0)


class PhasorFilter:
    """A windowed DFT at the nominal frequency, corrected for its off-nominal gain and image.

    A tone with the phasor X gives Y = X·W(ω − ω0) + X*·W(ω + ω0), where W is the window's real
    response. Solving for X makes the result exact at any frequency and any sample rate.
    """

    def __init__(self, window: Floats, samples_per_cycle: float) -> None:
        self.length = window.size
        self._nominal_rad = 2 * np.pi / samples_per_cycle
        self._weights = window / window.sum()
        self._angles = self._nominal_rad * (np.arange(self.length) - (self.length - 1) / 2)
        waves = np.array([np.cos(self._angles), -np.sin(self._angles)])
        self._taps = np.sqrt(2) * (self._weights * waves).T
        self._nominal_gains = self._gains(np.ones(1))

    def _gains(self, frequency_pu: Floats) -> Complexes:
        """Return the gain of a phasor's real part, + j times that of its imaginary part."""
        offsets_pu = np.array([frequency_pu - 1, frequency_pu + 1])
        gain, image = np.cos(offsets_pu[..., None] * self._angles) @ self._weights
        gains: Complexes = gain + image + 1j * (gain - image)
        return gains

    @cached_property
    def _table(self) -> tuple[Floats, Complexes]:
        grid_pu = np.linspace(*FREQUENCY_RANGE_PU, _RESPONSE_POINTS)
        return grid_pu, self._gains(grid_pu)

    def __call__(
        self, samples: Floats, positions: Floats, frequency_pu: Floats | float = 1.0
    ) -> Complexes:
        """Return RMS phasors X, shape (..., len(positions)), where x(position) = √2·Re X.

        Positions are in samples and need not be whole. A window that holds a NaN or leaves the
        samples gives NaN.
        """
        starts = centred_starts(positions, self.length)
        parts = self._dft(samples, starts)
        is_nominal = isinstance(frequency_pu, float) and frequency_pu == 1
        gains = self._nominal_gains if is_nominal else np.interp(frequency_pu, *self._table)
        parts.real /= gains.real
        parts.imag /= gains.imag
        from_middle = positions - starts - (self.length - 1) / 2
        parts *= np.exp(1j * self._nominal_rad * frequency_pu * from_middle)
        return parts

    def _dft(self, samples: Floats, starts: Integers) -> Complexes:
        """Return the DFT of the window at each start."""
        middle = starts.size // 2
        hop = int(starts[middle] - starts[middle - 1]) if starts.size >= _FEWEST_SLIDING else 0
        if hop < self.length / _MOST_HOPS or self.length % hop:
            return self._gathered_dft(samples, starts)
        first, stop = max(int(starts.min()), 0), max(int(starts.max()) + self.length, 0)
        origin = first + (int(starts[middle]) - first) % hop
        sliding = self._sliding_dft(samples[..., origin:stop], hop)
        if not sliding.size:
            return self._gathered_dft(samples, starts)
        if np.array_equal(starts, np.arange(origin, origin + hop * sliding.shape[-1], hop)):
            return sliding
        hops, rest = np.divmod(starts - origin, hop)
        dft = sliding.take(hops, axis=-1, mode="clip")
        if (others := (rest != 0) | (hops < 0) | (hops >= sliding.shape[-1])).any():
            dft[..., others] = self._gathered_dft(samples, starts[others])
        return dft

    def _sliding_dft(self, samples: Floats, hop: int) -> Complexes:
        """Return the DFT at every `hop`-th sample, which must divide the length, in one pass."""
        depth, count = self.length // hop, samples.shape[-1] // hop
        hops = samples[..., : count * hop].reshape(*samples.shape[:-1], count, hop)
        taps = self._taps.reshape(depth, hop, 2).swapaxes(0, 1).reshape(hop, -1)
        shares, windows = (hops @ taps).view(np.complex128), max(count - depth + 1, 0)
        dft: Complexes = reduce(np.add, (shares[..., k : k + windows, k] for k in range(depth)))
        return dft

    def _gathered_dft(self, samples: Floats, starts: Integers) -> Complexes:
        size = max(_STACK_SAMPLES // self.length, 1)
        stacks = (starts[first : first + size] for first in range(0, max(starts.size, 1), size))
        pairs = np.concatenate([gather(samples, s, self.length) @ self._taps for s in stacks], -2)
        dft: Complexes = pairs.view(np.complex128)[..., 0]
        return dft


@lru_cache(maxsize=64)
def phasor_filter(
    samples_per_cycle: float, cycles: float = 2.0, shape: Callable[[float], Floats] = hann
) -> PhasorFilter:
    """Return a filter of `cycles` cycles. The default has a wide null on each harmonic."""
    return PhasorFilter(shape(cycles * samples_per_cycle), samples_per_cycle)

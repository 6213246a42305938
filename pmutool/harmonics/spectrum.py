"""The spectrum of samples: the DFT of whole windows, or the fit of a shorter span."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.frequency import rough_frequency_pu
from pmutool.dsp.sinusoid import SineModel, Terms
from pmutool.harmonics.results import HIGHEST_ORDER

FREQUENCY_LIMITS_PU = (0.85, 1.15)
"""Windows follow the frequency over the range of IEC 61000-4-30 class A."""
FADE_SAMPLES = 12
"""Each window fades into the next over so many samples."""
FEWEST_TUNED_CYCLES = 1.5
"""In a shorter span, a change of frequency cannot be told from harmonics."""

# An order is measured if it lies this many orders below half the sample rate, clear of its alias.
_NYQUIST_MARGIN = 0.4
# A Gaussian with a deviation of one bin interpolates a twice oversampled FFT to within 1e-4.
_GAUSSIAN_BINS = np.arange(-4, 6)
# Windows are transformed in stacks of about this many values, which stay in the cache.
_STACK_VALUES = 1 << 17
# A frequency that is off by this share leaks about 0.002 % of the fundamental.
_TUNED_PU, _MOST_TUNINGS = 1e-5, 6


@dataclass(frozen=True, eq=False)
class Spectra:
    """The first axis of each array is the window, and the second is the channel."""

    cycle_samples: Floats
    """The period of the fundamental."""
    magnitudes: Floats
    """The RMS of orders 1 to 50 on the last axis; NaN beyond the sample rate."""
    phasors: Complexes
    """Of the fundamental, RMS. Only the angles between the channels of a window have a meaning."""
    products: Floats
    """The mean product of each pair of channels without their DC offsets: RMS² on the diagonal."""
    spurious: Floats
    """An estimate of the RMS that noise and a changing fundamental add to the harmonics."""

    @classmethod
    def joined(cls, parts: list[Self], order: Integers | slice = slice(None)) -> Self:
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column)[order] for column in columns))


def orders_within(cycle_samples: Floats | float) -> Integers:
    """Return the highest order that so many samples a cycle can show."""
    return np.clip(np.floor(cycle_samples / 2 - _NYQUIST_MARGIN), 1, HIGHEST_ORDER).astype(np.int64)


def window_spectra(
    samples: Floats, starts: Floats, lengths: Floats, cycles: int, samples_per_cycle: float
) -> Spectra:
    """Return the harmonic subgroups of IEC 61000-4-7: each order's DFT line with its neighbours.

    Each window holds `cycles` cycles, and its start and length need not be whole samples. The
    samples must reach half of `FADE_SAMPLES` beyond it.
    """
    longest = cycles * samples_per_cycle / FREQUENCY_LIMITS_PU[0]
    size = _fast_size(max(2 * cycles * samples_per_cycle, longest + 2 * FADE_SAMPLES))
    step = max(_STACK_VALUES // (size * len(samples)), 1)
    stacks = (slice(first, first + step) for first in range(0, starts.size, step))
    return Spectra.joined([_stack(samples, starts[s], lengths[s], cycles, size) for s in stacks])


def _fast_size(least: float) -> int:
    unit = 2 ** (math.floor(math.log2(least)) - 2)
    return int(min(n * unit for n in (4, 5, 6, 8) if n * unit >= least))


def _stack(samples: Floats, starts: Floats, lengths: Floats, cycles: int, size: int) -> Spectra:
    # Interpolating the samples would damp the high orders, so the FFT is interpolated instead:
    # Gaussian gridding. Each window is first divided by the Gaussian's own transform.
    padded = np.zeros((starts.size, len(samples), size), dtype=np.float32)
    products = np.empty((starts.size, len(samples), len(samples)))
    means = np.empty(padded.shape[:2])
    firsts = np.floor(starts - FADE_SAMPLES / 2).astype(np.int64) + 1
    stops = np.ceil(starts + lengths + FADE_SAMPLES / 2).astype(np.int64)
    steps = np.arange(FADE_SAMPLES)
    rises = _fade((firsts - starts)[:, None] + steps)
    falls = _fade((starts + lengths - stops + FADE_SAMPLES)[:, None] - steps)
    for row, (first, stop) in enumerate(zip(firsts.tolist(), stops.tolist(), strict=True)):
        faded = samples[:, first:stop].copy()
        faded[:, :FADE_SAMPLES] *= rises[row]
        faded[:, -FADE_SAMPLES:] *= falls[row]
        products[row], means[row] = faded @ samples[:, first:stop].T, faded.sum(axis=1)
        middle = slice((size - stop + first) // 2, (size + stop - first) // 2)
        np.multiply(faded, _gaussian_inverse(size)[middle], out=padded[row, :, middle])
    products /= lengths[:, None, None]
    means /= lengths[:, None]
    products -= means[:, :, None] * means[:, None, :]

    numbers = (cycles * np.arange(1, HIGHEST_ORDER + 1)[:, None] + np.arange(-1, 2)).ravel()
    # With any other norm, numpy transforms in double precision, several times slower.
    transforms = np.fft.rfft(padded, norm="forward")
    lines = size * _interpolated(transforms, np.outer(size / lengths, numbers))
    lines = lines.reshape(*means.shape, HIGHEST_ORDER, 3) / lengths[:, None, None, None]
    squares = lines.real**2 + lines.imag**2
    beyond = np.arange(HIGHEST_ORDER) >= orders_within(lengths / cycles)[:, None, None]
    subgroups = np.where(beyond, 0.0, squares @ np.ones(3))

    # Noise and leakage fill a subgroup's three lines alike, and a steady harmonic only the middle.
    sides = np.where(beyond, 0.0, subgroups - squares[..., 1])[..., 1:]
    spurious = np.sqrt(1.5 * np.maximum(sides.sum(axis=-1), 0))
    magnitudes = np.where(beyond, np.nan, np.sqrt(subgroups))
    return Spectra(lengths / cycles, magnitudes, lines[..., 0, 1], products, spurious)


def _fade(inside: Floats) -> Floats:
    """Return the weights of samples that lie so far inside a window's end.

    One window's fall and the next one's rise add up to 1, so a periodic wave leaks nothing even
    where the window's ends lie between samples.
    """
    share = np.clip(inside / FADE_SAMPLES + 0.5, 0, 1)
    return np.asarray(share - np.sin(2 * np.pi * share) / (2 * np.pi))


@lru_cache(maxsize=8)
def _gaussian_inverse(size: int) -> Floats:
    """Return the inverse of the Gaussian's transform, times √2 for RMS values."""
    return np.asarray(np.exp(2 * (np.pi * (np.arange(size) / size - 0.5)) ** 2) / math.sqrt(np.pi))


def _interpolated(transforms: NDArray[Any], bins: Floats) -> Complexes:
    """Return the transforms, shape (windows, channels, bins), at each window's fractional bins.

    All channels of a window share an arbitrary angle at each bin.
    """
    whole = bins.astype(np.int64)
    nodes = whole[..., None] + _GAUSSIAN_BINS
    distances = (bins - whole).astype(np.float32)[..., None] - _GAUSSIAN_BINS.astype(np.float32)
    # Alternating signs move time zero to the middle of the padded window.
    weights = np.exp(-0.5 * distances**2) * (-1) ** (_GAUSSIAN_BINS % 2).astype(np.float32)
    near = [each.T.take(at, 0, mode="clip") for each, at in zip(transforms, nodes, strict=True)]
    sums = weights[..., None, :] @ np.array(near).view(np.float32)
    return np.asarray(sums.view(np.complex64)[..., 0, :].swapaxes(1, 2), dtype=np.complex128)


def span_spectrum(
    samples: Floats, samples_per_cycle: float, weights: Floats | None = None
) -> Spectra:
    """Return the harmonics of a span of at least one cycle, as one window, by least squares.

    `samples` has a row for each channel, and a row with a NaN gives NaN. The frequency is that of
    the rows times their `weights`; under `FEWEST_TUNED_CYCLES` it is taken to be nominal.
    """
    count = samples.shape[1]
    weights = np.ones(len(samples)) if weights is None else weights
    guides = np.nan_to_num(samples * (weights * np.isfinite(samples.sum(axis=1)))[:, None])
    is_tuned = count >= FEWEST_TUNED_CYCLES * samples_per_cycle and bool(guides.any())
    frequency_pu = (is_tuned and rough_frequency_pu(guides, samples_per_cycle)) or 1.0
    for _ in range(_MOST_TUNINGS):
        frequency_pu = float(np.clip(frequency_pu, *FREQUENCY_LIMITS_PU))
        cycle = samples_per_cycle / frequency_pu
        highest = int(orders_within(min(cycle, count)))
        # The slopes of the offset and of the fundamental would otherwise leak into the harmonics.
        slopes = int(is_tuned and count > 2 * highest + 4)
        model = SineModel(
            (np.arange(count) - (count - 1) / 2) / cycle, Terms(1 + slopes, highest, slopes)
        )
        tones = model.solve(guides @ model.basis)[1]
        # A phasor X that turns at the relative frequency δ drifts by 2πjδ·X in a cycle.
        turn, energy = np.vdot(tones[:, 0], tones[:, -1]).imag, np.sum(abs(tones[:, 0]) ** 2)
        if not slopes or abs(turn) <= 2 * np.pi * _TUNED_PU * energy:
            break
        frequency_pu *= 1 + turn / (2 * np.pi * energy)

    tones, rest = model.solve(samples @ model.basis)[1][:, :highest], model.residual(samples)
    products = (tones @ tones.conj().T).real + rest @ rest.T / count
    magnitudes = np.full((len(samples), HIGHEST_ORDER), np.nan)
    magnitudes[:, :highest] = abs(tones)
    # What does not repeat in each of n cycles puts 1/n of its energy into the harmonics, and
    # leaves the rest in the residual, between the same orders.
    orders = np.fft.rfftfreq(count, 1 / cycle)
    between = np.fft.rfft(rest, norm="forward")[:, (orders > 1.5) & (orders < highest + 0.5)]
    spurious = np.sqrt(2 * (abs(between) ** 2).sum(axis=1) / max(count / cycle - 1, 1 / cycle))
    return Spectra(
        np.array([cycle]), magnitudes[None], tones[None, :, 0], products[None], spurious[None]
    )

"""The algorithms as published. Each row of `windows` is one complex tone in white noise."""

from typing import Literal

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers

Form = Literal["closed", "series", "exact"]


def zpdft(
    windows: Complexes, sample_rate_hz: float, form: Form = "exact", terms: int = 3
) -> Floats:
    """Return the frequency (21) from the two neighbours of the peak of a DFT padded to 2N.

    The offset from the peak is the closed form (20), the first `terms` of its series correction
    (26), or that series' exact limit (23).
    """
    size = 2 * windows.shape[-1]
    peak, neighbours = _around_peak(np.fft.fft(windows, size))
    below, _, above = np.abs(neighbours)
    theta = np.tan(np.pi / size) * (above - below) / (above + below)
    if form == "exact":
        angle = np.arctan(theta)
    else:
        powers = range(1, 2 * terms if form == "series" else 2, 2)
        angle = sum((-1) ** (power // 2) * theta**power / power for power in powers)
    return _in_hertz(peak + angle * size / np.pi, size, sample_rate_hz)


def candan(windows: Complexes, sample_rate_hz: float) -> Floats:
    """Return the frequency from three bins of the unpadded DFT: the paper's point of comparison.

    Candan, "A method for fine resolution frequency estimation from three DFT samples" (2011).
    """
    size = windows.shape[-1]
    peak, (below, at, above) = _around_peak(np.fft.fft(windows))
    offset = ((below - above) / (2 * at - below - above)).real
    return _in_hertz(peak + offset * np.tan(np.pi / size) / (np.pi / size), size, sample_rate_hz)


def _around_peak(spectra: Complexes) -> tuple[Integers, Complexes]:
    """Return the highest bin, and the values below, at and above it, which wrap around."""
    size = spectra.shape[-1]
    peak = np.abs(spectra).argmax(axis=-1)
    rows = np.arange(0, spectra.size, size).reshape(peak.shape)
    return peak, spectra.take(rows + np.add.outer([-1, 0, 1], peak) % size)


def _in_hertz(bins: Floats, size: int, sample_rate_hz: float) -> Floats:
    """The upper half of the bins holds the tones that turn backwards."""
    return ((bins / size + 0.5) % 1 - 0.5) * sample_rate_hz

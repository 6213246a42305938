"""The algorithms as published. Each row of `windows` is one complex tone in white noise."""

from typing import Literal

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers

Form = Literal["closed", "series", "exact"]


def zpdft(
    windows: Complexes, sample_rate_hz: float, form: Form = "exact", terms: int = 3
) -> Floats:
    """Interpolate between the two neighbours of the peak of a DFT padded to 2N [1]_.

    Parameters
    ----------
    windows : ndarray, shape (..., N)
        One complex tone in each, in any unit.
    sample_rate_hz : float
        The sample rate. [Hz]
    form : {"exact", "closed", "series"}, default "exact"
        The offset from the peak: the closed form (20), its series correction (26), or the exact
        limit (23) of that.
    terms : int, default 3
        The terms of the series.

    Returns
    -------
    ndarray, shape (...)
        The frequency, negative for a tone that turns backwards. [Hz]

    References
    ----------
    .. [1] L. Fang and L. Yang, "Frequency estimation for synchrophasor measurement units in power
       system", (20), (21), (23) and (26).

    Examples
    --------
    >>> window = np.exp(2j * np.pi * 65 * np.arange(8) / 480)
    >>> print(f"{zpdft(window, 480):.4f} {zpdft(window, 480, 'closed'):.4f}")
    65.0000 65.0018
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
    """Interpolate between three bins of the unpadded DFT [1]_: the paper's point of comparison.

    Parameters
    ----------
    windows : ndarray, shape (..., N)
        One complex tone in each, in any unit.
    sample_rate_hz : float
        The sample rate. [Hz]

    Returns
    -------
    ndarray, shape (...)
        The frequency, negative for a tone that turns backwards. [Hz]

    References
    ----------
    .. [1] Ç. Candan, "A method for fine resolution frequency estimation from three DFT samples",
       2011.

    Examples
    --------
    >>> window = np.exp(2j * np.pi * 65 * np.arange(8) / 480)
    >>> print(f"{candan(window, 480):.4f}")
    65.0018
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
    turns = bins / size
    return (turns - np.floor(turns + 0.5)) * sample_rate_hz

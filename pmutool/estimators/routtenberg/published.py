"""The algorithms as published, for complex tones of one frequency in white noise.

The model (2) is x_m[n] = X_m/√2 · exp(j(γ + δ)n) + w_m[n], where the sampling angle γ is the
nominal turn in one sample, and δ = γΔ/ω0 is the deviation in radians a sample.

`samples` has shape (..., channels, N) and `variances` shape (..., channels). The leading axes
hold independent windows. The constrained estimators take the last channel for the voltage.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.windows import Sample

# On a grid this much finer than the DFT's, Newton's method starts where the peak is concave.
_PADDING = 4
_NEWTON_STEPS = 3


class ToneFit(NamedTuple):
    deviation_rad: Floats
    """δ, in [−π, π]."""
    phasors: Complexes
    """X_m, at sample 0."""


def residual_shares(variances: Floats, incidence: Floats) -> Floats:
    """Return the share of each bus's summed current that each branch gives up.

    `incidence`, shape (..., buses, branches), holds the signs, with 0 for no member. The result
    has shape (..., branches, buses). For one bus it is the σ_m²/Σσ² of (7). For buses that share
    a branch it is Σ·Aᵀ(A·Σ·Aᵀ)⁺, which closes them all at once.
    """
    deviations = np.sqrt(variances)[..., None]
    shares: Floats = deviations * np.linalg.pinv(incidence * deviations.mT, rcond=1e-12)
    return shares


def transform(samples: NDArray[Sample], variances: Floats) -> NDArray[Sample]:
    """Make the currents add up to zero. The noisiest gives up most of their sum [1]_.

    Parameters
    ----------
    samples : ndarray, shape (..., channels, N)
        The complex samples of the currents into a bus, and last those of its voltage. [A, V]
    variances : ndarray, shape (..., channels)
        The variance of each channel's noise. [V² or A²]

    Returns
    -------
    ndarray
        The samples, with the voltage as it was.

    References
    ----------
    .. [1] T. Routtenberg and L. Tong, "Joint frequency and phasor estimation under the KCL
       constraint", 2013, (7).

    Examples
    --------
    >>> samples = np.array([[10.0], [-6.0], [230.0]])
    >>> print(transform(samples, np.array([3.0, 1.0, 1.0])).ravel().round(3))
    [  7.  -7. 230.]
    """
    is_current = np.append(np.ones(samples.shape[-2] - 1), 0.0)[None]
    corrected: NDArray[Sample] = samples - residual_shares(variances, is_current) @ (
        is_current @ samples
    )
    return corrected


def phasors_at(samples: Complexes, angle_rad: Floats) -> Complexes:
    """Return the phasors (11) of tones that turn by `angle_rad`, γ + δ, in each sample."""
    count = samples.shape[-1]
    turns = np.exp(-1j * np.multiply.outer(angle_rad, np.arange(count)))
    phasors: Complexes = np.sqrt(2) / count * (samples @ turns[..., None])[..., 0]
    return phasors


def ml(samples: Complexes, variances: Floats, sampling_angle_rad: float) -> ToneFit:
    """Estimate by maximum likelihood, from the peak of the weighted periodograms [1]_.

    The peak is found on a grid and refined by Newton's method, so it has no quantisation error.

    Parameters
    ----------
    samples : ndarray, shape (..., channels, N)
        The complex samples. [V or A]
    variances : ndarray, shape (..., channels)
        The variance of each channel's noise. [V² or A²]
    sampling_angle_rad : float
        γ, the turn in one sample at the nominal frequency. [rad]

    Returns
    -------
    ToneFit
        The deviation δ, and the phasors at sample 0. [rad a sample; V or A]

    References
    ----------
    .. [1] T. Routtenberg and L. Tong, "Joint frequency and phasor estimation under the KCL
       constraint", 2013, (10) and (11).

    Examples
    --------
    >>> samples = np.outer([2, 3j], np.exp(0.31j * np.arange(40))) / np.sqrt(2)
    >>> fit = ml(samples, np.ones(2), 0.3)
    >>> print(f"{fit.deviation_rad:.4f}", np.abs(fit.phasors).round(3))
    0.0100 [2. 3.]
    """
    n = np.arange(samples.shape[-1])
    baseband = samples * np.exp(-1j * sampling_angle_rad * n)
    spectra = np.fft.fft(baseband, _PADDING * n.size)
    periodogram = ((spectra.real**2 + spectra.imag**2) / variances[..., None]).sum(axis=-2)
    grid_step = 2 * np.pi / (_PADDING * n.size)
    deviation = 2 * np.pi * np.fft.fftfreq(_PADDING * n.size)[periodogram.argmax(axis=-1)]
    derivatives = (-1j * (n - n.mean()))[:, None] ** np.arange(3)
    for _ in range(_NEWTON_STEPS):
        turns = np.exp(-1j * np.multiply.outer(deviation, n))
        value, first, second = np.moveaxis(baseband @ (turns[..., None] * derivatives), -1, 0)
        slope = ((value.conj() * first).real / variances).sum(axis=-1)
        bend = (((value.conj() * second).real + np.abs(first) ** 2) / variances).sum(axis=-1)
        step = np.divide(slope, bend, out=np.zeros_like(slope), where=bend < 0)
        deviation = deviation - np.clip(step, -grid_step, grid_step)
    return ToneFit(deviation, phasors_at(samples, sampling_angle_rad + deviation))


def phase_wls(samples: Complexes, variances: Floats, sampling_angle_rad: float) -> ToneFit:
    """Estimate by weighted least squares, from parallel lines through the channels' angles [1]_.

    The angles are demodulated at the nominal frequency and unwrapped. An angle's variance is
    `σ²/|X|²`, so that is its weight here, where the paper prints σ² alone.

    Parameters
    ----------
    samples : ndarray, shape (..., channels, N)
        The complex samples. [V or A]
    variances : ndarray, shape (..., channels)
        The variance of each channel's noise. [V² or A²]
    sampling_angle_rad : float
        γ, the turn in one sample at the nominal frequency. [rad]

    Returns
    -------
    ToneFit
        The deviation δ, and the phasors at sample 0. [rad a sample; V or A]

    References
    ----------
    .. [1] T. Routtenberg and L. Tong, "Joint frequency and phasor estimation under the KCL
       constraint", 2013, (14) and (15).

    Examples
    --------
    >>> samples = np.outer([2, 3j], np.exp(0.31j * np.arange(40))) / np.sqrt(2)
    >>> fit = phase_wls(samples, np.ones(2), 0.3)
    >>> print(f"{fit.deviation_rad:.4f}", np.abs(fit.phasors).round(3))
    0.0100 [2. 3.]
    """
    count = samples.shape[-1]
    weights = np.mean(samples.real**2 + samples.imag**2, axis=-1) / variances
    from_middle = np.arange(count) - (count - 1) / 2
    slopes = _angles(samples, sampling_angle_rad) @ from_middle * 12 / (count**3 - count)
    total = np.maximum(weights.sum(axis=-1), np.finfo(float).tiny)
    deviation = (weights * slopes).sum(axis=-1) / total
    return ToneFit(deviation, wls_phasors(samples, sampling_angle_rad, deviation))


def wls_phasors(samples: Complexes, sampling_angle_rad: float, deviation_rad: Floats) -> Complexes:
    """Return the phasors with the magnitudes (15) and the angles (14), for a given deviation."""
    magnitudes = np.abs(phasors_at(samples, sampling_angle_rad + deviation_rad))
    at_middle = _angles(samples, sampling_angle_rad).mean(axis=-1)
    at_zero = at_middle - deviation_rad[..., None] * (samples.shape[-1] - 1) / 2
    phasors: Complexes = magnitudes * np.exp(1j * at_zero)
    return phasors


def constrained_ml(samples: Complexes, variances: Floats, sampling_angle_rad: float) -> ToneFit:
    """Estimate by the paper's CML, which is `ml` after `transform` [1]_.

    Parameters
    ----------
    samples : ndarray, shape (..., channels, N)
        The complex samples of the currents into a bus, and last those of its voltage. [A, V]
    variances : ndarray, shape (..., channels)
        The variance of each channel's noise. [V² or A²]
    sampling_angle_rad : float
        γ, the turn in one sample at the nominal frequency. [rad]

    Returns
    -------
    ToneFit
        The deviation δ, and the phasors at sample 0. [rad a sample; V or A]

    References
    ----------
    .. [1] T. Routtenberg and L. Tong, "Joint frequency and phasor estimation under the KCL
       constraint", 2013, (8) and (9).

    Examples
    --------
    >>> samples = np.outer([4, -2, 9], np.exp(0.31j * np.arange(40))) / np.sqrt(2)
    >>> fit = constrained_ml(samples, np.ones(3), 0.3)
    >>> print(f"{fit.deviation_rad:.4f}", np.abs(fit.phasors).round(3))
    0.0100 [3. 3. 9.]
    """
    return ml(transform(samples, variances), variances, sampling_angle_rad)


def constrained_wls(samples: Complexes, variances: Floats, sampling_angle_rad: float) -> ToneFit:
    """Estimate by the paper's CWLS, which is `phase_wls` after `transform` [1]_.

    Parameters
    ----------
    samples : ndarray, shape (..., channels, N)
        The complex samples of the currents into a bus, and last those of its voltage. [A, V]
    variances : ndarray, shape (..., channels)
        The variance of each channel's noise. [V² or A²]
    sampling_angle_rad : float
        γ, the turn in one sample at the nominal frequency. [rad]

    Returns
    -------
    ToneFit
        The deviation δ, and the phasors at sample 0. [rad a sample; V or A]

    References
    ----------
    .. [1] T. Routtenberg and L. Tong, "Joint frequency and phasor estimation under the KCL
       constraint", 2013, (7), (14) and (15).

    Examples
    --------
    >>> samples = np.outer([4, -2, 9], np.exp(0.31j * np.arange(40))) / np.sqrt(2)
    >>> fit = constrained_wls(samples, np.ones(3), 0.3)
    >>> print(f"{fit.deviation_rad:.4f}", np.abs(fit.phasors).round(3))
    0.0100 [3. 3. 9.]
    """
    return phase_wls(transform(samples, variances), variances, sampling_angle_rad)


def _angles(samples: Complexes, sampling_angle_rad: float) -> Floats:
    """Return the unwrapped angles against a tone at the nominal frequency."""
    n = np.arange(samples.shape[-1])
    angles: Floats = np.unwrap(np.angle(samples * np.exp(-1j * sampling_angle_rad * n)))
    return angles

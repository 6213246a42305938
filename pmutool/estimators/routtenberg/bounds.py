"""The Cramér–Rao bounds of the model in `published`, for `count` samples.

The parameters are the magnitudes, then the angles at sample 0, then the deviation δ in radians a
sample. The last phasor is the voltage's.
"""

import numpy as np

from pmutool.arrays import Complexes, Floats


def deviation_bound(phasors: Complexes, variances: Floats, count: int) -> Floats:
    """Return 1/a, the bound (21) on δ with the constraint or without. Channels are the last axis.

    The paper prints a with N − 1 where the Fisher matrix gives N² − 1.
    """
    information = count * (count**2 - 1) / 12 * (np.abs(phasors) ** 2 / variances).sum(axis=-1)
    with np.errstate(divide="ignore"):
        bound: Floats = 1 / information
    return bound


def crb(phasors: Complexes, variances: Floats, count: int) -> Floats:
    """Return the Cramér–Rao bound without the constraint [1]_.

    Unlike the print, the magnitudes' block is Σ/N, and the rank-one term is added to the angles'.

    Parameters
    ----------
    phasors : ndarray, shape (channels,)
        The true phasors, with the voltage's last. [A, V]
    variances : ndarray, shape (channels,)
        The variance of each channel's noise. [V² or A²]
    count : int
        The number of samples, N.

    Returns
    -------
    ndarray, shape (2·channels + 1, 2·channels + 1)
        The least covariance of the magnitudes, the angles and δ. [V or A; rad; rad a sample]

    References
    ----------
    .. [1] T. Routtenberg and L. Tong, "Joint frequency and phasor estimation under the KCL
       constraint", 2013, (17).

    Examples
    --------
    >>> print(crb(np.array([1, -1, 1j]), np.ones(3), 20).diagonal()[:3].round(3))
    [0.05 0.05 0.05]
    """
    channels = phasors.size
    known_frequency = np.concatenate([variances, variances / np.abs(phasors) ** 2, [0]]) / count
    # An error in δ turns every angle about the middle of the window.
    lever = np.concatenate([np.zeros(channels), np.full(channels, -(count - 1) / 2), [1]])
    unknown_frequency = np.outer(lever, lever) * deviation_bound(phasors, variances, count)
    bound: Floats = np.diag(known_frequency) + unknown_frequency
    return bound


def constrained_crb(phasors: Complexes, variances: Floats, count: int) -> Floats:
    """Return the Cramér–Rao bound for currents that add up to zero [1]_.

    Parameters
    ----------
    phasors : ndarray, shape (channels,)
        The true phasors, with the voltage's last. [A, V]
    variances : ndarray, shape (channels,)
        The variance of each channel's noise. [V² or A²]
    count : int
        The number of samples, N.

    Returns
    -------
    ndarray, shape (2·channels + 1, 2·channels + 1)
        The least covariance of the magnitudes, the angles and δ. [V or A; rad; rad a sample]

    References
    ----------
    .. [1] T. Routtenberg and L. Tong, "Joint frequency and phasor estimation under the KCL
       constraint", 2013, (19) and (20).

    Examples
    --------
    >>> print(constrained_crb(np.array([1, -1, 1j]), np.ones(3), 20).diagonal()[:3].round(3))
    [0.025 0.025 0.05 ]
    """
    currents = np.append(phasors[:-1], 0)
    of_sum = np.concatenate([currents / np.abs(phasors), 1j * currents, [0]])
    gradient = np.array([of_sum.real, of_sum.imag])  # (19)
    free = crb(phasors, variances, count)
    spread = gradient @ free
    bound: Floats = free - spread.T @ np.linalg.solve(spread @ gradient.T, spread)
    return bound

"""The algorithms as published, on the harmonic model v(n) = Σ A_k·exp(j·l_k·(ω0·n + φ)) of (4).

Each row of `windows` holds v(1) to v(N). Frequencies are in radians a sample, and phases belong
to n = 0. `nominal_rad` serves only to tell which of the tones found is the fundamental.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.estimators.chen.subspace import Covariance, LeastSquares, steering

ORDERS = (1, -5, 7, -11, 13, -17)
"""The l_k of Section V: the strongest harmonics that balanced three phases leave in αβ."""


class Tones(NamedTuple):
    """A column for each tone. One that was not found has the frequency NaN and amplitude 0."""

    radians: Floats
    amplitudes: Complexes


class Fundamental(NamedTuple):
    """ω0 and φ of each window, NaN where no tone lies near the nominal frequency."""

    radians: Floats
    phase_rad: Floats


def music(windows: Complexes, count: int, *, backward: bool = True, floor: float = 0.0) -> Tones:
    """Find tones as the highest peaks of MUSIC's spectrum, from subvectors of M = 4N/5 [1]_.

    Parameters
    ----------
    windows : ndarray, shape (windows, N)
        α + jβ, in any unit.
    count : int
        The number of tones to find.
    backward : bool, default True
        Add the reversed, conjugated subvectors, which helps from a third of a cycle up.
    floor : float, default 0
        Eigenvalues below this share of the largest count as noise. The paper has no such floor.

    Returns
    -------
    Tones
        The frequency and the complex amplitude of each tone. [rad a sample; as `windows`]

    References
    ----------
    .. [1] Z. Chen, Z. Sahinoglu and H. Li, "Fast frequency and phase estimation in three phase
       power systems", 2013, with the amplitudes from (5).

    Examples
    --------
    >>> angle = 0.08 * np.arange(1, 41)[None] + 0.5
    >>> windows = np.exp(1j * angle) + 0.1 * np.exp(-5j * angle)
    >>> print(np.sort(music(windows, 2).radians).round(4))
    [[-0.4   0.08]]
    """
    subspace = Covariance(windows, count, backward, floor).subspace(count)
    return _with_amplitudes(windows, *subspace.peaks(), subspace.most)


def esprit(windows: Complexes, count: int, *, backward: bool = True, floor: float = 0.0) -> Tones:
    """Find tones from the rotation between the subspace's first and last M − 1 rows [1]_.

    Parameters
    ----------
    windows : ndarray, shape (windows, N)
        α + jβ, in any unit.
    count : int
        The number of tones to find.
    backward, floor
        As for `music`.

    Returns
    -------
    Tones
        The frequency and the complex amplitude of each tone. [rad a sample; as `windows`]

    References
    ----------
    .. [1] Z. Chen, Z. Sahinoglu and H. Li, "Fast frequency and phase estimation in three phase
       power systems", 2013, with the amplitudes from (5).

    Examples
    --------
    >>> angle = 0.08 * np.arange(1, 41)[None] + 0.5
    >>> windows = np.exp(1j * angle) + 0.1 * np.exp(-5j * angle)
    >>> print(np.sort(esprit(windows, 2).radians).round(4))
    [[-0.4   0.08]]
    """
    subspace = Covariance(windows, count, backward, floor).subspace(count)
    basis = subspace.basis.mT
    poles = np.linalg.eigvals(LeastSquares(basis[:, :-1])(basis[:, 1:]))
    return _with_amplitudes(windows, np.angle(poles).astype(np.float64), poles != 0, subspace.most)


def fundamental(tones: Tones, nominal_rad: float) -> Fundamental:
    """Return the plain estimate: the strongest tone within half of the nominal frequency [1]_.

    Parameters
    ----------
    tones : Tones
        The result of `music` or `esprit`.
    nominal_rad : float
        The nominal frequency. [rad a sample]

    Returns
    -------
    Fundamental
        ω0 and φ of each window. [rad a sample; rad]

    References
    ----------
    .. [1] Z. Chen, Z. Sahinoglu and H. Li, "Fast frequency and phase estimation in three phase
       power systems", 2013, (4).

    Examples
    --------
    >>> angle = 0.08 * np.arange(1, 41)[None] + 0.5
    >>> windows = np.exp(1j * angle) + 0.1 * np.exp(-5j * angle)
    >>> found = fundamental(music(windows, 2), 2 * np.pi / 80)
    >>> print(found.radians.round(4), found.phase_rad.round(4))
    [0.08] [0.5]
    """
    radians, amplitudes = _strongest(tones, np.abs(tones.radians / nominal_rad - 1) < 0.5)
    return Fundamental(radians[:, 0], np.where(amplitudes != 0, np.angle(amplitudes), np.nan)[:, 0])


def wls(
    tones: Tones, nominal_rad: float, length: int, orders: Sequence[int] = ORDERS
) -> Fundamental:
    """Weigh the harmonics into one frequency and one phase [1]_.

    Each tone takes the nearest order. One that is over half a DFT bin from it is no harmonic.

    Parameters
    ----------
    tones : Tones
        The result of `music` or `esprit`.
    nominal_rad : float
        The nominal frequency. [rad a sample]
    length : int
        The samples in each window, N.
    orders : sequence of int, default `ORDERS`
        The l_k of the model. A negative one turns backwards.

    Returns
    -------
    Fundamental
        ω0 and φ of each window. [rad a sample; rad]

    References
    ----------
    .. [1] Z. Chen, Z. Sahinoglu and H. Li, "Fast frequency and phase estimation in three phase
       power systems", 2013, (12) and (13).

    Examples
    --------
    >>> angle = 0.08 * np.arange(1, 41)[None] + 0.5
    >>> windows = np.exp(1j * angle) + 0.1 * np.exp(-5j * angle)
    >>> found = wls(music(windows, 2), 2 * np.pi / 80, 40)
    >>> print(found.radians.round(4), found.phase_rad.round(4))
    [0.08] [0.5]
    """
    first = fundamental(tones, nominal_rad)
    misses = tones.radians[..., None] - first.radians[:, None, None] * np.array(orders)
    order = np.array(orders)[np.argmin(np.abs(misses), axis=-1)]
    # (12) and (13), as corrections to the fundamental's own values: that unwraps the phases.
    radians_miss = tones.radians - order * first.radians[:, None]
    phase_miss = _wrap(np.angle(tones.amplitudes) - order * first.phase_rad[:, None])
    weights = np.where(np.abs(radians_miss) < np.pi / length, order * abs(tones.amplitudes) ** 2, 0)
    total = np.where(np.isnan(first.radians), np.nan, (order * weights).sum(axis=1))
    return Fundamental(
        first.radians + np.nansum(weights * radians_miss, axis=1) / total,
        first.phase_rad + np.nansum(weights * phase_miss, axis=1) / total,
    )


def iwls(
    windows: Complexes,
    nominal_rad: float,
    orders: Sequence[int] = ORDERS,
    *,
    steps: int = 3,
    backward: bool = True,
    floor: float = 0.0,
) -> Fundamental:
    """Run MUSIC, take its strongest tone out, repeat, and then weigh those tones by `wls` [1]_.

    Parameters
    ----------
    windows : ndarray, shape (windows, N)
        α + jβ, in any unit.
    nominal_rad : float
        The nominal frequency. [rad a sample]
    orders : sequence of int, default `ORDERS`
        The l_k of the model. A negative one turns backwards.
    steps : int, default 3
        How many tones are taken out.
    backward, floor
        As for `music`. What the floor leaves out of the first step stays out of the later ones.

    Returns
    -------
    Fundamental
        ω0 and φ of each window. [rad a sample; rad]

    References
    ----------
    .. [1] Z. Chen, Z. Sahinoglu and H. Li, "Fast frequency and phase estimation in three phase
       power systems", 2013, Section IV.

    Examples
    --------
    >>> angle = 0.08 * np.arange(1, 41)[None] + 0.5
    >>> windows = np.exp(1j * angle) + 0.1 * np.exp(-5j * angle)
    >>> found = iwls(windows, 2 * np.pi / 80, (1, -5))
    >>> print(found.radians.round(4), found.phase_rad.round(4))
    [0.08] [0.5]
    """
    covariance = Covariance(windows, len(orders), backward, floor)
    kept: list[Tones] = []
    for step in range(min(steps, len(orders))):
        if kept:
            covariance.take_out(np.nan_to_num(kept[-1].radians), kept[-1].amplitudes)
        subspace = covariance.subspace(len(orders) - step)
        tones = _with_amplitudes(covariance.windows, *subspace.peaks(), subspace.most)
        eligible = np.abs(tones.radians / nominal_rad - 1) < (np.inf if step else 0.5)
        kept.append(_strongest(tones, eligible))
    strongest = Tones(*(np.hstack(columns) for columns in zip(*kept, strict=True)))
    return wls(strongest, nominal_rad, windows.shape[1], orders)


def _with_amplitudes(windows: Complexes, radians: Floats, found: Booleans, count: int) -> Tones:
    shape, given = (len(windows), count), np.s_[:, : found.shape[1]]
    tones = Tones(np.full(shape, np.nan), np.zeros(shape, dtype=np.complex128))
    columns = steering(radians, windows.shape[1]) * found[:, None]
    tones.radians[given] = np.where(found, _wrap(radians), np.nan)
    tones.amplitudes[given] = LeastSquares(columns)(windows[..., None])[..., 0]
    return tones


def _strongest(tones: Tones, eligible: Booleans) -> Tones:
    best = np.argmax(np.where(eligible, np.abs(tones.amplitudes), -1), axis=1, keepdims=True)
    found = np.take_along_axis(eligible, best, axis=1)
    return Tones(
        np.where(found, np.take_along_axis(tones.radians, best, axis=1), np.nan),
        np.where(found, np.take_along_axis(tones.amplitudes, best, axis=1), 0.0),
    )


def _wrap(radians: Floats) -> Floats:
    return (radians + np.pi) % (2 * np.pi) - np.pi

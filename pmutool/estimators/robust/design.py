"""The least-squares fit of one window, as a matrix of taps.

Over a window that runs from t = −1 to 1, a channel is modelled as

    x(t) = √2·Re[(c0 + c1·t + c2·t² + c3·t³)·e^(jωt)] + harmonics + a decaying DC offset,

which is known as the Taylor–Fourier model. For a given ω the fit is linear, so it is worked out
once for each length and each ω on a fine grid.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats

TERMS = 4
MODELS = 3
"""Each window is fitted with polynomials of up to three degrees, for the data to choose from."""

SHORTEST_CYCLES = 1.45
"""A shorter window cannot tell a change of frequency from harmonics."""
CUBIC_CYCLES = 2.9
"""A shorter window has no room for the cubic term, or for harmonics that drift."""
LONG_CYCLES = 7.0
"""A longer window is a low-pass filter with a steep taper, and is of use only near its middle."""

# The values below are empirical. They must pass the standard's tests and benchmarks/robust.py.
# A short window has a slight taper, for low noise. A long one has a steep taper, to reject tones.
_RAMP_CYCLES, _LONG_KAISER_BETA = 0.75, 12.0
# The standard tests harmonics up to the 50th. A long window's taper rejects those above the 7th.
_HIGHEST_HARMONIC, _HIGHEST_LONG_HARMONIC, _HIGHEST_DRIFTING_HARMONIC = 50, 7, 13
_STRONGEST_HARMONICS = (5, 7)
# Prior sizes against the fundamental, which decide where a window cannot tell two terms apart.
_HARMONIC_PU, _DRIFT_PU, _NOISE_PU = 0.05, 0.005, 3e-4
# The DC offset is a sum of these decays, which cover X/R from 1 to 190.
_TIME_CONSTANTS_CYCLES = np.geomspace(0.15, 30, 10)
# Fitting terms up to t⁵, and dropping the highest two, flattens the pass band.
_FLAT_TERMS, _FLAT_TERM_PU = 6, 100.0
# Noise is measured by probes: mixtures of low sines, of which the model leaves this share or more.
_MOST_PROBES, _PROBE_CANDIDATES, _FREE_SHARE = 16, 48, 0.25
_HIGHEST_PROBE_PU, _LOWEST_LONG_PROBE_PU = 9.0, 2.25


class Needs(NamedTuple):
    """What the quantity and the performance class ask of every window."""

    offset_pu: float
    """The prior size of the DC offset."""
    flat: bool
    """A long window must pass modulation up to near its stop band."""


@dataclass(frozen=True, eq=False)
class Design:
    """Turns windows of samples into polynomials and a measure of their noise."""

    taps: Floats
    """Shape (length, 2·TERMS + probes). Each probe gives white noise its own variance."""
    to_polynomials: Floats
    """From the first 2·TERMS outputs to (MODELS, TERMS) pairs of real and imaginary parts."""
    covariance: Floats
    """Shape (MODELS, TERMS, TERMS): of either part, in white noise of variance 1."""

    @property
    def probes(self) -> int:
        return int(self.taps.shape[1]) - 2 * TERMS


def _degrees(cycles: float) -> tuple[int, int, int]:
    if cycles < SHORTEST_CYCLES:
        return 0, 0, 0
    if cycles < CUBIC_CYCLES:
        return 1, 2, 2
    return (1, 2, 3) if cycles <= LONG_CYCLES else (3, 3, 3)


def _tukey(t: Floats, cycles: float) -> Floats:
    """Return flat weights with smooth ends, which leave a whole cycle for the harmonics."""
    ramp_cycles = min(_RAMP_CYCLES, max(cycles - 1, 0.01) / 3)
    risen = np.minimum((1 - np.abs(t)) * cycles / 2 / ramp_cycles, 1)
    weights: Floats = np.sin(np.pi / 2 * risen) ** 2
    return weights


def _unwanted(waves: Floats, t: Floats, cycles: float, needs: Needs) -> Floats:
    """Return a column for each term that must not disturb the fundamental, at its prior size."""
    decays = np.exp(-np.outer((t + 1) * cycles / 2, 1 / _TIME_CONSTANTS_CYCLES))
    columns = [np.ones((t.size, 1)), needs.offset_pu * decays, _HARMONIC_PU * waves[:, 2:]]
    if cycles >= CUBIC_CYCLES:
        # The true ω lies between the grid's points, so a harmonic's phasor drifts.
        columns.append(_DRIFT_PU * t[:, None] * waves[:, 2 : 2 * _HIGHEST_DRIFTING_HARMONIC])
    if cycles > LONG_CYCLES and needs.flat:
        columns += [
            _FLAT_TERM_PU * waves[:, :2] * t[:, None] ** k for k in range(TERMS, _FLAT_TERMS)
        ]
    return np.hstack(columns)


def _harmonic_curvature(waves: Floats, t: Floats, cycles: float) -> Floats:
    """Return the t² terms of the strongest harmonics, which the probes must not take for noise."""
    orders = _STRONGEST_HARMONICS if cycles >= CUBIC_CYCLES else ()
    columns = [2 * order - part for order in orders for part in (1, 2) if 2 * order <= len(waves.T)]
    return _DRIFT_PU * t[:, None] ** 2 * waves[:, columns]


def _without(columns: Floats, unwanted: Floats, weights: Floats) -> Floats:
    """Return the part of each column that the unwanted ones cannot explain at their sizes."""
    weighted = unwanted.T * weights
    gram = weighted @ unwanted + _NOISE_PU**2 * np.eye(len(weighted))
    rest: Floats = columns - unwanted @ np.linalg.solve(gram, weighted @ columns)
    return rest


def _probes(model: Floats, cycles: float) -> Floats:
    """Return orthonormal columns of low frequency that are orthogonal to the model.

    Only noise near the fundamental disturbs its estimate. A long window rejects tones near the
    fundamental, so its probes lie higher.
    """
    length = len(model)
    # Sine k makes k/2 turns in the window.
    lowest = round(2 * _LOWEST_LONG_PROBE_PU * cycles) if cycles > LONG_CYCLES else 0
    count = min(_PROBE_CANDIDATES, round(2 * _HIGHEST_PROBE_PU * cycles), length - lowest)
    angles = np.pi * np.arange(1, length + 1) / (length + 1)
    sines = np.sin(np.outer(angles, lowest + np.arange(1, count + 1))) * np.sqrt(2 / (length + 1))
    free = _without(sines, model, np.ones(length))
    shares, directions = np.linalg.eigh(free.T @ free)
    kept = np.flatnonzero(shares > _FREE_SHARE)[-_MOST_PROBES:]
    probes: Floats = free @ (directions[:, kept] / np.sqrt(shares[kept]))
    return probes


@lru_cache(maxsize=256)
def design(length: int, samples_per_cycle: float, frequency_pu: float, needs: Needs) -> Design:
    """Return the fit of `length` samples."""
    cycles = length / samples_per_cycle
    is_long, degrees = cycles > LONG_CYCLES, _degrees(cycles)
    period = samples_per_cycle / frequency_pu
    t = (2 * np.arange(length) - (length - 1)) / length
    highest = min(_HIGHEST_LONG_HARMONIC if is_long else _HIGHEST_HARMONIC, int(period / 2))
    # Each harmonic order has a cosine and a sine column.
    turns = np.exp(-1j * (np.pi * length / period * t))
    waves = np.cumprod(np.repeat(turns[:, None], highest, axis=1), axis=1).view(np.float64)
    taylor = np.hstack([np.sqrt(2) * waves[:, :2] * t[:, None] ** k for k in range(TERMS)])
    unwanted = _unwanted(waves, t, cycles, needs)

    weights = np.kaiser(length, _LONG_KAISER_BETA) if is_long else _tukey(t, cycles)
    taps = weights[:, None] * _without(taylor, unwanted, weights)
    response = taylor.T @ taps
    to_polynomials = np.zeros((2 * TERMS, MODELS, 2 * TERMS))
    for model, degree in enumerate(degrees):
        used = slice(2 * degree + 2)
        to_polynomials[used, model, used] = np.linalg.inv(response[used, used])
    both = np.einsum("ami,ab,bmj->mij", to_polynomials, taps.T @ taps, to_polynomials)

    known = [taylor[:, : 2 * degrees[-1] + 2], unwanted, _harmonic_curvature(waves, t, cycles)]
    return Design(
        taps=np.hstack([taps, _probes(np.hstack(known), cycles)]),
        to_polynomials=to_polynomials.reshape(2 * TERMS, -1),
        covariance=(both[:, ::2, ::2] + both[:, 1::2, 1::2]) / 2,
    )

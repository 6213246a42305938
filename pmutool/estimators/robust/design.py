"""The least-squares fit of one window, as a matrix of taps.

Over a window that runs from t = −1 to 1, a channel is modelled as

    x(t) = √2·Re[(c0 + c1·t + c2·t² + c3·t³)·e^(jωt)] + harmonics + a decaying offset,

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

# The taper is slight on short windows, where noise counts. On long ones it rejects tones.
_RAMP_CYCLES = 0.75
_LONG_KAISER_BETA = 12.0
_HIGHEST_HARMONIC = 50
# Above this order the taper of a long window does the work.
_HIGHEST_LONG_HARMONIC = 7
_HIGHEST_DRIFTING_HARMONIC = 13
_STRONGEST_HARMONICS = (5, 7)
# Typical sizes against the fundamental. Where a window cannot tell two terms apart, they decide.
_HARMONIC_PU = 0.05
_DRIFT_PU = 0.005
_NOISE_PU = 3e-4
_TIME_CONSTANTS_CYCLES = np.geomspace(0.15, 30, 10)
# Fitting higher terms, only to drop them, flattens the pass band.
_FLAT_TERMS = 6
_FLAT_TERM_PU = 100.0
# Noise is measured in so many directions that the model leaves free.
_MOST_PROBES = 16
_PROBE_CANDIDATES = 48
_HIGHEST_PROBE_PU = 9.0
_LOWEST_LONG_PROBE_PU = 2.25
# A direction is free if the model leaves this share of its energy.
_FREE_SHARE = 0.25


class Needs(NamedTuple):
    """What a group and the class of performance ask of all its windows."""

    offset_pu: float
    """The size of decaying offsets."""
    flat: bool
    """A long window is to pass modulation up to near its stop band."""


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


def _harmonics(angles: Floats, highest: int) -> Floats:
    """Return a cosine and a sine column for each order from 1 on."""
    turns = np.repeat(np.exp(-1j * angles)[:, None], highest, axis=1)
    return np.cumprod(turns, axis=1).view(np.float64)


def _unwanted(waves: Floats, t: Floats, cycles: float, needs: Needs) -> Floats:
    """Return a column for each term that must not disturb the fundamental, at its typical size."""
    decays = np.exp(-np.outer((t + 1) * cycles / 2, 1 / _TIME_CONSTANTS_CYCLES))
    columns = [np.ones((t.size, 1)), needs.offset_pu * decays, _HARMONIC_PU * waves[:, 2:]]
    if cycles >= CUBIC_CYCLES:
        # A harmonic that lies beside the grid of ω seems to drift.
        columns.append(_DRIFT_PU * t[:, None] * waves[:, 2 : 2 * _HIGHEST_DRIFTING_HARMONIC])
    if cycles > LONG_CYCLES and needs.flat:
        columns += [
            _FLAT_TERM_PU * waves[:, :2] * t[:, None] ** k for k in range(TERMS, _FLAT_TERMS)
        ]
    return np.hstack(columns)


def _bends(waves: Floats, t: Floats, cycles: float) -> Floats:
    """Return what the drift leaves of the strongest harmonics: harmless, and no noise."""
    orders = _STRONGEST_HARMONICS if cycles >= CUBIC_CYCLES else ()
    columns = [2 * order - part for order in orders for part in (1, 2) if 2 * order <= len(waves.T)]
    return _DRIFT_PU * t[:, None] ** 2 * waves[:, columns]


def _without(columns: Floats, unwanted: Floats, weights: Floats) -> Floats:
    """Return the part of each column that the unwanted ones, at their sizes, cannot explain."""
    weighted = unwanted.T * weights
    gram = weighted @ unwanted + _NOISE_PU**2 * np.eye(len(weighted))
    rest: Floats = columns - unwanted @ np.linalg.solve(gram, weighted @ columns)
    return rest


def _probes(model: Floats, cycles: float) -> Floats:
    """Return orthonormal columns of low frequency in which the model shows nothing.

    Noise near the fundamental is what disturbs it, whatever there is at high frequencies. A long
    window is meant to reject tones near the fundamental, so it listens further up.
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
    waves = _harmonics(np.pi * length / period * t, highest)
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

    known = np.hstack([taylor[:, : 2 * degrees[-1] + 2], unwanted, _bends(waves, t, cycles)])
    return Design(
        taps=np.hstack([taps, _probes(known, cycles)]),
        to_polynomials=to_polynomials.reshape(2 * TERMS, -1),
        covariance=(both[:, ::2, ::2] + both[:, 1::2, 1::2]) / 2,
    )

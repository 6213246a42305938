"""The least-squares fit of one window, as a matrix of taps.

Over a window that runs from t = −1 to 1, a channel is modelled as

    x(t) = √2·Re[(c0 + c1·t + c2·t² + c3·t³)·e^(jωt)] + harmonics + a decaying DC offset,

which is known as the Taylor–Fourier model. For a given ω the fit is linear, so it is worked out
once for each length and each ω on a fine grid.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats
from pmutool.dsp.sinusoid import powers_of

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
_IDENTITY = np.eye(2 * TERMS)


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
    probes: int
    to_polynomials: Floats
    """From the first 2·TERMS outputs to (MODELS, TERMS) pairs of real and imaginary parts."""
    term_gains: list[float]
    """The variance of either part of the line's c1, the parabola's c2 and the cubic's c3.

    Like `gains`, it holds in white noise of variance 1.
    """
    gains: Floats
    """Shape (3, 2·TERMS − 1, MODELS): the variances of a polynomial and of its two derivatives.

    Each is a polynomial in t. The line has no second derivative, and takes the parabola's.
    """


def _to_gains() -> Floats:
    """Return the map from the terms' covariance to `Design.gains`."""
    gains = np.zeros((3, 2 * TERMS - 1, TERMS, TERMS))
    for order in range(3):
        for j, k in product(range(order, TERMS), repeat=2):
            gains[order, j + k - 2 * order, j, k] = math.perm(j, order) * math.perm(k, order)
    return gains.reshape(3, 2 * TERMS - 1, -1)


_TO_GAINS = _to_gains()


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


def _sines(length: int, cycles: float) -> Floats:
    """Return the orthonormal rows of which the probes are mixed.

    Only noise near the fundamental disturbs its estimate. A long window rejects tones near the
    fundamental, so its probes lie higher.
    """
    # Sine k makes k/2 turns in the window.
    lowest = round(2 * _LOWEST_LONG_PROBE_PU * cycles) if cycles > LONG_CYCLES else 0
    count = min(_PROBE_CANDIDATES, round(2 * _HIGHEST_PROBE_PU * cycles), length - lowest)
    # All values are looked up in one turn of a sine, which is quicker than computing each.
    turn = np.sin(np.pi / (length + 1) * np.arange(2 * length + 2)) * math.sqrt(2 / (length + 1))
    multiples = np.arange(lowest + 1, lowest + count + 1)[:, None] * np.arange(1, length + 1)
    sines: Floats = turn[multiples % turn.size]
    return sines


class _Shape:
    """The parts of a design that do not depend on its frequency. Time runs along each row."""

    def __init__(self, length: int, cycles: float) -> None:
        t = (2 * np.arange(length) - (length - 1)) / length
        self.powers = np.vander(t, _FLAT_TERMS, increasing=True).T[:, None].copy()
        """Shape (terms, 1, length): 1, t, t² and so on."""
        is_long = cycles > LONG_CYCLES
        weights = np.kaiser(length, _LONG_KAISER_BETA) if is_long else _tukey(t, cycles)
        self.root_weights = np.sqrt(weights)
        self.decays = np.exp((t + 1) * (-cycles / 2 / _TIME_CONSTANTS_CYCLES[:, None]))
        self.sines = _sines(length, cycles)
        used = np.arange(2 * TERMS) // 2 <= np.array(_degrees(cycles))[:, None]
        self.in_model = used[:, None] & used[..., None]
        """For each model, where both the row and the column of a matrix are among its terms."""


_shape = lru_cache(maxsize=32)(_Shape)


def _waves(angles: Floats, highest: int) -> Floats:
    """Return a cosine and a negative sine row for each harmonic order."""
    turns = powers_of(np.exp(-1j * angles), highest)
    return np.concatenate([turns.real, turns.imag], axis=1).reshape(-1, angles.size)


def _unwanted(waves: Floats, shape: _Shape, cycles: float, needs: Needs) -> list[Floats]:
    """Return a row for each term that must not disturb the fundamental, at its prior size."""
    rows = [shape.powers[0], needs.offset_pu * shape.decays, _HARMONIC_PU * waves[2:]]
    if cycles >= CUBIC_CYCLES:
        # The true ω lies between the grid's points, so a harmonic's phasor drifts.
        rows.append(_DRIFT_PU * shape.powers[1] * waves[2 : 2 * _HIGHEST_DRIFTING_HARMONIC])
    if cycles > LONG_CYCLES and needs.flat:
        rows += [*(_FLAT_TERM_PU * shape.powers[TERMS:] * waves[:2])]
    return rows


def _harmonic_curvature(waves: Floats, shape: _Shape, cycles: float) -> list[Floats]:
    """Return the t² terms of the strongest harmonics, which the probes must not take for noise."""
    orders = _STRONGEST_HARMONICS if cycles >= CUBIC_CYCLES else ()
    return [_DRIFT_PU * shape.powers[2] * waves[2 * order - 2 : 2 * order] for order in orders]


def _without(rows: Floats, unwanted: Floats) -> Floats:
    """Return the part of each row that the unwanted ones cannot explain at their sizes."""
    gram = unwanted @ unwanted.T
    gram.ravel()[:: len(gram) + 1] += _NOISE_PU**2
    rest: Floats = rows - np.linalg.solve(gram, unwanted @ rows.T).T @ unwanted
    return rest


def _probes(sines: Floats, model: Floats) -> Floats:
    """Return orthonormal rows of low frequency that are orthogonal to the model."""
    free = _without(sines, model)
    shares, directions = np.linalg.eigh(free @ free.T)
    first = max(int(shares.searchsorted(_FREE_SHARE, "right")), shares.size - _MOST_PROBES)
    probes: Floats = (directions[:, first:] / np.sqrt(shares[first:])).T @ free
    return probes


@lru_cache(maxsize=256)
def design(length: int, samples_per_cycle: float, frequency_pu: float, needs: Needs) -> Design:
    """Return the fit of `length` samples."""
    cycles, period = length / samples_per_cycle, samples_per_cycle / frequency_pu
    shape = _shape(length, cycles)
    highest = _HIGHEST_LONG_HARMONIC if cycles > LONG_CYCLES else _HIGHEST_HARMONIC
    waves = _waves(np.pi * length / period * shape.powers[1, 0], min(highest, int(period / 2)))
    taylor = (math.sqrt(2) * waves[:2] * shape.powers[:TERMS]).reshape(-1, length)
    unwanted = _unwanted(waves, shape, cycles, needs)
    fitted = taylor[: 2 * _degrees(cycles)[-1] + 2]
    model = np.concatenate([*unwanted, fitted, *_harmonic_curvature(waves, shape, cycles)])

    root = shape.root_weights
    taps = root * _without(root * taylor, root * model[: sum(map(len, unwanted))])
    responses = np.where(shape.in_model, taylor @ taps.T, _IDENTITY)
    to_polynomials = np.linalg.inv(responses) * shape.in_model
    both = to_polynomials.swapaxes(1, 2) @ (taps @ taps.T) @ to_polynomials
    covariance = (both[:, ::2, ::2] + both[:, 1::2, 1::2]) / 2
    gains = _TO_GAINS @ covariance.reshape(MODELS, -1).T
    gains[2, :, 0] = gains[2, :, 1]
    probes = _probes(shape.sines, model)
    return Design(
        taps=np.concatenate([taps, probes]).T.copy(),
        probes=len(probes),
        to_polynomials=to_polynomials.swapaxes(0, 1).reshape(2 * TERMS, -1),
        term_gains=covariance[:, 1:, 1:].diagonal().diagonal().tolist(),
        gains=gains,
    )

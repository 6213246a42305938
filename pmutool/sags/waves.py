"""A periodic model of a few steady cycles, and the instant at which one gives way to another."""

import math
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.sags.trace import Cut

# Higher ones are small, and barely leak into the fundamental of a few cycles.
_HIGHEST_HARMONIC = 7
# Harmonics cannot be told apart in less than a cycle, nor a drift from them in much less than two.
_CYCLES_FOR_HARMONICS = 0.95
_CYCLES_FOR_DRIFT = 1.4
# Keeps the equations solvable where most of a span's samples are missing.
_RIDGE = 1e-10
# What a model is off by, per unit, when it is carried a cycle beyond its samples.
_CARRY_ERROR_PU = 0.01
# What a fit leaves is seldom white noise, so no more samples a cycle count as independent.
_INDEPENDENT_PER_CYCLE = 8
_ROOT_2 = math.sqrt(2)


@dataclass(frozen=True)
class Wave:
    """An offset, a fundamental and harmonics on each channel, fitted by least squares."""

    centre_s: float
    frequency_hz: float
    terms: Complexes
    """A row for each channel: the offset over √2, then the RMS phasor of each order."""
    residual_pu: float
    """The RMS of what the model leaves."""
    error_pu: float
    """The standard error of a fundamental's phasor."""
    drift_hz: float = 0.0
    """How far the samples' own frequency lies above `frequency_hz`."""
    drift_std_hz: float = math.inf

    @property
    def phasors(self) -> Complexes:
        """The fundamentals, with their angles at `centre_s`."""
        return self.terms[:, 1]

    @property
    def offsets(self) -> Floats:
        return _ROOT_2 * self.terms[:, 0].real

    def at(self, times_s: Floats) -> Floats:
        turns = _turns(times_s - self.centre_s, self.frequency_hz, self.terms.shape[1] - 1)
        return _ROOT_2 * (self.terms @ turns).real

    def distortion_at(self, times_s: Floats) -> Floats:
        """Return all but the fundamental."""
        turn = np.exp(2j * np.pi * self.frequency_hz * (times_s - self.centre_s))
        distortion: Floats = self.at(times_s) - _ROOT_2 * np.outer(self.phasors, turn).real
        return distortion

    def misfit(self, cut: Cut) -> Floats:
        """Return the squared error at each instant, summed over the channels."""
        errors = cut.values - self.at(cut.times_s)
        misfit: Floats = np.einsum("cn,cn->n", errors, errors)
        return misfit

    def surprise(self, cut: Cut) -> Floats:
        """Return twice the negative log-likelihood of each instant, but for a constant."""
        variance = self.residual_pu**2 + _CARRY_ERROR_PU**2
        return self.misfit(cut) / variance + len(self.terms) * math.log(variance)


def _turns(times_s: Floats, frequency_hz: float, highest: int) -> Complexes:
    """Return exp(jhωt), with a row for each order h from 0."""
    turns = np.empty((highest + 1, times_s.size), dtype=np.complex128)
    turns[0] = 1
    turns[1] = np.exp(2j * np.pi * frequency_hz * times_s)
    for order in range(2, highest + 1):
        np.multiply(turns[order - 1], turns[1], out=turns[order])
    return turns


def fit_wave(cut: Cut, frequency_hz: float) -> Wave | None:
    """Fit as much of the model as the samples can carry; None if they are fewer than three."""
    count = cut.times_s.size
    if count < 3:
        return None
    samples_per_cycle = cut.rate_hz / frequency_hz
    centre_s = float(cut.times_s[0] + cut.times_s[-1]) / 2
    times_s = cut.times_s - centre_s
    cycles = min(count, 2 * times_s[-1] * cut.rate_hz + 1) / samples_per_cycle
    periodic = cycles >= _CYCLES_FOR_HARMONICS
    resolved = min(_HIGHEST_HARMONIC, int(samples_per_cycle / 2 - 0.4), count // 3)
    highest = max(resolved, 1) if periodic else 1

    # Rows: the cosines from order 0, the sines from order 1, and the fundamental's two slopes.
    turns = _turns(times_s, frequency_hz, highest)
    slope = turns[1] * (times_s * frequency_hz)
    basis = np.concatenate([turns.real, -turns[1:].imag, [slope.real, -slope.imag]])
    if not periodic:
        basis[0] = 0
    gram = basis @ basis.T
    gram.flat[:: len(gram) + 1] += _RIDGE * count
    products = basis @ cut.values.T
    weights = np.linalg.solve(gram[:-2, :-2], products[:-2])
    terms = weights[: highest + 1].T.astype(np.complex128)
    terms.imag[:, 1:] = weights[highest + 1 :].T
    terms /= _ROOT_2

    left = float(np.vdot(cut.values, cut.values) - np.vdot(weights, products[:-2]))
    residual_pu = math.sqrt(max(left, 0.0) / (len(terms) * max(count - len(weights), 1)))
    independent = min(count, _INDEPENDENT_PER_CYCLE * cycles)
    # In under half a cycle the cosine and the sine look more and more alike.
    error_pu = residual_pu / math.sqrt(independent) / min(2 * cycles, 1.0)
    power = float(np.vdot(terms[:, 1], terms[:, 1]).real)
    if cycles < _CYCLES_FOR_DRIFT or not power > 0:
        return Wave(centre_s, frequency_hz, terms, residual_pu, error_pu)
    # A phasor X that turns by δ rad a cycle has the slope jδX.
    along, across = np.linalg.solve(gram, products)[-2:] / _ROOT_2
    to_hz = frequency_hz / (2 * np.pi)
    drift_hz = to_hz * float(np.vdot(terms[:, 1], along + 1j * across).imag) / power
    drift_std_hz = to_hz * error_pu * math.sqrt(12 / power) / cycles
    return Wave(centre_s, frequency_hz, terms, residual_pu, error_pu, drift_hz, drift_std_hz)


def rough_frequency_hz(cut: Cut, nominal_hz: float) -> float | None:
    """Return the frequency to about 0.1 %; None without 1.4 cycles of signal in one run.

    A tone, even a decaying one, has x[n − L] + x[n + L] = 2·cos(ωL)·x[n]. With L a quarter cycle
    the odd harmonics have it too, and a difference over half a cycle takes out the even ones.
    """
    count, lag = cut.times_s.size, round(cut.rate_hz / nominal_hz / 4)
    if count < max(_CYCLES_FOR_DRIFT * cut.rate_hz / nominal_hz, 4 * lag + 2):
        return None
    if abs((cut.times_s[-1] - cut.times_s[0]) * cut.rate_hz - (count - 1)) > 0.01:
        return None
    odd = cut.values[:, 2 * lag :] - cut.values[:, : -2 * lag]
    middle = odd[:, lag:-lag]
    power = float(np.vdot(middle, middle))
    if not power > 0:
        return None
    cosine = float(np.vdot(middle, odd[:, 2 * lag :] + odd[:, : -2 * lag])) / (2 * power)
    return math.acos(max(-1.0, min(cosine, 1.0))) / lag * cut.rate_hz / (2 * math.pi)


def pooled_frequency_hz(trusted: Wave, other: Wave) -> float:
    """Return the frequency of `trusted`, sharpened by that of `other` if the two agree."""
    drift_hz = trusted.drift_hz
    if math.isinf(trusted.drift_std_hz):
        drift_hz = other.drift_hz
    elif 0 < (variance := trusted.drift_std_hz**2 + other.drift_std_hz**2) < math.inf:
        apart_hz = other.drift_hz - trusted.drift_hz
        if apart_hz**2 < 9 * variance:
            drift_hz += apart_hz * trusted.drift_std_hz**2 / variance
    return trusted.frequency_hz + drift_hz

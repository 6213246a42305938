"""A periodic model of a few steady cycles, and the instant at which one gives way to another."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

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

    def at(self, times_s: Floats, *, fundamental: bool = True) -> Floats:
        terms = _ROOT_2 * self.terms
        if not fundamental:
            terms[:, 1] = 0
        return (terms @ _turns(times_s - self.centre_s, self.frequency_hz, len(terms.T) - 1)).real

    def misfit(self, cut: Cut) -> Floats:
        """Return the squared error at each instant, summed over the channels."""
        misfit: Floats = np.square(cut.values - self.at(cut.times_s)).sum(axis=0)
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


class _Model:
    """The part of a fit that depends on the instants alone, here counted from their middle."""

    def __init__(self, times_s: Floats, rate_hz: float, frequency_hz: float) -> None:
        count, samples_per_cycle = times_s.size, rate_hz / frequency_hz
        self.cycles = min(count, 2 * float(times_s[-1]) * rate_hz + 1) / samples_per_cycle
        periodic = self.cycles >= _CYCLES_FOR_HARMONICS
        resolved = min(_HIGHEST_HARMONIC, int(samples_per_cycle / 2 - 0.4), count // 3)
        self.highest = max(resolved, 1) if periodic else 1

        turns = _turns(times_s, frequency_hz, self.highest)
        slope = turns[1:2] * (times_s * frequency_hz)
        self.basis = np.concatenate([turns.real, turns[1:].imag, slope.real, slope.imag])
        """Rows: the cosines from order 0, the sines from order 1, the fundamental's two slopes."""
        if not periodic:
            self.basis[0] = 0
        self._gram = self.basis @ self.basis.T
        self._gram.flat[:: len(self._gram) + 1] += _RIDGE * count
        self.to_weights = np.linalg.inv(self._gram[:-2, :-2])

    @cached_property
    def to_slopes(self) -> Complexes:
        """From the products with the basis to the change of the RMS phasor in a cycle."""
        along, across = np.linalg.inv(self._gram)[-2:]
        to_slopes: Complexes = (along - 1j * across) / _ROOT_2
        return to_slopes


@lru_cache(maxsize=2)
def _even_model(count: int, rate_hz: float, frequency_hz: float) -> _Model:
    """The fits before, in and after an event mostly have one length, and share this."""
    return _Model((np.arange(count) - (count - 1) / 2) / rate_hz, rate_hz, frequency_hz)


def fit_wave(cut: Cut, frequency_hz: float) -> Wave | None:
    """Fit as much of the model as the samples can carry; None if they are fewer than three."""
    count = cut.times_s.size
    if count < 3:
        return None
    centre_s = float(cut.times_s[0] + cut.times_s[-1]) / 2
    if cut.is_even:
        model = _even_model(count, cut.rate_hz, frequency_hz)
    else:
        model = _Model(cut.times_s - centre_s, cut.rate_hz, frequency_hz)
    products, cycles = cut.values @ model.basis.T, model.cycles
    weights = products[:, :-2] @ model.to_weights
    terms = weights[:, : model.highest + 1].astype(np.complex128)
    terms.imag[:, 1:] = -weights[:, model.highest + 1 :]
    terms /= _ROOT_2

    left = float(np.vdot(cut.values, cut.values) - np.vdot(weights, products[:, :-2]))
    residual_pu = math.sqrt(max(left, 0.0) / (len(terms) * max(count - weights.shape[1], 1)))
    independent = min(count, _INDEPENDENT_PER_CYCLE * cycles)
    # In under half a cycle the cosine and the sine look more and more alike.
    error_pu = residual_pu / math.sqrt(independent) / min(2 * cycles, 1.0)
    power = float(np.vdot(terms[:, 1], terms[:, 1]).real)
    if cycles < _CYCLES_FOR_DRIFT or not power > 0:
        return Wave(centre_s, frequency_hz, terms, residual_pu, error_pu)
    # A phasor X that turns by δ rad a cycle has the slope jδX.
    to_hz = frequency_hz / (2 * np.pi)
    drift_hz = to_hz * float(np.vdot(terms[:, 1], products @ model.to_slopes).imag) / power
    drift_std_hz = to_hz * error_pu * math.sqrt(12 / power) / cycles
    return Wave(centre_s, frequency_hz, terms, residual_pu, error_pu, drift_hz, drift_std_hz)


def rough_frequency_hz(cut: Cut, nominal_hz: float) -> float | None:
    """Return the frequency to about 0.1 %; None without 1.4 cycles of signal in one run.

    A tone, even a decaying one, has x[n − L] + x[n + L] = 2·cos(ωL)·x[n]. With L a quarter cycle
    the odd harmonics have it too, and a difference over half a cycle takes out the even ones.
    """
    count, lag = cut.times_s.size, round(cut.rate_hz / nominal_hz / 4)
    if count < max(_CYCLES_FOR_DRIFT * cut.rate_hz / nominal_hz, 4 * lag + 2) or not cut.is_even:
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

"""A periodic model of a few steady cycles: DC offset, fundamental and harmonics."""

import math
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.frequency import rough_frequency_pu
from pmutool.dsp.sinusoid import SineModel, Terms, even_model, term_rows
from pmutool.measure.excerpts import Excerpt

# Higher harmonics are small, and barely leak into the fundamental of a few cycles.
_HIGHEST_HARMONIC = 7
# It takes about a cycle to resolve harmonics, and half as much again to resolve the frequency.
_CYCLES_FOR_HARMONICS, _CYCLES_FOR_DRIFT = 0.95, 1.4
# This keeps the equations solvable where most of a span's samples are missing.
_RIDGE = 1e-10
# A frequency error of 0.1 Hz puts the model this far off, a cycle beyond its samples.
_EXTRAPOLATION_ERROR_PU = 0.01
# The residual is seldom white, so by judgement only this many samples a cycle are independent.
_INDEPENDENT_PER_CYCLE = 8


class Wave(NamedTuple):
    """A DC offset, a fundamental and harmonics on each channel, fitted by least squares."""

    centre_s: float
    frequency_hz: float
    offsets: Floats
    harmonics: Complexes
    """A row for each channel, with the RMS phasor of each order from 1."""
    residual_pu: float
    """The RMS of the samples less the model."""
    error_pu: float
    """The standard error of a fundamental's phasor."""
    drift_hz: float
    """How far the samples' own frequency lies above `frequency_hz`."""
    drift_std_hz: float
    """Infinite where the samples are too few to tell."""

    @property
    def phasors(self) -> Complexes:
        """The fundamentals, with their angles at `centre_s`."""
        return self.harmonics[:, 0]

    def at(self, times_s: Floats, *, fundamental: bool = True) -> Floats:
        terms = Terms(offset=0, highest_harmonic=self.harmonics.shape[1])
        rows = term_rows((times_s - self.centre_s) * self.frequency_hz, terms)
        first = 0 if fundamental else 2
        return self.offsets[:, None] + self.harmonics.view(np.float64)[:, first:] @ rows[first:]

    def misfit(self, excerpt: Excerpt) -> Floats:
        """Return the squared error at each instant, summed over the channels."""
        errors = excerpt.values - self.at(excerpt.times_s)
        misfit: Floats = (errors * errors).sum(axis=0)
        return misfit

    def negative_log_likelihood(self, excerpt: Excerpt) -> Floats:
        """Return twice the negative log-likelihood of each instant, less a constant."""
        variance = self.residual_pu**2 + _EXTRAPOLATION_ERROR_PU**2
        return self.misfit(excerpt) / variance + len(self.offsets) * math.log(variance)


def fit_wave(excerpt: Excerpt, frequency_hz: float) -> Wave | None:
    """Fit as much of the model as the samples resolve; None if they are fewer than three."""
    count, samples_per_cycle = excerpt.times_s.size, excerpt.rate_hz / frequency_hz
    if count < 3:
        return None
    first_s, last_s = excerpt.times_s.item(0), excerpt.times_s.item(-1)
    centre_s = (first_s + last_s) / 2
    cycles = min(count, (last_s - first_s) * excerpt.rate_hz + 1) / samples_per_cycle
    periodic, drifts = cycles >= _CYCLES_FOR_HARMONICS, cycles >= _CYCLES_FOR_DRIFT
    resolved = min(_HIGHEST_HARMONIC, int(samples_per_cycle / 2 - 0.4), count // 3)
    wanted = Terms(int(periodic), max(resolved, 1) if periodic else 1, int(drifts), _RIDGE)
    if excerpt.is_even:
        model = even_model(count, samples_per_cycle, wanted)
    else:
        model = SineModel((excerpt.times_s - centre_s) * frequency_hz, wanted)

    projections = excerpt.values @ model.basis
    steady = projections[:, : model.periodic_terms]
    offsets, harmonics = model.solve(steady)
    residual = float(np.vdot(excerpt.values, excerpt.values) - np.vdot(steady, steady))
    freedom = max(count - 1 - 2 * wanted.highest_harmonic, 1)
    residual_pu = math.sqrt(max(residual, 0.0) / (len(harmonics) * freedom))
    independent = min(count, _INDEPENDENT_PER_CYCLE * cycles)
    # In under half a cycle, the cosine and the sine become hard to tell apart.
    error_pu = residual_pu / math.sqrt(independent) / min(2 * cycles, 1.0)
    offsets = offsets[:, 0] if periodic else np.zeros(len(harmonics))
    drift_hz, drift_std_hz, phasors = 0.0, math.inf, harmonics[:, 0]
    if drifts and (power := np.vdot(phasors, phasors).item().real) > 0:
        # A phasor X that turns by δ rad a cycle has the drift jδX.
        to_hz = frequency_hz / (2 * math.pi)
        drift_hz = to_hz * np.vdot(phasors, model.solve(projections)[1][:, -1]).item().imag / power
        drift_std_hz = to_hz * error_pu * math.sqrt(12 / power) / cycles
    return Wave(
        centre_s, frequency_hz, offsets, harmonics, residual_pu, error_pu, drift_hz, drift_std_hz
    )


def rough_frequency_hz(excerpt: Excerpt, nominal_hz: float) -> float | None:
    """Return the frequency to about 0.1 %; None without 1.4 cycles of signal in one run."""
    if not excerpt.times_s.size or not excerpt.is_even:
        return None
    frequency_pu = rough_frequency_pu(excerpt.values, excerpt.rate_hz / nominal_hz)
    return frequency_pu and frequency_pu * nominal_hz


def pooled_frequency_hz(trusted: Wave, other: Wave) -> float:
    """Return the frequency of `trusted`, averaged with that of `other` if the two agree."""
    drift_hz = trusted.drift_hz
    if math.isinf(trusted.drift_std_hz):
        drift_hz = other.drift_hz
    elif 0 < (variance := trusted.drift_std_hz**2 + other.drift_std_hz**2) < math.inf:
        apart_hz = other.drift_hz - trusted.drift_hz
        if apart_hz**2 < 9 * variance:
            drift_hz += apart_hz * trusted.drift_std_hz**2 / variance
    return trusted.frequency_hz + drift_hz

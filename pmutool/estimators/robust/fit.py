"""Fit windows of a group's samples, each with taps that are tuned to its own frequency."""

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.phasors import FREQUENCY_RANGE_PU
from pmutool.estimators.robust.design import CUBIC_CYCLES, MODELS, TERMS, Needs, design
from pmutool.estimators.robust.tuning import alike, filtered, rough_frequencies_pu

_TUNING_STEP_PU = 0.005
# A window is fitted again if it shows a frequency this many steps away.
_ASTRAY_STEPS = 0.7
_RETUNINGS = 3
# The survey's noise makes up for the probes that a window of few samples lacks.
_FEWEST_PROBES = 4
# A misfit of this many times the usual variance is no noise, but a transient.
_ROUGH = 5.0
# A short window's model swallows most of a transient, so the probes see only a part.
_HIDDEN_MISFIT = 8.0
# No fit is better than this share of the group's level, even of computed samples.
_ROUNDING_PU = 1e-7


def _nearest_steps(frequency_pu: Floats) -> Integers:
    within = np.minimum(np.maximum(frequency_pu, FREQUENCY_RANGE_PU[0]), FREQUENCY_RANGE_PU[1])
    steps: Integers = np.rint((within - 1) / _TUNING_STEP_PU).astype(np.int64)
    return steps


class Fits:
    """The fit of every member of a group in every window. Windows run along the last axis."""

    def __init__(
        self, group: Group, decimated: Decimated, starts: Integers, lengths: Integers, needs: Needs
    ) -> None:
        self._needs = needs
        self._group, self._thinned, self._starts, self._lengths = group, decimated, starts, lengths
        members, count = len(group.members), starts.size
        self.conductors = len(group.conductors)
        self.cycles = lengths / decimated.samples_per_cycle
        self.polynomials: Complexes = np.empty((TERMS, MODELS, members, count), np.complex128)
        self.covariance: Floats = np.empty((TERMS, TERMS, MODELS, count))
        """Of the terms' real or imaginary parts, in white noise of variance 1."""
        self.noise: Floats = np.empty((self.conductors, count))
        """The variance of white noise that is as strong near the fundamental as the misfit."""
        self.probes: Integers = np.empty(count, dtype=np.int64)
        """The degrees of freedom of `noise`."""
        self._usual_noise = np.array(
            [[each.noise**2 / decimated.step] for each in group.conductors]
        )
        self._steps = _nearest_steps(
            rough_frequencies_pu(decimated, self.conductors, starts, lengths, group.signal_floor)
        )
        self._fit(np.arange(count))
        self._retune()

        resolution = max(each.resolution for each in group.conductors)
        least = max(resolution**2 / (12 * decimated.step), (_ROUNDING_PU * group.level) ** 2)
        excess = np.maximum(self.noise - _ROUGH * np.maximum(self._usual_noise, least), 0)
        hidden = _HIDDEN_MISFIT * excess * (self.cycles < CUBIC_CYCLES)
        self.noise = np.maximum(self.noise, least) + hidden
        self.rough: Booleans = excess.sum(axis=0) > 0

    @property
    def tuned_pu(self) -> Floats:
        """The ω of each window's model."""
        return 1 + _TUNING_STEP_PU * self._steps

    @property
    def spans(self) -> Integers:
        """The first and the last sample of each window, as they were before thinning."""
        step = self._thinned.step
        return np.array([self._starts * step, (self._starts + self._lengths) * step - 1])

    def window_time(self, window: Integers, positions: Floats) -> Floats:
        """Return positions on the scale of their windows, which run from −1 to 1."""
        return (2 * (positions - self._starts[window]) + 1) / self._lengths[window] - 1

    def _retune(self) -> None:
        for _ in range(_RETUNINGS):
            level, slope = self.polynomials[:2, 0, : self.conductors]
            power = (level.real**2 + level.imag**2).sum(axis=0)
            radians = (slope * level.conj()).imag.sum(axis=0) / power
            off_pu = radians / (np.pi * self.cycles)
            astray = np.abs(off_pu) > _ASTRAY_STEPS * _TUNING_STEP_PU
            # What may be only noise is not followed.
            astray &= power > self._group.signal_floor**2
            astray &= power * radians**2 > 4 * self.noise.max(axis=0) * self.covariance[1, 1, 0]
            if not astray.any():
                return
            self._steps[astray] = _nearest_steps((self.tuned_pu + off_pu)[astray])
            self._fit(np.flatnonzero(astray))

    def _fit(self, chosen: Integers) -> None:
        decimated = self._thinned
        for same in alike((self._steps[chosen] << 32) + self._lengths[chosen]):
            which = chosen[same]
            fit = design(
                int(self._lengths[which[0]]),
                decimated.samples_per_cycle,
                1 + _TUNING_STEP_PU * int(self._steps[which[0]]),
                self._needs,
            )
            outputs = filtered(decimated.samples, self._starts[which] - decimated.first, fit.taps)
            # A slice is several times quicker to write to, and most blocks need only one.
            into = slice(None) if which.size == self.cycles.size else which
            pairs = outputs[..., : 2 * TERMS] @ (fit.to_polynomials / decimated.gain)
            terms = pairs.view(np.complex128).reshape(len(pairs), -1, MODELS, TERMS)
            self.polynomials[..., into] = terms.transpose(3, 2, 0, 1)
            self.covariance[..., into] = fit.covariance.T[..., None]
            probes = outputs[: self.conductors, :, 2 * TERMS :]
            lacking = max(_FEWEST_PROBES - fit.probes, 0)
            energy = np.einsum("cwk,cwk->cw", probes, probes) + lacking * self._usual_noise
            self.noise[:, into] = energy / (fit.probes + lacking)
            self.probes[into] = fit.probes + lacking

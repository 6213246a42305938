"""The one-tap predictors on records."""

from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.estimators.base import About
from pmutool.estimators.conditioning.estimator import WindowEstimator
from pmutool.estimators.parameters import parameter
from pmutool.estimators.xia import published
from pmutool.estimators.xia.adaptive import Adaptive, AdaptiveParameters

_PAPER = "Xia, Douglas and Mandic (2012)"


class Clms(Adaptive):
    about = About(
        summary="Strictly linear adaptive predictor",
        good_for="Balanced three phases and single channels. The baseline for aclms.",
        fails="Unbalance makes it ripple by 0.1 Hz for each percent, and read low in a sag.",
        reference=_PAPER,
    )

    def block_solution(self, voltage: Complexes) -> tuple[complex, complex]:
        now, then = voltage[:-1], voltage[1:]
        return complex(np.vdot(now, then) / np.vdot(now, now)), 0j

    def weights(self, voltage: Complexes, step_sizes: Floats) -> Complexes:
        return published.clms(voltage, step_sizes, self.w)

    def adapt(self, voltage: Complexes, step_sizes: Floats) -> Floats:
        weights = self.weights(voltage, step_sizes)
        self.w = weights[-1]
        return published.strictly_linear_frequency_hz(
            weights, self.signal_rate_hz, by_angle=self.parameters.condition
        )


class Lmp(Clms):
    about = About(
        summary="Adaptive predictor that follows the phase error alone",
        good_for="Balanced three phases and single channels. Unbiased on average in unbalance.",
        fails="Unbalance makes it ripple by 0.1 Hz for each percent.",
        reference=_PAPER,
    )
    scale_free = True

    def block_solution(self, voltage: Complexes) -> tuple[complex, complex]:
        return complex(np.exp(1j * np.angle(voltage[1:] * voltage[:-1].conj()).mean())), 0j

    def weights(self, voltage: Complexes, step_sizes: Floats) -> Complexes:
        return published.lmp(voltage, step_sizes, self.w, self.parameters.condition)


@dataclass(frozen=True)
class LmmpParameters(AdaptiveParameters):
    magnitude_step_ratio: float = parameter(
        0.5, "The magnitude's step size over the phase's; 1 is clms", 0.01, 2
    )


class Lmmp(Clms):
    about = replace(
        Clms.about,
        summary="Adaptive predictor with separate magnitude and phase steps",
        good_for="Studying the range between clms and lmp on balanced three phases.",
    )
    defaults = LmmpParameters()
    parameters: LmmpParameters

    def weights(self, voltage: Complexes, step_sizes: Floats) -> Complexes:
        ratio = self.parameters.magnitude_step_ratio
        return published.lmmp(voltage, ratio * step_sizes, step_sizes, self.w)


class Aclms(Adaptive):
    about = About(
        summary="Widely linear adaptive predictor, unbiased in unbalance",
        good_for="Tracking frequency sample by sample through unbalanced sags.",
        fails="Fails when the three phases are in phase or opposed. Noisier the deeper the sag.",
        reference=_PAPER,
    )

    def adapt(self, voltage: Complexes, step_sizes: Floats) -> Floats:
        hs, gs = published.aclms(voltage, step_sizes, self.w, self.g)
        self.w, self.g = hs[-1], gs[-1]
        return published.widely_linear_frequency_hz(
            hs, gs, self.signal_rate_hz, by_angle=self.parameters.condition
        )

    def block_solution(self, voltage: Complexes) -> tuple[complex, complex]:
        h, g = published.wlar(voltage)
        return complex(h), complex(g)


class Wlar(WindowEstimator):
    about = About(
        summary="Widely linear predictor, solved over a sliding window",
        good_for="Unbalanced sags of any depth: the model of aclms, with a fixed window.",
        fails="Fails when the three phases are in phase or opposed.",
        reference=_PAPER,
    )
    shortest_cycles = 0.5

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return published.widely_linear_frequency_hz(
            *published.wlar(windows), self.signal_rate_hz, by_angle=self.parameters.condition
        )

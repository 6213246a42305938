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
        fails="Swings at each edge, and needs 5 to 15 cycles to settle: longer the deeper the sag. "
        "Never settles on three phases that swing as one.",
        reference=_PAPER,
    )

    def adapt(self, voltage: Complexes, step_sizes: Floats) -> Floats:
        hs, gs = published.aclms(voltage, step_sizes, self.w, self.g)
        self.w, self.g = hs[-1], gs[-1]
        return published.widely_linear_frequency_hz(
            hs, gs, self.signal_rate_hz, by_angle=self.parameters.condition
        )

    def slowest_mode(self, cells: Complexes, energy: Floats) -> Floats:
        # The augmented covariance (10) has the eigenvalues 1 ± η, with η the noncircularity (11).
        index: Floats = np.abs(np.vecdot(cells.conj(), cells)) / energy
        return np.maximum(1 - index, 0.0)


class Wlar(WindowEstimator):
    about = About(
        summary="Widely linear predictor, solved over a sliding window",
        good_for="Unbalanced sags of any depth: the model of aclms with no settling time.",
        fails="Swings while an edge is in its window, and fails on three phases that swing as one.",
        reference=_PAPER,
    )

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return published.widely_linear_frequency_hz(
            *published.wlar(windows), self.signal_rate_hz, by_angle=self.parameters.condition
        )

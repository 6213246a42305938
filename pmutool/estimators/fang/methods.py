"""The interpolated DFTs on records."""

from dataclasses import dataclass

from pmutool.arrays import Complexes, Floats
from pmutool.estimators.base import About
from pmutool.estimators.conditioning.estimator import WindowEstimator
from pmutool.estimators.conditioning.sliding import ConditionedParameters
from pmutool.estimators.fang import published
from pmutool.estimators.parameters import parameter


@dataclass(frozen=True)
class ZpdftParameters(ConditionedParameters):
    form: published.Form = parameter("exact", "The paper's (20), (26) or (23)")  # noqa: RUF009
    terms: int = parameter(3, "The terms of the series", 1, 20)


class Zpdft(WindowEstimator):
    about = About(
        summary="Interpolated zero-padded DFT, close to the bound",
        good_for="A steady or slowly moving frequency in noise, at little cost.",
        fails="Smooths a fast change: the band-pass makes its window two cycles longer.",
        reference="Fang and Yang",
    )
    defaults = ZpdftParameters()
    parameters: ZpdftParameters
    one_tone = True
    shortest_cycles = 0.5

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return published.zpdft(
            windows, self.signal_rate_hz, self.parameters.form, self.parameters.terms
        )


class Candan(WindowEstimator):
    about = About(
        summary="Interpolated DFT from three bins, without padding",
        good_for="The baseline for zpdft.",
        fails="As zpdft does. It is also slightly biased between bins, and noisier.",
        reference="Candan (2011)",
    )
    one_tone = True
    shortest_cycles = 0.5

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return published.candan(windows, self.signal_rate_hz)

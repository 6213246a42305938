"""The interpolated DFTs on records."""

from dataclasses import dataclass
from typing import TypeVar

from pmutool.arrays import Complexes, Floats
from pmutool.estimators.base import About
from pmutool.estimators.conditioning import (
    ConditionedParameters,
    Conditioner,
    WindowEstimator,
    band_pass,
)
from pmutool.estimators.fang import published
from pmutool.estimators.parameters import parameter

Own = TypeVar("Own", bound=ConditionedParameters)


class _OneTone(WindowEstimator[Own]):
    """Unbalance and single channels put an image at −f, which the conditioning takes out."""

    def choose_conditioner(self) -> Conditioner:
        return band_pass(self.setup.samples_per_cycle, forward_only=True)


@dataclass(frozen=True)
class ZpdftParameters(ConditionedParameters):
    form: published.Form = parameter("exact", "The paper's (20), (26) or (23)")  # noqa: RUF009
    terms: int = parameter(3, "The terms of the series", 1, 20)


class Zpdft(_OneTone[ZpdftParameters]):
    about = About(
        summary="Interpolated zero-padded DFT, close to the bound",
        good_for="A steady or slowly moving frequency in noise, at little cost. Nothing to settle.",
        fails="Swings while an edge is in its window, which the band-pass makes two cycles longer.",
        reference="Fang and Yang",
    )
    defaults = ZpdftParameters()

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return published.zpdft(
            windows, self.signal_rate_hz, self.parameters.form, self.parameters.terms
        )


class Candan(_OneTone[ConditionedParameters]):
    about = About(
        summary="Interpolated DFT from three bins, without padding",
        good_for="The baseline for zpdft.",
        fails="As zpdft does. It is also slightly biased between bins, and noisier.",
        reference="Candan (2011)",
    )
    defaults = ConditionedParameters()

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return published.candan(windows, self.signal_rate_hz)

"""The subspace and harmonic methods on records."""

from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Complexes
from pmutool.estimators.base import About
from pmutool.estimators.chen import published
from pmutool.estimators.chen.harmonic import HarmonicEstimator, HarmonicParameters
from pmutool.estimators.chen.likelihood import dft_start, harmonic_ml
from pmutool.estimators.chen.published import Fundamental
from pmutool.estimators.parameters import parameter

# In a shorter window each needless unknown multiplies the noise, so the data choose the model.
_ONE_MODEL_FROM_CYCLES = 1.5


class Music(HarmonicEstimator):
    about = About(
        summary="Subspace estimate of each tone, by MUSIC",
        good_for="Short windows with strong harmonics or other tones, whatever their frequencies.",
        fails="A changing magnitude splits the tone in two. "
        "Under half a cycle, noise, unbalance and offsets move it by tenths of a hertz or more.",
        reference="Chen, Sahinoglu and Li (2013)",
    )
    _subspace = staticmethod(published.music)

    def tones(self, windows: Complexes) -> published.Tones:
        return self._subspace(windows, len(self.orders), backward=self.backward, floor=self.floor)

    def fit(self, windows: Complexes) -> Fundamental:
        return published.fundamental(self.tones(windows), self.nominal_rad)


class Esprit(Music):
    about = replace(
        Music.about,
        summary="Subspace estimate of each tone, by ESPRIT",
        good_for="The same as music, with no search. It is noisier under half a cycle.",
    )
    _subspace = staticmethod(published.esprit)


class WlsMusic(Music):
    about = replace(
        Music.about,
        summary="MUSIC's harmonics, weighted into one frequency",
        good_for="Half a cycle or more with strong harmonics, each of which adds information.",
    )

    def fit(self, windows: Complexes) -> Fundamental:
        return published.wls(self.tones(windows), self.nominal_rad, self.length, self.orders)


class WlsEsprit(WlsMusic, Esprit):
    about = replace(WlsMusic.about, summary="ESPRIT's harmonics, weighted into one frequency")


@dataclass(frozen=True)
class IwlsParameters(HarmonicParameters):
    steps: int = parameter(3, "How many of the strongest tones are taken out and weighted", 1, 20)


class Iwls(HarmonicEstimator):
    about = replace(
        Music.about,
        summary="MUSIC repeated on the residual, then weighted",
        good_for="A quarter cycle of balanced three phases with harmonics.",
    )
    defaults = IwlsParameters()
    parameters: IwlsParameters

    def fit(self, windows: Complexes) -> Fundamental:
        return published.iwls(
            windows,
            self.nominal_rad,
            self.orders,
            steps=self.parameters.steps,
            backward=self.backward,
            floor=self.floor,
        )


class HarmonicMl(Music):
    about = About(
        summary="Maximum likelihood on the harmonic model",
        good_for="The shortest windows: it reaches the bound at a quarter cycle.",
        fails="A tone that is not among its orders biases it, the more the shorter the window.",
        reference=f"On the model of {Music.about.reference}",
    )

    def fit(self, windows: Complexes) -> Fundamental:
        if self.parameters.condition and self.parameters.window_cycles >= _ONE_MODEL_FROM_CYCLES:
            # The steps need only a rough start, and MUSIC would take longer than they do.
            start = dft_start(windows, self.nominal_rad)
            return Fundamental(*harmonic_ml(windows, start, self.orders, locked=False)[:2])
        start = super().fit(windows)
        fits = [harmonic_ml(windows, start, orders, locked=lock) for orders, lock in self._models()]
        best = np.argmin([fit.cost for fit in fits], axis=0)
        return Fundamental(*np.choose(best, [fit[:2] for fit in fits]))

    def _models(self) -> list[tuple[tuple[int, ...], bool]]:
        """Return the orders of each model to try, and whether its phases are locked."""
        if not self.parameters.condition:
            return [(self.orders, True)]
        lowest = (self.orders[:count] for count in (1, 2, 4, None))
        free = dict.fromkeys([self.given_orders, *lowest])
        return [(self.given_orders, True), *((orders, False) for orders in free)]

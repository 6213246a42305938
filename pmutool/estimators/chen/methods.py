"""The subspace and harmonic methods on records."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.estimators.base import About
from pmutool.estimators.chen import published
from pmutool.estimators.chen.harmonic import HarmonicEstimator, HarmonicParameters
from pmutool.estimators.chen.likelihood import harmonic_ml
from pmutool.estimators.parameters import parameter

_PAPER = "Chen, Sahinoglu and Li (2013)"
_FAILS = (
    "A changing magnitude splits the tone in two. "
    "Under half a cycle, noise, unbalance and offsets move it by tenths of a hertz or more."
)
# In a shorter window each needless unknown multiplies the noise, so the data choose the model.
_ONE_MODEL_FROM_CYCLES = 1.5


class Music(HarmonicEstimator[HarmonicParameters]):
    about = About(
        summary="Subspace estimate of each tone, by MUSIC",
        good_for="Short windows with strong harmonics or other tones, whatever their frequencies.",
        fails=_FAILS,
        reference=_PAPER,
    )
    defaults = HarmonicParameters()

    def tones(self, windows: Complexes) -> published.Tones:
        return published.music(windows, len(self.orders), backward=self.backward, floor=self.floor)

    def frequencies_hz(self, windows: Complexes) -> Floats:
        return self.in_hertz(published.fundamental(self.tones(windows), self.nominal_rad).radians)


class Esprit(Music):
    about = About(
        summary="Subspace estimate of each tone, by ESPRIT",
        good_for="The same as music, with no search. It is noisier under half a cycle.",
        fails=_FAILS,
        reference=_PAPER,
    )

    def tones(self, windows: Complexes) -> published.Tones:
        return published.esprit(windows, len(self.orders), backward=self.backward, floor=self.floor)


class WlsMusic(Music):
    about = About(
        summary="MUSIC's harmonics, weighted into one frequency",
        good_for="Half a cycle or more with strong harmonics, each of which adds information.",
        fails=_FAILS,
        reference=_PAPER,
    )

    def frequencies_hz(self, windows: Complexes) -> Floats:
        weighted = published.wls(self.tones(windows), self.nominal_rad, self.length, self.orders)
        return self.in_hertz(weighted.radians)


class WlsEsprit(WlsMusic, Esprit):
    about = About(
        summary="ESPRIT's harmonics, weighted into one frequency",
        good_for="Half a cycle or more with strong harmonics, each of which adds information.",
        fails=_FAILS,
        reference=_PAPER,
    )


@dataclass(frozen=True)
class IwlsParameters(HarmonicParameters):
    steps: int = parameter(3, "How many of the strongest tones are taken out and weighted", 1, 20)


class Iwls(HarmonicEstimator[IwlsParameters]):
    about = About(
        summary="MUSIC repeated on the residual, then weighted",
        good_for="A quarter cycle of balanced three phases with harmonics.",
        fails=_FAILS,
        reference=_PAPER,
    )
    # Its gain lies in short windows, and each step costs a whole MUSIC.
    defaults = IwlsParameters(window_cycles=1.0)

    def frequencies_hz(self, windows: Complexes) -> Floats:
        steps = self.parameters.steps
        weighted = published.iwls(
            windows,
            self.nominal_rad,
            self.orders,
            steps=steps,
            backward=self.backward,
            floor=self.floor,
        )
        return self.in_hertz(weighted.radians)


class HarmonicMl(Music):
    about = About(
        summary="Maximum likelihood on the harmonic model",
        good_for="The shortest windows: it reaches the bound at a quarter cycle.",
        fails="A tone that is not among its orders biases it, the more the shorter the window.",
        reference=f"On the model of {_PAPER}",
    )

    def frequencies_hz(self, windows: Complexes) -> Floats:
        start = published.fundamental(self.tones(windows), self.nominal_rad)
        fits = [harmonic_ml(windows, start, orders, locked=lock) for orders, lock in self._models()]
        best = np.argmin([fit.cost for fit in fits], axis=0)
        return self.in_hertz(np.choose(best, [fit.radians for fit in fits]))

    def _models(self) -> list[tuple[tuple[int, ...], bool]]:
        """Return the orders of each model to try, and whether its phases are locked."""
        if not self.parameters.condition:
            return [(self.orders, True)]
        if self.parameters.window_cycles >= _ONE_MODEL_FROM_CYCLES:
            return [(self.orders, False)]
        lowest = (self.orders[:count] for count in (1, 2, 4, None))
        free = dict.fromkeys([self.given_orders, *lowest])
        return [(self.given_orders, True), *((orders, False) for orders in free)]

"""Find the bus that no signed set shows, because all of one group is off in ratio or in time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.kcl.chance import FALSE_BUSES, View, log_shares
from pmutool.kcl.repairs import LARGEST_SKEW_RAD, USUAL_RATIOS

# Of the set's share of the false buses, for each of a fitted ratio and a fitted turn.
_FITTED_SHARE = 0.1
_LARGEST_RATIO = 10.0


def whole_with_one_misread(view: View) -> Floats | None:
    """Return the signs with which all groups close beyond chance, given a gain on one of them.

    A gain lets so many sets close that only the plainest are tried: all groups with one sign,
    or the largest against the others.
    """
    count = len(view.sizes)
    sets = np.ones((2, count))
    sets[1, view.sizes.argmax()] = -1
    log_accidents = [
        min(_log_accidents(view, signs), default=math.inf) + math.log(count) - share
        for signs, share in zip(sets, log_shares(sets, view.sizes), strict=True)
    ]
    best: Floats = sets[np.argmin(log_accidents)]
    return best if min(log_accidents) < math.log(FALSE_BUSES) else None


def _log_accidents(view: View, signs: Floats) -> Iterator[float]:
    """Yield, for each gain that closes the set, the log of its chance over its share."""
    currents = view.by_phase.view(np.complex128) * signs[:, None]
    for member in range(len(signs)):
        own = currents[:, member]
        fitted = complex(1 - np.vdot(own, currents.sum(axis=1)) / np.vdot(own, own))
        for gain, usual_share in _gains_near(fitted):
            mended = view.by_phase.copy()
            mended.view(np.complex128)[:, member] *= gain
            trial = replace(view, by_phase=mended)
            if trial.holds(signs[None])[0]:
                # A fitted gain is the best of as many as the residual can tell apart.
                share = usual_share or _FITTED_SHARE * float(trial.residual_pu(signs))
                yield trial.log_chance(signs) - math.log(share)


def _gains_near(fitted: complex) -> Iterator[tuple[complex, float | None]]:
    """Yield the fitted ratio and turn, and the nearest usual ratio with its share."""
    if 1 / _LARGEST_RATIO < fitted.real < _LARGEST_RATIO:
        yield fitted.real, None
        size = max(fitted.real, 1 / fitted.real)
        usual = min(USUAL_RATIOS, key=lambda ratio: abs(math.log(size / ratio)))
        yield usual if fitted.real > 1 else 1 / usual, USUAL_RATIOS[usual]
    if fitted and abs(np.angle(fitted)) < LARGEST_SKEW_RAD:
        yield fitted / abs(fitted), None

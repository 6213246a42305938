"""The phasors of a fault, fitted beside its decaying DC offset."""

import cmath
import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.dsp.sinusoid import Terms, term_rows
from pmutool.faults.terminal import Phases
from pmutool.faults.triple import Triple, norm
from pmutool.measure.excerpts import ROUNDING_SAMPLES, Excerpt

Span = tuple[float, float]

RINGING_CYCLES = 0.15
"""The travelling waves have died down this long after the inception."""
FILTER_CYCLES = 1.0
"""A relay's filter spreads a step over this time."""

# A window longer than each of these tells one more term of the DC offset from the fundamental.
_OFFSET_CYCLES = (0.7, 1.0, 1.4, 2.2)
_TERMS = Terms(offset=len(_OFFSET_CYCLES), highest_harmonic=2)
_SIZE = _TERMS.offset + 2 * _TERMS.highest_harmonic
_IDENTITY = np.eye(_SIZE)
# This keeps the equations solvable where most of a window's samples are missing.
_RIDGE = 1e-12


class FaultFit(NamedTuple):
    phasors: Triple
    """RMS, with their angles at the reference time."""
    second_harmonic: float
    """Its RMS over the phases together; 0 where the window is too short to tell."""
    distortion: float
    """The RMS, over the phases together, of all but the fundamental and the DC offset."""


def fit_fault(
    quantities: Sequence[Phases], spans_s: Sequence[Span], frequency_hz: float, reference_s: float
) -> list[list[FaultFit | None]]:
    """Return a fit for each quantity and span; None where there are under three samples.

    Each fits as much of the DC offset's decay as its length can tell from the fundamental. The
    spans share the terms of one model, so they must lie within some cycles of each other.
    """
    starts_s, ends_s = zip(*spans_s, strict=True)
    excerpts = [each.excerpt(min(starts_s), max(ends_s)) for each in quantities]
    if len(quantities) * len(spans_s) > 1 and not _on_one_grid(excerpts):
        return [
            [fit_fault([each], [span_s], frequency_hz, reference_s)[0][0] for span_s in spans_s]
            for each in quantities
        ]
    first = excerpts[0]
    if first.times_s.size < 3:
        return [[None] * len(spans_s) for _ in quantities]
    centre_s = (first.times_s.item(0) + first.times_s.item(-1)) / 2
    terms = term_rows((first.times_s - centre_s) * frequency_hz, _TERMS)
    rows = np.concatenate([terms, *(each.values for each in excerpts)])
    bounds = first.times_s.searchsorted(np.subtract(spans_s, ROUNDING_SAMPLES / first.rate_hz))
    windows = [rows[:, start:stop] for start, stop in bounds.tolist()]
    phasors, left = _solve(windows, first.rate_hz / frequency_hz)
    phasors *= cmath.rect(1.0, 2 * math.pi * frequency_hz * (reference_s - centre_s))
    fits = list(zip(windows, phasors.tolist(), left, strict=True))
    return [
        [
            FaultFit(own[0][phases], norm(own[1][phases]), math.sqrt(max(sum(rest[phases]), 0.0)))
            if window.shape[1] >= 3
            else None
            for window, own, rest in fits
        ]
        for phases in (slice(3 * at, 3 * at + 3) for at in range(len(quantities)))
    ]


def _on_one_grid(excerpts: Sequence[Excerpt]) -> bool:
    if not all(each.times_s.size and each.is_even for each in excerpts):
        return False
    return len({(each.times_s.item(0), each.times_s.size) for each in excerpts}) == 1


def _solve(windows: list[Floats], samples_per_cycle: float) -> tuple[Complexes, list[list[float]]]:
    """Solve the normal equations of windows whose rows are the terms and then the channels.

    Return the phasors, shape (windows, 2 harmonics, channels), and the mean square that the DC
    offset and the fundamental leave of each channel.
    """
    means, used = [], []
    for window in windows:
        count = window.shape[1]
        cycles = count / samples_per_cycle
        means.append([(window * _weights(count, cycles > 1.2)) @ window.T])
        offset = min(bisect_left(_OFFSET_CYCLES, cycles), count // 4)
        used.append(_used_terms(offset, cycles > 1.4 and count > 6 * cycles))
    products, kept = np.array(means), np.array(used)
    # Each window is solved with and without the second harmonic, which counts as distortion.
    # A term that is left out gets the equation x = 0.
    equations = products[:, :, :_SIZE] * kept
    matrices = equations[..., :_SIZE] + _IDENTITY * (1 + _RIDGE - kept)
    sides = equations[..., _SIZE:]
    solved = np.linalg.solve(matrices, sides)
    left = products.diagonal(0, 2, 3)[:, 0, _SIZE:] - (solved[:, 1] * sides[:, 1]).sum(axis=1)
    waves = solved[:, 0, _TERMS.offset :]
    return waves[:, ::2] + 1j * waves[:, 1::2], left.tolist()


@cache
def _used_terms(offset: int, second_harmonic: bool) -> Floats:
    """Return two masks of the terms: those in the fit, and the same less the second harmonic."""
    common = [power < offset for power in range(_TERMS.offset)] + [True] * 2
    return np.array([common + [second_harmonic] * 2, common + [False] * 2], np.float64)[..., None]


@lru_cache(maxsize=64)
def _weights(count: int, tapered: bool) -> Floats:
    """Return the samples' weights. The taper keeps the line's ringing out of the fundamental."""
    arch = np.sin(np.pi * (np.arange(count) + 0.5) / max(count, 1))
    weights: Floats = arch**1.5 if tapered else np.ones(count)
    return weights / float(weights.sum())

"""Arithmetic on three phasors. For so few, Python's complex numbers are ten times numpy's speed."""

import cmath
import math
from collections.abc import Sequence

from pmutool.dsp import clarke

Triple = Sequence[complex]
"""A phasor for each phase, in the order of rotation."""
PhaseSet = frozenset[int]
"""Phases by their places in that order."""

NO_PHASE, ALL_PHASES = PhaseSet(), PhaseSet({0, 1, 2})
_TURN, _TURN_BACK = complex(clarke.TURN), complex(clarke.TURN).conjugate()


def has_gap(phasors: Sequence[complex]) -> bool:
    """Tell whether a phasor is NaN, which none of the other functions may be given.

    `max` passes over a NaN, and `abs` raises OverflowError for it after any earlier C range error.
    """
    return cmath.isnan(sum(phasors))


def sequences(phasors: Triple) -> tuple[complex, complex, complex]:
    """Return the positive, negative and zero sequence."""
    a, b, c = phasors
    return (
        (a + _TURN * b + _TURN_BACK * c) / 3,
        (a + _TURN_BACK * b + _TURN * c) / 3,
        (a + b + c) / 3,
    )


def balanced(size: float, like: Triple) -> Triple:
    """Return a positive-sequence set of this size, at the angle of another set's."""
    first = cmath.rect(size, cmath.phase(sequences(like)[0]))
    return first, first * _TURN_BACK, first * _TURN


def unbalance(phasors: Triple) -> float:
    """Return the sum of the negative and zero sequence magnitudes."""
    _, negative, zero = sequences(phasors)
    return abs(negative) + abs(zero)


def magnitudes(phasors: Triple) -> list[float]:
    a, b, c = phasors
    return [abs(a), abs(b), abs(c)]


def largest(phasors: Triple) -> float:
    a, b, c = phasors
    return max(abs(a), abs(b), abs(c))


def middle(phasors: Triple) -> float:
    """Return the median magnitude."""
    return sorted(magnitudes(phasors))[1]


def norm(phasors: Triple) -> float:
    """Return the magnitude over the phases together."""
    return math.hypot(*magnitudes(phasors))


def difference(one: Triple, other: Triple) -> Triple:
    return one[0] - other[0], one[1] - other[1], one[2] - other[2]


def scaled(phasors: Triple, factor: complex) -> Triple:
    a, b, c = phasors
    return a * factor, b * factor, c * factor


def turned(phasors: Triple, cycles: float) -> Triple:
    return scaled(phasors, cmath.rect(1.0, 2 * math.pi * cycles))


def weighted(weights: Triple, phasors: Triple) -> complex:
    return weights[0] * phasors[0] + weights[1] * phasors[1] + weights[2] * phasors[2]


def power(voltages: Triple, currents: Triple) -> complex:
    """Return Σ V·I*."""
    return weighted(voltages, [each.conjugate() for each in currents])

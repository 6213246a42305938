"""How well two shots agree, apart from their times.

Each function returns a likelihood ratio: how much likelier its observation is if the two are one
disturbance than if they are unrelated. The shares and spreads are set by judgement, from the
physics that each comment gives. Each has a wide tail, so that no one observation decides.
"""

import math
from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.incidents.shots import Shot

_PHASES = (None, "a", "b", "c", "ab", "bc", "ac", "abc")
_EVOLVED = 0.1
# One grid has one frequency. This is 1,000 ppm, far beyond the error of a sampling clock.
_OTHER_FREQUENCY_HZ = 0.05


def normal(value: Floats, std: Floats | float) -> Floats:
    density: Floats = np.exp(-0.5 * np.square(value / std)) / (std * math.sqrt(math.tau))
    return density


def _phase_ratio(one: str | None, other: str | None) -> float:
    if one is None or other is None:
        return 1.0
    if one == other:  # About one pair in five agrees by chance.
        return 4.0
    # No transformer makes a balanced fault unbalanced, but a fault can evolve.
    if "abc" in (one, other):
        return _EVOLVED if len(one + other) == 5 else 0.03
    # A delta-wye transformer turns one phase into two. Stations may also name phases differently.
    return 0.3 if set(one) & set(other) and len(one) != len(other) else 0.08


_PHASE_RATIOS = np.array([[_phase_ratio(one, other) for other in _PHASES] for one in _PHASES])


class ShotEvidence:
    """The shots as columns. Pairs are given by two arrays of places."""

    def __init__(self, shots: Sequence[Shot], loads_w: Sequence[float]) -> None:
        """`loads_w` is the prefault load on each shot's main line, or NaN."""
        codes = {phases: code for code, phases in enumerate(_PHASES)}
        self._phases = np.array([codes.get(shot.phases, 0) for shot in shots], np.intp)
        self._log_duration = np.log([max(shot.duration_s, 0.01) for shot in shots])
        self._is_whole = np.array([shot.is_whole for shot in shots], np.bool_)
        self._nominal_hz = np.array([shot.recording.nominal_hz for shot in shots], np.float64)
        self._prefault_hz = np.array([shot.prefault_hz for shot in shots], np.float64)
        self._loads_w = np.abs(loads_w)
        lines: dict[str | None, int] = {None: 0}
        names = (shot.terminals[0].line if shot.terminals else None for shot in shots)
        self._lines = np.array([lines.setdefault(name, len(lines)) for name in names], np.intp)
        ahead = [bool(s.tripped and s.tripped.direction == "forward") for s in shots]
        self._tripped = np.array(ahead, np.bool_) & (self._lines > 0)

    def share_line(self, one: Integers, other: Integers) -> Booleans:
        shared: Booleans = (self._lines[one] == self._lines[other]) & (self._lines[one] > 0)
        return shared

    def ratio(self, one: Integers, other: Integers, in_storm: Booleans) -> Floats:
        # Unrelated faults within seconds of each other have the same frequency too.
        frequency = np.minimum(self._frequency(one, other), np.where(in_storm, 1.5, np.inf))
        ratio: Floats = (
            _PHASE_RATIOS[self._phases[one], self._phases[other]]
            * frequency
            * self._duration(one, other)
            * self._line(one, other)
        )
        return ratio

    def other_frequency(self, one: Integers, other: Integers) -> Booleans:
        apart: Booleans = (
            np.abs(self._prefault_hz[one] - self._prefault_hz[other]) > _OTHER_FREQUENCY_HZ
        )
        return apart

    def other_waveform(self, one: Integers, other: Integers) -> Booleans:
        """Tell where no transformer explains the phases, and one shot lasts twice as long."""
        is_longer = np.abs(self._log_duration[one] - self._log_duration[other]) > math.log(2)
        is_unlike = _PHASE_RATIOS[self._phases[one], self._phases[other]] < _EVOLVED
        differ: Booleans = is_unlike & is_longer & self._is_whole[one] & self._is_whole[other]
        return differ

    def _duration(self, one: Integers, other: Integers) -> Floats:
        """Buses see the same duration. The ends of the faulted line open at their own times."""
        apart = self._log_duration[one] - self._log_duration[other]
        near = 0.5 * normal(apart, 0.12) + 0.42 * normal(apart, 0.45)
        ratio = near / (normal(apart, 0.9) + 1e-9) + 0.08
        return np.where(self._is_whole[one] & self._is_whole[other], ratio, 1.0)

    def _frequency(self, one: Integers, other: Integers) -> Floats:
        """A grid has one frequency. Sampling clocks err by some mHz, and it wanders by tens."""
        apart_hz = self._prefault_hz[one] - self._prefault_hz[other]
        near = 0.8 * normal(apart_hz, 0.005) + 0.18 * normal(apart_hz, 0.015)
        ratio = np.nan_to_num(near / (normal(apart_hz, 0.04) + 1e-9) + 0.02, nan=1.0)
        return np.where(np.abs(self._nominal_hz[one] - self._nominal_hz[other]) > 1, 0.0, ratio)

    def _line(self, one: Integers, other: Integers) -> Floats:
        """The ends of a line carry one load, less its losses. One fault seldom trips two lines."""
        loads_w = self._loads_w[one], self._loads_w[other]
        apart = (loads_w[0] - loads_w[1]) / (np.maximum(*loads_w) + 1.0)
        same = 3 * np.nan_to_num(normal(apart, 0.05) + 0.15, nan=1.0)
        both_tripped = self._tripped[one] & self._tripped[other]
        return np.where(self.share_line(one, other), same, np.where(both_tripped, 0.1, 1.0))

"""The record's steady start, found from one-cycle fits so that a single prefault cycle counts."""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats
from pmutool.channels.groups import Group, Quantity
from pmutool.dsp.sinusoid import Terms, even_model

START_CYCLES = 12
"""The start is followed for one window of IEC 61000-4-30."""
# A phasor has changed once it moves by this share of itself. A load wanders by several percent
# within a record, and a supply voltage by much less.
_CHANGE_PU = {"current": 0.15, "voltage": 0.03}
# This share of the strongest channel is added, so that a nearly idle one does not end the span.
_CHANGE_OF_STRONGEST_PU = 0.02
# A clean cycle has a little more distortion than the 8 % that EN 50160 allows, at the most.
_CLEAN_DISTORTION = 0.1
# Any few samples fit a sinusoid by chance, so a cycle of fewer must repeat in the next.
_FEWEST_SAMPLES = 8


class Cycles(NamedTuple):
    """Fits of consecutive cycles, shape (channels, cycles). A cycle with a gap is NaN."""

    phasors: Complexes
    distortion: Floats
    """The RMS of what is neither DC offset nor fundamental."""
    length: int
    """The samples in each."""

    @classmethod
    def of(cls, samples: Floats, samples_per_cycle: float) -> "Cycles":
        length = round(samples_per_cycle)
        count = samples.shape[1] // length
        windows = samples[:, : count * length].reshape(len(samples), count, length)
        model = even_model(length, samples_per_cycle, Terms())
        weights = windows @ model.basis
        left = np.vecdot(windows, windows) - np.vecdot(weights, weights)
        distortion = np.sqrt(np.maximum(left, 0.0) / max(length - 3, 1))
        return cls(model.solve(weights)[1][..., 0], distortion, length)

    @property
    def clean(self) -> Booleans:
        """Whether each channel's first cycle is a sinusoid."""
        if self.length >= _FEWEST_SAMPLES:
            return self.distortion[:, 0] < _CLEAN_DISTORTION * np.abs(self.phasors[:, 0])
        limits = _CLEAN_DISTORTION * np.abs(self.phasors[:, :2])
        pure = self.distortion[:, :2] < limits
        repeated = np.ptp(limits, axis=1) < _CLEAN_DISTORTION * limits[:, 0]
        return np.asarray(pure.all(axis=1) & repeated & (pure.shape[1] == 2))


def first_change(phasors: Complexes, noise: Floats, quantity: Quantity) -> int | None:
    """Return the first column that differs from column 0 by more than `noise` and a common turn."""
    first = phasors[:, :1]
    turns = np.exp(1j * np.angle((first.conj() * phasors).sum(axis=0)))
    sizes = np.abs(first)
    allowed = _CHANGE_PU[quantity] * sizes + _CHANGE_OF_STRONGEST_PU * sizes.max() + noise
    changed = np.flatnonzero(~(np.abs(phasors - first * turns) <= allowed).all(axis=0))
    return max(int(changed[0]), 1) if changed.size else None


def _held_cycles(rows: list[list[complex]], noise: list[float], quantity: Quantity) -> float:
    """Return for how many cycles the phasors keep their first values, apart from a common turn."""
    first, *later = zip(*rows, strict=True)
    sizes, conjugates = list(map(abs, first)), [phasor.conjugate() for phasor in first]
    shared = _CHANGE_OF_STRONGEST_PU * max(sizes)
    allowed = [
        _CHANGE_PU[quantity] * size + shared + n for size, n in zip(sizes, noise, strict=True)
    ]
    for passed, phasors in enumerate(later, start=1):
        common = sum(map(mul, conjugates, phasors))
        turn = common / abs(common) if common else 1
        for k, phasor in enumerate(phasors):
            if not abs(phasor - first[k] * turn) <= allowed[k]:
                # The inception may lie late in the last cycle that passed, and hardly move it.
                return max(passed - 0.5, 1)
    return len(later) + 1


class GroupStart(NamedTuple):
    """How a group begins."""

    cycles: float
    """How long it holds still from the first sample; 0 if it does not."""
    phasors: list[complex]
    """Of its conductors in the first cycle, in its unit; 0 for one that carries nothing."""

    @classmethod
    def of(cls, group: Group, cycles: Cycles) -> "GroupStart":
        """`cycles` has a row for each of the record's channels."""
        rows, distortions, floors = [], [], []
        for member in group.conductors:
            row, distortion = [0j] * cycles.phasors.shape[1], 0.0
            if member.live:
                row = (cycles.phasors[member.index] * member.scale).tolist()
                distortion = cycles.distortion.item(member.index, 0) * abs(member.scale)
            # A fault that rings for most of the record inflates the surveyed noise.
            noise = min(member.noise, distortion)
            # Noise moves the difference of two phasors by this much once in ten million.
            floors.append(max(4 * noise * math.sqrt(4 / cycles.length), member.resolution))
            rows.append(row)
            distortions.append(distortion)
        held = _held_cycles(rows, floors, group.quantity)
        if held == 1:
            clean = max(distortions) < _CLEAN_DISTORTION * max(abs(row[0]) for row in rows)
            samples = sum(member.live for member in group.conductors) * cycles.length
            if not clean or samples < _FEWEST_SAMPLES or math.isnan(sum(distortions)):
                return cls(0, [0j] * len(rows))
        limits = zip(rows, floors, distortions, strict=True)
        return cls(held, [r[0] if abs(r[0]) > max(2 * f, d / 2) else 0j for r, f, d in limits])


def steady_cycles(groups: Sequence[Group], starts: Sequence[GroupStart]) -> float:
    """Return for how many cycles the whole record holds still from its first sample.

    Three-phase voltages must be steady. Any other group that is not, such as an arc furnace's
    current, has no say.
    """
    pairs = [(g, start) for g, start in zip(groups, starts, strict=True) if not g.derived]
    if any(g.quantity == "voltage" and g.wiring != "single" and not s.cycles for g, s in pairs):
        return 0
    steady = [start for _, start in pairs if start.cycles]
    return min(s.cycles for s in steady) if any(any(s.phasors) for s in steady) else 0

"""The record's steady start, found from one-cycle fits so that a single prefault cycle counts."""

import cmath
import math
from collections.abc import Sequence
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
    return _first_change(phasors, noise, _CHANGE_PU[quantity])


def _first_change(phasors: Complexes, noise: Floats, change_pu: float | Floats) -> int | None:
    """As `first_change`, but `phasors` may have the shape (groups, conductors, columns) too."""
    first = phasors[..., :1]
    common, sizes = first.conj().mT @ phasors, np.abs(first)
    turns = np.exp(1j * np.arctan2(common.imag, common.real))
    allowed = change_pu * sizes + _CHANGE_OF_STRONGEST_PU * sizes.max(-2, keepdims=True) + noise
    held = (np.abs(phasors - first * turns) <= allowed).reshape(-1, phasors.shape[-1]).all(axis=0)
    return None if held[changed := int(held.argmin())] else max(changed, 1)


class GroupStart(NamedTuple):
    """How a group begins."""

    group: Group
    is_steady: bool
    """Its first cycle is a clean sinusoid, or repeats in the second."""
    phasors: list[complex]
    """Of its conductors in that cycle, in its unit; 0 for one that carries nothing."""
    floors: list[float]
    """How far noise may move each phasor of a steady start."""

    @classmethod
    def of(cls, group: Group, cycles: Cycles) -> "GroupStart":
        """`cycles` has a row for each of the record's channels."""
        # Noise moves the difference of two phasors by this much once in ten million.
        noise_gain = 4 * math.sqrt(4 / cycles.length)
        phasors, floors, distortions, strongest, samples = [], [], [], 0.0, 0
        for member in group.conductors:
            phasor, distortion = 0j, 0.0
            if member.live:
                phasor = cycles.phasors.item(member.index, 0) * member.scale
                if cmath.isnan(phasor):  # The first cycle has a gap.
                    return cls._unsteady(group)
                distortion = cycles.distortion.item(member.index, 0) * abs(member.scale)
                strongest, samples = max(strongest, abs(phasor)), samples + cycles.length
            # A fault that rings for most of the record inflates the surveyed noise.
            floor = max(noise_gain * min(member.noise, distortion), member.resolution)
            phasors.append(phasor if abs(phasor) > max(2 * floor, distortion / 2) else 0j)
            floors.append(floor)
            distortions.append(distortion)
        start = cls(group, True, phasors, floors)
        limit = _CLEAN_DISTORTION * strongest
        clean = samples >= _FEWEST_SAMPLES and all(each < limit for each in distortions)
        if clean or (group.live and _held_cycles([start], cycles) > 1):
            return start
        return cls._unsteady(group)

    @classmethod
    def _unsteady(cls, group: Group) -> "GroupStart":
        return cls(group, False, [0j] * len(group.conductors), [])


def _held_cycles(starts: Sequence[GroupStart], cycles: Cycles) -> float:
    """Return for how many cycles all these groups keep their first phasors."""
    rows = []
    for start in starts:
        pairs = zip(start.group.conductors, start.floors, strict=True)
        own = [(member.index, member.scale, floor) for member, floor in pairs if member.live]
        # A repeated row with a scale of 0 fills each group up to three.
        rows.append(own + [(own[0][0], 0, 0)] * (3 - len(own)))
    places, scales, floors = np.array(rows).transpose(2, 0, 1)
    phasors = cycles.phasors.take(places.astype(np.int64), axis=0) * scales[..., None]
    change_pu = np.array([_CHANGE_PU[start.group.quantity] for start in starts])
    change = _first_change(phasors, floors[..., None], change_pu[:, None, None])
    # The inception may lie late in the last cycle that passed, and hardly move its phasor.
    return max(change - 0.5, 1) if change else phasors.shape[2]


def steady_cycles(starts: Sequence[GroupStart], cycles: Cycles) -> float:
    """Return for how many cycles some groups hold still from the record's first sample.

    Three-phase voltages must be steady. Any other group that is not, such as an arc furnace's
    current, has no say.
    """
    unsteady = [start.group for start in starts if not start.is_steady]
    if any(group.quantity == "voltage" and group.wiring != "single" for group in unsteady):
        return 0
    steady = [start for start in starts if start.is_steady]
    return _held_cycles(steady, cycles) if any(any(start.phasors) for start in steady) else 0

"""The phasors that the cursor shows, with what is in doubt about each."""

import math
from collections.abc import Callable, Sequence
from enum import IntFlag
from typing import Any

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.channels.groups import Group
from pmutool.dsp.phasors import usable_pu
from pmutool.dsp.windows import touches
from pmutool.measure import Measurements
from pmutool.measure.blocks import Block
from pmutool.measure.phasors import NOISE_SIGMAS, WINDOW_CYCLES, phasors_of
from pmutool.report.page import packed
from pmutool.report.tracks import Track, TrackLayout, Window

READINGS_PER_CYCLE = 4

# A window that holds a step differs from both of its neighbours, half a cycle away, by at least
# its own error. At an edge the limit is the page's accuracy. Elsewhere it lets a swing pass.
_AT_EDGE_PU, _ELSEWHERE_PU = 0.005, 0.03
BRIEF_FAULT_CYCLES = 2.5
"""In a shorter fault, no window has a neighbour half a cycle away that is within it too."""


class Doubt(IntFlag):
    CHANGING = 1
    NO_SIGNAL = 2
    CLIPPED = 4


class CursorReadings:
    """A group's phasors four times a cycle. Where a layout is thinned, each cell keeps one."""

    def __init__(
        self, measured: Measurements, group: Group, layout: TrackLayout, faults: Sequence[Window]
    ) -> None:
        self._brief = [
            (a, b) for a, b in faults if (b - a) * measured.nominal_hz < BRIEF_FAULT_CYCLES
        ]
        self._measured, self._group, self._layout = measured, group, layout
        members = len(group.members)
        self._times_s, self._floors = [np.empty(0)], np.zeros(members)
        self._phasors = [np.empty((members, 0), np.complex128)]
        self._doubts = [np.empty((members, 0), np.int64)]

    def add(self, block: Block, own: range, frequency_hz: Callable[[Floats], Floats]) -> None:
        """Read a range of a block, which must reach `EDGE_REACH_CYCLES` beyond it."""
        measured, cycle = self._measured, block.samples_per_cycle
        rate_hz = READINGS_PER_CYCLE * measured.nominal_hz
        time_s = measured.report_times_s(block.stretch, own, rate_hz)
        steps = np.rint((time_s + measured.clock_offset_s) * rate_hz)
        time_s = time_s[steps % self._layout.strides(time_s) == 0]
        if not time_s.size:
            return
        positions = block.stretch.positions(time_s)
        frequency_pu = usable_pu(frequency_hz(time_s) / measured.nominal_hz)
        phasors = phasors_of(block, positions, frequency_pu)

        def change(cycles: float) -> Floats:
            """Return the smaller change to the windows so much earlier and later."""
            changes = (
                phasors_of(block, positions + shift * cycle, frequency_pu)
                * np.exp(-2j * np.pi * shift * frequency_pu)
                - phasors
                for shift in (-cycles, cycles)
            )
            rows = len(self._group.conductors)
            return np.asarray(np.fmin(*(np.fmax.reduce(np.abs(each[:rows])) for each in changes)))

        half = WINDOW_CYCLES * cycle / 2
        at_edge = touches(positions - half, positions + half, block.edges)
        changes, limits_pu = change(0.5), np.where(at_edge, _AT_EDGE_PU, _ELSEWHERE_PU)
        if (inside := self._in_brief_fault(time_s)).any():
            changes[inside], limits_pu[inside] = 2 * change(0.25)[inside], _ELSEWHERE_PU
        gain = NOISE_SIGMAS * math.sqrt(WINDOW_CYCLES / cycle)
        floors = np.array([max(gain * m.noise, m.resolution) for m in self._group.members])
        self._floors = np.maximum(self._floors, floors)
        self._times_s.append(time_s)
        turns = np.exp(-2j * np.pi * measured.nominal_hz * (time_s + measured.clock_offset_s))
        self._phasors.append(phasors * turns)
        self._doubts.append(_doubts(block, positions, phasors, (changes, limits_pu), floors))

    def adopt(self, estimates: Track) -> None:
        """Take the estimator's phasors where the waveform is steady: they have less noise.

        `estimates` has the members' real parts, then their imaginary parts.
        """
        time_s, phasors = np.concatenate(self._times_s), np.hstack(self._phasors)
        steady = np.hstack(self._doubts) == 0
        allowed = _ELSEWHERE_PU * np.fmax.reduce(np.abs(phasors)) + self._floors.max()
        for row in range(len(phasors)):
            (reports_s, real), (_, imaginary) = (
                estimates.known(line, thinned=False) for line in (row, row + len(phasors))
            )
            if reports_s.size:
                cycle_s = 1 / self._measured.nominal_hz
                found = _between(time_s, reports_s, real + 1j * imaginary, cycle_s)
                taken = steady[row] & (np.abs(found - phasors[row]) <= allowed)
                phasors[row, taken] = found[taken]
        self._phasors = [phasors]

    def _in_brief_fault(self, time_s: Floats) -> Booleans:
        half_s = WINDOW_CYCLES / self._measured.nominal_hz / 2
        inside = np.zeros(time_s.size, np.bool_)
        for start_s, end_s in self._brief:
            inside |= (start_s < time_s - half_s) & (time_s + half_s < end_s)
        return inside

    def as_data(self) -> dict[str, Any]:
        """Return what readings.js reads. The angles are those of the table `phasors`."""
        group, phasors = self._group, np.hstack(self._phasors)
        return {
            "time_s": packed(np.concatenate(self._times_s), "f8"),
            "phasors": packed(np.stack([phasors.real.T, phasors.imag.T], axis=-1)),
            "doubts": packed(np.hstack(self._doubts).T, "u1"),
            "reach_s": (self._layout.cell_s or 0.0) + 1 / self._measured.nominal_hz,
            "floor": float(self._floors.max()),
            "sequences": [_pairs(row) for row in group.to_sequences] if group.regular else [],
            "alpha_beta": _pairs(group.to_alpha_beta),
        }


def _doubts(
    block: Block,
    positions: Floats,
    phasors: Complexes,
    changes: tuple[Floats, Floats],
    floors: Floats,
) -> Integers:
    group, half = block.group, WINDOW_CYCLES * block.samples_per_cycle / 2
    first, last, rows = positions - half, positions + half, slice(len(group.conductors))
    largest = np.fmax.reduce(np.abs(phasors[rows]))
    change, limit_pu = changes
    changing = ~(change <= limit_pu * largest + floors[rows].max())
    silent = (np.abs(phasors) <= floors[:, None]) | (largest < group.signal_floor)
    silent[[not member.live for member in group.members]] = True
    clipped = np.array([touches(first, last, crests) for crests in block.clipping])
    return np.asarray(
        Doubt.CHANGING * changing + Doubt.NO_SIGNAL * silent + Doubt.CLIPPED * clipped, np.int64
    )


def _between(time_s: Floats, reports_s: Floats, phasors: Complexes, cycle_s: float) -> Complexes:
    """Return phasors at or between reports that are up to a cycle apart, and NaN elsewhere."""
    slack_s, bounds_s = cycle_s / 100, np.concatenate([[-np.inf], reports_s, [np.inf]])
    before_s = bounds_s[reports_s.searchsorted(time_s + slack_s)]
    after_s = bounds_s[reports_s.searchsorted(time_s - slack_s) + 1]
    magnitudes, angles_rad = (
        np.interp(time_s, reports_s, each) for each in (abs(phasors), np.unwrap(np.angle(phasors)))
    )
    is_near = after_s - before_s <= cycle_s + slack_s
    return np.where(is_near, magnitudes * np.exp(1j * angles_rad), np.nan)


def _pairs(weights: Complexes) -> list[tuple[float, float]]:
    return [(each.real, each.imag) for each in weights.tolist()]

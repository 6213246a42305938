"""Flags from the rule that a grid's frequency does not jump.

Near an edge the network's own transient turns the angle, which is no change of frequency. And a
waveform that comes out of an edge at another frequency, and is dying away, has been cut off from
the grid. Its modes may beat, so it rings until it is back at the grid's frequency or grows again.
"""

import math
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.estimators.robust.readings import STEEPEST_ROCOF_PU, Readings
from pmutool.quality import Quality

# The figures in brackets are for 50 Hz.
_SURE_STDS = 3.0
# A magnitude that changes by this share in a cycle has not settled.
_SETTLED_PU = 0.01
# How far an unsettled frequency may lie from the last sound one (0.1 Hz).
_TRANSIENT_JUMP_PU = 2e-3
# How far a ring-down lies from it (0.5 Hz).
_RING_JUMP_PU = 0.01
# A ring-down loses at least this share in a cycle (a time constant of 4 s).
_SLOWEST_DECAY_PU = 0.005
# What grows by this factor, or lasts this long, has a source of its own.
_REVIVED = 1.2
_LONGEST_RING_CYCLES = 500.0


class _Report(NamedTuple):
    cycles: float
    frequency_pu: float
    std_pu: float
    slope_pu: float
    """The part of the ROCOF's size that is beyond doubt."""
    size: float
    near_edge: bool
    moving: bool
    """Its frequency or size is changing fast."""
    fading: bool
    """It is just after an edge, and is dying away."""


class Continuity:
    """Follows one group through its reports, which must come in time order."""

    def __init__(self, largest_std_pu: float) -> None:
        self._largest_std_pu = largest_std_pu
        """A report that is less certain is not sound."""
        self._grid = _Report(-1.0, 1.0, 0.0, 0.0, 0.0, False, False, False)
        """The last report that was sound and settled; at first, the nominal frequency."""
        self._ring_size = 0.0
        self._ring_until = -math.inf

    def flags(
        self, readings: Readings, cycles: Floats, near_edge: Booleans, after_edge: Booleans
    ) -> Integers:
        """Return the flags of the reports at these times, which are counted in cycles."""
        rocof_pu, growth_pu = np.abs(readings.rocof_pu), readings.growth_pu
        moving = (rocof_pu > STEEPEST_ROCOF_PU) | (np.abs(growth_pu) > _SETTLED_PU)
        fading = after_edge & (growth_pu < -_SLOWEST_DECAY_PU)
        slope_pu = np.fmax(rocof_pu - _SURE_STDS * readings.rocof_std_pu, 0)
        columns = (
            *(cycles, readings.frequency_pu, readings.std_pu, slope_pu),
            *(readings.sizes, near_edge, moving, fading),
        )
        # Away from edges and ring-downs, only the last sound report of a run is of any use.
        watched = near_edge | np.logical_or.accumulate(fading) | (cycles < self._ring_until)
        sound = np.nonzero(readings.std_pu <= self._largest_std_pu)[0]
        watched[sound[np.append(watched[sound[1:]], True)[: sound.size]]] = True
        rows = np.nonzero(watched)[0]
        reports = zip(*(column[rows].tolist() for column in columns), strict=True)
        quality = np.zeros(cycles.size, np.int64)
        quality[rows] = np.fromiter(map(self._step, map(_Report._make, reports)), np.int64)
        return quality

    def _step(self, report: _Report) -> int:
        grid, sound = self._grid, report.std_pu <= self._largest_std_pu
        elapsed = report.cycles - grid.cycles
        jump_pu = abs(report.frequency_pu - grid.frequency_pu) - grid.slope_pu * elapsed
        if (sound and jump_pu < _RING_JUMP_PU) or report.size > _REVIVED * self._ring_size:
            self._ring_until = -math.inf
        if report.cycles < self._ring_until:
            return Quality.OFF_GRID
        # A swing that began with the fault is still moving, while a line rings at one frequency.
        explained_pu = _SURE_STDS * report.std_pu + (report.slope_pu * elapsed if sound else 0)
        if report.fading and jump_pu > _RING_JUMP_PU + explained_pu:
            self._ring_size, self._ring_until = report.size, report.cycles + _LONGEST_RING_CYCLES
            return Quality.OFF_GRID
        measured = grid.cycles > -1
        if report.near_edge and jump_pu > _TRANSIENT_JUMP_PU and (measured or report.moving):
            return Quality.TRANSIENT
        if sound and not (report.near_edge and report.moving):
            self._grid = report
        return 0

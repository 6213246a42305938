"""Flags from the rule that a grid's frequency does not jump.

Near an edge the network's transient turns the angle, which is no change of frequency. A waveform
that leaves an edge at another frequency and decays is a ring-down: it is cut off from the grid. Its
modes may beat, so it counts as one until it is back at the grid's frequency or grows again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.estimators.robust.evaluation import PROVEN_STD_PU, STEEPEST_ROCOF_PU, FitValues
from pmutool.quality import Quality

# The limits are empirical, and hertz are for a 50 Hz grid.
_SIGNIFICANT_STDS = 3.0
# A magnitude that changes by the standard's 1 % vector error in a cycle has not settled.
_SETTLED_PU = 0.01
# Near an edge, a frequency that is 0.1 Hz from the last valid one is the transient's.
_TRANSIENT_JUMP_PU = 2e-3
# Near an edge, a voltage's frequency must be good to 10 mHz, also at 60 Hz. Either a steady fit
# proves that, with a fifth of it as its standard deviation, or it agrees with the last proven one.
_AGREEMENT_PU = 1.2e-4
# In a noisy record the agreement is this many of the earlier frequency's standard deviations.
_AGREEMENT_STDS = 6.0
# A ring-down lies 0.5 Hz from it. The sag analysis asks for 3 %, because it reads the frequency
# roughly from 1.5 cycles and declares a line dead. Here a fit's standard deviation is allowed for.
_RING_JUMP_PU = 0.01
# A ring-down loses at least this share in a cycle, which is a time constant of 4 s.
_SLOWEST_DECAY_PU = 0.005
# A waveform that grows by this factor, or lasts 10 s, has a source of its own.
_REENERGISED_RATIO, _LONGEST_RING_CYCLES = 1.2, 500.0
_TRANSIENT, _OFF_GRID = int(Quality.TRANSIENT), int(Quality.OFF_GRID)


class _Report(NamedTuple):
    cycles: float = -1.0
    frequency_pu: float = 1.0
    std_pu: float = 0.0
    slope_pu: float = 0.0
    """The size of the ROCOF, less three standard deviations."""
    drift_pu: float = 0.0
    """The size of the ROCOF plus three standard deviations, or 0 if the fit is not curved."""
    magnitude: float = 0.0
    valid: bool = False
    near_edge: bool = False
    unsettled: bool = False
    decaying: bool = False
    """It lies just after an edge, and its magnitude is falling."""
    unproven: bool = False
    """It is valid and near an edge, and its own fit does not prove it."""


class Continuity:
    """Follows one group through its reports, which must come in time order."""

    def __init__(self, is_voltage: bool) -> None:
        self._is_voltage = is_voltage
        self._proven: _Report | None = None
        """The last valid report that lay away from edges, or was very certain."""
        self._grid = _Report()
        """The last report that was valid and settled; at first, the nominal frequency."""
        self._ring_magnitude, self.ring_until = 0.0, -math.inf

    def flags(self, report: _Report) -> tuple[int, int]:
        """Return the flags of the whole report, and those of its frequency alone."""
        flags, proven = self._step(report), self._proven
        if report.unproven and self._is_voltage and proven:
            agreement_pu = max(_AGREEMENT_PU, _AGREEMENT_STDS * proven.std_pu)
            agreement_pu += proven.drift_pu * (report.cycles - proven.cycles)
            agrees = abs(report.frequency_pu - proven.frequency_pu) <= agreement_pu
            return flags, 0 if agrees else _TRANSIENT
        if report is self._grid and (not report.near_edge or report.std_pu < PROVEN_STD_PU / 2):
            self._proven = report
        return flags, 0

    def _step(self, report: _Report) -> int:
        grid, valid = self._grid, report.valid
        elapsed = report.cycles - grid.cycles
        jump_pu = abs(report.frequency_pu - grid.frequency_pu) - grid.slope_pu * elapsed
        reenergised = report.magnitude > _REENERGISED_RATIO * self._ring_magnitude
        if reenergised or (valid and jump_pu < _RING_JUMP_PU):
            self.ring_until = -math.inf
        if report.cycles < self.ring_until:
            return _OFF_GRID
        # A power swing's ROCOF explains its jump, whereas a line rings at one frequency.
        explained_pu = _SIGNIFICANT_STDS * report.std_pu + valid * report.slope_pu * elapsed
        if report.decaying and jump_pu > _RING_JUMP_PU + explained_pu:
            self._ring_magnitude = report.magnitude
            self.ring_until = report.cycles + _LONGEST_RING_CYCLES
            return _OFF_GRID
        measured = grid.cycles > -1
        if report.near_edge and jump_pu > _TRANSIENT_JUMP_PU and (measured or report.unsettled):
            return _TRANSIENT
        if valid and not (report.near_edge and report.unsettled):
            self._grid = report
        return 0


def continuity_flags(
    groups: Sequence[Continuity],
    values: FitValues,
    cycles: Floats,
    valid: Booleans,
    near: Booleans,
    after: Booleans,
) -> Integers:
    """Return two rows: the flags of whole reports, and those of their frequencies alone.

    The arrays hold one group's reports after another's, as many for each. The reports are at times
    in `cycles`, and some lie `near` an edge or just `after` one.
    """
    count = cycles.size // len(groups)
    decaying = after & (values.growth_pu < -_SLOWEST_DECAY_PU)
    ringing = np.logical_or.accumulate(decaying.reshape(-1, count), axis=1)
    ringing |= cycles[:count] < [[group.ring_until] for group in groups]
    watched = near | ringing.ravel()
    # Away from edges and ring-downs, only the last valid report of a run is needed.
    watched[count - 1 :: count] = True
    listed = (valid | watched).nonzero()[0]
    watched[listed[:-1][watched[listed[1:]]]] = True
    rows = watched.nonzero()[0]

    rocof_pu, margin_pu = np.abs(values.rocof_pu), _SIGNIFICANT_STDS * values.rocof_std_pu
    unsettled = (rocof_pu > STEEPEST_ROCOF_PU) | (np.abs(values.growth_pu) > _SETTLED_PU)
    slope_pu = np.fmax(rocof_pu - margin_pu, 0)
    drift_pu = np.where(values.curved, rocof_pu + margin_pu, 0)
    columns = (
        *(cycles, values.frequency_pu, values.std_pu, slope_pu, drift_pu, values.magnitude),
        *(valid, near, unsettled, decaying, near & valid & ~values.proven),
    )
    reports = map(_Report._make, zip(*[column[rows].tolist() for column in columns], strict=True))
    quality = np.zeros((2, cycles.size), np.int64)
    for row, report in zip(rows.tolist(), reports, strict=True):
        if (flags := groups[row // count].flags(report)) != (0, 0):
            quality[0, row], quality[1, row] = flags
    return quality

"""Find the instants at which a waveform changes abruptly."""

import numpy as np

from pmutool.arrays import Floats, Integers

EDGE_REACH_CYCLES = 4.0
"""Whether a sample is at an edge depends on no sample further away than this."""

_SMALLEST_STEP_PU = 0.02
_ENERGY_JUMP = 9.0
_CELLS_BACK = 4


def find_edges(phases: Floats, first: int, samples_per_cycle: float) -> Integers:
    """Return a sorted (first, last) row for each run of samples in which the waveform changes.

    `phases` has a row for each channel of one group. `first` is the index of the first sample,
    and the result counts as it does.
    """
    period, cell = round(samples_per_cycle), max(round(samples_per_cycle / 4), 1)
    start = 2 * period + -(first + 2 * period) % cell
    cells = (phases.shape[1] - start) // cell
    if cells <= _CELLS_BACK + 1:
        return np.empty((0, 2), dtype=np.int64)
    now, before, earlier = (
        phases[:, start - lag : start - lag + cells * cell] for lag in (0, period, 2 * period)
    )
    surprise, energy = (
        np.einsum("pcs,pcs->c", rows, rows)
        for rows in (x.reshape(-1, cells, cell) for x in (now - 2 * before + earlier, before))
    )
    usual = np.max([surprise[k : k - _CELLS_BACK - 1] for k in range(_CELLS_BACK)], axis=0)
    floor = _SMALLEST_STEP_PU**2 * energy[_CELLS_BACK + 1 :]
    hit = surprise[_CELLS_BACK + 1 :] > _ENERGY_JUMP * usual + floor
    onsets = np.flatnonzero(hit & ~np.roll(hit, 1)) + _CELLS_BACK + 1
    edges: Integers = first + start + cell * onsets[:, None] + np.array([-cell // 2, cell])
    return edges

"""Fit each report's usual window, try others where that fit is doubtful, and keep the best."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.estimators.robust.batch import Batch
from pmutool.estimators.robust.evaluation import FitValues, evaluate
from pmutool.estimators.robust.fit import Fits, PlacedWindows
from pmutool.estimators.robust.placement import LONGEST_SLIDING_CYCLES, clear_spans, place

# The limits are empirical: see the circuit solutions in benchmarks/robust.py.
# A fault current may be fully offset. A healthy voltage has only its transformer's transient.
_OFFSET_PU = {"current": 2.0, "voltage": 0.002}
# During and after a fault, the current's DC offset drops a voltage across the network.
_FAULT_VOLTAGE_OFFSET_PU = 0.1
# That offset matters in windows that start this soon after an edge.
_OFFSET_CYCLES = 3.0
# After an edge, the other poles open and the line rings. Both are mostly over in this time.
_GUARD_CYCLES = 0.5
# Where the standard deviation is over 20 mHz at 50 Hz, a window 1.7 times as long is tried.
_NOISY_STD_PU, _NOISY_GROWTH = 4e-4, 1.7
# The harmonics use up a cycle of a window. With fewer samples than this beyond that and the guard,
# a larger model fits anything, and its standard deviation says nothing.
_FEWEST_SPARE_SAMPLES = 16
# A fit that is good to 0.1 mHz needs no second try.
_NEGLIGIBLE_STD_PU = 2e-6
# An unsteady fit's errors are about this many times what its standard deviation says.
_UNSTEADY_FACTOR = 3.0
# Two fits that differ by this many standard deviations cannot both be free of bias.
_BIAS_STDS = 3.0


def noisy_cycles(cycles: float) -> float:
    """Return the window that is tried where one of `cycles` leaves too much noise."""
    return max(cycles, min(_NOISY_GROWTH * cycles, LONGEST_SLIDING_CYCLES))


def _fitted(batch: Batch, placed: PlacedWindows, flat: bool) -> FitValues:
    # Dead channels divide zero by zero, and come out as NaN.
    with np.errstate(all="ignore"):
        return evaluate(Fits(batch, placed, flat), placed)


def best_values(
    batch: Batch, positions: Sequence[Floats], cycles: float, flat: bool
) -> list[FitValues]:
    """Return each group's values at its positions, from windows clear of edges and gaps."""
    grid, cycle = batch.grid, batch.grid.samples_per_cycle
    own = [grid.from_original(each) for each in positions]
    spans = np.hstack([clear_spans(b, grid, at) for b, at in zip(batch.blocks, own, strict=True)])
    sizes = [each.size for each in own]
    group, at = np.arange(len(own)).repeat(sizes), np.concatenate(own)
    offset_pu = np.array([_OFFSET_PU[block.group.quantity] for block in batch.blocks])[group]
    usual = PlacedWindows(group, at, *place(at, spans, cycles, cycle), offset_pu)
    values = _fitted(batch, usual, flat)

    alive = values.magnitude > batch.signal_floor[group]
    after_edge = (spans[0] > grid.first) & (usual.start < spans[0] + _OFFSET_CYCLES * cycle)
    doubtful = ~values.proven & (values.std_pu > _NEGLIGIBLE_STD_PU)
    disturbed = alive & after_edge & doubtful & (offset_pu < _FAULT_VOLTAGE_OFFSET_PU)
    disturbed &= usual.length >= (1 + _GUARD_CYCLES) * cycle + _FEWEST_SPARE_SAMPLES
    noisy = alive & (values.std_pu > _NOISY_STD_PU) & (noisy_cycles(cycles) > cycles)
    tried: list[tuple[Integers, PlacedWindows]] = []
    for where, length_cycles, guard_cycles in (
        (noisy, noisy_cycles(cycles), 0.0),
        (disturbed, cycles, 0.0),
        (disturbed, cycles, _GUARD_CYCLES),
    ):
        if (rows := np.nonzero(where)[0]).size:
            guard = round(guard_cycles * cycle)
            windows = place(at[rows], spans[:, rows], length_cycles, cycle, guard)
            prior_pu = np.where(disturbed[rows], _FAULT_VOLTAGE_OFFSET_PU, offset_pu[rows])
            tried.append((rows, PlacedWindows(group[rows], at[rows], *windows, prior_pu)))
    if tried:
        placed = PlacedWindows(*map(np.concatenate, zip(*(each for _, each in tried), strict=True)))
        rows = np.concatenate([each for each, _ in tried])
        _keep_best(values, rows, _fitted(batch, placed, flat))
    return [values[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]


def _score(values: FitValues) -> Floats:
    return np.where(values.unsteady, _UNSTEADY_FACTOR * values.std_pu, values.std_pu)


def _keep_best(values: FitValues, rows: Integers, others: FitValues) -> None:
    """Overwrite each row with the most certain of the other values for it, if that is better."""
    lowest, score = _score(values), _score(others)
    # A larger model is noisier, and its standard deviation may be the lower one by chance. So
    # the usual fit stays, unless it is shown to be biased or is very noisy.
    biased = np.abs(others.frequency_pu - values.frequency_pu[rows]) > _BIAS_STDS * others.std_pu
    score[~biased & (values.std_pu[rows] <= _NOISY_STD_PU)] = np.inf
    np.fmin.at(lowest, rows, score)
    better = np.nonzero((score == lowest[rows]) & (score < np.inf))[0]
    for name, column in vars(values).items():
        column[..., rows[better]] = getattr(others, name)[..., better]

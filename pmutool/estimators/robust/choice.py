"""Fit each report's usual window, try others where that fit is doubtful, and keep the best."""

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.estimators.robust.batch import Batch
from pmutool.estimators.robust.evaluation import FitValues, evaluate
from pmutool.estimators.robust.fit import Fits, PlacedWindows
from pmutool.estimators.robust.placement import LONGEST_SLIDING_CYCLES, place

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


# Dead channels divide zero by zero, and come out as NaN.
@np.errstate(all="ignore")
def best_values(
    batch: Batch, group: Integers, positions: Floats, cycles: float, flat: bool
) -> FitValues:
    """Return the values for each group and position, from windows clear of edges and gaps."""
    at, cycle = batch.joined.from_original(positions), batch.joined.samples_per_cycle
    low, high = batch.clear_spans(group, at)
    offset_pu = np.array([_OFFSET_PU[block.group.quantity] for block in batch.blocks])[group]
    usual = PlacedWindows(group, at, *place(at, low, high, cycles, cycle), offset_pu)
    values = evaluate(Fits(batch, usual, flat), usual)

    doubtful = ~values.proven & (values.magnitude > batch.signal_floor[group])
    noisy = doubtful & (values.std_pu > _NOISY_STD_PU)
    disturbed = doubtful & (low > batch.first) & (offset_pu < _FAULT_VOLTAGE_OFFSET_PU)
    if disturbed.any():
        disturbed &= usual.start < low + _OFFSET_CYCLES * cycle
        disturbed &= usual.length >= (1 + _GUARD_CYCLES) * cycle + _FEWEST_SPARE_SAMPLES
        disturbed &= values.std_pu > _NEGLIGIBLE_STD_PU
    tried: list[tuple[Integers, ...]] = []
    if noisy_cycles(cycles) > cycles and (rows := noisy.nonzero()[0]).size:
        tried.append((rows, *place(at[rows], low[rows], high[rows], noisy_cycles(cycles), cycle)))
    if (rows := disturbed.nonzero()[0]).size:
        guard = round(_GUARD_CYCLES * cycle)
        guarded = place(at[rows], low[rows], high[rows], cycles, cycle, guard)
        tried += [(rows, usual.start[rows], usual.length[rows]), (rows, *guarded)]
    if tried:
        rows, starts, lengths = np.concatenate(tried, axis=1)
        prior_pu = np.where(disturbed, _FAULT_VOLTAGE_OFFSET_PU, offset_pu)[rows]
        placed = PlacedWindows(group[rows], at[rows], starts, lengths, prior_pu)
        _keep_best(values, rows, evaluate(Fits(batch, placed, flat), placed))
    return values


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
    if (rows := rows[better]).size:
        for column, other in zip(values, others, strict=True):
            column.T[rows] = other.T[better]

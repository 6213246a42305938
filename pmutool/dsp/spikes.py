"""Wild samples and sentinels such as -9999: one value, far outside a wave that goes on unharmed.

A real surge has a front, a tail or ringing in the samples beside it, or shows on the other phases.
"""

import math
from collections.abc import Iterator

import numpy as np

from pmutool.arrays import Floats, Integers

FAR_CRESTS = 2.5
"""A wild value is this many crests from the wave's middle. A switching overshoots to about 2."""
# By judgement, a tail or a coupled phase counts from this share of the spike, and from this many
# times the wave's usual curvature.
_TRACE_SHARE, _TRACE_BENDS = 0.02, 3.0
# Wiring flashes over at about 6 kV, which is 20 crests of 230 V. No real surge is higher.
_HIGHEST_SURGE_CRESTS = 20
# More steps than these within a cycle on either side are a converter's switching.
_MOST_STEPS = 12
_NONE = np.empty((0, 2), dtype=np.int64)


def find_spikes(samples: Floats, cycle: float, least: Floats) -> Iterator[tuple[int, Integers]]:
    """Yield each row of a group that has wild runs, with their (first, last).

    A run is under a cycle long, and stands out by more than the row's `least`.
    """
    ranges = np.fmax.reduce(samples, axis=1) - np.fmin.reduce(samples, axis=1)
    for row in (ranges > least).nonzero()[0].tolist():
        spans = _pulses(samples[row], cycle, least[row] * (1 - 1 / FAR_CRESTS))
        if not spans.size:
            continue
        wave = samples.copy()
        for first, last in spans.tolist():
            wave[row, first : last + 1] = np.nan
        wild = [_is_wild(wave, row, samples[row, s[0]], s, cycle, least[row]) for s in spans]
        yield row, spans[wild]


def _pulses(row: Floats, cycle: float, least_step: float) -> Integers:
    """Return the runs of one value between two large steps, unless they come in every cycle."""
    changes = row[1:] - row[:-1]
    steps = (np.abs(changes) > least_step).nonzero()[0] + 1
    if not steps.size:
        return _NONE
    bounds = np.concatenate([[0], steps, [row.size]])
    firsts, lasts = bounds[:-1], bounds[1:] - 1
    alike = (lasts - firsts < cycle) & ((row[firsts] == row[lasts]) | (firsts == lasts))
    if not (firsts := firsts[alike]).size:
        return _NONE
    lasts = lasts[alike]

    def steps_within(centres: Floats | Integers, reach: float) -> Integers:
        return steps.searchsorted(centres + reach) - steps.searchsorted(centres - reach)

    slack = 1.5 + 0.02 * cycle
    repeats = steps_within(firsts - cycle, slack) + steps_within(firsts + cycle, slack) > 0
    kept = ~repeats & (steps_within(firsts, cycle) <= _MOST_STEPS)
    spans = zip(firsts[kept].tolist(), lasts[kept].tolist(), strict=True)
    return np.array([(a, b) for a, b in spans if not changes[a:b].any()], np.int64).reshape(-1, 2)


def _is_wild(
    wave: Floats, row: int, value: float, span: Integers, cycle: float, least: float
) -> bool:
    first, last = span.tolist()
    reach = max(math.ceil(cycle), 4)
    sides = np.full((2, len(wave), reach), np.nan)
    before, after = wave[:, max(first - reach, 0) : first][:, ::-1], wave[:, last + 1 :][:, :reach]
    sides[0, :, : before.shape[1]], sides[1, :, : after.shape[1]] = before, after
    high, low = np.fmax.reduce(sides[:, row], None), np.fmin.reduce(sides[:, row], None)
    size, crest = abs(value - (high + low) / 2), (high - low) / 2
    if not size > max(least, FAR_CRESTS * crest):
        return False
    is_beyond_surges = size > _HIGHEST_SURGE_CRESTS * max(crest, least / FAR_CRESTS)
    # Pulses that follow each other are a wave. At an end of the samples a step looks like a pulse,
    # so one side is enough only for a huge value beside an alternating wave.
    unseen = np.isnan(sides[:, row, :3]).any(axis=1)
    is_at_end = min(before.shape[1], after.shape[1]) < 3 and low < 0 < high
    if unseen.sum() > (is_at_end and is_beyond_surges):
        return False
    bends = np.nan_to_num(np.abs(np.diff(sides, 2)))
    allowed = _TRACE_SHARE * size + _TRACE_BENDS * np.quantile(bends, 0.75, axis=2).max(axis=0)
    if bends[:, row, 0].max() > allowed[row]:
        return False
    if last > first or is_beyond_surges:
        return True
    # One sample is real if the wave steps at it, or if another phase has a spike of its own.
    from_before, from_after = 2 * sides[..., 0] - sides[..., 1]
    has_step = abs(from_before[row] - from_after[row]) > allowed[row]
    is_coupled = np.abs(wave[:, first] - (from_before + from_after) / 2) > allowed
    return not (has_step or (is_coupled & (wave[:, first] != value)).any())

"""Where the windows lie: gapless ones of 10 or 12 cycles, and steady spans too short for one."""

import math
from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.edges import EDGE_REACH_CYCLES
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.phasors import phasor_filter
from pmutool.harmonics.spectrum import FADE_SAMPLES, FEWEST_TUNED_CYCLES, FREQUENCY_LIMITS_PU
from pmutool.measure.blocks import Block

FIRST_START = FADE_SAMPLES / 2
"""The first window of a stretch starts here, so that it has samples to fade in over."""
# From 47 to 53 Hz, a Hann window of four cycles lets under 1 % of any harmonic into the phasor.
_PHASOR_CYCLES = 4


def window_cycles(nominal_hz: float) -> int:
    return 12 if round(nominal_hz) == 60 else 10


def reach(samples_per_cycle: float, cycles: int) -> float:
    """Return how far a block must extend: a span with no whole window may be two windows long."""
    longest = cycles / FREQUENCY_LIMITS_PU[0]
    return (2 * longest + EDGE_REACH_CYCLES) * samples_per_cycle + 2 * FADE_SAMPLES


def window_bounds(blocks: Sequence[Block], start: float, cycles: int) -> Floats:
    """Return the bounds of the windows that follow each other from `start` to the blocks' end.

    A window's frequency is the turn of the phasors inside it, so a phase jump spoils only one.
    """
    cycle, stop, half = blocks[0].samples_per_cycle, blocks[0].stop, _PHASOR_CYCLES / 2
    first, last = math.ceil(start / cycle + half), math.floor((stop - 2) / cycle - half)
    bounds = [start]
    if last - first < 2:
        return np.array(bounds)
    advances = _advances(blocks, cycle * np.arange(first, last + 1.0))
    turns = [0.0, *np.cumsum(np.angle(advances) / (2 * np.pi)).tolist()]
    low, high = FREQUENCY_LIMITS_PU
    while True:
        early = math.ceil(start / cycle + half)
        late = min(math.floor(start / cycle + cycles - half), last)
        if late <= early:
            break
        frequency_pu = 1 + (turns[late - first] - turns[early - first]) / (late - early)
        start += cycles * cycle / min(max(frequency_pu, low), high)
        if start + FADE_SAMPLES / 2 > stop:
            break
        bounds.append(start)
    return np.array(bounds)


def _advances(blocks: Sequence[Block], positions: Floats) -> Complexes:
    """Return the phase advances of the first group that is live at each time; 0 if none is."""
    advances = np.zeros(positions.size - 1, dtype=np.complex128)
    for block in blocks:
        phasors = phasor_filter(block.samples_per_cycle, _PHASOR_CYCLES)(
            block.bridged[: len(block.group.conductors)], positions - block.first
        )
        live = np.where(abs(phasors) > block.group.signal_floor, phasors, 0)
        advances = np.where(advances == 0, phase_advances(live), advances)
        if advances.all():
            break
    # The sign of a zero would turn its angle by 180°.
    return np.where(advances == 0, 0, advances)


def short_spans(
    breaks: Integers, bounds: Floats, own: range, block: Block, cycles: int
) -> list[tuple[int, int]]:
    """Return (start, stop) of each steady span that starts in `own` and holds no whole window.

    `breaks` has a sorted (first, last) row for each edge or gap. A span is cut to one window.
    """
    cycle, count = block.samples_per_cycle, block.stretch.count
    starts = [0, *(breaks[:, 1] + 1).tolist()]
    stops = [*breaks[:, 0].tolist(), count]
    spans = []
    for start, stop in zip(starts, stops, strict=True):
        following = np.searchsorted(bounds, start) + 1
        holds_window = following < bounds.size and bounds[following] < stop
        # The first span may be the only prefault cycle, so it is kept although it is not tuned.
        fewest = cycle * (FEWEST_TUNED_CYCLES if start else 1)
        if start in own and not holds_window and stop - start >= fewest:
            spans.append((start, min(stop, start + round(cycles * cycle))))
    return spans

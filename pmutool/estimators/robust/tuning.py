"""A first, rough frequency for each window, to which its fit is tuned."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.dsp.decimation import Decimated
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.windows import gather, hann
from pmutool.estimators.robust.design import SHORTEST_CYCLES

_FEWEST_SAMPLES_PER_CYCLE = 16
# So many values are gathered at a time, which stay in the processor's cache.
_CHUNK_VALUES = 1 << 16


def alike(keys: Integers) -> Iterator[Integers]:
    """Yield the indices of each set of equal keys."""
    for key in set(keys.tolist()):
        yield np.nonzero(keys == key)[0]


def filtered(samples: Floats, starts: Integers, taps: Floats) -> Floats:
    """Return the product of each row's window at each start with the columns of `taps`."""
    outputs = np.empty((len(samples), starts.size, taps.shape[1]))
    chunk = max(_CHUNK_VALUES // (len(samples) * len(taps)), 4)
    for at in range(0, starts.size, chunk):
        part = slice(at, at + chunk)
        np.matmul(gather(samples, starts[part], len(taps)), taps, out=outputs[:, part])
    return outputs


@lru_cache(maxsize=64)
def _dfts(length: int, samples_per_cycle: float) -> tuple[Floats, float]:
    """Return the taps of overlapping DFTs along a window, and the cycles from one to the next."""
    count = max(round(length / samples_per_cycle) - 1, 2)
    hop = length // (count + 1)
    shape = hann(length - (count - 1) * hop)
    taps = np.zeros((length, count), dtype=np.complex128)
    for k in range(count):
        taps[k * hop : k * hop + shape.size, k] = shape / shape.sum()
    taps *= np.exp(-2j * np.pi / samples_per_cycle * np.arange(length))[:, None]
    # An offset must not pass for a tone.
    taps -= np.abs(taps) * taps.sum(axis=0)
    return np.sqrt(2) * taps.view(np.float64), hop / samples_per_cycle


def rough_frequencies_pu(
    decimated: Decimated, conductors: int, starts: Integers, lengths: Integers, floor: float
) -> Floats:
    """Return how fast each window's phasors turn: the nominal rate where they are under `floor`."""
    few = Decimated.of(
        decimated.samples[:conductors],
        decimated.first,
        decimated.samples_per_cycle,
        _FEWEST_SAMPLES_PER_CYCLE,
    )
    rough_pu = np.ones(starts.size)
    for which in alike(lengths):
        length = int(lengths[which[0]])
        if length < SHORTEST_CYCLES * decimated.samples_per_cycle:
            continue
        # These fewer samples lie within the window, wherever it starts.
        taps, hop_cycles = _dfts((length + 1) // few.step - 1, few.samples_per_cycle)
        inside = -(-starts[which] // few.step) - few.first
        phasors = filtered(few.samples, inside, taps).view(np.complex128)
        advance = phase_advances(phasors).sum(axis=1)
        alive = np.abs(advance) > floor**2 * (phasors.shape[2] - 1) / 2
        rough_pu[which] += np.where(alive, np.angle(advance) / (2 * np.pi * hop_cycles), 0)
    return rough_pu

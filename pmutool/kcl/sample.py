"""A sample of a record's current phasors that fits in memory, and its principal components."""

import math
from collections.abc import Sequence

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.channels.groups import Group
from pmutool.dsp.windows import touches
from pmutool.kcl.differential import CtWiring
from pmutool.measure import Measurements
from pmutool.measure.blocks import Block
from pmutool.measure.phasors import REACH_CYCLES, READINGS_PER_CYCLE, PhasorSeries, joined, place

# The sample keeps this many evenly spread readings, and this many at the top of each ranking.
_SPREAD_READINGS = 192
_TOP_READINGS = 24
# Each sample lies in three windows, which raises the noise of a sum over them by about √3.
_OVERLAP_GAIN = 1.7
# Correcting a channel's skew puts a ripple on its clipped crests (empirical).
_AT_RAIL_PU = 0.95


class Sampler:
    """Keeps readings that are spread evenly over a record, and the highest by some rankings."""

    def __init__(self, measured: Measurements) -> None:
        cycles = sum(each.count / each.rate_hz for each in measured.stretches) * measured.nominal_hz
        self._stride = max(math.ceil(cycles * READINGS_PER_CYCLE / _SPREAD_READINGS), 1)
        self._seen = 0
        nothing = np.empty((len(measured.record.channels), 0), dtype=np.complex128)
        self.sample = PhasorSeries(np.empty(0), nothing, np.empty(0))
        self._spread = np.empty(0, dtype=np.bool_)
        self._rankings: list[Floats] = []

    def add(self, readings: PhasorSeries, *rankings: Floats) -> None:
        """Take the next readings. They are always ranked by the sum of their magnitudes too."""
        if self._stride == 1:  # Every reading is kept, so none needs a rank.
            self.sample = joined([self.sample, readings]) if len(self.sample) else readings
            return
        numbers = self._seen + np.arange(len(readings))
        self._seen += len(readings)
        # The first cycles are all kept: they may be the only prefault ones.
        spread = np.append(self._spread, (numbers % self._stride == 0) | (numbers < _TOP_READINGS))
        values = np.nan_to_num([np.abs(readings.phasors).sum(axis=0), *rankings])
        values = np.hstack([*self._rankings, values])
        kept = spread.copy()
        # Single precision keeps rounding error from deciding between equal readings.
        kept[np.argsort(-values.astype(np.float32), kind="stable")[:, :_TOP_READINGS]] = True
        self.sample = joined([self.sample, readings])[kept]
        self._spread, self._rankings = spread[kept], [values[:, kept]]


def principal_components(
    readings: PhasorSeries, wiring: CtWiring, smallest_pu: float
) -> PhasorSeries:
    """Return the principal components of the readings that stand above noise, strongest first.

    A steady load is one component, and a fault adds one or two. Each is a weighted sum of readings,
    so currents that add up in every reading add up in every component, with less noise.
    """
    currents, noise_a = readings.phasors[wiring.rows.ravel()], wiring.noise_a.ravel().tolist()
    root_count = math.sqrt(len(readings))
    weights = 1 / (np.abs(currents).sum(axis=0) * root_count)
    _, sizes, axes = np.linalg.svd(currents * weights, full_matrices=False)
    noise_gain = _OVERLAP_GAIN * math.hypot(*(weights * readings.noise_gain).tolist()) / root_count
    of_noise = noise_gain * (math.hypot(*noise_a) + max(noise_a) * root_count)
    count = max(int((sizes > max(smallest_pu * sizes[0], of_noise)).sum()), 1)
    known = np.where(np.isnan(readings.phasors), 0, readings.phasors)
    phasors = known @ (axes[:count].conj() * weights).T
    return PhasorSeries(np.full(count, np.nan), phasors, np.full(count, noise_gain))


def samples_around(
    measured: Measurements, groups: Sequence[Group], time_s: float, before: float, after: float
) -> tuple[Floats, Floats, Booleans, float]:
    """Return times, primary samples, which are clipped, and the samples per cycle.

    `before` and `after` are in cycles. Each channel of the record has a row, as in the readings.
    """
    blocks = _blocks_around(measured, groups, time_s, before, after)
    positions = np.arange(blocks[0].first, blocks[0].stop, dtype=np.float64)
    samples = np.zeros((len(measured.record.channels), positions.size))
    clipped = np.zeros(samples.shape, dtype=np.bool_)
    for block in blocks:
        place(samples, block.group, block.samples)
        for member, spans in zip(block.group.members, block.clipping, strict=True):
            if (inside := touches(positions, positions, spans)).any():
                # A span may hold several crests, and the samples between them are good.
                own = np.nan_to_num(samples[member.index]) * inside
                rails = np.where(own > 0, own.max(), -own.min())
                clipped[member.index] = np.abs(own) > _AT_RAIL_PU * rails
    return blocks[0].stretch.time_s(positions), samples, clipped, blocks[0].samples_per_cycle


def is_clipped_around(measured: Measurements, group: Group, time_s: float) -> bool:
    """Tell whether a group's reading at some time rests on a clipped sample."""
    (block,) = _blocks_around(measured, [group], time_s, REACH_CYCLES, REACH_CYCLES)
    if not any(spans.size for spans in block.clipping):
        return False
    _, _, clipped, _ = samples_around(measured, [group], time_s, REACH_CYCLES, REACH_CYCLES)
    return bool(clipped.any())


def _blocks_around(
    measured: Measurements, groups: Sequence[Group], time_s: float, before: float, after: float
) -> list[Block]:
    stretch = next(each for each in measured.stretches if each.end_s >= time_s)
    cycle = stretch.rate_hz / measured.nominal_hz
    position = (time_s - stretch.start_s) * stretch.rate_hz
    start, stop = round(position - before * cycle), round(position + after * cycle)
    return measured.read(stretch, groups, start, stop)

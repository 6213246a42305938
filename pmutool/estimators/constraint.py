"""Make the currents of each bus add up to zero, where they nearly do: `--kcl`.

This is the transform (7) of Routtenberg and Tong (2013). A share of the differential current is
subtracted from each member. The shares are set once a cycle, and interpolated in between.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pmutool.arrays import Booleans, Floats
from pmutool.channels.groups import Group
from pmutool.channels.stretches import Stretch
from pmutool.dsp.windows import runs
from pmutool.estimators.routtenberg.published import residual_shares
from pmutool.kcl.differential import CtWiring
from pmutool.kcl.zone import Zone
from pmutool.measure.blocks import Block
from pmutool.measure.phasors import REACH_CYCLES, PhasorSeries, phasors_of

# A bus can pass its check with a wrong ratio on a small feeder. So the constraint applies only
# within this share of the tolerance: 1.5 % by default, which class 1 CTs can leave.
_TOLERANCE_SHARE = 0.3
# A set of shares rests on this many cycles, and two sets are averaged. So the constraint is off
# within one cycle of one that does not close, and fades in over two more, too slowly for an edge.
_CYCLES_JUDGED = 4
_MARGIN_CYCLES = _CYCLES_JUDGED // 2
# Over those cycles, noise alone leaves this multiple of its variance less than once in 100,000.
_BEYOND_NOISE = 5.0
# The weights divide by the noise, which a simulation may lack.
_LEAST_NOISE_PU = 1e-6


def noise_variances(group: Group) -> Floats:
    """Return the variance of one sample of each member, in the group's unit, never zero."""
    least = _LEAST_NOISE_PU * group.level
    deviations = [max(each.noise, each.resolution / math.sqrt(12), least) for each in group.members]
    return np.square(deviations, dtype=np.float64)


def signs_of(bus: Zone) -> dict[str, int]:
    """Return the polarity of each live member, by name."""
    return {group.name: sign for sign, group in bus.members if group.live}


def linked(buses: Sequence[Zone]) -> list[list[Zone]]:
    """Gather the buses that share a live member, such as a coupler."""
    clusters: list[list[Zone]] = []
    for bus in filter(signs_of, buses):
        names = signs_of(bus).keys()
        joined = [c for c in clusters if any(names & signs_of(other).keys() for other in c)]
        clusters = [c for c in clusters if c not in joined]
        clusters.append([*(other for cluster in joined for other in cluster), bus])
    return clusters


class Constraint:
    """Turns blocks into blocks whose currents add up, with `lifted` set where they do not."""

    def __init__(self, nominal_hz: float, stretch: Stretch, buses: Sequence[Zone]) -> None:
        cycle = stretch.rate_hz / nominal_hz
        self.reach = (_MARGIN_CYCLES + 1 + REACH_CYCLES) * cycle + 2
        """Samples at each end of a block in which the result is not final."""
        strict = [replace(bus, tolerance_pu=_TOLERANCE_SHARE * bus.tolerance_pu) for bus in buses]
        self._clusters = linked(strict)

    def __call__(self, blocks: Sequence[Block]) -> list[Block]:
        by_name = {block.group.name: block for block in blocks}
        for buses in self._clusters:
            names = list(dict.fromkeys(name for bus in buses for name in signs_of(bus)))
            closed = _close(buses, [by_name[name] for name in names])
            by_name.update(zip(names, closed, strict=True))
        return list(by_name.values())


def _close(buses: Sequence[Zone], blocks: Sequence[Block]) -> list[Block]:
    """Apply the constraint of some linked buses to the blocks of their members."""
    first, stop, cycle = blocks[0].first, blocks[0].stop, blocks[0].samples_per_cycle
    grid = cycle * np.arange(
        math.floor(first / cycle) - _MARGIN_CYCLES, math.ceil(stop / cycle) + _MARGIN_CYCLES + 1
    )
    knots = grid[_MARGIN_CYCLES:-_MARGIN_CYCLES]
    # The two ends of a stretch are judged by the nearest window that fits.
    inside = REACH_CYCLES * cycle + 1
    positions = np.clip(grid, inside, blocks[0].stretch.count - 1 - inside)
    incidence = np.array([[signs_of(bus).get(b.group.name, 0) for b in blocks] for bus in buses])
    to_primary = np.array([[each.to_primary for each in b.group.conductors] for b in blocks])

    closes, variances = _judge(buses, blocks, positions, to_primary)
    shares = residual_shares(variances, incidence * closes[:, None, :, None])
    shares = (shares[1:] + shares[:-1]) / 2 / to_primary.T[..., None]
    whole = closes[1:] & closes[:-1]

    sums_a = np.zeros((len(buses), *blocks[0].conductors.shape))
    for bus, row in zip(*np.nonzero(incidence), strict=True):
        sums_a[bus] += (incidence[bus, row] * to_primary[row, :, None]) * blocks[row].conductors
    # A missing sample lifts its own buses, and must not reach any other member.
    sums_a[np.isnan(sums_a)] = 0.0
    counts = np.diff(np.ceil(knots).clip(first, stop)).astype(np.int64)
    progress = (np.arange(first, stop) - np.repeat(knots[:-1], counts)) / cycle
    closed = []
    for row, block in enumerate(blocks):
        samples = block.samples.copy()
        for bus, phase in np.ndindex(sums_a.shape[:2]):
            at_knots = shares[:, phase, row, bus]
            share = np.repeat(at_knots[:-1], counts)
            share += progress * np.repeat(np.diff(at_knots), counts)
            samples[phase] -= share * sums_a[bus, phase]
        off = np.count_nonzero(~whole & (incidence[:, row] != 0), axis=1) > 0
        lifted = knots[runs(off[1:] | off[:-1]) + np.array([0, 1])]
        closed.append(replace(block, samples=samples, lifted=np.rint(lifted).astype(np.int64)))
    return closed


def _judge(
    buses: Sequence[Zone], blocks: Sequence[Block], positions: Floats, to_primary: Floats
) -> tuple[Booleans, Floats]:
    """Return where each bus closes, (sets, buses), and the variances, (sets, phases, members).

    A variance is that of a one-cycle phasor in primary amperes. The paper models only noise. The
    differential current beyond noise is CT error, and is shared in proportion to each current's
    square. Shared by noise, a large feeder's error would swamp a small feeder.
    """
    noise = np.array([noise_variances(b.group)[: to_primary.shape[1]] for b in blocks])
    noise *= 2 * to_primary**2 / blocks[0].samples_per_cycle
    ct_error = np.zeros((*noise.shape, positions.size - _CYCLES_JUDGED + 1))
    channels = 1 + max(member.index for block in blocks for member in block.group.members)
    phasors = [phasors_of(block, positions) for block in blocks]
    readings = PhasorSeries.of(blocks, phasors, blocks[0].stretch.time_s(positions), channels)
    closes = []
    for bus in buses:
        rows = [row for row, block in enumerate(blocks) if block.group.name in signs_of(bus)]
        members = tuple((signs_of(bus)[blocks[row].group.name], blocks[row].group) for row in rows)
        sums = CtWiring.of(replace(bus, members=members)).differential(readings)
        # A window with a missing sample gives NaN, and so does not close.
        closes.append((_over_cycles(sums.operate_a <= sums.threshold_a) == 1).all(axis=0))
        squares = _over_cycles(np.abs(sums.currents) ** 2)
        unexplained = _over_cycles(sums.operate_a**2)
        unexplained -= _BEYOND_NOISE * noise[rows].sum(axis=0)[:, None]
        shows = closes[-1] & (unexplained > 0)
        error = np.zeros_like(squares)
        np.divide(unexplained * squares, squares.sum(axis=0), out=error, where=shows)
        ct_error[rows] = np.maximum(ct_error[rows], error)
    return np.array(closes).T, (noise[..., None] + ct_error).T


def _over_cycles(values: Floats | Booleans) -> Floats:
    return np.asarray(sliding_window_view(values, _CYCLES_JUDGED, axis=-1).mean(axis=-1))

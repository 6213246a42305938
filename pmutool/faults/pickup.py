"""Find where a terminal's currents leave their prefault state.

This works on the phasors alone, and errs towards picking up. `judge` then decides what is a fault.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes
from pmutool.dsp.clarke import SEQUENCES
from pmutool.faults.classify import is_neutral_shift
from pmutool.faults.dropout import (
    SETTLING_READINGS,
    UNBALANCED_SHARE,
    Ending,
    find_dropout,
    voltage_drop_pu,
)
from pmutool.faults.loads import HIGHEST_LOAD_PU, MARGIN, follows_voltage
from pmutool.faults.scan import PICKUP_PU, Scan
from pmutool.faults.series import LONGEST_FAULT_READINGS, TerminalSeries
from pmutool.faults.triple import (
    PhaseSet,
    Triple,
    balanced,
    difference,
    largest,
    magnitudes,
    middle,
    scaled,
    sequences,
    turned,
    unbalance,
)

# A record begins in a fault only if a voltage is this far below the healthy level.
_SAGGED_PU = 0.85


class Pickup(NamedTuple):
    """The readings of one disturbance, by their places in the series."""

    baseline: int | None
    """The last reading before it; None if it is under way at the first sample."""
    first: int
    stop: int
    """The first reading after it."""
    ending: Ending
    phases: PhaseSet
    slip_hz: float
    """How far the prefault frequency is from nominal."""
    prefault_currents: Triple
    prefault_voltages: Triple | None
    """At the baseline's time. With no baseline: no current, and a balanced voltage."""


class PickupSearch:
    """Goes through a series once. After `accept`, it goes on from the end of that pickup."""

    def __init__(self, series: TerminalSeries, scan: Scan, floor_a: float) -> None:
        self._series, self._scan, self._floor_a = series, scan, floor_a
        self._free_from = 0

    def accept(self, pickup: Pickup) -> None:
        self._free_from = pickup.stop + 1

    def __iter__(self) -> Iterator[Pickup]:
        series, scan = self._series, self._scan
        if series.start_s is not None and (under_way := self._under_way()):
            yield under_way
        next_try = series.own.start
        for first in scan.picked_up[: series.own.stop].nonzero()[0].tolist():
            if first < next_try or first <= self._free_from:
                continue
            baseline = max(scan.baselines.item(first), self._free_from)
            slip_hz = self._slip_hz(baseline)
            if not self._is_plain_load(baseline, first, slip_hz):
                if not (pickup := self._follow(baseline, first, slip_hz)):
                    continue
                yield pickup
            next_try = first + SETTLING_READINGS + 1

    def _slip_hz(self, baseline: int) -> float:
        """Return the slip over the steady readings up to the baseline, four cycles at most."""
        start, earliest, steady = baseline, max(baseline - 8, 1), self._scan.steady
        while start > earliest and steady[start]:
            start -= 1
        if start == baseline:
            return self._scan.usual_slip_hz if baseline > 8 else 0.0
        return math.fsum(self._scan.slips_hz[start:baseline].tolist()) / (baseline - start)

    def _under_way(self) -> Pickup | None:
        """Return the first readings as a pickup from no load, if they may be a fault's."""
        series, highest_a, healthy = self._series, self._scan.highest_a, None
        if min(highest_a.item(0), highest_a.item(1)) <= self._floor_a:
            return None
        currents = series.currents_at(0), series.currents_at(1)
        if series.voltages is None:
            if not all(unbalance(each) > UNBALANCED_SHARE * largest(each) for each in currents):
                return None
        elif not (healthy := self._healthy_if_faulted(series.voltages, currents)):
            return None
        pickup = self._pickup(None, 0, self._scan.usual_slip_hz, (0j, 0j, 0j), healthy)
        # If a far larger current follows, the start was load, and the fault begins there.
        return pickup if highest_a[0] > highest_a[: pickup.stop].max(initial=0.0) / 5 else None

    def _healthy_if_faulted(self, voltages: Complexes, currents: Sequence[Triple]) -> Triple | None:
        """Return the healthy voltages, if the first two readings look like a fault's."""
        readings = self._series.voltages_at(0), self._series.voltages_at(1)
        first = readings[0] or (0, 0, 0)
        level_v = float(np.fmax.reduce(np.abs(SEQUENCES[0] @ voltages), initial=1e-30))
        shifted = is_neutral_shift(0, *scaled(sequences(first), 1 / level_v)[1:])
        level_v = level_v if shifted else max(level_v, middle(first))
        is_sagged = all(each and min(magnitudes(each)) < _SAGGED_PU * level_v for each in readings)
        if not (is_sagged or all(largest(each) > 3 * middle(each) for each in currents)):
            return None
        # A phase that is low and carries little current is an open pole.
        low = min(range(3), key=lambda phase: abs(first[phase]))
        is_fed = shifted or abs(currents[0][low]) > largest(currents[0]) / 2
        return balanced(level_v, like=first) if is_fed else None

    def _is_plain_load(self, baseline: int, first: int, slip_hz: float) -> bool:
        """Tell whether a step only follows the voltages, and no current opens or rises after it."""
        series, time_s = self._series, self._series.time_s
        step = min(first + SETTLING_READINGS, time_s.size - 1)
        healthy, voltages = series.voltages_at(baseline), series.voltages_at(step)
        if not (healthy and voltages):
            return False
        cycles = slip_hz * (time_s.item(baseline) - time_s.item(step))
        load, change_v = series.currents_at(baseline), difference(turned(voltages, cycles), healthy)
        change_a = difference(turned(series.currents_at(step), cycles), load)
        if not follows_voltage(load, healthy, change_a, change_v):
            return False
        scan, ahead = self._scan, slice(baseline, first + LONGEST_FAULT_READINGS)
        # At the end of a sag, the current may rise as far as the load at the section's start.
        most_a = MARGIN * HIGHEST_LOAD_PU * max(largest(load), scan.highest_a.item(1))
        stays_low = max(scan.highest_a[ahead].max(), scan.residual_a[ahead].max()) < most_a
        return bool(stays_low and scan.lowest_a[ahead].min() > self._floor_a)

    def _follow(self, baseline: int, first: int, slip_hz: float) -> Pickup | None:
        """Return the pickup that starts at a reading, unless it is a swing or a mere forerunner."""
        series, time_s = self._series, self._series.time_s
        load = series.currents_at(baseline)

        def change(reading: int) -> Triple:
            reading = min(max(reading, 0), time_s.size - 1)
            cycles = slip_hz * (time_s.item(baseline) - time_s.item(reading))
            return difference(turned(series.currents_at(reading), cycles), load)

        step = change(first + SETTLING_READINGS)
        step_a, later_a = largest(step), largest(change(first + 7))
        unbalanced = unbalance(step) > UNBALANCED_SHARE * step_a
        # A swing goes on changing at the rate at which it began. A fault is a step.
        is_step = later_a < 1.5 * step_a and all(
            largest(change(reading)) < step_a / 4 for reading in (first - 2, baseline - 4)
        )
        if not (unbalanced or is_step):
            return None
        # The tail of a disturbance that was no fault is none either.
        earlier = first - SETTLING_READINGS
        if earlier > baseline and largest(change(earlier)) > max(step_a, later_a) / 2:
            return None
        pickup = self._pickup(baseline, first, slip_hz, load, series.voltages_at(baseline))
        if pickup.stop <= first + 5:
            return pickup
        # A small change before a far larger one starts the fault only if it is an unbalanced step.
        highest_a = np.abs(series.currents[:, first : pickup.stop].T - load).max()
        least_a = highest_a / (20 if unbalanced and is_step and baseline > 1 else 5)
        return pickup if step_a >= least_a else None

    def _pickup(
        self, baseline: int | None, first: int, slip_hz: float, load: Triple, healthy: Triple | None
    ) -> Pickup:
        series, readings = self._series, slice(first, first + LONGEST_FAULT_READINGS)
        drop_pu = None
        if series.voltages is not None and healthy:
            drop_pu = voltage_drop_pu(series.voltages[:, readings], healthy)
        faded_a = max(PICKUP_PU * largest(load) + series.noise_a, self._floor_a) / 2
        currents = series.turned_currents(readings, baseline or 0, slip_hz)
        count, ending, phases = find_dropout(currents, load, drop_pu, self._floor_a, faded_a)
        return Pickup(baseline, first, first + count, ending, phases, slip_hz, load, healthy)

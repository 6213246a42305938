"""Find where a terminal's currents leave their prefault state.

This works on the phasors alone, and errs towards picking up. `judge` then decides what is a fault.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats, Integers
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.frequency import phase_advances
from pmutool.faults.classify import is_neutral_shift
from pmutool.faults.dropout import (
    SETTLING_READINGS,
    UNBALANCED_SHARE,
    Ending,
    find_dropout,
    voltage_drop_pu,
)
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

STEADY_PU = 0.03
"""A load wanders by less than this in a cycle."""

# A change of a fifth of the load must be found, so the pickup lies at half of that.
_PICKUP_PU = 0.1
# A growing fault is compared with a steady reading up to this far back: 12 cycles.
_OLDEST_BASELINE = 24
# No healthy grid is this far from nominal, so a larger slip belongs to a transient.
_LARGEST_SLIP_HZ = 5.0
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

    def __init__(self, series: TerminalSeries, floor_a: float) -> None:
        self._series, self._floor_a = series, floor_a
        self._free_from = 0
        self._sizes_a = np.abs(series.currents)
        self._load_a: Floats = self._sizes_a.max(axis=0)
        self._slips_hz = _slips_hz(series, float(self._load_a.max()))
        first = sorted(self._slips_hz[:_OLDEST_BASELINE].tolist())
        self._usual_slip_hz: float = first[len(first) // 2] if first else 0.0
        self._currents = series.currents * self._turns(slice(None), 0, self._usual_slip_hz)
        """Turned so that a steady load holds still."""
        change_a = np.abs(self._currents[:, 2:] - self._currents[:, :-2]).max(axis=0)
        self._steady = np.zeros(series.time_s.size, np.bool_)
        """Which readings equal the one a cycle earlier."""
        self._steady[2:] = change_a <= STEADY_PU * self._load_a[2:] + series.noise_a

    def accept(self, pickup: Pickup) -> None:
        self._free_from = pickup.stop + 1

    def __iter__(self) -> Iterator[Pickup]:
        series, baselines = self._series, self._baselines()
        if series.start_s is not None and (under_way := self._under_way()):
            yield under_way
        change_a = np.abs(self._currents - self._currents.take(baselines, axis=1))
        excess_a = np.minimum(change_a, self._sizes_a).max(axis=0)
        threshold_a = _PICKUP_PU * self._load_a[baselines] + series.noise_a
        picked_up = excess_a > np.maximum(threshold_a, self._floor_a)
        next_try = series.own.start
        for first in picked_up[: series.own.stop].nonzero()[0].tolist():
            if first < next_try or first <= self._free_from:
                continue
            if pickup := self._follow(max(baselines.item(first), self._free_from), first):
                yield pickup
                next_try = first + SETTLING_READINGS + 1

    def _baselines(self) -> Integers:
        """For each reading, the last steady one whose window ends before its own begins."""
        places = np.arange(self._steady.size)
        recent = np.maximum(places - SETTLING_READINGS, 0)
        steady = np.maximum.accumulate(places * self._steady)[recent]
        return np.where((steady > 0) & (places - steady <= _OLDEST_BASELINE), steady, recent)

    def _slip_hz(self, baseline: int) -> float:
        """Return the slip over the steady readings up to the baseline, four cycles at most."""
        start = baseline
        while start > max(baseline - 8, 1) and self._steady[start]:
            start -= 1
        if start == baseline:
            return self._usual_slip_hz if baseline > 8 else 0.0
        return math.fsum(self._slips_hz[start:baseline].tolist()) / (baseline - start)

    def _turns(self, readings: slice, baseline: int, slip_hz: float) -> Complexes:
        """Return the factors that turn some readings back to the baseline's time."""
        time_s = self._series.time_s
        turns: Complexes = np.exp(
            (time_s.item(baseline) - time_s[readings]) * (2j * math.pi * slip_hz)
        )
        return turns

    def _under_way(self) -> Pickup | None:
        """Return the first readings as a pickup from no load, if they may be a fault's."""
        series, healthy = self._series, None
        currents = [series.currents_at(0), series.currents_at(1)]
        if min(map(largest, currents)) <= self._floor_a:
            return None
        if series.voltages is None:
            suspect = all(unbalance(each) > UNBALANCED_SHARE * largest(each) for each in currents)
        else:
            first, second = (series.voltages_at(at) or (0, 0, 0) for at in (0, 1))
            level_v = float(np.fmax.reduce(np.abs(SEQUENCES[0] @ series.voltages), initial=1e-30))
            shifted = is_neutral_shift(0, *scaled(sequences(first), 1 / level_v)[1:])
            level_v = level_v if shifted else max(level_v, middle(first))
            healthy, sizes_v = balanced(level_v, like=first), magnitudes(first)
            # A phase that is low and carries little current is an open pole.
            low_a = abs(currents[0][sizes_v.index(min(sizes_v))])
            is_fed = shifted or low_a > largest(currents[0]) / 2
            is_sagged = max(min(sizes_v), min(magnitudes(second))) < _SAGGED_PU * level_v
            is_sagged &= bool(series.voltages_at(0) and series.voltages_at(1))
            one_leads = all(largest(each) > 3 * middle(each) for each in currents)
            suspect = is_fed and (is_sagged or one_leads)
        if not suspect:
            return None
        pickup = self._pickup(None, 0, self._usual_slip_hz, (0j, 0j, 0j), healthy)
        # If a far larger current follows, the start was load, and the fault begins there.
        highest_a = self._load_a[: pickup.stop].max(initial=0.0)
        return pickup if self._load_a[0] > highest_a / 5 else None

    def _follow(self, baseline: int, first: int) -> Pickup | None:
        """Return the pickup that starts at a reading, unless it is a swing or a mere forerunner."""
        series, time_s = self._series, self._series.time_s
        slip_hz, load = self._slip_hz(baseline), series.currents_at(baseline)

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
        faded_a = max(_PICKUP_PU * largest(load) + series.noise_a, self._floor_a) / 2
        currents = series.currents[:, readings] * self._turns(readings, baseline or 0, slip_hz)
        count, ending, phases = find_dropout(currents, load, drop_pu, self._floor_a, faded_a)
        return Pickup(baseline, first, first + count, ending, phases, slip_hz, load, healthy)


def _slips_hz(series: TerminalSeries, highest_a: float) -> Floats:
    """From each reading to the next. Voltages count for more, as their angle is steadier."""
    advances = phase_advances(series.currents) / (highest_a**2 + 1e-300)
    if (voltages := series.voltages) is not None:
        if math.isnan(highest_v := np.abs(voltages).max()):
            highest_v = np.abs(voltages := np.nan_to_num(voltages)).max()
        advances += phase_advances(voltages) * (100 / (highest_v**2 + 1e-300))
    steps_s = np.maximum(series.time_s[1:] - series.time_s[:-1], 1e-9)
    slips_hz = np.arctan2(advances.imag, advances.real) / (2 * math.pi * steps_s)
    usable: Floats = slips_hz * (np.abs(slips_hz) < _LARGEST_SLIP_HZ)
    return usable

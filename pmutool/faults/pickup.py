"""Find where a terminal's currents leave their prefault state.

This works on the phasors alone, and errs towards picking up. `judge` then decides what is a fault.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmutool.arrays import Booleans, Complexes, Floats, Integers
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.frequency import phase_advances
from pmutool.dsp.windows import median
from pmutool.faults.classify import BALANCED, is_neutral_shift
from pmutool.faults.dropout import (
    SETTLING_READINGS,
    UNBALANCED_SHARE,
    Ending,
    excess,
    find_dropout,
    unbalance,
    voltage_drop_pu,
)
from pmutool.faults.series import LONGEST_FAULT_READINGS, TerminalSeries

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


@dataclass(frozen=True, eq=False)
class Pickup:
    """The readings of one disturbance, by their places in the series."""

    baseline: int | None
    """The last reading before it; None if it is under way at the first sample."""
    first: int
    stop: int
    """The first reading after it."""
    ending: Ending
    phases: Booleans
    slip_hz: float
    """How far the prefault frequency is from nominal."""
    prefault_currents: Complexes
    prefault_voltages: Complexes | None
    """At the baseline's time. With no baseline: no current, and a balanced voltage."""


class PickupSearch:
    """Goes through a series once. After `accept`, it goes on from the end of that pickup."""

    def __init__(self, series: TerminalSeries, floor_a: float) -> None:
        self._series, self._floor_a = series, floor_a
        self._currents, self._time_s = series.currents, series.time_s
        self._load_a: Floats = np.abs(series.currents).max(axis=0)
        self._places = np.arange(series.time_s.size)
        self._free_from = 0

    def accept(self, pickup: Pickup) -> None:
        self._free_from = pickup.stop + 1

    def __iter__(self) -> Iterator[Pickup]:
        if self._series.start_s is not None and (under_way := self._under_way()):
            yield under_way
        prefault = self._carried(self._baselines)
        threshold_a = self._threshold_a(self._load_a[self._baselines])
        picked_up = excess(self._currents, prefault).max(axis=0) > threshold_a
        next_try = self._series.own.start
        for first in np.flatnonzero(picked_up[: self._series.own.stop]).tolist():
            if first < max(next_try, self._free_from + 1):
                continue
            if pickup := self._follow(max(int(self._baselines[first]), self._free_from), first):
                yield pickup
                next_try = first + SETTLING_READINGS + 1

    def _threshold_a(self, load_a: Floats) -> Floats:
        return np.maximum(_PICKUP_PU * load_a + self._series.noise_a, self._floor_a)

    @cached_property
    def _slips_hz(self) -> Floats:
        """From each reading to the next. Voltages count for more, as their angle is steadier."""
        advances = phase_advances(self._currents) / (self._load_a.max() ** 2 + 1e-300)
        if (voltages := self._series.voltages) is not None:
            voltages = np.nan_to_num(voltages)
            advances += 100 * phase_advances(voltages) / (np.abs(voltages).max() ** 2 + 1e-300)
        slips_hz = np.angle(advances) / (2 * np.pi * np.maximum(np.diff(self._time_s), 1e-9))
        return np.where(np.abs(slips_hz) < _LARGEST_SLIP_HZ, slips_hz, 0.0)

    @cached_property
    def _usual_slip_hz(self) -> float:
        first = self._slips_hz[:_OLDEST_BASELINE]
        return float(np.sort(first)[first.size // 2]) if first.size else 0.0

    def _slip_hz(self, baseline: int) -> float:
        """Return the slip over the steady readings up to the baseline, four cycles at most."""
        start = baseline
        while start > max(baseline - 8, 1) and self._steady[start]:
            start -= 1
        if start == baseline:
            return self._usual_slip_hz if baseline > 8 else 0.0
        return float(self._slips_hz[start:baseline].mean())

    def _carried(self, source: Integers) -> Complexes:
        """Return the currents of the readings `source`, turned on to the time of each reading."""
        turns = np.exp(2j * np.pi * self._usual_slip_hz * (self._time_s - self._time_s[source]))
        carried: Complexes = self._currents[:, source] * turns
        return carried

    @cached_property
    def _steady(self) -> Booleans:
        """Which readings equal the one a cycle earlier."""
        change_a = np.abs(self._currents - self._carried(np.maximum(self._places - 2, 0)))
        steady: Booleans = change_a.max(axis=0) <= STEADY_PU * self._load_a + self._series.noise_a
        return steady

    @cached_property
    def _baselines(self) -> Integers:
        """For each reading, the last steady one whose window ends before its own begins."""
        places = self._places
        recent = np.maximum(places - SETTLING_READINGS, 0)
        known = np.where(self._steady & (places > 1), places, -2 * _OLDEST_BASELINE)
        steady = np.maximum.accumulate(known)[recent]
        return np.where(places - steady <= _OLDEST_BASELINE, steady, recent)

    def _under_way(self) -> Pickup | None:
        """Return the first readings as a pickup from no load, if they may be a fault's."""
        places = [0, min(1, self._time_s.size - 1)]
        currents, load_a = self._currents[:, places], self._load_a[places]
        if load_a.min() <= self._floor_a:
            return None
        voltages, healthy = self._series.voltages, None
        if voltages is None:
            suspect = (unbalance(currents) > UNBALANCED_SHARE * load_a).all()
        else:
            sizes_v, sequences = np.abs(voltages[:, places]), SEQUENCES @ np.nan_to_num(voltages)
            level_v = float(np.abs(sequences[0]).max()) + 1e-30
            shifted = is_neutral_shift(0, *sequences[1:, 0] / level_v)
            level_v = level_v if shifted else max(level_v, float(median(sizes_v[:, 0])))
            healthy = level_v * np.exp(1j * np.angle(sequences[0, 0])) * BALANCED
            # A phase that is low and carries little current is an open pole.
            is_fed = shifted or abs(currents[sizes_v[:, 0].argmin(), 0]) > load_a[0] / 2
            is_sagged = sizes_v.min(axis=0).max() < _SAGGED_PU * level_v
            one_leads = (load_a > 3 * median(np.abs(currents).T)).all()
            suspect = is_fed and (is_sagged or one_leads)
        no_load = np.zeros(3, np.complex128)
        if not suspect:
            return None
        pickup = self._pickup(None, 0, self._usual_slip_hz, no_load, healthy)
        # If a far larger current follows, the start was load, and the fault begins there.
        return pickup if load_a[0] > self._load_a[: pickup.stop].max(initial=0.0) / 5 else None

    def _follow(self, baseline: int, first: int) -> Pickup | None:
        """Return the pickup that starts at a reading, unless it is a swing or a mere forerunner."""
        slip_hz, load = self._slip_hz(baseline), self._currents[:, baseline]
        places = [baseline - 4, *(first + np.array([-SETTLING_READINGS, -2, SETTLING_READINGS, 7]))]
        change = (
            self._turned(np.clip(places, 0, self._places[-1]), baseline, slip_hz) - load[:, None]
        )
        before_a, earlier_a, drift_a, step_a, later_a = np.abs(change).max(axis=0).tolist()
        unbalanced = unbalance(change[:, 3]) > UNBALANCED_SHARE * step_a
        # A swing goes on changing at the rate at which it began. A fault is a step.
        is_step = max(before_a, drift_a) < step_a / 4 and later_a < 1.5 * step_a
        if not (unbalanced or is_step):
            return None
        # The tail of a disturbance that was no fault is none either.
        if first - SETTLING_READINGS > baseline and earlier_a > max(step_a, later_a) / 2:
            return None
        voltages = self._series.voltages
        healthy = None if voltages is None else voltages[:, baseline]
        pickup = self._pickup(baseline, first, slip_hz, load, healthy)
        # A small change before a far larger one starts the fault only if it is an unbalanced step.
        highest_a = np.abs(self._currents[:, first : pickup.stop] - load[:, None]).max(initial=0.0)
        least_a = highest_a / (20 if unbalanced and is_step and baseline > 1 else 5)
        return pickup if step_a >= least_a or pickup.stop <= first + 5 else None

    def _turned(self, places: Integers, baseline: int, slip_hz: float) -> Complexes:
        """Return some readings' currents, turned back to the baseline's time."""
        turns = np.exp(2j * np.pi * slip_hz * (self._time_s[baseline] - self._time_s[places]))
        turned: Complexes = self._currents[:, places] * turns
        return turned

    def _pickup(
        self,
        baseline: int | None,
        first: int,
        slip_hz: float,
        load: Complexes,
        healthy: Complexes | None,
    ) -> Pickup:
        places, voltages = (
            self._places[first : first + LONGEST_FAULT_READINGS],
            self._series.voltages,
        )
        drop_pu = None
        if voltages is not None and healthy is not None and np.isfinite(healthy).all():
            drop_pu = voltage_drop_pu(voltages[:, places], healthy)
        faded_a = float(self._threshold_a(np.abs(load).max())) / 2
        currents = self._turned(places, baseline or 0, slip_hz)
        count, ending, phases = find_dropout(currents, load, drop_pu, self._floor_a, faded_a)
        return Pickup(baseline, first, first + count, ending, phases, slip_hz, load, healthy)

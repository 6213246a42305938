"""The terminals' phasors over time, in sections that fit in memory."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.faults.terminal import Terminal
from pmutool.faults.triple import Triple, has_gap
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries, joined
from pmutool.measure.poles import noise_floor_a

LONGEST_FAULT_READINGS = 1200
"""A fault is followed for this long: 10 s at 60 Hz, beyond any backup protection's time."""

_OWN_READINGS, _LEAD_READINGS = 20_000, 40
# Across a longer pause in the samples, the phasors before it say nothing of those after it.
_LONGEST_PAUSE_S = 0.1
# A section of this many terminals takes 16 MB.
_MOST_TOGETHER = 8
# The currents and the voltages take these rows of a section.
_ROWS = slice(0, 3), slice(3, 6)


class TerminalSeries(NamedTuple):
    """Phasors twice a cycle, with a row for each phase. They hold still at nominal frequency."""

    time_s: Floats
    currents: Complexes
    voltages: Complexes | None
    neutral_v: Floats | None
    """The magnitude of the recorded 3·V0 or neutral voltage."""
    noise_a: float
    """The largest current phasor that noise gives."""
    own: range
    """The readings at which a fault belongs to this section. The others are its surroundings."""
    start_s: float | None
    """The first sample, if the samples begin with this section."""

    def currents_at(self, reading: int) -> Triple:
        currents: Triple = self.currents[:, reading].tolist()
        return currents

    def voltages_at(self, reading: int) -> Triple | None:
        """Return None if there are no voltages, or one is missing."""
        voltages = None if self.voltages is None else self.voltages[:, reading].tolist()
        return None if voltages is None or has_gap(voltages) else voltages

    def turned_currents(self, readings: slice, baseline: int, slip_hz: float) -> Complexes:
        """Return some readings' currents, turned back to the baseline's time."""
        angles = (self.time_s.item(baseline) - self.time_s[readings]) * (2j * math.pi * slip_hz)
        turned: Complexes = self.currents[:, readings] * np.exp(angles)
        return turned


class Section(NamedTuple):
    """The series of several terminals, and the arrays that hold them."""

    series: list[TerminalSeries]
    time_s: Floats
    """Shape (terminals, readings)."""
    phasors: Complexes
    """Shape (6, terminals, readings): the currents, then the voltages or zeros."""


def with_same_readings(terminals: Sequence[Terminal]) -> list[list[Terminal]]:
    """Return the sets that can share sections. A terminal with gaps has readings of its own."""
    whole = [each for each in terminals if not each.poles.has_gaps]
    sets = [whole[at : at + _MOST_TOGETHER] for at in range(0, len(whole), _MOST_TOGETHER)]
    return sets + [[each] for each in terminals if each.poles.has_gaps]


def sections(measured: Measurements, terminals: Sequence[Terminal]) -> Iterator[Section]:
    """Yield the phasors of one set of `with_same_readings`, in sections that overlap."""
    quantities = dict.fromkeys(each for terminal in terminals for each in terminal.quantities)
    parts = measured.phasors([each.group for each in quantities])
    for readings, own in _overlapping(_unbroken(parts, terminals[0])):
        # A reading takes 1.5 cycles, but a record may have only one prefault cycle. So the first
        # reading is repeated, and `_put_first_cycle` overwrites the copy with that cycle's phasors.
        lead = 0 if own.start else 1
        columns = np.maximum(np.arange(-lead, len(readings)), 0)
        readings, own = readings[columns], range(own.start, own.stop + lead)
        time_s = readings.time_s[None].repeat(len(terminals), axis=0)
        phasors = np.zeros((6, *time_s.shape), np.complex128)
        known = {each: each.phasors(readings) for each in quantities}
        for at, terminal in enumerate(terminals):
            for rows, each in zip(_ROWS, terminal.quantities, strict=False):
                phasors[rows, at] = known[each]
        phasors *= np.exp(readings.time_s * (-2j * math.pi * measured.nominal_hz))
        series = []
        for at, terminal in enumerate(terminals):
            own_s, own_phasors = time_s[at], phasors[:, at]
            start_s = _put_first_cycle(terminal, own_s, own_phasors) if lead else None
            neutral = terminal.voltages.group.neutral if terminal.voltages else None
            series.append(
                TerminalSeries(
                    own_s,
                    own_phasors[:3],
                    own_phasors[3:] if terminal.voltages else None,
                    np.abs(readings.phasors[neutral.index]) if neutral and neutral.live else None,
                    noise_floor_a(terminal.currents.group, readings),
                    own,
                    start_s,
                )
            )
        yield Section(series, time_s, phasors)


def _put_first_cycle(terminal: Terminal, time_s: Floats, phasors: Complexes) -> float:
    """Replace the first reading by the first cycle's, and return the time of the first sample."""
    cycle_s, first_s = 1 / terminal.currents.measured.nominal_hz, time_s.item(0)
    start_s: float = terminal.currents.excerpt(first_s - 1.5 * cycle_s, first_s).times_s.item(0)
    time_s[0] = start_s + cycle_s / 2
    for rows, each in zip(_ROWS, terminal.quantities, strict=False):
        if cycle := each.first_cycle(start_s):
            phasors[rows, 0] = cycle
    return start_s


def _unbroken(parts: Iterable[PhasorSeries], terminal: Terminal) -> Iterator[PhasorSeries | None]:
    """Yield the readings that have currents, and None for each pause between them."""
    last_s = math.inf
    for part in parts:
        if terminal.poles.has_gaps:
            part = part[np.isfinite(terminal.currents.phasors(part).sum(axis=0))]
        if not (time_s := part.time_s).size:
            continue
        if time_s.item(0) - last_s > _LONGEST_PAUSE_S:
            yield None
        start, last_s = 0, time_s.item(-1)
        for last in (time_s[1:] - time_s[:-1] > _LONGEST_PAUSE_S).nonzero()[0].tolist():
            yield from (part[start : last + 1], None)
            start = last + 1
        yield part[start:] if start else part
    yield None


def _overlapping(parts: Iterable[PhasorSeries | None]) -> Iterator[tuple[PhasorSeries, range]]:
    held, first = None, 0
    for part in parts:
        if part is None:
            if held:
                yield held, range(first, len(held))
            held, first = None, 0
            continue
        held = joined([held, part]) if held else part
        while len(held) > (stop := first + _OWN_READINGS) + LONGEST_FAULT_READINGS:
            yield held[: stop + LONGEST_FAULT_READINGS], range(first, stop)
            held, first = held[stop - _LEAD_READINGS :], _LEAD_READINGS

"""A terminal's phasors over time, in sections that fit in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.faults.terminal import Phases, Terminal
from pmutool.measure import Measurements
from pmutool.measure.phasors import PhasorSeries, joined
from pmutool.measure.poles import noise_floor_a
from pmutool.measure.waves import fit_wave

LONGEST_FAULT_READINGS = 1200
"""A fault is followed for this long: 10 s at 60 Hz, beyond any backup protection's time."""

_OWN_READINGS, _LEAD_READINGS = 20_000, 40
# Across a longer pause in the samples, the phasors before it say nothing of those after it.
_LONGEST_PAUSE_S = 0.1
# Two readings that each lie within this share of a load's current differ by less than a pickup.
_UNEXPLAINED_PU = 0.05


@dataclass(frozen=True, eq=False)
class TerminalSeries:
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
    end_s: float
    """The last sample."""


def sections(measured: Measurements, terminal: Terminal) -> Iterator[TerminalSeries]:
    """Yield the sections in which the terminal may have fed a fault."""
    groups = [each.group for each in (terminal.currents, terminal.voltages) if each]
    neutral = groups[-1].neutral if terminal.voltages else None
    floor_a = measured.poles(groups[0]).floor_a
    for series, own in _overlapping(_unbroken(measured.phasors(groups), terminal.currents)):
        time_s, half_s = series.time_s, 0.5 / measured.nominal_hz
        turns = np.exp(-2j * np.pi * measured.nominal_hz * time_s)
        currents = terminal.currents.phasors(series) * turns
        voltages = terminal.voltages.phasors(series) * turns if terminal.voltages else None
        if voltages is not None and _is_impedance_load(currents, voltages, floor_a):
            continue
        last = terminal.currents.samples(time_s[-1], time_s[-1] + 3 * half_s).times_s
        found = TerminalSeries(
            time_s,
            currents,
            voltages,
            np.abs(series.phasors[neutral.index]) if neutral and neutral.live else None,
            noise_floor_a(groups[0], series),
            own,
            None,
            float(last[-1]),
        )
        yield found if own.start else _with_first_cycle(found, terminal, measured.nominal_hz)


def _is_impedance_load(currents: Complexes, voltages: Complexes, floor_a: float) -> bool:
    """Tell whether one admittance draws the currents throughout, with every pole closed.

    So it is for a quiet record, and for many feeders that only see their bus's sag.
    """
    sizes_a, healthy = np.abs(currents), voltages[:, 0]
    power = complex(np.vdot(healthy, currents[:, 0]))
    # A three-phase fault is a constant admittance too, but a reactive one.
    if not (abs(power.imag) < 2 * abs(power.real) and sizes_a.min() > floor_a and sizes_a.size > 3):
        return False
    drawn = voltages * (power / np.vdot(healthy, healthy))
    # An unearthed load draws no current from the zero-sequence voltage.
    left_a = np.abs(currents - [drawn, drawn - drawn.mean(axis=0)]).max(axis=1)
    # A window that holds a step reads the current and the voltage with different errors.
    moved_a = np.abs(np.gradient(drawn, axis=1)).max(axis=0)
    return bool((left_a < _UNEXPLAINED_PU * sizes_a.max(axis=0) + moved_a / 2).all(axis=1).any())


def _unbroken(parts: Iterable[PhasorSeries], currents: Phases) -> Iterator[PhasorSeries | None]:
    """Yield the readings that have currents, and None for each pause between them."""
    last_s = np.inf
    for part in parts:
        part = part[np.flatnonzero(np.isfinite(currents.phasors(part).sum(axis=0)))]
        pauses = np.flatnonzero(np.diff(part.time_s, prepend=last_s) > _LONGEST_PAUSE_S).tolist()
        for number, (start, stop) in enumerate(zip([0, *pauses], [*pauses, None], strict=True)):
            if number:
                yield None
            yield part[start:stop]
        last_s = part.time_s[-1] if len(part) else last_s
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


def _with_first_cycle(
    series: TerminalSeries, terminal: Terminal, nominal_hz: float
) -> TerminalSeries:
    """Put the first cycle's phasors in front. A reading takes 1.5, and the prefault may be one."""
    first_s = float(series.time_s[0])
    start_s = float(terminal.currents.samples(first_s - 1.5 / nominal_hz, first_s).times_s[0])

    def prepended(phases: Phases, phasors: Complexes) -> Complexes:
        wave = fit_wave(phases.samples(start_s, start_s + 1 / nominal_hz), nominal_hz)
        turn = np.exp(-2j * np.pi * nominal_hz * wave.centre_s) if wave else 1
        return np.column_stack([wave.phasors * turn if wave else phasors[:, 0], phasors])

    voltages, count = series.voltages, series.time_s.size
    if terminal.voltages and voltages is not None:
        voltages = prepended(terminal.voltages, voltages)
    return replace(
        series,
        time_s=np.append(start_s + 0.5 / nominal_hz, series.time_s),
        currents=prepended(terminal.currents, series.currents),
        voltages=voltages,
        neutral_v=None if series.neutral_v is None else series.neutral_v[[0, *range(count)]],
        own=range(series.own.stop + 1),
        start_s=start_s,
    )

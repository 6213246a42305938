"""A terminal's phasors over time, in sections that fit in memory."""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Complexes, Floats
from pmutool.faults.terminal import Phases, Terminal
from pmutool.faults.triple import Triple, turned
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

    def currents_at(self, reading: int) -> Triple:
        currents: Triple = self.currents[:, reading].tolist()
        return currents

    def voltages_at(self, reading: int) -> Triple | None:
        """Return None if there are no voltages, or one is missing."""
        voltages = None if self.voltages is None else self.voltages[:, reading].tolist()
        return None if voltages is None or cmath.isnan(sum(voltages)) else voltages


def sections(measured: Measurements, terminal: Terminal) -> Iterator[TerminalSeries]:
    """Yield a terminal's phasors, in sections that overlap."""
    quantities, nominal_hz = terminal.quantities, measured.nominal_hz
    groups = [each.group for each in quantities]
    neutral = groups[-1].neutral if terminal.voltages else None
    for series, own in _overlapping(_unbroken(measured.phasors(groups), terminal.currents)):
        time_s, start_s = series.time_s, None
        phasors = np.concatenate([each.phasors(series) for each in quantities])
        phasors *= np.exp(time_s * (-2j * math.pi * nominal_hz))
        if terminal.voltages and _is_impedance_load(
            phasors[:3], phasors[3:], terminal.poles.floor_a
        ):
            continue
        neutral_v = np.abs(series.phasors[neutral.index]) if neutral and neutral.live else None
        if not own.start:
            # A reading takes 1.5 cycles, and the prefault may be one. So that cycle goes in front.
            start_s, first = _first_cycle(quantities, time_s.item(0), phasors[:, 0].tolist())
            time_s = np.concatenate([[start_s + 0.5 / nominal_hz], time_s])
            phasors = np.concatenate([np.array(first)[:, None], phasors], axis=1)
            neutral_v = None if neutral_v is None else np.concatenate([neutral_v[:1], neutral_v])
            own = range(own.stop + 1)
        voltages, noise_a = (
            phasors[3:] if terminal.voltages else None,
            noise_floor_a(groups[0], series),
        )
        yield TerminalSeries(time_s, phasors[:3], voltages, neutral_v, noise_a, own, start_s)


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
    last_s = math.inf
    for part in parts:
        if cmath.isnan((phasors := currents.phasors(part)).sum()):
            part = part[np.isfinite(phasors.sum(axis=0))]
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


def _first_cycle(
    quantities: Sequence[Phases], reading_s: float, reading: list[complex]
) -> tuple[float, list[complex]]:
    """Return the first sample's time and the first cycle's phasors, given the first reading."""
    nominal_hz = quantities[0].measured.nominal_hz
    start_s = quantities[0].samples(reading_s - 1.5 / nominal_hz, reading_s).times_s.item(0)
    for at, phases in enumerate(quantities):
        if wave := fit_wave(phases.samples(start_s, start_s + 1 / nominal_hz), nominal_hz):
            reading[3 * at : 3 * at + 3] = turned(
                wave.phasors.tolist(), -nominal_hz * wave.centre_s
            )
    return start_s, reading

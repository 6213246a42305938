"""Ground faults in unearthed and impedance-earthed networks, found from the neutral's shift.

Their current may be far below the load, and the line voltages do not change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.dsp.clarke import SEQUENCES
from pmutool.dsp.windows import runs
from pmutool.faults.classify import FaultState, shifted_phase
from pmutool.faults.fit import fit_fault
from pmutool.faults.residual import first_strike, ground_direction
from pmutool.faults.results import Fault, fault_type_of
from pmutool.faults.terminal import Phases, Terminal, phase_voltages
from pmutool.faults.triple import Triple, norm, sequences
from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors

# Relays for the neutral's displacement are commonly set to 20 to 30 % of the phase voltage.
_SHIFT_PU = 0.25
# An open pole or a blown VT fuse gives as much negative sequence as zero sequence.
_NEGATIVE_SHARE = 0.25
# A shift counts once it fills a window and lasts a cycle more. Two that close are one arcing fault.
_FEWEST_READINGS, _PAUSE_CYCLES = 3, 10.0
# A coil's neutral decays by e^(−πd/2) a reading, with a damping d of 1 % or more.
_DECAY_PER_READING = 0.985

_INTERMITTENT = "it is intermittent"


@dataclass
class _Shift:
    start_s: float
    end_s: float
    readings: int
    voltages: Triple
    """The phase voltages where the shift is largest."""
    shift_pu: float
    open_start: bool
    open_end: bool


def find_neutral_shifts(
    measured: Measurements, group: Group, terminals: Sequence[Terminal], trips_s: Sequence[float]
) -> Iterator[Fault]:
    """Yield each shift of a group's neutral, for the terminals that it lies ahead of."""
    for shift in _shifts(measured, group):
        if shift.readings < _FEWEST_READINGS:
            continue
        kind, steady = shifted_phase(shift.voltages), _is_steady(measured, group, shift)
        level_v = abs(sequences(shift.voltages)[0])
        if not steady:
            strike = first_strike(phase_voltages(measured, group), shift.start_s, level_v)
            kind = replace(kind, confidence=0.7, remark=_INTERMITTENT)
            if strike:
                shift.start_s, struck = strike
                kind = replace(kind, phases=struck, confidence=0.9)
        if group.wiring == "lines":
            remark = f"the phase is named from {group.members[-1].name}, taken as 3·V0"
            kind = replace(kind, confidence=0.7, remark=kind.remark or remark)
        phases = "".join(group.rotation[phase] for phase in sorted(kind.phases))
        fault = Fault(
            group=None,
            start_s=shift.start_s,
            duration_s=shift.end_s - shift.start_s,
            open_start=shift.open_start,
            open_end=shift.open_end,
            fault_type=fault_type_of(phases, True),
            phases=phases or None,
            ground=True,
            voltage_group=group.name,
            trip_s=next((each for each in trips_s if shift.start_s < each < shift.end_s), None),
            confidence=kind.confidence,
            remarks=tuple(filter(None, ["it shows in the neutral's voltage", kind.remark])),
            neutral_shift=True,
        )
        feeding = [_as_fed_by(each, fault, steady) for each in terminals]
        yield from list(filter(None, feeding)) or [fault]


def _is_steady(measured: Measurements, group: Group, shift: _Shift) -> bool:
    """Tell whether the neutral's voltage starts as a sinusoid, and not as a train of strikes."""
    if group.wiring == "lines":
        return True
    cycle_s = 1 / measured.nominal_hz
    span_s = (
        shift.start_s + 0.75 * cycle_s,
        min(shift.start_s + 4 * cycle_s, shift.end_s - cycle_s / 2),
    )
    # Each of these three phases is the zero-sequence voltage.
    zero = Phases(measured, Conductors(group, (0, 1, 2)), np.full((3, 3), 1 / 3))
    ((fit,),) = fit_fault([zero], [span_s], measured.nominal_hz, shift.start_s)
    return fit is None or fit.distortion < norm(fit.phasors) / 2


def _neutral_stays_below(measured: Measurements, group: Group, limit_v: float) -> bool:
    """Tell from the samples that no phasor can reach a limit, as none exceeds its wave's peak."""
    if group.wiring != "phases":
        return False
    weights = np.array([member.to_primary for member in group.conductors]) / 3
    neutrals_v = (
        weights @ block.conductors
        for stretch in measured.stretches
        for _, (block,) in measured.blocks(stretch, [group])
    )
    return all(-limit_v < each.min() and each.max() < limit_v for each in neutrals_v)


def _shifts(measured: Measurements, group: Group) -> list[_Shift]:
    first_s, last_s, half_s = None, 0.0, 0.5 / measured.nominal_hz
    level_v = group.level * group.members[0].to_primary / 3
    if _neutral_stays_below(measured, group, _SHIFT_PU * level_v):
        return []
    phases, shifts = phase_voltages(measured, group), list[_Shift]()
    for series in measured.phasors([group]):
        voltages = np.nan_to_num(phases.phasors(series))
        if group.wiring == "lines":
            voltages = voltages + np.nan_to_num(series.phasors[group.members[-1].index]) / 3
        positive, negative, zero = np.abs(SEQUENCES @ voltages)
        shift_pu = zero / np.maximum(positive, 1e-30) * (positive > level_v)
        first_s, last_s = first_s or float(series.time_s[0]), float(series.time_s[-1])
        for first, last in runs(
            (shift_pu > _SHIFT_PU) & (negative < _NEGATIVE_SHARE * zero)
        ).tolist():
            top = first + int(shift_pu[first : last + 1].argmax())
            start_s, end_s = _half_way_s(series.time_s, shift_pu, first, last, half_s)
            if (knee := _ring_down(shift_pu[first : last + 1])) is not None:
                end_s = float(series.time_s[first + knee])
            is_first = float(series.time_s[first]) == first_s
            new = _Shift(
                start_s,
                end_s,
                last - first + 1,
                voltages[:, top].tolist(),
                shift_pu[top],
                is_first,
                False,
            )
            if shifts and start_s - shifts[-1].end_s < _PAUSE_CYCLES * 2 * half_s:
                old = shifts.pop()
                new = replace(
                    max(old, new, key=lambda each: each.shift_pu),
                    start_s=old.start_s,
                    end_s=end_s,
                    readings=old.readings + new.readings,
                    open_start=old.open_start,
                )
            shifts.append(new)
    for shift in shifts:
        if shift.open_start:
            shift.start_s = measured.stretches[0].start_s
        if shift.end_s >= last_s:
            shift.end_s, shift.open_end = measured.stretches[-1].end_s, True
    return shifts


def _ring_down(shift_pu: Floats) -> int | None:
    """Return the reading from which a shift decays slowly, as a coil's does once the arc is out."""
    falls = np.append(False, shift_pu[1:] < _DECAY_PER_READING * shift_pu[:-1])
    knee = int(np.flatnonzero(~falls)[-1])
    is_slow = shift_pu.size - knee > 5 and shift_pu[-1] < 0.8 * shift_pu[knee]
    return knee + 1 if is_slow else None


def _half_way_s(
    time_s: Floats, shift_pu: Floats, first: int, last: int, step_s: float
) -> tuple[float, float]:
    """Return where a shift passes half its size, which a symmetric window puts at its edges."""
    edges_s = []
    for inner, outwards in ((first, -1), (last, 1)):
        near = np.clip(inner + outwards * np.arange(2, -4, -1), 0, time_s.size - 1)
        rising = np.maximum.accumulate(shift_pu[near])
        edges_s.append(float(np.interp(rising[-1] / 2, rising, time_s[near])))
    return edges_s[0], max(edges_s[1], edges_s[0] + step_s)


def _as_fed_by(terminal: Terminal, fault: Fault, steady: bool) -> Fault | None:
    """Return the fault with a terminal's currents, if its residual current points at the fault."""
    if terminal.cts != "three" or terminal.voltages is None or not terminal.shows_zero_voltage:
        return None
    nominal_hz = terminal.currents.measured.nominal_hz
    cycle_s, start_s = 1 / nominal_hz, fault.start_s
    spans_s = [(start_s - 2.5 * cycle_s, start_s - 0.5 * cycle_s)]
    spans_s.append((start_s + cycle_s / 2, min(start_s + 3 * cycle_s, fault.end_s)))
    (before, during), (healthy, voltages) = fit_fault(
        terminal.quantities, spans_s, nominal_hz, start_s
    )
    if not (before and during and healthy and voltages):
        return None
    state = FaultState(during.phasors, before.phasors, voltages.phasors, healthy.phasors)
    if ground_direction(terminal, state, start_s, steady=steady) != "forward":
        return None
    return replace(
        fault,
        group=terminal.name,
        current_a=state.current_a,
        prefault_current_a=state.load_a,
        unit=terminal.currents.group.unit,
        direction="forward",
        change_a=state.change_a,
    )

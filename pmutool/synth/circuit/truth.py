"""Solve a line, and say for each end what an ideal analysis would find."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from pmutool.arguments import checked
from pmutool.arrays import Complexes
from pmutool.record import Record
from pmutool.synth.circuit.case import LineCase, OverheadLine, Recorder
from pmutool.synth.circuit.equations import Settings
from pmutool.synth.circuit.recording import filter_delay_s, record_end
from pmutool.synth.circuit.switching import Opening, ShortCircuit
from pmutool.synth.circuit.transient import Transient, solve_transient


@dataclass(frozen=True, eq=False, kw_only=True)
class FaultTruth:
    """A fault as one end sees it. Times count from that end's first sample.

    Attributes
    ----------
    fault_type
        That of the stage with the most phases, and then with ground.
    inception_s
        When the fault is first fed. On a dead line, that is when a breaker closes onto it. [s]
    clearing_s
        When this end first stops feeding the fault. None if it goes on to the end. [s]
    direction
        Reverse for a fault on this end's own bus.
    distance_km
        From this end. None for a fault on a bus. [km]
    current_a
        The largest phase's RMS current in `phasors`. [A]
    phasors
        The steady RMS phasors of VA, VB, VC, IA, IB and IC before any pole opens, in the stage with
        the largest current. They leave out a power swing.

    Examples
    --------
    >>> fault = ShortCircuit((Flashover(0.04, "BG"),), location=0.25)
    >>> near, far = solve_line(LineCase(fault=fault, duration_s=0.1))
    >>> near.fault.fault_type, near.fault.direction
    ('BG', 'forward')
    """

    fault_type: str
    inception_s: float
    clearing_s: float | None
    direction: Literal["forward", "reverse"]
    distance_km: float | None
    current_a: float
    phasors: Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvedEnd:
    """One end's record with its truth.

    Times count from the record's first sample. They and the phasors are those of the primary
    circuit, without the errors of CTs and VTs and without the filter's delay. Angles are against a
    cosine at the true frequency that peaks at the first sample.

    Attributes
    ----------
    record
        VA, VB, VC, IA, IB and IC in primary volts and amperes, with the status channels.
    line
        The line's true data.
    fault
        None if the case has no fault, or if nothing ever feeds it.
    prefault_phasors, prefault_current_a
        The steady RMS phasors of the six channels at the start, and their largest current.
    trip_s
        When the trip output first rises, if it does. [s]
    opened_s, closed_s
        For each pole that does so, such as "a": its first interruption at a current zero, and its
        first closing. [s]
    remote_opened_s
        The first interruption by any pole at the other end. [s]
    filter_delay_s
        How much later the record shows the fundamental. [s]

    Examples
    --------
    >>> near, far = solve_line(LineCase(duration_s=0.1))
    >>> near.record.station, near.fault
    ('North', None)
    """

    record: Record
    line: OverheadLine
    fault: FaultTruth | None
    prefault_phasors: Complexes
    prefault_current_a: float
    trip_s: float | None
    opened_s: dict[str, float]
    closed_s: dict[str, float]
    remote_opened_s: float | None
    filter_delay_s: float


@checked
def solve_line(case: LineCase) -> tuple[SolvedEnd, ...]:
    """Solve a line as a circuit in the time domain.

    Parameters
    ----------
    case
        The line, its ends and what happens to them.

    Returns
    -------
    tuple of SolvedEnd
        The record and the truth of each end that has a recorder, the near end first.

    Examples
    --------
    >>> fault = ShortCircuit((Flashover(0.04, "BG"),), location=0.25)
    >>> near, far = solve_line(LineCase(fault=fault, duration_s=0.1))
    >>> near.fault.distance_km, far.fault.distance_km
    (20.0, 60.0)
    """
    transient = solve_transient(case)
    return tuple(
        _solved_end(transient, name, end.recorder)
        for name, end in case.ends.items()
        if end.recorder
    )


def _solved_end(transient: Transient, name: str, recorder: Recorder) -> SolvedEnd:
    equations, case = transient.equations, transient.equations.case
    log = [(time_s - recorder.start_s, settings) for time_s, settings in transient.log]
    turn = np.exp(1j * equations.omega * recorder.start_s)
    prefault = turn * equations.phasors(log[0][1], name)
    fault = None
    if case.fault and (stages := _fed_stages(case.fault, log)):
        phasors = [turn * equations.phasors(settings, name) for _, settings in stages]
        largest = max(phasors, key=_largest_current_a)
        types = [stage.fault_type for stage in case.fault.stages]
        fault = FaultTruth(
            fault_type=max(types, key=lambda each: (len(each.rstrip("G")), len(each))),
            inception_s=stages[0][0],
            clearing_s=_clearing_s(case.fault, log, name),
            direction="reverse" if case.fault.location == name else "forward",
            distance_km=_distance_km(case.fault, case.line, name),
            current_a=_largest_current_a(largest),
            phasors=largest,
        )
    record = record_end(transient, name, recorder)
    if fault and 0 <= fault.inception_s <= record.duration_s:
        record = replace(record, trigger_s=fault.inception_s)
    openings = [each for each in case.ends[name].operations if isinstance(each, Opening)]
    trips_s = [each.trip_s - recorder.start_s for each in openings if each.trip_s is not None]
    remote = _first_changes_s(log, "far" if name == "near" else "near", closing=False)
    return SolvedEnd(
        record=record,
        line=case.line,
        fault=fault,
        prefault_phasors=prefault,
        prefault_current_a=_largest_current_a(prefault),
        trip_s=min(trips_s, default=None),
        opened_s=_first_changes_s(log, name, closing=False),
        closed_s=_first_changes_s(log, name, closing=True),
        remote_opened_s=min(remote.values(), default=None),
        filter_delay_s=filter_delay_s(recorder, case.grid_hz),
    )


_Log = list[tuple[float, Settings]]


def _largest_current_a(phasors: Complexes) -> float:
    return float(np.abs(phasors[3:]).max())


def _distance_km(fault: ShortCircuit, line: OverheadLine, end: str) -> float | None:
    if isinstance(fault.location, str):
        return None
    return line.length_km * (fault.location if end == "near" else 1 - fault.location)


def _conducting(settings: Settings, device: str, end: str = "") -> set[str]:
    return {each.phase for each in settings if (each.device, each.end) == (device, end)}


def _feeds(settings: Settings, end: str) -> bool:
    """Return whether an end's breaker is closed on a faulted phase."""
    legs = _conducting(settings, "fault")
    return len(legs) > 1 and bool(legs & _conducting(settings, "breaker", end))


def _fed_stages(fault: ShortCircuit, log: _Log) -> _Log:
    """Return the log from the fault's inception until a pole or an arc first interrupts."""
    stages: _Log = []
    for time_s, settings in log:
        if stages and any(s.device in ("breaker", "fault") for s in {*stages[-1][1]} - {*settings}):
            break
        on_bus = isinstance(fault.location, str) and _conducting(settings, "fault")
        if on_bus or _feeds(settings, "near") or _feeds(settings, "far"):
            stages.append((time_s, settings))
    return stages


def _clearing_s(fault: ShortCircuit, log: _Log, end: str) -> float | None:
    # The current of a fault on a bus passes both breakers.
    path = ("near", "far") if isinstance(fault.location, str) else (end,)
    fed = [(time_s, all(_feeds(settings, each) for each in path)) for time_s, settings in log]
    return next((time_s for (_, was), (time_s, now) in pairwise(fed) if was and not now), None)


def _first_changes_s(log: _Log, end: str, *, closing: bool) -> dict[str, float]:
    times_s: dict[str, float] = {}
    for (_, earlier), (time_s, later) in pairwise(log):
        before, after = (_conducting(each, "breaker", end) for each in (earlier, later))
        for phase in sorted(after - before if closing else before - after):
            times_s.setdefault(phase, time_s)
    return times_s

"""Find a record's faults on each circuit, and join those that several circuits saw."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from pmutool.faults.contacts import Trips, find_trips
from pmutool.faults.describe import describe_fault
from pmutool.faults.disturbance import measure_disturbance
from pmutool.faults.ground import find_neutral_shifts
from pmutool.faults.pickup import PickupSearch
from pmutool.faults.results import Fault, Faults
from pmutool.faults.scan import Scan, scan
from pmutool.faults.series import TerminalSeries, sections, with_same_readings
from pmutool.faults.terminal import Terminal, find_terminals
from pmutool.measure import Measurements
from pmutool.measure.conductors import Conductors
from pmutool.progress import Progress, ignore, part_of
from pmutool.record import DeviceFinding

_LONE_TRIP = "{} tripped at {:.3f} s, though no short circuit is seen."
_NO_LINE = "For a distance, give the line's length, Z1 and Z0 for {} under `lines` in a site file."


def find_faults(measured: Measurements, progress: Progress = ignore) -> Faults:
    """Return the faults in time order, each with its main group first, and notes."""
    voltages = [
        group
        for group in measured.groups
        if group.quantity == "voltage" and not group.derived and Conductors.of(group).three_phase
    ]
    terminals = find_terminals(measured, voltages)
    trips, cycle_s = find_trips(measured), 1 / measured.nominal_hz
    found = _fed_faults(measured, terminals, trips, progress)
    for group in voltages:
        if group.wiring == "phases" or (group.neutral and group.neutral.live):
            own = [each for each in terminals if each.voltages and each.voltages.group is group]
            shifts = find_neutral_shifts(measured, group, own, trips.times_s)
            found += list(filter(None, [_unless_found(each, found, cycle_s) for each in shifts]))
    faults = _numbered(found, cycle_s, measured.record.device_finding)
    return Faults(faults, list(_notes(faults, trips)))


def _unless_found(shift: Fault, found: Sequence[Fault], cycle_s: float) -> Fault | None:
    """Return a neutral's shift up to the first fault that the currents show in it."""
    first_s = min((each.start_s for each in found if _overlap(each, shift)), default=math.inf)
    if first_s < shift.start_s + 2 * cycle_s:
        return None
    if first_s < shift.end_s:
        shift = replace(shift, duration_s=first_s - shift.start_s, open_end=False)
        return shift.remarking("it turns into the next fault")
    return shift


def _notes(faults: Sequence[Fault], trips: Trips) -> Iterator[str]:
    if trips.channels and not faults:
        yield _LONE_TRIP.format(trips.channels[0], trips.times_s[0])
    unlocated = [
        f.group
        for f in faults
        if f.main and f.reactance_ohm is not None and not f.line and f.direction == "forward"
    ]
    if unlocated:
        yield _NO_LINE.format(unlocated[0])


def _fed_faults(
    measured: Measurements, terminals: Sequence[Terminal], trips: Trips, progress: Progress
) -> list[Fault]:
    """Return the faults that each terminal's currents show, terminal by terminal."""
    fed: dict[Terminal, list[Fault]] = {terminal: [] for terminal in terminals}
    trips_s = {
        t: trips.of_circuit(t.name, [o.name for o in terminals if o is not t]) for t in terminals
    }
    sets = with_same_readings(terminals)
    for done, together in enumerate(sets):
        report = part_of(progress, done / len(sets), (done + 1) / len(sets))
        for section in sections(measured, together):
            scans = scan(section, [terminal.poles.floor_a for terminal in together])
            for terminal, series, scanned in zip(together, section.series, scans, strict=True):
                for fault in _faults_in(terminal, series, scanned, trips_s[terminal]):
                    # The end of a fault lies in the next section too.
                    if not fed[terminal] or fault.start_s > fed[terminal][-1].end_s:
                        fed[terminal].append(fault)
            report(section.time_s.item(-1) / measured.record.duration_s)
        report(1.0)
    return [fault for faults in fed.values() for fault in faults]


def _faults_in(
    terminal: Terminal, series: TerminalSeries, scanned: Scan, trips_s: Sequence[float]
) -> Iterator[Fault]:
    search = PickupSearch(series, scanned, terminal.poles.floor_a)
    for pickup in search:
        found = measure_disturbance(terminal, series, pickup, terminal.currents.measured.nominal_hz)
        if found and (fault := describe_fault(found, trips_s)):
            search.accept(pickup)
            yield fault


def _overlap(one: Fault, other: Fault) -> bool:
    return one.start_s < other.end_s and other.start_s < one.end_s


def _coinciding(found: Sequence[Fault]) -> list[list[Fault]]:
    """Gather what different groups saw at one time, with the group that carries the fault first."""
    sets: list[list[Fault]] = []
    for fault in sorted(found, key=lambda each: each.start_s):
        if together := next((each for each in sets[:-3:-1] if _belongs(fault, each)), None):
            together.append(fault)
        else:
            sets.append([fault])
    return [sorted(each, key=partial(_rank, each), reverse=True) for each in sets]


def _belongs(fault: Fault, together: Sequence[Fault]) -> bool:
    if any(fault.group == other.group for other in together):
        return False
    if any(
        (fault.cross_country or each.cross_country) and fault.phases != each.phases
        for each in together[:1]
    ):
        return False
    return any(_overlap(fault, other) for other in together)


def _rank(together: Sequence[Fault], fault: Fault) -> tuple[float, ...]:
    """The group that carries a fault has much of its current, has it ahead, and opens for it."""
    is_strong = fault.change_a >= max(each.change_a for each in together) / 5
    opened = fault.direction == "forward" and fault.opened_phases is not None
    return (
        is_strong,
        fault.direction != "reverse",
        opened,
        opened and bool(fault.line),
        fault.change_a,
    )


def _numbered(found: Sequence[Fault], cycle_s: float, device: DeviceFinding | None) -> list[Fault]:
    faults: list[Fault] = []
    last = None
    for main, *others in _coinciding(found):
        if last and _is_shifted_load(main, last, cycle_s):
            continue
        main = replace(main, fault=last.fault + 1 if last else 1)
        if any(_recloses_onto(main, each, cycle_s) for each in faults):
            main = replace(main, remarks=("the breaker reclosed onto the fault", *main.remarks))
        if device and not last:
            main = replace(
                main,
                device_fault_type=device.fault_type,
                device_location=device.location,
                device_location_unit=device.location_unit,
            )
        faults += [last := main, *(_as_seen_beside(main, each) for each in others)]
    return faults


def _recloses_onto(fault: Fault, earlier: Fault, cycle_s: float) -> bool:
    reclose_s = earlier.reclose_s
    is_same = earlier.group == fault.group and reclose_s is not None
    return is_same and -2 * cycle_s < fault.start_s - (reclose_s or 0.0) < 10 * cycle_s


def _is_shifted_load(fault: Fault, earlier: Fault, cycle_s: float) -> bool:
    """Tell whether a doubtful fault is load that moved while another circuit's pole was open."""
    if not earlier.opened_phases or fault.group == earlier.group or fault.opened_phases:
        return False
    closed_s = (earlier.reclose_s or math.inf) + 3 * cycle_s
    return fault.start_s < closed_s and fault.change_a < earlier.change_a / 5


def _as_seen_beside(main: Fault, other: Fault) -> Fault:
    """Give another group's row the fault's own number and type."""
    return replace(
        other,
        fault=main.fault,
        main=False,
        fault_type=main.fault_type,
        phases=main.phases,
        ground=main.ground,
        confidence=main.confidence,
        trip_s=other.trip_s if other.opened_phases else None,
    )

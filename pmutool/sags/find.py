"""Find the sags, swells and interruptions of a record's voltage groups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from pmutool.faults import Fault
from pmutool.measure import Measurements
from pmutool.measure.blocks import rms_reach
from pmutool.measure.conductors import Conductors
from pmutool.measure.prefault import prefault_frequency_hz
from pmutool.progress import Progress, ignore
from pmutool.sags.detect import Detection, Detector, HalfCycles
from pmutool.sags.events import describe_event, trace_of
from pmutool.sags.normal import SEARCHED_WINDOWS
from pmutool.sags.reference import choose_references
from pmutool.sags.results import SagEvent, Sags
from pmutool.sags.settings import SagSettings

# The prefault frequency is measured up to half a cycle before a start, which leaves this room.
_SAME_START_CYCLES = 0.25


def find_sags(
    measured: Measurements,
    settings: SagSettings,
    faults: Sequence[Fault] = (),
    progress: Progress = ignore,
) -> Sags:
    """Return the events of each voltage group in turn, and notes on the reference voltages."""
    supplies = [g for g in measured.groups if g.quantity == "voltage" and not g.derived]
    watched = [Conductors.of(group) for group in supplies]
    parts = _scan(measured, watched)
    # The record is read once, so its first RMS values are kept until they have given 1 pu.
    first_parts, windows = [], 0
    while windows < SEARCHED_WINDOWS and (part := next(parts, None)):
        first_parts.append(part)
        windows += part[0].rms.shape[1]
    if not first_parts:
        return Sags([], [])
    by_group = list(zip(*first_parts, strict=True))
    references, notes = choose_references(measured, watched, by_group, settings)
    detectors = {
        place: Detector(reference, settings, measured.nominal_hz)
        for place, reference in enumerate(references)
        if reference is not None
    }
    for part in chain(first_parts, parts):
        for place, detector in detectors.items():
            detector.feed(part[place])
        progress(part[0].start_s / measured.record.duration_s)
    events = [
        event
        for place, detector in detectors.items()
        for event in _events(measured, watched[place], detector.detections, settings, faults)
    ]
    return Sags(events, notes)


def _scan(measured: Measurements, watched: list[Conductors]) -> Iterator[list[HalfCycles]]:
    """Yield the windows of each group, block by block."""
    groups = [each.group for each in watched]
    for stretch in measured.stretches if groups else ():
        reach = rms_reach(stretch.rate_hz / measured.nominal_hz)
        for own, blocks in measured.blocks(stretch, groups, reach):
            part = [HalfCycles(*each, own) for each in zip(watched, blocks, strict=True)]
            if part[0].rms.size:
                yield part


def _events(
    measured: Measurements,
    voltages: Conductors,
    detections: list[Detection],
    settings: SagSettings,
    faults: Sequence[Fault],
) -> list[SagEvent]:
    detections = [each for each in detections if each.is_certain]
    # An event may use the samples from the first healthy window after the previous detection
    # to the end of the last healthy window before the next.
    half_cycle_s = 0.5 / measured.nominal_hz
    starts_s = [measured.stretches[0].start_s, *(d.last_s + half_cycle_s for d in detections)]
    ends_s = [*(each.first_s + half_cycle_s for each in detections[1:]), math.inf]
    events: list[SagEvent] = []
    for detection, start_s, end_s in zip(detections, starts_s, ends_s, strict=False):
        trace = trace_of(measured, voltages, detection, (start_s, end_s))
        if event := describe_event(trace, detection, len(events) + 1, settings, faults):
            prefault_hz = _prefault_hz(measured, voltages, event.start_s, faults)
            events.append(replace(event, prefault_hz=prefault_hz))
    return events


def _prefault_hz(
    measured: Measurements, voltages: Conductors, start_s: float, faults: Sequence[Fault]
) -> float | None:
    """Return the frequency before an event. A fault that begins with it has measured that."""
    for fault in faults:
        is_same = abs(fault.start_s - start_s) * measured.nominal_hz < _SAME_START_CYCLES
        if is_same and fault.prefault_hz and fault.voltage_group == voltages.group.name:
            return fault.prefault_hz
    return prefault_frequency_hz(measured, voltages, start_s)

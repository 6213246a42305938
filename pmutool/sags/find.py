"""Find the sags, swells and interruptions of a record's voltage groups."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.stretches import Stretch
from pmutool.measure import Measurements
from pmutool.measure.blocks import rms_reach
from pmutool.measure.conductors import Conductors
from pmutool.progress import Progress, ignore
from pmutool.sags.detect import Detection, Detector
from pmutool.sags.events import describe_event, trace_of
from pmutool.sags.normal import OPENING_WINDOWS
from pmutool.sags.reference import choose_references
from pmutool.sags.results import SagEvent, Sags
from pmutool.sags.settings import SagSettings


class _Scanned(NamedTuple):
    """Consecutive half-cycle RMS values of each watched group, from window number `first` on."""

    stretch: Stretch
    first: int
    rms: list[Floats]


def find_sags(measured: Measurements, settings: SagSettings, progress: Progress = ignore) -> Sags:
    """Return the events of each voltage group in turn, and notes on the reference voltages."""
    watched = [Conductors.of(group) for group in measured.groups if group.quantity == "voltage"]
    parts = _scan(measured, watched)
    # The record is scanned once, so its first RMS values wait until 1 pu has been found in them.
    opening, windows = [], 0
    for part in parts:
        opening.append(part)
        if (windows := windows + part.rms[0].shape[1]) >= OPENING_WINDOWS:
            break
    if not opening:
        return Sags([], [])
    by_group = zip(*(part.rms for part in opening), strict=True)
    opening_rms = [np.hstack(rms)[:, :OPENING_WINDOWS] for rms in by_group]
    references, notes = choose_references(measured, watched, opening_rms, settings)
    detectors = {
        place: Detector(reference, settings, measured.nominal_hz)
        for place, reference in enumerate(references)
        if reference is not None
    }
    for part in chain(opening, parts):
        for place, detector in detectors.items():
            detector.feed(part.stretch, part.first, part.rms[place])
        time_s = part.stretch.start_s + part.first / measured.nominal_hz / 2
        progress(time_s / measured.record.duration_s)
    events = [
        event
        for place, detector in detectors.items()
        for event in _events(measured, watched[place], detector.detections, settings)
    ]
    return Sags(events, notes)


def _scan(measured: Measurements, watched: list[Conductors]) -> Iterator[_Scanned]:
    groups = [each.group for each in watched]
    for stretch in measured.stretches if groups else ():
        reach = rms_reach(stretch.rate_hz / measured.nominal_hz)
        for own, blocks in measured.blocks(stretch, groups, reach):
            firsts, values = zip(*(block.rms(own) for block in blocks), strict=True)
            if values[0].size:
                yield _Scanned(stretch, firsts[0], list(map(Conductors.pick, watched, values)))


def _events(
    measured: Measurements, voltages: Conductors, detections: list[Detection], settings: SagSettings
) -> list[SagEvent]:
    # An event may use the samples from the first healthy window after the previous detection
    # to the end of the last healthy window before the next.
    half_cycle_s = 0.5 / measured.nominal_hz
    starts_s = [measured.stretches[0].start_s, *(d.last_s + half_cycle_s for d in detections)]
    ends_s = [*(each.first_s + half_cycle_s for each in detections[1:]), math.inf]
    events: list[SagEvent] = []
    for detection, start_s, end_s in zip(detections, starts_s, ends_s, strict=False):
        trace = trace_of(measured, voltages, detection, (start_s, end_s))
        if event := describe_event(trace, detection, len(events) + 1, settings):
            events.append(event)
    return events

"""Find the sags, swells and interruptions of a record's voltage groups."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.stretches import Stretch
from pmutool.measure import Measurements
from pmutool.measure.blocks import rms_reach
from pmutool.measure.conductors import Conductors
from pmutool.progress import Progress, ignore
from pmutool.sags.detect import Detection, Detector
from pmutool.sags.events import describe_event, trace_of
from pmutool.sags.normal import SEARCHED_WINDOWS
from pmutool.sags.reference import choose_references
from pmutool.sags.results import SagEvent, Sags
from pmutool.sags.settings import SagSettings

_Scanned = tuple[Stretch, int, list[Floats]]
"""A stretch, the number of a window in it, and each group's RMS values from that window on."""


def find_sags(measured: Measurements, settings: SagSettings, progress: Progress = ignore) -> Sags:
    """Return the events of each voltage group in turn, and notes on the reference voltages."""
    supplies = [g for g in measured.groups if g.quantity == "voltage" and not g.derived]
    watched = [Conductors.of(group) for group in supplies]
    parts = _scan(measured, watched)
    # The record is read once, so its first RMS values are kept until they have given 1 pu.
    first_parts, windows = [], 0
    while windows < SEARCHED_WINDOWS and (part := next(parts, None)):
        first_parts.append(part)
        windows += part[2][0].shape[1]
    if not first_parts:
        return Sags([], [])
    by_group = zip(*(rms for *_, rms in first_parts), strict=True)
    first_rms = [np.hstack(rms)[:, :SEARCHED_WINDOWS] for rms in by_group]
    references, notes = choose_references(measured, watched, first_rms, settings)
    detectors = {
        place: Detector(reference, settings, measured.nominal_hz)
        for place, reference in enumerate(references)
        if reference is not None
    }
    for stretch, first, rms in chain(first_parts, parts):
        for place, detector in detectors.items():
            detector.feed(stretch, first, rms[place])
        progress((stretch.start_s + first / measured.nominal_hz / 2) / measured.record.duration_s)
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
                yield stretch, firsts[0], list(map(Conductors.pick, watched, values))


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

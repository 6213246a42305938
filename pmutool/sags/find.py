"""Find and describe the events of a record's voltage groups."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from pmutool.channels.survey import Survey
from pmutool.results.schemas.sags import SAG_STAGES, SAGS
from pmutool.results.sink import Sink
from pmutool.results.table import Row
from pmutool.sags.detect import Detection, Detector
from pmutool.sags.events import describe_event
from pmutool.sags.normal import OPENING_WINDOWS
from pmutool.sags.reference import choose_references
from pmutool.sags.settings import SagSettings
from pmutool.sags.voltages import Voltages, scan

# About the share of the time that the scan takes in a long record, for the progress bar.
_SCAN_SHARE = 0.8


def find_sags(survey: Survey, settings: SagSettings, sink: Sink) -> None:
    """Send the sags, swells and interruptions of each voltage group, with their stages."""
    watched = [Voltages.of(group) for group in survey.groups if group.quantity == "voltage"]
    if not watched:
        return
    detected = _detect(survey, watched, settings, sink)
    events: list[Row] = []
    stages: list[Row] = []
    for done, (voltages, detections) in enumerate(detected, 1):
        described = _describe(survey, voltages, detections, settings)
        for number, (event, own_stages) in enumerate(described, 1):
            key = {"group": voltages.group.name, "event": number}
            events.append({**key, **event})
            stages += [{**key, **stage} for stage in own_stages]
        sink.progress(_SCAN_SHARE + (1 - _SCAN_SHARE) * done / len(detected))
    sink.add_rows(SAGS, events)
    sink.add_rows(SAG_STAGES, stages)


def _detect(
    survey: Survey, watched: list[Voltages], settings: SagSettings, sink: Sink
) -> list[tuple[Voltages, list[Detection]]]:
    """Scan the record once. The RMS values of its opening wait until the references are known."""
    parts = scan(survey, watched)
    opening, windows = [], 0
    for part in parts:
        opening.append(part)
        windows += part.rms[0].shape[1]
        if windows >= OPENING_WINDOWS:
            break
    if not opening:
        return []
    by_group = zip(*(part.rms for part in opening), strict=True)
    opening_rms = [np.hstack(rms)[:, :OPENING_WINDOWS] for rms in by_group]
    references, notes = choose_references(survey, watched, opening_rms, settings)
    sink.note(*notes)

    detectors = {
        place: Detector(reference, settings, survey.nominal_hz)
        for place, reference in enumerate(references)
        if reference is not None
    }
    start_s, end_s = survey.stretches[0].start_s, survey.stretches[-1].end_s
    for part in chain(opening, parts):
        for place, detector in detectors.items():
            detector.feed(part.stretch, part.first, part.rms[place])
        time_s = part.stretch.start_s + part.first / survey.nominal_hz / 2
        sink.progress(_SCAN_SHARE * (time_s - start_s) / (end_s - start_s))
    return [(watched[place], detector.detections) for place, detector in detectors.items()]


def _describe(
    survey: Survey, voltages: Voltages, detections: list[Detection], settings: SagSettings
) -> Iterator[tuple[Row, list[Row]]]:
    # The first healthy window after one detection, and the end of the last before the next.
    half_cycle_s = 0.5 / survey.nominal_hz
    starts_s = [survey.stretches[0].start_s, *(each.last_s + half_cycle_s for each in detections)]
    ends_s = [*(each.first_s + half_cycle_s for each in detections[1:]), math.inf]
    for detection, start_s, end_s in zip(detections, starts_s, ends_s, strict=False):
        if described := describe_event(survey, voltages, detection, (start_s, end_s), settings):
            yield described

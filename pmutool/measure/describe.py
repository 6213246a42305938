"""A survey as plain data, for `info`."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from pmutool.channels.groups import Group
from pmutool.channels.survey import Survey
from pmutool.measure.measurements import Measurements


def _highest_rms(survey: Survey) -> dict[str, float]:
    """Return each group's highest fundamental. A long record is not read again for it."""
    highest = {group.name: group.level for group in survey.groups}
    if survey.groups and survey.record.is_short:
        # The survey's two-cycle windows straddle a short fault, and these readings overlap.
        for series in Measurements(survey).phasors(survey.groups):
            sizes = np.nan_to_num(np.abs(series.phasors)).max(axis=1)
            for group in survey.groups:
                seen = max(sizes[m.index] / m.to_primary for m in group.conductors)
                highest[group.name] = max(highest[group.name], float(seen))
    return highest


def _group(group: Group, highest_rms: float | None = None) -> dict[str, Any]:
    return {
        "name": group.name,
        "quantity": group.quantity,
        "wiring": group.wiring,
        "unit": group.unit,
        "rotation": None if group.wiring == "single" else group.rotation,
        "derived": group.derived,
        "channels": {member.component: member.name for member in group.members if member.recorded},
        "highest_rms": highest_rms,
    }


def describe(survey: Survey) -> dict[str, Any]:
    """Return what is known of a record, in values that JSON can hold."""
    record, highest = survey.record, _highest_rms(survey)
    members = [(group, member) for group in survey.groups for member in group.members]
    roles = {m.index: {"group": g.name, "component": m.component} for g, m in members}
    tied = {each.currents.name: each.voltages.name for each in survey.circuits if each.voltages}
    return {
        "record": record.name,
        "format": record.format,
        "station": record.station,
        "device": record.device,
        "start_time": record.start_time,
        "trigger_s": record.trigger_s,
        "duration_s": record.duration_s,
        "samples": record.sample_count,
        "nominal_hz": None if math.isnan(survey.nominal_hz) else survey.nominal_hz,
        "segments": [
            {"start_s": each.start_s, "samples": each.count, "sample_rate_hz": each.rate_hz}
            for each in record.segments
        ],
        "analog_channels": [
            asdict(channel) | roles.get(place, {"group": None, "component": None})
            for place, channel in enumerate(survey.recorded_channels)
        ],
        "status_channels": [
            asdict(channel) | {"role": role}
            for channel, role in zip(record.status_channels, survey.status_roles, strict=True)
        ],
        "groups": [
            _group(g, highest[g.name]) | {"voltage_group": tied.get(g.name)} for g in survey.groups
        ],
        "read_whole": record.is_short,
        "idle_groups": [_group(g) for g in survey.idle_groups if g.wiring != "single"],
        "buses": {
            bus.name: [("+" if sign > 0 else "-") + name for sign, name in bus.members]
            for bus in survey.buses
        },
        "lines": [line.as_json() for line in record.lines],
        "device_finding": record.device_finding and asdict(record.device_finding),
        "nothing_to_analyse": survey.skip_reason and survey.skip_reason.cause,
        "notes": [*survey.warnings, *survey.notes],
    }

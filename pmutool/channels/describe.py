"""A survey as plain data, for `info`."""

import math
from dataclasses import asdict
from typing import Any

from pmutool.channels.groups import Group
from pmutool.channels.survey import Survey


def _group(group: Group) -> dict[str, Any]:
    return {
        "name": group.name,
        "quantity": group.quantity,
        "wiring": group.wiring,
        "unit": group.unit,
        "rotation": None if group.wiring == "single" else group.rotation,
        "channels": {member.component: member.name for member in group.members},
        "highest_rms": group.level if group.live else None,
    }


def describe(survey: Survey) -> dict[str, Any]:
    """Return what is known of a record, in values that JSON can hold."""
    record = survey.record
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
            for place, channel in enumerate(record.channels)
        ],
        "status_channels": [
            asdict(channel) | {"role": role}
            for channel, role in zip(record.status_channels, survey.status_roles, strict=True)
        ],
        "groups": [_group(g) | {"voltage_group": tied.get(g.name)} for g in survey.groups],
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

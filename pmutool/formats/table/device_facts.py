"""Read back the lines and the device's finding that `record_attributes` stores as JSON."""

import json
import math
from dataclasses import replace
from typing import Any

from pmutool.formats.findings import fault_type_of
from pmutool.formats.table.metadata import Metadata
from pmutool.record import DeviceFinding, Line, Record


def with_device_facts(record: Record, metadata: Metadata) -> Record:
    if not metadata.is_native:
        return record
    record = replace(record, is_filtered=metadata.number("is_filtered") == 1)
    try:
        lines = tuple(map(_line, json.loads(metadata.text("lines") or "[]")))
        stored = json.loads(metadata.text("device_finding") or "null")
        return replace(record, lines=lines, device_finding=_finding(stored) if stored else None)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        note = "The stored lines or device's finding are damaged, and were not read."
        return replace(record, notes=(*record.notes, note))


def _line(stored: dict[str, Any]) -> Line:
    line = Line(
        str(stored["name"]),
        str(stored["currents"]),
        None if stored["voltages"] is None else str(stored["voltages"]),
        None if stored["length_km"] is None else float(stored["length_km"]),
        complex(*stored["z1_ohm"]),
        None if stored["z0_ohm"] is None else complex(*stored["z0_ohm"]),
        bool(stored["series_compensated"]),
        bool(stored["currents_reversed"]),
    )
    if line.flaw:
        raise ValueError(line.flaw)
    return line


def _finding(stored: dict[str, Any]) -> DeviceFinding:
    location, unit = stored["location"], stored["location_unit"]
    if not math.isfinite(location or 0) or unit not in ("km", "mi", "pu", "%", None):
        raise ValueError(location)
    return DeviceFinding(fault_type_of(str(stored["fault_type"])), location, unit)

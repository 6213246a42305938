"""A fault's path in the impedance plane, and its distance against time, for impedance.js."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmutool.faults import Fault
from pmutool.report.page import packed

_MOST_PATHS = 4


def drawn_faults(faults: Sequence[Fault]) -> list[Fault]:
    """Return the first faults whose main group has a loop impedance."""
    return [fault for fault in faults if fault.main and fault.loop][:_MOST_PATHS]


def path_data(fault: Fault) -> dict[str, Any]:
    assert fault.loop
    points, line = list(fault.loop.path(fault.end_s)), fault.loop.terminal.circuit.line
    impedances_ohm = np.array([point.impedance_ohm for point in points], np.complex128)
    data: dict[str, Any] = {
        "time_s": packed([point.time_s for point in points], "f8"),
        "resistance_ohm": packed(impedances_ohm.real),
        "reactance_ohm": packed(impedances_ohm.imag),
        "settled": packed([point.settled for point in points], "u1"),
        "span_s": (fault.start_s, fault.end_s),
        "loop_ohm": (fault.resistance_ohm, fault.reactance_ohm),
        "line_ohm": line and (line.z1_ohm.real, line.z1_ohm.imag),
        "distance": None,
    }
    if line and fault.distance_pu is not None:
        length, unit = (line.length_km, "km") if line.length_km else (1.0, "pu")
        device = {"pu": length, unit: 1.0}.get(fault.device_location_unit or "")
        data["distance"] = {
            "unit": unit,
            "path": packed([length * point.distance_pu for point in points]),
            "value": length * fault.distance_pu,
            "interval": line.length_km and (fault.distance_low_km, fault.distance_high_km),
            "device": device and fault.device_location and device * fault.device_location,
        }
    return data

"""Run the fault analysis on solved lines, and hold its answers against their truth."""

from dataclasses import dataclass, replace

import numpy as np

from pmutool.faults import find_faults
from pmutool.measure import measure
from pmutool.record import Line


def faults_in(record, stated=None):
    """Return the faults of a record, whose currents IA feed the line `stated`."""
    if stated:
        line = Line(stated.name, "IA", "VA", stated.length_km, stated.z1_ohm, stated.z0_ohm)
        record = replace(record, lines=(line,))
    return find_faults(measure(record)).faults


@dataclass(frozen=True)
class Trial:
    """Errors are NaN where there is no answer, or no truth."""

    found: int
    right: bool
    """There is one fault, with the true type and direction."""
    inception_cycles: float = np.nan
    clearing_cycles: float = np.nan
    current_pu: float = np.nan
    distance_pu: float = np.nan
    inside: float = np.nan
    """1 if the interval holds the true distance, and else 0."""
    width_pu: float = np.nan


def changes_current_by_a_fifth(end):
    change_a = np.abs(np.subtract(end.fault.phasors, end.prefault_phasors)[3:]).max()
    return change_a >= end.prefault_current_a / 5


def trial(drawn, end):
    faults, truth = faults_in(end.record, drawn.stated_line), end.fault
    if not faults:
        return Trial(0, False)
    fault, hz, length_km = faults[0], drawn.case.nominal_hz, drawn.case.line.length_km
    located = {} if truth.distance_km is None else {"inside": 0.0}
    if truth.distance_km is not None and fault.distance_km is not None:
        located = {
            "distance_pu": abs(fault.distance_km - truth.distance_km) / length_km,
            "inside": float(fault.distance_low_km <= truth.distance_km <= fault.distance_high_km),
            "width_pu": (fault.distance_high_km - fault.distance_low_km) / length_km,
        }
    return Trial(
        len(faults),
        [(f.fault_type, f.direction) for f in faults] == [(truth.fault_type, truth.direction)],
        abs(fault.start_s - truth.inception_s) * hz,
        abs(fault.end_s - truth.clearing_s) * hz,
        abs((fault.current_a or 0.0) / truth.current_a - 1),
        **located,
    )

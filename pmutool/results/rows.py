"""The one place in which typed results become rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.channels.groups import SEQUENCE_NAMES
from pmutool.dsp.clarke import noncircularity
from pmutool.estimators.reports import Reports
from pmutool.faults.results import ContactChanges, Fault
from pmutool.harmonics.results import Harmonics, Power, highest_order, total_distortion
from pmutool.kcl.findings import BusResiduals
from pmutool.quality import Quality
from pmutool.results.columns import Texts, Values
from pmutool.results.registry import tables_of_findings
from pmutool.results.schemas.estimates import FREQUENCY, PHASORS
from pmutool.results.schemas.faults import STATUS_CHANGES
from pmutool.results.schemas.harmonics import HARMONICS, ORDER_COLUMNS, POWER
from pmutool.results.schemas.kcl import KCL_RESIDUALS
from pmutool.results.table import Row, SeriesColumns, Table

Series = Reports | BusResiduals | ContactChanges | Harmonics | Power
"""Results with a value for each of many times. They come block by block."""


def row_of(finding: object) -> tuple[Table, Row]:
    """Return a finding's table and row. Each column is the attribute of the same name."""
    table, names = _table_of(type(finding))  # type: ignore[arg-type]
    return table, {name: getattr(finding, name) for name in names}


@cache
def _table_of(result: type) -> tuple[Table, list[str]]:
    (table,) = (each for each in tables_of_findings() if each.result is result)
    return table, [each.name for each in table.columns if each.name not in ("record", "time")]


def phasor_rows(faults: Iterable[Fault]) -> Iterator[Row]:
    """Yield the rows of `fault_phasors`."""
    for fault in faults:
        if (found := fault.phasors) is None:
            continue
        currents, voltages, line = found.circuit.currents, found.voltage_group, found.circuit.line
        yield {
            "group": fault.group,
            "fault": fault.fault,
            "current_names": [currents.name, *(each.name for each in currents.members)],
            "voltage_names": [voltages.name, *(each.name for each in voltages.members)],
            "window_cycles": found.window_cycles,
            "voltages_v": found.voltages_v.view(np.float64).tolist(),
            "currents_a": found.currents_a.view(np.float64).tolist(),
            "distortion_pu": found.distortion_pu,
            "clipped": found.clipped,
            "line": line and line.name,
            "length_km": line and line.length_km,
            "z1_ohm": line and [line.z1_ohm.real, line.z1_ohm.imag],
            "series_compensated": line and line.series_compensated,
            "currents_reversed": line and line.currents_reversed,
        }


def tables_of(series: Series) -> list[tuple[Table, SeriesColumns, int]]:
    """Return each table of a series, with what makes its columns, and the number of rows."""
    if isinstance(series, Reports):
        count, width = len(series.time_s), len(series.phasors) + len(series.group.to_sequences)
        return [(FREQUENCY, _frequency, count), (PHASORS, _phasors, count * width)]
    if isinstance(series, BusResiduals):
        return [(KCL_RESIDUALS, _residuals, series.residual_a.size)]
    if isinstance(series, ContactChanges):
        return [(STATUS_CHANGES, _changes, len(series.time_s))]
    if isinstance(series, Harmonics):
        return [(HARMONICS, _harmonics, series.rms.size)]
    return [(POWER, _power, len(series.active_w))]


def _joined(many: Sequence[object], *names: str) -> dict[str, NDArray[Any]]:
    """Return these attributes of many series as columns of the same names."""
    return {name: np.concatenate([getattr(each, name) for each in many]) for name in names}


def _by_time(arrays: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """Return one column from arrays that have a column for each time."""
    return np.concatenate([each.ravel("F") for each in arrays])


def _changes(many: Sequence[ContactChanges]) -> Mapping[str, Values]:
    return {
        "channel": [tuple(each.channel) for each in many],
        "role": [tuple(each.role) for each in many],
        **_joined(many, "time_s", "state"),
    }


def _residuals(many: Sequence[BusResiduals]) -> Mapping[str, Values]:
    return {
        "bus": [(each.bus,) for each in many],
        "phase": [each.phases for each in many],
        "time_s": np.concatenate([each.time_s.repeat(len(each.phases)) for each in many]),
        "residual_a": _by_time(each.residual_a for each in many),
        "restraint_a": _by_time(each.restraint_a for each in many),
        "total_a": _by_time(each.total_a for each in many),
    }


def _frequency(many: Sequence[Reports]) -> Mapping[str, Values]:
    def unknown(reports: Reports, rows: int) -> Floats:
        return np.full((rows, len(reports.time_s)), np.nan)

    pairs = [each.sequences[:2] if len(each.sequences) else unknown(each, 2) for each in many]
    index = noncircularity(*np.concatenate(pairs, axis=1, dtype=np.complex128))
    index[_is_low(np.concatenate([each.phasor_quality for each in many]))] = np.nan
    stds_hz = [unknown(r, 1)[0] if r.frequency_std_hz is None else r.frequency_std_hz for r in many]
    return {
        "group": [(each.group.name,) for each in many],
        "quantity": [(each.group.quantity,) for each in many],
        **_joined(many, "time_s", "frequency_hz", "rocof_hz_per_s", "rocof_std_hz_per_s"),
        "frequency_std_hz": np.concatenate(stds_hz),
        "noncircularity": index,
        "quality": np.concatenate([each.frequency_quality for each in many]),
    }


def _phasors(many: Sequence[Reports]) -> Mapping[str, Values]:
    channels: list[Texts] = []
    components: list[Texts] = []
    times_s, phasors, flags = [], [], []
    for reports in many:
        members, count = reports.group.members, len(reports.sequences)
        channels.append((*[each.name for each in members], *[None] * count))
        components.append((*[each.component for each in members], *SEQUENCE_NAMES[:count]))
        times_s.append(reports.time_s.repeat(len(members) + count))
        phasors.append(np.concatenate([reports.phasors, reports.sequences]))
        flags.append(
            np.concatenate([reports.member_quality, *[reports.phasor_quality[None]] * count])
        )
    phasor, quality = _by_time(phasors), _by_time(flags)
    angle_deg = np.angle(phasor, deg=True)
    angle_deg[_is_low(quality)] = np.nan
    return {
        "group": [(each.group.name,) for each in many],
        "channel": channels,
        "component": components,
        "time_s": np.concatenate(times_s),
        "magnitude": np.abs(phasor),
        "unit": [(each.group.unit,) for each in many],
        "angle_deg": angle_deg,
        "quality": quality,
    }


def _is_low(quality: Integers) -> Booleans:
    is_low: Booleans = quality & int(Quality.LOW_SIGNAL) != 0
    return is_low


def _harmonics(many: Sequence[Harmonics]) -> Mapping[str, Values]:
    times = _joined([each.times for each in many], "time_s", "window_s", "frequency_hz")
    widths = np.repeat([len(each.members) for each in many], [len(each.rms) for each in many])
    percent = np.concatenate([each.percent.reshape(-1, len(ORDER_COLUMNS)) for each in many])
    return {
        "group": [(each.group.name,) for each in many],
        "channel": [tuple(member.name for member in each.members) for each in many],
        "component": [tuple(member.component for member in each.members) for each in many],
        **{name: each.repeat(widths) for name, each in times.items()},
        "rms": _by_time(each.rms.T for each in many),
        "fundamental": _by_time(each.fundamental.T for each in many),
        "unit": [(each.group.unit,) for each in many],
        "quality": _by_time(each.quality.T for each in many),
        "thd_percent": total_distortion(percent),
        "highest_order": highest_order(percent),
        **{column.name: percent[:, order - 2] for order, column in ORDER_COLUMNS.items()},
    }


def _power(many: Sequence[Power]) -> Mapping[str, Values]:
    return {
        "group": [(each.currents.name,) for each in many],
        "voltage_group": [(each.voltages.name,) for each in many],
        **_joined([each.times for each in many], "time_s", "window_s"),
        **_joined(many, "active_w", "reactive_var", "apparent_va", "power_factor", "quality"),
    }

"""The one place in which typed results become rows."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from pmutool.channels.groups import SEQUENCE_NAMES
from pmutool.dsp.clarke import noncircularity
from pmutool.estimators.reports import Reports
from pmutool.faults.results import ContactChanges, Fault
from pmutool.harmonics.results import Harmonics, Power, highest_order, total_distortion
from pmutool.kcl.findings import BusResiduals
from pmutool.quality import Quality
from pmutool.results.columns import Repeat, Values
from pmutool.results.registry import tables_of_findings
from pmutool.results.schemas.estimates import FREQUENCY, PHASORS
from pmutool.results.schemas.faults import STATUS_CHANGES
from pmutool.results.schemas.harmonics import HARMONICS, ORDER_COLUMNS, POWER
from pmutool.results.schemas.kcl import KCL_RESIDUALS
from pmutool.results.table import Row, Table

Series = Reports | BusResiduals | ContactChanges | Harmonics | Power
"""Results with a value for each of many times. They come block by block, and are never kept."""


def row_of(finding: object) -> tuple[Table, Row]:
    """Return a finding's table and row. Each column is the attribute of the same name."""
    (table,) = (each for each in tables_of_findings() if each.result is type(finding))
    names = [column.name for column in table.columns if column.name not in ("record", "time")]
    return table, {name: getattr(finding, name) for name in names}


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


def columns_of(series: Series) -> Iterator[tuple[Table, Mapping[str, Values]]]:
    if isinstance(series, BusResiduals):
        yield KCL_RESIDUALS, _residuals(series)
    elif isinstance(series, ContactChanges):
        yield STATUS_CHANGES, vars(series)
    elif isinstance(series, Harmonics):
        yield HARMONICS, _harmonics(series)
    elif isinstance(series, Power):
        yield POWER, _power(series)
    else:
        yield FREQUENCY, _frequency(series)
        yield PHASORS, _phasors(series)


def _residuals(residuals: BusResiduals) -> Mapping[str, Values]:
    return {
        "bus": Repeat([residuals.bus]),
        "phase": Repeat(residuals.phases),
        "time_s": np.repeat(residuals.time_s, len(residuals.phases)),
        "residual_a": residuals.residual_a.T.ravel(),
        "restraint_a": residuals.restraint_a.T.ravel(),
        "total_a": residuals.total_a.T.ravel(),
    }


def _frequency(reports: Reports) -> Mapping[str, Values]:
    index = None
    if len(reports.sequences):
        index = noncircularity(reports.sequences[0], reports.sequences[1])
        index[reports.phasor_quality & int(Quality.LOW_SIGNAL) != 0] = np.nan
    return {
        "group": Repeat([reports.group.name]),
        "quantity": Repeat([reports.group.quantity]),
        "time_s": reports.time_s,
        "frequency_hz": reports.frequency_hz,
        "rocof_hz_per_s": reports.rocof_hz_per_s,
        "frequency_std_hz": reports.frequency_std_hz,
        "noncircularity": index,
        "quality": reports.frequency_quality,
        "rocof_std_hz_per_s": reports.rocof_std_hz_per_s,
    }


def _phasors(reports: Reports) -> Mapping[str, Values]:
    group, sequences = reports.group, SEQUENCE_NAMES[: len(reports.sequences)]
    phasors = np.vstack([reports.phasors, reports.sequences]).T.ravel()
    flags = [reports.member_quality, *[reports.phasor_quality] * len(sequences)]
    quality = np.vstack(flags).T.ravel()
    angle_deg = np.angle(phasors, deg=True)
    angle_deg[quality & int(Quality.LOW_SIGNAL) != 0] = np.nan
    return {
        "group": Repeat([group.name]),
        "channel": Repeat([*(each.name for each in group.members), *[None] * len(sequences)]),
        "component": Repeat([*(each.component for each in group.members), *sequences]),
        "time_s": np.repeat(reports.time_s, len(group.members) + len(sequences)),
        "magnitude": np.abs(phasors),
        "unit": Repeat([group.unit]),
        "angle_deg": angle_deg,
        "quality": quality,
    }


def _harmonics(harmonics: Harmonics) -> Mapping[str, Values]:
    members, percent = harmonics.members, harmonics.percent.reshape(-1, len(ORDER_COLUMNS))
    return {
        "group": Repeat([harmonics.group.name]),
        "channel": Repeat([member.name for member in members]),
        "component": Repeat([member.component for member in members]),
        **{name: np.repeat(each, len(members)) for name, each in vars(harmonics.times).items()},
        "rms": harmonics.rms.ravel(),
        "fundamental": harmonics.fundamental.ravel(),
        "unit": Repeat([harmonics.group.unit]),
        "quality": harmonics.quality.ravel(),
        "thd_percent": total_distortion(percent),
        "highest_order": highest_order(percent),
        **{column.name: percent[:, order - 2] for order, column in ORDER_COLUMNS.items()},
    }


def _power(power: Power) -> Mapping[str, Values]:
    return {
        "group": Repeat([power.currents.name]),
        "voltage_group": Repeat([power.voltages.name]),
        "time_s": power.times.time_s,
        "window_s": power.times.window_s,
        "active_w": power.active_w,
        "reactive_var": power.reactive_var,
        "apparent_va": power.apparent_va,
        "power_factor": power.power_factor,
        "quality": power.quality,
    }

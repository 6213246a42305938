"""The commands as Python calls on one record, with Arrow tables for results."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pmutool.analysis import Analysis
from pmutool.channels.groups import Group
from pmutool.channels.site import Site, load_sites, parse_buses
from pmutool.channels.survey import SurveyOptions, survey
from pmutool.conversion import convert_record
from pmutool.errors import PmutoolWarning, UsageError
from pmutool.estimators.base import PerformanceClass
from pmutool.estimators.registry import DEFAULT_METHOD
from pmutool.estimators.settings import EstimateSettings, Rate
from pmutool.formats.registry import list_parts
from pmutool.kcl.settings import KclSettings
from pmutool.measure import Measurements
from pmutool.measure.describe import describe
from pmutool.options import DateOrder, ReadOptions, Side, TimeUnit
from pmutool.reading import open_record
from pmutool.record import Record
from pmutool.results.in_memory import Tables
from pmutool.results.sink import MemorySink
from pmutool.sags import SagSettings

AnyPath = str | PathLike[str]
Buses = Iterable[str | Sequence[str]]
"""Each bus is "f1,f2,-f3", or a list of such members."""


def read(
    path: AnyPath,
    *,
    config: AnyPath | None = None,
    sample_rate_hz: float | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    time_column: str | None = None,
    time_unit: TimeUnit | None = None,
) -> Record:
    """Open a record. Its samples are read when they are needed.

    `path` is a file, or one record of a file that holds several, such as "book.xlsx/Sheet1".
    Raises `RecordError` if it cannot be read, and warns if part of it is lost.
    """
    options = ReadOptions(sample_rate_hz, encoding, timezone, date_order, time_column, time_unit)
    record = open_record(Path(path), options, _sites(config))
    for warning in record.warnings:
        warnings.warn(f"{path}: {warning}", PmutoolWarning, stacklevel=2)
    return record


def list_records(path: AnyPath) -> list[Path]:
    """Return a path for `read` to each record in a file: the file itself if it holds only one."""
    parts = list_parts(Path(path))
    return [Path(path, part) for part in parts] if len(parts) > 1 else [Path(path)]


def write(
    record: Record,
    path: AnyPath,
    *,
    revision: int | None = None,
    data_type: str | None = None,
    force: bool = False,
) -> list[str]:
    """Write a record in the format that the ending names, and return notes on what was lost."""
    return convert_record(record, Path(path), revision=revision, data_type=data_type, force=force)


def info(
    record: Record,
    *,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
) -> dict[str, Any]:
    """Return a record's channels, groups, rates, times and notes, as `info --json` has them."""
    return describe(survey(_checked(record), survey_options(config, nominal_hz, side)))


def estimate(
    record: Record,
    method: str = DEFAULT_METHOD,
    *,
    rate: Rate = None,
    window_cycles: float | None = None,
    performance_class: PerformanceClass = "P",
    params: Mapping[str, object] | None = None,
    kcl: bool = False,
    buses: Buses = (),
    tolerance_pu: float = KclSettings.tolerance_pu,
    sag_settings: SagSettings | None = None,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
) -> Tables:
    """Return the tables `frequency`, `phasors`, `sags`, `sag_stages` and `records`.

    `rate` is in reports a second, or "sample"; the default is one report a nominal cycle.
    """
    settings = EstimateSettings.choose(
        method,
        rate=rate,
        window_cycles=window_cycles,
        performance_class=performance_class,
        params=params,
        kcl=kcl,
    )
    analysis = Analysis(
        "estimate",
        options=survey_options(config, nominal_hz, side),
        settings=settings,
        sag_settings=sag_settings or SagSettings(),
        kcl_settings=kcl_settings(buses, tolerance_pu),
    )
    return _run(analysis, record)


def find_sags(
    record: Record,
    *,
    sag_settings: SagSettings | None = None,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
) -> Tables:
    """Return the tables `sags`, `sag_stages` and `records`."""
    options, settings = survey_options(config, nominal_hz, side), sag_settings or SagSettings()
    return _run(Analysis("sags", options=options, sag_settings=settings), record)


def check_kcl(
    record: Record,
    *,
    buses: Buses = (),
    tolerance_pu: float = KclSettings.tolerance_pu,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
) -> Tables:
    """Return the tables `kcl`, `kcl_residuals` and `records`."""
    options = survey_options(config, nominal_hz, "primary")
    settings = kcl_settings(buses, tolerance_pu)
    return _run(Analysis("kcl-check", options=options, kcl_settings=settings), record)


def survey_options(config: AnyPath | None, nominal_hz: float | None, side: Side) -> SurveyOptions:
    return SurveyOptions(nominal_hz, side, _sites(config))


def _sites(config: AnyPath | None) -> tuple[Site, ...]:
    return () if config is None else load_sites(Path(config))


def kcl_settings(buses: Buses, tolerance_pu: float) -> KclSettings:
    return KclSettings(parse_buses(buses), tolerance_pu)


def groups_named(measured: Measurements, names: Sequence[str]) -> list[Group]:
    """Return the groups that have these names, or all. Three-phase voltages come first."""
    for name in names:
        if measured.groups and not any(group.answers_to(name) for group in measured.groups):
            raise UsageError(
                f"no group with a waveform is called {name!r}",
                path=measured.record.path,
                remedy=f"one of {', '.join(group.name for group in measured.groups)}",
            )
    wanted = [g for g in measured.groups if not names or any(map(g.answers_to, names))]
    return sorted(wanted, key=lambda group: (group.quantity != "voltage", group.wiring == "single"))


def _checked(record: Record) -> Record:
    if not isinstance(record, Record):
        remedy = "pmutool.read(path), pmutool.from_comtrade(loaded) or Record.from_arrays(...)"
        raise UsageError(f"a Record is needed, not {type(record).__name__}", remedy=remedy)
    return record


def _run(analysis: Analysis, record: Record) -> Tables:
    sink = MemorySink(_checked(record).name)
    summary = analysis.run(record, sink)
    if summary["status"] == "skipped":
        warnings.warn(f"{record.name}: {summary['message']}", PmutoolWarning, stacklevel=3)
    return Tables({part.table.name: sink.table(part.table) for part in analysis.parts()})

"""The commands as Python calls on one record, with Arrow tables for results."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pmutool.analysis import Analysis
from pmutool.arguments import CALLER, AnyPath, as_path, checked
from pmutool.channels.groups import Group
from pmutool.channels.site import Site, load_sites, parse_buses
from pmutool.channels.survey import SurveyOptions, survey
from pmutool.conversion import convert_record
from pmutool.errors import PmutoolWarning, RecordError, UsageError
from pmutool.estimators.base import PerformanceClass
from pmutool.estimators.registry import DEFAULT_METHOD
from pmutool.estimators.settings import EstimateSettings, Rate
from pmutool.formats.registry import list_parts, split_part
from pmutool.kcl.settings import KclSettings
from pmutool.measure import Measurements
from pmutool.measure.describe import describe
from pmutool.options import DateOrder, ReadOptions, Side, TimeUnit
from pmutool.reading import open_record
from pmutool.record import Record
from pmutool.results.in_memory import Tables
from pmutool.results.schemas.records import RECORDS
from pmutool.results.sink import MemorySink
from pmutool.sags import SagSettings

Buses = Iterable[str | Sequence[str]]
"""Each bus is "f1,f2,-f3", or a list of such members."""


@checked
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

    It raises `RecordError` if the file cannot be read, and warns if part of it is lost.

    Parameters
    ----------
    path : str or Path
        A file, or one record of a file that holds several, such as "book.xlsx/Sheet1".
    config : str or Path, optional
        A site file. The other keywords override its reading options.
    sample_rate_hz : float, optional
        It replaces the file's own time base. [Hz]
    encoding : str, optional
        Of the text, such as "gbk".
    timezone : str, optional
        Of clock times that carry no zone, such as "Europe/Berlin" or "+05:30".
    date_order : {"day-first", "month-first"}, optional
        For dates that can be read both ways.
    time_column : str, optional
        The column or dataset that holds the time.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of that column.

    Returns
    -------
    Record

    Examples
    --------
    >>> pmutool.read("samples/record.cfg").nominal_hz
    50.0
    """
    options = ReadOptions(sample_rate_hz, encoding, timezone, date_order, time_column, time_unit)
    record = open_record(as_path(path), options, _sites(config))
    for warning in record.warnings:
        warnings.warn(f"{path}: {warning}", PmutoolWarning, stacklevel=CALLER)
    return record


@checked
def list_records(path: AnyPath) -> list[Path]:
    """Return a path for `read` to each record in a file.

    Parameters
    ----------
    path : str or Path
        A file, or one record in it.

    Returns
    -------
    list of Path
        Such as "book.xlsx/Sheet1", or the file itself if it holds only one.

    Examples
    --------
    >>> [path.name for path in pmutool.list_records("samples/bus.h5")]
    ['bus.h5']
    """
    file, part = split_part(as_path(path))
    parts = list_parts(file)
    if part:
        if part not in parts:
            raise RecordError(f"has no record named {part!r}", path=file, remedy=str(file))
        return [as_path(path)]
    return [as_path(path) / part for part in parts] if len(parts) > 1 else [as_path(path)]


@checked
def write(
    record: Record,
    path: AnyPath,
    *,
    revision: int | None = None,
    data_type: str | None = None,
    force: bool = False,
) -> list[str]:
    """Write a record, as ``pmutool convert`` does.

    Parameters
    ----------
    record : Record
    path : str or Path
        Its ending names the format.
    revision : int, optional
        For COMTRADE: the year of the standard, such as 1999.
    data_type : str, optional
        For COMTRADE: such as "ASCII" or "BINARY".
    force : bool
        Replace files that exist, but never those that the record is read from.

    Returns
    -------
    list of str
        Notes on what the format could not hold.

    Examples
    --------
    >>> notes = pmutool.write(pmutool.read("samples/record.cfg"), "copy.h5")
    >>> pmutool.read("copy.h5").nominal_hz
    50.0
    """
    return convert_record(
        record, as_path(path), revision=revision, data_type=data_type, force=force
    )


@checked
def info(
    record: Record,
    *,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
) -> dict[str, Any]:
    """Return a record's channels, groups, rates, times and notes.

    Parameters
    ----------
    record : Record
    config, nominal_hz, side
        As in `estimate`.

    Returns
    -------
    dict
        What ``pmutool info --json`` prints.

    Examples
    --------
    >>> pmutool.info(pmutool.read("samples/bus.h5"))["nominal_hz"]
    50.0
    """
    return describe(survey(record, survey_options(config, nominal_hz, side)))


@checked
def estimate(
    record: Record,
    method: str = DEFAULT_METHOD,
    *,
    rate: Rate = None,
    window_cycles: float | str | None = None,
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
    """Estimate the frequency, ROCOF and phasors of each group of channels.

    Parameters
    ----------
    record : Record
    method : str
        A name from `describe_methods`, or "FILE.py:NAME" for your own function.
    rate : float or "sample", optional
        The default is one report a nominal cycle. [reports/s]
    window_cycles : float, optional
        For a method whose window can be set. [nominal cycles]
    performance_class : {"P", "M"}
        P answers fast, and M filters more.
    params : dict, optional
        The method's parameters, as values or as text.
    kcl : bool
        Make each bus's currents add up before estimating.
    buses, tolerance_pu
        As in `check_kcl`.
    sag_settings : SagSettings, optional
        As in `find_sags`.
    config : str or Path, optional
        A site file.
    nominal_hz : float, optional
        The default is the header's, checked against the waveform. [Hz]
    side : {"primary", "secondary"}
        The side of the instrument transformers that values are given on.

    Returns
    -------
    Tables
        `frequency`, `phasors` and the tables of the record's events, with `records`.

    Examples
    --------
    >>> record = pmutool.synth.synthesize(pmutool.synth.Scenario(frequency_hz=49.8))
    >>> frequency = pmutool.estimate(record, "aclms", rate=10).frequency
    >>> frequency.num_rows, round(frequency["frequency_hz"][5].as_py(), 3)
    (10, 49.8)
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


@checked
def find_faults(
    record: Record, *, config: AnyPath | None = None, nominal_hz: float | None = None
) -> Tables:
    """Find each fault from the currents: its type, current, clearing time and place.

    Parameters
    ----------
    record : Record
    config, nominal_hz
        As in `estimate`. A line in the site file gives the distance to a fault.

    Returns
    -------
    Tables
        `faults`, `status_changes`, `fault_phasors` and `records`.

    Examples
    --------
    >>> from pmutool.synth import Flashover, LineCase, ShortCircuit, solve_line
    >>> near, far = solve_line(LineCase(fault=ShortCircuit((Flashover(0.1, "BG"),))))
    >>> pmutool.find_faults(near.record).faults["fault_type"].to_pylist()
    ['BG']
    """
    return _run(Analysis("faults", options=survey_options(config, nominal_hz, "primary")), record)


@checked
def find_sags(
    record: Record,
    *,
    sag_settings: SagSettings | None = None,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
) -> Tables:
    """Find and classify the voltage sags, swells and interruptions.

    Parameters
    ----------
    record : Record
    sag_settings : SagSettings, optional
        The thresholds.
    config, nominal_hz, side
        As in `estimate`.

    Returns
    -------
    Tables
        `sags`, `sag_stages` and `records`.

    Examples
    --------
    >>> pmutool.find_sags(pmutool.read("samples/record.cfg")).sags["sag_type"].to_pylist()
    ['C']
    """
    options, settings = survey_options(config, nominal_hz, side), sag_settings or SagSettings()
    return _run(Analysis("sags", options=options, sag_settings=settings), record)


@checked
def check_kcl(
    record: Record,
    *,
    buses: Buses = (),
    tolerance_pu: float = KclSettings.tolerance_pu,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
) -> Tables:
    """Check that the currents of each bus add up to zero.

    Parameters
    ----------
    record : Record
    buses : str or list
        Each is "f1,f2,-f3" or a list of such members. By default they are those that the site file
        or the record declares, or are found from the currents.
    tolerance_pu : float
        The differential current that CT error may leave, over the restraint current. [pu]
    config, nominal_hz
        As in `estimate`.

    Returns
    -------
    Tables
        `kcl`, `kcl_residuals` and `records`.

    Examples
    --------
    >>> set(pmutool.check_kcl(pmutool.read("samples/bus.h5")).kcl["verdict"].to_pylist())
    {'pass'}
    """
    options = survey_options(config, nominal_hz, "primary")
    settings = kcl_settings(buses, tolerance_pu)
    return _run(Analysis("kcl-check", options=options, kcl_settings=settings), record)


@checked
def measure_harmonics(
    record: Record,
    *,
    config: AnyPath | None = None,
    nominal_hz: float | None = None,
    side: Side = "primary",
) -> Tables:
    """Measure each channel's harmonics after IEC 61000-4-7, and each circuit's power.

    Parameters
    ----------
    record : Record
    config, nominal_hz, side
        As in `estimate`.

    Returns
    -------
    Tables
        `harmonics`, `power` and `records`.

    Examples
    --------
    >>> harmonics = pmutool.measure_harmonics(pmutool.read("samples/bus.h5")).harmonics
    >>> round(harmonics["window_s"][0].as_py(), 2)
    0.2
    """
    return _run(Analysis("harmonics", options=survey_options(config, nominal_hz, side)), record)


@checked
def export(
    results: AnyPath, target: AnyPath, *, table: str | Sequence[str] = (), force: bool = False
) -> dict[str, int]:
    """Write the tables of a results folder as an Excel workbook, or one of them as CSV.

    Parameters
    ----------
    results : str or path
        A folder that a command has written.
    target : str or path
        Its ending is .xlsx or .csv.
    table : str or list of str, optional
        The tables to write. By default a workbook gets those of findings; a CSV file needs one.
    force : bool
        Replace a file that exists.

    Returns
    -------
    dict of int
        The number of rows, by table.

    Examples
    --------
    >>> pmutool.export("results", "findings.xlsx")  # doctest: +SKIP
    {'sags': 1, 'sag_stages': 1, 'records': 1}
    >>> pmutool.export("samples", "findings.xlsx")
    Traceback (most recent call last):
    pmutool.errors.UsageError: samples: holds no results...
    """
    from pmutool.spreadsheets.export import export_tables

    names = [table] if isinstance(table, str) else table
    exported = export_tables(as_path(results), as_path(target), names, force)
    for warning in exported.warnings:
        warnings.warn(f"{target}: {warning}", PmutoolWarning, stacklevel=CALLER)
    return exported.rows


def survey_options(config: AnyPath | None, nominal_hz: float | None, side: Side) -> SurveyOptions:
    return SurveyOptions(nominal_hz, side, _sites(config))


def _sites(config: AnyPath | None) -> tuple[Site, ...]:
    return () if config is None else load_sites(as_path(config))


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


def _run(analysis: Analysis, record: Record) -> Tables:
    sink = MemorySink(record.name)
    summary = analysis.run(record, sink)
    if summary["status"] == "skipped":
        warnings.warn(f"{record.name}: {summary['message']}", PmutoolWarning, stacklevel=CALLER + 1)
    return Tables({table.name: sink.table(table) for table in (*analysis.tables, RECORDS)})

"""The report as a Python call."""

from collections.abc import Mapping
from pathlib import Path

from pmutool.analysis import Analysis
from pmutool.api import Buses, kcl_settings, read, survey_options
from pmutool.arguments import AnyPath, as_path, checked
from pmutool.errors import UsageError
from pmutool.estimators.base import PerformanceClass
from pmutool.estimators.registry import DEFAULT_METHOD
from pmutool.estimators.settings import EstimateSettings, Rate
from pmutool.kcl.settings import KclSettings
from pmutool.options import Side
from pmutool.progress import Progress, ignore
from pmutool.record import Record
from pmutool.report.incident import write_incident_report
from pmutool.report.index import write_index
from pmutool.report.listings import Listings
from pmutool.report.page import check_target
from pmutool.report.record import write_record_report
from pmutool.report.sources import RecordSources
from pmutool.report.statement import Statement
from pmutool.sags import SagSettings


@checked
def write_report(
    source: Record | AnyPath,
    path: AnyPath,
    *,
    method: str = DEFAULT_METHOD,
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
    pages: int = 0,
    incident: int | None = None,
) -> None:
    """Write one HTML page about a record, or the index of a results folder.

    Parameters
    ----------
    source : Record, str or Path
        A record, its file or a results folder. A folder is shown as it is, and takes no options.
    path : str or Path
        The page, which ends in .html.
    method, rate, window_cycles, performance_class, params, kcl, buses, tolerance_pu
        As in `estimate`.
    sag_settings, config, nominal_hz, side
        As in `estimate`.
    pages : int
        With a folder's index, write and link the pages of up to so many records and incidents.
    incident : int, optional
        Write the page of this incident of a folder, instead of its index.

    Examples
    --------
    >>> write_report("samples/record.cfg", "record.html")
    """
    analysis = Analysis(
        "estimate",
        options=survey_options(config, nominal_hz, side),
        settings=EstimateSettings.choose(
            method,
            rate=rate,
            window_cycles=window_cycles,
            performance_class=performance_class,
            params=params,
            kcl=kcl,
        ),
        sag_settings=sag_settings or SagSettings(),
        kcl_settings=kcl_settings(buses, tolerance_pu),
    )
    if isinstance(source, Record) or not as_path(source).is_dir():
        refuse_folder_options(pages, incident)
        record = source if isinstance(source, Record) else read(source, config=config)
        write_record_report(record, as_path(path), analysis)
    else:
        write_folder_report(as_path(source), as_path(path), analysis, pages, incident)


def refuse_folder_options(pages: int, incident: int | None) -> None:
    if pages or incident is not None:
        raise UsageError(
            "pages and incidents are written from a results folder, not from one record",
            remedy="the folder that `pmutool estimate ARCHIVE -o FOLDER` wrote",
        )


def write_folder_report(
    root: Path,
    path: Path,
    analysis: Analysis,
    pages: int,
    incident: int | None,
    on_progress: Progress = ignore,
) -> list[Statement]:
    """Write a results folder's index, or the page of one of its incidents."""
    if analysis != Analysis("estimate", settings=EstimateSettings.choose()):
        raise UsageError(
            "the options of an analysis are for a record; a folder keeps those of its own runs",
            path=root,
            remedy="leave them out, or give them to `pmutool estimate`",
        )
    if pages < 0:
        raise UsageError(f"the number of pages must not be negative, and is {pages}")
    if incident is None:
        return write_index(root, path, on_progress, pages)
    if pages:
        raise UsageError("an incident's page links no other pages", remedy="one of the two options")
    check_target(path)
    if not (rows := Listings(root).rows_of(incident)):
        remedy = f"`pmutool incidents {root}`, which numbers them"
        raise UsageError(f"has no incident {incident}", path=root, remedy=remedy)
    return write_incident_report(rows, RecordSources.of(root), path, {})

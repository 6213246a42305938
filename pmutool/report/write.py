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
from pmutool.record import Record
from pmutool.report.index import write_index
from pmutool.report.record import write_record_report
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
    if isinstance(source, Record):
        write_record_report(source, as_path(path), analysis)
    elif as_path(source).is_dir():
        refuse_options(analysis, as_path(source))
        write_index(as_path(source), as_path(path))
    else:
        write_record_report(read(source, config=config), as_path(path), analysis)


def refuse_options(analysis: Analysis, folder: Path) -> None:
    """Refuse options for a results folder, on which they would have no effect."""
    if analysis != Analysis("estimate", settings=EstimateSettings.choose()):
        raise UsageError(
            "the options of an analysis are for a record, and a folder's results stand as they are",
            path=folder,
            remedy="leave them out, or give them to `pmutool estimate`",
        )

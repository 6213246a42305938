"""`pmutool estimate`."""

from pmutool.cli import options
from pmutool.cli.command import Exit
from pmutool.estimators.registry import DEFAULT_METHOD


def estimate(
    paths: options.Paths,
    *,
    method: options.Method = DEFAULT_METHOD,
    rate: options.ReportRate = None,
    window: options.Window = None,
    performance_class: options.Class = "P",
    param: options.Params = None,
    kcl: options.Kcl = False,
    running: options.Running,
    reading: options.Reading,
    thresholds: options.Thresholds,
    buses: options.Buses,
) -> Exit:
    """Estimate phasors and frequency, and find sags.

    Writes the tables frequency, phasors, sags, sag_stages and records.

    \b
    Examples:
      pmutool estimate record.cfg
      pmutool estimate --method aclms --rate sample record.cfg
      pmutool estimate --class M --rate 25 archive/ -o results -j 0
    """
    from pmutool.analysis import Estimate
    from pmutool.cli.archive import run_analysis
    from pmutool.estimators.settings import EstimateSettings

    settings = EstimateSettings.choose(
        method,
        rate=options.parse_rate(rate),
        window_cycles=window,
        performance_class=performance_class,
        params=options.parse_params(param),
        kcl=kcl,
    )
    analysis = Estimate(
        reading=reading.read_options(),
        options=reading.survey_options(),
        settings=settings,
        sag_settings=thresholds.settings(),
        kcl_settings=buses.settings(),
    )
    return run_analysis(analysis, paths, running)

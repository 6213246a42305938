"""`pmutool kcl-check`."""

from pmutool.cli import options
from pmutool.cli.command import Exit


def kcl_check(
    paths: options.Paths,
    *,
    buses: options.Buses,
    running: options.Running,
    reading: options.Reading,
) -> Exit:
    """Check that each bus's currents add up, and say why not.

    Writes the tables kcl, kcl_residuals and records. The exit status is 1 when a bus fails.

    \b
    Examples:
      pmutool kcl-check bus.h5
      pmutool kcl-check --bus "f1,f2,-f3" --bus "f3,f4,f5" record.cfg
    """
    from pmutool.cli.archive import run_analysis

    analysis = reading.analysis("kcl-check", kcl_settings=buses.settings())
    return run_analysis(analysis, paths, running)

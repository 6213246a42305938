"""`pmutool sags`."""

from pmutool.cli import options
from pmutool.cli.command import Exit


def sags(
    paths: options.Paths,
    *,
    thresholds: options.Thresholds,
    running: options.Running,
    reading: options.Reading,
) -> Exit:
    """Find and classify sags, swells and interruptions.

    Writes the tables sags, sag_stages and records.

    \b
    Examples:
      pmutool sags record.cfg
      pmutool sags --nominal-voltage 230 --threshold 0.85 meter.csv
      pmutool sags "archive/**/*.cfg" -o results -j 0
    """
    from pmutool.cli.archive import run_analysis

    analysis = reading.analysis("sags", sag_settings=thresholds.settings())
    return run_analysis(analysis, paths, running)

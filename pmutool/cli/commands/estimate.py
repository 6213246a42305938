"""`pmutool estimate`."""

from pmutool.cli import options
from pmutool.cli.command import Exit


def estimate(
    paths: options.Paths,
    *,
    estimating: options.Estimating,
    running: options.Running,
    reading: options.Reading,
    thresholds: options.Thresholds,
    buses: options.Buses,
) -> Exit:
    """Estimate phasors and frequency, and find faults and sags.

    Writes the tables frequency and phasors, and those of the commands faults and sags.

    \b
    Examples:
      pmutool estimate record.cfg
      pmutool estimate --method aclms --rate sample record.cfg
      pmutool estimate --class M --rate 25 archive/ -o results -j 0
    """
    from pmutool.cli.archive import run_analysis

    analysis = estimating.analysis(reading, thresholds, buses)
    return run_analysis(analysis, paths, running)

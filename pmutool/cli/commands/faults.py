"""`pmutool faults`."""

from pmutool.cli import options
from pmutool.cli.command import Exit


def faults(paths: options.Paths, *, running: options.Running, reading: options.Reading) -> Exit:
    """Find faults: their type, current, times and distance.

    Writes the tables faults, status_changes, fault_phasors and records.

    \b
    Examples:
      pmutool faults record.cfg
      pmutool faults --config site.toml record.cfg    with line data, for the distance
      pmutool faults archive/ -o results -j 0
    """
    from pmutool.cli.archive import run_analysis

    return run_analysis(reading.analysis("faults"), paths, running)

"""`pmutool harmonics`."""

from pmutool.cli import options
from pmutool.cli.command import Exit


def harmonics(paths: options.Paths, *, running: options.Running, reading: options.Reading) -> Exit:
    """Measure harmonics, THD and power, after IEC 61000-4-7.

    Writes the tables harmonics, power and records.

    \b
    Examples:
      pmutool harmonics record.cfg
      pmutool harmonics archive/ -o results -j 0
    """
    from pmutool.cli.archive import run_analysis

    return run_analysis(reading.analysis("harmonics"), paths, running)

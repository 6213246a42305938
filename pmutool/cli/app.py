"""The `pmutool` program and its commands."""

from typing import Annotated

import typer

from pmutool.cli.command import as_command
from pmutool.cli.commands.compare import compare
from pmutool.cli.commands.compliance import compliance
from pmutool.cli.commands.convert import convert
from pmutool.cli.commands.estimate import estimate
from pmutool.cli.commands.export import export
from pmutool.cli.commands.faults import faults
from pmutool.cli.commands.harmonics import harmonics
from pmutool.cli.commands.incidents import incidents
from pmutool.cli.commands.info import info
from pmutool.cli.commands.kcl_check import kcl_check
from pmutool.cli.commands.methods import methods
from pmutool.cli.commands.report import report
from pmutool.cli.commands.sags import sags
from pmutool.cli.commands.synth import synth
from pmutool.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pmutool {__version__}")
        raise typer.Exit


@app.callback()
def pmutool(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Faults, phasors, frequency, sags and CT checks from recorded power-system waveforms.

    \b
    Examples:
      pmutool synth record.cfg             make a record to try
      pmutool estimate record.cfg          phasors, frequency and sags
      pmutool faults record.cfg            what happened, how fast, and where?
      pmutool kcl-check bus.h5             do the currents add up?
      pmutool report record.cfg -o r.html  a page to look at
      pmutool sags archive/ -j 0           a whole archive, on all cores

    Exit status: 0 done, 1 a check failed, 2 wrong usage, 3 a record could not be processed.
    """


for _command in (
    info,
    estimate,
    faults,
    sags,
    kcl_check,
    harmonics,
    incidents,
    report,
    export,
    compare,
    convert,
    synth,
    compliance,
    methods,
):
    app.command()(as_command(_command))

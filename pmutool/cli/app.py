"""The `pmutool` program and its commands."""

from importlib import import_module
from typing import Annotated

import typer

from pmutool.cli.command import as_command
from pmutool.version import __version__

_COMMANDS = (
    *("info", "estimate", "faults", "sags", "kcl-check", "harmonics", "incidents", "report"),
    *("export", "compare", "convert", "synth", "compliance", "methods"),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pmutool {__version__}")
        raise typer.Exit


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


def make_app(first_argument: str = "") -> typer.Typer:
    """Return the program. If its first argument is a command, the others are not even imported."""
    app = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(pmutool)
    for command in [first_argument] if first_argument in _COMMANDS else _COMMANDS:
        name = command.replace("-", "_")
        app.command()(as_command(getattr(import_module(f"pmutool.cli.commands.{name}"), name)))
    return app

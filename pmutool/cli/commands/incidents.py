"""`pmutool incidents`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pmutool.cli import options
from pmutool.cli.command import print_json


def incidents(
    results: Annotated[
        Path, Argument(metavar="RESULTS", help="The folder that faults, sags or estimate wrote.")
    ] = options.DEFAULT_OUTPUT,
    *,
    config: Annotated[
        Path | None, Option(metavar="FILE.toml", help="A site file that names the lines.")
    ] = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Match records into incidents, and locate faults from both ends.

    Reads a results folder, and adds the tables incidents and sites (sag counts by station).

    \b
    Examples:
      pmutool faults archive/ -o results
      pmutool sags archive/ -o results
      pmutool incidents results
      pmutool incidents results --config site.toml    with lines that the run did not know
    """
    from pmutool.channels.site import load_sites
    from pmutool.cli.views import style
    from pmutool.cli.views.incidents import show_incidents
    from pmutool.incidents.folder import study_folder
    from pmutool.incidents.summary import summarise

    study = study_folder(results, load_sites(config) if config else ())
    study.write(results, style.warner(results))
    summary = {"command": "incidents", "output": str(results), "tables": ["incidents", "sites"]}
    if as_json:
        print_json(summary | summarise(study))
    elif quiet:
        style.show_warnings(style.stderr(), str(results), study.notes)
    else:
        show_incidents(style.stdout(), summary | summarise(study))

"""`pmutool info`."""

import json
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pmutool.cli import options
from pmutool.cli.command import Exit
from pmutool.errors import NotARecordError, RecordError, UsageError

if TYPE_CHECKING:
    from pmutool.results.table import Row


def info(
    paths: options.Paths,
    *,
    toml: Annotated[bool, Option("--toml", help="Print a site file to edit.")] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    reading: options.Reading,
) -> Exit:
    """Show a record's channels, groups, rates, times and notes.

    \b
    Examples:
      pmutool info record.cfg
      pmutool info --toml record.cfg > site.toml
      pmutool info --json archive/
    """
    from pmutool.cli.views import style
    from pmutool.cli.views.info import show_info, site_file

    if toml and as_json:
        raise UsageError("--toml and --json exclude each other")
    failures: list[RecordError] = []
    described = _describe(paths, reading, failures)
    if as_json:
        sys.stdout.write(json.dumps(list(described), indent=2) + "\n")
    elif toml:
        # TOML is UTF-8, whatever the terminal's code page.
        sys.stdout.buffer.write(site_file(list(described)).encode(errors="replace"))
    else:
        for number, description in enumerate(described):
            if not quiet:
                show_info(style.stdout(), description, first=number == 0)
    return Exit.NOT_PROCESSED if failures else Exit.DONE


def _describe(
    paths: list[str], reading: options.Reading, failures: list[RecordError]
) -> Iterator["Row"]:
    from pmutool.batch.discover import Search, Unreachable
    from pmutool.channels.describe import describe
    from pmutool.channels.survey import survey
    from pmutool.cli.archive import split_paths
    from pmutool.cli.views import style

    read_options, survey_options = reading.read_options(), reading.survey_options()
    for found in Search().find(*split_paths(paths)):
        try:
            if isinstance(found, Unreachable):
                raise found.error
            with found.open(read_options, survey_options.sites) as record:
                style.show_warnings(style.stderr(), found.name, record.warnings)
                yield describe(survey(record, survey_options))
        except RecordError as error:
            if not isinstance(error, NotARecordError) or getattr(found, "named", True):
                style.show_error(style.stderr(), error.path, error.cause, error.remedy)
                failures.append(error)

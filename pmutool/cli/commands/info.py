"""`pmutool info`."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pmutool.cli import options
from pmutool.cli.command import Exit, print_json
from pmutool.errors import NotARecordError, PmutoolError, UsageError

if TYPE_CHECKING:
    from pmutool.channels.survey import Survey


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
    from pmutool.measure.describe import describe

    if toml and as_json:
        raise UsageError("--toml and --json exclude each other")
    failures: list[PmutoolError] = []
    surveys = _surveys(paths, reading, failures)
    if as_json:
        print_json(list(map(describe, surveys)))
    elif toml:
        sys.stdout.write(site_file(surveys))
    else:
        for number, surveyed in enumerate(surveys):
            if not quiet:
                show_info(style.stdout(), describe(surveyed), first=number == 0)
    return Exit.NOT_PROCESSED if failures else Exit.DONE


def _surveys(
    paths: list[str], reading: options.Reading, failures: list[PmutoolError]
) -> Iterator["Survey"]:
    """Yield each record's survey, and show and collect the failures."""
    from pmutool.batch.discover import Discovery, Unreachable
    from pmutool.batch.job import as_failure
    from pmutool.channels.survey import survey
    from pmutool.cli.archive import split_paths, warn_of_no_records
    from pmutool.cli.views import style

    def fail(error: PmutoolError) -> None:
        style.show_error(style.stderr(), error.path, error.cause, error.remedy)
        failures.append(error)

    read_options, survey_options = reading.read_options(), reading.survey_options()
    surveyed = None
    for found in Discovery(read_options.encoding).find(*split_paths(paths)):
        if isinstance(found, Unreachable):
            fail(found.error)
            continue
        try:
            with found.open(read_options, survey_options.sites) as record:
                surveyed = survey(record, survey_options)
        except Exception as error:
            if found.named or not isinstance(error, NotARecordError):
                fail(as_failure(error, found))
        else:
            style.show_warnings(style.stderr(), found.name, surveyed.warnings)
            yield surveyed
    if surveyed is None and not failures:
        warn_of_no_records(paths)

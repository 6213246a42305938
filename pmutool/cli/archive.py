"""Run an analysis over the paths of a command line, and show how it goes."""

import json
import locale
import os
import signal
import sys
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import PurePath
from typing import Any

from pmutool.analysis import Analysis
from pmutool.batch.job import as_json
from pmutool.batch.run import BatchRun, open_run, require_job_count
from pmutool.batch.tally import Tally
from pmutool.channels.site import Site
from pmutool.cli.command import Exit
from pmutool.cli.options import Running
from pmutool.cli.views import style
from pmutool.cli.views.progress import progress
from pmutool.errors import OutputError, RecordError
from pmutool.results.schemas.incidents import INCIDENTS
from pmutool.results.table import Row
from pmutool.wording import some_of

# Up to this many records get a line each. Beyond it, only the totals are shown.
_MOST_RECORDS_LISTED = 50


def split_paths(paths: list[str]) -> tuple[list[str], list[str]]:
    """Return the paths that were typed, and those on standard input if one of them is -."""
    if "-" not in paths:
        return paths, []
    data = sys.stdin.buffer.read()
    try:
        is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        lines = _lines(data.decode("utf-16", "replace") if is_wide else os.fsdecode(data))
    except UnicodeDecodeError:
        # Only Windows gets here. Its programs write in the console's, the OEM or the ANSI code
        # page, so the reading that names the most existing paths is taken.
        codecs = filter(None, (os.device_encoding(2), "oem", locale.getencoding()))
        readings = (_lines(data.decode(codec, "replace")) for codec in codecs)
        lines = max(readings, key=lambda each: sum(map(os.path.exists, each)))
    return [path for path in paths if path != "-"], lines


def _lines(text: str) -> list[str]:
    text = text.removeprefix("\ufeff")
    lines = text.split("\0") if "\0" in text else text.splitlines()
    return [line for line in lines if line.strip()]


def run_analysis(analysis: Analysis, paths: list[str], running: Running) -> Exit:
    require_job_count(running.jobs)
    typed, piped = split_paths(paths)
    output, notify = running.output.absolute(), style.warner(running.output)
    if output.suffix.lower() in (".csv", ".xlsx", ".xls"):
        notify(
            "This will be a folder of Parquet tables. For a spreadsheet, run"
            f" `pmutool export {running.output} NAME.xlsx`, or NAME.csv with --table."
        )
    with _ending_cleanly_on_sigterm(), open_run(analysis, output, notify) as run:
        run.find(typed, piped)
        return _run_and_show(run, paths, running)


def _run_and_show(run: BatchRun, paths: list[str], running: Running) -> Exit:
    tally = Tally()
    listed: list[Row] = []
    complete, unmatched = False, list(run.analysis.options.sites)
    if running.as_json:
        sys.stdout.write('{"records": [')
    try:
        with closing(_summaries(run, running)) as summaries:
            for summary in summaries:
                if running.as_json:
                    sys.stdout.write(("," if tally.statuses else "") + "\n" + as_json(summary))
                if len(run.found) <= _MOST_RECORDS_LISTED:
                    listed.append(summary)
                tally.add(summary)
                unmatched = [site for site in unmatched if not _applies(site, summary)]
        complete = True
    except (OutputError, RecordError) as error:
        style.show_error(style.stderr(), error.path, error.cause, error.remedy)
    finally:
        totals = {**_totals(run, tally, running), "complete": complete}
        if running.as_json:
            sys.stdout.write("\n], " + json.dumps(totals).removeprefix("{") + "\n")
    if complete and not tally.statuses:
        warn_of_no_records(paths)
    elif complete and unmatched and tally.statuses["failed"] < tally.statuses.total():
        patterns = some_of([site.patterns for site in unmatched])
        style.show_warnings(style.stderr(), "the site file", [f"No record matches {patterns}."])
    was_redone = tally.unchanged < tally.statuses.total()
    if was_redone and totals["disturbances"] and (running.output / INCIDENTS.name).is_dir():
        stale = "The tables incidents and sites are out of date; run `pmutool incidents` again."
        style.warner(running.output)(stale)
    if not running.as_json and not running.quiet:
        _show(sorted(listed, key=lambda summary: summary["record"]), totals)
    if tally.statuses["failed"] or not complete:
        return Exit.NOT_PROCESSED
    return Exit.CHECK_FAILED if tally.verdicts["fail"] else Exit.DONE


def _applies(site: Site, summary: Row) -> bool:
    where = PurePath(summary.get("source") or summary["record"]).as_posix()
    return site.applies_to(summary.get("station"), where)


def warn_of_no_records(paths: list[str]) -> None:
    style.show_warnings(style.stderr(), ", ".join(paths[:3]), ["No record was found."])


@contextmanager
def _ending_cleanly_on_sigterm() -> Iterator[None]:
    """Let a job's time limit stop the workers and remove their files, as Ctrl-C does."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _summaries(run: BatchRun, running: Running) -> Generator[Row, None, None]:
    """Yield the run's summaries under a progress bar, with errors and warnings as they come."""
    console = style.stderr()
    with (
        progress(console, len(run.found), running.quiet) as advance,
        closing(run.summaries(running.jobs, running.scheduler, running.force, advance)) as results,
    ):
        for summary in results:
            if summary["status"] == "failed":
                style.show_error(console, summary["file"], summary["cause"], summary["remedy"])
            style.show_warnings(console, summary["record"], summary.get("warnings", ()))
            yield summary


def _totals(run: BatchRun, tally: Tally, running: Running) -> dict[str, Any]:
    totals = tally.as_json()
    totals["counts"]["passed_over"] = run.passed_over
    return {
        "command": run.analysis.command,
        "method": run.analysis.method,
        "output": str(running.output),
        "tables": [part.table.name for part in run.analysis.parts()],
        **totals,
    }


def _show(listed: list[Row], totals: Row) -> None:
    from pmutool.cli.views.record import show_record, show_tables

    console = style.stdout()
    if len(listed) != 1 or not totals["complete"]:
        from pmutool.cli.views.archive import show_archive

        show_archive(console, listed, totals)
    elif listed[0]["status"] == "failed":
        return
    else:
        show_record(console, listed[0])
    show_tables(console, totals)

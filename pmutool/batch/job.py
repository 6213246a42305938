"""Records to their rows: the unit of work, here or on a worker. It changes no table."""

import json
import os
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pmutool.analysis import Analysis
from pmutool.batch.sources import Source
from pmutool.errors import NotARecordError, OutputError, PmutoolError, RecordError
from pmutool.lockstep import Steps, in_lockstep
from pmutool.progress import Progress, ignore
from pmutool.results.files import Origin
from pmutool.results.folder import Part
from pmutool.results.schemas.records import RECORDS, SUMMARIES
from pmutool.results.shelf import Share
from pmutool.results.sink import FolderSink
from pmutool.results.table import Row

# A batch that takes longer holds back its first rows, and may hold long records in memory together.
_PATIENCE_S = 0.5

_encode = json.JSONEncoder(check_circular=False).encode


class StoredSummary(dict[str, Any]):
    """The summary of an unchanged record. It keeps its JSON, which a rerun need not make again."""

    def __init__(self, text: str) -> None:
        self.text = text.removesuffix("}") + ', "unchanged": true}'
        super().__init__(json.loads(self.text))


def as_json(summary: Row) -> str:
    return summary.text if isinstance(summary, StoredSummary) else _encode(summary)


class Task(NamedTuple):
    source: Source
    origin: Origin


class Outcome(NamedTuple):
    """How a task ended."""

    task: Task
    """Its origin has the content, if the files could be read."""
    summary: Row
    shares: dict[str, Share]
    """By table. A record that failed has one in `records` alone."""
    is_no_record: bool = False
    worker: str = ""
    """The address of the Dask worker that ran it."""
    seconds: float = 0.0
    """Its even share of its batch's time."""


def as_failure(error: Exception, source: Source) -> PmutoolError:
    """Return the error to report for a record, so that not even a bug takes the others down."""
    if isinstance(error, PmutoolError):
        return error
    if os.environ.get("PMUTOOL_DEBUG"):
        raise error
    return RecordError(
        f"unexpected {type(error).__name__}: {error}",
        path=source.path,
        remedy="run again with PMUTOOL_DEBUG=1 set, and report the traceback as a bug",
    )


def with_content(task: Task) -> Task:
    try:
        return Task(task.source, task.origin._replace(content=task.source.content()))
    except (OSError, KeyError, RecordError):  # Opening the record meets the same error.
        return task


@dataclass(frozen=True)
class Job:
    """An analysis, and the folder in which long records' rows wait for the writer."""

    analysis: Analysis
    scratch: Path

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.analysis, self.scratch)  # Without what is cached.

    @cached_property
    def parts(self) -> list[Part]:
        """Its share of each table. The last two are those of `records` and of the summaries."""
        parts = self.analysis.parts()
        return [*parts, replace(parts[-1], table=SUMMARIES)]

    def run(self, tasks: Sequence[Task], on_progress: Progress = ignore) -> list[Outcome]:
        """Analyse records. Only a folder that cannot be written raises.

        If they prove slow, just the first ones get an outcome, and the rest must be run again.
        """
        started_s = time.monotonic()
        outcomes = in_lockstep([self._steps(task, on_progress) for task in tasks], _PATIENCE_S)
        seconds = (time.monotonic() - started_s) / len(outcomes)
        return [outcome._replace(seconds=seconds) for outcome in outcomes]

    def _steps(self, task: Task, on_progress: Progress) -> Steps[Outcome]:
        source, origin = task = with_content(task)
        yield
        try:
            with closing(FolderSink(source.name, self.scratch)) as sink:
                with source.open(self.analysis.reading, self.analysis.options.sites) as record:
                    yield
                    summary = yield from self.analysis.steps(record, sink, on_progress)
                sink.add_rows(SUMMARIES, [{"json": as_json(summary)}])
                shares = {part.table.name: sink.share(part, origin) for part in self.parts}
        except OutputError:
            raise
        except Exception as error:
            return self.fail(task, as_failure(error, source))
        return Outcome(task, summary, shares)

    def fail(self, task: Task, error: PmutoolError) -> Outcome:
        """Return the outcome whose one row says why there are no others."""
        source, origin = task
        sink = FolderSink(source.name, self.scratch)
        summary = self.analysis.fail(source.absolute_path, error, sink)
        summary = {**summary, "file": error.path or str(source.path)}
        share = sink.share(self.parts[-2], origin._replace(stamp=""))
        return Outcome(task, summary, {RECORDS.name: share}, isinstance(error, NotARecordError))

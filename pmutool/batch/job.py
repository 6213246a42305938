"""One record into a results folder: the unit of work, here or on a worker."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pmutool.analysis import Analysis
from pmutool.batch.ledger import Ledger, mark_of
from pmutool.batch.sources import Source
from pmutool.errors import NotARecordError, OutputError, PmutoolError, RecordError
from pmutool.progress import Progress, ignore
from pmutool.results.folder import FolderSink, Part, ResultsFolder
from pmutool.results.table import Row
from pmutool.version import __version__

PASSED_OVER = "passed_over"
"""The status of a file that a search took up, and that holds no record. It gets no row."""


@dataclass(frozen=True)
class RunFolder(ResultsFolder):
    """A results folder that knows one run's scratch files from those of other runs."""

    run_id: str = field(default_factory=lambda: os.urandom(4).hex())

    def scratch_path(self) -> Path:
        return super().scratch_path().with_suffix(f".{self.run_id}")

    def clear_scratch(self) -> None:
        """Remove what this run's workers left when they were stopped or died."""
        for left in self.scratch_path().parent.glob(f"*.{self.run_id}"):
            with suppress(OSError):
                left.unlink()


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


@dataclass(frozen=True)
class Job:
    """An analysis, and the folder that its rows go to."""

    analysis: Analysis
    folder: RunFolder

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.analysis, self.folder)  # Without what is cached.

    @cached_property
    def parts(self) -> list[Part]:
        return self.analysis.parts()

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.folder)

    @cached_property
    def _settings_digest(self) -> str:
        text = json.dumps([__version__, self.parts[-1].parameters], sort_keys=True)
        return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()

    def _inputs(self, source: Source) -> list[Any] | None:
        """Return all that the rows depend on, or None if the files cannot be looked at."""
        try:
            where = str(source.absolute_path)
            return [self._settings_digest, where, list(source.files), source.stamp()]
        except (OSError, RecordError):
            return None

    def summary_if_done(self, source: Source) -> Row | None:
        inputs = self._inputs(source)
        return self.ledger.summary_if_done(source.name, self.parts, inputs) if inputs else None

    def run(self, source: Source, on_progress: Progress = ignore) -> Row:
        """Process a record and return its summary. Only a folder that cannot be written raises."""
        inputs, analysis = self._inputs(source), self.analysis
        try:
            with FolderSink(self.folder, source.name, self.parts) as sink:
                with source.open(analysis.reading, analysis.options.sites) as record:
                    summary = analysis.run(record, sink, on_progress)
                marks = sink.publish(mark_of)
        except OutputError:
            raise
        except Exception as error:
            if isinstance(error, NotARecordError) and not source.named and not self._had(source):
                self.ledger.release(source.name)
                return {"record": source.name, "status": PASSED_OVER}
            return self.fail(source, as_failure(error, source))
        self.ledger.note_done(source.name, self.parts, inputs, marks, summary)
        return summary

    def _had(self, source: Source) -> bool:
        """Tell whether the file was a record in an earlier run, whose rows would now be stale."""
        return self.folder.path_of(source.name, self.parts[-1]).exists()

    def fail(self, source: Source, error: PmutoolError) -> Row:
        """Replace the record's rows by one that says why there are none."""
        with FolderSink(self.folder, source.name, self.parts) as sink:
            summary = self.analysis.fail(source.absolute_path, error, sink)
            sink.publish(mark_of)
        return {**summary, "file": error.path or str(source.path)}

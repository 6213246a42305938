"""Run a job over many records: skip what is done, and let no record take another down."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from pmutool.batch.discover import Discovery, Unreachable
from pmutool.batch.job import PASSED_OVER, Job
from pmutool.batch.paths import forget_links
from pmutool.batch.sources import Source, release_files
from pmutool.errors import UsageError
from pmutool.results.table import Row


@dataclass
class BatchRun:
    """A job over the records that some paths lead to."""

    job: Job
    paths: Sequence[str]
    listed: Sequence[str] = ()
    """More paths, among which files that are no records are passed over."""
    jobs: int = 1
    scheduler: str | None = None
    force: bool = False
    passed_over: int = 0
    """Files that were no records, once `summaries` has ended."""

    def __post_init__(self) -> None:
        if self.jobs < 0:
            raise UsageError(f"jobs cannot be {self.jobs}", remedy="0 for all cores, or a count")

    @cached_property
    def size(self) -> int:
        """How many records will be tried. They are counted and not kept, so memory stays flat."""
        return sum(1 for _ in self._discovery().find(self.paths, self.listed))

    def _discovery(self) -> Discovery:
        return Discovery(self.job.analysis.reading.encoding, self.job.ledger.parts_of)

    def prepare(self) -> None:
        """Make the results folder. This comes first, so a wrong one is refused before any work."""
        self.job.folder.prepare(part.table for part in self.job.parts)
        self.job.ledger.prepare()

    def summaries(
        self, on_progress: Callable[[float], None] = lambda done: None
    ) -> Generator[Row, None, None]:
        """Yield each record's summary as it ends. `on_progress` hears how many are done."""
        search, done = self._discovery(), 0
        work = map(self._settle, search.find(self.paths, self.listed))
        if self.scheduler or (self.jobs != 1 and self.size > 1):
            results = self._on_workers(work, lambda: on_progress(done))
        else:
            results = (
                self.job.run(each, lambda share: on_progress(done + share))
                if isinstance(each, Source)
                else each
                for each in work
            )
        try:
            for summary in results:
                done += 1
                on_progress(done)
                if summary["status"] == PASSED_OVER:
                    self.passed_over += 1
                else:
                    yield summary
        finally:
            results.close()
            self.passed_over += search.passed_over
            self.job.folder.clear_scratch()
            forget_links()
            release_files()

    def _settle(self, found: Source | Unreachable) -> Source | Row:
        """Return the summary if no work is needed, else the source under its final name."""
        if isinstance(found, Unreachable):
            error = found.error
            failure = {"cause": error.cause, "remedy": error.remedy, "file": error.path}
            return {"record": found.name, "status": "failed", "message": error.cause, **failure}
        source = self.job.ledger.claim(found)
        summary = None if self.force else self.job.summary_if_done(source)
        return source if summary is None else {**summary, "unchanged": True}

    def _on_workers(
        self, work: Iterator[Source | Row], on_wait: Callable[[], None]
    ) -> Generator[Row, None, None]:
        for each in work:  # A run with nothing to do starts no workers.
            if isinstance(each, Source):
                from pmutool.batch.dispatch import Dispatcher
                from pmutool.batch.executors import start_workers

                with closing(start_workers(self.jobs, self.scheduler)) as workers:
                    yield from Dispatcher(self.job, workers, on_wait).run(chain([each], work))
            else:
                yield each

"""Run a job over many records: skip what is done, and let no record take another down."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import TYPE_CHECKING

from pmutool.batch.discover import Search, Unreachable
from pmutool.batch.job import PASSED_OVER, Job
from pmutool.batch.paths import absolute, forget_links
from pmutool.batch.sources import Source, close_zip
from pmutool.errors import RecordError, UsageError
from pmutool.results.table import Row

if TYPE_CHECKING:
    from concurrent.futures import Future

    from pmutool.batch.executors import Workers

# Each worker has its next records waiting while the parent reads the last one's summary.
_QUEUED_PER_WORKER = 3


@dataclass
class Run:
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
        """How many files will be tried. They are counted and not kept, so memory stays flat."""
        return sum(1 for _ in Search().find(self.paths, self.listed))

    def prepare(self) -> None:
        """Make the results folder. This comes first, so a wrong one is refused before any work."""
        self.job.folder.prepare(part.table for part in self.job.parts)
        self.job.ledger.prepare()

    def summaries(
        self, on_progress: Callable[[float], None] = lambda done: None
    ) -> Generator[Row, None, None]:
        """Yield each record's summary as it ends. `on_progress` hears how many are done."""
        search, done = Search(), 0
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
            close_zip()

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
        from pmutool.batch.executors import ClusterWorkers, LocalWorkers, available_cores

        for each in work:  # A run with nothing to do starts no workers.
            if isinstance(each, Source):
                workers: Workers = (
                    ClusterWorkers(self.scheduler)
                    if self.scheduler
                    else LocalWorkers(self.jobs or available_cores())
                )
                with closing(workers):
                    yield from _Dispatcher(self.job, workers, on_wait).run(chain([each], work))
            else:
                yield each


class _Dispatcher:
    """Keeps the workers busy, with a bounded number of records under way."""

    def __init__(self, job: Job, workers: "Workers", on_wait: Callable[[], None]) -> None:
        self._job = job
        self._workers = workers
        self._on_wait = on_wait
        self._under_way: dict[Future[Row], Source] = {}

    def run(self, work: Iterator[Source | Row]) -> Iterator[Row]:
        # A cluster can grow, but asking for its size costs a round trip.
        while batch := list(islice(work, 1)):
            room = _QUEUED_PER_WORKER * self._workers.capacity()
            for each in chain(batch, islice(work, 20 * room)):
                if not isinstance(each, Source):
                    yield each
                    continue
                while len(self._under_way) >= room:
                    yield from self._collect()
                self._under_way[self._submit(each)] = each
        while self._under_way:
            yield from self._collect()

    def _submit(self, source: Source) -> "Future[Row]":
        # A worker on another machine has another working directory.
        anywhere = replace(source, folder=absolute(source.folder))
        return self._workers.submit(partial(self._job.run, anywhere))

    def _is_lost(self, future: "Future[Row]") -> bool:
        if future.cancelled():
            remedy = "run again once it is back; what was finished is kept"
            raise RecordError("the connection to the scheduler was lost", remedy=remedy)
        return isinstance(future.exception(), self._workers.lost)

    def _collect(self) -> Iterator[Row]:
        from concurrent.futures import FIRST_COMPLETED, wait

        # With a time limit, Ctrl-C gets through on Windows too.
        ended: Iterable[Future[Row]] = wait(self._under_way, 0.5, FIRST_COMPLETED).done
        self._on_wait()
        if any(map(self._is_lost, ended)):
            ended = wait(self._under_way).done
        suspects = [self._under_way.pop(future) for future in ended if self._is_lost(future)]
        for future in ended:
            if self._under_way.pop(future, None):
                yield future.result()
        if suspects:
            self._workers.recover()
            yield from map(self._run_alone, suspects)

    def _run_alone(self, source: Source) -> Row:
        """Tell the record that kills its worker from those that only went down with it."""
        future = self._submit(source)
        if not self._is_lost(future):
            return future.result()
        self._workers.recover()
        remedy = "run this record alone, and check the memory"
        return self._job.fail(source, RecordError("its worker process died", remedy=remedy))

"""Keep workers busy, and find the record that kills one."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace
from functools import partial

from pmutool.batch.executors import Workers, connection_lost
from pmutool.batch.job import Job, as_failure
from pmutool.batch.paths import absolute
from pmutool.batch.sources import Source
from pmutool.errors import RecordError
from pmutool.results.table import Row

# Each worker has its next records waiting while the parent reads the last one's summary.
_QUEUED_PER_WORKER = 3
# A cluster can grow, but asking for its size costs a round trip.
_RECORDS_PER_SIZING = 100
# Waiting in short steps keeps the progress moving, and lets Ctrl-C through on Windows.
_WAIT_S = 0.5


class Dispatcher:
    """Runs a job on workers, with a bounded number of records under way."""

    def __init__(self, job: Job, workers: Workers, on_wait: Callable[[], None]) -> None:
        self._job = job
        self._workers = workers
        self._on_wait = on_wait
        self._under_way: dict[Future[Row], Source] = {}

    def run(self, work: Iterator[Source | Row]) -> Iterator[Row]:
        """Yield the summary of each source as it ends, and those that are given as they are."""
        for number, each in enumerate(work):
            if number % _RECORDS_PER_SIZING == 0:
                room = _QUEUED_PER_WORKER * self._workers.capacity()
            if isinstance(each, Source):
                while len(self._under_way) >= room:
                    yield from self._collect()
                self._under_way[self._submit(each)] = each
            else:
                yield each
        while self._under_way:
            yield from self._collect()

    def _submit(self, source: Source) -> Future[Row]:
        # A worker on another machine has another working directory.
        anywhere = replace(source, folder=absolute(source.folder))
        return self._workers.submit(partial(self._job.run, anywhere))

    def _outcome(self, future: Future[Row], source: Source) -> Row | None:
        """Wait for a record's summary. Return None if its worker died."""
        try:
            return future.result()
        except self._workers.lost:
            return None
        except CancelledError:
            raise connection_lost() from None
        except Exception as error:
            raise as_failure(error, source) from None

    def _collect(self) -> Iterator[Row]:
        ended = wait(self._under_way, _WAIT_S, FIRST_COMPLETED).done
        self._on_wait()
        if any(self._outcome(future, self._under_way[future]) is None for future in ended):
            ended = wait(self._under_way).done
        suspects = []
        for future in ended:
            source = self._under_way.pop(future)
            if summary := self._outcome(future, source):
                yield summary
            else:
                suspects.append(source)
        if suspects:
            self._workers.recover()
            yield from map(self._run_alone, suspects)

    def _run_alone(self, source: Source) -> Row:
        """Tell the record that kills its worker from those that only went down with it."""
        if summary := self._outcome(self._submit(source), source):
            return summary
        self._workers.recover()
        remedy = "run this record alone, and check the memory"
        return self._job.fail(source, RecordError("its worker process died", remedy=remedy))

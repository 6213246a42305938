"""Keep workers busy, and find the record that kills one."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace

from pmutool.batch.executors import Workers, cannot_see, connection_lost
from pmutool.batch.job import Job, Outcome, Task, as_failure, with_content
from pmutool.batch.paths import absolute
from pmutool.errors import RecordError
from pmutool.results.table import Row

# Each worker has its next records waiting, enough to last while the parent stores a batch of rows.
_QUEUED_PER_WORKER = 16
# Waiting in short steps keeps the progress moving, and lets Ctrl-C through on Windows.
_WAIT_S = 0.5


class Dispatcher:
    """Runs a job on workers, with a bounded number of records under way."""

    def __init__(self, job: Job, workers: Workers, on_wait: Callable[[], None]) -> None:
        self._job = job
        self._workers = workers
        self._on_wait = on_wait
        self._under_way: dict[Future[Outcome], Task] = {}

    def run(self, work: Iterator[Task | Row]) -> Iterator[Outcome | Row]:
        """Yield the outcome of each task as it ends, and the summaries as they are given."""
        for each in work:
            if isinstance(each, Task):
                yield from self._submit(each)
            else:
                yield each
        while self._under_way:
            yield from self._collect()

    def _submit(self, task: Task) -> Iterator[Outcome]:
        """Wait for room, which workers that arrive make too, and then start the task."""
        # A worker on another machine has another working directory.
        task = task._replace(source=replace(task.source, folder=absolute(task.source.folder)))
        while len(self._under_way) >= _QUEUED_PER_WORKER * self._workers.capacity(self._job, task):
            yield from self._collect()
        self._under_way[self._workers.submit(self._job, task)] = task

    def _outcome(self, future: Future[Outcome], task: Task) -> Outcome | None:
        """Wait for a record's outcome. Return None if its worker died."""
        try:
            outcome = future.result()
        except self._workers.lost:
            return None
        except CancelledError:
            raise connection_lost() from None
        except Exception as error:
            raise as_failure(error, task.source) from None
        if outcome.worker and not outcome.task.origin.content and with_content(task).origin.content:
            raise cannot_see(outcome.worker, task.source.path)
        return outcome

    def _collect(self) -> Iterator[Outcome]:
        if not self._under_way:  # The cluster has no worker yet.
            time.sleep(_WAIT_S)
        ended = wait(self._under_way, _WAIT_S, FIRST_COMPLETED).done
        self._on_wait()
        if any(self._outcome(future, self._under_way[future]) is None for future in ended):
            ended = wait(self._under_way).done
        suspects = []
        for future in ended:
            task = self._under_way.pop(future)
            if outcome := self._outcome(future, task):
                yield outcome
            else:
                suspects.append(task)
        if suspects:
            self._workers.recover()
            yield from map(self._run_alone, suspects)

    def _run_alone(self, task: Task) -> Outcome:
        """Tell the record that kills its worker from those that only went down with it."""
        if outcome := self._outcome(self._workers.submit(self._job, task), task):
            return outcome
        self._workers.recover()
        remedy = "run this record alone, and check the memory"
        return self._job.fail(
            with_content(task), RecordError("its worker process died", remedy=remedy)
        )

"""Keep workers busy, and find the record that kills one."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace

from pmutool.batch.batches import Batcher
from pmutool.batch.executors import Workers, cannot_see, connection_lost
from pmutool.batch.job import Job, Outcome, Task, as_failure, with_content
from pmutool.batch.paths import absolute
from pmutool.errors import RecordError
from pmutool.results.table import Row

# Each worker has its next batches waiting, enough to last while the parent stores rows.
_QUEUED_PER_WORKER = 4
# Waiting in short steps keeps the progress moving, and lets Ctrl-C through on Windows.
_WAIT_S = 0.5


class Dispatcher:
    """Runs a job on workers, with a bounded number of batches under way."""

    def __init__(self, job: Job, workers: Workers, on_wait: Callable[[], None]) -> None:
        self._job = job
        self._workers = workers
        self._on_wait = on_wait
        self._batcher = Batcher()
        self._under_way: dict[Future[list[Outcome]], list[Task]] = {}

    def run(self, work: Iterator[Task | Row]) -> Iterator[Outcome | Row]:
        """Yield the outcome of each task as it ends, and the summaries as they are given."""
        for each in self._batcher.batches(work):
            if isinstance(each, list):
                yield from self._submit([*map(_from_anywhere, each)])
            else:
                yield each
        while self._under_way:
            yield from self._collect()

    def _submit(self, tasks: list[Task]) -> Iterator[Outcome]:
        """Wait for room, which workers that arrive make too, and then start the batch."""
        job, workers = self._job, self._workers
        while len(self._under_way) >= _QUEUED_PER_WORKER * workers.capacity(job, tasks[0]):
            yield from self._collect()
        self._under_way[workers.submit(job, tasks)] = tasks

    def _outcomes(self, future: Future[list[Outcome]], tasks: list[Task]) -> list[Outcome]:
        """Wait for a batch's outcomes. There are none if its worker died."""
        try:
            outcomes = future.result()
        except self._workers.lost:
            return []
        except CancelledError:
            raise connection_lost() from None
        except Exception as error:
            raise as_failure(error, tasks[0].source) from None
        for task, outcome in zip(tasks, outcomes, strict=False):
            is_unread = outcome.worker and not outcome.task.origin.content
            if is_unread and with_content(task).origin.content:
                raise cannot_see(outcome.worker, task.source.path)
        return outcomes

    def _collect(self) -> Iterator[Outcome]:
        if not self._under_way:  # The cluster has no worker yet.
            time.sleep(_WAIT_S)
        ended = wait(self._under_way, _WAIT_S, FIRST_COMPLETED).done
        self._on_wait()
        if not all(self._outcomes(future, self._under_way[future]) for future in ended):
            ended = wait(self._under_way).done
        suspects, left = [], []
        for future in ended:
            tasks = self._under_way.pop(future)
            if outcomes := self._outcomes(future, tasks):
                self._batcher.learn(outcomes)
                left += tasks[len(outcomes) :]
                yield from outcomes
            else:
                suspects += tasks
        if suspects:
            self._workers.recover()
            yield from map(self._run_alone, suspects)
        for task in left:
            self._under_way[self._workers.submit(self._job, [task])] = [task]

    def _run_alone(self, task: Task) -> Outcome:
        """Tell the record that kills its worker from those that only went down with it."""
        if outcomes := self._outcomes(self._workers.submit(self._job, [task]), [task]):
            return outcomes[0]
        self._workers.recover()
        remedy = "run this record alone, and check the memory"
        return self._job.fail(
            with_content(task), RecordError("its worker process died", remedy=remedy)
        )


def _from_anywhere(task: Task) -> Task:
    """A worker on another machine has another working directory."""
    return task._replace(source=replace(task.source, folder=absolute(task.source.folder)))

"""The workers of a Dask cluster, and the checks that they can do our work."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager

from pmutool.batch.executors import cannot_see, connection_lost
from pmutool.batch.job import Job, Outcome, Task
from pmutool.batch.paths import file_on_disk, forget_folders
from pmutool.errors import RecordError, UsageError
from pmutool.version import __version__

_CONNECT_TIMEOUT_S = 15
# A cluster can grow, but asking for its workers costs a round trip.
_RECOUNT_S = 0.5


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise UsageError(
                "--scheduler needs Dask", remedy="install pmutool with its extra `cluster`"
            ) from None
        if not os.environ.get("PMUTOOL_DEBUG"):  # Its log has a traceback for each lost connection.
            logging.disable(logging.ERROR)
        try:
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UsageError(
                f"no Dask scheduler answers at {address}: {error}",
                remedy="start one with `dask scheduler`, and give the address that it prints",
            ) from None
        self.lost: tuple[type[BaseException], ...] = (KilledWorker,)
        self._executor: Executor = self._client.get_executor(pure=False)
        self._threads: dict[str, int] = {}
        self._recount_s = 0.0

    def submit(self, job: Job, tasks: list[Task]) -> Future[list[Outcome]]:
        with _while_connected():
            return self._executor.submit(_run_on_worker, __version__, job, tasks)

    def capacity(self, job: Job, task: Task) -> int:
        if time.monotonic() >= self._recount_s:
            with _while_connected():
                threads = self._client.nthreads()
            if arrived := sorted(threads.keys() - self._threads.keys()):
                self._check(arrived, job, task)
            self._threads, self._recount_s = threads, time.monotonic() + _RECOUNT_S
        return sum(self._threads.values())

    def _check(self, workers: list[str], job: Job, task: Task) -> None:
        with _while_connected():
            views = self._client.run(
                _viewer(), _needed(job, task), workers=workers, on_error="ignore"
            )
        for worker, (version, unseen) in views.items():
            _require_fit(worker, __version__, version, unseen)

    def recover(self) -> None:
        """The cluster restarts its workers by itself."""

    def close(self) -> None:
        self._client.close()


@contextmanager
def _while_connected() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # What a client raises depends on how far it has noticed the loss.
        raise connection_lost() from error


def _needed(job: Job, task: Task) -> list[str]:
    """Return the paths that a worker must see: all that this run can see itself."""
    file = file_on_disk(str(task.source.path))
    return [str(path) for path in (job.scratch, file) if path and os.path.exists(path)]  # noqa: PTH110


def _viewer() -> Callable[[list[str]], tuple[str | None, list[str]]]:
    # A nested function travels by value, so it also runs where pmutool is absent or different.
    def view(paths: list[str]) -> tuple[str | None, list[str]]:
        try:
            from pmutool.version import __version__ as version
        except ImportError:
            return None, []
        return version, [path for path in paths if not os.path.exists(path)]  # noqa: PTH110

    return view


def _require_fit(worker: str, ours: str, theirs: str | None, unseen: list[str]) -> None:
    if theirs != ours:
        has = f"pmutool {theirs}" if theirs else "no pmutool"
        raise RecordError(
            f"the worker {worker} has {has}, and this run has {ours}",
            remedy="install the same version on every machine, and restart the workers",
        )
    if unseen:
        raise cannot_see(worker, unseen[0])


def _run_on_worker(version: str, job: Job, tasks: list[Task]) -> list[Outcome]:
    """Run a batch. A worker that has just arrived may get one before it has been checked."""
    from distributed import get_worker

    worker = get_worker().address
    _require_fit(worker, version, *_viewer()([str(job.scratch)]))
    forget_folders()  # A worker outlives the run.
    return [outcome._replace(worker=worker) for outcome in job.run(tasks)]

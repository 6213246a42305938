"""Where records run: what a run needs of its workers, and the pool of local processes."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol

from pmutool.errors import RecordError
from pmutool.process import keep_lean

if TYPE_CHECKING:  # A worker imports this module before `keep_lean`, and numpy must come after.
    from pmutool.batch.job import Job, Outcome, Task


class Workers(Protocol):
    """What a run needs of its workers."""

    lost: tuple[type[BaseException], ...]
    """What a future raises when the worker died under it."""

    def submit(self, job: "Job", tasks: "list[Task]") -> "Future[list[Outcome]]":
        """Start a batch, or queue it."""

    def capacity(self, job: "Job", task: "Task") -> int:
        """Return how many batches can run at once. Raise if a worker is unfit for the task."""

    def recover(self) -> None:
        """Get ready to go on after a worker died."""

    def close(self) -> None:
        """Stop at once, whatever is running."""


def start_workers(jobs: int, scheduler: str | None) -> Workers:
    if scheduler:
        from pmutool.batch.cluster import ClusterWorkers

        return ClusterWorkers(scheduler)
    return LocalWorkers(jobs or available_cores())


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_worker(temporary: str) -> None:
    # The parent answers Ctrl-C, and a worker does not outlive it, even if it is killed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=[temporary], daemon=True).start()
    tempfile.tempdir = temporary
    keep_lean()
    import pyarrow

    pyarrow.set_cpu_count(1)


def _exit_with_parent(temporary: str) -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(temporary, ignore_errors=True)
        os._exit(1)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts in this block does not hear Ctrl-C while it is still importing."""
    if sys.platform == "win32":
        yield
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class LocalWorkers:
    lost: tuple[type[BaseException], ...] = (BrokenExecutor,)

    def __init__(self, jobs: int) -> None:
        # Windows can wait on no more processes than this.
        self._jobs = min(jobs, 61) if os.name == "nt" else jobs
        self._others = set(multiprocessing.active_children())
        self._start()

    def _start(self) -> None:
        # A worker that is stopped cannot remove what it has unpacked, so the parent does.
        self._temporary = tempfile.mkdtemp(prefix="pmutool-")
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(self._jobs, context, _start_worker, (self._temporary,))

    def submit(self, job: "Job", tasks: "list[Task]") -> "Future[list[Outcome]]":
        try:
            with _ctrl_c_held_back():
                return self._pool.submit(job.run, tasks)
        except BrokenExecutor as error:
            lost: Future[list[Outcome]] = Future()
            lost.set_exception(error)
            return lost

    def capacity(self, job: "Job", task: "Task") -> int:
        return self._jobs

    def recover(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.terminate()
        self._pool.shutdown(cancel_futures=True)
        shutil.rmtree(self._temporary, ignore_errors=True)


def connection_lost() -> RecordError:
    remedy = "run again once it is back; what was finished is kept"
    return RecordError("the connection to the scheduler was lost", remedy=remedy)


def cannot_see(worker: str, path: object) -> RecordError:
    remedy = "mount the records and the results at the same paths on every machine"
    return RecordError(f"the worker {worker} cannot see {path}", remedy=remedy)

"""Where records run: a pool of local processes, or a Dask cluster."""

import logging
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol

from pmutool.errors import RecordError, UsageError
from pmutool.process import keep_lean

if TYPE_CHECKING:  # A worker imports this module before `keep_lean`, and numpy must come after.
    from pmutool.results.table import Row

_CONNECT_TIMEOUT_S = 15


class Workers(Protocol):
    """What a run needs of its workers."""

    lost: tuple[type[BaseException], ...]
    """What a future raises when the worker died under it."""

    def submit(self, task: Callable[[], "Row"]) -> "Future[Row]":
        """Start a task, or queue it."""

    def capacity(self) -> int:
        """Return how many records can run at once."""

    def recover(self) -> None:
        """Get ready to go on after a worker died."""

    def close(self) -> None:
        """Stop at once, whatever is running."""


def start_workers(jobs: int, scheduler: str | None) -> Workers:
    return ClusterWorkers(scheduler) if scheduler else LocalWorkers(jobs or available_cores())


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

    def submit(self, task: Callable[[], "Row"]) -> "Future[Row]":
        try:
            with _ctrl_c_held_back():
                return self._pool.submit(task)
        except BrokenExecutor as error:
            lost: Future[Row] = Future()
            lost.set_exception(error)
            return lost

    def capacity(self) -> int:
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


@contextmanager
def _while_connected() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # What a client raises depends on how far it has noticed the loss.
        raise connection_lost() from error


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

    def submit(self, task: Callable[[], "Row"]) -> "Future[Row]":
        with _while_connected():
            return self._executor.submit(task)

    def capacity(self) -> int:
        with _while_connected():
            return max(sum(self._client.nthreads().values()), 1)

    def recover(self) -> None:
        """The cluster restarts its workers by itself."""

    def close(self) -> None:
        self._client.close()

"""Where records run: a pool of local processes, or a Dask cluster. Both are `Executor`s."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from typing import Protocol

from pmutool.errors import UsageError
from pmutool.process import keep_lean

_CONNECT_TIMEOUT_S = 15


class Workers(Protocol):
    """An executor, and what a run needs to know of it."""

    executor: Executor
    lost: tuple[type[BaseException], ...]
    """What a future raises when the worker died under it."""

    def capacity(self) -> int:
        """Return how many records can run at once."""

    def recover(self) -> None:
        """Make `executor` usable again after a worker died."""

    def close(self) -> None:
        """Stop at once, whatever is running."""


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_worker() -> None:
    # The parent answers Ctrl-C, and a worker does not outlive it, even if it is killed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    keep_lean()
    import pyarrow

    pyarrow.set_cpu_count(1)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class LocalWorkers:
    lost: tuple[type[BaseException], ...] = (BrokenExecutor,)

    def __init__(self, jobs: int) -> None:
        # Windows can wait on no more processes than this.
        self._jobs = min(jobs, 61) if os.name == "nt" else jobs
        self._others = set(multiprocessing.active_children())
        self.executor: Executor = self._new_pool()

    def _new_pool(self) -> Executor:
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(self._jobs, context, _start_worker)

    def capacity(self) -> int:
        return self._jobs

    def recover(self) -> None:
        self.close()
        self.executor = self._new_pool()

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.terminate()
        self.executor.shutdown(cancel_futures=True)


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise UsageError(
                "--scheduler needs Dask", remedy="install pmutool with its extra `cluster`"
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UsageError(
                f"no Dask scheduler answers at {address}: {error}",
                remedy="start one with `dask scheduler`, and give the address that it prints",
            ) from None
        self.lost: tuple[type[BaseException], ...] = (KilledWorker,)
        self.executor: Executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def recover(self) -> None:
        """The cluster restarts its workers by itself."""

    def close(self) -> None:
        self._client.close()

"""One writer at a time. The system frees the lock when its process ends, however it ends.

The package filelock does the same, but its import would add 13 ms to every run.
"""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pmutool.atomic import output_errors

Notify = Callable[[str], None]
"""Takes a sentence for the user."""

_RETRY_S = 0.1
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _acquired(descriptor: int, notify: Notify) -> bool:
    try:
        _lock(descriptor)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        notify("This file system has no locks. Start no other run into the folder meanwhile.")
    return True


@contextmanager
def locked(path: Path, notify: Notify) -> Iterator[None]:
    """Hold the lock of the file `path`, after waiting for whoever has it."""
    with output_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        with output_errors(path):
            if not _acquired(descriptor, notify):
                notify("Another run is writing here. This one waits until it has ended.")
                while not _acquired(descriptor, notify):
                    time.sleep(_RETRY_S)
        yield
    finally:
        os.close(descriptor)

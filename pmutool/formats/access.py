"""One wording for what the system says when a record cannot be read."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pmutool.errors import PmutoolError, RecordError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name `path` in our errors, and turn the system's refusal to read it into one of them."""
    try:
        yield
    except PmutoolError as error:
        error.path = error.path or str(path)
        raise
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        is_full = error.errno == errno.ENOSPC  # Only a scratch copy writes.
        remedy = "set TMPDIR to a folder with free space" if is_full else "check the path"
        raise RecordError(reason.lower(), path=path, remedy=remedy) from error

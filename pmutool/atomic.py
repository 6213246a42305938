"""Write files so that they appear whole or not at all."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from pmutool.errors import OutputError

_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0) if os.name == "nt" else ()


def patiently(change: Callable[[], object]) -> None:
    """Replace or remove a file. Windows refuses while a reader or a virus scanner has it open."""
    for wait_s in _WAITS_S:
        with suppress(PermissionError):
            change()
            return
        time.sleep(wait_s)
    change()


def require_absent(files: Iterable[Path]) -> None:
    """Refuse to go on if any of the files exists."""
    if present := next(filter(os.path.lexists, files), None):
        remedy = "another name, or --force (force=True)"
        raise OutputError("exists already", path=present, remedy=remedy)


@contextmanager
def output_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into an `OutputError`."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OutputError(
            f"cannot be written: {reason.lower()}",
            path=path,
            remedy="choose a place that you may write to and that has free space",
        ) from error


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a scratch path to write, which becomes `target` if the block ends without error."""
    scratch = target.with_name(f".{os.urandom(8).hex()}.part")
    try:
        with output_errors(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            patiently(partial(scratch.replace, target))
    finally:
        with suppress(OSError):
            scratch.unlink()

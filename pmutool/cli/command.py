"""What every command shares: bundles of options, and errors turned into an exit status."""

import errno
import inspect
import io
import json
import os
import stat
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from enum import IntEnum
from functools import wraps
from typing import Any

import typer

from pmutool.errors import OutputError, PmutoolError, RecordError


class Exit(IntEnum):
    DONE = 0
    CHECK_FAILED = 1
    WRONG_USAGE = 2
    NOT_PROCESSED = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def as_command(function: Callable[..., Exit | None]) -> Callable[..., None]:
    """Make a Typer command of a function that may return an exit status.

    A parameter whose type is a dataclass stands for that class's fields, so that options which
    several commands take are declared once.
    """
    own = inspect.signature(function).parameters
    bundles: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(bundle).parameters for name, bundle in bundles.items()}
    flat = [p for name in own for p in (fields[name].values() if name in fields else [own[name]])]

    @wraps(function)
    def command(**values: Any) -> None:
        _replace_unencodable_text()
        try:
            for name, bundle in bundles.items():
                values[name] = bundle(**{field: values.pop(field) for field in fields[name]})
            status = function(**values) or Exit.DONE
            sys.stdout.flush()
        except PmutoolError as error:
            _show_error(error)
            status = Exit.NOT_PROCESSED if isinstance(error, RecordError) else Exit.WRONG_USAGE
        except OSError as error:  # The library wraps its own errors, so this is from stdout.
            status = _exit_after_output_error(error)
        except KeyboardInterrupt:
            typer.echo("Interrupted. What was finished is kept.", err=True)
            status = Exit.INTERRUPTED
        raise typer.Exit(status)

    keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in flat]
    command.__dict__["__signature__"] = inspect.Signature(keywords)
    command.__annotations__ = {p.name: p.annotation for p in flat}
    del command.__wrapped__
    return command


def print_json(value: object) -> None:
    sys.stdout.write(json.dumps(value, indent=2) + "\n")


def _replace_unencodable_text() -> None:
    """Make a stream in a legacy code page print ? for a character that it lacks, and not fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def _is_pipe_closed(error: OSError) -> bool:
    if error.errno == errno.EINVAL and error.filename is None:  # Windows has this for EPIPE.
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return error.errno == errno.EPIPE


def _exit_after_output_error(error: OSError) -> Exit:
    is_pipe_closed = _is_pipe_closed(error)
    if not is_pipe_closed and error.errno != errno.ENOSPC:
        raise error
    # Python flushes stdout again at exit, which must not fail a second time.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if is_pipe_closed:
        return Exit.PIPE_CLOSED
    _show_error(OutputError("the disk is full", path=error.filename, remedy="free some space"))
    return Exit.NOT_PROCESSED


def _show_error(error: PmutoolError) -> None:
    from pmutool.cli.views.style import show_error, stderr

    show_error(stderr(), error.path, error.cause, error.remedy)

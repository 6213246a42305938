"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

from rich.console import Console

# A run that ends sooner shows nothing.
_BAR_AFTER_S = 0.5
_FIRST_LINE_AFTER_S = 2.0
_LINE_EVERY_S = 15.0


def _status(done: float, total: int, elapsed_s: float) -> str:
    left = timedelta(seconds=round(elapsed_s * (total - done) / done)) if done else "?"
    if total == 1:
        return f"{done:.0%} of the record, {100 * done / elapsed_s:.3g} % a second, {left} left"
    return f"{int(done):,} of {total:,} records, {done / elapsed_s:,.1f} a second, {left} left"


@contextmanager
def progress(console: Console, total: int, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with how many records are done, a whole number or not."""
    started_s = time.monotonic()
    due_s = _BAR_AFTER_S if console.is_terminal else _FIRST_LINE_AFTER_S
    show: Callable[[float, str], None] | None = None

    with ExitStack() as stack:

        def advance(done: float) -> None:
            nonlocal due_s, show
            elapsed_s = time.monotonic() - started_s
            if quiet or elapsed_s < due_s:
                return
            if console.is_terminal:
                show = show or stack.enter_context(_bar(console, total))
                show(done, _status(done, total, elapsed_s))
                due_s = elapsed_s + 0.1
            else:
                console.print(_status(done, total, elapsed_s), soft_wrap=True)
                due_s = elapsed_s + _LINE_EVERY_S

        yield advance


@contextmanager
def _bar(console: Console, total: int) -> Iterator[Callable[[float, str], None]]:
    from rich.progress import BarColumn, Progress

    columns = BarColumn(24), "{task.description}"
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, status: bar.update(task, completed=done, description=status)

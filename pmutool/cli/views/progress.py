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
# The rate covers only the last half minute or so, because a rerun skips old records quickly.
_RECENT_S = 20.0
_RECENT_RECORDS = 20


class _Throughput:
    """Describes a run's progress, its rate and the time that remains."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._older = self._newer = (0.0, 0.0)

    def status(self, done: float, elapsed_s: float) -> str:
        if done - self._newer[0] >= _RECENT_RECORDS and elapsed_s - self._newer[1] >= _RECENT_S:
            self._older, self._newer = self._newer, (done, elapsed_s)
        rate = (done - self._older[0]) / (elapsed_s - self._older[1])
        if self._total == 1:
            text, pace = f"{done:.0%} of the record", f"{100 * rate:.3g} %"
        else:
            text = f"{int(done):,} of {self._total:,} records"
            pace = f"{rate:,.1f}" if rate >= 1 else f"{rate:.2g}"
        if not rate:
            return text
        left = timedelta(seconds=round(max(self._total - done, 0) / rate))
        return f"{text}, {pace} a second, {left} left"


@contextmanager
def progress(console: Console, total: int, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with how many records are done, a whole number or not."""
    started_s, throughput = time.monotonic(), _Throughput(total)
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
                show(done, throughput.status(done, elapsed_s))
                due_s = elapsed_s + 0.1
            else:
                console.print(throughput.status(done, elapsed_s), soft_wrap=True)
                due_s = elapsed_s + _LINE_EVERY_S

        yield advance


@contextmanager
def _bar(console: Console, total: int) -> Iterator[Callable[[float, str], None]]:
    from rich.progress import BarColumn, Progress

    columns = BarColumn(24), "{task.description}"
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, status: bar.update(task, completed=done, description=status)

"""The consoles, and the shared ways to show text, numbers and tables.

Text from a file goes through `plain`, and the consoles read no markup, so it stays text.
"""

import errno
import re
from collections.abc import Callable, Iterable
from typing import Literal

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pmutool.wording import prefixed

NULL = "-"
"""Stands for a value that is not known."""

# Control codes, and marks that change the direction of writing.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDEST = 110


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Pass the error on to the command. Rich would exit with 1, which means a failed check."""
        raise BrokenPipeError(errno.EPIPE, "broken pipe")


def _console(*, errors: bool) -> Console:
    console = _Console(stderr=errors, markup=False, highlight=False, emoji=False)
    console.width = min(console.width, _WIDEST)
    return console


def stdout() -> Console:
    return _console(errors=False)


def stderr() -> Console:
    return _console(errors=True)


def plain(text: object) -> str:
    """Return text with its terminal control characters escaped."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def toml_text(text: str) -> str:
    """Return a TOML string, in quotes."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04X}", escaped) + '"'


def number(value: float | None, digits: int = 2) -> str:
    return NULL if value is None else f"{value:.{digits}f}"


def with_unit(value: float | None, unit: str, digits: int = 4) -> str:
    """Return `digits` significant digits with a prefix: 127.0 kV, 53.20 ms."""
    if value is None:
        return NULL
    value, unit = prefixed(value, unit, digits)
    decimals = max(digits - len(str(int(abs(value)))), 0)
    return f"{value:.{decimals}f} {plain(unit)}"


def new_table(*headers: str) -> Table:
    """Return a table with no frame. A header that starts with > is right-aligned and never cut."""
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0), header_style=""
    )
    for header in headers:
        justify: Literal["left", "right"] = "right" if header.startswith(">") else "left"
        table.add_column(
            header.removeprefix(">"), justify=justify, no_wrap=justify == "right", overflow="fold"
        )
    return table


def heading(console: Console, title: str, remark: str = "") -> None:
    console.print()
    console.print(Text.assemble((title, "bold"), (f"  {remark}" if remark else "", "dim")))


def show_pairs(console: Console, pairs: Iterable[tuple[str, str | Text]]) -> None:
    """Print labels or bullets, with text that wraps beside them."""
    grid = Table.grid(padding=(0, 1))
    grid.add_column(no_wrap=True, style="dim")
    grid.add_column(overflow="fold")
    for label, text in pairs:
        grid.add_row(label, text if isinstance(text, Text) else plain(text))
    console.print(grid)


def show_notes(console: Console, notes: Iterable[str]) -> None:
    if bullets := [("-", note) for note in notes]:
        heading(console, "Notes")
        show_pairs(console, bullets)


def show_error(console: Console, path: str | None, cause: str, remedy: str | None) -> None:
    where = f"{plain(path)}: " if path else ""
    console.print(Text.assemble(("error: ", "bold red"), where, plain(cause)), soft_wrap=True)
    if remedy:
        console.print(f"  try: {plain(remedy)}", soft_wrap=True)


def warner(path: object) -> Callable[[str], None]:
    """Return a function that shows a sentence as a warning about `path`."""
    return lambda sentence: show_warnings(stderr(), str(path), [sentence])


def show_warnings(console: Console, path: str, warnings: Iterable[str]) -> None:
    for warning in warnings:
        text = Text.assemble(("warning: ", "bold yellow"), plain(f"{path}: {warning}"))
        console.print(text, soft_wrap=True)

"""The faults in the summary of one record."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from pmutool.cli.views.style import heading, plain, show_pairs
from pmutool.results.story import by_fault, fault_asides, tell_fault
from pmutool.results.table import Row
from pmutool.wording import counted

_MOST_FAULTS = 6


def show_faults(console: Console, rows: Sequence[Row]) -> None:
    faults = by_fault(rows)
    heading(
        console, "Faults", counted(len(faults), "fault") if faults else "none seen in the currents"
    )
    name_group = len({row["group"] for row in rows}) > 1
    pairs: list[tuple[str, str | Text]] = []
    for main, *others in faults[:_MOST_FAULTS]:
        text = Text(plain(tell_fault(main, name_group=name_group)))
        for aside in fault_asides(main, others):
            text.append(f"\n{plain(aside)}", "dim")
        pairs.append((f"{main['fault']}.", text))
    show_pairs(console, pairs)
    if left := len(faults[_MOST_FAULTS:]):
        console.print(f"The faults table has the other {left:,}.", style="dim")

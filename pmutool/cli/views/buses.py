"""The summary of a record's bus check."""

from collections.abc import Sequence

from rich.console import Console

from pmutool.results.table import Row


def show_buses(console: Console, rows: Sequence[Row]) -> None:
    """Show the `kcl` rows of one record."""
    for row in rows:
        console.print(f"{row['bus']} {row['phase']}: {row['verdict']}", markup=False)

"""The sags, swells and interruptions in the summary of one record."""

from collections.abc import Sequence

from rich.console import Console

from pmutool.results.table import Row


def show_events(console: Console, events: Sequence[Row], stages: Sequence[Row]) -> None:
    """Print a line for each event."""
    for event in events:
        console.print(
            f"{event['start_s']:.3f} s  {event['kind']} to {event['residual_pu']:.2f} pu"
            f" for {1e3 * event['duration_s']:.0f} ms on {event['group']}",
            markup=False,
        )

"""The summary of one record."""

from collections.abc import Callable, Sequence
from functools import partial

from rich.console import Console
from rich.text import Text

from pmutool.cli.views import style
from pmutool.cli.views.buses import show_buses
from pmutool.cli.views.events import show_events
from pmutool.cli.views.faults import show_faults
from pmutool.cli.views.harmonics import show_harmonics, show_power
from pmutool.results.registry import tables_of_findings
from pmutool.results.table import Row, Table
from pmutool.wording import counted

_MOST_ROWS = 10
_PREFAULT = "Magnitudes and unbalance are from the first cycles, before any event."
_NO_PREFAULT = "The record has no prefault cycle, so it gives no magnitudes here."


def show_title(console: Console, record: Row, rates_hz: Sequence[float]) -> None:
    """Print what a record is."""
    origin = ", ".join(filter(None, (record["station"], record["device"])))
    console.print(Text.assemble((style.plain(record["record"]), "bold"), "  ", style.plain(origin)))
    start_time = record["start_time"]
    facts = [
        record["format"],
        start_time and f"{start_time[:23].replace('T', ' ')} UTC",
        style.with_unit(record["duration_s"], "s", 3),
        _rates(rates_hz),
        record["nominal_hz"] and f"nominal {record['nominal_hz']:g} Hz",
    ]
    console.print(style.plain(", ".join(filter(None, facts[:2]))), style="dim")
    console.print(", ".join(filter(None, facts[2:])), style="dim")


def _rates(rates_hz: Sequence[float]) -> str:
    shown = list(dict.fromkeys(f"{rate_hz:.6g}" for rate_hz in rates_hz))
    if len(shown) > 2:
        return f"{min(rates_hz):.0f} to {max(rates_hz):.0f} samples/s"
    return f"{' and '.join(shown)} samples/s" if shown else ""


def _percent(part: float | None, whole: float | None) -> str:
    return style.NULL if part is None or not whole else f"{100 * part / whole:.1f}"


def _show_groups(console: Console, groups: Sequence[Row], method: str) -> None:
    style.heading(console, "Phasors and frequency", f"{method}; unflagged frequencies only")
    # A single channel has no sequences.
    size = ">magnitude" if any(group["wiring"] == "single" for group in groups) else ">pos. seq."
    table = style.new_table("group", size, ">neg %", ">zero %", ">mean Hz", ">range Hz", ">good %")
    for group in groups:
        lowest, highest = group["lowest_frequency_hz"], group["highest_frequency_hz"]
        table.add_row(
            style.plain(group["group"]),
            style.with_unit(group["positive"], group["unit"]),
            _percent(group["negative"], group["positive"]),
            _percent(group["zero"], group["positive"]),
            style.number(group["mean_frequency_hz"], 3),
            style.NULL if lowest is None else f"{lowest:.2f}-{highest:.2f}",
            f"{100 * group['unflagged'] // max(group['reports'], 1)}",
        )
    console.print(table)
    has_prefault = any(group["time_s"] is not None for group in groups)
    console.print(_PREFAULT if has_prefault else _NO_PREFAULT, style="dim")


def show_record(console: Console, summary: Row) -> None:
    show_title(console, summary, summary["sample_rates_hz"])
    if summary["status"] == "skipped":
        console.print()
        console.print(Text.assemble(("Skipped: ", "bold yellow"), style.plain(summary["message"])))
    if "faults" in summary:
        show_faults(console, summary["faults"])
    if summary.get("groups"):
        _show_groups(console, summary["groups"], summary["method"])
    if summary.get("distortion"):
        show_harmonics(console, summary["distortion"])
    if summary.get("circuits"):
        show_power(console, summary["circuits"])
    for table in tables_of_findings():
        if table.name in summary:
            _VIEWS.get(table.name, partial(_show_rows, table))(console, summary)
    style.show_notes(console, summary["notes"])


def _show_rows(table: Table, console: Console, summary: Row) -> None:
    """Show the first rows of a table that has no view of its own."""
    rows = summary[table.name]
    style.heading(console, table.name, counted(len(rows), "row"))
    if rows:
        shown = style.new_table(*rows[0])
        for row in rows[:_MOST_ROWS]:
            cells = (f"{v:.6g}" if isinstance(v, float) else v for v in row.values())
            shown.add_row(*(style.NULL if cell is None else style.plain(cell) for cell in cells))
        console.print(shown)


_VIEWS: dict[str, Callable[[Console, Row], None]] = {
    "sags": lambda console, summary: show_events(console, summary["sags"], summary["sag_stages"]),
    "faults": lambda console, summary: None,
    "sag_stages": lambda console, summary: None,
    "kcl": lambda console, summary: show_buses(console, summary["kcl"]),
}


def show_tables(console: Console, totals: Row) -> None:
    """Print where the results are."""
    console.print()
    where = style.plain(totals["output"])
    line = Text.assemble(("Tables", "bold"), f" in {where}: ", ", ".join(totals["tables"]))
    # A path is never broken, so that it can be copied.
    console.print(line, soft_wrap=len(where) > console.width / 2)

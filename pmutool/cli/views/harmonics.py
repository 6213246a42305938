"""A record's harmonics and power."""

from collections.abc import Sequence
from itertools import groupby

from rich.console import Console

from pmutool.cli.views import style
from pmutool.results.table import Row

# A harmonic below this would be shown as 0.0.
_LEAST_SHOWN_PERCENT = 0.05


def _most_distorted(channels: Sequence[Row]) -> Row:
    """Return the channel with the highest THD. A neutral's says little, and is passed over."""
    return max(
        (channel for channel in channels if channel["component"] != "n"),
        key=lambda channel: (channel["thd_percent"] is not None, channel["thd_percent"]),
    )


def harmonics_in_brief(channels: Sequence[Row]) -> list[str]:
    """Return the highest THD of the three-phase voltages and currents, or else of single ones."""
    known = [c for c in channels if c["thd_percent"] is not None and c["component"] != "n"]
    words = []
    for quantity in ("voltage", "current"):
        own = [channel for channel in known if channel["quantity"] == quantity]
        if own := [channel for channel in own if channel["component"] != "single"] or own:
            words.append(f"{quantity} THD {_most_distorted(own)['thd_percent']:.1f} %")
    return words


def _windows(row: Row) -> str:
    return f"{row['unflagged']:,}/{row['windows']:,}"


def show_harmonics(console: Console, channels: Sequence[Row]) -> None:
    style.heading(console, "Harmonics", "each group's most distorted phase; unflagged windows only")
    table = style.new_table(
        "channel", ">fundamental", ">THD %", ">to order", ">windows", "largest orders, %"
    )
    for _, own in groupby(channels, lambda channel: channel["group"]):
        row = _most_distorted(list(own))
        largest = [each for each in row["largest"] if each["percent"] >= _LEAST_SHOWN_PERCENT]
        orders = ", ".join(f"h{each['order']} {each['percent']:.1f}" for each in largest)
        table.add_row(
            style.plain(row["channel"]),
            style.with_unit(row["fundamental"], row["unit"]),
            style.number(row["thd_percent"]),
            style.number(row["highest_order"], 0),
            _windows(row),
            orders if row["unflagged"] else f"flagged: {max(row['flags'], key=row['flags'].get)}",
        )
    console.print(table)


def show_power(console: Console, circuits: Sequence[Row]) -> None:
    style.heading(console, "Power", "the mean of the unflagged windows")
    table = style.new_table(
        "currents", "voltages", ">active", ">reactive", ">apparent", ">factor", ">windows"
    )
    for row in circuits:
        table.add_row(
            style.plain(row["group"]),
            style.plain(row["voltage_group"]),
            style.with_unit(row["active_w"], "W"),
            style.with_unit(row["reactive_var"], "var"),
            style.with_unit(row["apparent_va"], "VA"),
            style.number(row["power_factor"], 3),
            _windows(row),
        )
    console.print(table)

"""What `info` prints: a record's description, or a site file to edit."""

from collections.abc import Iterator, Sequence

from rich.console import Console

from pmutool.channels.site import SITE_FILE_VERSION
from pmutool.cli.views import style
from pmutool.cli.views.record import show_title
from pmutool.cli.views.style import toml_text
from pmutool.results.table import Row
from pmutool.wording import counted, some_of

_MOST_CHANNELS_LISTED = 200


def _ratio(channel: Row) -> str:
    side = {"primary": "P", "secondary": "S", None: ""}[channel["side"]]
    if not channel["primary"]:
        return side
    return f"{channel['primary']:.6g}:{channel['secondary']:.4g} {side}".strip()


def _show_channels(console: Console, channels: Sequence[Row]) -> None:
    style.heading(console, "Analog channels", "P or S: the side that the file stores")
    table = style.new_table(">#", "name", "unit", ">ratio", "group", "as")
    for number, channel in enumerate(channels[:_MOST_CHANNELS_LISTED], start=1):
        table.add_row(
            str(number),
            style.plain(channel["name"]),
            style.plain(channel["unit"]),
            _ratio(channel),
            style.plain(channel["group"] or "left out"),
            channel["component"] or "",
            style=None if channel["group"] else "dim",
        )
    console.print(table)
    if len(channels) > _MOST_CHANNELS_LISTED:
        console.print(f"and {len(channels) - _MOST_CHANNELS_LISTED} more; --json lists them all")


def _show_groups(console: Console, groups: Sequence[Row]) -> None:
    style.heading(console, "Groups")
    table = style.new_table("name", "quantity", "channels", "rotation", ">highest RMS")
    for group in groups:
        table.add_row(
            style.plain(group["name"]),
            group["quantity"],
            " ".join(group["channels"]),
            "-".join(group["rotation"] or ""),
            style.with_unit(group["highest_rms"], group["unit"]),
        )
    console.print(table)


def show_info(console: Console, record: Row, *, first: bool) -> None:
    if not first:
        console.print()
    show_title(console, record, [segment["sample_rate_hz"] for segment in record["segments"]])
    size = [
        counted(record["samples"], "sample"),
        f"{len(record['analog_channels'])} analog",
        f"{len(record['status_channels'])} status channels",
    ]
    if record["trigger_s"] is not None:
        size.append(f"trigger at {record['trigger_s']:.4f} s")
    console.print(", ".join(size), style="dim")
    if record["nothing_to_analyse"]:
        style.heading(console, "Nothing to analyse:", record["nothing_to_analyse"])
    if record["groups"]:
        _show_groups(console, record["groups"])
    if record["buses"]:
        style.heading(console, "Declared buses")
        pairs = ((style.plain(name), " ".join(each)) for name, each in record["buses"].items())
        style.show_pairs(console, pairs)
    if record["analog_channels"]:
        _show_channels(console, record["analog_channels"])
    if record["status_channels"]:
        style.heading(console, "Status channels")
        console.print(style.plain(some_of([each["name"] for each in record["status_channels"]])))
    style.show_notes(console, record["notes"])


def _site(record: Row, by_file: bool) -> Iterator[str]:
    yield "\n[[site]]"
    if record["station"]:
        yield f"station = {toml_text(record['station'])}"
    pattern = f"file = {toml_text(record['record'])}"
    yield pattern if by_file or not record["station"] else f"# {pattern}"
    yield f"# nominal_hz = {record['nominal_hz'] or 50:g}"
    yield '# timezone = "Europe/Berlin"'
    yield '# ignore = ["spare*"]'
    for group in record["groups"]:
        yield f"\n[site.groups.{toml_text(group['name'])}]"
        yield f'quantity = "{group["quantity"]}"'
        for component, name in group["channels"].items():
            yield f"{component} = {toml_text(name)}"
        if group["quantity"] == "voltage":
            yield f"# nominal_voltage_v = {float(format(group['highest_rms'], '.3g'))}"
    if record["analog_channels"]:
        yield f"\n# [site.channels.{toml_text(record['analog_channels'][0]['name'])}]"
        yield "# ratio = 400\n# invert = true"
    yield "\n[site.buses]"
    for name, members in record["buses"].items():
        yield f"{toml_text(name)} = [{', '.join(map(toml_text, members))}]"
    yield '# main = ["feeder 1", "feeder 2", "-transformer"]'


def site_file(records: Sequence[Row]) -> str:
    """Return a site file that says what was found, for the user to correct."""
    lines = ["# Use with --config. A site applies to the records that its patterns match."]
    lines.append(f"version = {SITE_FILE_VERSION}")
    for record in records:
        lines += _site(record, by_file=len(records) > 1)
    return "\n".join(lines) + "\n"

"""What `info` prints: a record's description, or a site file to edit."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from rich.console import Console

from pmutool.channels.contacts import ROLES
from pmutool.channels.groups import Group
from pmutool.channels.site import SITE_FILE_VERSION
from pmutool.channels.survey import Survey
from pmutool.cli.views import style
from pmutool.cli.views.record import show_title
from pmutool.cli.views.style import toml_text
from pmutool.record import Line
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


def _show_groups(console: Console, groups: Sequence[Row], read_whole: bool) -> None:
    style.heading(console, "Groups", "" if read_whole else "from a few parts of a long record")
    table = style.new_table("name", "quantity", "channels", "rotation", ">highest RMS")
    for group in groups:
        table.add_row(
            style.plain(group["name"]),
            ("derived " if group["derived"] else "") + group["quantity"],
            " ".join(group["channels"]),
            "-".join(group["rotation"] or ""),
            style.with_unit(group["highest_rms"], group["unit"]),
        )
    console.print(table)


def _show_lines(console: Console, lines: Sequence[Row]) -> None:
    style.heading(console, "Lines", "primary ohms of the whole line")
    table = style.new_table("name", "currents", "voltages", ">km", ">Z1", ">Z0")
    for line in lines:
        impedances = (line["z1_ohm"], line["z0_ohm"])
        table.add_row(
            style.plain(line["name"] + line["series_compensated"] * " (series-compensated)"),
            style.plain(line["currents"] + line["currents_reversed"] * " (reversed)"),
            style.plain(line["voltages"] or style.NULL),
            f"{line['length_km']:g}" if line["length_km"] else style.NULL,
            *(f"{z[0]:.4g}+j{z[1]:.4g}" if z else style.NULL for z in impedances),
        )
    console.print(table)


def _show_status_channels(console: Console, channels: Sequence[Row]) -> None:
    style.heading(console, "Status channels")
    names = {role: [c["name"] for c in channels if c["role"] == role] for role in (*ROLES, None)}
    pairs = ((role or "no role", some_of(each)) for role, each in names.items() if each)
    style.show_pairs(console, pairs)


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
        _show_groups(console, record["groups"], record["read_whole"])
    if record["buses"]:
        style.heading(console, "Declared buses")
        pairs = ((style.plain(name), " ".join(each)) for name, each in record["buses"].items())
        style.show_pairs(console, pairs)
    if record["lines"]:
        _show_lines(console, record["lines"])
    if finding := record["device_finding"]:
        location = None if finding["location"] is None else f"at {finding['location']:g}"
        words = (finding["fault_type"], "fault", location, finding["location_unit"])
        style.heading(console, "The device says:", " ".join(filter(None, words)))
    if record["analog_channels"]:
        _show_channels(console, record["analog_channels"])
    if record["status_channels"]:
        _show_status_channels(console, record["status_channels"])
    style.show_notes(console, record["notes"])


def _group_table(group: Group) -> Iterator[str]:
    yield f"\n[site.groups.{toml_text(group.name)}]"
    yield f'quantity = "{group.quantity}"'
    for member in group.members:
        if member.recorded:
            yield f"{member.component} = {toml_text(member.name)}"
    if group.derived:
        yield "derived = true"
    if group.quantity == "voltage":
        yield f"# nominal_voltage_v = {float(format(group.level, '.3g'))}"


def _channel_tables(surveyed: Survey) -> Iterator[str]:
    # A declared group is taken as it stands, so a line stored as "ba" has to be negated here.
    members = [member for group in surveyed.groups for member in group.members if member.recorded]
    negated = dict.fromkeys(member.name for member in members if member.scale < 0)
    for name in negated:
        yield f"\n[site.channels.{toml_text(name)}]\ninvert = true"
    if example := next((each.name for each in members if each.name not in negated), None):
        yield f"\n# [site.channels.{toml_text(example)}]\n# ratio = 400\n# invert = true"


def _line_tables(surveyed: Survey) -> Iterator[str]:
    """Yield the record's lines, or an example. Each stays a comment until the user checks it."""
    lines = list(surveyed.record.lines)
    if not lines and surveyed.circuits:
        first = surveyed.circuits[0]
        voltages = first.voltages.name if first.voltages else None
        lines = [Line("name", first.currents.name, voltages, 80, 4 + 32j, 20 + 100j)]
    for line in lines:
        yield "\n# Impedances are [R, X] of the whole line, in primary ohms."
        yield f"# [site.lines.{toml_text(line.name)}]"
        yield f"# currents = {toml_text(line.currents)}"
        if line.voltages:
            yield f"# voltages = {toml_text(line.voltages)}"
        yield f"# length_km = {line.length_km:g}" if line.length_km else "# length_km ="
        for key, z in (("z1_ohm", line.z1_ohm), ("z0_ohm", line.z0_ohm)):
            if z is not None:
                yield f"# {key} = [{z.real:.5g}, {z.imag:.5g}]"
        yield f"# series_compensated = {str(line.series_compensated).lower()}"
        if line.currents_reversed:
            yield "# currents_reversed = true"


def _site(surveyed: Survey, by_file: bool) -> Iterator[str]:
    record = surveyed.record
    yield "\n[[site]]"
    if record.station:
        yield f"station = {toml_text(record.station)}"
    # TOML cannot hold the bytes of a name that is not Unicode. Each becomes a ?, which matches it.
    pattern = f"file = {toml_text(record.name.encode(errors='replace').decode())}"
    yield pattern if by_file or not record.station else f"# {pattern}"
    yield f"# nominal_hz = {50 if math.isnan(surveyed.nominal_hz) else surveyed.nominal_hz:g}"
    yield '# timezone = "Europe/Berlin"'
    yield '# ignore = ["spare*"]'
    for group in surveyed.groups:
        yield from _group_table(group)
    yield from _channel_tables(surveyed)
    yield from _line_tables(surveyed)
    if record.status_channels:
        yield '\n# [site.contacts]\n# trip = ["OUT101", "TRIP*"]'
    yield "\n[site.buses]"
    for bus in surveyed.buses:
        members = (toml_text(("+" if sign > 0 else "-") + name) for sign, name in bus.members)
        yield f"{toml_text(bus.name)} = [{', '.join(members)}]"
    yield '# main = ["feeder 1", "feeder 2", "-transformer"]'


def site_file(surveys: Iterable[Survey]) -> str:
    """Return a site file that says what was found, for the user to correct."""
    lines = ["# Use with --config. A site applies to the records that its patterns match."]
    lines.append(f"version = {SITE_FILE_VERSION}")
    surveys = iter(surveys)
    first_two = list(islice(surveys, 2))
    for surveyed in chain(first_two, surveys):
        lines += _site(surveyed, by_file=len(first_two) > 1)
    # PowerShell 5.1 garbles redirected text that is not ASCII. Such text stands only in quotes.
    return re.sub(r"[^\0-\x7f]", _escape, "\n".join(lines) + "\n")


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"

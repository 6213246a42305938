"""The summary of a record's bus check."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from pmutool.cli.views.style import NULL, heading, new_table, plain, show_pairs, toml_text
from pmutool.results.table import Row

_STYLES = {"fail": "bold red", "warn": "bold yellow", "pass": "green", "inconclusive": "dim"}
_LABELS = {"unknown": "cause unknown", "ct_saturation": "CT saturation"}
_TIMED_CAUSES = ("ct_saturation", "dead_channel", "inrush", "unknown")
# A shell interprets these even between double quotes.
_SHELL_MARKS = frozenset('"$`\\!')


def show_buses(console: Console, rows: Sequence[Row]) -> None:
    """Show the `kcl` rows of one record: each bus, the neutrals, and how to declare what is new."""
    buses = defaultdict(list)
    for row in rows:
        if row["kind"] != "neutral":
            buses[row["bus"]].append(row)
    for own in buses.values():
        _show_bus(console, own)
    if neutrals := [row for row in rows if row["kind"] == "neutral"]:
        _show_neutrals(console, neutrals)
    if found := [own[0] for own in buses.values() if own[0]["kind"] == "discovered"]:
        _show_declarations(console, found)
    elif nearest := [own[0] for own in buses.values() if own[0]["kind"] == "candidate"]:
        _show_nearest(console, nearest[0])


def _show_bus(console: Console, rows: Sequence[Row]) -> None:
    first = rows[0]
    if first["kind"] == "candidate":
        heading(console, "No bus", "none is declared, and none is found")
    else:
        heading(console, plain(first["bus"]), first["kind"])
    if first["members"]:
        label = "nearest" if first["kind"] == "candidate" else "members"
        show_pairs(console, [(label, "  ".join(first["members"]))])
    alike = defaultdict(list)
    for row in rows:
        alike[row["verdict"], row["cause"], row["detail"]].append(row)
    table = new_table("phase", "verdict", ">residual", "finding")
    for same in sorted(alike.values(), key=lambda same: list(_STYLES).index(same[0]["verdict"])):
        shares = [row["residual_pu"] for row in same if row["residual_pu"] is not None]
        table.add_row(
            " ".join(dict.fromkeys(row["phase"] for row in same)),
            Text(same[0]["verdict"], _STYLES[same[0]["verdict"]]),
            f"{100 * max(shares):.1f} %" if shares else NULL,
            _finding(same),
        )
    console.print(table)


def _finding(rows: Sequence[Row]) -> Text:
    """Return the cause, detail and alternatives that some rows share."""
    row = rows[0]
    text = Text(plain(row["detail"] or ""))
    if row["cause"]:
        label = _LABELS.get(row["cause"], row["cause"].replace("_", " "))
        text = Text.assemble((label, "bold"), ": ", text)
    unchecked = row["verdict"] == "inconclusive" and row["kind"] != "candidate"
    if (unchecked or row["cause"] in _TIMED_CAUSES) and row["start_s"] is not None:
        start_s, end_s = min(r["start_s"] for r in rows), max(r["end_s"] for r in rows)
        text.append(f" ({start_s:.3f} to {end_s:.3f} s)")
    if row["alternatives"]:
        text.append(f"\nor else: {plain('; '.join(row['alternatives']))}", "dim")
    return text


def _show_neutrals(console: Console, rows: Sequence[Row]) -> None:
    counts = Counter(row["verdict"] for row in rows)
    heading(console, "Neutrals", ", ".join(f"{counts[v]} {v}" for v in _STYLES if counts[v]))
    judged = [row for row in rows if row["start_s"] is not None]
    told = [row for row in judged if row["verdict"] != "pass" or row["factor"] < 0]
    show_pairs(console, [(row["verdict"], _finding([row])) for row in told])


def _show_declarations(console: Console, buses: Sequence[Row]) -> None:
    """Print unwrapped lines, so that they can be pasted."""
    members = {bus["bus"]: [_member(each) for each in bus["members"]] for bus in buses}
    # A name with a comma, or one that a shell would interpret, can only go into the site file.
    if all(_suits_option(name) for names in members.values() for name in names):
        heading(console, "To declare what was found", "add to the command")
        console.print(" ".join(map(_option, members.values())), soft_wrap=True)
        heading(console, "Or", "put in a site file, for --config")
    else:
        heading(console, "To declare what was found", "put in a site file, for --config")
    console.print("[[site]]\n[site.buses]")
    for bus, names in members.items():
        console.print(f"{bus} = [{', '.join(map(toml_text, names))}]", soft_wrap=True)


def _show_nearest(console: Console, nearest: Row) -> None:
    names = [_member(each) for each in nearest["members"]]
    if names and all(map(_suits_option, names)):
        heading(console, "If you know the bus or line", "declare it like this for a diagnosis")
        console.print(_option(names), soft_wrap=True)


def _option(names: Sequence[str]) -> str:
    return f'--bus "{",".join(names)}"'


def _member(signed: str) -> str:
    """Drop a plus, unless the name itself begins with a sign."""
    return signed if signed[1:].startswith(("+", "-", "−")) else signed.removeprefix("+")


def _suits_option(name: str) -> bool:
    return "," not in name and plain(name) == name and _SHELL_MARKS.isdisjoint(name)

"""The sags, swells and interruptions in the summary of one record."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.text import Text

from pmutool.cli.views.style import NULL, heading, new_table, number, plain, with_unit
from pmutool.results.events import SAME_DEPTH_PU, EventRows, events_of, is_unsure, type_of
from pmutool.results.table import Row
from pmutool.wording import counted

_MOST_EVENTS = 10
_MOST_STAGES = 5
_STYLES = {"sag": "yellow", "swell": "magenta", "interruption": "red"}


def show_events(console: Console, events: Sequence[Row], stages: Sequence[Row]) -> None:
    """Print each event once for all the groups that saw it alike."""
    if not events:
        heading(console, "Events", "no sags, swells or interruptions")
        return
    merged = _merged(events_of(events, stages))
    kinds = Counter(alike[0].row["kind"] for alike in merged)
    counts = ", ".join(counted(count, kind) for kind, count in kinds.items())
    names_groups = len({event["group"] for event in events}) > 1
    where = "" if names_groups else f" on {plain(events[0]['group'])}"
    heading(console, "Events", counts + where)

    deepest = sorted(merged, key=lambda alike: -alike[0].depth_pu)[:_MOST_EVENTS]
    table = new_table(">start s", ">duration", ">pu", "event", "phases", "suggests")
    for alike in sorted(deepest, key=lambda alike: alike[0].row["start_s"]):
        for cells in _lines(alike[0].row, alike[0].stages, _where(alike) if names_groups else None):
            table.add_row(*cells)
    console.print(table)
    if left := len(merged) - len(deepest):
        console.print(f"These are the deepest. The sags table has the other {left:,}.", style="dim")


def _merged(events: list[EventRows]) -> list[list[EventRows]]:
    """Gather the events of different groups that are alike, each with its deepest first."""
    merged: list[list[EventRows]] = []
    going_on: list[list[EventRows]] = []
    for event in events:
        going_on = [alike for alike in going_on if alike[0].end_s > event.row["start_s"]]
        if same := next((alike for alike in going_on if alike[0].has_same_stages(event)), None):
            same.append(event)
        else:
            merged.append([event])
            going_on.append(merged[-1])
    return [sorted(alike, key=lambda event: -event.depth_pu) for alike in merged]


def _where(alike: list[EventRows]) -> str:
    deepest, *others = alike
    where = f"on {plain(deepest.row['group'])}"
    if not others:
        return where
    more = f"+{counted(len(others), 'group')}"
    if deepest.depth_pu - others[-1].depth_pu <= SAME_DEPTH_PU:
        return f"{where} {more}"
    levels = dict.fromkeys(number(each.row["residual_pu"]) for each in (others[0], others[-1]))
    return f"{where}\n{more} at {' to '.join(levels)} pu"


def _lines(event: Row, stages: Sequence[Row], where: str | None) -> Iterator[list[str | Text]]:
    """Yield the event's line and, if it has several stages, one for each."""
    staged = len(stages) > 1
    is_open = event["open_start"] or event["open_end"]
    asides = [None if staged else _doubt(event), where]
    suggests = Text("\n").join(
        [
            Text(counted(len(stages), "stage") + ":" if staged else _suggestion(event)),
            *(Text(aside, "dim") for aside in asides if aside),
        ]
    )
    kind = event["kind"] if staged else _kind_and_type(event)
    yield [
        ("<" if event["open_start"] else "") + number(event["start_s"], 3),
        (">" if is_open else "") + with_unit(event["duration_s"], "s", 3),
        number(event["residual_pu"]),
        Text(kind, f"bold {_STYLES[event['kind']]}"),
        "" if staged else event["phases"] or NULL,
        suggests,
    ]
    for stage in stages[:_MOST_STAGES] if staged else []:
        yield [
            Text(number(stage["start_s"], 3), "dim"),
            Text(with_unit(stage["duration_s"], "s", 3), "dim"),
            number(stage["residual_pu"]),
            f"  {_kind_and_type(stage)}",
            stage["phases"] or NULL,
            _suggestion(stage),
        ]
    if len(stages) > _MOST_STAGES:
        yield ["", "", "", Text(f"  and {len(stages) - _MOST_STAGES} more", "dim"), "", ""]


def _kind_and_type(row: Row) -> str:
    return f"{row['kind'] or 'near normal'} {type_of(row)}".strip()


def _doubt(row: Row) -> str | None:
    """Return the first remark of a type that is not sure."""
    return row["remark"].partition(";")[0] if is_unsure(row) and row["remark"] else None


def _suggestion(row: Row) -> str:
    if row["cause"] is None:
        return NULL
    on_some = row["fault_phases"] not in (None, "abc")
    return f"{row['cause']} on {row['fault_phases']}" if on_some else str(row["cause"])

"""The sags, swells and interruptions in the summary of one record."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.console import Console
from rich.text import Text

from pmutool.cli.views.style import NULL, counted, heading, new_table, number, plain, with_unit
from pmutool.results.table import Row
from pmutool.sags.classify import SURE

_MOST_EVENTS = 10
_MOST_STAGES = 5
_STYLES = {"sag": "yellow", "swell": "magenta", "interruption": "red"}
# Groups share a line if their times agree within about a cycle, or this share of the duration.
_SAME_TIME_S, _SAME_TIME_SHARE = 0.02, 0.1
# Depths that differ by more are given as a range or, those of stages, on lines of their own.
_SAME_DEPTH_PU = 0.03


class _Event(NamedTuple):
    row: Row
    stages: list[Row]

    @property
    def end_s(self) -> float:
        return float(self.row["start_s"] + self.row["duration_s"])

    @property
    def depth_pu(self) -> float:
        return abs(1 - float(self.row["residual_pu"]))

    @property
    def words(self) -> tuple[object, ...]:
        """All that its lines say, but for the numbers."""
        rows = (self.row, *self.stages)
        said = ((_kind_and_type(row), row["phases"], _suggestion(row)) for row in rows)
        return self.row["open_start"], self.row["open_end"], *said


def show_events(console: Console, events: Sequence[Row], stages: Sequence[Row]) -> None:
    """Print each event once for all the groups that saw it alike."""
    if not events:
        heading(console, "Events", "no sags, swells or interruptions")
        return
    by_event = defaultdict(list)
    for stage in stages:
        by_event[stage["group"], stage["event"]].append(stage)
    merged = _merged([_Event(row, by_event[row["group"], row["event"]]) for row in events])
    kinds = Counter(alike[0].row["kind"] for alike in merged)
    counts = ", ".join(counted(count, kind) for kind, count in kinds.items())
    names_groups = len({event["group"] for event in events}) > 1
    where = "" if names_groups else f" on {plain(events[0]['group'])}"
    heading(console, "Events", counts + where)

    deepest = sorted(merged, key=lambda alike: -alike[0].depth_pu)[:_MOST_EVENTS]
    table = new_table(">start s", ">duration", ">pu", "event", "phases", "suggests")
    for alike in sorted(deepest, key=lambda alike: alike[0].row["start_s"]):
        for cells in _lines(*alike[0], _where(alike) if names_groups else None):
            table.add_row(*cells)
    console.print(table)
    if left := len(merged) - len(deepest):
        console.print(f"These are the deepest. The sags table has the other {left:,}.", style="dim")


def _merged(events: list[_Event]) -> list[list[_Event]]:
    """Gather the events of different groups that are alike, each with its deepest first."""
    merged: list[list[_Event]] = []
    going_on: list[list[_Event]] = []
    for event in sorted(events, key=lambda event: event.row["start_s"]):
        going_on = [alike for alike in going_on if alike[0].end_s > event.row["start_s"]]
        if same := next((alike for alike in going_on if _agree(alike[0], event)), None):
            same.append(event)
        else:
            merged.append([event])
            going_on.append(merged[-1])
    return [sorted(alike, key=lambda event: -event.depth_pu) for alike in merged]


def _agree(one: _Event, other: _Event) -> bool:
    """Tell whether two events have the same words and times and, if staged, depths."""
    if one.words != other.words:
        return False
    for own, rival in zip(one.stages, other.stages, strict=True):
        slack_s = max(_SAME_TIME_S, _SAME_TIME_SHARE * own["duration_s"])
        if any(abs(own[name] - rival[name]) > slack_s for name in ("start_s", "duration_s")):
            return False
        if len(one.stages) > 1 and abs(own["residual_pu"] - rival["residual_pu"]) > _SAME_DEPTH_PU:
            return False
    return True


def _where(alike: list[_Event]) -> str:
    deepest, *others = alike
    where = f"on {plain(deepest.row['group'])}"
    if not others:
        return where
    more = f"+{counted(len(others), 'group')}"
    if deepest.depth_pu - others[-1].depth_pu <= _SAME_DEPTH_PU:
        return f"{where} {more}"
    levels = dict.fromkeys(number(each.row["residual_pu"]) for each in (others[0], others[-1]))
    return f"{where}\n{more} at {' to '.join(levels)} pu"


def _lines(event: Row, stages: list[Row], where: str | None) -> Iterator[list[str | Text]]:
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
    types = " or ".join(filter(None, (row["sag_type"], row["alternative_type"])))
    unsure = "?" if row["sag_type"] and not row["alternative_type"] and _doubt(row) else ""
    return f"{row['kind'] or 'near normal'} {types}{unsure}".strip()


def _doubt(row: Row) -> str | None:
    """Return the first remark of a type that is not sure."""
    unsure = row["confidence"] is not None and row["confidence"] < SURE
    return row["remark"].partition(";")[0] if unsure and row["remark"] else None


def _suggestion(row: Row) -> str:
    if row["cause"] is None:
        return NULL
    on_some = row["fault_phases"] not in (None, "abc")
    return f"{row['cause']} on {row['fault_phases']}" if on_some else str(row["cause"])

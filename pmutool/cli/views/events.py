"""The sags, swells and interruptions in the summary of one record."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.console import Console
from rich.text import Text

from pmutool.cli.views.style import NULL, counted, heading, new_table, number, plain, with_unit
from pmutool.results.table import Row
from pmutool.sags.classify import SURE

_MOST_DISTURBANCES = 10
_MOST_STAGES = 5
_STYLES = {"sag": "yellow", "swell": "magenta", "interruption": "red"}


@dataclass
class _Disturbance:
    """The events of different groups that overlap in time."""

    events: list[Row]
    end_s: float

    @property
    def worst(self) -> Row:
        """The event to show: one with a type or a cause if there is any, and then the deepest."""
        return max(self.events, key=lambda event: (bool(event["fault_phases"]), _depth_pu(event)))


def show_events(console: Console, events: Sequence[Row], stages: Sequence[Row]) -> None:
    """Print each disturbance once, as the group that saw the worst of it did."""
    if not events:
        heading(console, "Events", "no sags, swells or interruptions")
        return
    disturbances = _disturbances(events)
    kinds = Counter(each.worst["kind"] for each in disturbances)
    heading(console, "Events", ", ".join(counted(count, kind) for kind, count in kinds.items()))

    by_event = defaultdict(list)
    for stage in stages:
        by_event[stage["group"], stage["event"]].append(stage)
    deepest = sorted(disturbances, key=lambda each: -_depth_pu(each.worst))[:_MOST_DISTURBANCES]
    names_groups = len({event["group"] for event in events}) > 1
    table = new_table(">start s", ">duration", ">pu", "event", "phases", "suggests")
    for disturbance in sorted(deepest, key=lambda each: each.worst["start_s"]):
        event = disturbance.worst
        where = _where(disturbance) if names_groups else None
        for cells in _lines(event, by_event[event["group"], event["event"]], where):
            table.add_row(*cells)
    console.print(table)
    if len(deepest) < len(disturbances):
        left = len(disturbances) - len(deepest)
        console.print(f"These are the deepest. The sags table has the other {left:,}.", style="dim")


def _depth_pu(event: Row) -> float:
    return abs(1 - float(event["residual_pu"]))


def _disturbances(events: Sequence[Row]) -> list[_Disturbance]:
    disturbances: list[_Disturbance] = []
    for event in sorted(events, key=lambda event: event["start_s"]):
        end_s = event["start_s"] + event["duration_s"]
        last = disturbances[-1] if disturbances else None
        overlaps = last and event["start_s"] < last.end_s
        if last and overlaps and all(each["group"] != event["group"] for each in last.events):
            last.events.append(event)
            last.end_s = min(last.end_s, end_s)
        else:
            disturbances.append(_Disturbance([event], end_s))
    return disturbances


def _where(disturbance: _Disturbance) -> str:
    others = len(disturbance.events) - 1
    more = f" +{counted(others, 'group')}" if others else ""
    return f"on {plain(disturbance.worst['group'])}{more}"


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

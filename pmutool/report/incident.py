"""The page of an incident: its records on one corrected time axis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmutool.errors import RecordError
from pmutool.report.gather import Gathered
from pmutool.report.impedance import drawn_faults
from pmutool.report.page import write_page
from pmutool.report.sources import RecordSources
from pmutool.report.statement import Statement
from pmutool.report.timeline import SCRIPTS, Placed, stages_data, timeline_data
from pmutool.report.wording import number, sentence, with_unit
from pmutool.results.story import SURE_FAULT, tell_fault
from pmutool.results.table import Row
from pmutool.wording import counted, listed

_MOST_RECORDS, _MOST_FAULTS, _STATUS_OF_EACH = 6, 3, 4


@dataclass(frozen=True)
class IncidentRecord:
    row: Row
    """Of the table `incidents`."""
    placed: Placed
    data: dict[str, Any]
    """As for the record's own page."""


def write_incident_report(
    rows: Sequence[Row],
    sources: RecordSources,
    path: Path,
    links: Mapping[str, str],
    index_link: str | None = None,
) -> list[Statement]:
    """Write the page of an incident's rows. `links` has the addresses of the records' pages."""
    rows = sorted(rows, key=_importance)
    records, errors = _read(rows[:_MOST_RECORDS], sources)
    if not records:
        raise errors[0]
    stories = [statement for each in records for statement in _story(each)]
    findings = [*_locations(rows), *sorted(stories, key=lambda each: each.window or ())]
    findings += [Statement("caution", "Record", "Not drawn", str(error)) for error in errors]
    paths = [
        (each, fault, path)
        for each in records
        for fault, path in zip(
            drawn_faults(each.placed.gathered.faults)[:1], each.data["paths"], strict=False
        )
        if fault.direction == "forward"
    ]
    data = _timeline(records)
    data["paths"] = [
        {**path, "shift_s": each.placed.shift_s, "both_km": each.row["distance_km"]}
        for each, _, path in paths
    ]
    write_page(
        path,
        "incident",
        SCRIPTS,
        data,
        rows=rows,
        findings=findings,
        drawn=[each.row["record"] for each in records],
        paths=[(each.placed.prefix, fault) for each, fault, _ in paths],
        links=links,
        index_link=index_link,
    )
    return findings


def _importance(row: Row) -> tuple[bool, bool, float, float]:
    """The ends of the faulted line come first."""
    level_pu = 1.0 if row["residual_pu"] is None else row["residual_pu"]
    return row["distance_pu"] is None, not row["line"], -(row["current_a"] or 0.0), level_pu


def _read(
    rows: Sequence[Row], sources: RecordSources
) -> tuple[list[IncidentRecord], list[RecordError]]:
    found, errors = [], []
    for row in rows:
        try:
            with sources.open(row["record"]) as (record, analysis):
                gathered = Gathered(record, analysis)
                gathered.survey.require_waveforms()
                found.append((row, gathered, timeline_data(gathered)))
        except RecordError as error:
            errors.append(error)
    firsts_s = [
        _first_sample_s(row, gathered.survey.record.start_time_ns) for row, gathered, _ in found
    ]
    stations = [row["station"] for row, _, _ in found]
    records = []
    for (row, gathered, data), first_s in zip(found, firsts_s, strict=True):
        # A folder stands for the station of a record that names none.
        is_own = stations.count(row["station"]) == 1 and not row["station"].endswith("/")
        name = row["station"] if is_own else row["record"]
        placed = Placed(gathered, first_s - min(firsts_s), f"{name}: ")
        records.append(IncidentRecord(row, placed, data))
    return records, errors


def _first_sample_s(row: Row, start_time_ns: int | None) -> float:
    """Return the time of a record's first sample from the incident's start."""
    if start_time_ns is None or row["time"] is None or row["clock_offset_s"] is None:
        return -float(row["start_s"])
    return float((start_time_ns - row["time"]) / 1e9 - row["clock_offset_s"])


def _timeline(records: Sequence[IncidentRecord]) -> dict[str, Any]:
    """Join the groups and status channels that each record's own page opens with."""
    groups, status, sequence = [], [], []
    for place, each in enumerate(records):
        _, shift_s, prefix = each.placed
        for group in (g for g in each.data["groups"] if g["shown"]):
            rank = group["rank"] + 10 * place
            moved = {"name": prefix + group["name"], "shift_s": shift_s, "frequency": None}
            members = [{**m, "name": prefix + m["name"]} for m in group["members"]]
            groups.append({**group, **moved, "members": members, "record": place, "rank": rank})
        for k, channel in enumerate(c for c in each.data["status"] if c["changes"]):
            shown = channel["shown"] and k < _STATUS_OF_EACH
            name = prefix + channel["name"]
            status.append({**channel, "name": name, "shift_s": shift_s, "shown": shown})
        sequence += [
            entry._replace(time_s=entry.time_s + shift_s, name=prefix + entry.name)
            for entry in each.data["sequence"]
        ]
    row, (gathered, shift_s, _), data = records[0].row, records[0].placed, records[0].data
    onset_s = shift_s - _first_sample_s(row, gathered.survey.record.start_time_ns)
    return {
        **data,
        "duration_s": max(each.placed.shift_s + each.data["duration_s"] for each in records),
        "trigger_s": onset_s,
        "inception_s": onset_s,
        "clock": row["time"] and divmod(row["time"] - round(1e9 * onset_s), 10**9),
        "frames": [(a + shift_s, b + shift_s) for a, b in data["frames"]],
        "cursors": [time_s + shift_s for time_s in data["cursors"]],
        "groups": groups,
        "status": status,
        "sequence": sorted(sequence, key=lambda entry: entry.rank),
        "stages": stages_data([each.placed for each in records]),
        **{name: [] for name in ("gaps", "plain", "buses")},
    }


def _locations(rows: Sequence[Row]) -> Iterator[Statement]:
    for line in dict.fromkeys(row["line"] for row in rows if row["distance_pu"] is not None):
        ends = [row for row in rows if row["line"] == line and row["distance_pu"] is not None]
        name = "-".join(ends[0]["fault_type"] or "")
        headline = f"{name} fault on {line}, " + listed([_distance(row) for row in ends[:2]])
        remarks = [sentence(each) for each in dict.fromkeys(row["remark"] for row in ends) if each]
        text = " ".join(["This distance is from both ends, and those below from one.", *remarks])
        yield Statement("alarm", "Location", headline.strip(), text)
    if doubtful := [row for row in rows if row["doubtful"]]:
        headline = f"{counted(len(doubtful), 'record')} may belong to another incident"
        yield Statement("caution", "Match", headline, "The table of records says why.")


def _distance(row: Row) -> str:
    """Return the distance of a row of `incidents`, with its interval and its station."""
    if row["distance_km"] is None:
        return f"{number(row['distance_pu'])} of the line from {row['station']}"
    low, value, high = (number(row[f"distance{end}_km"], 1) for end in ("_low", "", "_high"))
    return f"{value}\xa0km ({low} to {high}) from {row['station']}"


def _story(record: IncidentRecord) -> Iterator[Statement]:
    gathered, shift_s, prefix = record.placed
    for fault in gathered.main_faults[:_MOST_FAULTS]:
        times = [name for name in ("start_s", "trip_s", "reclose_s") if fault[name] is not None]
        moved = {**fault, **{name: fault[name] + shift_s for name in times}}
        yield Statement(
            "alarm" if fault["confidence"] >= SURE_FAULT else "caution",
            f"Fault {fault['fault']}",
            prefix + tell_fault(moved, name_group=True).removesuffix("."),
            window=(moved["start_s"], moved["start_s"] + fault["duration_s"]),
        )
    row = record.row
    if not gathered.main_faults and row["residual_pu"] is not None:
        start_s, lasting = row["start_s"] + shift_s, with_unit(row["duration_s"], "s")
        headline = f"{prefix}sag to {number(row['residual_pu'])}\xa0pu for {lasting}"
        yield Statement("caution", "Sag", headline, "", (start_s, start_s + row["duration_s"]))

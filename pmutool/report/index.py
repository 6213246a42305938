"""The index of a results folder."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import nlargest
from pathlib import Path
from typing import Any

from pmutool.progress import Progress, ignore
from pmutool.report.archive import Archive, EventLine, RecordLine, describe_parameters, read_archive
from pmutool.report.linked import LinkedPages, write_pages
from pmutool.report.listings import Listings
from pmutool.report.page import check_target, write_page
from pmutool.report.statement import Statement
from pmutool.report.wording import number, tally, with_unit
from pmutool.results.schemas.incidents import INCIDENTS, SITES
from pmutool.results.story import SURE_FAULT
from pmutool.sags import indices
from pmutool.wording import counted, listed, some_of

MOST_RECORDS = 100_000
MOST_EVENTS = 100_000
"""The tables and the plot hold no more lines. The counts cover all."""

_MOST_STATIONS = 20
_MOST_PROBLEMS = 30
_MOST_RUNS = 20
_CURVES = {
    "itic_lower": indices.ITIC_LOWER,
    "itic_upper": indices.ITIC_UPPER,
    "semi_f47": indices.SEMI_F47,
}
_UNTYPED = "untyped"


def write_index(
    root: Path, path: Path, on_progress: Progress = ignore, most_pages: int = 0
) -> list[Statement]:
    """Write the index of a results folder, with so many pages at most, and return its findings."""
    check_target(path)
    archive = read_archive(root, ignore if most_pages else on_progress)
    listings = Listings(root)
    derived = {INCIDENTS: listings.incidents.num_rows, SITES: listings.sites.num_rows}
    archive.tables |= {table: rows for table, rows in derived.items() if table in archive.tables}
    every = sorted(archive.records.values(), key=lambda line: line.record)
    records = nlargest(MOST_RECORDS, every, key=_urgency)
    events = nlargest(MOST_EVENTS, archive.events, key=lambda event: abs(1 - event.residual_pu))
    pages = LinkedPages()
    if most_pages:
        faulted = set(listings.faults["record"].to_pylist())
        wanted = sorted(records, key=lambda line: line.record not in faulted)
        names = [line.record for line in wanted]
        pages = write_pages(root, path, names, listings, most_pages, on_progress)
    findings = [*_tell(archive, listings), *pages.statements()]
    times_ms = [line.time_ms for line in every if line.time_ms is not None]
    write_page(
        path,
        "index",
        ("csv", "table", "listings", "index"),
        {
            **_data(records, events),
            **_listed(archive, listings),
            "pages": pages.as_data(),
            "sure": SURE_FAULT,
        },
        listings=listings,
        name=root.resolve().name,
        findings=findings,
        archive=archive,
        records_shown=len(records),
        events_shown=len(events),
        period_ms=(min(times_ms), max(times_ms)) if times_ms else None,
        station_count=len({line.station for line in every} - {""}),
        types=dict(sorted(Counter(map(_column_of, archive.events)).items())),
        stations=_stations(archive),
        problems={
            status: [line for line in every if line.status == status]
            for status in ("failed", "skipped")
        },
        most_problems=_MOST_PROBLEMS,
        runs=_runs(archive),
        most_runs=_MOST_RUNS,
        compliance_runs=sorted({run for run, _ in archive.compliance}),
    )
    return findings


def _urgency(line: RecordLine) -> tuple[bool, bool, float]:
    depth_pu = 0.0 if line.lowest_pu is None else 1 - line.lowest_pu
    return line.status == "failed", line.verdict == "fail", depth_pu


def _data(records: Sequence[RecordLine], events: Sequence[EventLine]) -> dict[str, Any]:
    """Return the tables as columns. An event refers to its record by the place in `owners`."""
    owners = {line.record: line for line in (*records, *(event.of for event in events))}
    places = {record: place for place, record in enumerate(owners)}
    return {
        "record_count": len(records),
        "records": {
            name: _column([getattr(line, name) for line in owners.values()])
            for name in RecordLine.__slots__
        },
        "events": {
            name: _column([getattr(event, name) for event in events])
            for name in EventLine._fields[1:]
        },
        "owners": [places[event.of.record] for event in events],
        "curves": {
            name: [(None if math.isinf(s) else s, level_pu) for s, level_pu in curve]
            for name, curve in _CURVES.items()
        },
    }


def _listed(archive: Archive, listings: Listings) -> dict[str, Any]:
    tables = listings.as_columns()
    lines = [archive.records.get(name) for name in tables["faults"]["record"]]
    tables["faults"]["station"] = [line.station if line else "" for line in lines]
    return {name: {k: _column(v) for k, v in table.items()} for name, table in tables.items()}


def _column(values: Sequence[Any]) -> Any:
    """Return values in few characters: texts that recur are listed once."""
    if values and isinstance(values[0], str):
        places = {text: place for place, text in enumerate(dict.fromkeys(values))}
        if 2 * len(places) < len(values):
            return {"texts": list(places), "places": [places[text] for text in values]}
    return [_short(value) if isinstance(value, float | bool) else value for value in values]


def _short(value: float) -> float | None:
    if not math.isfinite(value):
        return None
    if value == int(value):
        return int(value)
    return float(f"{value:.5g}") if abs(value) < 100 else round(value, 3)


def _column_of(event: EventLine) -> str:
    """Return the sag's type, which an interruption takes from its fault, or else the kind."""
    return event.sag_type or (_UNTYPED if event.kind == "sag" else event.kind)


def _stations(archive: Archive) -> list[tuple[str, int, Counter[str]]]:
    """Return the name, records and events by type of each station, with the lesser ones as one."""
    records = Counter(line.station for line in archive.records.values())
    types: dict[str, Counter[str]] = {station: Counter() for station in records}
    for event in archive.events:
        types[event.of.station][_column_of(event)] += 1
    ranked = sorted(records, key=lambda name: (-types[name].total(), -records[name], name))
    rows = [(name or "(no name)", records[name], types[name]) for name in ranked]
    if len(rest := rows[_MOST_STATIONS:]) < 2:
        return rows
    others = sum(row[1] for row in rest), sum((row[2] for row in rest), Counter[str]())
    return [*rows[:_MOST_STATIONS], (counted(len(rest), "other station"), *others)]


def _runs(archive: Archive) -> list[tuple[str, str, Counter[str]]]:
    runs: dict[tuple[str, str], Counter[str]] = {}
    for (run, parameters, status), count in archive.runs.items():
        runs.setdefault((run, describe_parameters(parameters)), Counter())[status] += count
    return sorted(((*key, ends) for key, ends in runs.items()), key=lambda run: -run[2].total())


def _tell(archive: Archive, listings: Listings) -> Iterator[Statement]:
    lines = archive.records.values()
    if archive.unreadable:
        headline = f"{counted(len(archive.unreadable), 'file')} of the tables cannot be read"
        text = f"Left out of every count: {some_of(archive.unreadable)}."
        yield Statement("caution", "Results", headline, text)
    elif archive.gaps:
        yield Statement("caution", "Results", "Rows are missing", " ".join(archive.gaps))
    if not lines:
        yield Statement("plain", "Records", "No record has been run into this folder")
        return
    statuses = Counter(line.status for line in lines)
    headline = f"{statuses['ok']:,} of {counted(len(lines), 'record')} analysed"
    rest = [
        f"{statuses[status]:,} {words}"
        for status, words in (("failed", "failed"), ("skipped", "had nothing to analyse"))
        if statuses[status]
    ]
    text = f"Of the others, {listed(rest)}." if rest else ""
    yield Statement("alarm" if statuses["failed"] else "good", "Records", headline, text)
    yield from listings.statements()
    yield from _tell_events(archive)
    if verdicts := Counter(line.verdict for line in lines if line.verdict):
        text = (
            f"Records checked: {verdicts.total():,}. Passed: {verdicts['pass']:,}."
            f" With a warning: {verdicts['warn']:,}. Inconclusive: {verdicts['inconclusive']:,}."
        )
        if verdicts["fail"]:
            headline = f"The currents do not add up in {counted(verdicts['fail'], 'record')}"
            yield Statement("alarm", "Buses", headline, text)
        else:
            yield Statement("good" if verdicts["pass"] else "plain", "Buses", "No bus fails", text)


def _tell_events(archive: Archive) -> Iterator[Statement]:
    events, switched = archive.events, ""
    if archive.switched_off:
        switched = (
            f" A voltage was switched off in {counted(len(archive.switched_off), 'record')};"
            " dead lines and open poles do not count."
        )
    if not events:
        if any(line.events is not None for line in archive.records.values()):
            yield Statement("good", "Events", "No sag, swell or interruption", switched.strip())
        return
    records = counted(len({event.of.record for event in events}), "record")
    text = (
        f"Outside the ITIC curves: {sum(e.itic in ('below', 'above') for e in events):,}."
        f" Below the SEMI F47 curve: {sum(e.semi_f47 == 'below' for e in events):,}."
    )
    if sags := [event for event in events if event.kind == "sag"]:
        deepest = min(sags, key=lambda event: event.residual_pu)
        lasting = "at least " * deepest.is_open + with_unit(deepest.duration_s, "s")
        level = number(deepest.residual_pu)
        text += f" The deepest sag is to {level}\xa0pu for {lasting}, in {deepest.of.record}."
    text += " An event counts once for each group of voltages that saw it." + switched
    yield Statement("caution", "Events", f"{tally(e.kind for e in events)} in {records}", text)

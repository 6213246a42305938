"""From the tables of a results folder to its `incidents` and `sites`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path

import pyarrow as pa

from pmutool.channels.site import Site
from pmutool.errors import UsageError
from pmutool.incidents.ends import StoredEnds
from pmutool.incidents.grouping import group_shots
from pmutool.incidents.rows import incident_rows
from pmutool.incidents.shots import COLUMNS, Recording, read_recording
from pmutool.incidents.sites import site_rows
from pmutool.results.folder import Part
from pmutool.results.lock import Notify
from pmutool.results.reader import FolderReader
from pmutool.results.schemas.faults import FAULT_PHASORS, FAULTS
from pmutool.results.schemas.incidents import INCIDENTS, SITES
from pmutool.results.schemas.records import RECORDS
from pmutool.results.schemas.sags import SAG_STAGES, SAGS
from pmutool.results.table import Row, Table
from pmutool.results.writer import replace_rows
from pmutool.wording import counted, some_of

_FINDINGS = (FAULTS, SAGS, SAG_STAGES)
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class ArchiveStudy:
    incidents: pa.Table
    sites: pa.Table
    counts: dict[str, int]
    """Of records: all that were analysed, and those with no incident or no usable clock."""
    notes: list[str]
    """What is missing or assumed."""
    basis: dict[str, str]
    """It tells later whether the faults and sags have changed."""

    def write(self, root: Path, notify: Notify) -> None:
        tables = (INCIDENTS, self.incidents), (SITES, self.sites)
        replace_rows(
            root, "", [(Part(table, "", self.basis), rows) for table, rows in tables], notify
        )


def study_folder(root: Path, sites: Sequence[Site] = ()) -> ArchiveStudy:
    """Find a folder's incidents. It reads the tables alone, and changes nothing."""
    reader = FolderReader(root)
    if not (reader.has(RECORDS) and any(map(reader.has, _FINDINGS))):
        raise UsageError(
            "has neither the table faults nor the table sags",
            path=root,
            remedy=f"`pmutool faults ARCHIVE -o {root}`, and the same with `sags`",
        )
    basis = reader.basis()
    ends = StoredEnds(reader.read(FAULT_PHASORS))
    recordings, searched, spellings = [], Counter[str](), dict[str, str]()
    for record, findings in _records(reader):
        recordings.append(recording := read_recording(record, findings))
        searched.update(findings.keys())
        if recording.is_named:
            name = " ".join(recording.station.casefold().split())
            recording.station = spellings.setdefault(name, recording.station)
        if sites:
            ends.declare(recording, record["source"], sites)
    # Arrow keeps the memory of the tables just read, which the matching needs.
    pa.default_memory_pool().release_unused()
    grouping = group_shots(recordings, ends.load_w)
    counts = {
        "records": len(recordings),
        "without_incident": sum(not each.shots for each in recordings),
        "without_clock": sum(each.start_ns is None for each in recordings if each.shots),
    }
    notes = reader.losses(table for table in _FINDINGS if reader.has(table))
    for name, needed_for in (("faults", "fault types and distances"), ("sags", "SARFI counts")):
        if left := len(recordings) - searched[name]:
            notes.append(
                f"The {needed_for} leave out {counted(left, 'record')} that `pmutool {name}` has"
                " not analysed into this folder."
            )
    notes += _notes_on_names(recordings)
    if unused := sorted({name for site in sites for name in site.lines} - ends.declared_lines):
        notes.append(f"No fault has the currents and voltages of the line {some_of(unused)}.")
    return ArchiveStudy(
        _as_table(INCIDENTS, incident_rows(grouping, ends)),
        _as_table(SITES, site_rows(recordings, grouping)),
        counts,
        notes,
        basis,
    )


def _by_record(reader: FolderReader, table: Table) -> Iterator[tuple[str, list[Row]]]:
    """Yield each record's rows, in the order of the names."""
    rows = reader.read(table, ["record", *COLUMNS[table.name]]).sort_by("record")
    if table is RECORDS:
        place = rows.schema.get_field_index("start_time")
        rows = rows.set_column(place, "start_time", rows["start_time"].cast(pa.int64()))
    every = (row for batch in rows.to_batches(_ROWS_AT_ONCE) for row in batch.to_pylist())
    return ((name, list(own)) for name, own in groupby(every, itemgetter("record")))


def _records(reader: FolderReader) -> Iterator[tuple[Row, dict[str, list[Row]]]]:
    """Yield each analysed record, with its rows in each table that was filled for it."""
    tables = [table for table in _FINDINGS if reader.has(table)]
    streams = {table: _by_record(reader, table) for table in tables}
    heads = {table: next(stream, None) for table, stream in streams.items()}
    for name, runs in _by_record(reader, RECORDS):
        findings: dict[str, list[Row]] = {}
        for table, stream in streams.items():
            if any(r["command"] in table.commands and r["status"] != "failed" for r in runs):
                findings[table.name] = []
            while (head := heads[table]) and head[0] <= name:
                if head[0] == name:
                    findings[table.name] = head[1]
                heads[table] = next(stream, None)
        done = [run for run in runs if run["status"] == "ok" and run["nominal_hz"]]
        if findings and done:
            yield done[0], findings


def _notes_on_names(recordings: Sequence[Recording]) -> Iterator[str]:
    if unnamed := [each.station for each in recordings if not each.is_named]:
        yield (
            f"With no station in the file, the device or the folder stands for it in"
            f" {counted(len(unnamed), 'record')}: {some_of(sorted(set(unnamed)))}."
        )
    devices = defaultdict(set)
    for each in recordings:
        devices[each.station].add(each.device[1:2])
    if shared := sorted(station for station, own in devices.items() if len(own) > 1):
        yield (
            f"Several devices name the station {some_of(shared)}. They count as one site, and each"
            " keeps its own clock."
        )


def _as_table(table: Table, rows: Iterable[Row]) -> pa.Table:
    rows, parts = iter(rows), [table.from_rows([])]
    while part := list(islice(rows, _ROWS_AT_ONCE)):
        parts.append(table.from_rows(part))
    return pa.concat_tables(parts).combine_chunks()

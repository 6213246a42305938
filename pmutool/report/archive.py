"""Read what the index shows of a results folder: a line for each record and each event."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from sys import intern
from typing import NamedTuple

import pyarrow as pa

from pmutool.incidents.sags import SWITCHED_OFF
from pmutool.progress import Progress, ignore
from pmutool.report import wording
from pmutool.report.buses import cause_of
from pmutool.report.disturbances import was_switched_off, while_connected
from pmutool.results.events import EventRows, type_of
from pmutool.results.reader import FolderReader
from pmutool.results.registry import TABLES
from pmutool.results.schemas.kcl import KCL
from pmutool.results.schemas.methods import COMPLIANCE
from pmutool.results.schemas.records import RECORDS
from pmutool.results.schemas.sags import SAG_STAGES, SAGS
from pmutool.results.table import Row, Table

_OF_STAGES = (
    "group event kind time start_s duration_s residual_pu phases sag_type alternative_type"
    " confidence cause fault_phases"
)
# An event needs its record's length and its stages, so the tables are read in this order.
_COLUMNS = {
    RECORDS: "command method status message station start_time duration_s",
    SAG_STAGES: f"{_OF_STAGES} stage remark",
    SAGS: f"{_OF_STAGES} open_start open_end itic semi_f47",
    KCL: "bus kind verdict cause suspect",
    COMPLIANCE: "verdict",
}
# A record is shown with the last of these that any of its runs has.
_STATUSES = ("", "skipped", "ok", "failed")
_VERDICTS = ("", "inconclusive", "pass", "warn", "fail")


@dataclass(slots=True)
class RecordLine:
    """All runs on one record."""

    record: str
    station: str = ""
    time_ms: int | None = None
    duration_s: float | None = None
    status: str = ""
    message: str = ""
    events: int | None = None
    """None unless they were looked for."""
    lowest_pu: float | None = None
    verdict: str = ""
    diagnosis: str = ""


class EventLine(NamedTuple):
    of: RecordLine
    group: str
    time_ms: int | None
    kind: str
    sag_type: str
    type_shown: str
    residual_pu: float
    duration_s: float
    is_open: bool
    phases: str
    cause: str
    itic: str
    semi_f47: str


@dataclass
class Archive:
    records: dict[str, RecordLine] = field(default_factory=dict)
    events: list[EventLine] = field(default_factory=list)
    runs: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """Records by the run's name, its parameters as JSON, and how it ended."""
    compliance: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Checks by run and verdict."""
    unreadable: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    tables: dict[Table, int | None] = field(default_factory=dict)
    """Each table in the folder, with its number of rows. Series over time are not counted."""
    switched_off: set[str] = field(default_factory=set)
    """The records with a dead line, an open pole or a lost VT signal."""
    _stages: list[Row] = field(default_factory=list)
    _switched_stages: dict[tuple[object, ...], list[Row]] = field(default_factory=dict)

    def add(self, table: Table, row: Row, parameters: str) -> None:
        self.tables[table] = (self.tables[table] or 0) + 1
        if table is COMPLIANCE:
            self.compliance[row["record"], row["verdict"]] += 1
            return
        line = self.records.get(row["record"]) or RecordLine(row["record"])
        self.records[line.record] = line
        if table is RECORDS:
            self._add_run(line, row, parameters)
        elif table is SAG_STAGES:
            self._add_stage(row)
        elif table is SAGS:
            event = EventRows(row, self._switched_stages.pop(_event_key(row), ()))
            record_s = line.duration_s or math.inf
            if was_switched_off(event, record_s):
                self.switched_off.add(line.record)
            for each in while_connected(event, record_s):
                self._add_event(line, each)
        elif table is KCL:
            _add_verdict(line, row)

    def _add_run(self, line: RecordLine, row: Row, parameters: str) -> None:
        run = " ".join(filter(None, (row["command"], row["method"])))
        self.runs[run, parameters, row["status"]] += 1
        if row["duration_s"] is not None:
            line.station, line.duration_s = _text(row["station"]), row["duration_s"]
            line.time_ms = _milliseconds(row["start_time"])
        if row["status"] == "ok" and row["command"] != "kcl-check":
            line.events = line.events or 0
        if _STATUSES.index(row["status"]) > _STATUSES.index(line.status):
            line.status = _text(row["status"])
            line.message = _text(row["message"] and f"{run}: {row['message']}")

    def _add_stage(self, row: Row) -> None:
        """Keep the stages of the events that may be switched off. They come in sequence."""
        if self._stages and _event_key(self._stages[0]) != _event_key(row):
            self._stages = []
        self._stages.append(row)
        if row["cause"] in SWITCHED_OFF:
            self._switched_stages[_event_key(row)] = self._stages

    def _add_event(self, line: RecordLine, row: Row) -> None:
        line.events = (line.events or 0) + 1
        if row["kind"] != "swell" and (
            line.lowest_pu is None or row["residual_pu"] < line.lowest_pu
        ):
            line.lowest_pu = row["residual_pu"]
        event = EventLine(
            of=line,
            time_ms=_milliseconds(row["time"]),
            type_shown=_text(type_of(row)),
            residual_pu=row["residual_pu"],
            duration_s=row["duration_s"],
            is_open=bool(row["open_start"] or row["open_end"]),
            cause=_text(wording.cause(row)),
            **{
                n: _text(row[n])
                for n in ("group", "kind", "sag_type", "phases", "itic", "semi_f47")
            },
        )
        self.events.append(event)


def _event_key(row: Row) -> tuple[object, ...]:
    return row["record"], row["group"], row["event"]


def _add_verdict(line: RecordLine, row: Row) -> None:
    faulty = row["verdict"] in ("warn", "fail")
    # A neutral that passes says nothing about a bus.
    counts = faulty or row["kind"] != "neutral"
    if counts and _VERDICTS.index(row["verdict"]) > _VERDICTS.index(line.verdict):
        line.verdict = _text(row["verdict"])
        suspect = f" ({row['suspect']})" if row["suspect"] else ""
        line.diagnosis = f"{row['bus']}: {cause_of(row)}{suspect}" if faulty else ""


def _text(value: str | None) -> str:
    return intern(value or "")


def _milliseconds(time_ns: int | None) -> int | None:
    return None if time_ns is None else time_ns // 10**6


def read_archive(root: Path, on_progress: Progress = ignore) -> Archive:
    """Read a results folder, a batch at a time. A damaged file is named and passed over."""
    reader = FolderReader(root)
    present = list(filter(reader.has, TABLES))
    read = [table for table in _COLUMNS if table in present]
    read += [table for table in present if table.result and table not in _COLUMNS]
    archive = Archive(tables={table: 0 if table in read else None for table in present})
    for done, table in enumerate(read, 1):
        names = ["record", *_COLUMNS.get(table, "").split()]
        for parameters, rows in reader.batches_with_parameters(table, names):
            for row in _plain_rows(rows):
                archive.add(table, row, parameters)
        on_progress(done / len(read))
    archive.unreadable = reader.damaged
    archive.gaps = reader.gaps(t for t in TABLES if t.result or t in _COLUMNS)
    return archive


def _plain_rows(rows: pa.Table) -> Iterator[Row]:
    names = rows.column_names
    values = [
        (c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c).to_pylist()
        for c in rows.columns
    ]
    return (dict(zip(names, row, strict=True)) for row in zip(*values, strict=True))


def describe_parameters(parameters: str) -> str:
    """Return the JSON that a table's file carries in words."""

    def flat(values: Row) -> Iterator[tuple[str, object]]:
        for name, value in values.items():
            if isinstance(value, dict):
                yield from flat(value)
            else:
                yield name, len(value) or None if isinstance(value, list) else value

    return wording.settings(dict(flat(json.loads(parameters))))

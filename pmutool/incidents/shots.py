"""What one record saw. A shot is one fault or sag, however many of the record's groups show it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import PurePosixPath
from sys import intern
from typing import NamedTuple

from pmutool.incidents.sags import SupplySag, is_switched_off, supply_sags
from pmutool.results.table import Row
from pmutool.sags.indices import is_below_itic

# A fault's current and its sag, or the sags of two buses, start and end within about two cycles.
_TOGETHER_S = 0.04
# SARFI counts the short-duration events of IEEE 1159: from half a cycle to a minute.
_SHORTEST_SAG_CYCLES, _LONGEST_SAG_S = 0.5, 60.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class FaultFeed(NamedTuple):
    """A group of currents that saw a shot: the columns of `faults` that matter here."""

    group: str | None
    fault: int
    start_s: float
    duration_s: float
    direction: str | None
    opened_phases: str | None
    reclose_s: float | None
    line: str | None


COLUMNS = {
    "records": (
        *("command", "status", "source", "format", "station", "device"),
        *("start_time", "duration_s", "nominal_hz", "has_voltage"),
    ),
    "faults": (
        *FaultFeed._fields,
        *("main", "open_start", "open_end", "fault_type", "phases"),
        *("current_a", "prefault_current_a", "unit", "prefault_hz"),
    ),
    "sags": ("group", "event", "start_s", "open_start", "prefault_hz"),
    "sag_stages": (
        *("group", "event", "stage", "kind", "start_s", "duration_s"),
        *("residual_pu", "cause", "fault_phases", "remark"),
    ),
}
"""What is read of each table, beside `record`."""


@dataclass(eq=False, slots=True)
class Recording:
    """One record."""

    name: str
    station: str
    device: tuple[str, ...]
    """The station, the device and the format; empty if the file names neither of the first two."""
    start_ns: int | None
    """None without a usable clock."""
    nominal_hz: float
    has_sags: bool
    """It has voltages, and was searched for sags."""
    is_named: bool = True
    switched_off: bool = False
    has_stuck_clock: bool = False
    shots: list["Shot"] = field(default_factory=list)


@dataclass(eq=False, slots=True)
class Shot:
    recording: Recording
    start_s: float
    end_s: float
    is_whole: bool = True
    """The record holds its start and its end."""
    fault_type: str | None = None
    phases: str | None = None
    current_a: float | None = None
    load_a: float | None = None
    prefault_hz: float | None = None
    residual_pu: float | None = None
    sarfi_pu: float = math.inf
    """The lowest residual voltage of the sags that SARFI counts."""
    below_itic: bool = False
    terminals: tuple[FaultFeed, ...] = ()
    """The main one is first."""

    @property
    def time_s(self) -> float:
        """On the record's clock, or from the first sample if it has none."""
        return (self.recording.start_ns or 0) / 1e9 + self.start_s

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def tripped(self) -> FaultFeed | None:
        """The terminal that opened for this fault."""
        main = self.terminals[0] if self.terminals else None
        return main if main and main.opened_phases else None


def is_usable_clock(start_ns: int | None) -> bool:
    """Tell a real date from one that a device takes after it has lost its time.

    Those are 1970, 1980 and the like, January 2000, or New Year's Day of the firmware's year.
    """
    if start_ns is None:
        return False
    day = _EPOCH + timedelta(seconds=start_ns // 10**9)
    is_default = day.month == 1 and (day.year == 2000 or (day.day == 1 and day.year <= 2010))
    return 1990 <= day.year < 2100 and not is_default


def read_recording(record: Row, findings: Mapping[str, Iterable[Row]]) -> Recording:
    """Gather a record's shots.

    `record` is its row of `records`, with `start_time` in nanoseconds. `findings` has its rows of
    `faults`, `sags` and `sag_stages`, each only if that analysis was run.
    """
    station, device = ((record[key] or "").strip() for key in ("station", "device"))
    recording = Recording(
        record["record"],
        intern(station or device or f"{PurePosixPath(record['record']).parent}/"),
        (station.casefold(), device, record["format"]) if station or device else (),
        record["start_time"] if is_usable_clock(record["start_time"]) else None,
        record["nominal_hz"],
        has_sags="sags" in findings and record.get("has_voltage") is not False,
        is_named=bool(station),
    )
    stages, record_s = list(findings.get("sag_stages", ())), record["duration_s"]
    recording.switched_off = any(is_switched_off(stage, record_s) for stage in stages)
    events = {(row["group"], row["event"]): row for row in findings.get("sags", ())}
    seen: list[tuple[float, float, Row | SupplySag]] = [
        *((row["start_s"], row["duration_s"], row) for row in findings.get("faults", ())),
        *((sag.start_s, sag.duration_s, sag) for sag in supply_sags(stages, record_s)),
    ]
    shots = recording.shots
    for start_s, duration_s, each in sorted(seen, key=lambda found: found[0]):
        if not shots or start_s > shots[-1].end_s + _TOGETHER_S:
            shots.append(Shot(recording, start_s, start_s))
        shots[-1].end_s = max(shots[-1].end_s, start_s + duration_s)
        if isinstance(each, SupplySag):
            _add_sag(shots[-1], each, events.get((each.deepest["group"], each.deepest["event"])))
        else:
            _add_fault(shots[-1], each)
    for shot in shots:
        shot.is_whole &= shot.end_s < record_s - _TOGETHER_S / 2
        # The main terminal's inception is found to the sample, and a weak one's may be early.
        if shot.terminals and shot.terminals[0].start_s < shot.start_s + 2 * _TOGETHER_S:
            shot.start_s = shot.terminals[0].start_s
    return recording


def _add_fault(shot: Shot, row: Row) -> None:
    terminal = FaultFeed(*(row[name] for name in FaultFeed._fields))
    current_a = row["current_a"] if row["unit"] == "A" else None
    if row["main"] and (shot.current_a is None or (current_a or 0.0) > shot.current_a):
        shot.terminals = (terminal, *shot.terminals)
        shot.fault_type, shot.phases, shot.current_a = row["fault_type"], row["phases"], current_a
        shot.prefault_hz = row["prefault_hz"] or shot.prefault_hz
        shot.load_a = row["prefault_current_a"]
        shot.is_whole &= not (row["open_start"] or row["open_end"])
    else:
        shot.terminals += (terminal,)


def _add_sag(shot: Shot, sag: SupplySag, event: Row | None) -> None:
    if shot.residual_pu is None or sag.residual_pu < shot.residual_pu:
        shot.residual_pu = sag.residual_pu
        if not shot.fault_type:
            shot.phases = sag.deepest["fault_phases"]
    if event and abs(event["start_s"] - sag.start_s) < _TOGETHER_S:
        shot.prefault_hz = shot.prefault_hz or event["prefault_hz"]
        shot.is_whole &= not event["open_start"]
    if _SHORTEST_SAG_CYCLES / shot.recording.nominal_hz <= sag.duration_s <= _LONGEST_SAG_S:
        shot.sarfi_pu = min(shot.sarfi_pu, sag.residual_pu)
        shot.below_itic |= is_below_itic(sag.residual_pu, sag.duration_s)

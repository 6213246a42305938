"""Take over a record that the `comtrade` package has loaded."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import UsageError
from pmutool.formats.comtrade.clock import Clock, ClockLines, read_clock
from pmutool.formats.comtrade.header import Header, header_of, resolved_channels
from pmutool.formats.comtrade.mend import revision_of
from pmutool.formats.comtrade.timing import Timing, time_base
from pmutool.formats.stamps import segments_from_stamps
from pmutool.options import ReadOptions
from pmutool.record import ArraySource, Record

if TYPE_CHECKING:
    import comtrade


def from_comtrade(loaded: "comtrade.Comtrade") -> Record:
    """Build a record from a loaded `comtrade.Comtrade`. Its values are copied as they are."""
    times_s = np.asarray(loaded.time)
    if not len(times_s):
        raise UsageError("the Comtrade object holds no samples", remedy="call its load() first")
    cfg = loaded.cfg
    revision = revision_of(int(cfg.rev_year) if cfg.rev_year.isdecimal() else 1991)
    header = header_of(cfg, revision)
    # The package keeps the zone, but has no public name for it.
    time_code = vars(cfg).get("_time_code") or ""
    lines = ClockLines(
        revision, _line(cfg.start_timestamp), _line(cfg.trigger_timestamp), time_code
    )
    clock = read_clock(lines, ReadOptions(date_order="day-first"))
    timing = _timing(header, clock, times_s, cfg.time_base * cfg.timemult)
    count = timing.segments[-1].stop
    analog = np.array(loaded.analog, dtype=np.float64).reshape(-1, len(times_s))[:, :count]
    status = np.array(loaded.status, dtype=np.bool_).reshape(-1, len(times_s))[:, :count]
    analog[np.isinf(analog)] = np.nan
    path = Path(cfg.file_path) if cfg.file_path else None
    return Record(
        name=path.name if path else "comtrade",
        path=path,
        format=f"COMTRADE {revision} {header.data_type}",
        station=header.station,
        device=header.device,
        channels=resolved_channels(header, tuple(_holds_integers(analog, header))),
        status_channels=header.status_channels,
        segments=timing.segments,
        source=ArraySource(analog, status),
        start_time_ns=clock.start_time_ns,
        trigger_s=clock.trigger_s,
        nominal_hz=header.nominal_hz,
        notes=(*header.notes, *timing.notes, *clock.notes),
        warnings=tuple(timing.warnings),
    )


@dataclass
class _Numbered:
    """Rows that count up and have no stamps: where there are rates, the package drops both."""

    count: int

    def counters(self, start: int, stop: int) -> Floats:
        return np.array([np.arange(start, stop) + 1, np.full(stop - start, np.nan)])


def _timing(header: Header, clock: Clock, times_s: Floats, tick_s: float) -> Timing:
    # The package pads a truncated file with zeros, which its times give away.
    count = max(len(np.trim_zeros(times_s, "b")), 1)
    if not header.timed_by_stamps:
        return time_base(header, _Numbered(count), clock, None)
    blur_s = float(np.spacing(np.abs(times_s).max()))  # It holds single precision by default.
    segments, notes = segments_from_stamps([times_s[:count].astype(np.float64)], tick_s + blur_s)
    timing = Timing(segments, notes)
    timing.tell_count(count, len(times_s))
    return timing


def _line(moment: datetime) -> str:
    if moment.date() == datetime.min.date():  # The package's word for no date.
        return ""
    return f"{moment.day}/{moment.month}/{moment.year:02},{moment:%H:%M:%S.%f}"


def _holds_integers(analog: Floats, header: Header) -> list[bool]:
    if header.data_type != "ASCII":
        return [header.data_type != "FLOAT32"] * len(analog)
    raw = (analog - header.offset[:, None]) / np.where(header.gain, header.gain, 1)[:, None]
    # The package holds single precision by default, which blurs a large count.
    return [not (np.abs(row - np.rint(row)) > 0.25).any() for row in raw]

"""Take over a record that the `comtrade` package has loaded."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pmutool.arguments import shown
from pmutool.arrays import Booleans, Floats
from pmutool.errors import UsageError
from pmutool.formats.comtrade.clock import Clock, ClockLines, read_clock
from pmutool.formats.comtrade.header import CfgHeader, header_of
from pmutool.formats.comtrade.reader import build_record
from pmutool.formats.comtrade.repair import revision_of
from pmutool.formats.comtrade.samples import Samples
from pmutool.formats.comtrade.timing import Timing, time_base
from pmutool.formats.stamps import segments_from_stamps
from pmutool.options import ReadOptions
from pmutool.record import Record

if TYPE_CHECKING:
    import comtrade


def from_comtrade(loaded: "comtrade.Comtrade") -> Record:
    """Build a record from a loaded `comtrade.Comtrade`. Its values are copied as they are.

    Parameters
    ----------
    loaded : comtrade.Comtrade
        After its `load`.

    Returns
    -------
    Record

    Examples
    --------
    >>> import comtrade
    >>> pmutool.from_comtrade(comtrade.load("samples/record.cfg")).nominal_hz
    50.0
    """
    if not hasattr(loaded, "cfg"):
        cause = f"`loaded` of from_comtrade must be a comtrade.Comtrade, not {shown(loaded)}"
        raise UsageError(cause, remedy="pmutool.read(path) for a file")
    times_s = np.asarray(loaded.time)
    if not len(times_s):
        raise UsageError("the Comtrade object holds no samples", remedy="call its load() first")
    cfg = loaded.cfg
    revision = revision_of(int(cfg.rev_year) if cfg.rev_year.isdecimal() else 1991)
    header = header_of(cfg, revision)
    # The package keeps the zone and the time quality, but has no public names for them.
    codes = (str(vars(cfg).get(name) or "") for name in ("_time_code", "_tmq_code"))
    lines = ClockLines(revision, _line(cfg.start_timestamp), _line(cfg.trigger_timestamp), *codes)
    clock = read_clock(lines, ReadOptions(date_order="day-first"))
    samples = _LoadedSamples(loaded, header)
    timing = _timing(header, clock, samples, times_s, cfg.time_base * cfg.timemult)
    record = build_record(Path(cfg.file_path or "comtrade"), header, clock, timing, samples, [])
    return record if cfg.file_path else replace(record, path=None)


class _LoadedSamples(Samples):
    def __init__(self, loaded: "comtrade.Comtrade", header: CfgHeader) -> None:
        super().__init__(header.data_type)
        # The package pads a truncated file with zeros, which show in its times.
        self.count = max(len(np.trim_zeros(np.asarray(loaded.time), "b")), 1)
        self._analog = np.array(loaded.analog, dtype=np.float64).reshape(-1, len(loaded.time))
        self._status = np.array(loaded.status, dtype=np.bool_).reshape(-1, len(loaded.time))
        self._analog[np.isinf(self._analog)] = np.nan
        self.holds_integers = _holds_integers(self._analog[:, : self.count], header)

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self._analog[list(channels), start:stop]

    def status(self, start: int, stop: int) -> Booleans:
        return self._status[:, start:stop].copy()

    def counters(self, start: int, stop: int) -> Floats:
        """Count up without stamps: where there are rates, the package drops both columns."""
        return np.array([np.arange(start, stop) + 1, np.full(stop - start, np.nan)])


def _timing(
    header: CfgHeader, clock: Clock, samples: Samples, times_s: Floats, tick_s: float
) -> Timing:
    if not header.timed_by_stamps:
        return time_base(header, samples, clock, None)
    count = samples.count
    error_s = float(np.spacing(np.abs(times_s).max()))  # The package may hold float32.
    segments, notes = segments_from_stamps([times_s[:count].astype(np.float64)], tick_s + error_s)
    timing = Timing(segments, notes)
    timing.note_count(count, len(times_s))
    return timing


def _line(timestamp: datetime) -> str:
    if timestamp.date() == datetime.min.date():  # The package uses this for no date.
        return ""
    return f"{timestamp.day}/{timestamp.month}/{timestamp.year:02},{timestamp:%H:%M:%S.%f}"


def _holds_integers(analog: Floats, header: CfgHeader) -> list[bool]:
    if header.data_type != "ASCII":
        return [header.data_type != "FLOAT32"] * len(analog)
    raw = (analog - header.offset[:, None]) / np.where(header.gain, header.gain, 1)[:, None]
    # The package holds single precision by default, which blurs a large count.
    return [not (np.abs(row - np.rint(row)) > 0.25).any() for row in raw]

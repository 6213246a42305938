"""The immutable record: what a file says, with its samples left on disk until they are needed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from pmutool.arrays import Booleans, Floats
from pmutool.errors import UsageError
from pmutool.options import Side, require_positive

BLOCK_VALUES = 1 << 20
"""How many values, over all channels, are held at a time. Memory follows this, not the length."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Channel:
    """An analog channel. Its values are in `unit` and on `side`, as the file has them."""

    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    skew_s: float = 0.0
    """How long after a sample's time this channel was sampled."""
    primary: float | None = None
    secondary: float | None = None
    """With `primary`, the ratio of the instrument transformer: both positive, or both None."""
    side: Side | None = None
    resolution: float = 0.0
    """One step of the stored integers, in `unit`; 0 where the file holds real numbers."""

    @property
    def ratio(self) -> float:
        """Primary over secondary, or 1 where the file gives none."""
        return self.primary / self.secondary if self.primary and self.secondary else 1.0


@dataclass(frozen=True)
class StatusChannel:
    """A channel that is on or off."""

    name: str
    phase: str = ""
    circuit: str = ""
    normal: bool = False


@dataclass(frozen=True)
class Segment:
    """Consecutive samples at one rate. Sample `first + k` lies at `start_s + k / rate_hz`."""

    first: int
    count: int
    start_s: float
    rate_hz: float
    after_pause: bool = False
    """The recorder paused before this segment, even if the times show no gap."""

    @property
    def stop(self) -> int:
        return self.first + self.count

    @property
    def end_s(self) -> float:
        """The time of the last sample."""
        return self.start_s + (self.count - 1) / self.rate_hz


@dataclass(frozen=True)
class DeclaredBus:
    """Currents that must add up to zero: (sign, name of a group or of a channel in it)."""

    name: str
    members: tuple[tuple[int, str], ...]


@dataclass(frozen=True)
class Line:
    """A line that leaves this station. Its impedances are primary, and of its whole length."""

    name: str
    currents: str
    """The name of a group, or of a channel in it."""
    voltages: str | None
    length_km: float | None
    z1_ohm: complex
    z0_ohm: complex | None
    series_compensated: bool = False
    currents_reversed: bool = False
    """The currents are recorded as positive out of the line, towards the bus."""

    @property
    def flaw(self) -> str | None:
        """Why no line can have these data."""
        if self.length_km is not None and not 0 < self.length_km < math.inf:
            return f"length_km must be positive, not {self.length_km:g}"
        for key, z in (("z1_ohm", self.z1_ohm), ("z0_ohm", self.z0_ohm)):
            if z is not None and not (0 <= z.real < math.inf and 0 < z.imag < math.inf):
                found = f"[{z.real:g}, {z.imag:g}]"
                return (
                    f"{key} needs a resistance of 0 or more and a positive reactance, not {found}"
                )
        return None

    def as_json(self) -> dict[str, object]:
        """Return the fields, with each impedance as [R, X]."""
        items = vars(self).items()
        return {key: [v.real, v.imag] if isinstance(v, complex) else v for key, v in items}


@dataclass(frozen=True)
class DeviceFinding:
    """What the recording device itself says of the fault."""

    fault_type: str | None
    location: float | None
    location_unit: str | None = None
    """km, mi, pu or %; None where the file does not say."""


class SampleSource(Protocol):
    """Reads ranges of samples, in any order, at a cost that follows the range's length.

    Ranges lie within the record. Callers do not write to what they are given.
    """

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        """Return shape (len(channels), stop - start), with NaN for a missing sample."""

    def status(self, start: int, stop: int) -> Booleans:
        """Return shape (status channels, stop - start)."""


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Samples that are in memory, a row for each channel."""

    analog_rows: Floats
    status_rows: Booleans

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self.analog_rows[list(channels), start:stop]

    def status(self, start: int, stop: int) -> Booleans:
        return self.status_rows[:, start:stop].copy()


@dataclass(frozen=True, eq=False)
class _HeldSource:
    """Reads all of a record's analog samples on first use, and serves every range from memory."""

    record: "Record"

    @cached_property
    def _rows(self) -> Floats:
        return self.record.analog()

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self._rows[list(channels), start:stop]

    def status(self, start: int, stop: int) -> Booleans:
        return self.record.status(start, stop)


@dataclass(frozen=True, eq=False)
class _WidenedSource:
    """Serves zeros for the channels beyond a record's own."""

    record: "Record"

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        own = np.less(channels, len(self.record.channels))
        rows = np.zeros((len(channels), stop - start))
        if own.any():
            rows[own] = self.record.analog(start, stop, np.compress(own, channels).tolist())
        return rows

    def status(self, start: int, stop: int) -> Booleans:
        return self.record.status(start, stop)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """One recording: its channels, its time base, and notes on what was assumed or repaired."""

    name: str
    channels: tuple[Channel, ...]
    segments: tuple[Segment, ...]
    """They cover the samples in order. The first starts at sample 0 and time 0."""
    source: SampleSource = field(repr=False)
    status_channels: tuple[StatusChannel, ...] = ()
    path: Path | None = None
    format: str = ""
    """For people, such as "COMTRADE 1999 BINARY"."""
    station: str = ""
    device: str = ""
    start_time_ns: int | None = None
    """The first sample in nanoseconds since 1970 UTC; None where the record has no clock."""
    trigger_s: float | None = None
    nominal_hz: float | None = None
    """As the header has it. The analysis checks it against the waveform."""
    buses: tuple[DeclaredBus, ...] = ()
    lines: tuple[Line, ...] = ()
    device_finding: DeviceFinding | None = None
    is_filtered: bool = False
    """The device kept only the fundamental: harmonics and DC offset are gone, and steps smeared."""
    notes: tuple[str, ...] = ()
    """Whole sentences, one for each kind of thing that was assumed or repaired."""
    warnings: tuple[str, ...] = ()
    """Like `notes`, for damage that cost data. They are shown even where notes are not."""
    utc_offset_s: int | None = 0
    """How far the recorder's clock is ahead of UTC. None: unknown, and it was read as UTC."""
    time_quality: int | None = None
    """The clock's code of IEEE C37.118: 0 locked, 1 to 11 within 10^(code - 10) s, 15 failed."""

    @property
    def sample_count(self) -> int:
        return self.segments[-1].stop if self.segments else 0

    @property
    def duration_s(self) -> float:
        """From the first sample to the last."""
        return self.segments[-1].end_s if self.segments else 0.0

    @property
    def start_time(self) -> str | None:
        """The time of the first sample as ISO 8601 text, in UTC and to the nanosecond."""
        if self.start_time_ns is None:
            return None
        return f"{np.datetime64(self.start_time_ns, 'ns')}Z"

    def analog(
        self, start: int = 0, stop: int | None = None, channels: Sequence[int] | None = None
    ) -> Floats:
        """Return analog samples, a row for each channel, with NaN where one is missing."""
        wanted = range(len(self.channels)) if channels is None else channels
        return self.source.analog(*self._clip(start, stop), wanted)

    def status(self, start: int = 0, stop: int | None = None) -> Booleans:
        """Return the status channels, a row for each."""
        return self.source.status(*self._clip(start, stop))

    def time_s(self, start: int = 0, stop: int | None = None) -> Floats:
        """Return the time of each sample, counted from the first sample of the record."""
        index = np.arange(*self._clip(start, stop))
        first, start_s, rate_hz = self._segment_columns
        owner = np.searchsorted(first, index, side="right") - 1
        times: Floats = start_s[owner] + (index - first[owner]) / rate_hz[owner]
        return times

    @property
    def is_short(self) -> bool:
        """Whether its analog samples are few enough to be held in memory all at once."""
        return self.sample_count * len(self.channels) <= 2 * BLOCK_VALUES

    def held(self) -> Self:
        """Return a record that reads its file only once if it is short, and else this one."""
        in_memory = isinstance(self.source, ArraySource | _HeldSource)
        return self if in_memory or not self.is_short else replace(self, source=_HeldSource(self))

    def with_zeros(self, channels: Sequence[Channel]) -> Self:
        """Return the record with more channels, which hold zeros."""
        if not channels:
            return self
        return replace(self, channels=(*self.channels, *channels), source=_WidenedSource(self))

    def blocks(self) -> Iterator[tuple[int, int]]:
        """Yield (start, stop) of consecutive ranges that are small enough to hold in memory."""
        width = len(self.channels) + len(self.status_channels)
        length = max(BLOCK_VALUES // max(width, 1), 1)
        for start in range(0, self.sample_count, length):
            yield start, min(start + length, self.sample_count)

    @cached_property
    def _segment_columns(self) -> Floats:
        rows = [(each.first, each.start_s, each.rate_hz) for each in self.segments]
        return np.array(rows, dtype=np.float64).reshape(-1, 3).T.copy()

    def _clip(self, start: int, stop: int | None) -> tuple[int, int]:
        start, stop, _ = slice(start, stop).indices(self.sample_count)
        return start, max(start, stop)

    @classmethod
    def from_arrays(
        cls,
        analog: Mapping[str, ArrayLike],
        *,
        sample_rate_hz: float,
        nominal_hz: float | None = None,
        units: Mapping[str, str] | None = None,
        status: Mapping[str, ArrayLike] | None = None,
        start_time: datetime | None = None,
        name: str = "arrays",
    ) -> Self:
        """Build a record from one array for each channel. The arrays are copied.

        Channels are grouped by their names, as those of a file are: ``va``, ``vb``, ``vc``, or
        ``feeder1/ia``, where the part before the slash names the circuit.
        """
        require_positive("the sample rate", sample_rate_hz)
        require_positive("the nominal frequency", nominal_hz)
        units, status = units or {}, status or {}
        shapes = {np.shape(row) for row in (*analog.values(), *status.values())}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise UsageError("the channels must be one-dimensional arrays of one length")
        if any(np.iscomplexobj(row) for row in analog.values()):
            raise UsageError("the channels must hold real samples, not complex ones")
        if unknown := units.keys() - analog.keys():
            raise UsageError(f"units are given for channels that do not exist: {sorted(unknown)}")
        if start_time is not None and start_time.tzinfo is None:
            raise UsageError("start_time has no time zone", remedy="tzinfo=datetime.UTC")
        (count,) = shape
        analog_rows = np.array([*analog.values()], dtype=np.float64).reshape(len(analog), count)
        analog_rows[np.isinf(analog_rows)] = np.nan
        status_rows = np.array([*status.values()], dtype=np.bool_).reshape(len(status), count)
        return cls(
            name=name,
            channels=tuple(
                Channel(key, units.get(key, ""), circuit=key.rpartition("/")[0]) for key in analog
            ),
            status_channels=tuple(StatusChannel(key) for key in status),
            segments=(Segment(0, count, 0.0, sample_rate_hz),) if count else (),
            source=ArraySource(analog_rows, status_rows),
            nominal_hz=nominal_hz,
            start_time_ns=None if start_time is None else nanoseconds_since_epoch(start_time),
        )


def nanoseconds_since_epoch(moment: datetime) -> int:
    """Return a moment that has a time zone as whole nanoseconds since 1970 UTC."""
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000

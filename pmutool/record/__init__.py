"""The immutable record: what a file says, with its samples left on disk until they are needed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from pmutool import given
from pmutool.arguments import checked, shown
from pmutool.arrays import Booleans, Floats
from pmutool.errors import UsageError
from pmutool.notebook import html_table, html_text
from pmutool.options import require_positive
from pmutool.record.parts import Channel, DeclaredBus, DeviceFinding, Line, Segment, StatusChannel
from pmutool.record.sources import ArraySource, HeldSource, SampleSource, WidenedSource
from pmutool.wording import counted, some_of

__all__ = [
    "BLOCK_VALUES",
    "ArraySource",
    "Channel",
    "DeclaredBus",
    "DeviceFinding",
    "Line",
    "Record",
    "SampleSource",
    "Segment",
    "StatusChannel",
    "nanoseconds_since_epoch",
]

BLOCK_VALUES = 1 << 20
"""How many values, over all channels, are held at a time. Memory follows this, not the length."""

_SHOWN_CHANNELS = 24
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """One recording: its channels, its time base, and notes on what was assumed or repaired.

    It is immutable. Get one from `read`, `from_comtrade` or `Record.from_arrays`.

    Attributes
    ----------
    channels, status_channels : tuple of Channel, tuple of StatusChannel
    name, path, format, station, device, nominal_hz, trigger_s
        As the file has them. The trigger counts from the first sample.
    sample_count, duration_s, start_time, start_time_ns
        Its extent. The start is in UTC, as ISO 8601 text and in nanoseconds since 1970.
    utc_offset_s, time_quality
        The recorder's zone, and its clock's code of IEEE C37.118. None if the file does not say.
    notes, warnings : tuple of str
        What was assumed or repaired, and what was lost.

    Examples
    --------
    >>> record = pmutool.read("samples/bus.h5")
    >>> record.analog().shape == (len(record.channels), record.sample_count)
    True
    """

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
        self,
        start: int = 0,
        stop: int | None = None,
        channels: Iterable[int | str | Channel] | int | str | None = None,
    ) -> Floats:
        """Return analog samples, in the file's unit and side.

        Parameters
        ----------
        start, stop : int
            The range of samples, as in a slice.
        channels : str, int or a list of them, optional
            Their names or places, or some of `channels`. The default is all.

        Returns
        -------
        ndarray, shape (n_channels, n_samples)
            With NaN for a missing sample.

        Examples
        --------
        >>> pmutool.read("samples/bus.h5").analog(0, 100, ["f1/ia", "f2/ia"]).shape
        (2, 100)
        """
        wanted = range(len(self.channels)) if channels is None else self._places(channels)
        samples = self.source.analog(*self._clip(start, stop), wanted)
        return samples if samples.flags.writeable else samples.copy()

    def status(self, start: int = 0, stop: int | None = None) -> Booleans:
        """Return the states of the status channels.

        Parameters
        ----------
        start, stop : int
            The range of samples, as in a slice.

        Returns
        -------
        ndarray of bool, shape (n_status_channels, n_samples)

        Examples
        --------
        >>> record = pmutool.Record.from_arrays({}, status={"trip": [0, 1]}, sample_rate_hz=1000)
        >>> record.status()
        array([[False,  True]])
        """
        return self.source.status(*self._clip(start, stop))

    def time_s(self, start: int = 0, stop: int | None = None) -> Floats:
        """Return the time of each sample.

        Parameters
        ----------
        start, stop : int
            The range of samples, as in a slice.

        Returns
        -------
        ndarray, shape (n_samples,)
            Counted from the first sample of the record. [s]

        Examples
        --------
        >>> pmutool.Record.from_arrays({"va": [5, 6, 7]}, sample_rate_hz=1000).time_s(1)
        array([0.001, 0.002])
        """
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
        in_memory = isinstance(self.source, ArraySource | HeldSource)
        return self if in_memory or not self.is_short else replace(self, source=HeldSource(self))

    def with_zeros(self, channels: Sequence[Channel]) -> Self:
        """Return the record with more channels, which hold zeros."""
        if not channels:
            return self
        return replace(self, channels=(*self.channels, *channels), source=WidenedSource(self))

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
        try:
            start, stop, _ = slice(start, stop).indices(self.sample_count)
        except TypeError:
            raise UsageError(
                f"start and stop count samples, and cannot be {shown(start)} and {shown(stop)}",
                remedy="whole numbers, and names after them as channels=[...]",
            ) from None
        return start, max(start, stop)

    def _places(self, channels: object) -> list[int]:
        if isinstance(channels, np.ndarray):
            channels = channels.tolist()
        if isinstance(channels, str) or not isinstance(channels, Iterable):
            return [self._place(channels)]
        return [self._place(each) for each in channels]

    def _place(self, channel: object) -> int:
        count = len(self.channels)
        is_flag = isinstance(channel, bool)
        if isinstance(channel, int | np.integer) and not is_flag and -count <= channel < count:
            return int(channel) % count
        names = [each.name for each in self.channels]
        channel = channel.name if isinstance(channel, Channel) else channel
        if not isinstance(channel, str) or channel not in names:
            raise UsageError(
                f"{shown(channel)} is not an analog channel",
                path=self.path,
                remedy=f"a place below {count}, or one of {some_of(names, 12)}",
            )
        return names.index(channel)

    def __repr__(self) -> str:
        return f"<Record {self.name!r}: {self._extent}>"

    def _repr_html_(self) -> str:
        about = [self.name, self.format, self.station, self.start_time, self._extent]
        header = ("name", "unit", "phase", "circuit", "primary", "secondary", "side")
        rows = [[getattr(each, key) for key in header] for each in self.channels[:_SHOWN_CHANNELS]]
        table = html_table(header, rows, len(self.channels) - len(rows))
        notes = "".join(map(html_text, (*self.warnings, *self.notes)))
        return html_text(", ".join(filter(None, about))) + table + notes

    @property
    def _extent(self) -> str:
        rates_hz = sorted({each.rate_hz for each in self.segments})
        rate = " to ".join(f"{hz:g}" for hz in rates_hz[:1] + rates_hz[1:][-1:])
        return (
            f"{len(self.channels)} analog and {len(self.status_channels)} status channels,"
            f" {counted(self.sample_count, 'sample')}{rate and f' at {rate} Hz'},"
            f" {self.duration_s:g} s"
        )

    @classmethod
    @checked
    def from_arrays(
        cls,
        analog: Any,
        *,
        sample_rate_hz: float,
        names: Iterable[str] | None = None,
        nominal_hz: float | None = None,
        units: Mapping[str, str] | None = None,
        status: Any = None,
        start_time: datetime | str | None = None,
        name: str = "arrays",
    ) -> Self:
        """Build a record from arrays, which are copied.

        Channels are grouped by their names, as those of a file are: ``va``, ``vb``, ``vc``, or
        ``feeder1/ia``, where the part before the slash names the circuit.

        Parameters
        ----------
        analog : dict of array_like, data frame, or array_like with `names`
            Evenly spaced samples. What is NaN, infinite or masked is missing. A frame is one of
            pandas, Polars or Arrow; an index of times must agree with the rate.
        sample_rate_hz : float
            [Hz]
        names : list of str, optional
            One for each row of a 2-D array, or for each column if only that count fits.
        nominal_hz : float, optional
            By default it is found from the waveform. [Hz]
        units : dict of str, optional
            By channel name, such as ``{"va": "kV"}``.
        status : dict of array_like or data frame, optional
            Channels that are on or off.
        start_time : datetime or str, optional
            Of the first sample, with a time zone. The default is a frame's first time, if its
            index has a zone.
        name : str
            What the tables call the record.

        Returns
        -------
        Record

        Examples
        --------
        >>> pmutool.Record.from_arrays(np.ones((801, 2)), names=["va", "ia"], sample_rate_hz=4000)
        <Record 'arrays': 2 analog and 0 status channels, 801 samples at 4000 Hz, 0.2 s>
        """
        require_positive("the sample rate", sample_rate_hz)
        require_positive("the nominal frequency", nominal_hz)
        indexed_start = given.start_of_index(analog, sample_rate_hz)
        start_time = indexed_start if start_time is None else given.as_moment(start_time)
        analog, units = given.named_rows(analog, "analog", names), dict(units or {})
        status = {} if status is None else given.named_rows(status, "status")
        channels = (*analog.items(), *status.items())
        rows = [given.as_numbers(row, f"the channel {key!r}") for key, row in channels]
        shapes = {row.shape for row in rows}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise UsageError("the channels must be one-dimensional arrays of one length")
        if unknown := units.keys() - analog.keys():
            raise UsageError(f"units are given for channels that do not exist: {sorted(unknown)}")
        (count,) = shape
        analog_rows = np.array(rows[: len(analog)]).reshape(len(analog), count)
        status_rows = np.array(rows[len(analog) :], dtype=np.bool_).reshape(len(status), count)
        return cls(
            name=name,
            channels=tuple(
                Channel(key, units.get(key, ""), circuit=key.rpartition("/")[0]) for key in analog
            ),
            status_channels=tuple(StatusChannel(key) for key in status),
            segments=(Segment(0, count, 0.0, float(sample_rate_hz)),) if count else (),
            source=ArraySource(analog_rows, status_rows),
            nominal_hz=nominal_hz,
            start_time_ns=None if start_time is None else nanoseconds_since_epoch(start_time),
        )


def nanoseconds_since_epoch(moment: datetime) -> int:
    """Return a moment that has a time zone as whole nanoseconds since 1970 UTC."""
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000

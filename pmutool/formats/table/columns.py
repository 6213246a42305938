"""A table as a reader finds it, before the time column is chosen."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, Self

from pmutool.formats.dates import Timestamp
from pmutool.formats.table.chunks import Chunks
from pmutool.formats.table.labels import ANALOG_MARK, STATUS_UNIT, bare_unit
from pmutool.formats.table.metadata import Metadata, with_metadata
from pmutool.record import Channel, DeclaredBus, Segment

Role = Literal["unknown", "time", "analog", "status"]


@dataclass(frozen=True)
class SourceColumn:
    channel: Channel
    """Its name is blank where the file gives none."""
    label: str
    """What the user sees in the file, and may give as the time column."""
    role: Role = "unknown"
    """The role that the file declares."""
    origin: Timestamp | None = None
    """For dates and times, which are decoded as seconds since this timestamp."""
    normal: bool = False
    last_digit: float = 0.0
    """The place of the last digit, such as 0.001, if all values are written to the same place."""
    is_numbered: bool = False
    """It is the first column of a matrix without names."""
    is_native: bool = False
    """pmutool wrote the column, so its name and unit need no interpretation."""

    @classmethod
    def of(cls, channel: Channel, label: str, own: Metadata, *, is_flag: bool = False) -> Self:
        """Return a column of numbers, completed from its own attributes."""
        channel = with_metadata(channel, own)
        unit = bare_unit(channel.unit)
        role: Role = "status" if is_flag or unit == STATUS_UNIT else "unknown"
        if unit.rpartition(" ")[2] == ANALOG_MARK:
            unit, role = unit.rpartition(" ")[0], "analog"
        return cls(replace(channel, unit=unit), label, role, normal=bool(own.number("normal")))

    @classmethod
    def of_times(cls, channel: Channel, label: str, origin: Timestamp | None) -> Self:
        return cls(replace(channel, unit="s"), label, "time", origin)

    def as_native(self, own: Metadata) -> Self:
        """Take the name and unit from the attributes that pmutool wrote."""
        if not (name := own.text("name")):
            return self
        channel = replace(self.channel, name=name, unit=own.text("unit"))
        role: Role = "analog" if "unit" in own.values else "status"
        return replace(self, channel=channel, role=role, is_native=True)


@dataclass(frozen=True, kw_only=True)
class SampleTable:
    format: str
    columns: Sequence[SourceColumn]
    cells: Chunks
    metadata: Metadata = field(default_factory=Metadata)
    text_labels: Sequence[str] = ()
    """The columns that hold no numbers. They are not among `columns`."""
    starts_with_text: bool = False
    is_text: bool = False
    """Its metadata were printed, and so perhaps rounded."""
    line_of: Callable[[int], int] | None = None
    """Returns the line of the file that holds a row."""
    segments: tuple[Segment, ...] = ()
    """The exact time base, which only pmutool's own files hold."""
    buses: tuple[DeclaredBus, ...] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def checked_segments(rows: Iterable[Sequence[float]], count: int) -> tuple[Segment, ...]:
    """Return the segments that pmutool stored, or none if they no longer fit the samples."""
    try:
        segments = [Segment(int(a), int(b), float(c), float(d), bool(e)) for a, b, c, d, e in rows]
    except (ValueError, TypeError, OverflowError):
        return ()
    is_valid = (
        bool(segments)
        and (segments[0].first, segments[0].start_s, segments[-1].stop) == (0, 0, count)
        and all(each.count > 0 and 1e-9 < each.rate_hz < math.inf for each in segments)
        and all(a.stop == b.first and a.start_s <= b.start_s < 1e12 for a, b in pairwise(segments))
    )
    return tuple(segments) if is_valid else ()

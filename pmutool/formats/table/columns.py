"""A table as a reader finds it, before the time column is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from pmutool.formats.dates import Timestamp
from pmutool.formats.table.chunks import Chunks
from pmutool.formats.table.labels import STATUS_UNIT, bare_unit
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
    is_native: bool = False
    """pmutool wrote the column, so its name and unit need no interpretation."""

    @classmethod
    def of(cls, channel: Channel, label: str, own: Metadata, *, is_flag: bool = False) -> Self:
        """Return a column of numbers, completed from its own attributes."""
        channel = with_metadata(channel, own)
        channel = replace(channel, unit=bare_unit(channel.unit))
        is_flag = is_flag or channel.unit == STATUS_UNIT
        role: Role = "status" if is_flag else "unknown"
        return cls(channel, label, role, normal=bool(own.number("normal")))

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
    segments: tuple[Segment, ...] = ()
    """The exact time base, which only pmutool's own files hold."""
    buses: tuple[DeclaredBus, ...] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

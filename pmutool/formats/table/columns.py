"""A table as a reader finds it, before anyone has said which column is the time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from pmutool.formats.moments import Moment
from pmutool.formats.table.chunks import Chunks
from pmutool.formats.table.facts import Facts, described
from pmutool.formats.table.labels import STATUS_UNIT, bare_unit
from pmutool.record import Channel, DeclaredBus, Segment

Role = Literal["unknown", "time", "analog", "status"]


@dataclass(frozen=True)
class Column:
    channel: Channel
    """Its name is blank where the file gives none."""
    label: str
    """What the user sees in the file, and may give as the time column."""
    role: Role = "unknown"
    """As far as the file declares it."""
    origin: Moment | None = None
    """For dates and times, which are decoded as seconds since this moment."""
    normal: bool = False
    is_ours: bool = False
    """pmutool wrote it, so its channel is complete as it stands."""

    @classmethod
    def of(cls, channel: Channel, label: str, own: Facts, *, is_flag: bool = False) -> "Column":
        """Return a column of numbers, with what its own attributes say of it."""
        channel = described(channel, own)
        channel = replace(channel, unit=bare_unit(channel.unit))
        is_flag = is_flag or channel.unit == STATUS_UNIT
        return cls(
            channel, label, "status" if is_flag else "unknown", None, bool(own.number("normal"))
        )

    @classmethod
    def of_times(cls, channel: Channel, label: str, origin: Moment | None) -> "Column":
        return cls(replace(channel, unit="s"), label, "time", origin)

    def as_written(self, own: Facts) -> "Column":
        """Return a column of a file of ours, whose attributes hold the channel's true name."""
        if not (name := own.text("name")):
            return self
        channel = replace(self.channel, name=name, unit=own.text("unit"))
        role: Role = "analog" if "unit" in own.values else "status"
        return replace(self, channel=channel, role=role, is_ours=True)


@dataclass(frozen=True, kw_only=True)
class Table:
    format: str
    columns: Sequence[Column]
    cells: Chunks
    facts: Facts = field(default_factory=Facts)
    text_labels: Sequence[str] = ()
    """The columns that hold no numbers. They are not among `columns`."""
    starts_with_text: bool = False
    segments: tuple[Segment, ...] = ()
    """The exact time base, which only our own files hold."""
    buses: tuple[DeclaredBus, ...] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

"""What a PQDIF file says once for many observations: its channels and the monitor's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pmutool.formats.pqdif import tags
from pmutool.formats.pqdif.structure import Collection, damaged

_PHASES = {1: "A", 2: "B", 3: "C", 4: "N", 5: "AB", 6: "BC", 7: "CA", 8: "RES", 9: "NET"}
_SYMBOLS = {0: "", 1: "V", 2: "I"}
"""These are the quantities that are read: unspecified, voltage and current."""


class SeriesDefinition(NamedTuple):
    value_type: bytes
    units: int
    storage_method: int


@dataclass(frozen=True)
class ChannelDefinition:
    name: bytes | str
    group: bytes | str
    phase: str
    symbol: str | None
    """V, I, or empty for an unspecified quantity. It is None for a channel that is no waveform."""
    series: tuple[SeriesDefinition, ...]

    @classmethod
    def of(cls, channel: Collection) -> Self:
        is_waveform = channel.guid(tags.QUANTITY_TYPE) == tags.WAVEFORM
        return cls(
            name=channel.text(tags.CHANNEL_NAME),
            group=channel.text(tags.GROUP_NAME),
            phase=_PHASES.get(channel.integer(tags.PHASE), ""),
            symbol=_SYMBOLS.get(channel.integer(tags.QUANTITY_MEASURED)) if is_waveform else None,
            series=tuple(
                SeriesDefinition(
                    each.guid(tags.VALUE_TYPE),
                    each.integer(tags.UNITS),
                    each.integer(tags.STORAGE_METHOD),
                )
                for each in (channel.members(tags.SERIES_DEFINITIONS) if is_waveform else ())
            ),
        )


@dataclass(frozen=True)
class DataSource:
    name: bytes | str = ""
    channels: tuple[ChannelDefinition, ...] = ()

    @classmethod
    def of(cls, root: Collection) -> Self:
        channels = map(ChannelDefinition.of, root.members(tags.CHANNEL_DEFINITIONS))
        return cls(root.text(tags.SOURCE_NAME), tuple(channels))

    def index_of(self, instance: Collection) -> int:
        """Return the position of the definition that a channel of an observation refers to."""
        index = instance.integer(tags.DEFINITION_INDEX, -1)
        if not 0 <= index < len(self.channels):
            raise damaged(f"it refers to channel {index}, but defines {len(self.channels)}")
        return index


@dataclass(frozen=True)
class MonitorSettings:
    nominal_hz: float | None = None
    needs_calibration: bool = False
    ratios: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """The system side and the monitor side, for each definition with unadjusted values."""

    @classmethod
    def of(cls, root: Collection) -> Self:
        ratios = {}
        for each in root.members(tags.CHANNEL_SETTINGS) if root.number(tags.USE_TRANSDUCER) else ():
            system = each.number(tags.SYSTEM_SIDE_RATIO) or 0.0
            monitor = each.number(tags.MONITOR_SIDE_RATIO) or 0.0
            if system > 0 and monitor > 0:
                ratios[each.integer(tags.DEFINITION_INDEX, -1)] = system, monitor
        nominal_hz = root.number(tags.NOMINAL_FREQUENCY) or 0.0
        needs_calibration = bool(root.number(tags.USE_CALIBRATION))
        return cls(nominal_hz if nominal_hz > 0 else None, needs_calibration, ratios)

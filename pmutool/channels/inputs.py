"""Each voltage or current channel with all that is known of it, before it joins a group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pmutool.arrays import Booleans, Complexes
from pmutool.channels.groups import Member
from pmutool.channels.site import ChannelSettings, Site
from pmutool.channels.units import Measure
from pmutool.options import Side
from pmutool.record import Channel, Record

_NAMES_IN_A_NOTE = 4


@dataclass(frozen=True, eq=False)
class Input:
    """A channel as a would-be member, with its phasors in the surveyed windows."""

    member: Member
    channel: Channel
    measure: Measure
    phasors: Complexes
    tonal: Booleans
    """For each window, whether it holds a waveform."""
    is_level: bool


def corrected(record: Record, site: Site) -> Record:
    """Return the record with the site's units, ratios and skews in place of its own."""
    if not site.channels:
        return record
    channels = tuple(_corrected(each, site.channels.get(each.name)) for each in record.channels)
    return replace(record, channels=channels)


def _corrected(channel: Channel, settings: ChannelSettings | None) -> Channel:
    if settings is None:
        return channel
    if settings.ratio is not None:
        # Someone who gives a ratio for values of unknown side has secondary values.
        side = channel.side if channel.primary not in (None, channel.secondary) else None
        channel = replace(channel, primary=settings.ratio, secondary=1.0, side=side or "secondary")
    return replace(
        channel,
        unit=channel.unit if settings.unit is None else settings.unit,
        side=settings.side or channel.side,
        skew_s=channel.skew_s if settings.skew_s is None else settings.skew_s,
    )


def side_factor(channel: Channel, side: Side) -> float:
    """Return the factor from the stored side to `side`, which is 1 where the file cannot tell."""
    if not channel.primary or not channel.secondary or channel.side in (None, side):
        return 1.0
    ratio = channel.primary / channel.secondary
    return ratio if side == "primary" else 1 / ratio


def some_of(names: Sequence[str]) -> str:
    """Return a list of names that is short enough for a note."""
    if len(names) <= _NAMES_IN_A_NOTE:
        return ", ".join(names)
    shown = _NAMES_IN_A_NOTE - 1
    return f"{', '.join(names[:shown])} and {len(names) - shown} more"

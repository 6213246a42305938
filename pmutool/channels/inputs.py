"""Each voltage or current channel with all that is known of it, before it joins a group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pmutool.arrays import Booleans, Complexes
from pmutool.channels import activity
from pmutool.channels.groups import SINGLE, Member
from pmutool.channels.names import NamedSet
from pmutool.channels.site import ChannelSettings, Site
from pmutool.channels.stretches import Stretch
from pmutool.channels.units import Measure
from pmutool.options import Side
from pmutool.record import Channel, Record

# What a simulation leaves on a channel that is exactly zero, as a share of its kind's level.
_ROUNDING_DUST = 1e-7
# The offset of an idle input stays below this many steps of its converter.
_LEVEL_STEPS = 50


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
    """It holds DC, a magnitude or an angle, and not just noise."""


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


def _side_factor(channel: Channel, side: Side) -> float:
    """Return the factor from the stored side to `side`, which is 1 where the file cannot tell."""
    if not channel.primary or not channel.secondary or channel.side in (None, side):
        return 1.0
    ratio = channel.primary / channel.secondary
    return ratio if side == "primary" else 1 / ratio


def _look(
    record: Record,
    stretches: Sequence[Stretch],
    measures: Mapping[int, Measure],
    named: Sequence[NamedSet],
    frequency_hz: float,
) -> tuple[activity.Activity, Booleans]:
    """Return the fits of the channels in `measures`, and which of them are live."""
    places = list(measures)
    resolutions = np.array([record.channels[place].resolution for place in places])
    quantities = np.array([measure.quantity or "" for measure in measures.values()], dtype=str)
    probes, complete = activity.spread_probes(stretches, frequency_hz) if stretches else ([], True)
    seen = activity.measure(record, probes, places, frequency_hz)
    live = seen.live(resolutions, quantities == "voltage")
    if not complete:
        # A fault current may flow for a few cycles of a long record, between the probes.
        alive = set(compress(places, live))
        alive |= {p for s in named if alive & set(s.places.values()) for p in s.places.values()}
        if quiet := [place for place in places if place not in alive]:
            probes += activity.search_probes(record, stretches, quiet, frequency_hz)
            seen = activity.measure(record, probes, places, frequency_hz)
            live = seen.live(resolutions, quantities == "voltage")
    levels = seen.level * [measure.factor for measure in measures.values()]
    for quantity in set(quantities):
        kind = quantities == quantity
        live[kind] &= levels[kind] > _ROUNDING_DUST * levels[kind].max()
    return seen, live


def measure_inputs(
    record: Record,
    stretches: Sequence[Stretch],
    measures: Mapping[int, Measure],
    named: Sequence[NamedSet],
    frequency_hz: float,
    site: Site,
    side: Side,
) -> list[Input]:
    """Return an input for each channel in `measures`, scaled to `side`."""
    seen, live = _look(record, stretches, measures, named, frequency_hz)
    inputs = []
    for row, (place, measure) in enumerate(measures.items()):
        channel = record.channels[place]
        settings = site.channels.get(channel.name, ChannelSettings())
        scale = measure.factor * _side_factor(channel, side)
        to_primary = _side_factor(channel, "primary") / _side_factor(channel, side)
        member = Member(
            index=place,
            name=channel.name,
            component=SINGLE,
            scale=-scale if settings.invert else scale,
            to_primary=to_primary,
            resolution=scale * channel.resolution,
            level=scale * float(seen.level[row]),
            noise=settings.noise / to_primary if settings.noise else scale * float(seen.noise[row]),
            live=bool(live[row]),
        )
        phasors, tonal = member.scale * seen.phasors[row], seen.tonal[row] & live[row]
        is_level = seen.highest_level[row] > _LEVEL_STEPS * channel.resolution
        inputs.append(Input(member, channel, measure, phasors, tonal, bool(is_level)))
    return inputs

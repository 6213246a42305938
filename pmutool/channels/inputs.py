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
from pmutool.channels.units import Measurand
from pmutool.options import Side
from pmutool.record import Channel, Record

# Single precision leaves this share of the largest channel on one that should be zero.
_ROUNDING_PU = 1e-7
# The offset of an idle input is taken to stay below this many steps of its converter.
_OFFSET_STEPS = 50


@dataclass(frozen=True, eq=False)
class Input:
    """A channel before grouping, with its phasors, as stored, in the surveyed windows."""

    member: Member
    channel: Channel
    measurand: Measurand
    phasors: Complexes
    tonal: Booleans
    """For each window, whether it holds a waveform."""
    is_dc: bool
    """It holds DC, a magnitude or an angle, and not just noise."""


def corrected(channel: Channel, settings: ChannelSettings | None) -> Channel:
    """Return the channel with the site's unit, ratio and skew in place of its own."""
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


def find_inputs(
    record: Record,
    stretches: Sequence[Stretch],
    measurands: Mapping[int, Measurand],
    named: Sequence[NamedSet],
    frequency_hz: float,
    site: Site,
    side: Side,
) -> dict[int, Input]:
    """Return an input for each place in `measurands`, scaled to `side`."""
    places = list(measurands)
    resolutions = np.array([record.channels[place].resolution for place in places])
    quantities = np.array([each.quantity or "" for each in measurands.values()], dtype=str)
    probes, complete = activity.spread_probes(stretches, frequency_hz) if stretches else ([], True)
    seen = activity.fit_probes(record, probes, places, frequency_hz)
    live = seen.live(resolutions, quantities == "voltage")
    # A fault current may flow for a few cycles of a long record, between the probes.
    alive = set(compress(places, live))
    alive |= {p for s in named if alive & set(s.places.values()) for p in s.places.values()}
    if not complete and (quiet := [place for place in places if place not in alive]):
        probes += activity.search_probes(record, stretches, quiet, frequency_hz)
        seen = activity.fit_probes(record, probes, places, frequency_hz)
        live = seen.live(resolutions, quantities == "voltage")
    levels = seen.level * [each.factor for each in measurands.values()]
    for quantity in set(quantities):
        kind = quantities == quantity
        live[kind] &= levels[kind] > _ROUNDING_PU * levels[kind].max()
    inputs = {}
    for row, (place, measurand) in enumerate(measurands.items()):
        channel = record.channels[place]
        settings = site.channels.get(channel.name, ChannelSettings())
        scale = measurand.factor * _side_factor(channel, side)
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
        is_dc = bool(seen.highest_dc[row] > _OFFSET_STEPS * channel.resolution)
        tonal = seen.tonal[row] & live[row]
        inputs[place] = Input(member, channel, measurand, seen.phasors[row], tonal, is_dc)
    return inputs

"""Each voltage or current channel with all that is known of it, before it joins a group."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Complexes
from pmutool.channels import activity
from pmutool.channels.groups import NEUTRAL, SINGLE, Group, Member
from pmutool.channels.names import NamedSet
from pmutool.channels.probes import Probe, spread_probes, window_starts
from pmutool.channels.site import ChannelSettings, Site
from pmutool.channels.start import START_CYCLES, Cycles, GroupStart
from pmutool.channels.stretches import Stretch, deskewed
from pmutool.channels.units import Measurand
from pmutool.options import Side
from pmutool.record import Channel, Record

# Single precision leaves this share of the largest channel on one that should be zero.
_ROUNDING_PU = 1e-7
# The offset of an idle input is taken to stay below this many steps of its converter.
_OFFSET_STEPS = 50
# Noise on an idle input is taken to stay below this share of the largest of its kind, or this.
_IDLE_PU, _IDLE_V = 0.1, 1.0
_NO_SETTINGS = ChannelSettings()


class Input(NamedTuple):
    """A channel before grouping, with its phasors, as stored, in the surveyed windows."""

    member: Member
    """With the component that its labels give it."""
    channel: Channel
    measurand: Measurand
    phasors: Complexes
    tonal: Booleans
    """For each window, whether it holds a waveform."""
    is_idle: bool
    """It holds only noise: no DC, magnitude, angle or burst."""


@dataclass(frozen=True, eq=False)
class Inputs:
    by_place: dict[int, Input]
    start: Cycles
    """The record's first cycles as stored, with a row for each of its channels."""
    windows: list[tuple[Stretch, int]]
    """Where each surveyed window begins."""
    frequency_hz: float
    _starts: dict[Hashable, GroupStart] = field(default_factory=dict)

    def start_of(self, group: Group) -> GroupStart:
        key = group.quantity, *[(member.index, member.scale) for member in group.conductors]
        if key not in self._starts:
            self._starts[key] = GroupStart.of(group, self.start)
        return self._starts[key]

    def add_absent(self, like: Member, name: str, component: str) -> Member:
        """Add a dead input after the record's own channels, for a phase that has no CT."""
        place, model = (
            max(len(self.start.phasors), max(self.by_place) + 1),
            self.by_place[like.index],
        )
        member = replace(like, index=place, name=name, component=component)
        member = replace(member, level=0.0, live=False, recorded=False)
        self.by_place[place] = model._replace(
            member=member,
            channel=replace(model.channel, name=name, phase=component),
            phasors=np.zeros_like(model.phasors),
            tonal=np.zeros_like(model.tonal),
        )
        return member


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
    if channel.side in (None, side):
        return 1.0
    return channel.ratio if side == "primary" else 1 / channel.ratio


def _first_cycles(record: Record, stretches: Sequence[Stretch], frequency_hz: float) -> Cycles:
    if not stretches:
        return Cycles.of(np.zeros((len(record.channels), 4)), 4)
    cycle = stretches[0].rate_hz / frequency_hz
    count = min(START_CYCLES * round(cycle), stretches[0].count)
    channels = range(len(record.channels))
    samples, _ = stretches[0].read(record, channels, 0, count, deskew=False)
    phasors, distortion, length = Cycles.of(samples, cycle)
    return Cycles(deskewed(phasors, record, channels, frequency_hz), distortion, length)


def _with_their_sets(places: set[int], named: Sequence[NamedSet]) -> set[int]:
    return places.union(*(s.places.values() for s in named if places & set(s.places.values())))


def _look(
    record: Record,
    stretches: Sequence[Stretch],
    measurands: Mapping[int, Measurand],
    named: Sequence[NamedSet],
    frequency_hz: float,
    start: Cycles,
) -> tuple[list[Probe], activity.Activity, list[bool], list[float]]:
    """Return the probes and their fits, which channels are live, and their stored levels."""
    places = list(measurands)
    resolutions = [record.channels[place].resolution for place in places]
    quantities = [each.quantity for each in measurands.values()]
    probes, complete = spread_probes(stretches, frequency_hz) if stretches else ([], True)
    seen = activity.fit_probes(record, probes, places, frequency_hz)
    clean, firsts = start.clean.tolist(), start.phasors[:, 0].tolist()
    first_rms = [abs(firsts[place]) if clean[place] else 0.0 for place in places]
    live = seen.live(resolutions, quantities, first_rms)
    if not (complete or all(live)):
        # A fault current may flow for a few cycles, between the probes. A neutral is idle in most
        # records, so a long one is not read for it alone.
        alive = set(compress(places, live))
        if not record.is_short:
            alive |= _with_their_sets(alive, named) & {s.places.get(NEUTRAL, -1) for s in named}
        quiet = [place for place in places if place not in alive]
        if quiet and (more := activity.search_probes(record, stretches, quiet, frequency_hz)):
            probes += more
            seen = seen.joined([seen, activity.fit_probes(record, more, places, frequency_hz)])
            live = seen.live(resolutions, quantities, first_rms)
    levels = [
        max(level, rms * on) for level, rms, on in zip(seen.level, first_rms, live, strict=True)
    ]
    if named and not all(live):
        # Every window may hold an edge of the fault. A member lives if it is like the others.
        peaks = np.fmax.reduce(np.hstack([seen.magnitude, np.abs(start.phasors[places])]), axis=1)
        peaks *= (peaks > _OFFSET_STEPS * np.array(resolutions)) & (seen.highest_dc < peaks)
        for each in named:
            rows = [places.index(place) for place in each.places.values()]
            strongest = max((levels[row] for row in rows if live[row]), default=np.inf)
            for row in rows:
                if not live[row] and peaks[row] > _IDLE_PU * strongest:
                    live[row], levels[row] = True, peaks.item(row)
    return probes, seen, live, levels


def _is_signal(
    seen: activity.Activity,
    live: Sequence[bool],
    levels: Sequence[float],
    measurands: Mapping[int, Measurand],
    named: Sequence[NamedSet],
) -> list[bool]:
    """Tell which of the live channels hold more than a simulation's rounding or filtered noise."""
    largest: defaultdict[str | None, float] = defaultdict(float)
    for each, level in zip(measurands.values(), levels, strict=True):
        largest[each.quantity] = max(largest[each.quantity], level * each.factor)
    signals: set[int] = set()
    doubtful: set[int] = set()
    for row, (place, each) in enumerate(measurands.items()):
        level = levels[row] * each.factor
        # An arc furnace's current or a dead line's voltage wanders too, but it is not small.
        small = level < _IDLE_PU * largest[each.quantity]
        small |= each.quantity != "current" and (level < _IDLE_V or each.unit != "V")
        if live[row] and level > _ROUNDING_PU * largest[each.quantity]:
            (doubtful if small and seen.is_filtered_noise(row) else signals).add(place)
    if doubtful:
        signals |= doubtful & _with_their_sets(signals, named)
    return [place in signals for place in measurands]


def _is_idle(seen: activity.Activity, row: int, resolution: float) -> bool:
    burst = seen.level[row] * (seen.level[row] > activity.BURST_OVER_NOISE * seen.noise[row])
    return bool(max(seen.highest_dc[row], burst) <= _OFFSET_STEPS * resolution)


def find_inputs(
    record: Record,
    stretches: Sequence[Stretch],
    measurands: Mapping[int, Measurand],
    named: Sequence[NamedSet],
    frequency_hz: float,
    site: Site,
    side: Side,
) -> Inputs:
    """Return an input for each place in `measurands`, scaled to `side`."""
    start = _first_cycles(record, stretches, frequency_hz)
    probes, seen, alive, levels = _look(record, stretches, measurands, named, frequency_hz, start)
    live = _is_signal(seen, alive, levels, measurands, named)
    components = {place: name for each in named for name, place in each.places.items()}
    inputs, tonal = {}, seen.tonal & np.array(live, dtype=np.bool_)[:, None]
    for row, (place, measurand) in enumerate(measurands.items()):
        channel = record.channels[place]
        settings = site.channels.get(channel.name, _NO_SETTINGS)
        to_side = _side_factor(channel, side)
        scale, to_primary = measurand.factor * to_side, _side_factor(channel, "primary") / to_side
        member = Member(
            index=place,
            name=channel.name,
            component=components.get(place, SINGLE),
            scale=-scale if settings.invert else scale,
            to_primary=to_primary,
            resolution=scale * channel.resolution,
            level=scale * levels[row],
            noise=settings.noise / to_primary if settings.noise else scale * seen.noise[row],
            live=live[row],
        )
        is_idle = not live[row] and _is_idle(seen, row, channel.resolution)
        inputs[place] = Input(member, channel, measurand, seen.phasors[row], tonal[row], is_idle)
    return Inputs(inputs, start, window_starts(probes, frequency_hz), frequency_hz)

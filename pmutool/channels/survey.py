"""The survey of a record: its nominal frequency, its usable stretches and its groups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pmutool.channels import activity
from pmutool.channels.blocks import Block, block_ranges, read_blocks
from pmutool.channels.grouping import find_groups
from pmutool.channels.groups import SINGLE, Group, Member
from pmutool.channels.inputs import Input, corrected, side_factor, some_of
from pmutool.channels.names import Label, NamedSet, named_sets
from pmutool.channels.nominal import agreeing, choose_nominal_hz, find_tones_hz
from pmutool.channels.site import ChannelSettings, Site, matches, site_for
from pmutool.channels.stretches import Stretch, find_stretches
from pmutool.channels.units import Measure, measure_of
from pmutool.errors import NothingToAnalyseError, UsageError
from pmutool.options import Side, require_positive
from pmutool.record import DeclaredBus, Record

FEWEST_SAMPLES_PER_CYCLE = 6

# A voltage input with fewer steps of its converter than this picks up hum and nothing else.
_FEWEST_VOLTAGE_STEPS = 20
# What a simulation leaves on a channel that is exactly zero, as a share of its kind's level.
_ROUNDING_DUST = 1e-7


@dataclass(frozen=True)
class SurveyOptions:
    """What the user says about a record's channels."""

    nominal_hz: float | None = None
    side: Side = "primary"
    sites: tuple[Site, ...] = ()

    def __post_init__(self) -> None:
        require_positive("the nominal frequency", self.nominal_hz)
        if self.side not in ("primary", "secondary"):
            raise UsageError(f"unknown side {self.side!r}", remedy="primary or secondary")


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """A record as every analysis sees it."""

    record: Record
    nominal_hz: float
    """NaN where nothing tells it, and then there are no stretches."""
    stretches: tuple[Stretch, ...]
    """The parts that hold waveforms, each of at least one cycle."""
    groups: tuple[Group, ...]
    """Those that carry a waveform at some time."""
    idle_groups: tuple[Group, ...]
    """The others. A feeder that is switched off is still a member of its bus."""
    buses: tuple[DeclaredBus, ...]
    """From the site file, else from the record."""
    notes: tuple[str, ...]
    """The record's own, then the survey's."""
    obstacle: NothingToAnalyseError | None = field(default=None, repr=False)
    """Why there is nothing to analyse."""

    @property
    def clock_offset_s(self) -> float:
        """How long after a whole second the first sample lies; 0 where there is no clock."""
        return (self.record.start_time_ns or 0) % 10**9 / 1e9

    def require_waveforms(self) -> None:
        if self.obstacle is not None:
            raise self.obstacle

    def read(self, stretch: Stretch, groups: Sequence[Group], start: int, stop: int) -> list[Block]:
        """Return a block for each group, over as much of [start, stop) as the stretch has."""
        return read_blocks(self.record, self.nominal_hz, stretch, groups, start, stop)

    def blocks(
        self, stretch: Stretch, groups: Sequence[Group], reach: float = 0.0
    ) -> Iterator[tuple[range, list[Block]]]:
        """Yield consecutive ranges of a stretch, with blocks that are `reach` samples wider."""
        margin = math.ceil(reach)
        for start, stop in block_ranges(stretch, groups, reach):
            yield range(start, stop), self.read(stretch, groups, start - margin, stop + margin)

    def report_times_s(self, stretch: Stretch, own: range, rate_hz: float | None) -> np.ndarray:
        """Return the report times in a range: on the clock's grid, or every sample for None."""
        if rate_hz is None:
            return stretch.time_s(np.arange(own.start, own.stop, dtype=np.float64))
        # Each report goes to the range of its nearest sample, so none is lost or doubled.
        bounds = np.clip([own.start - 0.5, own.stop - 0.5], -1e-6, stretch.count - 1 + 1e-6)
        first, stop = np.ceil((stretch.time_s(bounds) + self.clock_offset_s) * rate_hz)
        return np.arange(first, stop) / rate_hz - self.clock_offset_s


def survey(record: Record, options: SurveyOptions | None = None) -> Survey:
    """Find what a record holds. It reads a few short probes, and more only to clear a doubt."""
    options = options or SurveyOptions()
    where = record.path.resolve().as_posix() if record.path and options.sites else record.name
    site = site_for(options.sites, record.station, where)
    record = corrected(record, site)
    declared, notes = _declared_groups(record, site)
    measures = _measures(record, site, {p for each in declared.values() for p in each.values()})
    stretches = find_stretches(record)

    tones_hz = _grid_tones_hz(record, stretches, measures)
    given_hz = options.nominal_hz or site.nominal_hz
    nominal_hz, choice_notes = choose_nominal_hz(given_hz, record.nominal_hz, tones_hz)
    nominal_hz = nominal_hz or math.nan
    near_hz = agreeing(tones_hz, nominal_hz)
    # Rounded, so that records of one archive share their fitting matrices.
    measured_hz = round(float(np.median(near_hz)), 1) if near_hz.size else nominal_hz
    usable = _usable(record, stretches, list(measures), nominal_hz)

    named = named_sets(_labels(record, measures, declared))
    inputs = _inputs(record, usable, measures, named, measured_hz, site, options.side)
    groups, grouping_notes = find_groups(inputs, declared, named, site.groups)
    live = tuple(group for group in groups if group.live)
    notes += choice_notes
    if live:
        notes += _notes_on_time(stretches, usable) + grouping_notes
        notes += _notes_on_channels(record, site, inputs, live)
    names = {group.name for group in groups}
    if unused := [n for n, group in site.groups.items() if not group.channels and n not in names]:
        notes.append(f"The site file names groups that were not found: {some_of(unused)}.")
    return Survey(
        record=record,
        nominal_hz=nominal_hz,
        stretches=tuple(usable),
        groups=live,
        idle_groups=tuple(group for group in groups if not group.live),
        buses=tuple(site.buses.values()) or record.buses,
        notes=(*record.notes, *notes),
        obstacle=None if live else _obstacle(record, stretches, usable, nominal_hz),
    )


def _declared_groups(record: Record, site: Site) -> tuple[dict[str, dict[str, int]], list[str]]:
    """Return the places of the channels in each of the site's groups that the record has."""
    places = {channel.name: place for place, channel in enumerate(record.channels)}
    declared = {
        name: {component: places[channel] for component, channel in group.channels.items()}
        for name, group in site.groups.items()
        if group.channels and all(channel in places for channel in group.channels.values())
    }
    wanted = [*site.channels, *(c for g in site.groups.values() for c in g.channels.values())]
    if absent := [name for name in wanted if name not in places]:
        return declared, [f"The site file names channels that are not here: {some_of(absent)}."]
    return declared, []


def _is_ignored(name: str, site: Site) -> bool:
    return any(matches(name, pattern) for pattern in site.ignore)


def _measures(record: Record, site: Site, declared: set[int]) -> dict[int, Measure]:
    """Return the meaning of each channel that may be a voltage or a current, by its place."""
    measures = {}
    for place, channel in enumerate(record.channels):
        measure = measure_of(channel.name, channel.unit)
        if place in declared:
            measures[place] = measure or Measure(None, channel.unit)
        elif measure and not _is_ignored(channel.name, site):
            measures[place] = measure
    return measures


def _labels(
    record: Record, measures: dict[int, Measure], declared: dict[str, dict[str, int]]
) -> tuple[Label, ...]:
    taken = {place for group in declared.values() for place in group.values()}
    return tuple(
        Label(place, channel.name, channel.phase, channel.circuit, measures[place].quantity)
        for place, channel in enumerate(record.channels)
        if place in measures and place not in taken
    )


def _grid_tones_hz(
    record: Record, stretches: list[Stretch], measures: dict[int, Measure]
) -> np.ndarray:
    """Return the tones of the voltages or, where they have none, of the other channels."""
    voltages = [place for place, measure in measures.items() if measure.quantity == "voltage"]
    tones_hz = find_tones_hz(record, stretches, voltages)
    if tones_hz.size:
        return tones_hz
    return find_tones_hz(record, stretches, sorted(measures.keys() - set(voltages)))


def _usable(
    record: Record, stretches: list[Stretch], channels: list[int], nominal_hz: float
) -> list[Stretch]:
    """Return the stretches that are fast and long enough, and hold no envelopes."""
    usable = [
        stretch
        for stretch in stretches
        if channels and stretch.count >= stretch.rate_hz / nominal_hz >= FEWEST_SAMPLES_PER_CYCLE
    ]
    fastest_hz = max((stretch.rate_hz for stretch in usable), default=0.0)
    if all(stretch.rate_hz > fastest_hz / 1.5 for stretch in usable):
        return usable

    def look_at(stretch: Stretch) -> activity.Activity:
        probes, _ = activity.spread_probes([stretch], nominal_hz)
        return activity.measure(record, probes, channels, nominal_hz)

    fast = look_at(max(usable, key=lambda stretch: stretch.rate_hz))
    waveforms = fast.tonal.any(axis=1)

    def holds_envelopes(stretch: Stretch) -> bool:
        slow = look_at(stretch)
        raised = np.nan_to_num(slow.offset).max(axis=1) > 0.1 * fast.level
        return bool((slow.is_level & raised & waveforms).any() and not slow.tonal.any())

    return [s for s in usable if s.rate_hz > fastest_hz / 1.5 or not holds_envelopes(s)]


def _inputs(
    record: Record,
    stretches: list[Stretch],
    measures: dict[int, Measure],
    named: Sequence[NamedSet],
    frequency_hz: float,
    site: Site,
    side: Side,
) -> list[Input]:
    places = list(measures)
    resolutions = np.array([record.channels[place].resolution for place in places])
    probes, complete = activity.spread_probes(stretches, frequency_hz) if stretches else ([], True)
    seen = activity.measure(record, probes, places, frequency_hz)
    if not complete:
        # A fault current may flow for a few cycles of a long record, between the probes.
        alive = {place for place, live in zip(places, seen.live(resolutions), strict=True) if live}
        alive |= {p for s in named if alive & set(s.places.values()) for p in s.places.values()}
        if quiet := [place for place in places if place not in alive]:
            probes += activity.search_probes(record, stretches, quiet, frequency_hz)
            seen = activity.measure(record, probes, places, frequency_hz)
    quantities = np.array([measure.quantity or "" for measure in measures.values()], dtype=str)
    levels = seen.level * [measure.factor for measure in measures.values()]
    live = seen.live(resolutions)
    live &= (quantities != "voltage") | (seen.level > _FEWEST_VOLTAGE_STEPS * resolutions)
    for quantity in set(quantities):
        kind = quantities == quantity
        live[kind] &= levels[kind] > _ROUNDING_DUST * levels[kind].max()
    inputs = []
    for row, (place, measure) in enumerate(measures.items()):
        channel = record.channels[place]
        settings = site.channels.get(channel.name, ChannelSettings())
        scale = measure.factor * side_factor(channel, side)
        to_primary = side_factor(channel, "primary") / side_factor(channel, side)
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
        is_level = bool(seen.is_level[row] and abs(seen.offset[row, 0]) > 50 * channel.resolution)
        inputs.append(Input(member, channel, measure, phasors, tonal, is_level))
    return inputs


def _notes_on_time(stretches: list[Stretch], usable: list[Stretch]) -> list[str]:
    notes = []
    kept = set(map(id, usable))
    spans = [f"{s.start_s:.2f} to {s.end_s:.2f} s" for s in stretches if id(s) not in kept]
    if spans:
        notes.append(f"Left out as envelopes, too slow or too short: {some_of(spans)}.")
    if any(len(stretch.segments) > 1 for stretch in usable):
        notes.append("The samples are not evenly spaced, so they are interpolated to one rate.")
    return notes


def _notes_on_channels(
    record: Record, site: Site, inputs: list[Input], groups: Sequence[Group]
) -> list[str]:
    used = {member.index for group in groups for member in group.members}
    dead = {each.member.index for each in inputs if not each.is_level} - used
    left_out = [
        (place in dead, channel.name)
        for place, channel in enumerate(record.channels)
        if place not in used and not _is_ignored(channel.name, site)
    ]
    notes = []
    if names := [name for is_dead, name in left_out if is_dead]:
        notes.append(f"Left out as dead inputs: {some_of(names)}.")
    if names := [name for is_dead, name in left_out if not is_dead]:
        notes.append(f"Left out as no voltage or current waveforms: {some_of(names)}.")
    unscaled = [record.channels[p].name for p in sorted(used) if record.channels[p].side is None]
    if unscaled:
        which = "" if len(unscaled) == len(used) else f": {some_of(unscaled)}"
        notes.append(f"No side or ratio is given, so magnitudes are as stored{which}.")
    return notes


def _obstacle(
    record: Record, stretches: list[Stretch], usable: list[Stretch], nominal_hz: float
) -> NothingToAnalyseError:
    fastest_hz = max((stretch.rate_hz for stretch in stretches), default=0.0)
    longest_s = max((s.count / s.rate_hz for s in stretches if s.rate_hz == fastest_hz), default=0)
    if not record.channels:
        cause = "has no analog channels"
    elif not stretches:
        cause = "has no samples"
    elif usable:
        cause = f"no channel carries a {nominal_hz:g} Hz voltage or current waveform"
    elif fastest_hz < FEWEST_SAMPLES_PER_CYCLE * (nominal_hz if nominal_hz > 0 else 50.0):
        cause = f"holds a trend, not waveforms: it has {fastest_hz:.3g} samples a second"
    elif longest_s * (nominal_hz if nominal_hz > 0 else 50.0) < 1:
        cause = f"is too short: {1e3 * longest_s:.3g} ms is less than one cycle"
    else:
        cause = "no channel carries a voltage or current waveform"
    return NothingToAnalyseError(cause, path=record.path)

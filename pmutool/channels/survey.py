"""The survey of a record: its nominal frequency, its usable stretches and its groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from pmutool.channels import activity, remarks
from pmutool.channels.circuits import Circuit, find_circuits
from pmutool.channels.contacts import Role, usual_roles
from pmutool.channels.derived import mark_derived
from pmutool.channels.grouping import find_groups
from pmutool.channels.groups import Group
from pmutool.channels.inputs import Inputs, corrected, find_inputs
from pmutool.channels.lines import survey_lines
from pmutool.channels.names import Label, NamedSet, named_sets
from pmutool.channels.nominal import agreeing, choose_nominal_hz
from pmutool.channels.overloads import OverloadFilter
from pmutool.channels.site import Site, site_for
from pmutool.channels.start import GroupStart, steady_cycles
from pmutool.channels.stretches import Stretch, find_stretches
from pmutool.channels.tones import find_tones_hz
from pmutool.channels.units import Measurand, measurand_of
from pmutool.errors import NothingToAnalyseError, RecordError, UsageError
from pmutool.options import Side, require_positive
from pmutool.record import Channel, DeclaredBus, Record
from pmutool.wording import some_of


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
    """With the site's corrections, and a last channel of zeros for each phase that has no CT."""
    overloads: OverloadFilter
    nominal_hz: float
    """NaN where nothing tells it, and then there are no stretches."""
    stretches: tuple[Stretch, ...]
    """The parts that hold waveforms, each of more than one cycle."""
    groups: tuple[Group, ...]
    """Those that carry a waveform at some time."""
    idle_groups: tuple[Group, ...]
    """The others. A feeder that is switched off is still a member of its bus."""
    steady_start_s: tuple[float, float] | None
    """From the first sample to shortly before any measured group changes: 1 to 12 cycles.

    It is the prefault span, unless the record begins in a fault. None if the start is not steady.
    """
    buses: tuple[DeclaredBus, ...]
    """From the site file, else from the record."""
    notes: tuple[str, ...]
    """The record's own, then the survey's."""
    skip_reason: NothingToAnalyseError | None = field(default=None, repr=False)
    """Why there is nothing to analyse."""
    line_error: RecordError | None = field(default=None, repr=False)
    """Why a line of the site file was left out of `record.lines`."""
    site: Site = field(default_factory=Site, repr=False)

    @property
    def recorded_channels(self) -> tuple[Channel, ...]:
        members = [m for group in (*self.groups, *self.idle_groups) for m in group.members]
        absent = sum(not member.recorded for member in members)
        return self.record.channels[: len(self.record.channels) - absent]

    @cached_property
    def circuits(self) -> tuple[Circuit, ...]:
        """The measured currents and sums of CTs. Derived ones count where there are no others."""
        of_lines = [line.currents for line in self.record.lines]
        kept = [
            group
            for group in self.groups
            if not group.derived or group.summed or any(map(group.answers_to, of_lines))
        ]
        if not any(group.quantity == "current" for group in kept):
            kept += [group for group in self.groups if group.quantity == "current"]
        return find_circuits(kept, self.record.lines)

    @cached_property
    def status_roles(self) -> tuple[Role | None, ...]:
        """The site's roles, and by their usual names those that it leaves open."""
        names = [channel.name for channel in self.record.status_channels]
        given = [self.site.role_of(name) for name in names]
        settled = {role for role, each in self.site.contacts.items() if role in given or not each}
        usual = (None if role in settled else role for role in usual_roles(names))
        return tuple(role or other for role, other in zip(given, usual, strict=True))

    def require_lines(self) -> None:
        """Refuse the record if a line of the site file does not fit it."""
        if self.line_error is not None:
            raise self.line_error

    @property
    def warnings(self) -> list[str]:
        """The record's own, then one for the overload marks that have been read so far."""
        return [*self.record.warnings, *self.overloads.warnings()]

    def require_waveforms(self) -> None:
        if self.skip_reason is not None:
            raise self.skip_reason


def survey(record: Record, options: SurveyOptions | None = None) -> Survey:
    """Find what a record holds. It reads a few short probes, and more only for quiet channels."""
    options = options or SurveyOptions()
    where = record.path.absolute().as_posix() if record.path and options.sites else record.name
    site = site_for(options.sites, record.station, where)
    channels = record.channels
    if site.channels:
        channels = tuple(corrected(each, site.channels.get(each.name)) for each in channels)
        record = replace(record, channels=channels)
    overloads = OverloadFilter(record.held())
    record = overloads.filtered()
    declared, notes = _declared_groups(record, site)
    measurands, named = _read_labels(
        tuple((each.name, each.unit, each.phase, each.circuit) for each in channels),
        frozenset(place for group in declared.values() for place in group.values()),
        site.ignore,
    )
    stretches = find_stretches(record)

    voltages = [place for place, each in measurands.items() if each.quantity == "voltage"]
    others = [place for place in measurands if place not in voltages]
    given_hz = options.nominal_hz or site.nominal_hz
    tones_hz = find_tones_hz(record, stretches, voltages, others, given_hz or record.nominal_hz)
    nominal_hz, choice_notes = choose_nominal_hz(given_hz, record.nominal_hz, tones_hz)
    near_hz = sorted(agreeing(tones_hz, nominal_hz))
    # Rounding lets the records of one archive share their fitting matrices.
    measured_hz = round(near_hz[len(near_hz) // 2], 1) if near_hz else nominal_hz
    usable = activity.usable_stretches(record, stretches, list(measurands), nominal_hz)

    inputs = find_inputs(record, usable, measurands, named, measured_hz, site, options.side)
    groups, grouping_notes = find_groups(inputs, declared, named, site.groups)
    absent = [each.channel for place, each in inputs.by_place.items() if place >= len(channels)]
    record = record.with_zeros(absent)
    live = [group for group in groups if group.live]
    starts = [inputs.start_of(group) for group in live]
    live = mark_derived(record, live, starts, inputs, nominal_hz, site.groups)
    measured = [start for start, group in zip(starts, live, strict=True) if not group.derived]
    notes += choice_notes
    if live:
        notes += remarks.notes_on_time(stretches, usable) + grouping_notes
        notes += remarks.notes_on_channels(record, site, inputs.by_place, live)
    if options.sites and not any(each.applies_to(record.station, where) for each in options.sites):
        notes.append(f"No site matches this file or its station {record.station!r}.")
    names = {group.name for group in groups}
    if unused := [n for n, group in site.groups.items() if not group.channels and n not in names]:
        notes.append(f"The site file names groups that were not found: {some_of(unused)}.")
    lines = survey_lines(record.lines, site.lines.values(), groups)
    notes += lines.notes
    return Survey(
        record=record if lines.lines == record.lines else replace(record, lines=lines.lines),
        line_error=lines.error,
        site=site,
        overloads=overloads,
        nominal_hz=nominal_hz,
        stretches=tuple(usable),
        groups=tuple(live),
        steady_start_s=_steady_start_s(measured, inputs, usable),
        idle_groups=tuple(group for group in groups if not group.live),
        buses=tuple(site.buses.values()) or record.buses,
        notes=(*record.notes, *notes),
        skip_reason=None if live else remarks.skip_reason(record, stretches, usable, nominal_hz),
    )


@lru_cache(maxsize=64)
def _read_labels(
    header: tuple[tuple[str, str, str, str], ...], declared: frozenset[int], ignore: tuple[str, ...]
) -> tuple[Mapping[int, Measurand], tuple[NamedSet, ...]]:
    """Return what each channel measures, and the named sets. One device's records share them."""
    measurands, labels, site = {}, [], Site(ignore=ignore)
    for place, (name, unit, phase, circuit) in enumerate(header):
        measurand = measurand_of(name, unit)
        if place in declared:
            measurands[place] = measurand or Measurand(None, unit)
        elif measurand and not site.ignores(name):
            measurands[place] = measurand
            labels.append(Label(place, name, phase, circuit, measurand.quantity))
    return measurands, named_sets(tuple(labels))


def _steady_start_s(
    starts: list[GroupStart], inputs: Inputs, stretches: list[Stretch]
) -> tuple[float, float] | None:
    if not (cycles := steady_cycles(starts, inputs.start)):
        return None
    first = stretches[0]
    last = math.floor(cycles * inputs.start.length) - 1
    return first.start_s, first.start_s + last / first.rate_hz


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

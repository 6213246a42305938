"""Run a method over a record, block by block."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pmutool.channels.groups import Group
from pmutool.channels.stretches import Stretch
from pmutool.dsp.edges import EDGE_REACH_CYCLES
from pmutool.errors import NothingToAnalyseError, RecordError
from pmutool.estimators.base import Estimator, Setup
from pmutool.estimators.off_grid import flag_off_grid
from pmutool.estimators.reports import Reports, make_reports
from pmutool.estimators.settings import EstimateSettings
from pmutool.kcl.zone import Zone
from pmutool.measure import Measurements
from pmutool.measure.blocks import find_all_edges
from pmutool.progress import Progress, ignore
from pmutool.wording import some_of

# A batch holds this many samples for each cycle of the window, so its memory is bounded.
_BATCH_CYCLE_SAMPLES = 1 << 17


@dataclass(frozen=True)
class Plan:
    """A method, and the sets of a record's groups that it estimates jointly."""

    measured: Measurements
    settings: EstimateSettings
    buses: Sequence[Zone]
    joint_groups: Sequence[tuple[Group, ...]]
    notes: Sequence[str]

    @property
    def groups(self) -> list[Group]:
        """The groups that the method serves, in the record's order."""
        served = {group.name for joint in self.joint_groups for group in joint}
        return [group for group in self.measured.groups if group.name in served]

    def reports(self, progress: Progress = ignore) -> Iterator[Reports]:
        """Yield the reports. Those of one group come in time order."""
        total, done = sum(stretch.count for stretch in self.measured.stretches), 0
        for stretch in self.measured.stretches:
            for own, reports in self._run(stretch):
                yield from reports
                progress((done + own.stop) / total)
            done += stretch.count

    def estimators(self, stretch: Stretch) -> list[Estimator[Any]]:
        """Return a fresh estimator for each set of joint groups."""
        settings, nominal_hz = self.settings, self.measured.nominal_hz
        rate_hz = float(nominal_hz if settings.rate == "sample" else settings.rate or nominal_hz)
        common = (stretch.rate_hz, nominal_hz, rate_hz, settings.performance_class)
        sets = [tuple(self.groups)] if settings.estimator.batches_groups else self.joint_groups
        return [settings.estimator(Setup(groups, *common), settings.parameters) for groups in sets]

    def _run(self, stretch: Stretch) -> Iterator[tuple[range, Sequence[Reports]]]:
        measured, estimators = self.measured, self.estimators(stretch)
        samples_per_cycle = stretch.rate_hz / measured.nominal_hz
        reach = max(map(_reach, estimators)) + EDGE_REACH_CYCLES * samples_per_cycle
        constraint = None
        if self.settings.kcl:
            from pmutool.estimators.constraint import Constraint

            constraint = Constraint(measured.nominal_hz, stretch, self.buses)
            reach += constraint.reach
        rate_hz = None if self.settings.rate == "sample" else estimators[0].setup.report_rate_hz
        batch = math.ceil(_BATCH_CYCLE_SAMPLES / samples_per_cycle)
        served = self.groups
        for own, blocks in measured.blocks(stretch, measured.groups, reach):
            by_name = {b.group.name: b for b in (constraint(blocks) if constraint else blocks)}
            find_all_edges([by_name[group.name] for group in served])
            all_times_s = measured.report_times_s(stretch, own, rate_hz)
            for start in range(0, all_times_s.size, batch):
                time_s = all_times_s[start : start + batch]
                reports: list[Reports] = []
                for estimator in estimators:
                    joint = [by_name[group.name] for group in estimator.setup.groups]
                    reports += make_reports(estimator, joint, time_s, measured.clock_offset_s)
                yield own, flag_off_grid(reports)


def _reach(estimator: Estimator[Any]) -> float:
    phasor_reach = estimator.phasor_cycles * estimator.setup.samples_per_cycle / 2
    return max(estimator.reach, phasor_reach) + estimator.rocof_lag + 2


def plan(
    measured: Measurements,
    settings: EstimateSettings,
    buses: Sequence[Zone] = (),
    bus_notes: Sequence[str] = (),
) -> Plan:
    """Find the groups that the method can use. A method is never swapped for another."""
    measured.survey.require_waveforms()
    # A block's report times are held in memory, so their number must follow that of its samples.
    most_hz = 10 * max(stretch.rate_hz for stretch in measured.survey.stretches)
    if isinstance(settings.rate, float | int) and settings.rate > most_hz:
        raise RecordError(
            f"the rate is over ten reports for each sample, which is {most_hz:g} a second here",
            path=measured.survey.record.path,
            remedy="--rate sample, for a report at every sample",
        )
    if settings.kcl and not buses:
        raise NothingToAnalyseError(
            f"{settings.label} needs a bus, and none is declared or found",
            path=measured.record.path,
            remedy='declare one with --bus "f1,f2,-f3"',
        )
    estimator = settings.estimator
    by_reason = defaultdict(list)
    usable = []
    for group in measured.groups:
        if reason := estimator.unsupported_reason(group, buses, settings.parameters):
            by_reason[reason].append(group.name)
        else:
            usable.append(group)
    refusals = [
        f"{settings.method} cannot use {some_of(names)}: {why}" for why, names in by_reason.items()
    ]
    if not usable:
        raise NothingToAnalyseError("; ".join(refusals), path=measured.record.path)
    notes = [*bus_notes, *(f"{refusal}." for refusal in refusals)]
    return Plan(measured, settings, buses, estimator.joint_groups(usable, buses), notes)

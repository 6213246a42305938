"""What each command does to one record. This is the only place that calls the analyses."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pmutool.channels.survey import SurveyOptions
from pmutool.errors import NothingToAnalyseError, PmutoolError
from pmutool.estimators.runner import Plan, plan
from pmutool.estimators.settings import EstimateSettings
from pmutool.estimators.summary import GroupSummary
from pmutool.faults import find_faults
from pmutool.faults.contacts import contact_changes
from pmutool.faults.results import Faults
from pmutool.kcl.settings import KclSettings
from pmutool.lockstep import Steps, alone
from pmutool.measure import Measurements, measure
from pmutool.measure.prefault import prefault_phasors
from pmutool.options import ReadOptions
from pmutool.progress import Progress, ignore, part_of
from pmutool.record import Record
from pmutool.results.folder import Part
from pmutool.results.registry import TABLES
from pmutool.results.rows import phasor_rows
from pmutool.results.schemas.faults import FAULT_PHASORS
from pmutool.results.schemas.records import RECORDS
from pmutool.results.sink import Sink
from pmutool.results.table import Row, Table
from pmutool.sags import SagEvent, SagSettings, find_sags

# A column of times in nanoseconds ends in the year 2262.
_LAST_NS = 2**63 - 1

Declined = dict[str, NothingToAnalyseError]
"""By table, why its step found nothing to analyse."""


@dataclass(frozen=True)
class Analysis:
    """A command with its settings, for any number of records."""

    command: str
    reading: ReadOptions = field(default_factory=ReadOptions)
    options: SurveyOptions = field(default_factory=SurveyOptions)
    sag_settings: SagSettings = field(default_factory=SagSettings)
    kcl_settings: KclSettings = field(default_factory=KclSettings)
    settings: EstimateSettings = field(default_factory=EstimateSettings.choose)

    @property
    def method(self) -> str | None:
        return self.settings.label if any(t.by_method for t in self.tables) else None

    @property
    def tables(self) -> list[Table]:
        return [table for table in TABLES if self.command in table.commands]

    def parts(self) -> list[Part]:
        """Return its share of each table that it writes, with `records` last."""
        parts = [
            Part(
                table,
                self.settings.label if table.by_method else "",
                self._parameters(table.settings),
            )
            for table in self.tables
        ]
        every = self._parameters(name for table in self.tables for name in table.settings)
        return [*parts, Part(RECORDS, ".".join(filter(None, (self.command, self.method))), every)]

    def _parameters(self, names: Iterable[str]) -> dict[str, Any]:
        every = ("reading", "options", *names)
        return {name: asdict(getattr(self, name), dict_factory=_as_json) for name in every}

    def run(self, record: Record, sink: Sink, progress: Progress = ignore) -> Row:
        """Analyse a record into the sink, and return its summary."""
        return alone(self.steps(record, sink, progress))

    def steps(self, record: Record, sink: Sink, progress: Progress) -> Steps[Row]:
        """`run`, a step at a time."""
        study, tables = Study(self, measure(record, self.options), sink), self.tables
        yield
        declined = (yield from study.steps(tables, progress)).get(tables[0].name)
        nominal_hz, stretches = study.measured.nominal_hz, study.measured.stretches
        row = {
            **self._outcome(record.path, "skipped" if declined else "ok", declined),
            "format": record.format,
            "station": record.station,
            "device": record.device,
            "start_time": record.start_time_ns,
            "duration_s": record.duration_s,
            "samples": record.sample_count,
            "nominal_hz": None if math.isnan(nominal_hz) else nominal_hz,
            "notes": [*study.measured.survey.warnings, *study.notes],
            "has_voltage": _has_voltage(study.measured),
        }
        sink.add_rows(RECORDS, [row])
        return {
            "record": sink.record,
            **row,
            "start_time": record.start_time,
            "sample_rates_hz": list(dict.fromkeys(each.rate_hz for each in stretches)),
            "warnings": study.measured.survey.warnings,
            "notes": study.notes,
            **({"groups": [each.row() for each in study.groups]} if study.groups else {}),
            **study.summary,
            **sink.findings,
        }

    def fail(self, source: Path, error: PmutoolError, sink: Sink) -> Row:
        """Write that a record could not be processed, and return its summary."""
        row = self._outcome(source, "failed", error)
        sink.add_rows(RECORDS, [row])
        return {"record": sink.record, **row, "cause": error.cause, "remedy": error.remedy}

    def _outcome(self, source: Path | None, status: str, error: PmutoolError | None) -> Row:
        return {
            "command": self.command,
            "method": self.method,
            "status": status,
            "message": error and error.message,
            "source": None if source is None else str(source.absolute()),
        }


def _as_json(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: [v.real, v.imag] if isinstance(v, complex) else v for name, v in fields}


class Study:
    """The analyses of one record. Each runs once, and may use the results of another."""

    def __init__(self, analysis: Analysis, measured: Measurements, sink: Sink) -> None:
        self.analysis, self.measured, self.sink = analysis, measured, sink
        self.notes = list(dict.fromkeys(measured.survey.notes))
        self.groups: list[GroupSummary] = []
        """The estimator's reports on each group, in a few numbers."""
        self.summary: dict[str, Any] = {}
        """What other series over time add to the record's summary."""
        self.progress: Progress = ignore
        """Of the step that is running."""
        sink.start_time_ns, sink.method = measured.record.start_time_ns, analysis.method
        start_ns = sink.start_time_ns
        if start_ns is not None and max(start_ns, 0) + measured.record.duration_s * 1e9 > _LAST_NS:
            sink.start_time_ns = None
            self.note(["The samples' times span centuries, so the rows have no clock time."])

    def note(self, notes: Iterable[str]) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *notes]))

    def run(self, tables: Iterable[Table], progress: Progress) -> Declined:
        """Fill these tables."""
        return alone(self.steps(tables, progress))

    def steps(self, tables: Iterable[Table], progress: Progress) -> Steps[Declined]:
        """`run`, a step at a time."""
        names = {table.name for table in tables}
        steps = [step for step in STEPS if names.intersection(step.tables)]
        declined: Declined = {}
        done, total = 0.0, sum(step.cost for step in steps)
        for step in steps:
            self.progress = part_of(progress, done / total, (done := done + step.cost) / total)
            try:
                self.sink.add(step.results(self), step.tables)
            except NothingToAnalyseError as error:
                # Its traceback would keep the samples alive until the next garbage collection.
                declined |= dict.fromkeys(step.tables, error.with_traceback(None))
            yield
        self.note(self.measured.bad_data.notes())
        return declined

    @cached_property
    def faults(self) -> Faults:
        return find_faults(self.measured, self.progress)

    @cached_property
    def sags(self) -> list[SagEvent]:
        events, notes = find_sags(
            self.measured, self.analysis.sag_settings, self.faults.faults, self.progress
        )
        self.note(notes)
        return events


def plan_estimates(
    measured: Measurements, settings: EstimateSettings, kcl: KclSettings | None = None
) -> Plan:
    """Return what a method will do with a record, with the buses that it needs."""
    measured.survey.require_waveforms()
    if not settings.needs_buses:
        return plan(measured, settings)
    from pmutool.kcl.check import buses_of

    return plan(measured, settings, *buses_of(measured, kcl or KclSettings()))


def _faults(study: Study) -> Iterator[object]:
    measured = study.measured
    measured.survey.require_waveforms()
    measured.survey.require_lines()
    faults, notes = study.faults
    if not (faults or measured.survey.circuits):
        remedy = "`pmutool sags`, which judges from the voltages"
        raise NothingToAnalyseError("no channel carries a current waveform", remedy=remedy)
    study.note(notes)
    study.sink.add_rows(FAULT_PHASORS, list(phasor_rows(faults)))
    yield from faults


def _has_voltage(measured: Measurements) -> bool:
    return any(group.quantity == "voltage" for group in measured.groups)


def _sags(study: Study) -> Iterator[object]:
    study.measured.survey.require_waveforms()
    if not _has_voltage(study.measured):
        raise NothingToAnalyseError("no channel carries a voltage waveform")
    for event in study.sags:
        yield from (event, *event.stages)


def _buses(study: Study) -> Iterator[object]:
    from pmutool.kcl.check import check_buses

    findings, notes = check_buses(
        study.measured, study.analysis.kcl_settings, study.sink.add_series, study.progress
    )
    study.note(notes)
    yield from findings


def _estimates(study: Study) -> Iterator[object]:
    planned = plan_estimates(study.measured, study.analysis.settings, study.analysis.kcl_settings)
    study.note(planned.notes)
    starts_s = [each.start_s for each in study.faults.faults] + [e.start_s for e in study.sags]
    event_s = min(starts_s, default=math.inf)
    prefault = prefault_phasors(study.measured, planned.groups, event_s)
    summaries = {g.name: GroupSummary(g, prefault.get(g.name)) for g in planned.groups}
    for reports in planned.reports(study.progress):
        summaries[reports.group.name].add(reports)
        yield reports
    study.groups = list(summaries.values())


def _harmonics(study: Study) -> Iterator[object]:
    from pmutool.harmonics.bays import find_bays
    from pmutool.harmonics.measure import harmonics_and_power, notes_on_orders
    from pmutool.harmonics.summary import HarmonicsSummary

    study.measured.survey.require_waveforms()
    bays, notes = find_bays(study.measured.survey)
    study.note([*notes_on_orders(study.measured), *notes])
    summary = HarmonicsSummary()
    for result in harmonics_and_power(study.measured, bays, study.progress):
        summary.add(result)
        yield result
    if not summary:
        raise NothingToAnalyseError("no waveform is steady long enough to measure harmonics")
    study.summary |= summary.as_json()


class AnalysisStep(NamedTuple):
    tables: tuple[str, ...]
    results: Callable[[Study], Iterable[object]]
    """Yields the typed results of those tables, or raises `NothingToAnalyseError`."""
    cost: float = 1.0
    """About its share of the time, for the progress bar."""


STEPS = [
    AnalysisStep(("faults", "fault_phasors"), _faults),
    AnalysisStep(("status_changes",), lambda study: contact_changes(study.measured), cost=0.1),
    AnalysisStep(("sags", "sag_stages"), _sags),
    AnalysisStep(("kcl", "kcl_residuals"), _buses),
    AnalysisStep(("frequency", "phasors"), _estimates, cost=4.0),
    AnalysisStep(("harmonics", "power"), _harmonics),
]

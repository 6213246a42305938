"""The way of the data for one record: survey it, analyse it, and say how it went."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from pmutool import sags
from pmutool.channels.survey import Survey, SurveyOptions, survey
from pmutool.errors import NothingToAnalyseError, PmutoolError
from pmutool.estimators.runner import Plan, plan
from pmutool.estimators.settings import EstimateSettings
from pmutool.estimators.tables import write_estimates
from pmutool.kcl.settings import KclSettings
from pmutool.options import ReadOptions
from pmutool.record import Record
from pmutool.results.folder import Part
from pmutool.results.schemas.estimates import FREQUENCY, PHASORS
from pmutool.results.schemas.kcl import KCL, KCL_RESIDUALS
from pmutool.results.schemas.records import RECORDS
from pmutool.results.schemas.sags import SAG_STAGES, SAGS
from pmutool.results.sink import Sink
from pmutool.results.table import Row

# About the share of `estimate`'s time that goes to the sags, for the progress bar.
_SAGS_SHARE = 0.2


@dataclass(frozen=True, kw_only=True)
class Analysis(ABC):
    """What one of the commands does to each record."""

    command: ClassVar[str]
    reading: ReadOptions = field(default_factory=ReadOptions)
    options: SurveyOptions = field(default_factory=SurveyOptions)

    @property
    def method(self) -> str | None:
        return None

    @abstractmethod
    def _own_parts(self) -> list[Part]: ...

    @abstractmethod
    def _run(self, surveyed: Survey, sink: Sink) -> None: ...

    def parts(self) -> list[Part]:
        """Return the tables that it writes, with `records` last."""
        key = ".".join(filter(None, (self.command, self.method)))
        return [*self._own_parts(), Part(RECORDS, key, asdict(self))]

    def run(self, record: Record, sink: Sink) -> Row:
        """Analyse a record into the sink, and return its summary."""
        surveyed = survey(record, self.options)
        sink.start_time_ns = record.start_time_ns
        sink.note(*surveyed.notes)
        status, message = "ok", None
        try:
            self._run(surveyed, sink)
        except NothingToAnalyseError as error:
            status, message = "skipped", _message(error)
        row = {
            **self._outcome(record.path, status, message),
            "format": record.format,
            "station": record.station,
            "device": record.device,
            "start_time": record.start_time_ns,
            "duration_s": record.duration_s,
            "samples": record.sample_count,
            "nominal_hz": None if math.isnan(surveyed.nominal_hz) else surveyed.nominal_hz,
            "notes": [*record.warnings, *sink.notes],
        }
        summary = {
            "record": sink.record,
            **row,
            "start_time": record.start_time,
            "sample_rates_hz": list(dict.fromkeys(each.rate_hz for each in surveyed.stretches)),
            "warnings": list(record.warnings),
            "notes": sink.notes,
            **sink.findings,
        }
        sink.add_rows(RECORDS, [row])
        return summary

    def fail(self, source: Path, error: PmutoolError, sink: Sink) -> Row:
        """Put down that a record could not be processed, and return its summary."""
        row = self._outcome(source, "failed", _message(error))
        sink.add_rows(RECORDS, [row])
        return {"record": sink.record, **row, "cause": error.cause, "remedy": error.remedy}

    def _outcome(self, source: Path | None, status: str, message: str | None) -> dict[str, Any]:
        return {
            "command": self.command,
            "method": self.method,
            "status": status,
            "message": message,
            "source": None if source is None else str(source.absolute()),
        }

    def _parameters(self, **own: Any) -> dict[str, Any]:
        every = {"reading": self.reading, "options": self.options, **own}
        return {name: asdict(settings) for name, settings in every.items()}


def _message(error: PmutoolError) -> str:
    return f"{error.cause}; try: {error.remedy}" if error.remedy else error.cause


@dataclass(frozen=True, kw_only=True)
class FindSags(Analysis):
    command = "sags"
    sag_settings: sags.SagSettings = field(default_factory=sags.SagSettings)

    def _own_parts(self) -> list[Part]:
        parameters = self._parameters(sag_settings=self.sag_settings)
        return [Part(SAGS, "", parameters), Part(SAG_STAGES, "", parameters)]

    def _run(self, surveyed: Survey, sink: Sink) -> None:
        surveyed.require_waveforms()
        if not any(group.quantity == "voltage" for group in surveyed.groups):
            raise NothingToAnalyseError("no channel carries a voltage waveform")
        sags.find_sags(surveyed, self.sag_settings, sink)


@dataclass(frozen=True, kw_only=True)
class CheckKcl(Analysis):
    command = "kcl-check"
    kcl_settings: KclSettings = field(default_factory=KclSettings)

    def _own_parts(self) -> list[Part]:
        parameters = self._parameters(kcl_settings=self.kcl_settings)
        return [Part(KCL, "", parameters), Part(KCL_RESIDUALS, "", parameters)]

    def _run(self, surveyed: Survey, sink: Sink) -> None:
        from pmutool.kcl.check import check_buses

        # A declared bus that carries no current is inconclusive, which is a finding.
        if not (surveyed.stretches and (self.kcl_settings.buses or surveyed.buses)):
            surveyed.require_waveforms()
        check_buses(surveyed, self.kcl_settings, sink)


@dataclass(frozen=True, kw_only=True)
class Estimate(FindSags):
    command = "estimate"
    settings: EstimateSettings
    kcl_settings: KclSettings = field(default_factory=KclSettings)

    @property
    def method(self) -> str:
        return self.settings.label

    def _own_parts(self) -> list[Part]:
        parameters = self._parameters(settings=self.settings, kcl_settings=self.kcl_settings)
        own = [Part(table, self.method, parameters) for table in (FREQUENCY, PHASORS)]
        return own + super()._own_parts()

    def plan(self, surveyed: Survey) -> tuple[Plan, list[str]]:
        """Return what the method will do with a record, and notes on the buses that it uses."""
        if not self.settings.needs_buses:
            return plan(surveyed, self.settings), []
        from pmutool.kcl.check import buses_of

        buses, notes = buses_of(surveyed, self.kcl_settings)
        return plan(surveyed, self.settings, buses), notes

    def _run(self, surveyed: Survey, sink: Sink) -> None:
        surveyed.require_waveforms()
        # The sags come first: they are shared by all methods, and stand if this one declines.
        sink.begin_step(0.0, _SAGS_SHARE)
        sags.find_sags(surveyed, self.sag_settings, sink)
        planned, notes = self.plan(surveyed)
        sink.note(*notes)
        sink.begin_step(_SAGS_SHARE, 1.0)
        write_estimates(planned, sink)

"""Keep what a record's page shows of the analyses' results and of the samples."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pmutool.analysis import Analysis, Study
from pmutool.arrays import Floats
from pmutool.channels.stretches import Stretch, find_stretches
from pmutool.dsp.edges import EDGE_REACH_CYCLES
from pmutool.estimators.reports import Reports
from pmutool.faults.results import ContactChanges, Fault
from pmutool.kcl.findings import BusResiduals
from pmutool.measure import measure
from pmutool.measure.blocks import rms_reach
from pmutool.measure.phasors import REACH_CYCLES
from pmutool.progress import Progress, ignore, part_of
from pmutool.quality import DOUBTS, Quality
from pmutool.record import BLOCK_VALUES, Record
from pmutool.report.disturbances import Disturbance, find_disturbances
from pmutool.report.readings import READINGS_PER_CYCLE, CursorReadings
from pmutool.report.status import ChangeLog, status_traces
from pmutool.report.tracks import Intervals, Sampled, Track, TrackLayout, Window, lay_out
from pmutool.results.registry import TABLES
from pmutool.results.rows import Series
from pmutool.results.schemas.faults import STATUS_CHANGES
from pmutool.results.sink import Sink
from pmutool.results.table import Piece, Row, Table

# Values on the page, over all lines: 4.5 MB of waveforms, and 0.8 MB of each of the other kinds.
WAVEFORM_VALUES = 1_700_000
REPORT_VALUES = 150_000
OTHER_CHANNEL_VALUES = 400_000
CURSOR_PHASORS = 80_000

STANDARD_DEVIATIONS = 2
"""The half-width of the band around the frequency."""
FREQUENCY_LINES = ("frequency", "low", "high", "flagged", "rocof", "flagged_rocof")

_ANALYSES_SHARE = 0.85
_MOST_FLAGGED = 1000
# Of a longer event, only the moments at which it changes are kept in full.
_LONGEST_MOMENT_S = 1.0


class Gathered(Sink):
    """Every analysis of one record. Series are thinned as they come, so memory stays flat."""

    def __init__(self, record: Record, analysis: Analysis, progress: Progress = ignore) -> None:
        super().__init__(record.name)
        self.analysis = analysis
        self.measured = measure(record, analysis.options)
        self.survey = self.measured.survey
        self.status = status_traces(self.measured)
        self.changes = ChangeLog()
        self.layout = TrackLayout([])
        """Of the waveforms."""
        self.waveforms: dict[str, Track] = {}
        self.rms: dict[str, Track] = {}
        self.readings: dict[str, CursorReadings] = {}
        self.frequency: dict[str, Track] = {}
        self._estimates: dict[str, Track] = {}
        """The unflagged phasors of each member: first the real parts, then the imaginary ones."""
        self.flagged: defaultdict[str, Intervals] = defaultdict(lambda: Intervals(_MOST_FLAGGED))
        self.residuals: dict[str, dict[str, Track]] = {}
        """By bus and phase: the residual and the restraint."""
        self.plain: dict[int, Track] = {}
        """The channels that are in no group, as they are stored, by their place in the record."""
        self.study = Study(analysis, self.measured, self)
        if self.survey.skip_reason:
            self.study.run([STATUS_CHANGES], ignore)
        else:
            shown = [table for table in TABLES if "harmonics" not in table.commands]
            self.declined = self.study.run(shown, part_of(progress, 0, _ANALYSES_SHARE))
            self._read_waveforms(part_of(progress, _ANALYSES_SHARE, 1))
        self._read_plain_channels()

    def rows(self, table: str) -> list[Row]:
        return self.findings.get(table, [])

    @property
    def faults(self) -> list[Fault]:
        return self.study.faults.faults if self.rows("faults") else []

    @property
    def main_faults(self) -> list[Row]:
        return [row for row in self.rows("faults") if row["main"]]

    @cached_property
    def disturbances(self) -> list[Disturbance]:
        return find_disturbances(self.rows("sags"), self.rows("sag_stages"))

    @cached_property
    def groups(self) -> list[Row]:
        return [summary.row() for summary in self.study.groups]

    def _moments(self) -> list[Window]:
        """Return the times found so far that are kept in full, the most important first."""
        moments = [(f["start_s"], f["start_s"] + f["duration_s"]) for f in self.main_faults]
        moments += [
            (row["start_s"], row["end_s"])
            for row in self.rows("kcl")
            if row["verdict"] == "fail" and row["start_s"] is not None
        ]
        moments += [
            (stage["start_s"], stage["start_s"] + stage["duration_s"])
            for each in self.disturbances
            for stage in each.worst.stages
        ]
        instants_s = [self.survey.record.trigger_s, *(each.first_change_s for each in self.status)]
        moments += [(s, s) for s in instants_s if s is not None and math.isfinite(s)]
        for flagged in self.flagged.values():
            rows = flagged.rows.tolist()
            moments += [(a, b) for a, b, bits in rows if int(bits) & Quality.TRANSIENT]
        return [
            part
            for a, b in moments
            for part in ([(a, b)] if b - a <= _LONGEST_MOMENT_S else [(a, a), (b, b)])
        ]

    def _lay_out(
        self, rate_hz: float | None, budget: float, stretches: Sequence[Stretch] = ()
    ) -> TrackLayout:
        """Return the layout for values at a rate, or for every sample."""
        parts = [
            Sampled(each.start_s, each.end_s + 1 / each.rate_hz, rate_hz or each.rate_hz)
            for each in stretches or self.survey.stretches
        ]
        return lay_out(parts, [*self._moments(), (0.0, 0.0)], budget)

    def _write(self, table: Table, pieces: Sequence[Piece], rows: int) -> None:
        """The page takes its rows from `findings`, and keeps no table."""

    def add_series(self, series: Series) -> None:
        if isinstance(series, Reports):
            self._add_frequency(series)
            self._add_phasors(series)
        elif isinstance(series, ContactChanges):
            self.changes.add(series)
        elif isinstance(series, BusResiduals) and series.time_s.size:
            self._add_residuals(series)

    @cached_property
    def _residuals_layout(self) -> TrackLayout:
        # A bus has at least two members, and two lines for each phase.
        currents = sum(len(g.conductors) for g in self.survey.groups if g.quantity == "current")
        return self._lay_out(self.survey.nominal_hz, REPORT_VALUES / max(currents, 1))

    @cached_property
    def _frequency_layout(self) -> TrackLayout:
        rate = self.analysis.settings.rate or self.survey.nominal_hz
        budget = REPORT_VALUES / (len(FREQUENCY_LINES) * len(self.survey.groups))
        return self._lay_out(None if rate == "sample" else float(rate), budget)

    def _add_residuals(self, series: BusResiduals) -> None:
        tracks = self.residuals.setdefault(series.bus, {})
        for phase, *lines in zip(series.phases, series.residual_a, series.restraint_a, strict=True):
            if phase not in tracks:
                tracks[phase] = Track(self._residuals_layout, 2)
            tracks[phase].add(series.time_s, np.array(lines))

    def _add_frequency(self, reports: Reports) -> None:
        group, time_s, layout = reports.group.name, reports.time_s, self._frequency_layout
        hz, std_hz, rocof = reports.frequency_hz, reports.frequency_std_hz, reports.rocof_hz_per_s
        bits = reports.frequency_quality & DOUBTS
        valid, flagged = np.where(bits, np.nan, 1.0), np.where(bits, 1.0, np.nan)
        reach_hz = STANDARD_DEVIATIONS * (np.nan if std_hz is None else std_hz)
        lines = [hz * valid, (hz - reach_hz) * valid, (hz + reach_hz) * valid, hz * flagged]
        if group not in self.frequency:
            self.frequency[group] = Track(layout, len(FREQUENCY_LINES))
        self.frequency[group].add(time_s, np.array([*lines, rocof * valid, rocof * flagged]))
        half_s, marked = 0.5 / layout.span_at(time_s[0]).rate_hz, bits != 0
        self.flagged[group].add(time_s[marked] - half_s, time_s[marked] + half_s, bits[marked])

    def _add_phasors(self, reports: Reports) -> None:
        phasors = np.where(
            reports.member_quality & DOUBTS, complex(np.nan, np.nan), reports.phasors
        )
        if (group := reports.group.name) not in self._estimates:
            self._estimates[group] = Track(self._frequency_layout, 2 * len(phasors))
        self._estimates[group].add(reports.time_s, np.vstack([phasors.real, phasors.imag]))

    def _frequency_of(self, group: str) -> Callable[[Floats], Floats]:
        """Return a group's unflagged frequency as a function of time, or else the nominal one."""
        known = self.frequency[group].known(0) if group in self.frequency else None
        if known is None or not known[0].size:
            known = np.zeros(1), np.full(1, self.survey.nominal_hz)
        return lambda time_s: np.interp(time_s, *known)

    def _read_waveforms(self, progress: Progress) -> None:
        measured, groups = self.measured, self.measured.groups
        lines = sum(len(group.members) for group in groups)
        self.layout = self._lay_out(None, WAVEFORM_VALUES / lines)
        of_rms = self._lay_out(2 * measured.nominal_hz, REPORT_VALUES / lines)
        self.waveforms = {group.name: Track(self.layout, len(group.members)) for group in groups}
        self.rms = {group.name: Track(of_rms, len(group.members)) for group in groups}
        of_cursor = self._lay_out(READINGS_PER_CYCLE * measured.nominal_hz, CURSOR_PHASORS / lines)
        for group in groups:
            seen = [f for f in self.faults if group.name in (f.group, f.voltage_group)]
            spans = [(fault.start_s, fault.end_s) for fault in seen]
            self.readings[group.name] = CursorReadings(measured, group, of_cursor, spans)
        frequencies = {group.name: self._frequency_of(group.name) for group in groups}
        for stretch in measured.stretches:
            cycle = stretch.rate_hz / measured.nominal_hz
            reach = max(rms_reach(cycle), (EDGE_REACH_CYCLES + REACH_CYCLES) * cycle)
            for own, blocks in measured.blocks(stretch, groups, reach):
                time_s = measured.report_times_s(stretch, own, None)
                for block in blocks:
                    samples = block.samples[:, own.start - block.first : own.stop - block.first]
                    self.waveforms[block.group.name].add(time_s, samples)
                    self.readings[block.group.name].add(block, own, frequencies[block.group.name])
                    first, rms = block.rms(own)
                    middles = cycle / 2 * (first + 1 + np.arange(rms.shape[1])) - 0.5
                    self.rms[block.group.name].add(stretch.time_s(middles), rms[: len(samples)])
                progress(time_s[-1] / measured.record.duration_s)
        for name, estimates in self._estimates.items():
            self.readings[name].adopt(estimates)

    def _read_plain_channels(self) -> None:
        record = self.survey.record
        grouped = {member.index for group in self.survey.groups for member in group.members}
        channels = [k for k in range(len(self.survey.recorded_channels)) if k not in grouped]
        if not channels or not (stretches := find_stretches(record)):
            return
        layout = self._lay_out(None, OTHER_CHANNEL_VALUES / len(channels), stretches)
        self.layout = self.layout if self.layout.spans else layout
        self.plain = {place: Track(layout, 1) for place in channels}
        length = max(BLOCK_VALUES // len(channels), 1)
        for stretch in stretches:
            for start in range(0, stretch.count, length):
                stop = min(start + length, stretch.count)
                _, stored = stretch.read(record, channels, start, stop)
                time_s = stretch.time_s(np.arange(start, stop, dtype=np.float64))
                for track, row in zip(self.plain.values(), stored, strict=True):
                    track.add(time_s, row[None])

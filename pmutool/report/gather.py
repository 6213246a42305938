"""Run every analysis on a record, and keep what its page shows."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmutool import sags
from pmutool.analysis import Estimate
from pmutool.arrays import Floats
from pmutool.channels.blocks import Block
from pmutool.channels.stretches import Stretch, find_stretches
from pmutool.channels.survey import survey
from pmutool.dsp.rms import half_cycle_rms
from pmutool.errors import NothingToAnalyseError
from pmutool.estimators.tables import write_estimates
from pmutool.kcl.check import check_buses
from pmutool.quality import DOUBTS, Quality
from pmutool.record import BLOCK_VALUES, Record
from pmutool.report.disturbances import Disturbance, find_disturbances
from pmutool.report.status import follow_status
from pmutool.report.thinning import Intervals, Layout, Sampled, Track, Window, lay_out
from pmutool.results.columns import Values
from pmutool.results.schemas.estimates import FREQUENCY
from pmutool.results.schemas.kcl import KCL_RESIDUALS
from pmutool.results.sink import Sink
from pmutool.results.table import Table

# Values on the page, over all lines: 4.5 MB of waveforms, and 0.8 MB of each of the other kinds.
WAVEFORM_VALUES = 1_700_000
REPORT_VALUES = 150_000

STANDARD_DEVIATIONS = 2
"""The half-width of the band around the frequency."""
FREQUENCY_LINES = ("frequency", "low", "high", "flagged", "rocof", "flagged_rocof")

_MOST_FLAGGED = 1000
_MOST_PLAIN_CHANNELS = 12
# Of a longer event, only the moments at which it changes are kept in full.
_LONGEST_MOMENT_S = 1.0


class Gathered(Sink):
    """What the analyses find in one record. Long tables are thinned as their rows come."""

    def __init__(
        self, record: Record, analysis: Estimate, on_progress: Callable[[float], None] | None = None
    ) -> None:
        super().__init__(record.name, on_progress)
        self.analysis = analysis
        self.survey = survey(record, analysis.options)
        self.status = follow_status(record)
        self.disturbances: list[Disturbance] = []
        self.declined: dict[str, str] = {}
        """Why "buses" or "frequency" could not be analysed."""
        self.layout = Layout([])
        """Of the waveforms."""
        self.waveforms: dict[str, Track] = {}
        self.rms: dict[str, Track] = {}
        self.frequency: dict[str, Track] = {}
        self.flagged: defaultdict[str, Intervals] = defaultdict(lambda: Intervals(_MOST_FLAGGED))
        self.residuals: dict[str, dict[str, Track]] = {}
        """By bus and phase: the residual and the restraint."""
        self.plain: list[Track] = []
        """The first channels as they are stored, of a record that has no groups."""
        self._reports = Layout([])
        """Of the table whose rows are coming."""
        self.note(*self.survey.notes)
        if self.survey.obstacle:
            self._read_plain_channels()
        else:
            self._analyse()

    def _analyse(self) -> None:
        surveyed, analysis = self.survey, self.analysis
        self.begin_step(0.0, 0.15)
        sags.find_sags(surveyed, analysis.sag_settings, self)
        self.disturbances = find_disturbances(self.findings["sags"], self.findings["sag_stages"])

        self.begin_step(0.15, 0.35)
        currents = sum(len(g.conductors) for g in surveyed.groups if g.quantity == "current")
        # A bus has at least two members, and two lines for each phase.
        self._reports = self._lay_out(surveyed.nominal_hz, REPORT_VALUES / max(currents, 1))
        with self._unless_declined("buses"):
            check_buses(surveyed, analysis.kcl_settings, self)

        self.begin_step(0.35, 0.85)
        rate = analysis.settings.rate or surveyed.nominal_hz
        self._reports = self._lay_out(
            None if rate == "sample" else float(rate),
            REPORT_VALUES / (len(FREQUENCY_LINES) * len(surveyed.groups)),
        )
        with self._unless_declined("frequency"):
            planned, notes = analysis.plan(surveyed)
            self.note(*notes)
            write_estimates(planned, self)

        self.begin_step(0.85, 1.0)
        self._read_waveforms()

    @contextmanager
    def _unless_declined(self, what: str) -> Iterator[None]:
        try:
            yield
        except NothingToAnalyseError as error:
            self.declined[what] = error.cause + (f"; try: {error.remedy}" if error.remedy else "")

    def _moments(self) -> list[Window]:
        """Return the times that are known by now to deserve a close look, the most first."""
        moments = [
            (row["start_s"], row["end_s"])
            for row in self.findings["kcl"]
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
    ) -> Layout:
        """Return the layout for values at a rate, or for every sample."""
        parts = [
            Sampled(each.start_s, each.end_s + 1 / each.rate_hz, rate_hz or each.rate_hz)
            for each in stretches or self.survey.stretches
        ]
        return lay_out(parts, [*self._moments(), (0.0, 0.0)], budget)

    def add_columns(self, table: Table, values: Mapping[str, Values], count: int) -> None:
        if table in (FREQUENCY, KCL_RESIDUALS):
            super().add_columns(table, values, count)

    def _write(self, table: Table, rows: pa.Table) -> None:
        if table is FREQUENCY:
            for group, own in _split(rows, "group"):
                self._add_frequency(group, own)
        elif table is KCL_RESIDUALS:
            self._add_residuals(rows)

    def _add_residuals(self, rows: pa.Table) -> None:
        for bus, of_bus in _split(rows, "bus"):
            tracks = self.residuals.setdefault(bus, {})
            for phase, own in _split(of_bus, "phase"):
                if phase not in tracks:
                    tracks[phase] = Track(self._reports, 2)
                time_s, *lines = _columns(own, "time_s", "residual_a", "restraint_a")
                tracks[phase].add(time_s, np.array(lines))

    def _add_frequency(self, group: str, rows: pa.Table) -> None:
        time_s, hz, std_hz, rocof = _columns(
            rows, "time_s", "frequency_hz", "frequency_std_hz", "rocof_hz_per_s"
        )
        bits = rows["quality"].to_numpy() & DOUBTS
        sound, flagged = np.where(bits, np.nan, 1.0), np.where(bits, 1.0, np.nan)
        reach_hz = STANDARD_DEVIATIONS * std_hz
        lines = [hz * sound, (hz - reach_hz) * sound, (hz + reach_hz) * sound, hz * flagged]
        if group not in self.frequency:
            self.frequency[group] = Track(self._reports, len(FREQUENCY_LINES))
        self.frequency[group].add(time_s, np.array([*lines, rocof * sound, rocof * flagged]))
        half_s, marked = 0.5 / self._reports.span_at(time_s[0]).rate_hz, bits != 0
        self.flagged[group].add(time_s[marked] - half_s, time_s[marked] + half_s, bits[marked])

    def _read_waveforms(self) -> None:
        surveyed, groups = self.survey, self.survey.groups
        lines = sum(len(group.members) for group in groups)
        self.layout = self._lay_out(None, WAVEFORM_VALUES / lines)
        of_rms = self._lay_out(2 * surveyed.nominal_hz, REPORT_VALUES / lines)
        self.waveforms = {group.name: Track(self.layout, len(group.members)) for group in groups}
        self.rms = {group.name: Track(of_rms, len(group.members)) for group in groups}
        for stretch in surveyed.stretches:
            reach = stretch.rate_hz / surveyed.nominal_hz + 1
            for own, blocks in surveyed.blocks(stretch, groups, reach):
                time_s = surveyed.report_times_s(stretch, own, None)
                for block in blocks:
                    samples = block.samples[:, own.start - block.first : own.stop - block.first]
                    self.waveforms[block.group.name].add(time_s, samples)
                    self.rms[block.group.name].add(*_rms(block, own))
                self.progress(time_s[-1] / surveyed.record.duration_s)

    def _read_plain_channels(self) -> None:
        record = self.survey.record
        channels = range(min(len(record.channels), _MOST_PLAIN_CHANNELS))
        if not channels or not (stretches := find_stretches(record)):
            return
        self.layout = self._lay_out(None, WAVEFORM_VALUES / 2 / len(channels), stretches)
        self.plain = [Track(self.layout, 1) for _ in channels]
        length = BLOCK_VALUES // len(channels)
        for stretch in stretches:
            for start in range(0, stretch.count, length):
                stop = min(start + length, stretch.count)
                _, stored = stretch.read(record, channels, start, stop)
                time_s = stretch.time_s(np.arange(start, stop, dtype=np.float64))
                for track, row in zip(self.plain, stored, strict=True):
                    track.add(time_s, row[None])


def _split(rows: pa.Table, column: str) -> Iterator[tuple[str, pa.Table]]:
    names = rows[column].unique()
    for name in names:
        yield name.as_py(), rows.filter(pc.equal(rows[column], name)) if len(names) > 1 else rows


def _columns(rows: pa.Table, *names: str) -> list[Floats]:
    return [rows[name].to_numpy() for name in names]


def _rms(block: Block, own: range) -> tuple[Floats, Floats]:
    """Return the middle and the RMS of the cycles that start in a range, half a cycle apart."""
    half = block.samples_per_cycle / 2
    windows = math.floor(block.stretch.count / half + 1e-9) - 1
    first, stop = math.ceil(own.start / half), min(math.ceil(own.stop / half), windows)
    if first >= stop:
        return np.empty(0), np.empty((len(block.samples), 0))
    bounds: Floats = half * np.arange(first, stop + 2, dtype=np.float64)
    middles_s = block.stretch.time_s(bounds[1:-1] - 0.5)
    return middles_s, half_cycle_rms(block.samples, bounds - block.first)

"""The time base of a table, from its stamps, its sample counter and its declared rate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.dates import Timestamp
from pmutool.formats.rates import NOTED_DOUBT, REFUSED_DOUBT, RateRange, doubt_notes, has_digits
from pmutool.formats.stamps import EVEN_REMEDY, StampFit
from pmutool.formats.table.chunks import HEAD_ROWS, Chunks
from pmutool.formats.table.clock import declared_start, first_stamp, start_of, time_unit
from pmutool.formats.table.columns import SampleTable
from pmutool.formats.table.continuity import follows_times
from pmutool.formats.table.counter import Numbering, read_numbering
from pmutool.formats.table.labels import is_time_name
from pmutool.formats.table.other_times import other_times
from pmutool.formats.table.rewrite import resample, without_repeats
from pmutool.formats.table.stamp_column import StampColumn, without_outliers
from pmutool.formats.table.time_column import column_labels, counts_rows, time_columns
from pmutool.formats.table.weigh import (
    StampEvidence,
    cut_period_doubt,
    explain,
    with_declared_rate,
    with_strays,
)
from pmutool.options import ReadOptions
from pmutool.record import Segment
from pmutool.wording import counted

_MOST_TOTAL_ROWS = 5
"""Sum, mean, minimum, maximum and deviation."""
_ASKED_CHANNELS = 32


class NoTimeBaseError(RecordError):
    """A table has neither a time column nor a rate."""


@dataclass
class TimeBase:
    cells: Chunks
    """The table's own, unless rows were dropped or resampled."""
    columns: frozenset[int]
    """Those that hold the time or count the rows, and channels on another time base."""
    segments: tuple[Segment, ...] = ()
    start: Timestamp | None = None
    trigger_s: float | None = None
    skews_s: dict[int, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_time_base(table: SampleTable, head: Floats, options: ReadOptions) -> TimeBase:
    """Return the time base of a table whose first rows are `head`."""
    times = time_columns(table, head, options)
    counters = [k for k, column in enumerate(table.columns) if counts_rows(column, head[k])]
    base = TimeBase(table.cells, frozenset([*times, *counters]))
    if table.segments and not (options.sample_rate_hz or options.time_column):
        base.segments = table.segments
    else:
        _Finder(table, base, options).find(times[:1], [k for k in counters if k not in times])
    if len(set(times)) > 1 and not table.segments:
        others = other_times(table.columns, head, times)
        base.columns |= frozenset(others.left_out)
        base.skews_s = {k: late / base.segments[0].rate_hz for k, late in others.late_steps.items()}
        base.notes += others.notes
        base.warnings += others.warnings
    clocks = (start_of(table.columns[k], without_outliers(head[k]), options) for k in times)
    base.start = next(filter(None, clocks), None)
    if base.start is None:
        base.start, notes = declared_start(table.metadata.start, options)
        base.notes += notes
    return base


class _Finder:
    """Fills in the segments of a time base, with what was found on the way."""

    def __init__(self, table: SampleTable, base: TimeBase, options: ReadOptions) -> None:
        self._table, self._base, self._options = table, base, options
        self._declared = table.metadata.rate(is_printed=table.is_text)
        self._numbering = Numbering()
        self._count = table.cells.row_count
        """The rows that are samples."""

    def find(self, times: Sequence[int], counters: Sequence[int]) -> None:
        base = self._base
        if times and self._runs_backwards(times[0]):
            raise RecordError("its time runs backwards", remedy="sort the rows, the oldest first")
        if keys := [*times, *counters]:
            base.cells = without_repeats(base.cells, keys[0], len(self._table.columns))
        if repeats := self._count - base.cells.row_count:
            base.notes.append(f"Rows that repeat an earlier row were dropped ({repeats:,}).")
            self._count -= repeats
        self._read_counters(counters, has_stamps=bool(times))
        if given_hz := self._options.sample_rate_hz:
            base.segments = self._at_rate(given_hz)
            if times:
                self._check_given_rate(times[0], given_hz)
        elif times and not (self._declared and self._is_constant(times[0])):
            self._from_stamps(times[0])
        else:
            self._from_declared_rate()
        if lost := self._numbering.lost:
            base.warnings.append(
                f"The sample counter skips {counted(self._numbering.lost_count, 'sample')}, the "
                f"first before {self._place(min(lost))}; the record has gaps there."
            )

    def _place(self, row: int) -> str:
        line_of = self._table.line_of if self._base.cells is self._table.cells else None
        return f"line {line_of(row)}" if line_of else f"sample {row + 1}"

    def _head(self, column: int) -> Floats:
        return without_outliers(self._base.cells.read(0, min(self._count, HEAD_ROWS), [column])[0])

    def _is_constant(self, column: int) -> bool:
        head = self._head(column)
        return not np.diff(head[np.isfinite(head)]).any()

    def _runs_backwards(self, column: int) -> bool:
        """A database may list the newest row first, which would reverse the rotation."""
        steps = np.diff(self._base.cells.read(0, min(self._count, HEAD_ROWS), [column])[0])
        return bool(np.count_nonzero(steps < 0) > 10 * (1 + np.count_nonzero(steps > 0)))

    def _around(self, row: int) -> tuple[int, int, Floats]:
        """Return a range of rows around `row`, and the channels in it."""
        start = max(min(row - HEAD_ROWS // 2, self._count - HEAD_ROWS), 0)
        stop = min(start + HEAD_ROWS, self._count)
        columns = [k for k in range(len(self._table.columns)) if k not in self._base.columns]
        return start, stop, self._base.cells.read(start, stop, columns[:_ASKED_CHANNELS])

    def _read_counters(self, counters: Sequence[int], *, has_stamps: bool) -> None:
        """Believe a counter's skips if the waveform shows them, or if nothing contradicts them."""
        for column in counters:
            numbering = read_numbering(self._base.cells, column)
            if numbering.lost:
                start, stop, channels = self._around(min(numbering.lost))
                is_true = follows_times(numbering.slots(start, stop), channels)
                # Stamps tell a long pause better, and its empty slots would cost time.
                is_pause = has_stamps and numbering.lost_count > 10 * self._count
                if is_true is False or is_pause or (has_stamps and not is_true):
                    self._base.notes.append(
                        f"The numbers in {self._table.columns[column].label} skip before "
                        f"{self._place(min(numbering.lost))}; they were not used for the time."
                    )
                    numbering = replace(numbering, lost={})
            modulus = self._numbering.modulus or numbering.modulus
            self._numbering = Numbering(self._numbering.lost or numbering.lost, modulus)

    def _at_rate(self, rate_hz: float) -> tuple[Segment, ...]:
        slots = Segment(0, self._count + self._numbering.lost_count, 0.0, rate_hz)
        return self._numbering.on_rows([slots], self._count)

    def _from_declared_rate(self) -> None:
        table, rate = self._table, self._declared
        if rate is None:
            raise _no_time_base(table)
        if rate.doubt > REFUSED_DOUBT and not has_digits(rate.hz, 4):
            raise _open_rate("the declared time step has too few digits", rate)
        self._base.segments = self._at_rate(rate.hz)
        self._base.notes += doubt_notes("the declared step", rate.doubt, table.metadata.nominal_hz)

    def _stamps(self, k: int) -> tuple[StampColumn, StampEvidence, list[str]]:
        column, head = self._table.columns[k], self._head(k)
        known = head[np.isfinite(head)]
        if not known.size:
            raise RecordError(f"the column {column.label} holds no times", remedy="--sample-rate")
        rate_hz = self._options.sample_rate_hz or self._table.metadata.rate_hz
        unit_s, notes = time_unit(column, known, rate_hz, self._options)
        stamps = StampColumn(self._base.cells, k, first_stamp(head), unit_s)
        numbering = self._numbering
        printed_s = (column.last_digit or float((known == np.rint(known)).all())) * unit_s

        def is_sampling_time(slot: int) -> bool | None:
            start, stop, channels = self._around(0 if numbering.lost else slot)
            times_s = stamps.read(start, stop)
            # Beside a counted loss, both explanations expect a step in the waveform.
            times_s[1:][np.diff(numbering.slots(start, stop)) > 1] = np.nan
            return follows_times(times_s, channels)

        evidence = StampEvidence(
            lambda: numbering.spread(stamps.blocks()) if numbering.lost else stamps.blocks(),
            self._count + numbering.lost_count,
            max(stamps.resolution_s(), printed_s if printed_s >= 1e-9 else 0.0),
            printed_s,
            is_sampling_time,
        )
        return stamps, evidence, notes

    def _from_stamps(self, column: int) -> None:
        base = self._base
        stamps, evidence, notes = self._stamps(column)
        base.notes += notes
        fit = explain(evidence)
        strays = self._tell_outliers(
            stamps, fit.outliers if fit and not self._numbering.lost else ()
        )
        if fit is None:
            even = resample(stamps, len(self._table.columns))
            base.cells, base.segments = even.cells, even.segments
            base.notes.append(even.note)
        else:
            fit = self._weighed(with_strays(fit, strays, evidence), evidence)
            base.segments = self._numbering.on_rows(fit.segments, self._count)
        # An oscilloscope counts from its trigger.
        if 0 < -stamps.origin * stamps.unit_s <= base.segments[-1].end_s:
            base.trigger_s = -stamps.origin * stamps.unit_s

    def _tell_outliers(self, stamps: StampColumn, more: Sequence[int]) -> int:
        """Warn of wrong stamps, and count them. Last rows without a time are totals."""
        first = max(self._count - HEAD_ROWS, 0)
        is_timed = np.isfinite(stamps.read(first, self._count))
        is_timed[[row - first for row in more if row >= first]] = False
        totals = int(is_timed[::-1].argmax())
        if 0 < totals <= _MOST_TOTAL_ROWS and np.mean(is_timed) > 0.75:
            self._count -= totals
            self._base.warnings.append(
                f"The time does not continue in {self._place(self._count)}, so the last "
                f"{counted(totals, 'row')} may hold totals and did not count as samples."
            )
        count, earliest = 0, self._count
        for rows in (*stamps.outlier_rows(), np.array(more, dtype=np.int64)):
            count += int(np.sum(rows < self._count))
            earliest = rows.min(initial=earliest)
        if count:
            others = f", and {count - 1:,} more" if count > 1 else ""
            self._base.warnings.append(
                f"A time stamp is far from its neighbours and was not used "
                f"({self._place(earliest)}{others})."
            )
        return count

    def _weighed(self, fit: StampFit, stamps: StampEvidence) -> StampFit:
        """Settle the rate between the stamps and what the file declares, and state its doubt."""
        base, stamped_hz = self._base, fit.rate.hz
        # The counter of IEC 61850 sampled values starts again each second.
        modulus = self._numbering.modulus
        counted_rate = modulus and RateRange.around(modulus).overlap(fit.rate)
        declared = self._declared or counted_rate
        both = with_declared_rate(fit, declared, stamps.resolution_s) if declared else None
        if both and not both.rate.overlap(fit.rate):
            base.notes.append(
                f"The time stamps differ from the declared rate of {both.rate.hz:.7g} Hz, which "
                f"was used: they add up a rounded step, and give {stamped_hz:.7g} Hz."
            )
        elif declared and not both:
            is_far = abs(declared.hz / stamped_hz - 1) > REFUSED_DOUBT
            (base.warnings if is_far else base.notes).append(
                f"The file declares {declared.hz:.7g} Hz, but its time stamps give "
                f"{stamped_hz:.7g} Hz, which was used; give --sample-rate if they are wrong."
            )
        fit = both or fit
        # Stamps that step by one constant are exact far more often than not.
        if fit.rate.doubt > REFUSED_DOUBT and not fit.is_exact:
            raise _open_rate("the time stamps are too coarse or scatter too much", fit.rate)
        is_settled = both and declared and declared.doubt <= NOTED_DOUBT
        doubt = max(fit.doubt, 0 if is_settled else cut_period_doubt(fit, stamps.printed_s))
        base.notes += replace(fit, has_late_stamps=fit.has_late_stamps and not fit.outliers).notes
        base.notes += doubt_notes("the time stamps", doubt, self._table.metadata.nominal_hz)
        return fit

    def _check_given_rate(self, column: int, given_hz: float) -> None:
        """Say what the given rate overrides, because our own errors advise it."""
        if self._is_constant(column):
            return
        try:
            _, evidence, _ = self._stamps(column)
        except RecordError:  # Stamps in an unknown unit contradict no rate.
            return
        try:
            fit = explain(evidence)
        except RecordError as error:
            self._base.warnings.append(f"The given rate was used for all rows, but {error.cause}.")
            return
        if fit is None or len(fit.segments) > 1:
            self._base.warnings.append(
                "The given rate was used for all rows, but the time stamps have gaps or vary."
            )
        elif not RateRange.around(given_hz, NOTED_DOUBT).overlap(fit.rate):
            self._base.notes.append(
                f"The given rate was used, but the time stamps give {fit.rate.hz:.7g} Hz."
            )


def _open_rate(cause: str, rate: RateRange) -> RecordError:
    high = f"to {rate.high_hz:.4g} Hz" if rate.high_hz < 100 * rate.low_hz else "Hz or more"
    return RecordError(
        f"{cause} to fix the sample rate, which may be {rate.low_hz:.4g} {high}", remedy=EVEN_REMEDY
    )


def _no_time_base(table: SampleTable) -> RecordError:
    if unread := [label for label in table.text_labels if is_time_name(label)]:
        return RecordError(
            f"the column {unread[0]} holds no times in a form that is known",
            remedy="--sample-rate, or write the times as seconds or as 2024-03-01 12:00:00.125",
        )
    return NoTimeBaseError(
        f"no time column and no sample rate; the columns are {column_labels(table)}",
        remedy="--sample-rate 6400, or name the time column with --time-column",
    )

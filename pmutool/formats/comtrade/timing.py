"""The time base of a record, from the CFG's rates and the data's sample numbers and stamps."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.comtrade.clock import Clock
from pmutool.formats.comtrade.drift import COMPARED_STAMPS, drift_notes
from pmutool.formats.comtrade.header import CfgHeader
from pmutool.formats.comtrade.samples import STAMP_WRAP, Samples
from pmutool.record import BLOCK_VALUES, Segment

_BLOCK_ROWS = 1 << 14
"""Counters are scanned in blocks that stay in the processor's cache."""
_PAUSE_STEPS = 2.5
"""A stamp's step is a pause at this many times its neighbours. Rounding can double a step."""
_MOST_BREAKS = 10_000
"""With more breaks than this, the counters are not to be trusted."""
_FASTEST_RELAY_HZ = 200e3
"""A faster rate suggests that the stamps are in another unit than the dates imply."""
SAME_RATE = 0.01
"""Rates closer than this are one rate that tracks the grid."""


@dataclass(eq=False, repr=False)
class Timing:
    """The segments of a record, and what was found on the way."""

    segments: tuple[Segment, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note_count(self, found: int, declared: int, lost: int = 0) -> None:
        """Report a row count that differs from the CFG's by more than the skipped samples."""
        if found + lost < declared:
            self.warnings.append(f"The data ends after {found:,} of {declared:,} samples.")
        elif found > declared:
            # Numbering from 0 gives one extra row, which is no real loss.
            messages = self.notes if found == declared + 1 else self.warnings
            messages.append(f"The data has {found:,} rows; the CFG's {declared:,} were read.")


@dataclass(eq=False, repr=False)
class _Breaks:
    """Rows that do not simply follow the row before them."""

    lost: dict[int, int] = field(default_factory=dict)
    """How many samples are absent before a row."""
    unconfirmed: set[int] = field(default_factory=set)
    """The rows of `lost` where the sample number skips but the stamps cannot confirm it."""
    paused: set[int] = field(default_factory=set)
    are_too_many: bool = False
    stamps: list[Floats] = field(default_factory=list)
    """Those of every `stride`-th row, block by block."""
    stride: int = 1


def time_base(header: CfgHeader, samples: Samples, clock: Clock, given_hz: float | None) -> Timing:
    """Return the segments of the samples that both the CFG and the data have."""
    if not samples.count:
        raise RecordError("the data holds no samples", remedy="export the record again")
    timing = Timing()
    rates = _running_rates(header, samples, timing)
    count = min(samples.count, rates[-1][1])
    lost = 0
    if given_hz is not None:
        timing.segments = (Segment(0, count, 0.0, given_hz),)
    elif not _follow_stamps(header, samples, clock, count, timing):
        breaks = _find_breaks(header, samples, count, {last for _, last in rates})
        slots = _slots(rates, breaks, count)
        timing.segments = _segments(slots, _rate_starts(slots, samples, count), breaks, count)
        lost = sum(breaks.lost.values())
        _note_breaks(breaks, timing)
        tick_s = clock.stamp_unit_s * header.time_multiplier
        timing.notes += drift_notes(breaks.stamps, breaks.stride, timing.segments, tick_s)
    timing.note_count(samples.count, rates[-1][1], lost)
    return timing


def _running_rates(header: CfgHeader, samples: Samples, timing: Timing) -> list[tuple[float, int]]:
    """Return each rate with the count of samples up to its end, without empty segments."""
    rates_hz, lasts = ([*each] for each in zip(*header.rates, strict=True))
    rising = all(before <= after for before, after in pairwise(lasts) if after)
    is_nearer_sum = abs(samples.count - sum(lasts)) < abs(samples.count - max(lasts))
    if not rising or is_nearer_sum:
        lasts = list(accumulate(lasts))
        timing.notes.append("The CFG counts the samples for each rate; the counts were added up.")
    elif len(lasts) > 1 and samples.count == max(lasts) + 1 and samples.counters(0, 1)[0, 0] == 0:
        lasts = [min(each + 1, samples.count - 1) for each in lasts]  # Numbered from 0.
    if not any(lasts):
        timing.notes.append("The CFG gives no number of samples; all rows were read.")
        return [(rates_hz[0], samples.count)]
    reached = accumulate(lasts, max, initial=0)
    return [
        (hz, last) for hz, last, done in zip(rates_hz, lasts, reached, strict=False) if last > done
    ]


def _follow_stamps(
    header: CfgHeader, samples: Samples, clock: Clock, count: int, timing: Timing
) -> bool:
    """Take the time base from the stamps, if the CFG leaves it to them."""
    has_rates = all(rate_hz for rate_hz, last in header.rates if last) and header.rates[0][0]
    if has_rates and not header.timed_by_stamps:
        return False
    from pmutool.formats.stamps import segments_from_stamps

    def fit(unit_s: float) -> tuple[tuple[Segment, ...], list[str]]:
        tick_s = unit_s * header.time_multiplier
        ticks = samples.counters(0, min(count, 1024))[1]
        resolution_s = 0.0 if (ticks > np.floor(ticks)).any() else tick_s
        stamps = _unwrapped(samples.counters(*rows)[1] for rows in _blocks(header, count, 0))
        return segments_from_stamps((each * tick_s for each in stamps), resolution_s)

    try:
        segments, notes = fit(clock.stamp_unit_s)
    except RecordError as error:
        if has_rates:
            return False
        cause = f"the CFG gives no sample rate, and {error.cause}"
        raise RecordError(cause, remedy=error.remedy) from error
    # Nine decimals in the dates imply stamps in nanoseconds, but some writers ignore that rule.
    unlikely = header.revision < 2013 or (clock.trigger_s or 0) > segments[-1].end_s
    if clock.stamp_unit_s < 1e-6 and segments[0].rate_hz > _FASTEST_RELAY_HZ and unlikely:
        segments, notes = fit(1e-6)
        notes.append("The time stamps were read as microseconds, though the dates are finer.")
    timing.segments = segments
    timing.notes += notes
    return True


def _blocks(header: CfgHeader, count: int, overlap: int) -> Iterator[tuple[int, int]]:
    width = len(header.channels) + len(header.status_channels)
    length = min(_BLOCK_ROWS, max(BLOCK_VALUES // width, 64))
    for start in range(0, count, length):
        yield start, min(start + length + overlap, count)


def _unwrapped(blocks: Iterator[Floats]) -> Iterator[Floats]:
    """Undo the overflow of a 32-bit counter, which comes after 71 minutes in µs or 4 s in ns."""
    previous, turns = np.nan, 0.0
    for stamps in blocks:
        known = np.flatnonzero(np.isfinite(stamps))
        if len(known):
            steps = np.diff(stamps[known], prepend=previous)
            previous = stamps[known[-1]]
            wraps = turns + np.cumsum((steps < -STAMP_WRAP / 2) & (steps > -STAMP_WRAP))
            stamps[known] += wraps * STAMP_WRAP
            turns = wraps[-1]
        yield stamps


def _find_breaks(header: CfgHeader, samples: Samples, count: int, boundaries: set[int]) -> _Breaks:
    """Find where the sample numbers skip, and where the stamps alone jump."""
    stride, next_row = -(-count // COMPARED_STAMPS), 0
    breaks = _Breaks(stride=stride)
    for start, stop in _blocks(header, count, overlap=3):
        stored = samples.stored_counters(start, stop)
        breaks.stamps.append(stored[1, next_row - start :: stride].astype(np.float64))
        next_row += stride * len(breaks.stamps[-1])
        if _is_steady(stored):
            continue
        numbers, stamps = samples.counters(start, stop)
        counted, steps = np.diff(_filled_numbers(numbers)), np.diff(stamps)
        steps[steps < -STAMP_WRAP / 2] += STAMP_WRAP
        before, step, after = steps[:-2], steps[1:-1], steps[2:]
        steady = (before > 0) & (after > 0)
        # Where the stamps run on evenly, only the numbering is odd.
        longer = ~steady | (step > 1.5 * np.minimum(before, after))
        skips = (counted[1:-1] > 1) & (counted[:-2] > 0) & (counted[2:] > 0) & longer
        rows = start + 2 + np.arange(len(step))
        missed = counted[1:-1][skips].astype(np.int64) - 1
        breaks.lost.update(zip(rows[skips].tolist(), missed.tolist(), strict=True))
        breaks.unconfirmed.update(rows[skips & ~steady].tolist())
        jumps = steady & ~skips & (step > _PAUSE_STEPS * np.maximum(before, after))
        breaks.paused.update(rows[jumps].tolist())
        # A step back is a counter that wraps, unless the CFG starts a segment there.
        breaks.paused.update(boundaries.intersection(rows[steady & (step < 0)].tolist()))
        if len(breaks.lost) + len(breaks.paused) > _MOST_BREAKS:
            return _Breaks(are_too_many=True)
    return breaks


def _is_steady(counters: NDArray[np.number]) -> bool:
    """Tell whether the sample numbers count up by one, and no stamp's step doubles another."""
    if counters.shape[1] < 2:
        return True
    # Unsigned counters that fall give a step of over half their range.
    steps = counters[:, 1:] - counters[:, :-1]
    (least, shortest), (most, longest) = steps.min(axis=1).tolist(), steps.max(axis=1).tolist()
    return bool(least == most == 1 and 0 < longest < min(2 * shortest, STAMP_WRAP / 2))


def _filled_numbers(numbers: Floats) -> Floats:
    """Give a damaged row, whose number is blank or 0, the number after that of the row before."""
    rows = np.arange(len(numbers))
    known = np.maximum.accumulate(np.where(numbers > 0, rows, 0))
    filled: Floats = numbers[known] + rows - known
    return filled


def _slots(rates: list[tuple[float, int]], breaks: _Breaks, count: int) -> list[tuple[float, int]]:
    """Return the rates with counts that include the lost samples."""
    if count + sum(breaks.lost.values()) <= rates[-1][1]:
        return rates
    # The CFG counts rows and not lost samples, so only losses that the stamps show are kept.
    breaks.lost = {row: n for row, n in breaks.lost.items() if row not in breaks.unconfirmed}
    rows, totals = list(breaks.lost), [0, *accumulate(breaks.lost.values())]
    return [(rate_hz, last + totals[bisect_right(rows, last - 1)]) for rate_hz, last in rates]


def _rate_starts(rates: list[tuple[float, int]], samples: Samples, count: int) -> list[float]:
    """Return the time of the first sample at each rate.

    The standard does not say which period lies between two rates. It is the old one in the
    recorders' files that we have seen, and the new one where the stamps say so.
    """
    starts_s, done = [0.0], 0
    for (old_hz, last), (new_hz, _) in pairwise(rates):
        start_s = starts_s[-1] + (last - done) / old_hz
        if abs(new_hz / old_hz - 1) > SAME_RATE and 2 <= last <= count - 2:
            before, between, after = np.diff(samples.counters(last - 2, last + 2)[1])
            if abs(between - after) < abs(between - before):
                start_s += 1 / new_hz - 1 / old_hz
        starts_s.append(start_s)
        done = last
    return starts_s


def _segments(
    rates: list[tuple[float, int]], starts_s: list[float], breaks: _Breaks, count: int
) -> tuple[Segment, ...]:
    """Place the rows at the CFG's sample times, and leave gaps for the lost samples."""
    lasts = [last for _, last in rates]
    cuts = sorted({*breaks.lost, *breaks.paused, count})
    segments: list[Segment] = []
    row = slot = 0
    while row < count:
        slot += breaks.lost.get(row, 0)
        at = bisect_right(lasts, slot)
        rate_hz, last = rates[at]
        length = min(last - slot, cuts[bisect_right(cuts, row)] - row)
        is_unbroken = row and row not in breaks.lost and row not in breaks.paused
        if is_unbroken and segments[-1].rate_hz == rate_hz:
            segments[-1] = replace(segments[-1], count=segments[-1].count + length)
        else:
            start_s = starts_s[at] + (slot - (lasts[at - 1] if at else 0)) / rate_hz
            segments.append(Segment(row, length, start_s, rate_hz, row in breaks.paused))
        row, slot = row + length, slot + length
    return tuple(segments)


def _note_breaks(breaks: _Breaks, timing: Timing) -> None:
    if breaks.are_too_many:
        timing.warnings.append("Sample numbers or stamps jump throughout; the CFG's rate was used.")
    if breaks.lost:
        total, row = sum(breaks.lost.values()), min(breaks.lost)
        timing.warnings.append(f"The data skips {total:,} samples, the first after sample {row}.")
    if pauses := [each.start_s for each in timing.segments if each.after_pause]:
        times = "once," if len(pauses) == 1 else f"{len(pauses)} times, first"
        timing.notes.append(
            f"The recorder paused {times} at {pauses[0]:.6g} s; later times leave that out."
        )

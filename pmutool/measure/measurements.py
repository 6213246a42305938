"""The one way in to a record's samples, and to what is measured from them."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, TypeVar, cast

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels.groups import Group
from pmutool.channels.stretches import Stretch
from pmutool.channels.survey import Survey, SurveyOptions, survey
from pmutool.dsp.windows import touches
from pmutool.measure.bad_data import BadData
from pmutool.measure.blocks import LONGEST_BLOCK, Block, block_ranges
from pmutool.measure.phasors import (
    REACH_CYCLES,
    READINGS_PER_CYCLE,
    WINDOW_CYCLES,
    PhasorSeries,
    of_groups,
    phasors_of_each,
)
from pmutool.measure.poles import Poles, find_poles
from pmutool.measure.spans import SteadySpan, find_steady_spans
from pmutool.measure.status import StatusChanges, find_status_changes
from pmutool.record import Record

Value = TypeVar("Value")


class Measurements:
    """Each measurement is made when it is first asked for.

    A short record keeps them, so all analyses share one reading of its samples. A long record is
    read block by block for each pass, so that memory does not grow with its length.
    """

    def __init__(self, surveyed: Survey) -> None:
        self.survey = surveyed
        self.bad_data = BadData(surveyed)
        self.record = replace(surveyed.record, source=self.bad_data)
        """The record with its bad samples missing."""
        self.nominal_hz = surveyed.nominal_hz
        self.stretches, self.groups = surveyed.stretches, surveyed.groups
        self.clock_offset_s = (self.record.start_time_ns or 0) % 10**9 / 1e9
        """How long after a whole second the first sample lies; 0 where there is no clock."""
        self._is_short = self.record.is_short and self.record.sample_count <= LONGEST_BLOCK
        self._kept: dict[Hashable, Any] = {}
        self._poles: dict[str, Poles] = {}

    def _once(self, key: Hashable, find: Callable[[], Value]) -> Value:
        if not self._is_short:
            return find()
        if key not in self._kept:
            self._kept[key] = find()
        return cast(Value, self._kept[key])

    def _replayed(self, key: Hashable, parts: Iterator[Value]) -> Iterator[Value]:
        return iter(self._once(key, lambda: list(parts))) if self._is_short else parts

    def read(self, stretch: Stretch, groups: Sequence[Group], start: int, stop: int) -> list[Block]:
        """Return a block for each group, over as much of [start, stop) as the stretch has."""
        start, stop = max(start, 0), min(stop, stretch.count)
        if not self._is_short:
            return self._read(stretch, groups, start, stop)
        if new := [g for g in groups if ("block", stretch.start_s, g.name) not in self._kept]:
            for block in self._read(stretch, new, 0, stretch.count):
                self._kept["block", stretch.start_s, block.group.name] = block
        return [self._kept["block", stretch.start_s, g.name].part(start, stop) for g in groups]

    def _read(
        self, stretch: Stretch, groups: Sequence[Group], start: int, stop: int
    ) -> list[Block]:
        members = [member for group in groups for member in group.members]
        samples, _ = stretch.read(self.record, [member.index for member in members], start, stop)
        if any(member.scale != 1 for member in members):
            samples = samples * np.array([[member.scale] for member in members])
        bounds = accumulate((len(group.members) for group in groups), initial=0)
        clipping = self.bad_data.clipping
        return [
            Block(group, stretch, self.nominal_hz, start, samples[a:b], clipping(stretch, group))
            for group, (a, b) in zip(groups, pairwise(bounds), strict=True)
        ]

    def covering(self, stretch: Stretch, group: Group, start: int, stop: int) -> Block:
        """Like `read`, but a short record gives its whole block, with what that has measured."""
        if self._is_short:
            start, stop = 0, stretch.count
        return self.read(stretch, [group], start, stop)[0]

    def blocks(
        self, stretch: Stretch, groups: Sequence[Group], reach: float = 0.0
    ) -> Iterator[tuple[range, list[Block]]]:
        """Yield consecutive ranges of a stretch, with blocks that are `reach` samples wider."""
        margin = math.ceil(reach)
        ranges = [(0, stretch.count)] if self._is_short else block_ranges(stretch, groups, reach)
        for start, stop in ranges:
            yield range(start, stop), self.read(stretch, groups, start - margin, stop + margin)

    def is_clipped(self, group: Group, start_s: float, end_s: float) -> bool:
        """Tell whether a conductor is clipped in a span, so that its magnitude is a lower bound."""
        for stretch in self.stretches:
            first, last = stretch.positions(np.array([[start_s], [end_s]]))
            own = range(int(max(first[0], 0)), int(min(last[0] + 1, stretch.count)))
            for start in own[::LONGEST_BLOCK]:
                block = self.covering(stretch, group, start, min(start + LONGEST_BLOCK, own.stop))
                clipping = block.clipping[: len(group.conductors)]
                if any(spans.size and touches(first, last, spans)[0] for spans in clipping):
                    return True
        return False

    def report_times_s(self, stretch: Stretch, own: range, rate_hz: float | None) -> Floats:
        """Return the report times in a range: on the clock's grid, or every sample for None."""
        if rate_hz is None:
            return stretch.time_s(np.arange(own.start, own.stop, dtype=np.float64))
        # Each report goes to the range of its nearest sample, so none is lost or doubled.
        bounds = max(own.start - 0.5, -1e-6), min(own.stop - 0.5, stretch.count - 1 + 1e-6)
        first, stop = np.ceil((stretch.time_s(np.array(bounds)) + self.clock_offset_s) * rate_hz)
        return np.arange(first, stop) / rate_hz - self.clock_offset_s

    def phasors(self, groups: Sequence[Group]) -> Iterator[PhasorSeries]:
        """Yield the groups' phasors over the whole record, two readings a cycle."""
        for stretch in self.stretches:
            yield from self.phasors_in(stretch, groups)

    def phasors_in(self, stretch: Stretch, groups: Sequence[Group]) -> Iterator[PhasorSeries]:
        if not self._is_short:
            return self._read_phasors(stretch, groups)
        kept = self._kept.setdefault(("phasors", stretch.start_s), {})
        if new := [group for group in groups if group.name not in kept]:
            series = next(self._read_phasors(stretch, new), None)
            kept.update((group.name, series) for group in new)
            if len(new) == len(groups):
                return iter([series] if series else [])
        sources = [kept[group.name] for group in groups]
        return iter([of_groups(groups, sources)] if any(sources) else [])

    def _read_phasors(self, stretch: Stretch, groups: Sequence[Group]) -> Iterator[PhasorSeries]:
        cycle = stretch.rate_hz / self.nominal_hz
        half = (WINDOW_CYCLES * cycle - 1) / 2
        for own, blocks in self.blocks(stretch, groups, REACH_CYCLES * cycle):
            time_s = self.report_times_s(stretch, own, READINGS_PER_CYCLE * self.nominal_hz)
            positions = stretch.positions(time_s)
            inside = (positions > half - 0.25) & (positions < stretch.count - 0.75 - half)
            if (time_s := time_s[inside]).size:
                rows = phasors_of_each(blocks, positions[inside])
                yield PhasorSeries.of(blocks, rows, time_s, len(self.record.channels))

    def steady_spans(self, group: Group) -> Iterator[SteadySpan]:
        """Yield the spans in which a group's phasors hold still, in time order."""
        spans = (
            span
            for stretch in self.stretches
            for span in find_steady_spans(group, self.phasors_in(stretch, [group]))
        )
        return self._replayed(("spans", group.name), spans)

    def poles(self, group: Group) -> Poles:
        """Return when each conductor of a group of currents carries current."""
        if group.name not in self._poles:
            self._poles[group.name] = find_poles(group, self.phasors([group]), self.nominal_hz)
        return self._poles[group.name]

    def status_changes(self) -> Iterator[StatusChanges]:
        """Yield the changes of the status channels, block by block."""
        return self._replayed("status", find_status_changes(self.record))


def measure(record: Record, options: SurveyOptions | None = None) -> Measurements:
    """Survey a record, and return its measurements."""
    return Measurements(survey(record, options))

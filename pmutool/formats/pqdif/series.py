"""Decode the series of a PQDIF observation into samples and their times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Floats
from pmutool.errors import RecordError
from pmutool.formats.pqdif import tags
from pmutool.formats.pqdif.definitions import ChannelDefinition
from pmutool.formats.pqdif.structure import (
    TIMESTAMP,
    Collection,
    damaged,
    first_time_ns,
    over_limit,
)
from pmutool.formats.stamps import segments_from_stamps
from pmutool.record import Segment

MAX_RATES = 1000
_SCALED, _INCREMENT = 2, 4
"""These are bits of the storage method."""
_SECONDS, _CYCLES = 2, 3
_STEPS_S = (1e-10, 1e5)
_FLOAT32_ERROR = 2.0**-23


class StoredSeries(NamedTuple):
    """A stored vector, whose values are stored · scale + offset."""

    stored: NDArray[Any]
    scale: float
    offset: float
    is_increment: bool
    units: int

    def decoded(self, count: int) -> Floats:
        if self.stored.dtype.kind == "V":
            raise damaged("a series holds no numbers")
        values: Floats = self.stored[:count].astype(np.float64) * self.scale + self.offset
        values[np.isinf(values)] = np.nan
        return values


@dataclass(frozen=True)
class SeriesTable:
    """The series of every channel in an observation, which may share their vectors."""

    instances: Sequence[Sequence[Collection]]

    def find(self, channel: int, definition: ChannelDefinition, value_type: bytes) -> StoredSeries:
        pairs = zip(definition.series, self.instances[channel], strict=False)
        found = next((pair for pair in pairs if pair[0].value_type == value_type), None)
        if found is None:
            raise damaged("a waveform lacks its times or its values")
        (_, units, method), own = found
        owner = self._owner(own)
        stored = owner.values(tags.SERIES_VALUES)
        if stored is None or not stored.size or not method:
            raise damaged("a series has no values, or no storage method")
        scale, offset = 1.0, 0.0
        for each in (owner, own) if method & _SCALED else ():  # The sharer's own numbers win.
            own_scale, own_offset = each.number(tags.SERIES_SCALE), each.number(tags.SERIES_OFFSET)
            scale = scale if own_scale is None else own_scale
            offset = offset if own_offset is None else own_offset
        return StoredSeries(stored, scale, offset, bool(method & _INCREMENT), units)

    def _owner(self, series: Collection) -> Collection:
        """Return the series that holds the vector. One step is allowed, so shares cannot loop."""
        channel, index = (
            series.integer(tag, -1) for tag in (tags.SHARED_CHANNEL, tags.SHARED_SERIES)
        )
        if channel < 0 or index < 0 or series.values(tags.SERIES_VALUES) is not None:
            return series
        if channel >= len(self.instances) or index >= len(self.instances[channel]):
            raise damaged("a series is shared with one that does not exist")
        return self.instances[channel][index]


def time_segments(
    times: StoredSeries, count: int, start_ns: int | None, nominal_hz: float | None
) -> tuple[tuple[Segment, ...], list[str]]:
    """Return the times of at most `count` samples from the observation's start, and notes."""
    if times.stored.dtype == TIMESTAMP:
        stamps = times.stored[:count]
        first_s = 0.0 if start_ns is None else (first_time_ns(stamps) - start_ns) / 1e9
        days = stamps["day"].astype(np.float64) - stamps["day"][0]
        return _fitted(first_s + 86_400 * days + stamps["second"] - stamps["second"][0], 0.0)
    if times.units != _SECONDS and not (times.units == _CYCLES and nominal_hz):
        raise RecordError("gives its times in no known unit", remedy="--sample-rate")
    unit_s = 1 / nominal_hz if nominal_hz and times.units == _CYCLES else 1.0
    times = times._replace(scale=times.scale * unit_s, offset=times.offset * unit_s)
    if times.is_increment:
        return _from_increments(times, count), []
    times_s = times.decoded(count)
    if times.stored.dtype.kind != "f":
        return _fitted(times_s, abs(times.scale))
    return _fitted(times_s, abs(times.scale * float(np.spacing(abs(times.stored[:count]).max()))))


def _fitted(times_s: Floats, resolution_s: float) -> tuple[tuple[Segment, ...], list[str]]:
    steps = np.diff(times_s)
    if not (steps.size and np.abs(times_s).max() < 1e9 and 0 <= steps.min() < steps.sum()):
        raise damaged("the times of a waveform do not rise")
    segments, notes = segments_from_stamps([times_s], resolution_s)
    return tuple(replace(each, start_s=each.start_s + times_s[0]) for each in segments), notes


def _from_increments(times: StoredSeries, count: int) -> tuple[Segment, ...]:
    """The vector holds the number of rates, and then a count and a step for each."""
    numbers = times._replace(scale=1.0, offset=0.0).decoded(1 + 2 * MAX_RATES).tolist()
    if numbers[0] > MAX_RATES:
        raise over_limit(f"over {MAX_RATES:,} rates in a waveform")
    if not 1 <= numbers[0] <= (len(numbers) - 1) // 2:
        raise damaged("the list of a waveform's rates is cut short")
    segments: list[Segment] = []
    first, start_s = 0, times.offset
    for at in range(1, 2 * int(numbers[0]), 2):
        length, step_s = numbers[at], numbers[at + 1] * times.scale
        if not (length >= 0 and _STEPS_S[0] < step_s < _STEPS_S[1] and abs(start_s) < 1e9):
            raise damaged(f"a waveform has {length:g} steps of {step_s:g} s")
        if length := min(int(length), count - first):
            segments.append(Segment(first, length, start_s, _simplest_rate_hz(step_s)))
            first, start_s = first + length, start_s + length / segments[-1].rate_hz
    if not segments:
        raise damaged("a waveform has no times")
    return tuple(segments)


def _simplest_rate_hz(step_s: float) -> float:
    """Undo the rounding of a step to float32: 6.510417e-5 s stands for 15,360 Hz."""
    rounded = (float(f"{1 / step_s:.{digits}g}") for digits in range(1, 7))
    return next((each for each in rounded if abs(each * step_s - 1) <= _FLOAT32_ERROR), 1 / step_s)

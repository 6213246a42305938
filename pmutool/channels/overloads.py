"""Read an instrument's overload marks as missing samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.record import Record
from pmutool.wording import some_of

# SCPI instruments write ±9.9E+37 for an overload and 9.91E+37 for no value. Others write the
# largest floating-point number. Nothing that is measured comes near.
_LEAST_MARK = 1e30


class OverloadFilter:
    """A `SampleSource` that hides the marks in a record, and remembers where it met them."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._firsts: dict[int, int] = {}
        self._clean_stops = [0] * len(record.channels)
        """Each channel has no mark before this sample, which a later pass need not search."""

    def filtered(self) -> Record:
        """Return the record without its marks. A short one is searched at once."""
        record = self._record
        if record.is_short:
            self.analog(0, record.sample_count, range(len(record.channels)))
        return record if record.is_short and not self._firsts else replace(record, source=self)

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        samples = self._record.source.analog(start, stop, channels)
        clean_stops = self._clean_stops
        if all(stop <= clean_stops[channel] for channel in channels):
            return samples
        with np.errstate(all="ignore"):
            energy = sum(np.vecdot(samples, samples).tolist())
        if energy < _LEAST_MARK:
            for channel in channels:
                if start <= clean_stops[channel] < stop:
                    clean_stops[channel] = stop
            return samples
        marks = np.abs(samples) >= _LEAST_MARK
        for row in np.flatnonzero(marks.any(axis=1)).tolist():
            first = start + int(marks[row].argmax())
            self._firsts[channels[row]] = min(first, self._firsts.get(channels[row], first))
        return np.where(marks, np.nan, samples)

    def status(self, start: int, stop: int) -> Booleans:
        return self._record.source.status(start, stop)

    def warnings(self) -> list[str]:
        """Name the marks among the samples that have been read."""
        if not self._firsts:
            return []
        names = some_of([self._record.channels[index].name for index in sorted(self._firsts)])
        first = min(self._firsts.values())
        (first_s,) = self._record.time_s(first, first + 1)
        return [
            f"Overload marks were read as missing samples on {names}, first at {first_s:.3f} s."
        ]

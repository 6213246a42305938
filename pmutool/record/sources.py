"""Where a record's samples come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from pmutool.arrays import Booleans, Floats

if TYPE_CHECKING:
    from pmutool.record import Record


class SampleSource(Protocol):
    """Reads ranges of samples, in any order, at a cost that follows the range's length.

    Ranges lie within the record. Callers do not write to what they are given.
    """

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        """Return shape (len(channels), stop - start), with NaN for a missing sample."""

    def status(self, start: int, stop: int) -> Booleans:
        """Return shape (status channels, stop - start)."""


def as_index(channels: Sequence[int]) -> list[int] | slice:
    """Return neighbouring channels as a slice, which picks them without a copy."""
    places = list(channels)
    is_run = places and places == list(range(places[0], places[-1] + 1))
    return slice(places[0], places[-1] + 1) if is_run else places


def _picked(rows: Floats, start: int, stop: int, channels: Sequence[int]) -> Floats:
    """Return a range of some rows. Neighbouring rows come as a read-only view, and not a copy."""
    if not isinstance(index := as_index(channels), slice):
        return rows[index, start:stop]
    view = rows[index, start:stop]
    view.flags.writeable = False
    return view if view.strides[1] == view.itemsize else view.copy()


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Samples that are in memory, a row for each channel."""

    analog_rows: Floats
    status_rows: Booleans

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return _picked(self.analog_rows, start, stop, channels)

    def status(self, start: int, stop: int) -> Booleans:
        return self.status_rows[:, start:stop].copy()


@dataclass(frozen=True, eq=False)
class HeldSource:
    """Reads all of a record's analog samples on first use, and serves every range from memory."""

    record: "Record"

    @cached_property
    def _rows(self) -> Floats:
        return self.record.analog()

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return _picked(self._rows, start, stop, channels)

    def status(self, start: int, stop: int) -> Booleans:
        return self.record.status(start, stop)


@dataclass(frozen=True, eq=False)
class WidenedSource:
    """Serves zeros for the channels beyond a record's own."""

    record: "Record"

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        own = np.less(channels, len(self.record.channels))
        rows = np.zeros((len(channels), stop - start))
        if own.any():
            rows[own] = self.record.analog(start, stop, np.compress(own, channels).tolist())
        return rows

    def status(self, start: int, stop: int) -> Booleans:
        return self.record.status(start, stop)

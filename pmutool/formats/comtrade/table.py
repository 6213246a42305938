"""What the ASCII and the binary form of the data have in common."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Floats
from pmutool.formats.comtrade.header import Header
from pmutool.record import SampleSource

NO_STAMP = 0xFFFF_FFFF


class Counters(Protocol):
    """The first two fields of each row of a DAT."""

    count: int

    def counters(self, start: int, stop: int) -> Floats:
        """Return two rows: the sample numbers and the time stamps, with NaN for a blank."""


class Table(Counters, SampleSource, Protocol):
    """The rows of a DAT."""

    data_type: str
    holds_integers: Sequence[bool]
    """For each analog channel."""
    notes: list[str]
    warnings: list[str]


def scale(raw: NDArray[np.number], header: Header, channels: Sequence[int]) -> Floats:
    """Return gain · raw + offset for the rows of some channels, with NaN for what overflows."""
    values = raw.astype(np.float64, copy=False)
    gain, offset = header.gain[channels, None], header.offset[channels, None]
    with np.errstate(over="ignore", invalid="ignore"):
        values *= gain
        if offset.any():
            values += offset
    if raw.dtype.kind == "f" or max(abs(gain).max(initial=0), abs(offset).max(initial=0)) > 1e200:
        values[np.isinf(values)] = np.nan
    return values

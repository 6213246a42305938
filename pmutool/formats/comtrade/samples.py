"""What the ASCII and the binary form of the data have in common."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Floats
from pmutool.formats.comtrade.header import CfgHeader
from pmutool.record import SampleSource

NO_STAMP = 0xFFFF_FFFF
STAMP_WRAP = 2.0**32
PAIR_REMEDY = "check that the CFG and the DAT belong together"


class Samples(SampleSource):
    """The rows of a DAT."""

    count = 0
    holds_integers: Sequence[bool]
    """For each analog channel."""

    def __init__(self, data_type: str) -> None:
        self.data_type = data_type
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @abstractmethod
    def counters(self, start: int, stop: int) -> Floats:
        """Return two rows: the sample numbers and the time stamps, with NaN for a blank."""

    def stored_counters(self, start: int, stop: int) -> NDArray[np.number]:
        """Return `counters` in the type that is quickest to scan. A blank may be `NO_STAMP`."""
        return self.counters(start, stop)


def scale(
    values: Floats, header: CfgHeader, channels: list[int] | slice, may_be_huge: bool
) -> None:
    """Turn the raw rows of some channels into gain · raw + offset, with NaN for what overflows."""
    gain, offset = header.gain[channels, None], header.offset[channels, None]
    with np.errstate(over="ignore", invalid="ignore"):
        values *= gain
        if offset.any():
            values += offset
    if may_be_huge or header.has_huge_scaling:
        values[np.isinf(values)] = np.nan

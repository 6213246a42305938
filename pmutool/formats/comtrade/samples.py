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


def scale(raw: NDArray[np.number], header: CfgHeader, channels: Sequence[int]) -> Floats:
    """Return gain · raw + offset for the rows of some channels, with NaN for what overflows."""
    gain, offset = header.gain[channels, None], header.offset[channels, None]
    with np.errstate(over="ignore", invalid="ignore"):
        values = raw.astype(np.float64, copy=False)  # Damage can leave a signalling NaN.
        values *= gain
        if offset.any():
            values += offset
    if raw.dtype.kind == "f" or max(abs(gain).max(initial=0), abs(offset).max(initial=0)) > 1e200:
        values[np.isinf(values)] = np.nan
    return values

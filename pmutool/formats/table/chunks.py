"""Ranges of samples from a file that can only be decoded a chunk of rows at a time."""

import tempfile
import threading
import weakref
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.errors import RecordError
from pmutool.formats.access import reading
from pmutool.record import BLOCK_VALUES

HEAD_ROWS = 4096
"""Columns are judged by this many rows."""
SCAN_ROWS = 1 << 16
"""A single column is scanned in blocks of this many rows."""
_KEPT_BYTES = 48 << 20
"""Decoded samples up to this size are kept, so that a short file is decoded once."""
_KEPT_CHUNKS = 2
"""This many are kept at any size, because overlapping ranges cross a border repeatedly."""


class Loader(Protocol):
    def __call__(self, chunk: int, columns: Sequence[int]) -> Sequence[Floats] | Floats:
        """Decode some columns of a chunk, with NaN for a missing value. Leave no file open."""


def block_rows(width: int) -> int:
    """Return how many rows of `width` columns are held at a time."""
    return max(BLOCK_VALUES // width, 1)


def spool_for(owner: object) -> IO[bytes]:
    """Return a nameless scratch file that lasts as long as `owner`. A small one stays in memory."""
    spool = tempfile.SpooledTemporaryFile(max_size=4 << 20)  # noqa: SIM115
    weakref.finalize(owner, spool.close)
    return spool


class Chunks:
    """The cells of a table. Chunk k holds the rows from `borders[k]` up to `borders[k + 1]`."""

    def __init__(self, path: Path, load: Loader, borders: Sequence[int] = (0,)) -> None:
        self.path = path
        self.borders = list(borders)
        self._load = load
        self._kept: OrderedDict[int, dict[int, Floats]] = OrderedDict()
        self._lock = threading.Lock()

    @property
    def row_count(self) -> int:
        return self.borders[-1]

    def ranges(self, length: int) -> Iterator[tuple[int, int]]:
        """Yield (start, stop) of consecutive ranges of `length` rows."""
        count = self.row_count
        return ((start, min(start + length, count)) for start in range(0, count, length))

    def append(self, cells: Floats) -> None:
        """Add a chunk that is decoded already, with a row for each column."""
        self._kept[len(self.borders) - 1] = dict(enumerate(cells))
        self.borders.append(self.row_count + cells.shape[1])
        self._trim()

    def read(self, start: int, stop: int, columns: Sequence[int]) -> Floats:
        values = np.empty((len(columns), stop - start))
        position = start
        while position < stop and len(columns):
            chunk = bisect_right(self.borders, position) - 1
            first, end = self.borders[chunk], min(self.borders[chunk + 1], stop)
            with self._lock:
                cells = self._decoded(chunk, columns)
            for row, column in zip(values, columns, strict=True):
                row[position - start : end - start] = cells[column][position - first : end - first]
            position = end
        values[np.isinf(values)] = np.nan
        return values

    def _decoded(self, chunk: int, columns: Sequence[int]) -> dict[int, Floats]:
        cells = self._kept.setdefault(chunk, {})
        self._kept.move_to_end(chunk)
        if absent := sorted(set(columns) - cells.keys()):
            self._trim()
            with reading(self.path):
                loaded = self._load(chunk, absent)
                if any(len(row) != self.borders[chunk + 1] - self.borders[chunk] for row in loaded):
                    raise RecordError("is damaged, or changed while it was read")
            cells.update(zip(absent, loaded, strict=True))
        return cells

    def _trim(self) -> None:
        def size(chunk: int) -> int:
            return 8 * len(self._kept[chunk]) * (self.borders[chunk + 1] - self.borders[chunk])

        while len(self._kept) > _KEPT_CHUNKS and sum(map(size, self._kept)) > _KEPT_BYTES:
            self._kept.popitem(last=False)


def spooled(path: Path, blocks: Iterable[Floats]) -> Chunks:
    """Return cells that are copied to a scratch file from blocks with a row for each column."""
    places: list[tuple[int, int]] = []

    def load(chunk: int, columns: Sequence[int]) -> list[Floats]:
        offset, size = places[chunk]
        rows = []
        for column in columns:
            spool.seek(offset + column * size)
            rows.append(np.frombuffer(spool.read(size)))
        return rows

    cells = Chunks(path, load)
    spool = spool_for(cells)
    for block in blocks:
        places.append((spool.tell(), 8 * block.shape[1]))
        spool.write(block.tobytes())
        cells.borders.append(cells.row_count + block.shape[1])
    return cells


@dataclass(frozen=True)
class ColumnSource:
    """The samples of a record whose channels are columns of a table."""

    cells: Chunks
    analog_columns: Sequence[int]
    status_columns: Sequence[int]

    def analog(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self.cells.read(start, stop, [self.analog_columns[each] for each in channels])

    def status(self, start: int, stop: int) -> Booleans:
        return np.abs(self.cells.read(start, stop, self.status_columns)) > 0

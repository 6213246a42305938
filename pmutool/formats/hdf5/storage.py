"""Sizes that a file cannot hold, and samples that were never written."""

import math
from collections.abc import Sequence
from dataclasses import replace

import h5py
import numpy as np

from pmutool.arrays import Integers
from pmutool.errors import RecordError
from pmutool.formats.hdf5.series import Series
from pmutool.formats.table.limits import check_unpacked
from pmutool.wording import some_of


def check_storage(chosen: Sequence[Series], file: h5py.File) -> tuple[list[Series], list[str]]:
    """Return the series with their unwritten spans, and a warning if they have any."""
    datasets = {each.node.path: each.node.item for each in chosen}
    check_unpacked(sum(data.nbytes for data in datasets.values()), file.id.get_filesize())
    written = {}
    for name, data in datasets.items():
        if not data.id.get_storage_size():
            raise RecordError(f"the dataset {name} has a size, but its samples were never written")
        if data.chunks and data.id.get_num_chunks() < _chunk_count(data):
            corners: list[object] = []
            data.id.chunk_iter(lambda chunk, found=corners: found.append(chunk.chunk_offset))
            written[name] = np.array(corners, dtype=np.int64).reshape(-1, data.ndim)
    series = [
        _with_unwritten(each, written[each.node.path], file) if each.node.path in written else each
        for each in chosen
    ]
    warning = f"Parts of {some_of([*written])} were never written, and are missing samples."
    return series, [warning] if written else []


def _chunk_count(data: h5py.Dataset) -> int:
    return math.prod(-(-size // step) for size, step in zip(data.shape, data.chunks, strict=True))


def _with_unwritten(series: Series, corners: Integers, file: h5py.File) -> Series:
    """Find the absent chunks, and the fill values that adjoin them in partly written ones."""
    place, data = series.place, series.node.item
    step = data.chunks[place.axis]
    if data.ndim == 2:
        across = (place.index or 0) - corners[:, 1 - place.axis]
        corners = corners[(across >= 0) & (across < data.chunks[1 - place.axis])]
    firsts: list[int] = np.sort(corners[:, place.axis]).tolist()
    spans = []
    for start, stop in zip([0, *(k + step for k in firsts)], [*firsts, series.length], strict=True):
        if start < stop:
            first = max(start - step, 0)
            before = place.stored(place.slab(file, first, start + 1))
            after = place.stored(place.slab(file, stop - 1, stop + step))
            # Each of the two slabs reaches one sample into the absent chunks.
            filled_before = np.append(before[::-1] == before[-1], False).argmin() - 1
            filled_after = np.append(after == after[0], False).argmin() - 1
            spans.append((start - max(int(filled_before), 0), stop + max(int(filled_after), 0)))
    return replace(series, place=replace(place, unwritten=tuple(spans)))

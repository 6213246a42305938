"""The series of samples in datasets: vectors, the rows or columns of matrices, and fields."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pmutool.arrays import Floats
from pmutool.formats.dates import TextClock
from pmutool.formats.hdf5.tree import Node, Texts
from pmutool.formats.table.columns import SourceColumn
from pmutool.formats.table.labels import channels_from_labels, is_time_name
from pmutool.formats.table.limits import check_columns
from pmutool.formats.table.metadata import UNIT_KEYS, Metadata, metadata_key
from pmutool.formats.table.time_column import may_be_time
from pmutool.options import ReadOptions

_NAME_KEYS = ("channelnames", "channels", "names", "labels", "columns", "columnnames", "header")
SCALE_KEYS = (
    "scale",
    "scalefactor",
    "scales",
    "scaling",
    "scalingfactor",
    "calibrationfactor",
    "multiplier",
    "slope",
    "gain",
)
OFFSET_KEYS = ("offset", "addoffset", "offsets", "intercept")
_FILL_KEYS = ("fillvalue", "missingvalue")
_UNIT_LIST_KEYS = ("units", "unit", "channelunits")


@dataclass(frozen=True)
class Place:
    """Where a series is stored. Its values are (stored − origin) · scale + offset."""

    dataset: str
    axis: int = 0
    """The one along which the samples run."""
    field: str | None = None
    index: int | None = None
    """Along the other axis."""
    origin: int = 0
    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    clock: TextClock | None = None
    unwritten: tuple[tuple[int, int], ...] = ()
    """The (start, stop) of each span of samples that was never written."""

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def slab(self, file: h5py.File, start: int, stop: int) -> NDArray[Any]:
        """Return the stored values of all series that share this dataset, a sample in each row."""
        data = file[self.dataset]
        slab: NDArray[Any] = data[:, start:stop].T if self.axis else data[start:stop]
        return slab

    def stored(self, slab: NDArray[Any]) -> NDArray[Any]:
        stored = slab if self.field is None else slab[self.field]
        return stored if self.index is None else stored[:, self.index]

    def values(self, slab: NDArray[Any], first: int) -> Floats:
        """Return the values in a slab that begins at the sample `first`."""
        stored = self.stored(slab)
        if self.clock:
            return self.clock.column(text.decode(errors="replace") for text in stored)
        with np.errstate(all="ignore"):
            values: Floats = (stored - self.origin if self.origin else stored).astype(np.float64)
            for fill in self.fills:
                fill = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill
                values[stored == fill] = np.nan
            for start, stop in self.unwritten:
                values[max(start - first, 0) : max(stop - first, 0)] = np.nan
            return values * self.scale + self.offset if self.is_scaled else values


@dataclass(frozen=True, eq=False)
class Series:
    column: SourceColumn
    place: Place
    length: int
    node: Node
    """Its dataset."""
    table: Node | None = None
    """What holds it beside other series: a matrix, a compound dataset or a pandas frame."""

    @property
    def may_be_time(self) -> bool:
        is_index = self.table is not None and not self.column.channel.name
        return may_be_time(self.column) or is_index


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "fiub"


def is_complex(dtype: np.dtype[Any]) -> bool:
    """MATLAB 7.3 stores a complex number as two fields."""
    return dtype.kind == "c" or dtype.names == ("real", "imag")


def column_of(label: str, own: Metadata, *, is_flag: bool) -> SourceColumn:
    return SourceColumn.of(channels_from_labels([label])[0], label, own, is_flag=is_flag)


def series_in(node: Node, time_lengths: Collection[int], options: ReadOptions) -> list[Series]:
    """Return the series in a dataset. `time_lengths` helps to tell which way a matrix lies."""
    data = node.item
    if node.own.text("MATLAB_class") in ("char", "cell") or _holds_no_samples(node):
        return []
    if data.dtype.names and data.ndim == 1:
        return list(_fields(node, options))
    if data.ndim == 1 or (data.ndim == 2 and 1 in data.shape and data.size > 1):
        axis = int(data.shape[0] == 1 and data.ndim == 2)
        place = Place(node.path, axis, index=0 if data.ndim == 2 else None)
        return list(_vector(node, place, options))
    if data.ndim == 2 and is_numeric(data.dtype) and data.size > 1:
        return _matrix(node, time_lengths)
    return []


def _holds_no_samples(node: Node) -> bool:
    is_dimension = node.own.text("NAME").startswith("This is a netCDF dimension")
    is_object = node.own.text("MATLAB_empty", "MATLAB_object_decode")
    is_empty = not node.item.shape or not node.item.size
    return bool(is_dimension or is_object or is_empty or is_complex(node.item.dtype))


def _is_flag(node: Node, dtype: np.dtype[Any]) -> bool:
    in_status = node.path.startswith("status/")
    return dtype.kind == "b" or in_status or node.own.text("MATLAB_class") == "logical"


def _vector(node: Node, place: Place, options: ReadOptions) -> Iterator[Series]:
    data = node.item
    if not is_numeric(data.dtype):
        yield from _text_times(node, node.name, data.dtype, place, options)
    elif data.size > 1 or node.own.text("unit") or _is_flag(node, data.dtype):
        # A MATLAB structure has its unit in a field beside the values.
        shared = node.parent.own.text("unit", "units") if node.parent else ""
        has_unit = is_time_name(node.name) or node.own.text(*UNIT_KEYS)
        inherited = Metadata.of([] if has_unit else [("units", shared)])
        column = column_of(node.name, node.own.over(inherited), is_flag=_is_flag(node, data.dtype))
        series = Series(replace(column, label=node.path), place, data.size, node)
        yield _calibrated(series, data.dtype, 0, 1)


def _text_times(
    node: Node, label: str, dtype: np.dtype[Any], place: Place, options: ReadOptions
) -> Iterator[Series]:
    is_wanted = is_time_name(label) or label == options.time_column
    if not (is_wanted and h5py.check_string_dtype(dtype) and node.item.size > 1):
        return
    first = node.item[(0,) * node.item.ndim]
    text = (first if place.field is None else first[place.field]).decode(errors="replace")
    if clock := TextClock.starting_at(text, options):
        column = SourceColumn.of_times(channels_from_labels([label])[0], label, clock.origin)
        table = None if place.field is None else node
        yield Series(column, replace(place, clock=clock), node.item.size, node, table)


def _fields(node: Node, options: ReadOptions) -> Iterator[Series]:
    dtype, length = node.item.dtype, len(node.item)
    check_columns(sum(math.prod(dtype[name].shape) for name in dtype.names))
    for position, name in enumerate(dtype.names):
        kind, place = dtype[name], Place(node.path, field=name)
        if not is_numeric(kind.base) or len(kind.shape) > 1:
            yield from _text_times(node, name, kind, place, options)
            continue
        for index in range(kind.shape[0]) if kind.shape else [None]:
            label = name if index is None else f"{name} {index + 1}"
            own = _member_metadata(node, label, position, len(dtype.names))
            column = column_of(label, own, is_flag=_is_flag(node, kind.base))
            series = Series(column, replace(place, index=index), length, node, node)
            yield _calibrated(series, kind.base, position, len(dtype.names))


def _matrix(node: Node, time_lengths: Collection[int]) -> list[Series]:
    shape, dtype = node.item.shape, node.item.dtype
    labels = _labels(node, shape)
    axis = max(
        (0, 1), key=lambda k: (shape[1 - k] == len(labels), shape[k] in time_lengths, shape[k])
    )
    count = shape[1 - axis]
    check_columns(count)
    found = []
    channels = channels_from_labels(labels or [f"{node.name} {k + 1}" for k in range(count)])
    for k, channel in enumerate(channels):
        own = _member_metadata(node, channel.name, k, count)
        label = labels[k] if labels else channel.name
        column = SourceColumn.of(channel, label, own, is_flag=_is_flag(node, dtype))
        column = replace(column, is_numbered=not labels and k == 0)
        series = Series(column, Place(node.path, axis, index=k), shape[axis], node, node)
        found.append(_calibrated(series, dtype, k, count))
    return found


def _labels(node: Node, shape: Sequence[int]) -> Texts:
    """Return the nearest list of names that fits one side of a matrix."""
    keys = [*(metadata_key(node.name) + key for key in _NAME_KEYS), *_NAME_KEYS]
    lists = (_items(each) for holder in node.lineage() for each in holder.lists(*keys))
    return next((each for each in lists if len(each) in shape), [])


def _items(texts: Texts) -> Texts:
    """Split a list that was stored as one text, such as "Va,Vb" or '["Va", "Vb"]'."""
    if len(texts) != 1:
        return texts
    is_bracketed = texts[0].startswith("[") and texts[0].endswith("]")
    parts = re.split(r"[,;\t]", texts[0][1:-1] if is_bracketed else texts[0])
    return [part.strip(" '\"") for part in parts]


def _member(node: Node, keys: Sequence[str], position: int, count: int) -> tuple[str, bool]:
    """Return one series' entry in an attribute, and whether the entry is its own."""
    for texts in node.lists(*keys):
        if len(items := _items(texts) if count > 1 else texts) in (1, count):
            return items[position % len(items)], len(items) == count
    return "", False


def _member_metadata(node: Node, label: str, position: int, count: int) -> Metadata:
    unit = node.own.text(f"{label}_unit", f"{label}_units", f"unit_{label}")
    for holder in node.lineage():
        listed, is_own = _member(holder, _UNIT_LIST_KEYS, position, count)
        # A unit that all columns share does not apply to the time.
        unit = unit or (listed if is_own or not is_time_name(label) else "")
    return Metadata.of([("unit", unit)])


def _own_fill(series: Series) -> list[float]:
    """Return the fill value that HDF5 itself keeps. The default of 0 is an ordinary sample."""
    data, field = series.node.item, series.place.field
    if data.id.get_create_plist().fill_value_defined() != h5py.h5d.FILL_VALUE_USER_DEFINED:
        return []
    fill = np.ravel(data.fillvalue if field is None else data.fillvalue[field])[0].item()
    return [fill] if fill else []


def _calibrated(series: Series, dtype: np.dtype[Any], position: int, count: int) -> Series:
    """Apply the scale, offset and fill value of a dataset, or for counts those of its group."""
    if series.column.role == "status":
        return series
    channel = series.column.channel
    is_time = is_time_name(channel.name)

    def number(holder: Node, keys: Sequence[str]) -> float | None:
        text, is_own = _member(holder, keys, position, count)
        if is_time and not (is_own and holder is series.node):
            return None
        return Metadata.of([("value", text)]).number("value")

    holders = series.node.lineage() if dtype.kind in "iu" else []
    holder = next((each for each in holders if number(each, SCALE_KEYS)), series.node)
    scale = number(holder, SCALE_KEYS) or 1.0
    offset = number(series.node, OFFSET_KEYS) or number(holder, OFFSET_KEYS) or 0.0
    fills = [each for each in [number(series.node, _FILL_KEYS)] if each is not None]
    place = replace(series.place, scale=scale, offset=offset, fills=(*fills, *_own_fill(series)))
    if dtype.kind in "iu" and not channel.resolution:
        channel = replace(channel, resolution=abs(scale))
    return replace(series, place=place, column=replace(series.column, channel=channel))

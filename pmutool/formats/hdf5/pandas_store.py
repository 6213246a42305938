"""The frames and series that pandas stores in HDF5, read without pandas and without unpickling."""

import pickletools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmutool.formats.dates import Timestamp
from pmutool.formats.hdf5.series import Place, Series, column_of, is_numeric
from pmutool.formats.hdf5.tree import Node, Texts
from pmutool.formats.table.columns import SourceColumn
from pmutool.formats.table.labels import seconds_per
from pmutool.formats.table.limits import check_columns
from pmutool.formats.table.metadata import Metadata

_TIME_TYPE = re.compile(r"(?P<kind>datetime|timedelta)64(?:\[(?P<unit>[mun]?s)(?P<zone>,.*)?\])?")


def is_store(node: Node) -> bool:
    return node.is_group and bool(node.own.text("pandas_type"))


def series_in_store(store: Node) -> list[Series]:
    """Return the index and the columns, in the frame's order."""
    if "table" in store.children:
        found = list(_from_table(store, store.children["table"]))
        order = _pickled_names(store.own.text("non_index_axes"))
    else:
        found = list(_from_blocks(store))
        order = _axis_labels(store.children.get("axis0"))
    check_columns(len(found))
    rank = {label: k for k, label in enumerate(order)}
    return sorted(found, key=lambda each: rank.get(each.column.label, -1))


def _pickled_names(pickle: str) -> Texts:
    """List the texts and whole numbers in a pickle. It is only taken apart; nothing in it runs."""
    try:
        steps = list(pickletools.genops(pickle.encode("latin-1", "replace")))
    except ValueError:
        return []
    return [str(value) for code, value, _ in steps if code.name in ("UNICODE", "STRING", "INT")]


def _name(node: Node) -> str:
    name = node.own.text("name")
    return "" if name == "N." else name  # None, pickled


def _axis_labels(node: Node | None) -> Texts:
    if node is None or node.is_group or node.item.ndim != 1 or node.item.dtype.kind not in "Si":
        return []
    check_columns(len(node.item))
    return [each.decode(errors="replace") for each in node.item[()].astype(np.bytes_)]


def _from_blocks(store: Node) -> Iterator[Series]:
    """The default format has a matrix for each type, and a list of the names in each."""
    for name, node in store.children.items():
        if node.is_group or not node.item.shape or not is_numeric(node.item.dtype):
            continue
        kind = node.own.text("value_type", "kind")
        zoned = node.own.text("tz") not in ("", "N.")
        if name in ("axis1", "index", "values") and node.item.ndim == 1:
            label = _name(node) if name != "values" else _name(store) or store.name
            yield _series(store, node, label, Place(node.path), kind, zoned)
        elif name.endswith("_values") and node.item.ndim == 2:
            labels = _axis_labels(store.children.get(name.replace("_values", "_items")))
            axis = 0 if node.own.number("transposed") else 1
            for k, label in enumerate(_fitted(labels, node.item.shape[1 - axis], name)):
                yield _series(store, node, label, Place(node.path, axis, index=k), kind, zoned)


def _from_table(store: Node, node: Node) -> Iterator[Series]:
    """The table format has a field for each type, and pickles the names in each."""
    dtype = node.item.dtype
    info = _pickled_names(store.own.text("info"))
    for name in dtype.names or ():
        if not is_numeric(dtype[name].base):
            continue
        kind = node.own.text(f"{name}_dtype", f"{name}_kind")
        labels = _pickled_names(node.own.text(f"{name}_kind"))
        if name == "index":
            labels = info[info.index("index_name") + 1 :][:1] if "index_name" in info else [""]
        shape = dtype[name].shape
        for k, label in enumerate(_fitted(labels, shape[0] if shape else 1, name)):
            place = Place(node.path, field=name, index=k if shape else None)
            yield _series(store, node, label, place, kind, "tz" in info)


def _fitted(labels: Sequence[str], count: int, block: str) -> Sequence[str]:
    check_columns(count)
    return labels if len(labels) == count else [f"{block} {k + 1}" for k in range(count)]


def _series(store: Node, node: Node, label: str, place: Place, kind: str, zoned: bool) -> Series:
    column = column_of(label, Metadata(), is_flag=kind == "bool")
    column = replace(column, label=label or "index")
    if match := _TIME_TYPE.fullmatch(kind):
        unit_s = seconds_per(match["unit"] or "ns") or 1.0
        first = place.slab(node.item.file, 0, 1)
        first = first if place.field is None else first[place.field]
        origin = int(first.flat[place.index or 0]) if first.size else 0
        timestamp = Timestamp(
            origin * round(unit_s * 1e9), "utc" if zoned or match["zone"] else "local"
        )
        column = SourceColumn.of_times(
            column.channel, column.label, timestamp if match["kind"] == "datetime" else None
        )
        place = replace(place, origin=origin, scale=unit_s, fills=(np.iinfo(np.int64).min,))
    return Series(column, place, node.item.shape[place.axis], node, store)

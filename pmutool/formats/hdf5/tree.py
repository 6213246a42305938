"""Walk an HDF5 file safely, and turn its attributes and small datasets into plain values."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from pmutool.errors import PmutoolError, RecordError
from pmutool.formats.table.limits import (
    MAX_COLUMNS,
    MAX_HDF5_CHUNK_BYTES,
    MAX_HDF5_DEPTH,
    MAX_HDF5_OBJECTS,
)
from pmutool.formats.table.metadata import Metadata, metadata_key
from pmutool.formats.text import detect_encoding

Texts = list[str]

_LARGEST_LIST_BYTES = 1 << 20
_BUILT_IN_FILTERS = (*range(h5py.h5z.FILTER_RESERVED), h5py.h5z.FILTER_LZF)


@contextmanager
def opened(source: Path | IO[bytes]) -> Iterator[h5py.File]:
    """Open a file for reading. h5py reports damage with errors of many types."""
    try:
        with _open(source) if isinstance(source, Path) else h5py.File(source, "r") as file:
            yield file
    except PmutoolError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, MemoryError) as error:
        if isinstance(source, Path):  # The system has a clearer error for a missing or locked file.
            source.open("rb").close()
        raise RecordError(
            f"cannot be read as HDF5: {str(error)[:120].lower()}",
            remedy="copy it again, or close the program that is writing it",
        ) from error


def _open(path: Path) -> h5py.File:
    """Open without a lock, which fails on many network shares and which a reader does not need.

    If this process has the file open already, HDF5 shares it, but only with the same settings.
    """
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if re.search("locking|SWMR", str(error)):
            for swmr, locking in product((False, True), (None, True, "best-effort", False)):
                with suppress(OSError):
                    return h5py.File(path, "r", locking=locking, swmr=swmr)
        raise


@dataclass(eq=False)
class Node:
    """A group or dataset. A group counts its single values and lists of names as attributes."""

    path: str
    item: h5py.HLObject
    parent: "Node | None"
    attributes: dict[str, Texts]
    children: dict[str, "Node"] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def is_group(self) -> bool:
        return isinstance(self.item, h5py.Group)

    @cached_property
    def own(self) -> Metadata:
        return Metadata.of(
            (key, each[0]) for key, each in self.attributes.items() if len(each) == 1
        )

    @cached_property
    def metadata(self) -> Metadata:
        """Its own, and those of the groups around it."""
        return self.own.over(self.parent.metadata) if self.parent else self.own

    def lineage(self) -> Iterator["Node"]:
        yield self
        if self.parent:
            yield from self.parent.lineage()

    def lists(self, *names: str) -> Iterator[Texts]:
        """Yield the attributes that have one of these names."""
        keys = {metadata_key(key): each for key, each in self.attributes.items()}
        return (keys[name] for name in names if name in keys)


@dataclass
class Tree:
    nodes: list[Node] = field(default_factory=list)
    """The root first, and each group before what it holds."""
    external: list[str] = field(default_factory=list)
    """Links and datasets whose values lie in other files. They are not followed."""


def walk(file: h5py.File) -> Tree:
    tree = Tree([Node("", file["/"], None, _attributes(file))])
    _descend(tree.nodes[0], tree, {tree.nodes[0].item.id})
    return tree


def _descend(node: Node, tree: Tree, seen: set[object]) -> None:
    if node.path.count("/") >= MAX_HDF5_DEPTH:
        raise RecordError(f"nests its groups over {MAX_HDF5_DEPTH} deep, which is the limit")
    if len(seen) + len(node.item) > MAX_HDF5_OBJECTS:
        raise RecordError(f"has over {MAX_HDF5_OBJECTS:,} groups and datasets, which is the limit")
    for key in node.item:
        name = _text(key)
        path = f"{node.path}/{name}".lstrip("/")
        link = node.item.id.links.get_info(key if isinstance(key, bytes) else key.encode()).type
        if link == h5py.h5l.TYPE_SOFT or name in ("#refs#", "#subsystem#", "_i_table"):
            continue  # The target of a soft link is found under its own path.
        if link != h5py.h5l.TYPE_HARD or _is_external(item := node.item[key]):
            tree.external.append(path)
        elif item.id not in seen and not isinstance(item, h5py.Datatype):
            seen.add(item.id)
            child = node.children[name] = Node(path, item, node, _attributes(item))
            tree.nodes.append(child)
            if child.is_group:
                _descend(child, tree, seen)
                continue
            _check_chunks(path, item)
            if texts := _small_values(child):
                node.attributes.setdefault(name, texts)


def _is_external(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)


def _check_chunks(path: str, data: h5py.Dataset) -> None:
    """Refuse oversized chunks, and compression that needs a plugin."""
    if data.chunks is None:
        return
    if math.prod(data.chunks) * data.dtype.itemsize > MAX_HDF5_CHUNK_BYTES:
        raise RecordError(
            f"{path} has chunks of over {MAX_HDF5_CHUNK_BYTES >> 20} MB, which is the limit",
            remedy="h5repack, with smaller chunks",
        )
    pipeline = data.id.get_create_plist()
    for code, _, _, label in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if code not in _BUILT_IN_FILTERS:
            raise RecordError(
                f"{path} is compressed with the plugin {_text(label)[:20] or code}",
                remedy="store it again with gzip (zlib), lzf or no compression",
            )


def _attributes(item: h5py.HLObject) -> dict[str, Texts]:
    found = {}
    for key in item.attrs:
        with suppress(OSError, TypeError):  # Some types have no counterpart in numpy.
            found[_text(key)] = _texts(item.attrs[key])
    return found


def _small_values(node: Node) -> Texts:
    """Return a dataset that holds one number, or text, and nothing for any other."""
    data = node.item
    if not data.size or data.size > 64 * MAX_COLUMNS or data.nbytes > _LARGEST_LIST_BYTES:
        return []
    if node.own.text("MATLAB_class") == "char":
        return _matlab_lines(data)
    if node.own.text("MATLAB_class") == "cell" and data.size <= MAX_COLUMNS:
        cells = (data.file[each] for each in data[()].flat)
        return [" ".join(_matlab_lines(each)) for each in cells]
    is_text = h5py.check_string_dtype(data.dtype) and data.size <= MAX_COLUMNS
    return _texts(data[()]) if is_text or (data.size == 1 and data.dtype.kind in "fiu") else []


def _matlab_lines(item: h5py.HLObject) -> Texts:
    """MATLAB keeps text as a matrix of UTF-16 codes, a line in each column."""
    if not isinstance(item, h5py.Dataset) or _is_external(item):
        return []
    if item.dtype != np.uint16 or item.ndim != 2 or item.nbytes > _LARGEST_LIST_BYTES:
        return []
    return [line.tobytes().decode("utf-16-le", "replace").strip("\0 ") for line in item[()].T]


def _texts(value: object) -> Texts:
    values = np.asarray(value)
    if isinstance(value, h5py.Empty) or values.size > MAX_COLUMNS:
        return []
    return [_text(each) for each in values.flat]


def _text(value: object) -> str:
    """h5py leaves bytes that are no UTF-8 as surrogates, which nothing else can print or store."""
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        codec, _ = detect_encoding(raw, None)
        return raw.decode(codec, "replace")

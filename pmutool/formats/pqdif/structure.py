"""The physical layout of PQDIF: a chain of bodies, each a tree of tagged elements.

The standard calls a link of the chain a record. Here it is a `Link`, since a record is a waveform.
Every size and offset is checked before use, so the cost of a file follows its true size.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmutool.errors import RecordError
from pmutool.formats.pqdif import SIGNATURE

MAX_BODY_BYTES = 64 << 20
MAX_ENTRIES = 200_000
"""This is for one body. A meter with 10,000 trend channels needs about half of it."""
_LONGEST_TEXT = 256

_LINK = struct.Struct("<16s16siii")
_LINK_BYTES = 64
_ENTRY = struct.Struct("<16sBBBxi4x")
_COLLECTION, _SCALAR, _VECTOR = 1, 2, 3
_EMBEDDED_AT = 20
TIMESTAMP = np.dtype([("day", "<u4"), ("second", "<f8")])
_TYPES: dict[int, np.dtype[Any]] = {
    code: np.dtype(name)
    for code, name in {
        1: "u1",
        2: "<u2",
        3: "<u4",
        10: "u1",
        11: "<u2",
        20: "i1",
        21: "<i2",
        22: "<i4",
        30: "u1",
        31: "<u2",
        32: "<u4",
        40: "<f4",
        41: "<f8",
        60: "V16",
    }.items()
} | {50: TIMESTAMP}
_DAY_OF_1970 = 25_569
"""Day 0 is 30 December 1899, as in Excel."""


def damaged(problem: str) -> RecordError:
    return RecordError(f"is damaged: {problem}", remedy="export it again, or as COMTRADE")


def over_limit(what: str) -> RecordError:
    return RecordError(f"has {what}, which is the limit", remedy="export it as COMTRADE")


class Link(NamedTuple):
    kind: bytes
    offset: int
    size: int
    """With `offset`, this places the body as it is stored."""

    def body(self, file: IO[bytes], is_compressed: bool) -> "Body":
        file.seek(self.offset)
        data = file.read(min(self.size, MAX_BODY_BYTES + 1))
        stream = zlib.decompressobj()
        try:
            content = stream.decompress(data, MAX_BODY_BYTES + 1) if is_compressed else data
        except zlib.error as error:
            raise damaged(f"its compressed data cannot be unpacked ({error})") from None
        if max(self.size, len(content)) > MAX_BODY_BYTES:
            raise over_limit(f"a part of over {MAX_BODY_BYTES >> 20} MB")
        if is_compressed and not stream.eof:
            raise damaged("its compressed data is cut short")
        # Entries differ in their offsets, so real ones never compress to less than a byte each.
        return Body(content, min(len(content) // _ENTRY.size, len(data)))


def links(file: IO[bytes]) -> Iterator[Link]:
    """Follow the chain from the start of the file, and raise where it breaks."""
    file_size = unclaimed = file.seek(0, 2)
    position, seen = 0, set()
    while position not in seen:
        seen.add(position)
        file.seek(position)
        header = file.read(_LINK_BYTES)
        if len(header) < _LINK_BYTES or not header.startswith(SIGNATURE):
            raise damaged(f"it is cut short or garbled at byte {position:,}")
        _, kind, header_size, size, following = _LINK.unpack_from(header)
        if header_size < _LINK_BYTES or not 0 <= size <= file_size - position - header_size:
            raise damaged(f"the part at byte {position:,} runs past the end of the file")
        # Bodies do not overlap, so together they fit into the file.
        if (unclaimed := unclaimed - _LINK_BYTES - size) < 0 or following < 0:
            raise damaged(f"the part at byte {position:,} has a wrong size or link")
        yield Link(kind, position + header_size, size)
        if not following:
            return
        position = following
    raise damaged(f"its links loop back to byte {position:,}")


@dataclass
class Body:
    content: bytes
    most_entries: int
    """No valid entry is read twice, so collections that loop or overlap exceed this."""
    entries_read: int = 0

    def root(self) -> "Collection":
        return Collection(self, 0)

    def array(self, offset: int, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        if offset < 0 or not 0 <= count * dtype.itemsize <= len(self.content) - offset:
            raise damaged("an element runs past the end of its part")
        return np.frombuffer(self.content, dtype, count, offset)

    def count_at(self, offset: int) -> int:
        return int(self.array(offset, _TYPES[22], 1)[0])


class _Entry(NamedTuple):
    tag: bytes
    kind: int
    physical_type: int
    offset: int


class Collection:
    """Tagged elements. Each getter returns an empty value or None for a tag that is absent."""

    def __init__(self, body: Body, offset: int) -> None:
        count, start = body.count_at(offset), offset + 4
        body.array(start, _TYPES[30], count * _ENTRY.size)
        body.entries_read += count
        if body.entries_read > body.most_entries:
            raise damaged("its collections overlap or loop")
        if body.entries_read > MAX_ENTRIES:
            raise over_limit(f"a part of over {MAX_ENTRIES:,} elements")
        self._body = body
        self._entries = []
        for at in range(start, start + count * _ENTRY.size, _ENTRY.size):
            tag, kind, physical_type, is_embedded, target = _ENTRY.unpack_from(body.content, at)
            target = at + _EMBEDDED_AT if is_embedded and kind == _SCALAR else target
            self._entries.append(_Entry(tag, kind, physical_type, target))
        self._by_tag = {entry.tag: entry for entry in reversed(self._entries)}

    def members(self, tag: bytes) -> list["Collection"]:
        """Return the collections within the collection of a tag. Ask once for each tag."""
        entry = self._by_tag.get(tag)
        if entry is None or entry.kind != _COLLECTION:
            return []
        entries = Collection(self._body, entry.offset)._entries
        return [Collection(self._body, each.offset) for each in entries if each.kind == _COLLECTION]

    def values(self, tag: bytes) -> NDArray[Any] | None:
        """Return a vector, or a scalar as a vector of one."""
        entry = self._by_tag.get(tag)
        if entry is None:
            return None
        dtype = _TYPES.get(entry.physical_type)
        if dtype is None or entry.kind not in (_SCALAR, _VECTOR):
            raise damaged(f"an element has the unknown type {entry.kind}.{entry.physical_type}")
        if entry.kind == _SCALAR:
            return self._body.array(entry.offset, dtype, 1)
        return self._body.array(entry.offset + 4, dtype, self._body.count_at(entry.offset))

    def number(self, tag: bytes) -> float | None:
        values = self.values(tag)
        if values is None:
            return None
        if values.size != 1 or values.dtype.kind == "V" or not math.isfinite(values[0]):
            raise damaged("an element is not the expected number")
        return float(values[0])

    def integer(self, tag: bytes, default: int = 0) -> int:
        number = self.number(tag)
        return default if number is None else int(number)

    def guid(self, tag: bytes) -> bytes:
        values = self.values(tag)
        return b"" if values is None else values[:1].tobytes()

    def text(self, tag: bytes) -> bytes | str:
        """Return 16-bit characters as text, and 8-bit ones as bytes: their encoding is unknown."""
        values = self.values(tag)
        data = b"" if values is None else values[:_LONGEST_TEXT].tobytes()
        if values is not None and values.itemsize == 2:
            return data.decode("utf-16-le", "replace").partition("\0")[0]
        return data.partition(b"\0")[0]

    def time_ns(self, tag: bytes) -> int | None:
        """Return a time stamp as nanoseconds since 1970 on the meter's clock."""
        values = self.values(tag)
        return None if values is None or not values.size else first_time_ns(values)


def first_time_ns(stamps: NDArray[Any]) -> int:
    # A leap second makes a day one second longer.
    if stamps.dtype != TIMESTAMP or not 0 <= stamps["second"][0] <= 86_401:
        raise damaged("an element is not the expected time stamp")
    day, second = stamps[0].item()
    # Writers that count in fractional days are 0.3 µs off, which turns 12 s into 11.9999997 s.
    return int((day - _DAY_OF_1970) * 86_400 * 10**9 + 1000 * round(second * 1e6))

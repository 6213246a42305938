"""Find a record's CFG text and its data bytes: in a pair of files, in parts, or in one CFF."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.access import reading
from pmutool.formats.comtrade.files import companion_files, data_name, needed_files, split_name
from pmutool.formats.text import detect_encoding

MAX_HEADER_BYTES = 8 << 20
"""For a CFG, and for all that precedes the data in a CFF. Real ones stay under 200 kB."""
_HELD_BYTES = 4 << 20
"""Data up to this size is read once and kept."""
_STEP_BYTES = 1 << 16
_MARKER = (
    r"(?i)(?<![^\r\n])(?:\xef\xbb\xbf)?[ \t\0\x1a]*+--++[ \t]*file[ _]?type[ \t:]*"
    r"(cfg|inf|hdr|dmf|dat)\b[^\r\n]{0,80}(?:\r?\r?\n|\r|\Z)"
)


class DatBytes:
    """The bytes of the data, over all the files that hold them. No file stays open."""

    def __init__(self, paths: Sequence[Path], offset: int = 0) -> None:
        self._parts = [(each.absolute(), each.stat().st_size - offset) for each in paths]
        self._offset = offset
        self.size = sum(size for _, size in self._parts)
        self._held = self._load(0, self.size) if self.size <= _HELD_BYTES else None

    def view(self, start: int, stop: int) -> memoryview:
        """Return a range of the bytes, which is shorter where it passes the end."""
        if self._held is None:
            return memoryview(self._load(start, stop))
        return memoryview(self._held)[start:stop]

    def read(self, start: int, stop: int) -> bytes:
        """Return the same as `view`, with the methods of bytes."""
        return self._load(start, stop) if self._held is None else self._held[start:stop]

    def unpadded_size(self) -> int:
        """Return the size without the run of NUL or 0x1A that fills the last disk block."""
        padding, stop = self.read(max(self.size - 1, 0), self.size), self.size
        while stop and padding in b"\0\x1a":
            start = max(stop - _STEP_BYTES // 16, 0)
            if content := self.read(start, stop).rstrip(padding):
                return start + len(content)
            stop = start
        return stop

    def _load(self, start: int, stop: int) -> bytes:
        pieces = []
        for path, size in self._parts:
            first, last = max(start, 0), min(stop, size)
            if first < last:
                pieces.append(_read_exactly(path, self._offset + first, last - first))
            start, stop = start - size, stop - size
        return b"".join(pieces)


def _read_exactly(path: Path, offset: int, count: int) -> bytes:
    with reading(path), path.open("rb") as file:
        file.seek(offset)
        content = file.read(count)
    if len(content) < count:
        raise RecordError("has shrunk since it was opened", path=path, remedy="read it again")
    return content


class Sections(NamedTuple):
    """What was found of a record."""

    main: Path
    cfg: bytes
    data: DatBytes | None
    companions: Mapping[str, Path | bytes]
    """The HDR and the DMF by kind, each a file or a section of a CFF."""


def find_sections(path: Path) -> Sections:
    """Return the parts of the record that `path` is any one file of."""
    if split_name(path.name)[1] in ("cff", ""):
        return _split_cff(path)
    main, *dat_files = _files_of(path)
    size = min(main.stat().st_size, MAX_HEADER_BYTES + 1)
    cfg = _read_exactly(main, 0, size)
    return Sections(main, cfg, DatBytes(dat_files) if dat_files else None, _companions(main))


def _companions(main: Path) -> dict[str, Path | bytes]:
    found = companion_files(str(main), os.path.isfile)
    return {kind: Path(name) for kind, name in found.items()}


def _files_of(path: Path) -> list[Path]:
    stem, ending = split_name(path.name)
    if ending == "cfg":  # Listing a large folder costs more than reading a record.
        for name in (data_name(path.name), f"{stem}.DAT", f"{stem}.dat"):
            if (data_path := path.with_name(name)).is_file():
                return [path, data_path]
    with os.scandir(path.parent) as entries:
        prefix = f"{stem.casefold()}."
        family = [e.name for e in entries if e.name.casefold().startswith(prefix) and e.is_file()]
    if names := needed_files(path.name, frozenset(family)):
        return [path.with_name(name) for name in names]
    raise NotARecordError(
        "has no CFG beside it, which COMTRADE data needs",
        path=path,
        remedy=f"put {stem}.cfg in the same folder",
    )


def _split_cff(path: Path) -> Sections:
    size = path.stat().st_size
    for wanted in (_STEP_BYTES, MAX_HEADER_BYTES):
        head = _read_exactly(path, 0, min(size, wanted))
        # Latin-1 maps bytes to characters one to one, so that offsets survive any code page.
        codec = detect_encoding(head[:512], "latin-1")[0].replace("utf-8-sig", "latin-1")
        text = head.decode(codec, "replace")
        markers = list(re.finditer(_MARKER, text))
        data = next((each for each in markers if each[1].lower() == "dat"), None)
        if data and (data.end() < len(text) or len(head) == size):
            break

    def section(start: int) -> str:
        return text[start : next((m.start() for m in markers if m.start() >= start), len(text))]

    starts = {each[1].lower(): each.end() for each in reversed(markers)}
    cfg = section(starts.get("cfg", 0)).encode(codec)
    if data:
        inner = {kind: section(starts[kind]) for kind in ("hdr", "dmf") if kind in starts}
        companions = {kind: each.encode(codec) for kind, each in inner.items() if each.strip()}
        samples = DatBytes([path], len(text[: data.end()].encode(codec)))
        return Sections(path, cfg, samples, companions | _companions(path))
    if markers and size > MAX_HEADER_BYTES:
        raise RecordError(f"has no DAT section in its first {MAX_HEADER_BYTES >> 20} MB")
    return Sections(path, cfg, None, {})

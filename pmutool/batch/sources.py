"""Where a record's files are: in a folder, or in a ZIP file."""

import errno
import os
import re
import shutil
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from pmutool.batch.paths import absolute, real_path
from pmutool.channels.site import Site
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.registry import forget_contents, list_parts, may_hold_many
from pmutool.options import ReadOptions
from pmutool.reading import open_record
from pmutool.record import Record

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

LARGEST_UNPACKED_BYTES = 16 << 30
"""Of one record in a ZIP file."""
# Waveforms pack to a half or a twentieth. Above the size of a bomb's seed, far more is no record.
LARGEST_PACKING_RATIO = 200
_ANY_RATIO_BYTES = 256 << 20
_IDENTITY_BYTES = 1 << 14
_ENCRYPTED_FLAG = 0x1
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """A record in a folder."""

    name: str
    """What the `record` column will say."""
    folder: Path
    files: tuple[str, ...]
    """The main file first."""
    named: bool = False
    """The user named this very file, so it is a failure if it holds no record."""
    part: str = ""
    """The record's name within a file that holds several."""

    @property
    def path(self) -> Path:
        return self.folder.joinpath(self.files[0], self.part)

    @property
    def absolute_path(self) -> Path:
        """The same from every working directory."""
        return replace(self, folder=absolute(self.folder)).path

    @property
    def real_path(self) -> str:
        """The same for every way to reach this record."""
        return self._real_main_file + (self.part and f"/{self.part}")

    @property
    def real_file(self) -> str:
        """The file on disk that holds it."""
        return self._real_main_file

    @property
    def _real_main_file(self) -> str:
        return os.path.normcase(f"{real_path(self.folder)}{os.sep}{self.files[0]}")

    def stamp(self) -> list[list[int]]:
        """Return numbers that change when a file does, without reading it."""
        stats = [(self.folder / name).stat() for name in self.files]
        return [[stat.st_size, stat.st_mtime_ns] for stat in stats]

    def identity(self) -> list[list[int]]:
        """Return numbers that stay the same when the files are moved or copied."""
        marks = []
        for name in self.files:
            with (self.folder / name).open("rb") as file:
                head = file.read(_IDENTITY_BYTES)
                marks.append([file.seek(0, os.SEEK_END), zlib.crc32(head)])
        return marks

    @contextmanager
    def _on_disk(self) -> Iterator[Path]:
        yield self.folder / self.files[0]

    def list_parts(self) -> list[str]:
        """Return the names of the file's records within it, or [""] if it has no parts."""
        with self._on_disk() as file, suppress(NotARecordError):
            return list_parts(file)
        return [""]

    @contextmanager
    def open(self, options: ReadOptions, sites: tuple[Site, ...]) -> Iterator[Record]:
        """Yield the record, whose samples can be read until the block ends."""
        with self._on_disk() as file:
            path, known_as = file / self.part, self.absolute_path
            try:
                record = open_record(path, options, sites, known_as.as_posix())
                yield replace(record, name=self.name, path=known_as)
            except RecordError as error:
                if path != self.path or error.path is None:
                    error.path = str(self.path)
                raise


@dataclass(frozen=True)
class ZippedSource(Source):
    """A record in the ZIP file `folder`. Its `files` are the members' whole names."""

    @property
    def path(self) -> Path:
        return self.folder.joinpath(*member_parts(self.files[0]), self.part)

    @property
    def real_file(self) -> str:
        return str(real_path(self.folder))

    def stamp(self) -> list[list[int]]:
        archive = open_zip(self.folder)
        return [[info.file_size, info.CRC] for info in map(archive.getinfo, self.files)]

    def identity(self) -> list[list[int]]:
        return self.stamp()

    @contextmanager
    def _on_disk(self) -> Iterator[Path]:
        # The records of one member share one unpacked copy, and so one parse.
        unpack = _unpack_and_keep if may_hold_many(self.files[0]) else _Unpacked
        unpacked = unpack(ZippedSource("", self.folder, self.files), str(self.stamp()))
        try:
            yield unpacked.file
        finally:
            if unpack is _Unpacked:
                unpacked.remove()

    def unpack(self, scratch: Path) -> list[Path]:
        archive = open_zip(self.folder)
        members = [archive.getinfo(name) for name in self.files]
        self._require_unpackable(members)
        stem = _safe_stem(self.files[0])
        targets = [scratch / f"{stem}{_safe_ending(name)}" for name in self.files]
        try:
            for member, target in zip(members, targets, strict=True):
                with archive.open(member) as packed_file, target.open("wb") as file:
                    shutil.copyfileobj(packed_file, file)
        except Exception as error:  # Each way of packing has errors of its own.
            remedy = "unpack it with the program that packed it"
            if getattr(error, "errno", None) == errno.ENOSPC:
                remedy = "set TMPDIR to a folder with more free space"
            raise RecordError(
                f"cannot be unpacked: {error}", path=self.path, remedy=remedy
            ) from None
        return targets

    def _require_unpackable(self, members: "list[ZipInfo]") -> None:
        if any(member.flag_bits & _ENCRYPTED_FLAG for member in members):
            raise RecordError("is encrypted", path=self.path, remedy="unpack it with its password")
        size = sum(member.file_size for member in members)
        packed = sum(member.compress_size for member in members)
        limit = min(LARGEST_UNPACKED_BYTES, max(_ANY_RATIO_BYTES, LARGEST_PACKING_RATIO * packed))
        if size > limit:
            raise RecordError(
                f"would unpack from {packed / 1e6:.0f} MB to {size / 1e6:.0f} MB, over the limit",
                path=self.path,
                remedy="unpack it yourself if you trust it",
            )


class _Unpacked:
    """A record's files in a scratch folder, which is removed with this object."""

    def __init__(self, source: ZippedSource, _stamp: str) -> None:
        from tempfile import mkdtemp

        scratch = Path(mkdtemp(prefix="pmutool-"))
        self.remove = weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        self.file = source.unpack(scratch)[0]


_unpack_and_keep = lru_cache(maxsize=1)(_Unpacked)


def _safe_stem(member: str) -> str:
    """Return a stem that leads nowhere, and is the member's own if it can be: errors quote it."""
    stem = re.sub(r"[^\w ,()-]", "_", PurePosixPath(member_parts(member)[-1]).stem)[:60]
    return f"_{stem}" if _WINDOWS_DEVICE.fullmatch(stem) else stem


def _safe_ending(member: str) -> str:
    endings = PurePosixPath(member).suffixes
    kept = endings[-2:] if member.lower().endswith(".gz") else endings[-1:]
    return re.sub(r"[^\w.]", "_", "".join(kept))


def member_parts(member: str) -> list[str]:
    """Return the folders and the name of a ZIP member, as Windows or Unix wrote them."""
    with suppress(UnicodeError):  # Many packers write UTF-8 and do not say so.
        member = member.encode("cp437").decode()
    return [part for part in re.split(r"[/\\]", member) if part not in ("", ".", "..")] or ["_"]


def open_zip(path: Path) -> "ZipFile":
    """Return an open ZIP file. The last is kept, as its listing may run to 100,000 entries."""
    stat = path.stat()
    return _open_zip(path, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=1)
def _open_zip(path: Path, *_stamp: int) -> "ZipFile":
    from zipfile import BadZipFile, ZipFile

    try:
        return ZipFile(path)
    except (BadZipFile, NotImplementedError, ValueError) as error:
        raise RecordError(
            f"is a damaged ZIP file: {error}", path=path, remedy="copy or download it again"
        ) from None


def release_files() -> None:
    """Free what was kept between records. Windows would keep an open ZIP file locked."""
    _open_zip.cache_clear()
    _unpack_and_keep.cache_clear()
    forget_contents()

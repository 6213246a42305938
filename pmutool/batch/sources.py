"""Where a record's files are: in a folder, or in a ZIP file."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from pmutool.batch.paths import absolute, real_path
from pmutool.channels.site import Site
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.registry import forget_contents, list_parts, may_hold_many
from pmutool.options import ReadOptions
from pmutool.reading import open_record
from pmutool.record import Record

if TYPE_CHECKING:
    from zipfile import ZipFile

    from pmutool.formats.zipped import Unpacked

_IDENTITY_BYTES = 1 << 14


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
        path, known_as = None, self.absolute_path
        try:
            with self._on_disk() as file:
                path = file / self.part
                record = open_record(path, options, sites, known_as.as_posix())
                yield replace(record, name=self.name, path=known_as)
        except RecordError as error:
            if path != self.path or error.path is None:
                error.path = str(self.path)
            raise


@dataclass(frozen=True)
class ZippedSource(Source):
    """A record in the ZIP file `folder`. Its `files` are the members' names as stored."""

    member: str = ""
    """The decoded path of the main file within the ZIP file."""

    @property
    def path(self) -> Path:
        return self.folder.joinpath(self.member, self.part)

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
        is_shared = may_hold_many(self.member)
        unpack = _unpack_and_keep if is_shared else _unpack
        unpacked = unpack(open_zip(self.folder), self.files, self.member.rpartition("/")[2])
        try:
            yield unpacked.file
        finally:
            if not is_shared:
                unpacked.remove()


def _unpack(archive: "ZipFile", members: tuple[str, ...], name: str) -> "Unpacked":
    from pmutool.formats.zipped import Unpacked

    return Unpacked(archive, members, name)


_unpack_and_keep = lru_cache(maxsize=1)(_unpack)


def open_zip(path: Path) -> "ZipFile":
    """Return an open ZIP file. The last is kept, as its listing may run to 100,000 entries."""
    stat = path.stat()
    return _open_zip(path, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=1)
def _open_zip(path: Path, *_stamp: int) -> "ZipFile":
    from pmutool.formats import zipped  # Most runs need no zipfile.

    return zipped.open_zip(path)


def release_files() -> None:
    """Free what was kept between records. Windows would keep an open ZIP file locked."""
    _open_zip.cache_clear()
    _unpack_and_keep.cache_clear()
    forget_contents()

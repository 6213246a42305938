"""Where a record's files are: in a folder, or in a ZIP file."""

import hashlib
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING

from pmutool.batch.paths import absolute, absolute_folder, real_folder, real_path
from pmutool.channels.site import Site
from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.registry import forget_contents, list_parts, may_hold_many
from pmutool.options import ReadOptions
from pmutool.reading import open_record
from pmutool.record import Record
from pmutool.version import __version__

if TYPE_CHECKING:
    from zipfile import ZipFile

    from pmutool.formats.zipped import Unpacked

_CHUNK_BYTES = 1 << 18


@dataclass(frozen=True, slots=True)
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
    parts: tuple[str, ...] = ()
    """Those of all records in the file, if it was listed. A file of one record has the part ""."""

    @property
    def path(self) -> Path:
        return self._path_in(self.folder)

    @property
    def absolute_path(self) -> Path:
        """The same from every working directory."""
        return self._path_in(absolute(self.folder))

    def _path_in(self, folder: Path) -> Path:
        return folder.joinpath(self.files[0], self.part)

    def real_file(self) -> str:
        """Return the main file's path, which is the same through every link."""
        main = f"{real_folder(self.folder)}{self.files[0]}"
        if not os.path.islink(main):  # noqa: PTH114
            return main
        # Records may link to one header and still have data files of their own.
        targets = [Path(os.path.realpath(self.folder / name)) for name in self.files]
        is_one_record = len({(each.parent, each.stem.lower()) for each in targets}) == 1
        return str(targets[0]) if is_one_record else main

    def stamp(self) -> str:
        """Return a text that changes when a file does, without reading it.

        It covers the path too, because the site file may go by it, and `records` shows it.
        """
        text = f"{__version__} {absolute_folder(self.folder)} {self.files} {self._states()}"
        return hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=8).hexdigest()

    def _states(self) -> list[tuple[int, int]]:
        folder = real_folder(self.folder)
        stats = [os.stat(folder + name) for name in self.files]  # noqa: PTH116
        return [(stat.st_size, stat.st_mtime_ns) for stat in stats]

    def sizes(self) -> tuple[int, ...]:
        """Return the size of each file, or none if one cannot be reached."""
        try:
            return tuple(size for size, _ in self._states())
        except (OSError, KeyError, RecordError):  # Opening the record meets the same error.
            return ()

    def content(self) -> str:
        """Return a word for each file, which stays the same when it is moved, copied or packed."""
        return " ".join(f"{size}-{crc:08x}" for size, crc in self._checksums())

    def _checksums(self) -> list[tuple[int, int]]:
        folder, states = real_folder(self.folder), zip(self.files, self._states(), strict=True)
        return [_checksum(folder + name, state) for name, state in states]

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
                path = file / self.part if self.part else file
                record = open_record(path, options, sites, known_as.as_posix())
                yield replace(record, name=self.name, path=known_as)
        except RecordError as error:
            if path != self.path or error.path is None:
                error.path = str(self.path)
            raise


@dataclass(frozen=True, slots=True)
class ZippedSource(Source):
    """A record in the ZIP file `folder`. Its `files` are the members' names as stored."""

    member: str = ""
    """The decoded path of the main file within the ZIP file."""

    def _path_in(self, folder: Path) -> Path:
        return folder.joinpath(self.member, self.part)

    def real_file(self) -> str:
        return str(real_path(self.folder) / self.member)

    def _checksums(self) -> list[tuple[int, int]]:
        archive = open_zip(self.folder)
        return [(info.file_size, info.CRC) for info in map(archive.getinfo, self.files)]

    def _states(self) -> list[tuple[int, int]]:
        return self._checksums()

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


@lru_cache(maxsize=1)  # The records of one file follow each other.
def _checksum(path: str, _state: object) -> tuple[int, int]:
    crc = 0
    with FileIO(path) as file:
        while chunk := file.read(_CHUNK_BYTES):
            crc = zlib.crc32(chunk, crc)
        return file.tell(), crc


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
    _checksum.cache_clear()
    _open_zip.cache_clear()
    _unpack_and_keep.cache_clear()
    forget_contents()

"""Where a record's files are: in a folder, or in a ZIP file."""

import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from pmutool.analysis import open_record
from pmutool.channels.site import Site
from pmutool.errors import PmutoolError, RecordError
from pmutool.options import ReadOptions
from pmutool.record import Record

if TYPE_CHECKING:
    from zipfile import ZipFile

LARGEST_UNPACKED_BYTES = 16 << 30
"""Of one record in a ZIP file."""
# Waveforms pack to a half or a twentieth. Above the size of a bomb's seed, far more is no record.
LARGEST_PACKING_RATIO = 200
_ANY_RATIO_BYTES = 256 << 20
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

    @property
    def path(self) -> Path:
        return self.folder / self.files[0]

    @property
    def real_path(self) -> str:
        """The same for every way to reach this record."""
        return f"{real_path(self.folder)}{os.sep}{self.files[0]}"

    @property
    def real_file(self) -> str:
        """The file on disk that holds it."""
        return self.real_path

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
        yield self.path

    @contextmanager
    def open(self, options: ReadOptions, sites: tuple[Site, ...]) -> Iterator[Record]:
        """Yield the record, whose samples can be read until the block ends."""
        with self._on_disk() as path:
            try:
                known_as = self.path.absolute().as_posix()
                record = open_record(path, options, sites, known_as)
                yield replace(record, name=self.name, path=self.path)
            except PmutoolError as error:
                if path != self.path and isinstance(error, RecordError):
                    error.path = str(self.path)
                raise


@dataclass(frozen=True)
class ZippedSource(Source):
    """A record in the ZIP file `folder`. Its `files` are the members' whole names."""

    @property
    def path(self) -> Path:
        return self.folder.joinpath(*member_parts(self.files[0]))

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
        from tempfile import TemporaryDirectory

        with TemporaryDirectory(prefix="pmutool-", ignore_cleanup_errors=True) as scratch:
            yield self._unpack(Path(scratch))[0]

    def _unpack(self, scratch: Path) -> list[Path]:
        from zipfile import BadZipFile

        archive = open_zip(self.folder)
        members = [archive.getinfo(name) for name in self.files]
        size = sum(member.file_size for member in members)
        packed = sum(member.compress_size for member in members)
        if size > min(
            LARGEST_UNPACKED_BYTES, max(_ANY_RATIO_BYTES, LARGEST_PACKING_RATIO * packed)
        ):
            raise RecordError(
                f"would unpack from {packed / 1e6:.0f} MB to {size / 1e6:.0f} MB, over the limit",
                path=self.path,
                remedy="unpack it yourself if you trust it",
            )
        # Only the ending matters to a reader, and so no member's name can lead out of the folder.
        endings = ["".join(PurePosixPath(name).suffixes[-2:]) for name in self.files]
        stem = re.sub(r"[^\w -]", "_", PurePosixPath(member_parts(self.files[0])[-1]).stem)[:80]
        targets = [scratch / f"_{stem}{_reader_ending(ending)}" for ending in endings]
        try:
            for member, target in zip(members, targets, strict=True):
                with archive.open(member) as packed_file, target.open("wb") as file:
                    shutil.copyfileobj(packed_file, file)
        except (BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
            remedy = "unpack it with the program that packed it"
            raise RecordError(
                f"cannot be unpacked: {error}", path=self.path, remedy=remedy
            ) from None
        return targets


def real_path(folder: Path) -> Path:
    """Return a folder's absolute path, free of links."""
    return _real_path(folder.absolute())


@lru_cache(maxsize=16)
def _real_path(folder: Path) -> Path:
    return Path(os.path.realpath(folder))


def _reader_ending(endings: str) -> str:
    kept = endings if endings.lower().endswith(".gz") else "." + endings.rpartition(".")[2]
    return re.sub(r"[^\w.]", "_", kept)


def member_parts(member: str) -> list[str]:
    """Return the folders and the name of a ZIP member, as Windows or Unix wrote them."""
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


def forget_folders() -> None:
    """Close what was kept open, and forget where links led, at the end of a run."""
    _real_path.cache_clear()
    _open_zip.cache_clear()

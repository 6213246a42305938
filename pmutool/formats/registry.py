"""The formats, the choice among them, and the records that a file holds."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from stat import S_ISREG
from types import MappingProxyType
from typing import NamedTuple

from pmutool.errors import NotARecordError, OutputError, RecordError, UsageError
from pmutool.formats import foreign
from pmutool.formats.access import reading
from pmutool.formats.base import Contents, Format, RecordReader
from pmutool.formats.cev import CevFormat
from pmutool.formats.comtrade import CFG_START, ComtradeFormat
from pmutool.formats.csv import CsvFormat
from pmutool.formats.hdf5 import Hdf5Format
from pmutool.formats.matlab import MatlabFormat
from pmutool.formats.parquet import ParquetFormat
from pmutool.formats.pqdif import PqdifFormat
from pmutool.formats.tdms import TdmsFormat
from pmutool.formats.workbook import WorkbookFormat
from pmutool.formats.zic import ZicFormat
from pmutool.options import ReadOptions
from pmutool.record import Record
from pmutool.wording import counted, listed, some_of, unique

FORMATS: dict[str, Format] = {
    "comtrade": ComtradeFormat(),
    "hdf5": Hdf5Format(),
    "csv": CsvFormat(),
    "parquet": ParquetFormat(),
    "pqdif": PqdifFormat(),
    "zic": ZicFormat(),
    "cev": CevFormat(),
    "workbook": WorkbookFormat(),
    "matlab": MatlabFormat(),
    "tdms": TdmsFormat(),
}
_START_BYTES = 8192
_MOST_NAMES_SHOWN = 30


class WriteOptions(NamedTuple):
    """Choices that a format leaves open. None picks the one that loses least."""

    revision: int | None = None
    data_type: str | None = None
    datasets: Mapping[str, str] = MappingProxyType({})
    """Where in an HDF5 file to store a channel, if not under its name, which is kept either way."""


def record_files(name: str, siblings: frozenset[str]) -> list[str]:
    """Return the names in a folder that make up the record `name`, its main file first."""
    return _known_files(name, siblings) or [name]


def is_candidate(name: str, siblings: frozenset[str]) -> bool:
    """Tell from the names in a folder alone whether a search should try `name`."""
    # Office keeps a lock file, ~$book.xlsx, beside each open document.
    return not name.startswith("~$") and _known_files(name, siblings)[:1] == [name]


def _known_files(name: str, siblings: frozenset[str]) -> list[str]:
    return next(filter(None, (each.record_files(name, siblings) for each in FORMATS.values())), [])


def may_hold_many(name: str) -> bool:
    """Tell from its ending whether a search has to look inside a file."""
    return any(name.lower().endswith(each.endings) for each in FORMATS.values() if each.holds_many)


def split_part(path: Path) -> tuple[Path, str]:
    """Split book.xlsx/Sheet1 into the file and the part. Any other path has the part ""."""
    return (path.parent, path.name) if os.path.isfile(path.parent) else (path, "")  # noqa: PTH113


def list_parts(file: Path) -> list[str]:
    """Return the names of a file's records within it. A format without parts gives [""]."""
    with reading(file):
        return list(_readers(file, None))


def read(path: Path, options: ReadOptions | None = None) -> Record:
    """Open the record at `path`, which is a file or a part of one."""
    options = options or ReadOptions()
    file, part = split_part(path)
    with reading(file):
        readers = _readers(file, options.encoding)
    if not part and len(readers) == 1:
        (part,) = readers
    if part not in readers:
        if "" in readers:
            raise RecordError(f"has no part named {part!r}", path=file, remedy=str(file))
        cause = f"has no record named {part!r}; it holds" if part else "holds"
        names = some_of(list(readers), _MOST_NAMES_SHOWN)
        raise RecordError(
            f"{cause} {counted(len(readers), 'record')}: {names}",
            path=file,
            remedy=f'one of them, as in "{file.as_posix()}/{next(iter(readers))}"',
        )
    with reading(path):
        return readers[part](options)


def _readers(file: Path, encoding: str | None) -> Mapping[str, RecordReader]:
    """Return the reader of each record in a file, by the name of its part."""
    if not S_ISREG((stat := file.stat()).st_mode):
        raise NotARecordError("is a folder or device, not a file")
    with file.open("rb") as stream:
        start = stream.read(_START_BYTES)
    found = _recognise(file, start, encoding)
    if not found.holds_many:
        return {"": partial(found.module("reader").read, file)}
    stamp = (file.absolute(), start, stat.st_size, stat.st_mtime_ns)
    return _parts(found, file, stamp)


@lru_cache(maxsize=1)
def _parts(found: Format, file: Path, _stamp: object) -> dict[str, RecordReader]:
    """Parse a file once for all of its records, which are opened one after another."""
    contents: Contents = found.module("reader").contents(file)
    others = listed(contents.passed_over) if contents.passed_over else ""
    if not contents.records:
        raise NotARecordError("holds no waveform" + (others and f", only {others}"))
    notes = (f"The file also holds {others}, which pmutool passes over.",) if others else ()

    def read_part(part: str, reader: RecordReader, options: ReadOptions) -> Record:
        record = reader(options)
        name = f"{file.name}/{part}" if len(contents.records) > 1 else file.name
        return replace(record, name=name, path=file.parent / name, notes=record.notes + notes)

    # Each name must be one component of a path, on every system.
    names = (re.sub(r"[\0-\x1f\x7f/\\:]", "_", name).strip(" .") for name, _ in contents.records)
    parts = zip(unique(name or "_" for name in names), contents.records, strict=True)
    return {part: partial(read_part, part, reader) for part, (_, reader) in parts}


def forget_contents() -> None:
    """Free the memory of the last file that held several records."""
    _parts.cache_clear()


def _recognise(file: Path, start: bytes, encoding: str | None) -> Format:
    """Choose a format by its signature, then by the file's name, then by resemblance."""
    formats = FORMATS.values()
    claimed = next((each for each in formats if each.claims(file.name)), None)
    if claimed and claimed.resembles(start, encoding):  # Name and content agree.
        return claimed
    for each in formats:
        if each.signature and re.match(each.signature, start):
            return each
    foreign.refuse(start=start)
    if claimed and not (claimed.may_be_csv and start and b"\0" not in start):
        return claimed
    named = next((each for each in formats if file.name.lower().endswith(each.endings)), None)
    if not start:
        error = RecordError if named and file.suffix.lower() != ".txt" else NotARecordError
        raise error("is empty", remedy="copy or export it again")
    if re.match(CFG_START, start):
        raise NotARecordError("is a COMTRADE header", remedy="give it the ending .cfg")
    foreign.refuse(ending=file.suffix)
    if named and not named.is_text and b"\0" in start:
        cause = f"is damaged: it does not start as {file.suffix} files do"
        raise RecordError(cause, remedy="copy it again")
    for each in formats:
        if each.resembles(start, encoding):
            return each
    titles = listed([each.title for each in formats], "or")
    raise NotARecordError("is in no format that pmutool reads", remedy=f"a {titles} file")


def write(record: Record, path: Path, options: WriteOptions | None = None) -> Sequence[str]:
    """Write a record whole or not at all, in the format of the ending, and say what was lost."""
    writer = FORMATS[format_to_write(path)].module("writer")
    if not record.sample_count:
        raise OutputError("the record has no samples to write", path=path)
    losses: Sequence[str] = writer.write(record, path, options or WriteOptions())
    return losses


def format_to_write(path: Path) -> str:
    """Return the key in `FORMATS` of the format that writes files with this ending."""
    for key, each in FORMATS.items():
        if path.name.lower().endswith(each.written_endings):
            return key
    raise UsageError(
        "its ending names no format that pmutool writes",
        path=path,
        remedy=".cfg or .cff for COMTRADE, .h5, .csv, .csv.gz or .parquet",
    )


def files_to_write(path: Path) -> list[Path]:
    """Return the files that `write` makes or replaces, or refuse an unknown ending."""
    return list(map(path.with_name, FORMATS[format_to_write(path)].written_files(path.name)))

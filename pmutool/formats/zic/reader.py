"""List the COMTRADE records in a ZIC file, and read each from a scratch copy."""

import weakref
from functools import partial
from pathlib import Path

from pmutool.errors import RecordError
from pmutool.formats.base import Contents, RecordReader
from pmutool.formats.comtrade import files, reader
from pmutool.formats.zipped import Unpacked, folders_of, open_zip
from pmutool.options import ReadOptions
from pmutool.record import Record


def contents(path: Path) -> Contents:
    with open_zip(path) as archive:
        folders = folders_of(archive, None)
    records: list[tuple[str, RecordReader]] = []
    for folder, members in folders.items():
        siblings = frozenset(members)
        for name in sorted(siblings):
            found = files.record_files(name, siblings)
            if found[:1] == [name] and not name.startswith("._"):  # macOS adds these.
                read = partial(_read, path.absolute(), [members[each] for each in found], name)
                records.append((folder + name, read))
    if not records:
        raise RecordError("holds no CFG or CFF", remedy="export the record again")
    return Contents(records)


def _read(path: Path, members: list[str], name: str, options: ReadOptions) -> Record:
    with open_zip(path) as archive:
        unpacked = Unpacked(archive, members, name)
    try:
        record = reader.read(unpacked.file, options)
    except RecordError as error:
        unpacked.remove()
        error.path = None  # The registry names the ZIC file in place of the scratch copy.
        raise
    # The copy stays until nothing can read the samples any more.
    weakref.finalize(record.source, lambda: unpacked.remove())
    return record

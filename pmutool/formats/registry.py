"""The formats that we know, and the choice among them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from pmutool.errors import NotARecordError, OutputError, RecordError, UsageError
from pmutool.formats import foreign
from pmutool.formats.access import reading
from pmutool.formats.comtrade import files as comtrade_files
from pmutool.options import ReadOptions
from pmutool.record import Record


@dataclass(frozen=True)
class WriteOptions:
    """Choices that a format leaves open. None means: the one that loses least."""

    revision: int | None = None
    data_type: str | None = None
    datasets: Mapping[str, str] = field(default_factory=dict)
    """Where in an HDF5 file to store a channel, if not under its name, which is kept either way."""


class Format(Protocol):
    """What the module of a format offers."""

    def read(self, path: Path, options: ReadOptions) -> Record:
        """Read the header and the time base. The samples stay on disk."""

    def write(self, record: Record, path: Path, options: WriteOptions) -> Sequence[str]:
        """Write a record whole or not at all, and return a note on each thing that was lost."""


FORMATS = {
    "comtrade": (".cfg", ".cff"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".mat"),
    "csv": (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz"),
    "parquet": (".parquet",),
}
"""The module of each format, imported on first use, and the endings of its files."""

_SIGNATURES = {
    # HDF5 may follow a block of the user's own, as it does in MATLAB's files.
    "hdf5": rb"(?s)(?:|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n",
    "csv": rb"\x1f\x8b\x08",  # gzip
    "parquet": rb"PAR1[\x00-\x1f]",
    "comtrade": rb"(?i)(?:\xef\xbb\xbf)?\s{0,99}--+ ?file type",
}
_CFG_START = rb"(?i)[^\r\n]*[\r\n]+ *\d+ *, *\d+ *A *, *\d+ *D"
_START_BYTES = 8192


def format_by_ending(name: str) -> str | None:
    """Return the key in `FORMATS` that a file's name points to."""
    return next((key for key, endings in FORMATS.items() if name.lower().endswith(endings)), None)


def is_candidate(name: str, siblings: frozenset[str]) -> bool:
    """Tell from the names in a folder alone whether a search should try `name` as a record."""
    return comtrade_files.is_candidate(name, siblings) or format_by_ending(name) is not None


def record_files(name: str, siblings: frozenset[str]) -> list[str]:
    """Return the names in a folder that make up the record `name`, its main file first."""
    return comtrade_files.record_files(name, siblings) or [name]


def read(path: Path, options: ReadOptions | None = None) -> Record:
    """Open the record at `path`."""
    with reading(path):
        return _module(_format_of(path)).read(path, options or ReadOptions())


def write(record: Record, path: Path, options: WriteOptions | None = None) -> Sequence[str]:
    """Write a record in the format that the ending of `path` names, and say what was lost."""
    module = _module(format_to_write(path))
    if not record.sample_count:
        raise OutputError("the record has no samples to write", path=path)
    return module.write(record, path, options or WriteOptions())


def format_to_write(path: Path) -> str:
    key = format_by_ending(path.name)
    if key is None or path.suffix.lower() == ".mat":
        raise UsageError(
            "its ending names no format that pmutool writes",
            path=path,
            remedy=".cfg or .cff for COMTRADE, .h5, .csv, .csv.gz or .parquet",
        )
    return key


def files_to_write(path: Path) -> list[Path]:
    """Return the files that `write` makes or replaces, or refuse an unknown ending."""
    is_pair = format_to_write(path) == "comtrade" and path.suffix.lower() == ".cfg"
    return [path, path.with_name(comtrade_files.data_name(path.name))] if is_pair else [path]


def _module(key: str) -> Format:
    return cast(Format, import_module(f"pmutool.formats.{key}"))


def _format_of(path: Path) -> str:
    """Choose by content where that is beyond doubt, and else by the ending."""
    if path.exists() and not path.is_file():
        raise NotARecordError("is a folder or device, not a file")
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    foreign.refuse_by_content(start)
    for key, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return key
    named = format_by_ending(path.name)
    if named == "comtrade" or comtrade_files.split_name(path.name)[1]:
        return "comtrade"
    if not start:
        error = RecordError if named and path.suffix.lower() != ".txt" else NotARecordError
        raise error("is empty", remedy="copy or export it again")
    if re.match(_CFG_START, start):
        raise NotARecordError("is a COMTRADE header", remedy="give it the ending .cfg")
    foreign.refuse_by_ending(path)
    if named in ("hdf5", "parquet") and b"\0" in start:
        raise RecordError(
            f"is damaged: it does not start as {path.suffix} files do", remedy="copy it again"
        )
    return "csv"

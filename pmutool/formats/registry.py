"""The formats that we know, and the choice among them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from pmutool.errors import NotARecordError, RecordError, UsageError
from pmutool.options import ReadOptions
from pmutool.record import Record


@dataclass(frozen=True)
class WriteOptions:
    """Choices that a format leaves open. None means: the one that loses least."""

    revision: int | None = None
    data_type: str | None = None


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


def _format_of(path: Path) -> Format | None:
    for module, endings in FORMATS.items():
        if path.name.lower().endswith(endings):
            return cast(Format, import_module(f"pmutool.formats.{module}"))
    return None


def is_candidate(name: str, siblings: frozenset[str]) -> bool:
    """Tell from the names in a folder alone whether a search should try `name` as a record."""
    return any(name.lower().endswith(endings) for endings in FORMATS.values())


def record_files(name: str, siblings: frozenset[str]) -> list[str]:
    """Return the names in a folder that make up the record `name`, its main file first."""
    stem = Path(name).stem.lower()
    if not name.lower().endswith(".cfg"):
        return [name]
    return [name, *(other for other in siblings if other.lower() == f"{stem}.dat")]


def read(path: Path, options: ReadOptions | None = None) -> Record:
    """Open the record at `path`."""
    try:
        path.stat()
        chosen = _format_of(path)
        if chosen is None:
            raise NotARecordError("is no COMTRADE, HDF5, CSV or Parquet file", path=path)
        return chosen.read(path, options or ReadOptions())
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise RecordError(reason.lower(), path=path, remedy="check the path") from error


def write(record: Record, path: Path, options: WriteOptions | None = None) -> Sequence[str]:
    """Write a record in the format that the ending of `path` names, and say what was lost."""
    chosen = _format_of(path)
    if chosen is None:
        raise UsageError("the ending names no format", path=path, remedy=".cfg, .h5 or .csv")
    return chosen.write(record, path, options or WriteOptions())

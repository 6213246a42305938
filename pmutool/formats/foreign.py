"""Formats that we know but do not read, so that a refusal can name them and the way out."""

import re
from pathlib import Path
from typing import NamedTuple

from pmutool.errors import NotARecordError


class _Foreign(NamedTuple):
    what: str
    start: bytes | None
    """A pattern for the first bytes."""
    endings: tuple[str, ...]
    remedy: str


_FOREIGN = (
    _Foreign(
        "a PQDIF file",
        rb"\x40\x14\x11\x4a\x9f\xe4\xcf\x11\x99\x00PQDIF",
        (".pqd", ".pqdif"),
        "export COMTRADE from the meter's software or a PQDIF viewer",
    ),
    _Foreign(
        "an SEL compressed event report (CEV)",
        rb'(?s).{0,200}"FID","[0-9A-F]{4}"',
        (".cev",),
        "fetch the event from the relay as COMTRADE, or export it from SEL's event software",
    ),
    _Foreign(
        "an SEL event report",
        None,
        (".eve",),
        "fetch the event from the relay as COMTRADE, or export it from SEL's event software",
    ),
    _Foreign(
        "an ABB REVAL recording",
        None,
        (".reh", ".rev"),
        "export COMTRADE from ABB's disturbance software",
    ),
    _Foreign(
        "a MATLAB file older than version 7.3",
        rb"MATLAB 5\.0 MAT-file",
        (".mat",),
        "in MATLAB, load it and save it again with -v7.3, or export CSV with writematrix",
    ),
    _Foreign("a National Instruments TDMS file", rb"TDSm", (".tdms",), "export it as CSV or HDF5"),
    _Foreign("an HDF4 file", rb"\x0e\x03\x13\x01", (), "convert it with h4toh5"),
    _Foreign(
        "a spreadsheet",
        rb"(?s)\xd0\xcf\x11\xe0|PK\x03\x04.*(?:\[Content_Types\]|xl/|opendocument\.spreadsheet)",
        (".xls", ".xlsx", ".ods"),
        "save the sheet as CSV",
    ),
    _Foreign("a ZIP archive", rb"PK\x03\x04", (), "unpack it, or give it the ending .zip"),
)


def refuse_by_content(start: bytes) -> None:
    _refuse([each for each in _FOREIGN if each.start and re.match(each.start, start)])


def refuse_by_name(path: Path, start: bytes) -> None:
    """Refuse a file whose ending is that of a foreign format, or a CFG under another ending."""
    if re.match(rb"(?i)[^\r\n]*[\r\n]+ *\d+ *, *\d+ *A *, *\d+ *D", start):
        raise NotARecordError("is a COMTRADE header", remedy="give it the ending .cfg")
    _refuse([each for each in _FOREIGN if path.suffix.lower() in each.endings])


def _refuse(matches: list[_Foreign]) -> None:
    if matches:
        cause = f"is {matches[0].what}, which pmutool does not read"
        raise NotARecordError(cause, remedy=matches[0].remedy)

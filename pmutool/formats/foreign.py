"""Formats that pmutool knows but does not read, so that the error can name them and a remedy."""

import re

from pmutool.errors import NotARecordError

_SEL = "fetch the event from the relay as COMTRADE, or export it from SEL's event software"
# Each row has a format's name, a pattern for its first bytes, its endings, and the remedy.
_FOREIGN: tuple[tuple[str, bytes | None, str, str], ...] = (
    ("an SEL event report", None, ".eve", _SEL),
    ("an ABB REVAL recording", None, ".reh .rev", "export COMTRADE from ABB's software"),
    ("an ATP plot file (PL4)", None, ".pl4", "export COMTRADE or CSV from ATP's plotting program"),
    ("an HDF4 file", rb"\x0e\x03\x13\x01", "", "convert it with h4toh5"),
    (
        "an OpenDocument spreadsheet",
        rb"(?s)PK.*opendocument\.spreadsheet",
        ".ods",
        "save it as XLSX",
    ),
    ("a ZIP archive", rb"PK\x03\x04", "", "unpack it, or give it the ending .zip"),
)


def refuse(*, start: bytes = b"", ending: str = "") -> None:
    """Refuse a file whose first bytes or whose ending are those of a foreign format."""
    for name, signature, endings, remedy in _FOREIGN:
        if (signature and re.match(signature, start)) or ending.lower() in endings.split():
            raise NotARecordError(f"is {name}, which pmutool does not read", remedy=remedy)

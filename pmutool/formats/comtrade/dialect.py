"""How ASCII data was saved, by a recorder or by a spreadsheet, and the way back to the standard."""

import codecs
import re
from dataclasses import dataclass
from unicodedata import normalize

from pmutool.formats.comtrade.lines import DASHES
from pmutool.formats.thousands import marks_thousands

SAMPLE_BYTES = 1 << 16
_HEAD_BYTES = 256
_PADDING = b'\0\x1a"'
"""Dropping NUL also turns the digits of UTF-16 into ASCII."""
_IGNORED = b" " + _PADDING
_DASH = re.compile(f"[{DASHES}\udc96\udc97]")
"""The last two are the bytes of the en and em dash in Windows' code pages."""
_MARK_BYTES = codecs.BOM_UTF8 + codecs.BOM_UTF16


@dataclass(frozen=True)
class Dialect:
    separator: bytes = b","
    """A blank stands for any run of white space. Beside all but a comma, commas mark decimals."""
    thousands: bytes = b""

    def plain(self, text: bytes) -> bytes:
        """Return comma-separated text with decimal points and without padding."""
        text = text.lstrip(_MARK_BYTES)
        if not text.isascii():  # Typographic minus signs, spaces and digits.
            decoded = _DASH.sub("-", text.decode(errors="surrogateescape"))
            text = normalize("NFKC", decoded).encode(errors="replace")
        if self.separator == b" ":
            lines = text.translate(None, _PADDING).splitlines()
            return b"\n".join(b",".join(line.split()) for line in lines)
        if any(each in text for each in _IGNORED):
            text = text.translate(None, _IGNORED)
        if self.separator != b",":
            return text.translate(bytes.maketrans(b"," + self.separator, b".,"), self.thousands)
        return text.replace(b"\t", b"") if b"\t" in text else text


def find_dialect(sample: bytes, numeric_fields: int) -> Dialect:
    """Return the dialect of data that starts with `sample`."""
    head = sample[:_HEAD_BYTES].translate(None, _IGNORED)
    for separator in (b";", b"\t"):
        # It must stand between two numbers, and not merely pad one.
        if re.search(rb"\d" + separator + rb"+[-+\d]", head):
            return Dialect(separator, _thousands(sample, separator.decode(), numeric_fields))
    return Dialect(b"," if b"," in sample else b" ")


def _thousands(sample: bytes, separator: str, numeric_fields: int) -> bytes:
    lines = sample.translate(None, _IGNORED).decode("latin-1").splitlines()[:-1]
    rows = (line.split(separator)[:numeric_fields] for line in lines)
    columns = list(zip(*(row for row in rows if len(row) == numeric_fields), strict=True))
    return next((mark.encode() for mark in ".," if marks_thousands(mark, columns)), b"")

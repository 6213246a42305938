"""ZIC: a ZIP file that holds the files of a COMTRADE record."""

from pmutool.formats.base import Format


class ZicFormat(Format):
    title = "ZIC"
    endings = (".zic",)
    holds_many = True

    def resembles(self, start: bytes, encoding: str | None) -> bool:
        return start.startswith(b"PK\x03\x04")

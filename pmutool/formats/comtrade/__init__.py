"""COMTRADE: IEEE C37.111 of 1991, 1999 and 2013."""

import re

from pmutool.formats.base import Format
from pmutool.formats.comtrade import files

CFG_START = rb"(?i)[^\r\n]*[\r\n]+ *\d+ *, *\d+ *A *, *\d+ *D"


class ComtradeFormat(Format):
    title = "COMTRADE"
    endings = written_endings = (".cfg", ".cff")
    signature = rb"(?i)(?:\xef\xbb\xbf)?\s{0,99}--+ ?file type"  # Only a CFF has one.

    def claims(self, name: str) -> bool:
        return bool(files.split_name(name)[1])

    def resembles(self, start: bytes, encoding: str | None) -> bool:
        return re.match(CFG_START, start) is not None

    def record_files(self, name: str, siblings: frozenset[str]) -> list[str]:
        return files.record_files(name, siblings)

    def written_files(self, name: str) -> list[str]:
        return [name, files.data_name(name)] if name.lower().endswith(".cfg") else [name]

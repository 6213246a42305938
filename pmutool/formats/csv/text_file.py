"""A text file, packed or not and in any encoding, as pieces of whole lines in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import IO

from pmutool.errors import NotARecordError, RecordError
from pmutool.formats.table.chunks import spool_for
from pmutool.formats.table.limits import MAX_LINE_BYTES, check_unpacked
from pmutool.formats.text import detect_encoding

PIECE_BYTES = 4 << 20
_ENCODING_SAMPLE_BYTES = 1 << 16
_GZIP_STEP_BYTES = 1 << 14
"""A read that meets damage returns nothing, so small reads recover the most data."""

Blocks = Callable[[int], Iterator[bytes]]
"""Yields text that stands in for that of the file, in blocks of the given size."""


class TextFile:
    """Read `pieces` once, from start to end. After that, `reread` returns any part at once.

    Gzip, UTF-16 and UTF-32 cannot be read from an offset, so they are copied to a scratch file.
    """

    def __init__(self, path: Path, encoding: str | None, blocks: Blocks | None = None) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.is_packed = False
        self._blocks = blocks or self._file_blocks
        sample = next(self._blocks(_ENCODING_SAMPLE_BYTES), b"")
        self.warnings.clear()
        self._codec, note = detect_encoding(sample, encoding)
        self.notes = [note] if note else []
        self._is_wide = not "\r\n,0".encode(self._codec).endswith(b"\r\n,0")
        self._spool = spool_for(self) if blocks or self.is_packed or self._is_wide else None
        if not self._is_wide and b"\0" in sample[:1024].rstrip(b"\0"):
            raise NotARecordError(
                "is in no format that pmutool reads", remedy="a COMTRADE, HDF5, CSV or Parquet file"
            )

    def pieces(self) -> Generator[tuple[int, bytes], None, None]:
        """Yield the offset and the bytes of each piece. `decode` turns them into text."""
        offset, held = 0, b""
        for block in self._narrow_blocks():
            if self._spool:
                self._spool.write(block)
            # A piece waits for the next block, so that the last one ends where the file does.
            if end := max(held.rfind(b"\n"), held.rfind(b"\r", 0, -1)) + 1:
                yield offset, held[:end]
            offset, held = offset + end, held[end:] + block
            _check_lines(held)
        if held := held.rstrip(b"\0\x1a"):
            yield offset, held

    def reread(self, offset: int, length: int) -> bytes:
        if self._spool:
            self._spool.seek(offset)
            return self._spool.read(length)
        with self.path.open("rb") as file:
            file.seek(offset)
            return file.read(length)

    def decode(self, line: bytes) -> str:
        return line.decode("utf-8" if self._is_wide else self._codec, "replace").strip("\ufeff\x1a")

    def _narrow_blocks(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._codec)("replace")
        for block in self._blocks(PIECE_BYTES):
            try:
                yield decoder.decode(block).encode() if self._is_wide else block
            except UnicodeError:
                raise RecordError(f"is not {self._codec} text", remedy="--encoding") from None

    def _file_blocks(self, size: int) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            self.is_packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            yield from (
                self._unpacked(file, size) if self.is_packed else iter(lambda: file.read(size), b"")
            )

    def _unpacked(self, file: IO[bytes], size: int) -> Iterator[bytes]:
        block = bytearray()
        try:
            with gzip.GzipFile(fileobj=file) as unpacked:
                while part := unpacked.read1(_GZIP_STEP_BYTES):
                    block += part
                    if len(block) >= size:
                        check_unpacked(unpacked.tell(), file.tell())
                        yield bytes(block)
                        block.clear()
        except EOFError:
            self.warnings.append("The gzip file is cut short; the rows before the cut were read.")
            del block[block.rfind(b"\n") + 1 or len(block) :]
        except (zlib.error, gzip.BadGzipFile) as error:
            raise RecordError(f"is a damaged gzip file ({error})", remedy="copy it again") from None
        if block:
            yield bytes(block)


def _check_lines(block: bytes) -> None:
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        stop = start + MAX_LINE_BYTES + 1
        start = max(block.rfind(b"\n", start, stop), block.rfind(b"\r", start, stop)) + 1
        if not start:
            raise RecordError(
                f"has a line of over {MAX_LINE_BYTES >> 20} MB, which is the limit",
                remedy="store each channel in a column and each sample in a row",
            )

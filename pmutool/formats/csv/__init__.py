"""Waveforms in delimited text: a row for each sample and a column for each channel."""

from pmutool.formats.base import Format


class CsvFormat(Format):
    title = "CSV"
    written_endings = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
    endings = (*written_endings, ".lvm")
    signature = rb"\x1f\x8b\x08"  # gzip
    is_text = True

    def resembles(self, start: bytes, encoding: str | None) -> bool:
        """Accept any text. It holds zero bytes only in UTF-16 and UTF-32, or as padding."""
        from pmutool.formats.text import detect_encoding

        codec, _ = detect_encoding(start, encoding or "latin-1")
        return b"\0" in ",".encode(codec) or b"\0" not in start[:1024].rstrip(b"\0")

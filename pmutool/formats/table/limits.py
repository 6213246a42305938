"""Limits far above real use, so that a damaged or hostile file is refused before it costs much."""

from pmutool.errors import RecordError

MAX_COLUMNS = 10_000
MAX_LINE_BYTES = 1 << 20
MAX_PREAMBLE_LINES = 1000
MAX_HDF5_DEPTH = 32
MAX_HDF5_OBJECTS = 20_000
MAX_HDF5_CHUNK_BYTES = 256 << 20
UNCHECKED_UNPACKED_BYTES = 64 << 20
MAX_PACKING_RATIO = 500
"""Measured waveforms pack about 5 to 1, and idle status channels 300 to 1. Bombs reach 1,000."""
CONVERTER_BYTES, CONVERTER_RATIO = 256 << 20, 100
"""A cell takes about 70 bytes in memory, and rarely under 3 in a workbook."""
CONVERTER_S, CONVERTER_S_PER_MB = 30, 10
"""A workbook takes under 1 s for each MB. The rest is for a busy machine or a slow share."""


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise RecordError(
            f"has {count:,} columns, and the limit is {MAX_COLUMNS:,}",
            remedy="store each channel in a column and each sample in a row",
        )


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(UNCHECKED_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise RecordError(
            f"unpacks to more than {MAX_PACKING_RATIO} times its size, which is the limit",
            remedy="if the file is sound, store it without compression",
        )

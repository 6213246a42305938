"""Waveforms in Parquet: the columns of a CSV file, with types and metadata."""

from pmutool.formats.base import Format


class ParquetFormat(Format):
    title = "Parquet"
    endings = written_endings = (".parquet",)
    signature = rb"PAR1[\x00-\x1f]"

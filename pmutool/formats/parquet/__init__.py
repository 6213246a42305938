"""Waveforms in Parquet: the columns of a CSV file, with types and metadata."""

from pmutool.formats.parquet.reader import read
from pmutool.formats.parquet.writer import write

__all__ = ["read", "write"]

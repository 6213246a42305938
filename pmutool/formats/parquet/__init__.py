"""Waveforms in Parquet: the table of a CSV file, with types and with room for all that we know."""

from pmutool.formats.parquet.reader import read
from pmutool.formats.parquet.writer import write

__all__ = ["read", "write"]

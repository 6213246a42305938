"""Waveforms in delimited text: a row for each sample and a column for each channel."""

from pmutool.formats.csv.reader import read
from pmutool.formats.csv.writer import write

__all__ = ["read", "write"]

"""Waveforms in HDF5: our own layout, and those that scripts, pandas and MATLAB write."""

from pmutool.formats.hdf5.reader import read
from pmutool.formats.hdf5.writer import write

__all__ = ["read", "write"]

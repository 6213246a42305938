"""Read a TDMS file through a copy in HDF5, so that the rules of HDF5 hold for it."""

from pathlib import Path

from pmutool.formats.hdf5.reader import read_converted
from pmutool.options import ReadOptions
from pmutool.record import Record


def read(path: Path, options: ReadOptions) -> Record:
    return read_converted("pmutool.formats.tdms.to_hdf5", path, "TDMS", options)

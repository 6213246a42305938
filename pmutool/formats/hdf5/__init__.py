"""Waveforms in HDF5: our own layout, and those that scripts, pandas and MATLAB write."""

from pmutool.formats.base import Format


class Hdf5Format(Format):
    title = "HDF5"
    endings = written_endings = (".h5", ".hdf5", ".hdf")
    # A user block may come first, as it does in MATLAB's files.
    signature = rb"(?s)(?:|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n"

"""Waveforms in MATLAB files before version 7.3. Later ones are HDF5 files."""

from pmutool.formats.base import Format


class MatlabFormat(Format):
    title = "MATLAB"
    endings = (".mat",)
    signature = rb"MATLAB 5\.0 MAT-file"
    may_be_csv = True  # "save -ascii" writes text.

    def claims(self, name: str) -> bool:
        """Version 4 has no signature."""
        return name.lower().endswith(self.endings)

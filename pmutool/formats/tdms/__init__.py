"""Waveforms in National Instruments' TDMS files."""

from pmutool.formats.base import Format


class TdmsFormat(Format):
    title = "TDMS"
    endings = (".tdms",)
    signature = rb"TDSm"

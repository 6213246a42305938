"""PQDIF (IEEE 1159.3), as power-quality meters write it. Each waveform observation is a record."""

from pmutool.formats.base import Format

SIGNATURE = b"\x40\x14\x11\x4a\x9f\xe4\xcf\x11\x99\x00PQDIF\x00"


class PqdifFormat(Format):
    title = "PQDIF"
    endings = (".pqd", ".pqdif")
    signature = SIGNATURE
    holds_many = True

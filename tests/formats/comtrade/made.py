"""Small COMTRADE files, written from the standard's description and without pmutool's writer."""

import struct
from dataclasses import dataclass, field

import numpy as np

from pmutool import formats
from pmutool.options import ReadOptions

COUNT = 48
RATE_HZ = 1200.0
RAW = np.rint(20_000 * np.cos(2 * np.pi * (np.arange(COUNT) / 24.5 - np.arange(3)[:, None] / 3)))
VALUES = 0.5 * RAW + 2
STATUS = np.array([np.arange(COUNT) >= 20, np.arange(COUNT) % 3 == 0])
START = "2021-03-04T05:06:07.250000000Z"
CFG = """\
North,Relay 7,1999
5,3A,2D
1,Va,A,Bus,kV,0.5,2,0,-32767,32767,110,0.1,S
2,Vb,B,Bus,kV,0.5,2,0,-32767,32767,110,0.1,S
3,Vc,C,Bus,kV,0.5,2,25,-32767,32767,110,0.1,S
1,Trip,A,Bay,0
2,Closed,,,1
50
1
1200,48
04/03/2021,05:06:07.250000
04/03/2021,05:06:07.260000
ASCII
1
"""


def table(stamps=None):
    """The rows of the DAT, as lists that a test may change."""
    stamps = np.rint(np.arange(COUNT) * 1e6 / RATE_HZ) if stamps is None else stamps
    return np.vstack([np.arange(COUNT) + 1, stamps, RAW, STATUS]).T.astype(np.int64).tolist()


@dataclass
class Made:
    """A record that starts out clean."""

    cfg: str = CFG
    rows: list = field(default_factory=table)
    data_type: str = "ASCII"

    def edit(self, old, new):
        assert old in self.cfg
        self.cfg = self.cfg.replace(old, new)
        return self

    def stored_as(self, data_type):
        self.data_type = data_type
        return self.edit("ASCII", data_type)

    def revised(self, year, ending="0,0\n0,0\n"):
        if year == 1991:
            self.edit(",1999", "").edit(",110,0.1,S", "").edit("04/03/2021", "03/04/21")
            self.edit("A,Bay,", "").edit("Closed,,,", "Closed,")
            self.cfg = self.cfg.removesuffix("1\n")
        elif year == 2013:
            self.edit(",1999", ",2013").cfg += ending
        return self

    def dat(self):
        if self.data_type == "ASCII":
            return "".join(",".join(map(str, row)) + "\n" for row in self.rows).encode()
        code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[self.data_type]
        return b"".join(
            struct.pack(f"<II3{code}H", n, stamp % 2**32, a, b, c, trip + 2 * closed)
            for n, stamp, a, b, c, trip, closed in self.rows
        )

    def cff(self):
        size = "" if self.data_type == "ASCII" else f": {len(self.dat())}"
        return (
            f"--- file type: CFG ---\n{self.cfg}--- file type: INF ---\n--- file type: HDR ---\n"
            f"Free text\n--- file type: DAT {self.data_type}{size} ---\n"
        ).encode() + self.dat()

    def save(self, folder, cfg=None, dat=None):
        (folder / "r.cfg").write_bytes(self.cfg.encode() if cfg is None else cfg)
        (folder / "r.dat").write_bytes(self.dat() if dat is None else dat)
        return folder / "r.cfg"

    def read(self, folder, cfg=None, dat=None, **options):
        return read(self.save(folder, cfg, dat), **options)


def read(path, **options):
    return formats.read(path, ReadOptions(**options))


def assert_clean(record):
    """Check that a record has the samples and times of the clean one."""
    np.testing.assert_array_equal(record.analog(), VALUES)
    np.testing.assert_array_equal(record.status(), STATUS)
    np.testing.assert_allclose(record.time_s(), np.arange(COUNT) / RATE_HZ, atol=1e-12)
    assert record.start_time == START
    assert record.warnings == ()


def told(record):
    return " ".join(record.notes)

"""Analyses that end their process at one record, as a crash would, or that stall."""

import os
import time

from pmutool.analysis import Analysis


class Deadly(Analysis):
    def steps(self, record, *more):
        if record.name == "07.cfg":
            os._exit(1)
        return super().steps(record, *more)


class Slow(Analysis):
    def steps(self, record, *more):
        if record.name in ("25.cfg", "26.cfg"):
            time.sleep(0.6)
        return super().steps(record, *more)

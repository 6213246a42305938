"""An analysis that ends its process at one record, as a crash or the end of memory would."""

import os

from pmutool.analysis import Analysis


class Deadly(Analysis):
    def steps(self, record, *more):
        if record.name == "07.cfg":
            os._exit(1)
        return super().steps(record, *more)

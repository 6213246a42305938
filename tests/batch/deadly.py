"""An analysis that ends its process at one record, as a crash or the end of memory would."""

import os
from dataclasses import dataclass

from pmutool.analysis import FindSags


@dataclass(frozen=True, kw_only=True)
class Deadly(FindSags):
    def run(self, record, sink):
        if record.name == "07.cfg":
            os._exit(1)
        return super().run(record, sink)

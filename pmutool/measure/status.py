"""When a record's status channels change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmutool.arrays import Booleans, Floats, Integers
from pmutool.record import Record


class StatusChanges(NamedTuple):
    """The changes within one block of samples, in time order."""

    before: Booleans
    """The state of every status channel before these changes."""
    channel: Integers
    """The place in `Record.status_channels` of the channel that changes."""
    time_s: Floats
    """The first sample that shows the new state."""
    state: Booleans


def find_status_changes(record: Record) -> Iterator[StatusChanges]:
    for start, stop in record.blocks() if record.status_channels else ():
        first = max(start - 1, 0)
        states = record.status(first, stop)
        changed = states[:, 1:] != states[:, :-1]
        rows = np.flatnonzero(changed.any(axis=1))
        sample, row = np.nonzero(changed[rows].T)
        time_s = record.time_s(first + 1, stop)[sample]
        yield StatusChanges(states[:, 0].copy(), rows[row], time_s, states[rows[row], sample + 1])

"""When a record's status channels change."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.dsp.windows import runs
from pmutool.record import Record
from pmutool.report.thinning import Intervals

# All channels together keep no more times of being on than this, and one no more than the second.
_MOST_INTERVALS, _MOST_OF_A_CHANNEL = 20_000, 2000


@dataclass
class Status:
    """One status channel over the record."""

    name: str
    starts_on: bool
    on: Intervals
    changes: int = 0
    first_change_s: float = np.inf

    def add(self, time_s: Floats, states: Booleans) -> None:
        """Take states that begin with the last of the block before."""
        changed = np.flatnonzero(states[1:] != states[:-1]) + 1
        if changed.size:
            self.changes += changed.size
            self.first_change_s = min(self.first_change_s, float(time_s[changed[0]]))
        first, last = runs(states).T
        self.on.add(time_s[first], time_s[np.minimum(last + 1, states.size - 1)], 0 * first + 1)


def follow_status(record: Record) -> list[Status]:
    """Return every status channel, in the order of their first changes."""
    if not record.status_channels or not record.sample_count:
        return []
    most = max(min(_MOST_INTERVALS // len(record.status_channels), _MOST_OF_A_CHANNEL), 10)
    channels = [
        Status(channel.name, bool(state), Intervals(most))
        for channel, state in zip(record.status_channels, record.status(0, 1)[:, 0], strict=True)
    ]
    for start, stop in record.blocks():
        first = max(start - 1, 0)
        time_s, states = record.time_s(first, stop), record.status(first, stop)
        for row in np.flatnonzero(states.any(axis=1)).tolist():
            channels[row].add(time_s, states[row])
    return sorted(channels, key=lambda channel: channel.first_change_s)

"""The times in which each status channel is on, in bounded memory."""

from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Floats
from pmutool.measure import Measurements
from pmutool.report.tracks import Intervals

# The page holds no more intervals than this over all channels, and for any one channel.
_MOST_INTERVALS, _MOST_OF_A_CHANNEL = 20_000, 2000


@dataclass
class StatusTrace:
    name: str
    starts_on: bool
    on: Intervals
    on_since_s: list[float]
    """The start of the interval that has not ended yet, if there is one."""
    changes: int = 0
    first_change_s: float = np.inf

    def toggle(self, times_s: Floats) -> None:
        bounds_s = np.concatenate([self.on_since_s, times_s])
        ends_s = bounds_s[1::2]
        self.on.add(bounds_s[: 2 * ends_s.size : 2], ends_s, np.ones(ends_s.size, np.int64))
        self.on_since_s = bounds_s[2 * ends_s.size :].tolist()


def status_traces(measured: Measurements) -> list[StatusTrace]:
    """Return every status channel, in the order of their first changes."""
    channels = measured.record.status_channels
    most = max(min(_MOST_INTERVALS // max(len(channels), 1), _MOST_OF_A_CHANNEL), 10)
    traces: list[StatusTrace] = []
    for changes in measured.status_changes():
        traces = traces or [
            StatusTrace(channel.name, is_on, Intervals(most), [0.0] * is_on)
            for channel, is_on in zip(channels, changes.before.tolist(), strict=True)
        ]
        for place in np.unique(changes.channel).tolist():
            trace, times_s = traces[place], changes.time_s[changes.channel == place]
            trace.toggle(times_s)
            trace.changes += times_s.size
            trace.first_change_s = min(trace.first_change_s, float(times_s[0]))
    for trace in traces:
        trace.toggle(np.full(len(trace.on_since_s), measured.record.duration_s))
    return sorted(traces, key=lambda trace: trace.first_change_s)

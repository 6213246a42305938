"""The status channels' changes and the times in which each is on, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pmutool.arrays import Floats
from pmutool.faults.results import ContactChanges
from pmutool.measure import Measurements
from pmutool.report.tracks import Intervals

# The page holds no more intervals than this over all channels, and for any one channel.
_MOST_INTERVALS, _MOST_OF_A_CHANNEL = 20_000, 2000
# A chattering contact must not crowd the others out of the sequence of events.
MOST_CHANGES_OF_A_CHANNEL, MOST_CHANGES = 200, 5000

KEY_ROLES = ("trip", "breaker", "close")


@dataclass
class ChangeLog:
    """The first changes of each channel, as time, role, channel and new state."""

    kept: list[tuple[float, str | None, str, bool]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, changes: ContactChanges) -> None:
        columns = changes.time_s.tolist(), changes.role, changes.channel, changes.state.tolist()
        for time_s, role, channel, state in zip(*columns, strict=True):
            self.counts[channel] += 1
            has_room = role in KEY_ROLES or len(self.kept) < MOST_CHANGES
            if has_room and self.counts[channel] <= MOST_CHANGES_OF_A_CHANNEL:
                self.kept.append((time_s, role, channel, state))


@dataclass
class StatusTrace:
    name: str
    role: str | None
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
    """Return every status channel, by its first change, with trips and breakers in front."""
    channels, roles = measured.record.status_channels, measured.survey.status_roles
    most = max(min(_MOST_INTERVALS // max(len(channels), 1), _MOST_OF_A_CHANNEL), 10)
    traces: list[StatusTrace] = []
    for changes in measured.status_changes():
        traces = traces or [
            StatusTrace(channel.name, role, is_on, Intervals(most), [0.0] * is_on)
            for channel, role, is_on in zip(channels, roles, changes.before.tolist(), strict=True)
        ]
        for place in np.unique(changes.channel).tolist():
            trace, times_s = traces[place], changes.time_s[changes.channel == place]
            trace.toggle(times_s)
            trace.changes += times_s.size
            trace.first_change_s = min(trace.first_change_s, float(times_s[0]))
    for trace in traces:
        trace.toggle(np.full(len(trace.on_since_s), measured.record.duration_s))
    return sorted(traces, key=lambda t: (not t.changes, t.role not in KEY_ROLES, t.first_change_s))

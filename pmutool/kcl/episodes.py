"""Follow one phase of a bus through a record, and keep the times at which it does not close."""

from dataclasses import dataclass, field

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.kcl.findings import Extent
from pmutool.kcl.residual import Balance

MOST_EPISODES = 10
# A saturating CT recovers in each cycle, and an arc may go out and strike again.
_LONGEST_PAUSE_CYCLES = 2.75
# One abrupt change is in three windows. There the inputs' filters differ most.
_BRIEF_READINGS = 3
_BRIEF_EXCESS = 2.0


@dataclass
class Span:
    """Some readings of one phase, and the one among them that is furthest from closing."""

    start_s: float = np.inf
    end_s: float = -np.inf
    count: int = 0
    excess: float = -1.0
    residual_pu: float = 0.0
    total_a: float = 0.0
    current_a: float = 0.0
    """The largest residual of them all."""

    def add(self, time_s: Floats, balance: Balance, phase: int, chosen: Integers) -> None:
        if not chosen.size:
            return
        self.start_s = min(self.start_s, float(time_s[chosen[0]]))
        self.end_s = float(time_s[chosen[-1]])
        self.count += chosen.size
        worst = chosen[balance.excess[phase, chosen].argmax()]
        if balance.excess[phase, worst] > self.excess:
            self.excess = float(balance.excess[phase, worst])
            self.total_a = float(balance.total_a[phase, worst])
            self.residual_pu = float(balance.residual_a[phase, worst]) / self.total_a
        self.current_a = max(self.current_a, float(balance.residual_a[phase, chosen].max()))

    @property
    def brief(self) -> bool:
        return self.count <= _BRIEF_READINGS

    @property
    def extent(self) -> Extent | None:
        if not self.count:
            return None
        return Extent(self.start_s, self.end_s, self.residual_pu, self.current_a)


@dataclass
class Track:
    """One phase of a bus over the readings so far. Its memory does not grow with them."""

    phase: int
    nominal_hz: float
    passed: Span = field(default_factory=Span)
    """The readings that close, with enough current for that to count."""
    failed: Span = field(default_factory=Span)
    dropped: int = 0
    """How many episodes there were beside the worst `MOST_EPISODES`."""
    _closed: list[Span] = field(default_factory=list)
    _open: Span = field(default_factory=Span)

    def add(self, time_s: Floats, balance: Balance) -> None:
        exceeds = balance.excess[self.phase] > 1
        passing = np.flatnonzero(balance.judged[self.phase] & ~exceeds)
        self.passed.add(time_s, balance, self.phase, passing)
        failing = np.flatnonzero(exceeds)
        self.failed.add(time_s, balance, self.phase, failing)
        pause_s = _LONGEST_PAUSE_CYCLES / self.nominal_hz
        for run in np.split(failing, np.flatnonzero(np.diff(time_s[failing]) > pause_s) + 1):
            if run.size and time_s[run[0]] - self._open.end_s > pause_s:
                self._close()
            self._open.add(time_s, balance, self.phase, run)

    @property
    def extent(self) -> Extent | None:
        """Of the readings that fail or, with none, of those that pass."""
        return self.failed.extent or self.passed.extent

    def episodes(self) -> list[Span]:
        """Return the runs that do not close, in order. Call it after the last readings."""
        self._close()
        return self._closed

    def drop_edges(self) -> None:
        """Forget the episodes that are no longer than an abrupt change."""
        self._closed = [each for each in self.episodes() if not each.brief]

    def _close(self) -> None:
        run, self._open = self._open, Span()
        # In a record of two or three cycles a run is brief, and yet all that there is.
        alone = run.count > 1 and not self.passed.count
        if run.count and (not run.brief or run.excess > _BRIEF_EXCESS or alone):
            self._closed.append(run)
        if len(self._closed) > MOST_EPISODES:
            self._closed.remove(min(self._closed, key=lambda each: each.excess))
            self.dropped += 1

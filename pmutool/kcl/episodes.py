"""Log when the differential current of one phase exceeds its threshold."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.kcl.differential import Differential
from pmutool.kcl.findings import Assessment
from pmutool.kcl.zone import Zone

MOST_EPISODES = 10
# A saturating CT recovers in each cycle, and an arc may restrike, so an episode may pause.
_LONGEST_PAUSE_CYCLES = 2.75
# A step in the current lies in three windows, where unequal input filters give a false
# differential current. So short an episode needs twice the threshold (empirical).
_BRIEF_READINGS = 3
_BRIEF_MULTIPLE = 2.0
# After a trip, CTs and filters ring out. That may exceed a channel's noise, but it stays below
# this share of the highest current (empirical).
_LEAST_PU = 0.002


@dataclass
class Episode:
    """Some readings of one phase, with the values at the highest multiple of the threshold."""

    start_s: float = np.inf
    end_s: float = -np.inf
    count: int = 0
    multiple: float = -1.0
    operate_pu: float = 0.0
    restraint_a: float = 0.0
    peak_a: float = 0.0
    """The largest differential current in any of the readings."""

    def add(self, time_s: Floats, sums: Differential, phase: int, chosen: Integers) -> None:
        if not chosen.size:
            return
        self.start_s = min(self.start_s, float(time_s[chosen[0]]))
        self.end_s = float(time_s[chosen[-1]])
        self.count += chosen.size
        worst = chosen[sums.multiple[phase][chosen].argmax()]
        if sums.multiple[phase, worst] > self.multiple:
            self.multiple = float(sums.multiple[phase, worst])
            self.restraint_a = float(sums.restraint_a[phase, worst])
            self.operate_pu = float(sums.operate_a[phase, worst]) / self.restraint_a
        self.peak_a = max(self.peak_a, float(sums.operate_a[phase][chosen].max()))

    @property
    def brief(self) -> bool:
        return self.count <= _BRIEF_READINGS

    def stamp(self, found: Assessment) -> Assessment:
        """Return the assessment with this episode's times and currents, if it has readings."""
        if not self.count:
            return found
        return replace(
            found,
            start_s=self.start_s,
            end_s=self.end_s,
            residual_pu=self.operate_pu,
            current_a=self.peak_a,
        )


@dataclass
class PhaseLog:
    """One phase of a zone over the readings so far, in constant memory."""

    phase: int
    nominal_hz: float
    least_a: float
    """A lower restraint current cannot fail."""
    passed: Episode = field(default_factory=Episode)
    """The loaded readings below the threshold."""
    failed: Episode = field(default_factory=Episode)
    dropped: int = 0
    """The number of episodes beyond the worst `MOST_EPISODES`."""
    _ended: list[Episode] = field(default_factory=list)
    _running: Episode = field(default_factory=Episode)

    @classmethod
    def of(cls, zone: Zone, phase: int, nominal_hz: float) -> Self:
        highest_a = max(m.level * m.to_primary for group in zone.groups for m in group.conductors)
        return cls(phase, nominal_hz, _LEAST_PU * highest_a)

    def add(self, time_s: Floats, sums: Differential) -> None:
        exceeds = sums.multiple[self.phase] > 1
        (passing,) = (sums.loaded[self.phase] & ~exceeds).nonzero()
        self.passed.add(time_s, sums, self.phase, passing)
        (failing,) = (exceeds & (sums.restraint_a[self.phase] > self.least_a)).nonzero()
        if not failing.size:
            return
        self.failed.add(time_s, sums, self.phase, failing)
        pause_s, failing_s = _LONGEST_PAUSE_CYCLES / self.nominal_hz, time_s[failing]
        (pauses,) = (failing_s[1:] - failing_s[:-1] > pause_s).nonzero()
        for start, stop in pairwise([0, *(pauses + 1).tolist(), failing.size]):
            if failing_s[start] - self._running.end_s > pause_s:
                self._end_episode()
            self._running.add(time_s, sums, self.phase, failing[start:stop])

    @property
    def overall(self) -> Episode:
        """The readings that fail or, if none does, those that pass."""
        return self.failed if self.failed.count else self.passed

    def episodes(self) -> list[Episode]:
        """Return the runs above the threshold, in time order. Call it after the last readings."""
        self._end_episode()
        return self._ended

    def _end_episode(self) -> None:
        run, self._running = self._running, Episode()
        # In a record of two or three cycles, a brief run is the whole record.
        whole_record = run.count > 1 and not self.passed.count
        if run.count and (not run.brief or run.multiple > _BRIEF_MULTIPLE or whole_record):
            self._ended.append(run)
        if len(self._ended) > MOST_EPISODES:
            self._ended.remove(min(self._ended, key=lambda each: each.multiple))
            self.dropped += 1

"""Which conductors of a current group carry current, and when."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pmutool.arrays import Booleans, Floats
from pmutool.channels.groups import Group
from pmutool.dsp.windows import latch, runs
from pmutool.measure.phasors import NOISE_SIGMAS, PhasorSeries

# An open pole still shows induced current and crosstalk, and a line that is open at its far end
# draws charging current. A pole counts as closed again only at twice this share of the load.
OPEN_SHARE_OF_LOAD = 0.08
# A window shows no current once it lies wholly after the opening, and shows current as soon as
# its leading end passes the closing. Its middle is this far behind each, on average.
_OPENING_LAG_CYCLES, _CLOSING_LAG_CYCLES = 0.85, -0.2


@dataclass(frozen=True, eq=False)
class Poles:
    """State `k` holds from `times_s[k]` on. The times are good to about half a cycle."""

    floor_a: float
    """A conductor with less primary current than this carries none."""
    times_s: Floats
    closed: Booleans
    """Shape (conductors, times)."""
    has_gaps: bool
    """Whether a reading lacks one of the currents."""

    def at(self, time_s: float) -> Booleans:
        return self.closed[:, max(int(self.times_s.searchsorted(time_s, "right")) - 1, 0)]

    def share_closed(self, start_s: float, end_s: float) -> Floats:
        """Return the share of a span in which each conductor carries current."""
        bounds_s = np.concatenate([[start_s], self.times_s[1:], [end_s]]).clip(start_s, end_s)
        shares: Floats = self.closed @ (bounds_s[1:] - bounds_s[:-1]) / (end_s - start_s)
        return shares

    def next_change_s(
        self, after_s: float, rows: Booleans, closed: bool, lasting_s: float = 0.0
    ) -> float | None:
        """Return when one of these conductors next carries current, or none does, for so long."""
        times_s = np.append(self.times_s, math.inf)
        for first, last in runs(self.closed[rows].any(axis=0) == closed).tolist():
            later_s = [each for each in times_s[first : last + 1].tolist() if each > after_s]
            if later_s and times_s[last + 1] - times_s[first] >= lasting_s:
                return float(later_s[0])
        return None


def noise_floor_a(group: Group, series: PhasorSeries) -> float:
    """Return the largest current phasor that noise and quantisation alone give."""
    noise_a = max(member.primary_noise for member in group.conductors)
    step_a = max(member.resolution * member.to_primary for member in group.conductors)
    return max(NOISE_SIGMAS * noise_a * float(series.noise_gain.max()), step_a)


def _load_a(currents_a: Floats, noise_a: float) -> float:
    """Return the current at the start, or the lower one at the end if that is a load too.

    A record may start inside a fault, whose current is no measure of the load.
    """
    first, last = (
        sorted([0.0 if math.isnan(each) else each for each in currents_a[:, at].tolist()])
        for at in (0, -1)
    )
    # One phase that far exceeds the others is faulted.
    is_faulted = len(first) == 3 and first[2] > 2 * first[1] and first[0] > 4 * noise_a
    first_a, last_a = first[0] if is_faulted else first[-1], last[-1]
    return last_a if max(4 * noise_a, 0.03 * first_a) < last_a < first_a else first_a


def find_poles(group: Group, parts: Iterable[PhasorSeries], nominal_hz: float) -> Poles:
    rows = [member.index for member in group.conductors]
    floor_a, times_s, states = 0.0, list[float](), list[list[bool]]()
    has_gaps = False
    for series in parts:
        time_s, currents_a = series.time_s, np.abs(series.phasors.take(rows, axis=0))
        if not floor_a:
            noise_a = noise_floor_a(group, series)
            floor_a = max(noise_a, OPEN_SHARE_OF_LOAD * _load_a(currents_a, noise_a))
        # Where samples are missing, the state stays as it was.
        if math.isnan(lowest_a := currents_a.min()):
            known, has_gaps = np.isfinite(currents_a).all(axis=0), True
            time_s, currents_a = time_s[known], currents_a[:, known]
        if not time_s.size:
            continue
        if not states:
            times_s.append(time_s.item(0) - _CLOSING_LAG_CYCLES / nominal_hz)
            states.append([each > floor_a for each in currents_a[:, 0].tolist()])
        if lowest_a >= floor_a and all(states[-1]):
            continue
        closed = latch(currents_a > 2 * floor_a, currents_a < floor_a, np.array(states[-1]))
        changes = 1 + (closed[:, 1:] != closed[:, :-1]).any(axis=0).nonzero()[0]
        for at in (0, *changes.tolist()):
            if (state := closed[:, at].tolist()) != states[-1]:
                lag = _OPENING_LAG_CYCLES if sum(state) < sum(states[-1]) else _CLOSING_LAG_CYCLES
                times_s.append(max(time_s.item(at) - lag / nominal_hz, times_s[-1]))
                states.append(state)
    closed = np.array(states or [[True] * len(rows)]).T
    return Poles(floor_a, np.array(times_s or [0.0]), closed, has_gaps)

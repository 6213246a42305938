"""The runs of one-cycle RMS windows, in and around an event, in which the RMS makes no step.

A window's time is that of its first sample.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pmutool.dsp.windows import runs
from pmutool.measure.trace import Trace

# A long arcing fault has any number of plateaus. To bound memory, the middle ones become one stage.
_FIRST_KEPT, _LAST_KEPT = 40, 10
# A short fault with a strong transient is searched again, with steps this much larger by judgement.
_RELAXED_STEP = 2.5
# A step disturbs two windows, so the plateaus beside it lie at most 1.5 cycles apart. With two
# windows more between them, there is a stage that never settles.
UNSETTLED_CYCLES = 2.25


@dataclass
class WindowRun:
    """Consecutive windows: a plateau, or an excursion beyond a threshold."""

    first_s: float
    last_s: float
    settled: bool = field(default=True, kw_only=True)


@dataclass
class Plateaus(WindowRun):
    """An event's plateaus, from the last window before the event to the first after it."""

    prefault: WindowRun | None
    inner: list[WindowRun]
    postfault: WindowRun | None


def find_plateaus(trace: Trace, excursion: WindowRun, step_pu: float) -> Plateaus:
    """Find the plateaus. A change of over `step_pu` from one window to the next ends one."""
    cycle_s = trace.cycle_s
    prefault, postfault, settled = None, None, []
    for plateau in _plateaus(trace, trace.start_s, trace.end_s, step_pu):
        if plateau.last_s < excursion.first_s - cycle_s / 4:
            prefault = plateau
        elif plateau.first_s > excursion.last_s + cycle_s / 4:
            postfault = postfault or plateau
        else:
            # A plateau that drifts across a threshold is split there.
            if plateau.first_s < excursion.first_s - 1.25 * cycle_s:
                prefault = WindowRun(plateau.first_s, excursion.first_s - cycle_s / 2)
                plateau.first_s = excursion.first_s
            if plateau.last_s > excursion.last_s + 1.25 * cycle_s:
                postfault = WindowRun(excursion.last_s + cycle_s / 2, plateau.last_s)
                plateau.last_s = excursion.last_s
            settled.append(plateau)
    first_s, last_s = excursion.first_s - 1.5 * cycle_s, excursion.last_s + 1.5 * cycle_s
    # With no plateau right beside the event, the window nearest to 1 pu takes its place.
    if prefault is None or prefault.last_s < first_s - 0.75 * cycle_s:
        prefault = _nearest_normal(trace, first_s - cycle_s / 2, first_s + 2 * cycle_s) or prefault
    if postfault is None or postfault.first_s > last_s + 0.75 * cycle_s:
        postfault = _nearest_normal(trace, last_s - cycle_s, last_s + 1.5 * cycle_s) or postfault
    first_s, last_s = (
        prefault.last_s if prefault else first_s,
        postfault.first_s if postfault else last_s,
    )

    inner, from_s = [], first_s
    for plateau in (*settled, WindowRun(last_s, last_s)):
        to_s = plateau.first_s
        if to_s - from_s > UNSETTLED_CYCLES * cycle_s:
            relaxed = _plateaus(trace, from_s + cycle_s, to_s, _RELAXED_STEP * step_pu)
            inner += [replace(each, settled=False) for each in relaxed]
        inner.append(plateau)
        from_s = plateau.last_s
    return Plateaus(first_s, last_s, prefault, inner[:-1], postfault)


def _plateaus(trace: Trace, start_s: float, end_s: float, step_pu: float) -> list[WindowRun]:
    """Join each window to the one before it if no channel's RMS has moved by over `step_pu`."""
    plateaus: list[WindowRun] = []
    last_time_s, last_rms = np.empty(0), np.empty((len(trace.levels), 0))
    for new_times_s, new_rms in trace.rms(start_s, end_s, trace.cycle_s):
        times_s = np.concatenate([last_time_s, new_times_s])
        rms = np.concatenate([last_rms, new_rms], axis=1)
        last_time_s, last_rms = times_s[-1:], rms[:, -1:]
        steady = np.abs(rms[:, 1:] - rms[:, :-1]).max(axis=0) <= step_pu
        for first, last in runs(steady).tolist():
            first_s = float(times_s[first])
            if plateaus and plateaus[-1].last_s == first_s:
                first_s = plateaus.pop().first_s
            plateaus.append(WindowRun(first_s, float(times_s[last + 1])))
            del plateaus[_FIRST_KEPT:-_LAST_KEPT]
    return plateaus


def _nearest_normal(trace: Trace, start_s: float, end_s: float) -> WindowRun | None:
    """Return the window of a span that is nearest to 1 pu."""
    windows = (
        window
        for times_s, rms in trace.rms(start_s, end_s, trace.cycle_s)
        for window in zip(np.abs(rms - 1).max(axis=0).tolist(), times_s.tolist(), strict=True)
    )
    nearest = min(windows, default=None)
    return WindowRun(nearest[1], nearest[1]) if nearest else None

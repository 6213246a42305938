"""The runs of an event, and of the cycles around it, in which the RMS makes no step."""

from dataclasses import dataclass, replace

import numpy as np

from pmutool.dsp.windows import runs
from pmutool.measure.trace import Trace

# An arc that burns for minutes has no end of plateaus. Those in the middle become one stage.
_FIRST_KEPT, _LAST_KEPT = 40, 10
# A short fault with a strong transient makes a plateau only for steps this much greater.
_LOOSER = 2.5
# A step spoils two windows, so those of its plateaus start at most 1.5 cycles apart. With more
# between them, there is a stage that never settles.
UNSETTLED_CYCLES = 2.25


@dataclass
class Excursion:
    """A run of RMS windows beyond a threshold. A window's time is that of its first sample."""

    first_s: float
    last_s: float


@dataclass(frozen=True)
class Plateau:
    """Windows in a row. A window's time is that of its first sample."""

    first_s: float
    last_s: float
    settled: bool = True


@dataclass(frozen=True)
class Plateaus:
    """The plateaus of an event, and those beside it where the samples reach that far."""

    earlier: Plateau | None
    inner: list[Plateau]
    later: Plateau | None
    first_s: float
    """The last window before the event, or where it would be."""
    last_s: float
    """The first window after the event, or where it would be."""


def find_plateaus(trace: Trace, excursion: Excursion, step_pu: float) -> Plateaus:
    """Find the plateaus. A change of over `step_pu` from one window to the next ends one."""
    cycle_s = trace.cycle_s
    plateaus = _plateaus(trace, trace.start_s, trace.end_s, step_pu)
    earlier, settled, later = _sorted(plateaus, excursion, cycle_s)
    first_s, last_s = excursion.first_s - 1.5 * cycle_s, excursion.last_s + 1.5 * cycle_s
    # With no plateau right beside the event, one window stands in.
    if earlier is None or earlier.last_s < first_s - 0.75 * cycle_s:
        earlier = _healthiest(trace, first_s - cycle_s / 2, first_s + 2 * cycle_s) or earlier
    if later is None or later.first_s > last_s + 0.75 * cycle_s:
        later = _healthiest(trace, last_s - cycle_s, last_s + 1.5 * cycle_s) or later
    first_s, last_s = earlier.last_s if earlier else first_s, later.first_s if later else last_s

    inner, from_s = [], first_s
    for plateau in (*settled, None):
        to_s = plateau.first_s if plateau else last_s
        if to_s - from_s > UNSETTLED_CYCLES * cycle_s:
            loose = _plateaus(trace, from_s + cycle_s, to_s, _LOOSER * step_pu)
            inner += [replace(each, settled=False) for each in loose]
        if plateau:
            inner.append(plateau)
            from_s = plateau.last_s
    return Plateaus(earlier, inner, later, first_s, last_s)


def _plateaus(trace: Trace, start_s: float, end_s: float, step_pu: float) -> list[Plateau]:
    """Join each window to the one before it if no channel's RMS has moved by over `step_pu`."""
    plateaus: list[Plateau] = []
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
            plateaus.append(Plateau(first_s, float(times_s[last + 1])))
            del plateaus[_FIRST_KEPT:-_LAST_KEPT]
    return plateaus


def _sorted(
    plateaus: list[Plateau], excursion: Excursion, cycle_s: float
) -> tuple[Plateau | None, list[Plateau], Plateau | None]:
    """Return the plateau before a excursion, those in it, and the one after it.

    One that drifts across a threshold is cut there.
    """
    first_s, last_s, slack_s = excursion.first_s, excursion.last_s, cycle_s / 4
    earlier, later, inner = None, None, []
    for plateau in plateaus:
        if plateau.last_s < first_s - slack_s:
            earlier = plateau
        elif plateau.first_s > last_s + slack_s:
            later = later or plateau
        else:
            if plateau.first_s < first_s - cycle_s - slack_s:
                earlier = replace(plateau, last_s=first_s - cycle_s / 2)
                plateau = replace(plateau, first_s=first_s)
            if plateau.last_s > last_s + cycle_s + slack_s:
                later = replace(plateau, first_s=last_s + cycle_s / 2)
                plateau = replace(plateau, last_s=last_s)
            inner.append(plateau)
    return earlier, inner, later


def _healthiest(trace: Trace, start_s: float, end_s: float) -> Plateau | None:
    """Return the window of a span that is nearest to 1 pu."""
    windows = [
        window
        for times_s, rms in trace.rms(start_s, end_s, trace.cycle_s)
        for window in zip(np.abs(rms - 1).max(axis=0).tolist(), times_s.tolist(), strict=True)
    ]
    if not windows:
        return None
    _, time_s = min(windows)
    return Plateau(time_s, time_s)

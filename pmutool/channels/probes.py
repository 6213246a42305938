"""Probes: the runs of two-cycle windows in which the survey looks at a record."""

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate

from pmutool.channels.stretches import Stretch

# A window has two cycles, or four if it needs them for enough samples to tell a tone from noise.
_WINDOW_CYCLES, _FEWEST_WINDOW_SAMPLES = 2, 12
# A long record is surveyed in 8 probes of 8 windows, which bounds the cost of `info`.
_PROBES, _PROBE_WINDOWS = 8, 8

Probe = tuple[Stretch, int, int]
"""A stretch, and the start and stop of some whole windows in it."""


def window_length(stretch: Stretch, frequency_hz: float) -> int:
    cycle = stretch.rate_hz / frequency_hz
    cycles = _WINDOW_CYCLES if _WINDOW_CYCLES * cycle >= _FEWEST_WINDOW_SAMPLES else 4
    return min(round(cycles * cycle), stretch.count)


def window_starts(probes: Sequence[Probe], frequency_hz: float) -> list[tuple[Stretch, int]]:
    return [
        (stretch, first)
        for stretch, start, stop in probes
        for first in range(start, stop, window_length(stretch, frequency_hz))
    ]


def _tiles(stretch: Stretch, frequency_hz: float, windows: int) -> range:
    """Return the starts of the probes that cover a stretch. A range keeps a long one cheap."""
    length = window_length(stretch, frequency_hz)
    return range(0, stretch.count - stretch.count % length, windows * length)


def _probe(stretch: Stretch, tiles: range, start: int) -> Probe:
    return stretch, start, min(start + tiles.step, tiles.stop)


def covering_probes(stretch: Stretch, frequency_hz: float, windows: int) -> list[Probe]:
    """Cover a stretch with probes of at most so many windows."""
    tiles = _tiles(stretch, frequency_hz, windows)
    return [_probe(stretch, tiles, start) for start in tiles]


def spread_probes(stretches: Sequence[Stretch], frequency_hz: float) -> tuple[list[Probe], bool]:
    """Return probes spread evenly over the record, and whether they cover all of it."""
    cycles = sum(stretch.count / stretch.rate_hz for stretch in stretches) * frequency_hz
    most_windows = _PROBES * _PROBE_WINDOWS
    if cycles <= most_windows * _WINDOW_CYCLES:
        return [p for s in stretches for p in covering_probes(s, frequency_hz, most_windows)], True
    tiled = [_tiles(each, frequency_hz, _PROBE_WINDOWS) for each in stretches]
    ends, probes = list(accumulate(map(len, tiled))), []
    for k in range(_PROBES):
        number = round(k * (ends[-1] - 1) / (_PROBES - 1))
        own = bisect(ends, number)
        start = tiled[own][number - ends[own]]  # The index counts from that stretch's end.
        probes.append(_probe(stretches[own], tiled[own], start))
    return probes, False

"""The frequencies that a record's channels show, before its nominal frequency is known.

The steady start decides. Only a record without one is searched for spectral peaks.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from pmutool.arrays import Floats
from pmutool.channels import activity
from pmutool.channels.nominal import STANDARD_HZ
from pmutool.channels.probes import spread_probes
from pmutool.channels.start import Cycles
from pmutool.channels.stretches import Stretch
from pmutool.dsp.decimation import decimate
from pmutool.dsp.frequency import dominant_tones
from pmutool.record import Record

# From below the railways' 16.7 Hz to above the aircraft's 400 Hz.
_SEARCH_BAND_HZ = (10.0, 450.0)
_PROBE_RATE_HZ = 2400.0
# A probe holds 4 cycles of the band's lowest tone. The first is shorter, to end before a ring-down.
_PROBE_S, _PREFAULT_S, _PROBES = 0.4, 0.1, 8
_PREFAULT_CYCLES = 3
_FEWEST_SAMPLES = 8
# The rest are engineering judgement. A tone has at least this share of its channel's power, and
# this many steps of the converter.
_TONE_SHARE, _TONE_STEPS = 0.7, 8
# Near 50 or 60 Hz less will do, as for a rectifier's current or a light load.
_GRID_TONE_SHARE, _GRID_TONE_STEPS, _NEAR_GRID_PU = 0.35, 2, 0.03
_GROWTH_RATIO = 1.5
# The cycles of a steady tone differ by less than this share, in size and in their turn.
_STEADY_PU = 0.01


def find_tones_hz(
    record: Record,
    stretches: Sequence[Stretch],
    voltages: Sequence[int],
    others: Sequence[int],
    stated_hz: float | None,
) -> list[float]:
    """Return the tones of the voltages or, where they have none, of the other channels."""
    likely_hz = list(dict.fromkeys([*filter(None, [stated_hz]), *STANDARD_HZ[:2]]))
    tones_hz: list[float] = []
    for channels in filter(None, (voltages, others) if stretches else ()):
        for cycles, hz in _first_cycles(record, stretches[0], channels, likely_hz):
            if tones_hz := _steady_tones_hz(cycles, hz, stretches[0].rate_hz):
                return tones_hz
        if tones_hz := _searched_hz(record, stretches, channels, stated_hz):
            break
    # A prefault span of one or two cycles can only choose between the grid's and the tone found.
    if tones_hz:
        found_hz = round(sorted(tones_hz)[len(tones_hz) // 2], 1)
        likely_hz = [found_hz, *(hz for hz in likely_hz if abs(hz / found_hz - 1) > _NEAR_GRID_PU)]
    channels = [*voltages, *others]
    fits = list(_first_cycles(record, stretches[0], channels, likely_hz)) if stretches else []
    first_hz = _first_cycle_hz(fits)
    return [first_hz] if first_hz and not (tones_hz and first_hz == found_hz) else tones_hz


def _first_cycles(
    record: Record, stretch: Stretch, channels: Sequence[int], likely_hz: Sequence[float]
) -> Iterator[tuple[Cycles, float]]:
    """Yield the fits at each frequency, with NaN for the channels that are too weak to count."""
    steps = np.array([[record.channels[channel].resolution] for channel in channels])
    for hz in likely_hz if channels else ():
        cycle = stretch.rate_hz / hz
        if activity.FEWEST_SAMPLES_PER_CYCLE <= cycle <= stretch.count:
            count = min(_PREFAULT_CYCLES * round(cycle), stretch.count)
            cycles = Cycles.of(stretch.stored(record, channels, 0, count), cycle)
            cycles.phasors[np.abs(cycles.phasors) <= _TONE_STEPS * steps] = np.nan
            yield cycles, hz


def _steady_tones_hz(cycles: Cycles, hz: float, rate_hz: float) -> list[float]:
    """Return the frequency of each channel whose first three cycles are one clean sinusoid."""
    if cycles.phasors.shape[1] < _PREFAULT_CYCLES:
        return []
    tones_hz, rad_per_hz = [], math.tau * cycles.length / rate_hz
    for first, second, third in compress(cycles.phasors.tolist(), cycles.clean.tolist()):
        one, other = second / first, third / second
        if cmath.isnan(other):  # A later cycle has a gap, or no waveform.
            continue
        if max(abs(abs(one) - 1), abs(abs(other) - 1)) + abs(other - one) < _STEADY_PU:
            extra_rad = cmath.phase((one + other) * cmath.rect(1, -hz * rad_per_hz))
            tones_hz.append(hz + extra_rad / rad_per_hz)
    return tones_hz


def _first_cycle_hz(fits: Sequence[tuple[Cycles, float]]) -> float | None:
    """Return the frequency that fits the first cycle of several channels far better than others."""
    if len(fits) < 2:
        return None
    misfits = np.array([each.distortion[:, 0] / np.abs(each.phasors[:, 0]) for each, _ in fits])
    # A wave of 50 Hz fitted at 60, or the reverse, leaves 10 to 30 % of itself.
    fitting = np.array([each.clean for each, _ in fits]) & (2 * misfits < np.sort(misfits, 0)[1])
    votes = fitting.sum(axis=1)
    best = int(votes.argmax())
    return fits[best][1] if votes.sum() == votes[best] >= min(2, misfits.shape[1]) else None


def _peaks_hz(samples: Floats, rate_hz: float, resolutions: Floats) -> Floats:
    """Return the frequency of each row's dominant tone, or NaN where it has none."""
    stride = max(int(rate_hz // _PROBE_RATE_HZ), 1)
    samples, rate_hz = decimate(np.nan_to_num(samples), stride), rate_hz / stride
    count, sizes = samples.shape[1], samples.std(axis=1)
    swings = sizes > np.maximum(_GRID_TONE_STEPS * resolutions, 0.1 * np.abs(samples.mean(axis=1)))
    if not swings.any():
        return np.full(len(samples), np.nan)
    tones_hz, shares = dominant_tones(samples, rate_hz)
    on_grid = (np.abs(tones_hz[:, None] / STANDARD_HZ[:2] - 1) < _NEAR_GRID_PU).any(axis=1)
    steps = np.where(on_grid, _GRID_TONE_STEPS, _TONE_STEPS) * resolutions
    is_tone = (
        swings
        & (sizes > steps)
        & (shares > np.where(on_grid, _GRID_TONE_SHARE, _TONE_SHARE))
        & (tones_hz > max(_SEARCH_BAND_HZ[0], 1.5 * rate_hz / count))
        & (tones_hz < _SEARCH_BAND_HZ[1])
    )
    if count / rate_hz < 1.5 / STANDARD_HZ[0]:
        # So little of a grid's wave may look like any tone. Only 400 Hz has enough cycles in it.
        is_tone &= np.abs(tones_hz / STANDARD_HZ[-1] - 1) < _NEAR_GRID_PU
    return np.where(is_tone, tones_hz, np.nan)


def _probes(stretch: Stretch) -> Iterator[tuple[int, int, float]]:
    """Yield (start, stop) and the lowest tone that counts there."""
    prefault = round(_PREFAULT_S * stretch.rate_hz)
    if _FEWEST_SAMPLES <= prefault < stretch.count:
        yield 0, prefault, _PREFAULT_CYCLES / _PREFAULT_S
    length = min(round(_PROBE_S * stretch.rate_hz), stretch.count)
    if length >= _FEWEST_SAMPLES * max(1, stretch.rate_hz / _PROBE_RATE_HZ):
        count = min(-(-stretch.count // length), _PROBES)
        for start in np.linspace(0, stretch.count - length, count).astype(int).tolist():
            yield start, start + length, 0.0


def _searched_hz(
    record: Record, stretches: Sequence[Stretch], channels: Sequence[int], stated_hz: float | None
) -> list[float]:
    """Return the tones of the channels in the first part of the record where any has one."""
    resolutions = np.array([record.channels[channel].resolution for channel in channels])
    fastest_first = sorted(stretches, key=lambda stretch: -round(math.log2(stretch.rate_hz)))
    expected_hz = np.array([stated_hz] if stated_hz else STANDARD_HZ[:2])
    noisy = np.zeros(len(channels), dtype=np.bool_)
    for stretch in fastest_first[:_PROBES]:
        for start, stop, lowest_hz in _probes(stretch):
            stored = stretch.stored(record, channels, start, stop)
            tones_hz = _peaks_hz(stored, stretch.rate_hz, resolutions)
            if lowest_hz:
                # A growing current is a fault's, whose DC offset misleads so short a probe.
                early, _, late = (np.ptp(part, axis=1) for part in np.array_split(stored, 3, 1))
                tones_hz[late > _GROWTH_RATIO * early] = np.nan
            odd = (np.abs(tones_hz[:, None] / expected_hz - 1) > _STEADY_PU).all(axis=1)
            for row in np.flatnonzero(odd & ~noisy & (tones_hz > lowest_hz)).tolist():
                noisy[row] = _is_noise(record, stretch, channels[row], round(tones_hz[row]))
            if (found := (tones_hz > lowest_hz) & ~noisy).any():
                return [float(hz) for hz in tones_hz[found]]
    return []


def _is_noise(record: Record, stretch: Stretch, channel: int, hz: float) -> bool:
    if not activity.FEWEST_SAMPLES_PER_CYCLE <= stretch.rate_hz / hz <= stretch.count:
        return False
    probes, _ = spread_probes([stretch], hz)
    return activity.fit_probes(record, probes, [channel], hz).is_filtered_noise(0)
